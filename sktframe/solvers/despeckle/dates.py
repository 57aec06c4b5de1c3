"""Despeckling aligned dates, as one shared scene times each date's change.

After RABASAR (Zhao et al.). Here the changes are taken out before the mean is despeckled for good,
so that they leave no trace in the other dates.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter, uniform_filter

from sktframe._core.progress import part, reporting
from sktframe._core.threads import run
from sktframe._core.typing import Array
from sktframe.noise.speckle import multilook
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.denoise.multiscale import Multiscale
from sktframe.solvers.despeckle.guided import guided_means
from sktframe.solvers.despeckle.log_frame import Despeckler
from sktframe.solvers.despeckle.radiometry import dark_areas
from sktframe.solvers.priors.threshold import ThresholdPrior
from sktframe.solvers.priors.wiener import WienerPrior


class Tuning(NamedTuple):
    """The tuned numbers of the filter for dates."""

    threshold: float = 1.3  # A factor for changes. Lower finds smaller ones, and false ones.
    # For the guided means of a date's change: the difference that counts as another change, in
    # deviations of a mean of 8x8 pixels, and the reach. More is smoother, and loses faint changes.
    first_mean: tuple[float, int] = (1.5, 16)  # It is taken twice.
    last_mean: tuple[float, int] = (0.8, 32)
    least_ratio: float = 0.03  # Of the estimate before a mean, which negative values could undo.
    usual_window: int = 5  # Over which the dates' median is averaged.
    object_core: float = 50.0  # A passing object's brightest pixels, over that median,
    # unless what is so much brighter fills this share of a window. Such an area is despeckled.
    bright_area: tuple[float, float] = (6.0, 0.2)
    object_window: int = 31
    rim: int = 7  # The width along the image's edges in which a change is not trusted.
    sum_window: int = 65  # Within it, each date keeps its sum.


TUNING = Tuning()
SERIES_REACH = TUNING.last_mean[1] + TUNING.sum_window // 2


@dataclass(frozen=True)
class Series:
    """The despecklers of each date, and that of their mean."""

    dates: list[Despeckler]
    shared: Despeckler

    def _mean(self, dates: list[Array]) -> tuple[Despeckler, Array]:
        looks = [despeckler.looks for despeckler in self.dates]
        mean, present = multilook(np.asarray(dates), looks)
        present[present == 0] = present.min(where=present > 0, initial=1)
        present = present if np.ptp(present) else present.flat[0]
        local = np.maximum(self.shared.looks * present, min(looks))
        return replace(self.shared, looks=local), mean

    def whiten(self, dates: list[Array]) -> Array:
        """Return the plane with unit noise from which a frame is learned."""
        despeckler, mean = self._mean(dates)
        return despeckler.whiten(mean)

    def _scene(self, dates: list[Array], denoise: Multiscale, noise: Components) -> Array:
        despeckler, mean = self._mean(dates)
        scene, kept = despeckler.estimate(mean, denoise, noise)
        return np.where(kept & (mean > 0), mean, scene)

    def restore(self, dates: list[Array], denoise: Multiscale, noise: Components) -> list[Array]:
        """Return each date's reflectivity, with NaN where its input is to be kept."""
        each, frame = range(len(dates)), denoise.prior.frame
        correlation = noise.correlations[0]
        spread = 1.0 if correlation is None else max(float(correlation.sum()), 1.0) ** 0.5
        levels = [float(despeckler.deviation()) * spread / 8 for despeckler in self.dates]

        usual = _usual(dates)

        def without_own(index: int) -> Array:
            date, despeckler = dates[index], self.dates[index]
            own = despeckler.point_targets(date) | dark_areas(date)
            own |= despeckler.tail_correction and _passing_objects(date, usual)
            return np.where(own, np.nan, date)

        dates = run(without_own, each)
        # Near the noise floor, magnitudes give the changes without dividing by almost nothing.
        with part(0.1):
            rough = self._scene(list(map(abs, dates)), Multiscale(ThresholdPrior(frame)), noise)
        strict = Multiscale(
            WienerPrior(replace(frame, threshold=TUNING.threshold * frame.threshold))
        )

        def find_change(index: int) -> Array:
            ratios = abs(dates[index]) / rough
            change, kept = replace(self.dates[index], debias=True).estimate(ratios, strict, noise)
            dates[index][kept] = ratios[kept] = np.nan
            change = _without_rim(change)
            for _ in range(2):
                change = _averaged(ratios, change, levels[index], *TUNING.first_mean)
            return change

        with part(0.7), reporting(0, int):  # The dates run side by side, so they count as one.
            changes = np.array(run(find_change, each))
        lower, upper = _medians(np.where(np.isnan(dates), np.nan, changes))
        changes /= np.nan_to_num(np.sqrt(lower * upper), nan=1)  # So most dates have none.
        with part(0.5):
            scene = self._scene(list(dates / changes), denoise, noise)

        def finish(index: int) -> Array:
            ratios = dates[index] / scene
            change = _averaged(ratios, changes[index], levels[index], *TUNING.last_mean)
            return _with_sum_of(dates[index], scene * change)

        return run(finish, each)


