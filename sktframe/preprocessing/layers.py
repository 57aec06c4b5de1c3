"""Parts of an image that are so much fainter than its range that they need a scale of their own.

A restorer's priors are set for one range. So each faint part is restored once more, with all that
is brighter left out as if it were missing.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.ndimage import find_objects, minimum_filter, uniform_filter

from sktframe._core.holes import fill_smoothly
from sktframe._core.typing import Array, Region, Shape
from sktframe.noise.models import per_channel

_CELL = {2: 8, 3: 4}


class Tuning(NamedTuple):
    """The tuned numbers of layers."""

    ratio: float = 16.0  # Of the ranges of one layer and the next. Only two such steps make layers.
    detail: float = 12.0  # A cell has some if it spans so many deviations. Noise alone spans five.
    fewest_cells: int = 12  # With detail, in a layer.
    fade: int = 7


TUNING = Tuning()


class Layer(NamedTuple):
    """The pixels that a layer keeps, the part that is solved, and its weight there."""

    kept: Array | None  # None in the first, which has all.
    region: Region
    weights: Array


def _cells(values: Array, join: np.ufunc) -> Array:
    for axis in range(1, values.ndim):
        starts = np.arange(0, values.shape[axis], _CELL[values.ndim - 1])
        values = join.reduceat(values, starts, axis)
    return values


def _kept_cells(values: Array, ranges: Array) -> list[Array]:
    """Return the cells of each layer under the first."""
    lows, highs = (_cells(values, join).astype(np.float64) for join in (np.fmin, np.fmax))
    units = per_channel(np.where(ranges > 0, ranges, np.inf), lows)
    spans = np.fmax.reduce((highs - lows) / units)
    is_faint = (spans > 0) & (spans < TUNING.ratio**-2)
    if is_faint.sum() < TUNING.fewest_cells or values.shape[-1] < 3:
        return []
    # Over a cell, the largest second difference of white noise is about six deviations.
    bends = np.pad(abs(np.diff(values / 2, 2)), [(0, 0)] * (values.ndim - 1) + [(1, 1)], "edge")
    levels = np.fmax.reduce(_cells(bends, np.fmax) / units)[is_faint] / 3
    has_detail = spans > TUNING.detail * np.quantile(np.nan_to_num(levels), 0.1)
    if (is_faint & has_detail).sum() < TUNING.fewest_cells:
        return []
    faintest = spans <= np.sort(spans[is_faint & has_detail])[TUNING.fewest_cells - 1]
    grounds = np.ma.median(np.ma.masked_invalid(lows[:, faintest & has_detail]), axis=1)
    grounds = per_channel(np.ma.filled(grounds, 0), lows)
    reaches = np.fmax.reduce(np.maximum(highs - grounds, grounds - lows) / units)
    reaches = fill_smoothly(reaches.clip(0, 1), np.isnan(reaches))  # Holes go with their rim.
    layers = []
    for depth in count(1):
        kept = reaches <= TUNING.ratio**-depth
        if (kept & has_detail).sum() < TUNING.fewest_cells:
            break
        layers.append(kept)
    return layers if len(layers) > 1 else []


def layers_of(values: Array, ranges: Array, reach: Shape, halo: Shape) -> Iterator[Layer]:
    """Yield nothing if one scale serves. Otherwise the layers' weights sum to 1 at each pixel.

    A blur has this ``reach``, and a solver needs this ``halo``.
    """
    shape, fade = values.shape[1:], TUNING.fade
    with np.errstate(over="ignore"):
        each = _kept_cells(values, ranges)
    owners = np.ix_(*(np.arange(size) // _CELL[len(shape)] for size in shape))
    kept, share = None, np.ones(shape if each else 0, np.float32)
    for cells in [*each, None] if each else ():
        inner, deeper = None if cells is None else cells[owners], 0 * share
        if inner is not None:
            safe = minimum_filter(inner, [2 * size + fade for size in reach], mode="nearest")
            deeper = uniform_filter(safe, fade, np.float32, mode="nearest").round(5)
        for box in find_objects(1 * (share > deeper)):
            region = tuple(
                slice(max(part.start - depth, 0), min(part.stop + depth, size))
                for part, depth, size in zip(box, halo, shape, strict=True)
            )
            yield Layer(kept, region, (share - deeper)[region])
        kept, share = inner, deeper
