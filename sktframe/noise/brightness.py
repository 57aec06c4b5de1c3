"""Finding how the level follows brightness: not at all, along a line, or along a smooth curve."""

from typing import NamedTuple

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe.noise.flats import Flats, bands, weighted_quantile

_CLIPPED_SHARE = 0.02  # A bin with more of its pixels at an extreme has lost some variance.
_FEWEST_BINS = 5
_CLOSE = 6.0  # A line whose misfit is within this of the best is as good.
_CHANCE = 0.07  # This share of the blocks, about one bin, may look like stronger noise by chance.
_NO_LIGHT = 0.03  # A variance under this share of the brightest bin's counts as none.
_ERRORS = 3.0  # A level is known to within so many standard errors.
_SAME = 0.15  # Log variances that differ by less are not worth telling apart.
# Under coloured noise, this much of a bin's log variance may be texture: times its growth, plus
# times its log excess of coarse power, less what processed noise earns by itself.
_PER_GROWTH, _PER_EXCESS, _PROCESSED = 5.0, 2.0, 1.0
_LEAST_NOISE = 0.03  # Under white noise, the share of a bin's fine power that is surely noise.
_LINE_DOUBT = 0.2  # Photon noise is common and has two numbers, so a line gets this share of it.
_QUIET, _QUIET_PULL = 0.2, 0.5  # Where all bins are in doubt, a curve sinks to this quantile.
_STEEP_LINE, _TIGHT_LINE = 3.0, 0.12  # Its ratio of variances, and its median misfit.
_STIFFNESS = 12.0  # Of a free curve: against steps in log variance between far-apart bins.

Line = tuple[float, float]  # The slope, and the variance at zero.
Point = tuple[float, float]


class Levels(NamedTuple):
    """The noise power at each brightness, from dark to bright, and how sure that is."""

    means: Array
    variances: Array
    counts: Array
    at_lowest: Array
    at_highest: Array
    coarseness: Array  # Coarse power over fine: 1 for noise alone.
    error: Array  # The standard error of the log variance.
    doubt: Array  # How much of the log variance may be texture.

    @classmethod
    def of(cls, flats: Flats, shape: Shape, is_coloured: bool) -> "Levels":
        """Measure white noise at high frequencies, and coloured noise at middle ones."""
        band = bands(shape)
        measured = band.middle if is_coloured else band.top
        variances = flats.power(measured) + 1e-300
        if is_coloured:
            steps = np.array(
                [flats.power(band.low) / variances, variances / flats.power(band.above)]
            )
            coarseness = np.max(steps.T / (steps @ flats.lowest(variances)), axis=1)
            growth = np.abs(flats.growth) + 1 / flats.counts  # Few blocks may show none by chance.
            doubt = _PER_GROWTH * growth + _PER_EXCESS * np.log(coarseness).clip(0) - _PROCESSED
        else:
            coarseness = flats.power(band.middle) / variances
            doubt = _white_doubt(flats, band.high, coarseness)
        doubt = doubt.clip(0)
        columns = flats.counts, flats.at_lowest, flats.at_highest, coarseness
        return cls(flats.means, variances, *columns, flats.error(measured), doubt)

    @property
    def spread(self) -> Array:
        """How far each log variance is likely to be off."""
        return np.sqrt(self.error**2 + (self.doubt * _LINE_DOUBT / 3) ** 2 + 1e-3)

    def where(self, chosen: Array) -> "Levels":
        """Return the marked bins."""
        return Levels(*(column[chosen] for column in self))

    def unclipped(self) -> "Levels":
        """Leave out the bins that clipping has touched, unless hardly any others remain."""
        bright = self.at_highest <= _CLIPPED_SHARE
        for clear in (bright & (self.at_lowest <= _CLIPPED_SHARE), bright):
            if self.counts[clear].sum() > self.counts.sum() / 5:
                return self.where(clear)
        return self

    def on(self, line: Line) -> Array:
        """Return the line's variance at each bin."""
        return line[0] * self.means + line[1]

    def excess(self, line: Line) -> Array:
        """Return the share of each variance that lies above the line."""
        return 1 - self.on(line) / self.variances

    def misfit(self, variances: Array) -> float:
        """Return a robust chi-square. A bin may lie above the fit by half of its doubt for free."""
        gaps = np.log(np.maximum(variances, 1e-300) / self.variances)
        gaps = np.maximum(gaps, np.minimum(gaps + self.doubt / 2, 0))
        return float(np.sum(np.minimum(gaps**2 / (self.error**2 + 2e-3), 25)))

    def limits(self) -> tuple[Array, Array]:
        """Return the least and the most that each log variance of the noise can be."""
        logs, margin = np.log(self.variances), _ERRORS * self.error + _SAME / 2
        return logs - margin - self.doubt, logs + margin


