"""The data term ``|A u - g|² / 2`` of a restoration, for a degradation A and an image g."""

import math

import numpy as np

from sktframe._core.typing import Array
from sktframe.solvers.degradation import Degradation

# Ties the blurred scene to its copy. Lower fills unobserved pixels sooner, but fits data later.
_COUPLING = 0.2
# Weights are set for PSFs whose squares sum to this, such as a disk of radius 3. A sharper one lets
# more noise through to the scene, and `noise_gain` says how much.
_USUAL_ENERGY, _LOWEST_GAIN = 0.035, 0.85
# Below this noise level, weights that fall with its square get too weak; `quiet_gain` makes up.
QUIET, _QUIET_POWER = 0.007, 0.35
_BLUR_FLOOR = 8e-4  # Lower restores noise-free blur more sharply, but rings at unknown edges.
_HOLE_FLOOR = 0.02  # Lower thresholds would need more iterations to carry data into holes.


class Fidelity:
    """One degraded image that spans about 0 to 1, and the steps that pull an estimate towards it.

    Solvers set their thresholds by ``sigma``, which is the noise level raised to a floor. Without
    blur the data then count for more, so that noise-free pixels are kept exactly.
    """

    def __init__(self, degradation: Degradation, image: Array, noise: float) -> None:
        self.degradation = degradation
        self.data = degradation.extend(image)
        self.sigma = max(noise, _BLUR_FLOOR if degradation.blurs else _HOLE_FLOOR)
        self.noise_gain = max(math.sqrt(degradation.energy / _USUAL_ENERGY), _LOWEST_GAIN)
        self.quiet_gain = max(QUIET / self.sigma, 1.0) ** _QUIET_POWER
        self._doubt = (noise / self.sigma) ** 2
        if degradation.blurs:
            self._complete_with(self.data)
        self._slack = np.zeros(degradation.grid, np.float32)

    def _complete_with(self, blurred: Array) -> None:
        self._back_projection = self.degradation.spectrum(blurred)
        self._back_projection *= self.degradation.transfer.conj()

    def nearest(self, target: Array, weight: float) -> Array:
        """Return the u that minimises ``|A u - g|² + weight * |u - target|²``.

        With both blur and unobserved pixels there is no closed form. Each call then takes one
        ADMM step, in which the blurred scene is a variable, and repeated calls converge.
        """
        operator = self.degradation
        if not operator.blurs:
            pull = operator.observed * np.float32(1 / (1 + weight * self._doubt))
            return target + pull * (self.data - target)
        coupling = 1.0 if operator.is_complete else _COUPLING
        spectrum = operator.spectrum(target)
        spectrum *= np.float32(weight / coupling)
        spectrum += self._back_projection
        spectrum *= 1 / (operator.power + np.float32(weight / coupling))
        if not operator.is_complete:
            free = operator.scene(spectrum * operator.transfer) + self._slack
            self._slack = (free - self.data) * operator.observed
            self._slack *= np.float32(1 / (1 + coupling))
            self._complete_with(free - 2 * self._slack)
        return operator.scene(spectrum)

    def gradient(self, scene: Array) -> Array:
        """Return ``A.T (A u - g)``."""
        operator = self.degradation
        if operator.blurs and operator.is_complete:
            return operator.scene(operator.spectrum(scene) * operator.power - self._back_projection)
        return operator.correlate((operator.convolve(scene) - self.data) * operator.observed)

    def keep_trusted(self, scene: Array) -> Array:
        """Move back towards data that are cleaner than ``sigma`` says."""
        if self.degradation.blurs or self._doubt == 1:
            return scene
        pull = self.degradation.observed * np.float32(1 - self._doubt)
        return scene + pull * (self.data - scene)
