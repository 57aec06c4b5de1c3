"""Estimating photon noise, whose variance is ``gain * signal + offset``."""

import numpy as np

from sktframe._typing import Array
from sktframe.noise.blocks import Blocks
from sktframe.noise.white import band_powers

SAMPLED_PIXELS = 1 << 19  # A line needs more blocks than one level does.
_N_BINS, _FEWEST_BLOCKS = 24, 8
_FLATTEST_SHARE = 0.4
_CLIPPED_SHARE = 0.005  # A bin with more of its pixels at an extreme has lost some variance.


def _binned(blocks: Blocks) -> Array:
    """Return a row for each brightness: mean, variance, block count, shares at the two extremes."""
    texture, power, _ = band_powers(blocks)
    means = blocks.values.mean(axis=1)
    ranks = np.argsort(np.argsort(means)) / means.size
    # Half by rank and half by value, so that neither a wide background nor a bright spot rules.
    places = (ranks + (means - means.min()) / (np.ptp(means) or 1)) / 2
    bins = (places * min(_N_BINS, means.size // (4 * _FEWEST_BLOCKS) + 1)).astype(int)
    extremes = blocks.values.min(), blocks.values.max()
    rows = []
    for label in np.unique(bins):
        inside = np.flatnonzero(bins == label)
        count = max(_FEWEST_BLOCKS, int(_FLATTEST_SHARE * inside.size))
        flat = inside[np.argsort(texture[inside])[:count]]
        flat = flat[power[flat] <= 4 * np.median(power[flat])]
        shares = [np.mean(blocks.values[flat] == extreme) for extreme in extremes]
        rows.append([means[flat].mean(), power[flat].mean(), flat.size, *shares])
    return np.array(rows)


def _unclipped(rows: Array) -> Array:
    # With few photons, zero is a true count and not a clipped value: then keep the dark bins.
    for column, fewest in ((4, 1), (3, 5)):
        clear = rows[:, column] <= _CLIPPED_SHARE
        rows = rows[clear] if clear.sum() >= fewest else rows
    return rows


def _fit_line(
    rows: Array, slope: float | None, through: tuple[float, float]
) -> tuple[float, float]:
    """Return the slope and the variance at zero. A finite ``through`` is a point on the line."""
    means, variances, counts = rows[:, :3].T
    robustness, expected = np.ones(len(rows)), variances
    for _ in range(6):
        weights = robustness * counts / np.maximum(expected, 1e-3 * variances.mean()) ** 2
        x, y = through if np.isfinite(through[1]) else np.average(rows[:, :2], 0, weights)
        spread = np.sum(weights * (means - x) ** 2)
        fitted = np.sum(weights * (means - x) * (variances - y)) / spread if spread > 0 else 0.0
        fitted = max(fitted, 0.0) if slope is None else slope
        line = y + fitted * (means - x)
        expected = np.maximum(line, variances / 2)
        robustness = 1 / (1 + ((variances - line) / (0.1 * expected)) ** 2)
    return fitted, y - fitted * x


def estimate_photon(
    blocks: Blocks, centre: float, gain: float | None, offset: float | None
) -> tuple[float, float]:
    """Return one channel's gain and offset, keeping any that is given.

    The blocks hold values less ``centre``.
    """
    if gain is not None and offset is not None:
        return gain, offset
    live = blocks[blocks.live(sparse_counts=True)]
    if len(live) and live.values.shape[1] > 1:
        rows, scale = _unclipped(_binned(live)), live.scale
        if (rows := rows[rows[:, 1] > 0]).size:
            through = -centre / scale, np.nan if offset is None else offset / scale / scale
            slope, variance = _fit_line(rows, None if gain is None else gain / scale, through)
            found = variance * scale * scale - slope * scale * centre
            return slope * scale, found if offset is None else offset
    return gain or 0.0, offset or 0.0
