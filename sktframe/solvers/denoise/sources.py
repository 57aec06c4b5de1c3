"""Compact sources, which are fitted by least squares and so keep the light that shrinkage takes.

A source is a peak that a Gaussian spot on a tilted ground explains to within the noise. What the
estimate lacks of that spot is fitted to what was removed, and given back.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.ndimage import maximum_filter

from sktframe._core.threads import run, spans
from sktframe._core.tiles import tile_regions
from sktframe._core.typing import Array, Region
from sktframe.noise.correlation import filter_level, tempered
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.patches.canvas import flat_strides

REACH = 19  # Across the widest window, and to the far side of the band-pass filters on the ring.
_MARGIN = {2: REACH, 3: 12}
_CORE = 3  # The radius within which a quick look is taken.
_BATCH = 2048
_PIXELS = {2: 1 << 17, 3: 1 << 20}  # Of the parts that threads search.

_Correction = tuple[int, Array, Array]  # A component, flat indices in it, and what they get.


class Tuning(NamedTuple):
    """The tuned numbers of keeping sources. Heights are in deviations of their own noise."""

    # Of the Gaussians, in pixels, and their ratio along the depth of a volume.
    widths: dict[int, tuple[float, ...]] = {2: (0.8, 1.05, 1.4, 1.8, 2.3), 3: (0.85, 1.3, 2.0)}
    depths: tuple[float, ...] = (1.0, 1.8)
    candidate: float = 3.9  # The height in a band-passed copy at which a peak is tried.
    roundness: float = 0.4  # The least fall around a candidate, over the mean one.
    heights: tuple[float, float] = (4.8, 5.8)  # Between these, a spot counts more and more.
    misfit: float = 2.0  # What a spot may leave unexplained, in standard errors of the variance,
    shape_error: float = 0.1  # and as a share of its height.
    leaning: tuple[float, float] = (12.0, 0.22)  # The same for its changes in place and width.
    sure: float = 1.3  # What is lacking is shrunk by this threshold.
    clutter: float = 1.05  # Surroundings that are rougher than so many deviations count as noise.
    # Added to `heights` under correlated noise, whose coarse part reads too low.
    hidden: float = 0.5
    # In a volume, a peak within a body this bright is kept if it lost more than noise would give.
    hot: tuple[float, float] = (5.0, 2.6)


TUNING = Tuning()


def _smoothed(plane: Array, step: int) -> Array:
    """Return the plane under the taps 1, 2, 1, so far apart. It shrinks by that on every side."""
    for axis in range(plane.ndim):
        lines = np.moveaxis(plane, axis, 0)
        total = lines[: -2 * step] + lines[2 * step :]
        total += lines[step:-step]
        total += lines[step:-step]
        plane = np.moveaxis(total, 0, axis)
    plane *= np.float32(0.25**plane.ndim)
    return plane


def _bands(padded: Array) -> list[Array]:
    """Return two band-passed copies, for narrow and for wide spots, without 7 pixels of rim."""
    fine = _smoothed(padded, 1)
    middle = _smoothed(fine, 2)
    coarse = _smoothed(middle, 4)
    return [own[(slice(rim, -rim),) * own.ndim] - coarse for own, rim in ((fine, 6), (middle, 4))]


@cache
def _band_taps(ndim: int) -> list[Array]:
    return _bands(np.pad(np.ones((1,) * ndim, np.float32), 14))


def _candidates(
    padded: Array, levels: list[np.float32], deviations: Array | None
) -> tuple[Array, Array]:
    """Return where a padded plane has round peaks and pits, and the typical height around each."""
    ndim, rim = padded.ndim, _MARGIN[padded.ndim] - 7
    narrow, wide = _bands(padded)
    narrow /= levels[0]
    wide /= levels[1]
    heights = np.maximum(abs(narrow), np.abs(wide, out=wide), out=wide)
    inner, is_high = (slice(rim, -rim),) * ndim, np.zeros(heights.shape, bool)
    is_high[inner] = heights[inner] > TUNING.candidate * (1 if deviations is None else deviations)
    for axis in range(ndim):  # Most pixels are quickly seen to lie on a slope.
        lines, own = np.moveaxis(heights, axis, 0), np.moveaxis(is_high, axis, 0)
        own[1:-1] &= (lines[1:-1] > lines[:-2]) & (lines[1:-1] >= lines[2:])
    flat: Any = np.flatnonzero(is_high)
    steps = _box(1, ndim) @ flat_strides(heights.shape)
    heights, narrow = np.ascontiguousarray(heights).ravel(), np.ascontiguousarray(narrow).ravel()
    for ring in steps[steps != 0, None], 2 * steps[steps != 0, None]:
        rises = heights.take(flat + ring) - heights.take(flat)
        flat = flat[np.where(ring < 0, rises < 0, rises <= 0).all(axis=0)]
    places = np.transpose(np.unravel_index(flat, wide.shape)) - rim
    falls = 1 - narrow[flat + 2 * steps[steps != 0, None]] / narrow[flat]
    across = falls + falls[::-1]  # An edge or a line does not fall along itself.
    is_round = across.min(axis=0) > TUNING.roundness * across.mean(axis=0)
    around = heights.take(flat[is_round, None] + _ring(rim, ndim) @ flat_strides(wide.shape))
    return places[is_round], np.median(around, axis=1)


@cache
def _ring(radius: int, ndim: int) -> Array:
    """Return offsets that are spread thinly over the outer part of a box."""
    offsets = _box(radius // 3, ndim) * 3 if ndim == 2 else _box(1, ndim) * radius
    return offsets[np.sum(offsets**2, axis=1) > (0.7 * radius) ** 2]


@cache
def _box(radius: int, ndim: int) -> Array:
    return np.indices((2 * radius + 1,) * ndim).reshape(ndim, -1).T - radius


@dataclass(frozen=True)
class _Spots:
    """The spots of one width, at some shifts, and the algebra of fitting them in their window."""

    offsets: Array  # (pixel, axis)
    whitening: Array | None
    ground: Array  # (whitened pixel, term), orthonormal.
    matched: Array  # (whitened pixel, shift), of unit norm.
    spikes: Array  # The same for single pixels near the middle, which are no spots.
    bases: Array  # (shift, whitened pixel, term): a spot, and its changes with place and width.
    fitting: Array  # (shift, pixel, term): what measures those, in deviations, with no ground,
    shapes: Array  # and what one deviation of each looks like.

    @classmethod
    def of(cls, widths: Array, covariance: Array | None) -> "_Spots":
        ndim = len(widths)
        radii = np.minimum(3 * widths + 2, 9) if ndim == 2 else np.minimum(2 * widths + 2, 7)
        offsets = _box(9, ndim)
        offsets = offsets[np.sum((offsets / radii) ** 2, axis=1) <= 1]
        whitening = factor = np.eye(len(offsets))
        if covariance is not None:
            reach = len(covariance) // 2
            lags = np.moveaxis(offsets[:, None] - offsets, -1, 0)
            shared = np.pad(covariance, REACH)[tuple(lags + reach + REACH)]
            whitening = solve_triangular(factor := cholesky(shared, True), whitening, lower=True)
        ground = np.linalg.qr(whitening @ np.column_stack([np.ones(len(offsets)), offsets]))[0]
        groundless = whitening - ground @ (ground.T @ whitening)
        away = (offsets - _box(1, ndim)[:, None] * (0.2 + 0.15 * widths)) / widths
        spots = np.exp(-np.sum(away**2, axis=-1, keepdims=True) / 2)
        spread = np.sum(away**2, axis=-1, keepdims=True)
        shapes = spots * np.concatenate([np.ones_like(spots), away, spread], axis=-1)
        bases, plain = np.linalg.qr(groundless @ shapes)[0], np.linalg.qr(shapes)[0]
        sizes = np.linalg.norm(factor.T @ plain, axis=1)[:, None]
        spikes = groundless[:, abs(offsets).max(axis=1) <= 1]
        spikes /= np.linalg.norm(spikes, axis=0)
        arrays = ground, bases[..., 0].T, spikes, bases, plain / sizes, plain * sizes
        unmixing = None if covariance is None else whitening.T.astype(np.float32)
        return cls(
            offsets, unmixing, *(np.ascontiguousarray(array, np.float32) for array in arrays)
        )

    def whitened(self, padded: Array, places: Array) -> Array:
        """Return the windows around these places, with white noise and without their ground."""
        strides = np.array(padded.strides) // padded.itemsize
        centres = (places + _MARGIN[padded.ndim]) @ strides
        windows = padded.take(centres[:, None] + self.offsets @ strides)
        windows -= windows[:, :1].copy()  # A bright ground would cost digits.
        windows = windows if self.whitening is None else windows @ self.whitening
        windows -= windows @ self.ground @ self.ground.T
        return windows


@lru_cache(16)
def _all_spots(ndim: int, correlation: bytes | None) -> list[_Spots]:
    covariance = None
    if correlation is not None:
        given = np.frombuffer(correlation)
        covariance = given.reshape((round(given.size ** (1 / ndim)),) * ndim)
    depths = TUNING.depths if ndim == 3 else (1.0,)
    return [
        _Spots.of(np.array([depth * width, *[width] * (ndim - 1)]), covariance)
        for width in TUNING.widths[ndim]
        for depth in depths
    ]


def _spots_for(correlation: Array | None, ndim: int) -> list[_Spots]:
    covariance = tempered(correlation, 1.0, 0.03)
    return _all_spots(ndim, None if covariance is None else np.float64(covariance).tobytes())


def give_back(noisy: Components, estimates: Array) -> None:
    """Add to C-ordered estimates what they lack of the sources that the first component shows."""
    ndim = noisy.values.ndim - 1
    padded = np.pad(noisy.values[0], _MARGIN[ndim], "symmetric")
    deviations = None if noisy.variances is None else np.sqrt(noisy.variances[0].clip(1e-6))
    correlation, shape = noisy.correlations[0], noisy.values.shape[1:]
    _spots_for(correlation, ndim)  # Once, and not in each thread.
    levels = [np.float32(filter_level(taps, correlation)) for taps in _band_taps(ndim)]

    def found_in(region: Region) -> list[list[_Correction]]:
        block = padded[*(slice(part.start, part.stop + 2 * _MARGIN[ndim]) for part in region)]
        places, around = _candidates(
            block, levels, None if deviations is None else deviations[region]
        )
        places += [part.start for part in region]
        units = np.ones(len(places), "f4") if deviations is None else deviations[*places.T]
        lacking = _lacks_light(noisy.values[0], estimates[0], places, units, correlation)
        # Real noise is often coarser than its model, and rough ground has peaks of its own.
        clutter = np.maximum(around / units / TUNING.clutter, 1)
        peaks = places[lacking], units[lacking, None], clutter[lacking]
        return [
            _corrections(noisy, estimates, padded, *(own[slice(*span)] for own in peaks))
            for span in spans(len(peaks[0]), _BATCH)
        ]

    for batch in chain(*run(found_in, tile_regions(shape, _PIXELS[ndim]))):
        for index, pixels, light in batch:
            np.add.at(estimates[index].reshape(-1), pixels, light)
    if ndim == 3 and correlation is not None:
        _keep_hottest(noisy.values[0], estimates[0], 1 if deviations is None else deviations)


def _lacks_light(
    plane: Array, estimate: Array, places: Array, units: Array, correlation: Array | None
) -> Array:
    """Say at which peaks something like a spot was removed. Only those are fitted."""
    offsets, side = _box(_CORE, plane.ndim), (2 * _CORE + 1,) * plane.ndim
    widths = np.array(TUNING.widths[plane.ndim])[::2, None]
    spots = np.exp(-np.sum(offsets**2, axis=1) / 2 / widths**2)
    spots /= np.array([filter_level(spot.reshape(side), correlation) for spot in spots])[:, None]
    heights = _removed(plane, estimate, places, offsets)[0] @ spots.T.astype(np.float32)
    return abs(heights).max(axis=1) > TUNING.sure * units


def _corrections(
    noisy: Components, estimates: Array, padded: Array, places: Array, units: Array, clutter: Array
) -> list[_Correction]:
    kinds, shifts, heights = _best_fits(padded, places, units, noisy.correlations[0])
    is_correlated = noisy.correlations[0] is not None
    # A narrow, bright spot on rough ground is what a microscopist counts.
    is_bright = noisy.values[0][*places.T] > estimates[0][*places.T]
    is_exempt = is_bright & (kinds < 2) & (not is_correlated)
    heights = heights / np.where(is_exempt, 1, clutter) - TUNING.hidden * is_correlated
    shares = np.interp(heights, TUNING.heights, (0, 1)).astype(np.float32)
    found = []
    for kind in np.unique(kinds[shares > 0]):
        own = (kinds == kind) & (shares > 0)
        for index, correlation in enumerate(noisy.correlations):
            spots = _spots_for(correlation, padded.ndim)[kind]
            removed, pixels, is_inside = _removed(
                noisy.values[index], estimates[index], places[own], spots.offsets
            )
            terms = ((removed / units[own])[:, None] @ spots.fitting[shifts[own]])[:, 0]
            gains = 1 - 1 / np.maximum((terms / TUNING.sure) ** 4, 1)
            # A flattened spot is also widened, and its height alone would add too much light.
            gains[:, -1] = gains[:, [0, -1]].max(axis=1)
            light = ((terms * gains)[:, None] @ spots.shapes[shifts[own]].mT)[:, 0]
            found.append((index, pixels, light * is_inside * units[own] * shares[own, None]))
    return found


def _keep_hottest(plane: Array, estimate: Array, deviations: Array | float) -> None:
    """Give back the peaks of a lesion, on which no spot fits, and whose height is what is read."""
    lost = (plane - estimate) / deviations
    is_peak = (estimate > TUNING.hot[0] * deviations) & (plane == maximum_filter(plane, 3))
    shares = (lost[is_peak] - TUNING.hot[1] + 1).clip(0, 1)
    estimate[is_peak] += shares * (plane - estimate)[is_peak]


def _removed(
    plane: Array, estimate: Array, places: Array, offsets: Array
) -> tuple[Array, Array, Array]:
    """Return what was removed around each place, its pixels, and which lie in the plane."""
    strides, reach = np.array(flat_strides(plane.shape)), abs(offsets).max()
    pixels = (places @ strides)[:, None] + offsets @ strides
    is_inside = np.ones(pixels.shape, bool)
    if (is_near := ((places < reach) | (places + reach >= plane.shape)).any(axis=1)).any():
        around = places[is_near, None] + offsets
        is_inside[is_near] = ((around >= 0) & (around < plane.shape)).all(axis=2)
        pixels *= is_inside
    return (plane.take(pixels) - estimate.take(pixels)) * is_inside, pixels, is_inside


def _best_fits(
    padded: Array, places: Array, units: Array, correlation: Array | None
) -> tuple[Array, Array, Array]:
    """Return each peak's best width and shift, and its height if it is a spot."""
    heights, shifts = [], []
    for spots in _spots_for(correlation, padded.ndim):
        windows = spots.whitened(padded, places)
        windows /= units
        shift = abs(windows @ spots.matched).argmax(axis=1)
        terms = (windows[:, None] @ spots.bases[shift])[:, 0]
        height, count = abs(terms[:, 0]), len(spots.offsets) - 2 * padded.ndim - 3
        left = np.einsum("ij,ij->i", windows, windows) - np.sum(terms**2, axis=1)
        allowed = count + TUNING.misfit * math.sqrt(2 * count) + (TUNING.shape_error * height) ** 2
        # A spot that leans on its changes in place and width is of another kind.
        most = TUNING.leaning[0] + (TUNING.leaning[1] * height) ** 2
        is_spot = (left < allowed) & (np.sum(terms[:, 1:] ** 2, axis=1) < most)
        is_spot[is_spot] = height[is_spot] > abs(windows[is_spot] @ spots.spikes).max(axis=1)
        heights.append(height * is_spot)
        shifts.append(shift)
    kinds, every = np.argmax(heights, axis=0), np.arange(len(places))
    return kinds, np.array(shifts)[kinds, every], np.max(heights, axis=0)
