"""Error bars, from one more run on the image with a little more noise.

For a good denoiser, a pixel's posterior variance is the noise's covariance with the estimate
(Tweedie's formula). A probe of simulated noise measures that covariance.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe.noise.correlation import with_reach

REACH = 10
_PRIMES = np.array([7919, 104729, 1299709, 15485863])  # They scatter lines over the table.
_TABLE = 1 << 18


class Tuning(NamedTuple):
    """The tuned numbers of error bars."""

    step: float = 0.2  # Of the probe, in noise deviations. Hard thresholds jump at smaller ones.
    window: dict[int, int] = {2: 11, 3: 5}  # Means are taken twice over it.
    spread: float = 0.3  # The least variance, as a share of the response's own.
    # The filters fall short of the best estimate by these factors on the variance, under white
    # noise and where neighbours correlate by a half.
    shortfall: tuple[float, float] = (1.08, 2.1)


TUNING = Tuning()


@cache
def _normals() -> Array:
    return np.random.default_rng(0xE44).standard_normal(_TABLE, np.float32)


def white_probe(n_channels: int, tile: TileBounds) -> Array:
    """Return white noise that depends on the place in the image alone, so that tiles agree."""
    places = np.ix_(
        np.arange(n_channels),
        *(a + np.arange(n) for a, n in zip(tile.origin, tile.shape, strict=True)),
    )
    lines = sum(own * prime for own, prime in zip(places[-2::-1], _PRIMES, strict=False))
    starts = np.uint64(lines) * np.uint64(0x9E3779B97F4A7C15)
    starts = (starts ^ starts >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(40)
    return _normals().take(starts.astype(np.int64) + places[-1], mode="wrap")


def expected_errors(
    denoise: Callable[[Array], Array],
    values: Array,
    result: Array,
    noise: Array,
    correlation: Array,
) -> Array:
    """Return the deviation of ``result``, which is ``denoise(values)``, given a probe of noise."""
    ndim = correlation.ndim
    known = np.isfinite(noise := np.where(np.isnan(values), np.nan, noise))
    unit = float(np.max(abs(noise), where=known, initial=0)) or 1.0  # Squares must stay finite.
    noise = np.where(known, noise, 0)
    probed = denoise((values + TUNING.step * noise).astype(values.dtype))
    response, noise = np.nan_to_num((probed - result) / unit / TUNING.step), noise / unit

    def mean(array: Array) -> Array:
        side, axes = TUNING.window[ndim], range(-ndim, 0)
        return uniform_filter(uniform_filter(array, side, np.float64, axes=axes), side, axes=axes)

    variances = np.maximum(mean(response * noise), TUNING.spread * mean(response**2))
    neighbours = np.sort(with_reach(correlation, (1,) * ndim), axis=None)[-2]
    variances *= np.interp(neighbours, (0, 0.5), TUNING.shortfall)
    variances = variances.clip(0) / mean(1.0 * known).clip(1e-6)
    return np.where(np.isnan(values), np.nan, unit * np.sqrt(variances))
