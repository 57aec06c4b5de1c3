"""The motion of whole frames, and the cuts between shots, by cross-correlation."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.fft import fftfreq, irfftn, rfftfreq, rfftn

from sktframe._core.psf_grid import transfer_function
from sktframe._core.threads import current_threads, run
from sktframe._core.typing import Array, Shape


class Tuning(NamedTuple):
    """The tuned numbers of alignment."""

    band: tuple[float, float] = (0.7, 3.0)  # The widths of two Gaussians, whose difference is used.
    memory: int = 4  # The template is a running mean of about so many frames.
    significance: float = 4.0  # In deviations of the noise: what a shift or a cut must exceed.
    cut: float = 0.3  # A frame that correlates less with the template starts a new shot.


TUNING = Tuning()


def _frequencies(shape: Shape) -> list[Array]:
    """Return each axis's frequencies in a real FFT, shaped to broadcast."""
    lines = [*map(fftfreq, shape[:-1]), rfftfreq(shape[-1])]
    return list(np.meshgrid(*lines, indexing="ij", sparse=True))


def _ramp(shape: Shape, shift: Array) -> Array:
    """Return the spectrum of a periodic shift. It is exactly unitary, so white noise stays so."""
    # The highest frequency of an even axis has no phase, so it moves by whole pixels.
    lines = [
        np.exp(-2j * np.pi * f * np.where(abs(f) == 0.5, round(step), step)).astype(np.complex64)
        for f, step in zip(_frequencies(shape), shift, strict=True)
    ]
    return reduce(np.multiply, lines)


def shifted(frames: Array, shifts: Array) -> Array:
    """Move each frame by its shift. What leaves at one edge comes in at the other."""
    shape = frames.shape[1:]

    def move(index: int) -> Array:
        if not shifts[index].any():
            return frames[index]
        return irfftn(rfftn(frames[index]) * _ramp(shape, shifts[index]), shape)

    return np.array(run(move, range(len(frames)))) if shifts.any() else frames


def _peak(correlation: Array) -> tuple[Array, float]:
    """Return the lag and the height of the maximum, from a parabola along each axis."""
    index = tuple(map(int, np.unravel_index(correlation.argmax(), correlation.shape)))
    top = height = float(correlation[index])
    lag = np.zeros(correlation.ndim)
    for axis, (at, length) in enumerate(zip(index, correlation.shape, strict=True)):
        line = np.moveaxis(correlation, axis, -1)[index[:axis] + index[axis + 1 :]]
        before, after = float(line[at - 1]), float(line[(at + 1) % length])
        fraction = (after - before) / (2 * (2 * top - before - after) + 1e-30)
        lag[axis] = (at + length // 2) % length - length // 2 + fraction
        height += fraction * (after - before) / 4
    return lag, height


@dataclass
class Shot:
    """Frames of one scene, and how far each lies from the first."""

    times: list[int]
    shifts: list[Array]
    template: Array  # The spectrum of their running mean, which lies where the last frame does.
    variance: float = 1.0  # Of the template's noise, over a frame's.

    def joins(self, time: int, spectrum: Array, noise: Array, shape: Shape) -> bool:
        """Take in a frame if it shows this scene. ``noise`` is its power at each frequency."""

        def total(powers: Array) -> float:  # A real FFT holds half of the frequencies.
            return float(2 * powers.sum() - powers[..., 0].sum()) / math.prod(shape)

        products = irfftn(spectrum * self.template.conj(), shape, workers=current_threads())
        (lag, height), powers = _peak(products), abs(self.template) ** 2
        scatter = TUNING.significance**2 * powers * noise / math.prod(shape)
        energy, of_noise = total(powers + abs(spectrum) ** 2), (1 + self.variance) * total(noise)
        if height + math.sqrt(total(scatter)) < TUNING.cut * (energy - of_noise) / 2:
            return False
        # What no shift explains, such as a change of contrast, misleads as noise does.
        ramp, misfit = _ramp(shape, lag), max((energy - 2 * height) / (of_noise + 1e-30), 1)
        gain = height - products.flat[0]
        has_moved = gain > math.sqrt(misfit * total(scatter * abs(1 - ramp) ** 2))
        self.times.append(time)
        self.shifts.append(self.shifts[-1] + lag * has_moved)
        share = 1 / min(len(self.times), TUNING.memory)
        self.template = (1 - share) * self.template * (ramp if has_moved else 1) + share * spectrum
        self.variance = (1 - share) ** 2 * self.variance + share**2
        return True


def find_shots(frames: Array, correlation: Array | None) -> list[Shot]:
    """Sort frames with unit noise into shots. One may go on after a flash or a lost frame."""
    shape = frames.shape[1:]
    taper = reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] ** 0.5 for n in shape]).astype("f4")
    squares = -2 * np.pi**2 * sum(f * f for f in _frequencies(shape))
    fine, coarse = (np.exp(np.maximum(squares * width**2, -30)) for width in TUNING.band)
    gains = (fine - coarse).astype(np.float32)
    noise = gains**2 * np.sum(taper**2)
    if correlation is not None:
        noise *= transfer_function(correlation, shape).real.clip(0)
    shots: list[Shot] = []  # The one that was last seen comes last.
    spectra = run(lambda frame: rfftn((frame - frame.mean()) * taper) * gains, list(frames))
    for time, spectrum in enumerate(spectra):
        recent = range(-1, -1 - min(len(shots), 2), -1)
        found = next((i for i in recent if shots[i].joins(time, spectrum, noise, shape)), None)
        shots.append(shots.pop(found) if found else Shot([time], [np.zeros(len(shape))], spectrum))
    return shots
