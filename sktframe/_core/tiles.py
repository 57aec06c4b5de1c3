"""Cutting a channels-first image into survey windows and tiles."""

import itertools
import math
from typing import Any

import numpy as np

from sktframe._core.images import is_lazy, to_float
from sktframe._core.typing import Array, Region, Shape

SURVEY_PIXELS = 1 << 20  # Larger images are measured on windows that add up to this.
_N_WINDOWS = 16
_LATTICE = (0.6180339887, 0.4142135624)  # Irrational steps spread windows evenly.


def _divide(shape: Shape, pixels: int) -> list[int]:
    """Return how many parts each axis needs for parts of at most ``pixels``."""
    counts = [1] * len(shape)
    while math.prod(sizes := [-(-n // c) for n, c in zip(shape, counts, strict=True)]) > pixels:
        counts[sizes.index(max(sizes))] += 1
    return counts


def survey_regions(shape: Shape) -> list[Region]:
    """Return the parts of an image that stand for all of it. They depend on its shape alone."""
    if math.prod(shape) <= SURVEY_PIXELS:
        return [(slice(None),) * len(shape)]
    counts = _divide(shape, SURVEY_PIXELS // _N_WINDOWS)
    sizes = [-(-n // count) for n, count in zip(shape, counts, strict=True)]
    steps = dict(zip(np.argsort(counts)[::-1], (1 / _N_WINDOWS, *_LATTICE), strict=False))
    regions = []
    for index in range(_N_WINDOWS):
        places = [(index + 0.5) * steps[axis] % 1 for axis in np.arange(len(shape))]
        starts = [round(p * (n - size)) for p, n, size in zip(places, shape, sizes, strict=True)]
        regions.append(tuple(slice(a, a + size) for a, size in zip(starts, sizes, strict=True)))
    return regions


def survey(image: Array) -> list[Array]:
    """Return the survey windows of a channels-first image, as floats in memory."""
    windows = [image[(slice(None), *region)] for region in survey_regions(image.shape[1:])]
    if is_lazy(image):
        import dask

        windows = list(dask.compute(*windows))
    return [to_float(window) for window in windows]


def tile_regions(shape: Shape, pixels: int) -> list[Region]:
    """Cut an image into near-equal tiles of at most ``pixels``."""
    cuts = [
        [slice(n * i // count, n * (i + 1) // count) for i in range(count)]
        for n, count in zip(shape, _divide(shape, pixels), strict=True)
    ]
    return list(itertools.product(*cuts))


def with_halo(image: Array, tile: Region, halo: Shape, wrap: bool) -> tuple[Array, Region]:
    """Return a tile with its surroundings, and where the tile lies in that."""
    core = [slice(None)]
    outer: list[Any] = [slice(None)]
    for part, length, depth in zip(tile, image.shape[1:], halo, strict=True):
        start, stop = part.start - depth, part.stop + depth
        if not wrap:
            start, stop = max(start, 0), min(stop, length)
        core.append(slice(part.start - start, part.stop - start))
        outer.append(np.arange(start, stop) % length if wrap else slice(start, stop))
    return image[(slice(None), *np.ix_(*outer[1:])) if wrap else tuple(outer)], tuple(core)
