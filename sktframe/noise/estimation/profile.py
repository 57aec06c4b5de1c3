"""Reading a level that follows position, once the network has said that there is one.

Each value depends on nearby pixels alone, so the tiles of a large image agree.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter, uniform_filter1d

from sktframe._core.holes import fill_smoothly
from sktframe._core.images import evenly_spaced
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe.noise.correlation import filter_level
from sktframe.noise.estimation.features import LARGEST_VALUE
from sktframe.noise.models import NoiseModel

REACH = {2: 48, 3: 16}  # For pictures and for volumes.
_CELLS = 64  # Along each axis of the profile that stands for an image of many windows.
_QUIETEST = 1e-3


class Tuning(NamedTuple):
    """The tuned numbers of reading a profile."""

    window: dict[int, int] = {2: 13, 3: 5}  # Means are taken twice over it.
    detail: float = 3.0  # A pixel counts half where coarser detail has so many times noise's power.
    # On the level, since too low a one costs more. Correlated noise may run in any direction.
    margin: tuple[float, float] = (1.05, 1.2)
    line: int = 63  # The pixels along a row or a column that give its level,
    loud_line: float = 1.7  # if that is so many times its neighbours'.


TUNING = Tuning()


def _bend(plane: Array, axis: int, step: int) -> Array:
    """Return the second difference along an axis, scaled to keep the level of white noise."""
    lines = np.moveaxis(plane, axis, 0)
    padded = np.pad(lines, [(step, step)] + [(0, 0)] * (plane.ndim - 1), "reflect")
    return np.moveaxis((padded[: -2 * step] + padded[2 * step :] - 2 * lines) / 6**0.5, 0, axis)


def _fine(plane: Array, step: int) -> Array:
    return _bend(_bend(plane, -1, step), -2, step)


def _down(plane: Array, step: int) -> Array:
    return _bend(plane, -2, step)


def _across(plane: Array, step: int) -> Array:
    return _bend(plane, -1, step)


def _coarse(plane: Array, step: int) -> Array:
    return uniform_filter(plane, 2 * step + 1) - uniform_filter(plane, 4 * step + 3)


def _level(
    work: Callable[[Array, int], Array], step: int, correlation: Array | None, ndim: int
) -> float:
    """Return the deviation of unit noise under a filter."""
    taps = work(np.pad(np.ones((1,) * ndim), 2 * step + 1), step)
    return filter_level(taps, correlation)


def _mean(values: Array, weights: Array) -> Array:
    def smooth(plane: Array) -> Array:
        side = TUNING.window[plane.ndim]
        return uniform_filter(uniform_filter(plane, side, np.float64), side)

    return (smooth(values * weights) + 1e-9) / (smooth(weights) + 1e-9)


def _loud_lines(plane: Array) -> Array:
    """Return by how much each pixel's row or column is noisier than those beside it, or 1."""
    factors = np.ones_like(plane)
    for along, across in ((-1, -2), (-2, -1)):
        roots = uniform_filter1d(
            np.sqrt(abs(_bend(plane, along, 1))), TUNING.line, along, np.float64
        )
        lines = np.moveaxis(roots, across, 0)
        padded = np.pad(lines, [(4, 4)] + [(0, 0)] * (plane.ndim - 1), "reflect")
        # The quieter of each pair of neighbours: a step in the level has none on both sides.
        before, after = (
            reduce(np.minimum, (padded[k : k + len(lines)] for k in side))
            for side in (range(4), range(5, 9))
        )
        ratios = np.moveaxis(lines / (np.maximum(before, after) * 1.05 + 1e-9), 0, across) ** 2
        factors *= np.where(ratios > TUNING.loud_line, ratios.clip(1, 1e3), 1)
    return factors


def read_profile(values: Array, noise: NoiseModel, centres: Array) -> Array:
    """Return the factor on the model's level at each pixel of a block, for all its channels."""
    stable = noise.stabilize(values, centres).clip(-LARGEST_VALUE, LARGEST_VALUE)
    planes = np.tensordot(np.linalg.pinv(noise.mixing), np.nan_to_num(stable), 1).astype("f4")
    holes, ndim = np.isnan(stable[noise.sigma > 0]).any(axis=0), values.ndim - 1
    # Filtered noise may have no power at the finest scale. A scene's grows with the step.
    first = noise.correlations[0]
    step = max((1, 2, 3), key=lambda step: _level(_fine, step, first, ndim) / step)
    powers = np.mean(
        [
            (work(plane, step) / _level(work, step, own, ndim)) ** 2
            for plane, own in zip(planes, noise.correlations, strict=True)
            for work in ([_fine] if own is None else [_fine, _down, _across])
        ],
        axis=0,
    )
    lines = _loud_lines(np.where(holes, 0, planes[0])) if ndim == 2 else np.ones(holes.shape)
    # Padding and saturation have no noise, and say nothing of the pixels beside them.
    is_void = maximum_filter(holes | (maximum_filter(powers, 3) == 0) | (lines > 1), 2 * step + 1)
    weights = 1.0 * ~is_void
    rough = _mean(np.sqrt(powers), weights) ** 2 * 1.5
    detail = uniform_filter((_coarse(planes[0], step) / _level(_coarse, step, first, ndim)) ** 2, 3)
    weights /= 1 + np.minimum(detail / (TUNING.detail * rough + 1e-12), 1e3) ** 2
    levels = np.sqrt(_mean(np.minimum(powers, 12 * rough), weights).clip(_QUIETEST**2))
    return (TUNING.margin[first is not None] * levels * lines).astype(np.float32)[None]


def sampled_profile(
    windows: list[Array], tiles: list[TileBounds], noise: NoiseModel, centres: Array
) -> Array:
    """Return the profile of a whole image, or on a coarse grid what its windows suggest."""
    if len(windows) == 1 and tiles[0].is_whole:
        return read_profile(windows[0], noise, centres)
    shape = tiles[0].image_shape
    grid = [min(-(-n // 4), _CELLS) for n in shape]
    sums, counts = np.zeros((2, *grid))
    for index in evenly_spaced(len(windows), 16):
        places = zip(tiles[index].origin, tiles[index].shape, shape, grid, strict=True)
        cells = np.ix_(*((a + np.arange(size)) % n * count // n for a, size, n, count in places))
        np.add.at(sums, cells, read_profile(windows[index], noise, centres)[0] ** 2)
        np.add.at(counts, cells, 1)
    means = (sums / counts.clip(1)).astype(np.float32)
    return np.sqrt(fill_smoothly(means, counts == 0))[None]