def _averaged(ratios: Array, guess: Array, level: float, tolerance: float, reach: int) -> Array:
    """Return the mean of the ratios over each area in which the guess is alike."""
    known = ~np.isnan(ratios)
    planes = [ratios] if known.all() else [np.where(known, ratios, 0), known]
    means, *shares = guided_means(planes, np.log(guess), tolerance * level, reach)
    if shares:  # Far from data, the guess stays.
        means = (means + 1e-6 * guess) / (shares[0] + 1e-6)
    return np.maximum(means, TUNING.least_ratio * guess)


def _without_rim(change: Array) -> Array:
    """Continue the inside to the edges, where mirrored patches repeat their noise and keep it."""
    rims = [min(TUNING.rim, (size - 1) // 2) for size in change.shape]
    inside = change[
        tuple(slice(rim, size - rim) for rim, size in zip(rims, change.shape, strict=True))
    ]
    return np.pad(inside, [(rim, rim) for rim in rims], "edge")


def _with_sum_of(date: Array, estimate: Array) -> Array:
    """Hand out what the estimate lacks of the date's local sum, in proportion to its variance."""
    known = ~np.isnan(date)
    variances = np.where(known, estimate, np.float64(0)) ** 2
    lacking = uniform_filter(np.where(known, date - estimate, np.float64(0)), TUNING.sum_window)
    spread = uniform_filter(variances, TUNING.sum_window)
    rates = np.divide(lacking, spread, out=np.zeros_like(spread), where=spread > 0)
    factors = (1 + estimate * uniform_filter(rates, TUNING.sum_window)).clip(TUNING.least_ratio)
    return np.where(known, estimate * factors, np.nan).astype(np.float32)


def _passing_objects(date: Array, usual: Array) -> Array:
    """Mark small objects, such as ships, that outshine what the other dates have there."""
    cores, (ratio, share) = date > TUNING.object_core * usual, TUNING.bright_area
    if not cores.any():
        return cores
    return cores & (uniform_filter(date > ratio * usual, TUNING.object_window, np.float32) < share)


def _usual(dates: list[Array]) -> Array:
    """Return the local mean of the dates' lower median; infinite beside pixels that none has."""
    medians = _medians(np.abs(dates))[0]
    means = uniform_filter(np.nan_to_num(medians), TUNING.usual_window, np.float64)
    return np.where(
        minimum_filter(~np.isnan(medians), TUNING.usual_window) & (means > 0), means, np.inf
    )


def _medians(dates: Array) -> Array:
    """Return the lower and the upper median of the dates that have data."""
    ordered = np.sort(dates, axis=0)
    counts = np.count_nonzero(~np.isnan(ordered), axis=0)
    return np.take_along_axis(ordered, np.stack([np.maximum(counts - 1, 0), counts]) // 2, 0)