def _white_doubt(flats: Flats, high: Array, coarseness: Array) -> Array:
    """Return how much of the log power at high frequencies may be texture.

    Texture has at least twice as much at middle ones, unless it is a pattern, whose peaks show.
    """
    powers = flats.spectra[:, high]
    scatter = powers.var(axis=1) / (powers.mean(axis=1) ** 2 + 1e-300) - 3 / flats.counts
    texture = (coarseness - 1).clip(0) + 1.5 * np.sqrt(scatter.clip(0))
    return 2 * flats.fine_growth.clip(0) - np.log((1 - texture).clip(_LEAST_NOISE))


def is_even(levels: Levels) -> bool:
    """Say whether one level explains all bins."""
    levels = levels.unclipped()
    least, most = levels.limits()
    return weighted_quantile(least, levels.counts, 1 - _CHANCE) <= most.min()


def follows(levels: Levels, line: Line) -> bool:
    """Say whether a rising line explains the bins about as well as a free curve does."""
    means, deviations = fit_curve(levels)
    levels = levels.unclipped()
    free = levels.misfit(np.interp(levels.means, means, deviations) ** 2)
    return bool(line[0] > 0 and levels.misfit(levels.on(line)) <= free + 2 * len(means))


def is_steep(levels: Levels, line: Line) -> bool:
    """Say whether a line is too steep and too close a fit for texture to have made it."""
    levels = levels.where(levels.at_highest <= _CLIPPED_SHARE)
    if len(levels.means) < _FEWEST_BINS:
        return False
    low, high = (weighted_quantile(levels.variances, levels.counts, q) for q in (0.1, 0.8))
    misfit = weighted_quantile(abs(levels.excess(line)), levels.counts, 0.6)
    return high > _STEEP_LINE * low and misfit < _TIGHT_LINE


def counts_from_zero(levels: Levels, line: Line, lowest: float) -> bool:
    """Say whether the lowest value is no photons, and not a floor at which the data were cut."""
    slope, at_lowest = line[0], abs(line[0] * lowest + line[1])
    return at_lowest < max(slope * slope / 2, _NO_LIGHT * slope * (levels.means[-1] - lowest))


def _fit_line(bins: Levels, slope: float | None, through: Point | None) -> Line:
    """Fit a line robustly, keeping its slope or a point on it where those are given."""
    means, variances = bins.means, bins.variances
    robustness, expected = np.ones(len(means)), variances
    for _ in range(6):
        weights = robustness / (bins.spread * np.maximum(expected / variances.mean(), 1e-3)) ** 2
        x, y = through or np.average([means, variances], 1, weights)
        spread = np.sum(weights * (means - x) ** 2)
        fitted = np.sum(weights * (means - x) * (variances - y)) / spread if spread > 0 else 0.0
        fitted = max(fitted, 0.0) if slope is None else slope
        line = y + fitted * (means - x)
        expected = np.maximum(line, variances / 2)
        robustness = 1 / (1 + ((variances - line) / (0.1 * expected)) ** 2)
    return fitted, y - fitted * x


def fit_line(
    bins: Levels, lowest: float, slope: float | None = None, through: Point | None = None
) -> Line:
    """Fit the bins that clipping has not touched, and dark ones if ``lowest`` is a true count."""
    if (clear := bins.at_highest <= _CLIPPED_SHARE).any():
        bins = bins.where(clear)
    line = _fit_line(bins, slope, through)
    clear_bins = bins.where(bins.at_lowest <= _CLIPPED_SHARE)
    if len(clear_bins.means) >= 3:
        other = _fit_line(clear_bins, slope, through)
        misfit, least = (clear_bins.misfit(clear_bins.on(fit)) for fit in (line, other))
        is_close = misfit <= least + _CLOSE
        line = line if is_close and counts_from_zero(bins, line, lowest) else other
    # Clipping only lowers variance, so the line must not pass far under a flat dark background.
    flat = bins.where((bins.coarseness < 2) & (bins.error < 0.1))
    if through is None and flat.means.size and flat.excess(line)[0] > 0.5:
        return _fit_line(bins, slope, (flat.means[0], flat.variances[0]))
    return line


def fit_curve(levels: Levels) -> tuple[Array, Array]:
    """Return rising brightnesses and smooth deviations. Doubtful bins follow their neighbours."""
    levels = levels.unclipped()
    levels = levels.where(np.r_[True, np.diff(levels.means) > 0])
    logs, weights = np.log(levels.variances), 1 / (levels.error**2 + levels.doubt**4 + 1e-3)
    quiet = np.minimum(logs, weighted_quantile(logs, levels.counts, _QUIET))
    # Bins less than the noise apart cannot differ much.
    gaps = np.diff(levels.means) / np.sqrt(np.minimum(levels.variances[1:], levels.variances[:-1]))
    steps = np.diff(np.eye(len(logs)), axis=0)
    stiffness = steps.T * (_STIFFNESS / np.clip(gaps, 0.05, 4)) @ steps
    fitted = np.linalg.solve(
        np.diag(weights + _QUIET_PULL) + stiffness, weights * logs + _QUIET_PULL * quiet
    )
    return levels.means, np.exp(np.minimum(fitted, levels.limits()[1]) / 2)
