"""What the logarithm cannot describe: point targets, dark areas, and the local mean."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter, minimum_filter, uniform_filter
from scipy.special import gammaincinv

from sktframe._core.typing import Array
from sktframe.noise import speckle
from sktframe.solvers.despeckle.guided import guided_means


class Tuning(NamedTuple):
    """The tuned numbers of point targets and of the mean."""

    target_chance: float = 1e-8  # Speckle reaches a point target's brightness this seldom,
    target_ratio: float = 20.0  # and it is at least so many times its background,
    target_guard: int = 3  # which is measured this far away, so that 3x3 targets are found.
    shore_contrast: float = 3.5  # In log intensity, between pixels within
    shore_reach: int = 3  # this distance, which count
    shore_spread: float = 2.0  # as under a Gaussian of half this variance.
    mean_window: int = 33
    mean_limits: tuple[float, float] = (0.5, 1.15)  # On the factor that restores the mean.
    area_sides: tuple[int, int] = (3, 7)  # Of a dark area. Only the larger counts where
    common_dark: float = 0.12  # this share of the pixels is dark by chance.
    notable_dark: float = 0.02  # From this share of dark pixels on, they set the mean.
    floor_tolerance: float = 0.6  # In log intensity. Higher is smoother, and darkens a shore.
    deepest_deficit: float = 8.0  # Times the estimate. A more negative value is missing data.
    least_factor: float = 0.02  # Keeps the result positive where there is only thermal noise.


TUNING = Tuning()


def point_targets(log: Array, looks: float) -> Array:
    """Mark pixels that outshine their surroundings on every side; an edge does on some only."""
    means = np.pad(uniform_filter(log, 3), TUNING.target_guard, mode="edge")
    background = np.full_like(log, -np.inf)
    for corner in itertools.product(
        (0, TUNING.target_guard, 2 * TUNING.target_guard), repeat=log.ndim
    ):
        if set(corner) != {TUNING.target_guard}:
            side = tuple(slice(c, c + n) for c, n in zip(corner, log.shape, strict=True))
            np.maximum(background, means[side], out=background)
    ratio = max(speckle.upper_quantile(looks, TUNING.target_chance), TUNING.target_ratio)
    return log - background > math.log(ratio) - speckle.log_bias(looks)


def dark_areas(intensity: Array) -> Array:
    """Mark areas of zero or negative values, other than those that chance makes among many."""
    dark = intensity <= 0
    if not dark.any():
        return dark
    void = dark | np.isnan(intensity)
    small, large = (maximum_filter(minimum_filter(void, n), n) for n in TUNING.area_sides)
    scattered = uniform_filter((dark & ~small).astype(np.float32), TUNING.mean_window // 2 | 1)
    return dark & (large | small & (scattered < TUNING.common_dark))


def with_dark_targets(intensity: Array, log: Array, looks: float) -> Array:
    """Lower the estimate where a block of two pixels a side, of so many looks, is far under it."""
    means = np.where(intensity > 0, intensity, np.float32(np.inf))
    for axis in range(log.ndim):
        means = correlate1d(means, [0.5, 0.5], axis, mode="mirror")
    darkest = np.log(minimum_filter(means, 2, origin=-1))
    limit = math.log(min(gammaincinv(looks, TUNING.target_chance) / looks, 1 / TUNING.target_ratio))
    return np.where(darkest - log < limit, darkest, log)


def sharpened_shores(intensity: Array, log: Array, looks: Any) -> Array:
    """Beside a strong edge, weigh the estimates of nearby pixels by how well they explain each.

    Filters blur an edge by a pixel or two, which beside land makes water many times too bright.
    """
    side = 2 * TUNING.shore_reach + 1
    contrast = maximum_filter(log, side) - minimum_filter(log, side)
    places = np.nonzero((contrast > TUNING.shore_contrast) & (intensity > 0))
    if not places[0].size:
        return log
    padded = np.pad(log, TUNING.shore_reach, "edge")
    offsets = np.indices((side,) * log.ndim).reshape(log.ndim, -1, 1)
    near = padded[tuple(offsets + np.array(places)[:, None])]
    ratios = np.minimum(np.log(intensity[places]) - near, 30)
    fits = np.broadcast_to(looks, log.shape)[places] * (ratios - np.exp(ratios))
    fits -= np.sum((offsets - TUNING.shore_reach) ** 2, axis=0) / TUNING.shore_spread
    weights = np.exp(fits - fits.max(axis=0))
    shares = np.minimum(contrast[places] - TUNING.shore_contrast, 1)
    result = log.copy()
    result[places] += shares * (np.average(near, 0, weights) - log[places])
    return result


def mean_correction(intensity: Array, estimate: Array, log: Array) -> Array:
    """Return the factor that restores the local mean intensity, which smoothing logs lowers."""
    wanted, found = (
        uniform_filter(np.where(intensity > 0, values, np.float64(0)), TUNING.mean_window)
        for values in (intensity, estimate)
    )
    factor = np.divide(wanted, found, where=found > 0, out=np.ones(log.shape))
    factor = np.clip(factor, *TUNING.mean_limits).astype(np.float32)
    if not (dark := intensity <= 0).any():
        return factor
    # Near the noise floor, the logs have missed the values that are zero or negative.
    ratios = intensity / estimate
    known = ratios > -TUNING.deepest_deficit
    sums, shares, darks = guided_means(
        [np.where(known, ratios, 0), known, dark & known],
        log,
        TUNING.floor_tolerance,
        TUNING.mean_window // 2,
    )
    own = np.maximum(sums / np.maximum(shares, np.float32(1e-6)), TUNING.least_factor)
    return factor + np.minimum(darks / TUNING.notable_dark, 1) * (own - factor)
