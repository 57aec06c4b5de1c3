"""Hot pixels, cosmic rays, and salt and pepper: found and filled in before anything else."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_dilation, maximum_filter, minimum_filter

from sktframe._core.holes import fill_locally
from sktframe._core.typing import Array
from sktframe.preprocessing.state import Block, Step

OUTLIER_REACH = 10
_SPLASH = 3  # How far one reaches from its peak.
# Pairs to put in order, after which any eight values are sorted (Batcher's network).
_SORTING = (
    *((0, 1), (2, 3), (4, 5), (6, 7), (0, 2), (1, 3), (4, 6), (5, 7), (1, 2), (5, 6)),
    *((0, 4), (1, 5), (2, 6), (3, 7), (2, 4), (3, 5), (1, 2), (3, 4), (5, 6)),
)


class Tuning(NamedTuple):
    """The tuned numbers of finding outliers."""

    # How far an outlier lies beyond its neighbours: so many noise deviations, plus so many times
    # the spread that noise does not explain. A star two pixels wide lies 2 spreads beyond at most.
    lone: tuple[float, float] = (2.0, 4.0)  # Beyond all eight.
    # Beyond all but two, as in a pair or a cosmic ray's track.
    track: tuple[float, float] = (10.0, 14.0)
    beside: tuple[float, float] = (5.0, 6.0)  # The same, next to one that was found.
    # A splash of several pixels: its least height and that of its rim, in the ground's deviations,
    splash: tuple[float, float] = (10.0, 2.0)
    steepness: float = (
        0.8  # and what is left a pixel away, over what a star two pixels wide leaves.
    )
    impulse_share: float = 0.1  # If more outliers have one extreme value, it is salt or pepper.


TUNING = Tuning()


def _ring(plane: Array) -> list[Array]:
    """Return each pixel's eight neighbours along the last two axes, in order around it."""
    padded = np.pad(plane, [(0, 0)] * (plane.ndim - 2) + [(1, 1)] * 2, "reflect")
    height, width = plane.shape[-2:]
    places = (0, 0), (0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (2, 0), (1, 0)
    return [padded[..., y : y + height, x : x + width] for y, x in places]


def _ring_at(plane: Array, places: Array) -> Array:
    return np.stack([neighbours[places] for neighbours in _ring(plane)], axis=-1)


class Prominence(NamedTuple):
    """How far each pixel lies outside its neighbours' range, and how far those spread."""

    beyond_all: Array
    beyond_most: Array
    spread: Array  # Without the two highest and the two lowest.

    @classmethod
    def of(cls, plane: Array) -> "Prominence":
        """Compare each pixel with its eight neighbours along the last two axes."""
        ring = _ring(plane)
        for i, j in _SORTING:
            ring[i], ring[j] = np.minimum(ring[i], ring[j]), np.maximum(ring[i], ring[j])
        lowest, low, high, highest = (ring[rank] for rank in (0, 2, 5, 7))
        beyond_all = np.maximum(plane - highest, lowest - plane)
        beyond_most = beyond_all.copy()  # Mirroring makes a slope at the edge look like a track.
        beyond_most[..., 1:-1, 1:-1] = np.maximum(plane - high, low - plane)[..., 1:-1, 1:-1]
        return cls(beyond_all, beyond_most, high - low)

    def outliers(self, noise: float) -> Array:
        """Mark the pixels that stand out of noise of this deviation."""

        def limit(shares: tuple[float, float]) -> Array:
            return shares[0] * noise + shares[1] * np.maximum(self.spread - noise, 0)

        found = (self.beyond_all > limit(TUNING.lone)) | (self.beyond_most > limit(TUNING.track))
        around = np.ones((3, 3), bool)[(None,) * (found.ndim - 2)]
        return binary_dilation(found, around, 2, mask=self.beyond_most > limit(TUNING.beside))


def _without_splashes(plane: Array, noise: float) -> Array:
    """Level the hits of gamma rays, which cover a few pixels but are steeper than any star."""
    axes, side = (-2, -1), 2 * _SPLASH + 1
    is_peak = plane == maximum_filter(plane, 3, axes=axes)
    is_peak &= plane - minimum_filter(plane, 5, axes=axes) > TUNING.splash[0] * noise
    padded = np.pad(plane, [(0, 0)] * (plane.ndim - 2) + [(_SPLASH, _SPLASH)] * 2, "reflect")
    windows = sliding_window_view(padded, (side, side), axes)[is_peak].reshape(-1, side * side)
    grounds = np.median(windows, axis=1, keepdims=True)
    heights = windows - grounds
    heights /= np.maximum(1.48 * np.median(abs(heights), axis=1, keepdims=True), noise)
    middle, steps = side * side // 2, np.array([1, side, side - 1, side + 1])
    before, after = (heights[:, middle + way].clip(0) + 1 for way in (-steps, steps))
    # Wherever a Gaussian lies within its pixel, opposite neighbours have the same product.
    left = np.min(np.sqrt(before * after) / [0.5, 0.5, 0.25, 0.25], axis=1)
    peaks = heights[:, middle]
    is_splash = (peaks > TUNING.splash[0]) & (left < TUNING.steepness * peaks)
    seeds = (is_splash[:, None] & (np.arange(side * side) == middle)).reshape(-1, side, side)
    is_raised = heights.reshape(seeds.shape) > TUNING.splash[1]
    covered = binary_dilation(seeds, np.ones((1, 3, 3), bool), _SPLASH, is_raised)
    which, pixel = np.nonzero(covered.reshape(heights.shape))
    *planes, rows, columns = (index[which] for index in np.nonzero(is_peak))
    padded[*planes, rows + pixel // side, columns + pixel % side] = grounds[which, 0]
    return padded[..., _SPLASH:-_SPLASH, _SPLASH:-_SPLASH]


def _complete(plane: Array) -> Array:
    missing = np.isnan(plane)
    return fill_locally(plane, missing) if missing.any() else plane


@dataclass(frozen=True)
class OutlierFinder:
    """How to find one channel's outliers."""

    noise: float  # The usual spread of a pixel's neighbours, which is about one deviation.
    extremes: tuple[float, ...]  # The values of salt and pepper.

    @classmethod
    def measure(cls, planes: Sequence[Array]) -> "OutlierFinder":
        """Look at the windows of one channel."""
        planes = [_complete(plane) for plane in planes]
        prominences = [Prominence.of(plane) for plane in planes]
        spreads = np.concatenate([prominence.spread.ravel()[::7] for prominence in prominences])
        noise = float(np.median(spreads[spreads > 0])) if spreads.any() else 0.0
        found = np.concatenate(
            [p[s.outliers(noise)] for p, s in zip(planes, prominences, strict=True)]
        )
        ends = min(float(p.min()) for p in planes), max(float(p.max()) for p in planes)
        counts = [np.count_nonzero(found == end) for end in ends]
        fewest = max(TUNING.impulse_share * found.size, 4)
        return cls(noise, tuple(e for e, n in zip(ends, counts, strict=True) if n > fewest))

    def removed(self, plane: Array) -> Array:
        """Return the plane with its outliers interpolated."""
        complete = _complete(plane)
        found = Prominence.of(complete).outliers(self.noise)
        for value in self.extremes:
            extremes = complete == value
            found |= extremes & (np.count_nonzero(_ring(extremes), axis=0) < 4)
        found &= ~np.isnan(plane)
        result = complete.copy()
        result[found] = _interpolated(_ring_at(complete, found), _ring_at(found, found))
        if self.noise and not self.extremes:
            levelled = _without_splashes(complete, self.noise)
            is_splash = levelled != complete  # What was found whole is better interpolated.
            is_splash &= np.count_nonzero(_ring(is_splash & ~found), axis=0) > 0
            result[is_splash] = levelled[is_splash]
        return np.where(np.isnan(plane), plane, result)


@dataclass(frozen=True)
class Outliers(Step):
    """Interpolate the outliers of each channel."""

    detectors: list[OutlierFinder]

    def forward(self, block: Block) -> Block:
        """See `Step`."""
        pairs = zip(self.detectors, block.values, strict=True)
        return Block(np.array([detector.removed(plane) for detector, plane in pairs]), block.tile)


def _interpolated(rings: Array, unusable: Array) -> Array:
    """Average opposite neighbours, by how well each pair agrees, so that edges stay sharp."""
    rings = rings.astype(np.float64)
    usable = np.ma.MaskedArray(rings, unusable & ~unusable.all(axis=1, keepdims=True))
    rings = np.where(unusable, np.ma.getdata(np.ma.median(usable, axis=1))[:, None], rings)
    gaps = np.abs(rings[:, :4] - rings[:, 4:])
    gaps /= gaps.mean(axis=1, keepdims=True) + 1e-300
    weights = np.array([0.4, 1, 0.4, 1]) / (gaps + 0.5) ** 2
    return np.sum(weights * (rings[:, :4] + rings[:, 4:]), axis=1) / 2 / weights.sum(axis=1)
