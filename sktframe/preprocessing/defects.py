"""What was added after the blur: hot pixels, dead columns, stamps, borders and saturation."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from operator import call
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d, minimum_filter1d
from skimage.measure import label

from sktframe._core.holes import fill_smoothly
from sktframe._core.threads import run
from sktframe._core.tiles import MEASURABLE_PIXELS
from sktframe._core.typing import Array
from sktframe.noise.estimation.curves import sparse_line
from sktframe.noise.estimation.white import white_sigmas
from sktframe.preprocessing.outliers import Prominence
from sktframe.preprocessing.scaling import robust_ranges
from sktframe.preprocessing.state import Block, Step


class Tuning(NamedTuple):
    """The tuned numbers of finding defects."""

    deviations: float = 6.0  # Any defect stands out by so many noise deviations.
    least_noise: float = 2e-3  # Of the range, so that an image without noise has limits too.
    sharpness: float = 5.0  # A spike exceeds its neighbours by so many times their spread,
    psf_margin: float = 2.0  # and by this many times as much as the PSF's own peak does.
    # Sharp rims show along axes where a blurred edge rises less in one step.
    soft_edge: float = 0.6
    abrupt: float = 3.0  # A sharp rim's step, over the next step.
    abrupt_share: float = 0.5  # Of a constant area's rim that has to be sharp.
    fewest_pixels: int = 4  # Of a constant area.
    drawing_share: float = 0.95  # Constant areas that cover more are the image, as in a mask.
    border_width: int = 3  # Narrower areas are filled in,
    shortest_line: int = 25  # if they are so long,
    largest_spot: int = 6  # and so are those of no more pixels. The others come back.
    fill_gap: float = 8.0  # A value so many ranges beyond all others stands for no data.


TUNING = Tuning()


def find_ceiling(planes: list[Array]) -> float:
    """Return the value at which one channel saturates, or infinity."""
    top = max(float(np.fmax.reduce(plane, axis=None, initial=-np.inf)) for plane in planes)
    below = max(float(plane.max(where=plane < top, initial=-np.inf)) for plane in planes)
    at_top, at_next = (sum(int(np.count_nonzero(p == v)) for p in planes) for v in (top, below))
    return top if at_next and at_top >= 4 * at_next else np.inf


def _wide(marks: Array) -> Array:
    square = np.ones((1,) * (marks.ndim - 2) + (TUNING.border_width,) * 2, bool)
    return binary_opening(marks, square) if marks.any() else marks


@dataclass(frozen=True)
class DefectFinder:
    """How to find, in one channel, what the PSF cannot have made."""

    noise: float
    sharpness: tuple[float, float]  # That of a lone spike, and of a track.
    soft_axes: tuple[int, ...]

    @classmethod
    def under(cls, psf: Array, noise: float) -> "DefectFinder":
        """Set the limits by the PSF's own shape."""
        own = Prominence.of(np.pad(psf, [(0, 0)] * (psf.ndim - 2) + [(2, 2)] * 2))
        spread, is_core = own.spread + 0.01 * psf.max(), psf.max() / 5
        lone, track = (
            max(
                TUNING.sharpness * factor,
                TUNING.psf_margin * float(np.max(b / spread, where=b > is_core, initial=0)),
            )
            for factor, b in ((1, own.beyond_all), (3, own.beyond_most))
        )
        steps = [
            np.moveaxis(psf, a, 0).reshape(n, -1).sum(axis=1).max() for a, n in enumerate(psf.shape)
        ]
        return cls(
            noise, (lone, track), tuple(np.flatnonzero(np.less(steps, TUNING.soft_edge)).tolist())
        )

    def find(self, plane: Array) -> tuple[Array, Array]:
        """Mark all such pixels, and those among them that were drawn on the picture."""
        missing = np.isnan(plane)
        if min(plane.shape[-2:]) < 8 or missing.mean() > 0.3:
            return np.zeros_like(missing), np.zeros_like(missing)
        filled = plane
        if missing.any():
            centre = plane[~missing][0]
            filled = np.where(missing, fill_smoothly(plane - centre, missing) + centre, plane)
        steps: Any = partial(self._constant_areas, filled, missing), partial(self._spikes, filled)
        (areas, borders), spikes = run(call, steps)
        return (areas | spikes) & ~missing, borders

    def _spikes(self, plane: Array) -> Array:
        prominence, least = Prominence.of(plane), TUNING.deviations * self.noise
        spikes = prominence.beyond_all > least + self.sharpness[0] * prominence.spread
        return spikes | (prominence.beyond_most > 2 * least + self.sharpness[1] * prominence.spread)

    def margins(self, plane: Array) -> Array:
        """Mark straight margins that end in a step, and hold JPEG's ripples but no noise."""
        found = np.zeros(plane.shape, bool)
        for axis, way in product(self.soft_axes if min(plane.shape) >= 8 else (), (1, -1)):
            lines = np.moveaxis(plane, axis, 0)[::way]
            level, across = np.median(lines[0]), tuple(range(1, plane.ndim))
            if np.median(abs(np.diff(lines[0]))) < self.noise / 2:
                gaps, steps = abs(lines - level).mean(across), abs(np.diff(lines, axis=0))
                beside = np.maximum.accumulate(gaps[:-2]) + steps[1:].mean(across)
                is_rim = gaps[1:-1] > TUNING.deviations * self.noise + TUNING.abrupt * beside
                np.moveaxis(found, axis, 0)[::way][: np.r_[False, is_rim].argmax()] = True
        return found

    def _constant_areas(self, plane: Array, missing: Array) -> tuple[Array, Array]:
        """Mark areas of one value whose rim is a step, where a blurred edge would be a ramp.

        A step to the next value in use is rounding, as in shadows that were brightened.
        """
        codes = (plane + 0.0).view(f"i{plane.itemsize}").astype(np.int64)
        labels = label(np.where(missing, -1, codes), background=-1, connectivity=1)
        sizes = np.bincount(labels.ravel())
        is_large = (sizes >= TUNING.fewest_pixels) & (np.arange(sizes.size) > 0)
        if not is_large.any():
            return np.zeros_like(missing), np.zeros_like(missing)
        large, (rims, abrupt) = is_large[labels], np.zeros((2, sizes.size), int)
        rank = partial(np.searchsorted, np.unique(plane[~missing]))
        inside, values = np.flatnonzero(large), np.ravel(plane)
        for axis in self.soft_axes:
            stride, length = math.prod(plane.shape[axis + 1 :]), plane.shape[axis]
            along = inside // stride % length
            for step, has_room in (stride, along < length - 2), (-stride, along > 1):
                at = inside[has_room]
                at = at[labels.take(at) != labels.take(at + step)]
                first, second, third = values[at], values[at + step], values[at + 2 * step]
                # Between the strokes of a letter, the next step is another rim.
                third = np.where(third == first, second, third)
                limit = TUNING.deviations * self.noise + TUNING.abrupt * np.abs(third - second)
                is_step = np.abs(second - first) > limit
                is_step[is_step] = abs(rank(second[is_step]) - rank(first[is_step])) > 1
                np.add.at(rims, labels.take(at), 1)
                np.add.at(abrupt, labels.take(at[is_step]), 1)
        is_foreign = abrupt > TUNING.abrupt_share * rims
        areas = is_foreign[labels]
        if not areas.any() or large.mean() > TUNING.drawing_share:
            return np.zeros_like(areas), np.zeros_like(areas)
        drawn = (is_foreign & (sizes > TUNING.largest_spot))[labels]
        rows, columns = (
            maximum_filter1d(
                minimum_filter1d(drawn, TUNING.shortest_line, axis), TUNING.shortest_line, axis
            )
            for axis in (-1, -2)
        )
        return areas, drawn & (_wide(drawn) | ~(rows | columns))


