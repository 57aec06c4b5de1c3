"""Fitting the noise's level against brightness."""

from typing import NamedTuple

import numpy as np

from sktframe._core.images import thinned
from sktframe._core.typing import Array
from sktframe.noise.curve import Curve
from sktframe.noise.estimation.blocks import block_spectrum
from sktframe.noise.estimation.reading import Reading

Line = tuple[float, float]  # The slope, and the variance at zero.
Point = tuple[float, float]  # A mean, and the variance there.


class Tuning(NamedTuple):
    """The tuned numbers of fitting the level against brightness."""

    # The excess power at which an area is as likely to hold texture as not.
    texture_power: float = 0.4
    network_weight: float = 0.05  # Of its level for a block, where a direct measurement has 1.
    least_rise: float = 0.35  # Three times the error in one block's variance. Less may be chance.
    dark_share: float = 0.05  # Of the pixels. If more have the lowest value, that is no light.
    sparse_share: float = 0.6  # If more have it, the others may be single counts,
    most_counts: float = 20.0  # unless some are so bright that their edges would count as noise,
    clustered: float = 0.25  # or neighbours correlate by so much, as in print.
    n_knots: int = 8
    reach: float = 1.5  # How far a curve goes on beyond the blocks' means, in noise deviations.
    # Times the median level. Clipping lowers the variance, but not the spikes' height.
    lowest: float = 0.6


TUNING = Tuning()


def fit_line(
    means: Array,
    variances: Array,
    weights: Array,
    slope: float | None = None,
    through: Point | None = None,
) -> Line:
    """Fit a rising line by relative errors, keeping its slope or a point on it if one is given."""
    least = 1e-3 * np.average(variances, weights=weights) + 1e-300
    expected, trust = variances + np.median(variances), weights
    for _ in range(6):
        shares = trust * (least / np.maximum(expected, least)) ** 2
        x, y = through or np.average([means, variances], 1, shares)
        spread = shares @ (means - x) ** 2
        fitted = shares @ ((means - x) * (variances - y)) / spread if spread > 0 else 0.0
        fitted = max(fitted, 0.0) if slope is None else slope
        line = y + fitted * (means - x)
        expected = np.maximum(line, variances / 2) + least
        errors = np.abs(variances - line) / expected
        trust = weights / (1 + (errors / (6 * np.median(errors) + 0.05)) ** 2)
    return float(fitted), float(y - fitted * x)


def _quarters(blocks: Array) -> tuple[Array, Array, Array]:
    """Return the mean of each quarter of each block, and its middle and high frequencies' power."""
    half = blocks.shape[-1] // 2
    pixels = blocks.reshape(-1, 2, half, 2, half).swapaxes(2, 3).reshape(-1, half * half)
    basis, frequencies = block_spectrum((half, half))
    powers, is_high = np.square(pixels @ basis.T), frequencies > 0.55
    is_middle = (frequencies > 0.15) & ~is_high
    return pixels.mean(axis=1), powers[:, is_middle].mean(axis=1), powers[:, is_high].mean(axis=1)


def _measured_line(
    reading: Reading, blocks: Array, slope: float | None, through: Point | None
) -> Line:
    """Fit to areas of pure white noise too, since the network's levels lean towards their mean."""
    means, variances, weights = reading.means / reading.sigma, reading.levels**2, reading.weights
    line = fit_line(means, variances, weights, slope, through)
    # A scene shows at middle frequencies first, and noise there is independent of that above.
    own, middle, high = np.nan_to_num(_quarters(blocks))
    # Read noise in the quarters' means would flatten the line, so it is shrunk away.
    gaps, chance = own.reshape(-1, 4) - means[:, None], variances.min() / 32
    clear = 1 - chance / np.maximum(np.mean(gaps**2, axis=1), chance)
    own = (means[:, None] + clear[:, None] * gaps).ravel()
    shares = np.repeat(weights * ~np.isnan(blocks[:, 0, 0]), 4)
    for _ in range(3):
        excess = (middle / np.maximum(line[0] * own + line[1], 1e-3) - 1).clip(0, 100)
        trust = np.r_[
            shares / (1 + (excess / TUNING.texture_power) ** 4), TUNING.network_weight * weights
        ]
        line = fit_line(np.r_[own, means], np.r_[high, variances], trust, slope, through)
    # Where many pixels count nothing, that value is no light, and its variance is not negative.
    lowest = float(np.fmin.reduce(blocks, axis=None))
    is_negative = line[0] * lowest + line[1] < 0
    if through is None and is_negative and np.mean(blocks == lowest) > TUNING.dark_share:
        return _measured_line(reading, blocks, slope, (lowest, 0.0))
    return line


