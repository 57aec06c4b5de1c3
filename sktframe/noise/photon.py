"""Estimating photon noise, whose variance is ``gain * signal + offset``."""

from typing import NamedTuple

import numpy as np

from sktframe._core.typing import Array
from sktframe.noise.blocks import Blocks
from sktframe.noise.white import band_powers

SAMPLED_PIXELS = 1 << 19  # A line needs more blocks than one level does.
_N_BINS, _FEWEST_BLOCKS = 24, 8
_FLATTEST_SHARE = 0.4
_CLIPPED_SHARE = 0.005  # A bin with more of its pixels at an extreme has lost some variance.
_FEWEST_BINS = 5
_CLOSE = 0.06  # A line within this share of the variances is as good as any.

Line = tuple[float, float]  # The slope, and the variance at zero.


class _Bins(NamedTuple):
    """What the flattest blocks of each brightness show, from dark to bright."""

    means: Array
    variances: Array
    counts: Array
    at_lowest: Array  # The share of pixels.
    at_highest: Array
    coarseness: Array  # Power at low frequencies over that at high ones: 1 for noise alone.

    def where(self, chosen: Array) -> "_Bins":
        return _Bins(*(column[chosen] for column in self))

    def excess(self, line: Line) -> Array:
        """Return the share of each variance that lies above the line."""
        return 1 - (line[0] * self.means + line[1]) / self.variances


def _binned(blocks: Blocks) -> _Bins:
    texture, power, n_high = band_powers(blocks)
    texture = texture / max(1, blocks.values.shape[1] - n_high - 1)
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
        if (variance := power[flat].mean()) > 0:
            coarseness = texture[flat].mean() / variance
            rows.append([means[flat].mean(), variance, flat.size, *shares, coarseness])
    return _Bins(*np.reshape(rows, (-1, len(_Bins._fields))).T)


def _fit_line(bins: _Bins, slope: float | None, through: tuple[float, float] | None) -> Line:
    """Fit a line robustly, keeping its slope or a point on it where those are given."""
    means, variances, counts = bins[:3]
    robustness, expected = np.ones(len(means)), variances
    for _ in range(6):
        weights = robustness * counts / np.maximum(expected, 1e-3 * variances.mean()) ** 2
        x, y = through or np.average([means, variances], 1, weights)
        spread = np.sum(weights * (means - x) ** 2)
        fitted = np.sum(weights * (means - x) * (variances - y)) / spread if spread > 0 else 0.0
        fitted = max(fitted, 0.0) if slope is None else slope
        line = y + fitted * (means - x)
        expected = np.maximum(line, variances / 2)
        robustness = 1 / (1 + ((variances - line) / (0.1 * expected)) ** 2)
    return fitted, y - fitted * x


def _fit_unclipped(
    bins: _Bins, lowest: float, slope: float | None, through: tuple[float, float] | None
) -> Line:
    """Fit the bins that clipping has not touched, and dark ones if ``lowest`` is a true count."""
    if (clear := bins.at_highest <= _CLIPPED_SHARE).any():
        bins = bins.where(clear)
    line = _fit_line(bins, slope, through)
    clear_bins = bins.where(bins.at_lowest <= _CLIPPED_SHARE)
    if len(clear_bins.means) >= _FEWEST_BINS:
        other = _fit_line(clear_bins, slope, through)
        misfit, least = (np.median(abs(clear_bins.excess(fit))) for fit in (line, other))
        counts_from_zero = abs(line[0] * lowest + line[1]) < line[0] ** 2 / 2
        line = line if counts_from_zero and misfit <= max(1.5 * least, _CLOSE) else other
    # Clipping only lowers variance, so the line must not pass far under a flat dark background.
    flat = bins.where((bins.coarseness < 2) & (bins.counts > _FEWEST_BLOCKS))
    if through is None and flat.means.size and flat.excess(line)[0] > 0.5:
        return _fit_line(bins, slope, (flat.means[0], flat.variances[0]))
    return line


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
        bins, scale = _binned(live), live.scale
        if bins.means.size:
            through = None if offset is None else (-centre / scale, offset / scale / scale)
            known_slope = None if gain is None else gain / scale
            slope, variance = _fit_unclipped(bins, live.values.min(), known_slope, through)
            found = variance * scale * scale - slope * scale * centre
            return slope * scale, found if offset is None else offset
    return gain or 0.0, offset or 0.0