@dataclass(frozen=True)
class _Masked(Block):
    borders: Array


@dataclass(frozen=True)
class FillValues(Step):
    """Set aside values such as -9999, which would set the scale of everything. They come back."""

    limits: tuple[float, float]

    @classmethod
    def measure(cls, windows: list[Array]) -> "FillValues":
        """Find an end of the range that many pixels have, and that lies far beyond all others."""
        low = min(float(np.fmin.reduce(w, axis=None, initial=np.inf)) for w in windows)
        high = max(float(np.fmax.reduce(w, axis=None, initial=-np.inf)) for w in windows)
        inner = [w[(w > low) & (w < high)] for w in windows]
        if sum(own.size for own in inner) < MEASURABLE_PIXELS:
            return cls((-np.inf, np.inf))
        least = min(float(own.min(initial=np.inf)) for own in inner)
        most = max(float(own.max(initial=-np.inf)) for own in inner)
        gap = TUNING.fill_gap * (most - least) or np.inf
        # Zero beside a bright, even scene may be dark, so only negative values count below.
        has_floor, has_top = low < min(least - gap, 0), high > most + gap
        counts = [sum(int(np.count_nonzero(w == end)) for w in windows) for end in (low, high)]
        is_area = np.greater(counts, TUNING.largest_spot)
        return cls(
            (
                low if has_floor and is_area[0] else -np.inf,
                high if has_top and is_area[1] else np.inf,
            )
        )

    def forward(self, block: Block) -> _Masked:
        """See `Step`."""
        found = (block.values == self.limits[0]) | (block.values == self.limits[1])
        values = np.where(found, np.nan, block.values) if found.any() else block.values
        return _Masked(values, block.tile, found)

    def backward(self, result: Array, before: Block, after: _Masked) -> Array:
        """See `Step`."""
        np.copyto(result, before.values, where=after.borders)
        return result


@dataclass(frozen=True)
class Defects(Step):
    """Treat defects as missing pixels, since deblurring would make them ring. Borders come back."""

    detectors: dict[int, DefectFinder]  # For each channel that is blurred.

    @classmethod
    def measure(cls, windows: list[Array], psfs: list[Array | None]) -> "Defects":
        """Look at the windows of an image."""
        blurred = {
            index: psf
            for index, psf in enumerate(psfs)
            # Single photons are as sharp as hot pixels, under any blur.
            if psf is not None and not sparse_line([window[index] for window in windows])
        }
        if not blurred:
            return cls({})
        levels = np.maximum(
            white_sigmas(windows), TUNING.least_noise * robust_ranges(windows)
        ).tolist()
        return cls(
            {index: DefectFinder.under(psf, levels[index]) for index, psf in blurred.items()}
        )

    def forward(self, block: Block) -> _Masked:
        """See `Step`."""
        values = block.values
        found, borders = np.zeros((2, *values.shape), bool)
        for index, detector in self.detectors.items():
            found[index], borders[index] = detector.find(values[index])
        if len(self.detectors) == len(values):  # A JPEG keeps only the brightness sharp.
            margins = self.detectors[0].margins(values.mean(axis=0))
            found |= margins
            borders |= _wide(margins)
        values = np.where(found, np.nan, values) if found.any() else values
        return _Masked(values, block.tile, borders)

    def backward(self, result: Array, before: Block, after: _Masked) -> Array:
        """See `Step`."""
        np.copyto(result, before.values, where=after.borders)
        return result