def sparse_line(planes: list[Array]) -> Line | None:
    """Return the gain and the offset of a frame of few counts, from its plain moments.

    Each count is an outlier there, so any robust reading is too low.
    """
    some = thinned(planes[0][None])
    if np.mean(some == np.fmin.reduce(some, axis=None)) < TUNING.sparse_share * np.mean(
        some == some
    ):
        return None
    values = np.concatenate([plane.ravel() for plane in planes], dtype=np.float64)
    counts = values - (lowest := float(np.fmin.reduce(values)))
    if not (lit := counts[counts > 0]).size or lit.max() > TUNING.most_counts * lit.min():
        return None
    counts /= lit.min()
    steps = np.diff(counts) ** 2
    variance = np.nansum(steps) / max(np.sum(~np.isnan(steps)), 1) / 2
    if not variance > (1 - TUNING.clustered) * np.nanvar(counts):
        return None
    gain = float(variance / np.nanmean(counts) * lit.min())
    return gain, -gain * lowest


def fit_photons(reading: Reading, slope: float | None, through: Point | None) -> Line:
    """Fit the variance of photon noise against brightness, both in units of the reading's sigma."""
    means, weights = reading.means / reading.sigma, reading.weights
    if reading.blocks is None:
        line = fit_line(means, reading.levels**2, weights, slope, through)
    else:
        line = _measured_line(reading, reading.blocks, slope, through)
    spread = weights @ (means - weights @ means) ** 2 / weights.max()
    if slope is None and through is None and line[0] * spread**0.5 < TUNING.least_rise:
        return 0.0, 1.0
    return line


def fit_curve(means: Array, deviations: Array, weights: Array) -> Curve:
    """Return a smooth curve through the blocks' deviations."""
    order = np.argsort(means)
    means, deviations, weights = means[order], deviations[order], weights[order]
    usual = deviations.mean()
    ranks = np.cumsum(weights) - weights / 2
    low, high = np.interp([0.002, 0.998], ranks, means)
    # Knots are spaced half by rank and half by value, so that both a wide background and a small
    # bright spot get some.
    places = (ranks + (means - low) / (high - low + 1e-3 * usual)) / 2
    steps = np.linspace(0, 1, TUNING.n_knots)
    shares = weights * np.array([np.interp(places, steps, peak) for peak in np.eye(TUNING.n_knots)])
    shares = shares[shares.sum(axis=1) > 0.1 / len(means)]
    shares /= shares.sum(axis=1, keepdims=True)
    knots = shares @ means + 1e-2 * usual * np.arange(len(shares))
    variances = shares @ (deviations / usual) ** 2
    least = (TUNING.lowest * np.median(deviations) / usual) ** 2
    variances = np.maximum(variances, least)
    if len(knots) > 3:  # Single pixels reach beyond the means of blocks, and the trend goes on.
        ends, inner = [0, -1], [2, -3]
        reach = TUNING.reach * usual * np.sqrt(variances[ends]) * [-1, 1]
        slopes = (variances[ends] - variances[inner]) / (knots[ends] - knots[inner] + reach / 10)
        beyond = np.clip(variances[ends] + slopes * reach, least, 2 * variances[ends])
        knots = np.insert(knots, [0, len(knots)], knots[ends] + reach)
        variances = np.insert(variances, [0, len(variances)], beyond)
    return Curve.through(knots, usual * np.sqrt(variances))
