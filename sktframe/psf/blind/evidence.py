"""The one check of a kernel against the data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktframe._core.typing import Array
from sktframe.psf.blind import tuning
from sktframe.psf.blind.crops import Crop, best_tiles
from sktframe.psf.blind.parametric import Candidate, Spectrum
from sktframe.psf.blind.phase import Whitened


class Tuning(NamedTuple):
    """The tuned numbers of accepting a kernel."""

    min_gain: float = 0.008  # Lower finds fainter blur, and blur in sharp pictures.
    max_phase_loss: float = 0.03  # Noise and compression cost a right kernel less than this.
    min_phase_gain: float = 0.003  # Where the phase is needed.


TUNING = Tuning()


def is_significant(candidate: Candidate) -> bool:
    """Say whether a kernel explains some of the spectrum."""
    return bool(candidate.gain > TUNING.min_gain)


class Evidence:
    """How much likelier a kernel makes the crops than no blur does, for each frequency.

    Its magnitude has to explain the dips of their power spectrum, and its phase their sparsity. A
    pattern of the scene, such as bricks, may pass the first test, but fails the second.
    """

    def __init__(self, crops: list[Crop], longest: int) -> None:
        self.spectrum = Spectrum(crops, longest)
        tiles = [replace(c, noise=self.spectrum.noise**0.5) for c in best_tiles(crops, 512, 512**2)]
        self._whitened = [Whitened(tile, (longest,) * 2) for tile in tiles]

    def phase_gain(self, kernel: Array) -> float:
        """Return the gain of the kernel's phase, which is zero if it is symmetric."""
        return float(np.mean([whitened.phase_gain(kernel) for whitened in self._whitened]))

    def total(self, kernel: Array) -> float:
        """Return the gain of its magnitude and its phase together."""
        return self.spectrum.gain(kernel) + tuning.TUNING.phase_weight * self.phase_gain(kernel)

    def accepts(self, candidate: Candidate, needs_phase: bool = False) -> bool:
        """Say whether a kernel may be applied.

        Where edges are sharp, dips in the spectrum may be the scene's, so that ``needs_phase``.
        """
        phase = self.phase_gain(candidate.kernel)
        is_enough = is_significant(candidate._replace(gain=candidate.gain + min(phase, 0)))
        return is_enough and phase > (
            TUNING.min_phase_gain if needs_phase else -TUNING.max_phase_loss
        )
