"""Thresholds that follow the scene, for correlated noise.

Overlapping patches average out the white noise that passes a threshold. Correlated noise passes in
all of them at once, as blotches. So the threshold rises wherever there is no detail to lose.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.typing import Array
from sktframe.noise.correlation import patch_covariance

REACH = 12  # How far from a pixel its flatness looks.


class Tuning(NamedTuple):
    """The tuned numbers of the adaptation. A pair is for areas with detail, and for flat ones."""

    threshold: tuple[float, float] = (0.9, 1.6)  # Factors on it.
    coarse_share: tuple[float, float] = (0.7, 1.0)  # Of the next scale, in low frequencies.
    per_frequency: float = 0.2  # Fine filters seldom hold detail, so their threshold is higher.
    per_scale: float = 1.15  # Coarse noise is read less surely, and the scene hides its peaks.
    group_level: float = 1.15  # A factor on the noise that the group passes assume.
    window: int = 7  # Over which the power of the detail is averaged.
    half_flat: float = 0.35  # Flatness is 0.5 where detail adds this share to the noise's power.


TUNING = Tuning()


def between(pair: tuple[float, float], flat: Array) -> Array:
    """Interpolate one of the pairs of `Tuning` by flatness."""
    return pair[0] + (pair[1] - pair[0]) * flat


def _band_pass(plane: Array) -> Array:
    return uniform_filter(plane, 3) - uniform_filter(plane, 5)


def flatness(plane: Array, correlation: Array | None, variances: Array | None) -> Array:
    """Map where a plane holds its unit noise alone, as 1, and where it has clear detail, as 0."""
    taps = _band_pass(np.pad(np.ones((1,) * plane.ndim), 2))
    covariance, row = patch_covariance(correlation, taps.shape), taps.ravel()
    noise = max(float(row @ (row if covariance is None else covariance @ row)), 1e-4)
    powers = np.square(_band_pass(plane)) / noise
    if variances is not None:
        powers /= variances + np.float32(1e-6)
    excess = (uniform_filter(np.minimum(powers, 1e3), TUNING.window) - 1).clip(0)
    return 1 / (1 + excess / TUNING.half_flat)


def filter_factors(atoms: Array, scale: int) -> Array:
    """Return a factor on each unit-norm filter's threshold, by its mean frequency."""
    axes = tuple(range(1, atoms.ndim))
    steps = np.mean([np.square(np.diff(atoms, axis=axis)).sum(axis=axes) for axis in axes], axis=0)
    return (1 + TUNING.per_frequency * (np.sqrt(2 * steps) - 1)) * TUNING.per_scale**scale
