"""Pixels that lie uncompressed in a file, read and written with bounded memory."""

import math
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.threads import spans
from sktframe._core.typing import Array, Region, Shape
from sktframe.io.picture import truncated

STREAMED_VALUES = 1 << 25  # Larger pictures are read lazily, if Dask is installed.
_CHUNK_VALUES = 1 << 21


def is_streamed(shape: Shape) -> bool:
    """Say whether pixels of this shape are to be read lazily."""
    return math.prod(shape) > STREAMED_VALUES and find_spec("dask") is not None


def _slabs(shape: Shape) -> Shape:
    """Return the shape of pieces that are contiguous in C order."""
    sizes, room = [], _CHUNK_VALUES
    for length in reversed(shape):
        sizes.append(min(length, max(room, 1)))
        room //= length
    return tuple(reversed(sizes))


class _Source:
    def __init__(self, read: Callable[[Region], Array], shape: Shape, dtype: np.dtype[Any]) -> None:
        self.read, self.shape, self.dtype, self.ndim = read, shape, dtype, len(shape)

    def __getitem__(self, region: Region) -> Array:
        return np.array(self.read(region), self.dtype)


def pixels_from(read: Callable[[Region], Array], shape: Shape, dtype: np.dtype[Any]) -> Any:
    """Return an array in native byte order or, if it is large, a Dask array that calls ``read``.

    ``read`` takes one slice for each axis, with a step of 1, and is called from several threads.
    """
    source = _Source(read, shape, dtype.newbyteorder("="))
    if not is_streamed(shape):
        return source[tuple(slice(0, length) for length in shape)]
    import dask.array as da

    meta = np.empty((0,) * len(shape), source.dtype)
    return da.from_array(source, _slabs(shape), name=False, fancy=False, meta=meta)


def stored_pixels(path: Path, offset: int, shape: Shape, dtype: np.dtype[Any]) -> Any:
    """Return the values that lie in C order from ``offset``, as `pixels_from` does."""
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise truncated()
    # Mapping afresh for each piece lets its pages leave memory.
    return pixels_from(lambda at: np.memmap(path, dtype, "r", offset, shape)[at], shape, dtype)


def pieces(pixels: Any) -> Iterator[Array]:
    """Yield an array or a `Spool` in C order, as flat pieces of a few megabytes."""
    if isinstance(pixels, np.ndarray):
        pixels = pixels.reshape(-1)  # Once, since this may copy.
    for start, stop in spans(math.prod(pixels.shape), _CHUNK_VALUES):
        yield np.array(np.asarray(pixels).reshape(-1)[start:stop])
