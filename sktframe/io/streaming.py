"""Reading and writing pixels in bounded memory.

The pages of a mapped file count as the process's memory, so files are mapped afresh for each piece.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from sktframe._core.threads import spans
from sktframe._core.typing import Array, Region, Shape
from sktframe.io.picture import truncated

STREAMED_VALUES = 1 << 25  # Larger pictures are read lazily, if Dask is installed.
CHUNK_VALUES = 1 << 21
CACHE_BYTES = 1 << 28  # For decoded strips and tiles, which the halos of neighbouring blocks share.


def is_streamed(shape: Shape) -> bool:
    """Say whether pixels of this shape are to be read lazily."""
    return math.prod(shape) > STREAMED_VALUES and find_spec("dask") is not None


def slabs(shape: Shape, longest: float = math.inf, unit: int = 1) -> Shape:
    """Return the shape of pieces that are contiguous in C order, unless their sides are limited."""
    sizes, room = [], CHUNK_VALUES // unit
    for length in reversed(shape):
        sizes.append(int(min(length, max(room, 1), longest)))
        room //= sizes[-1]
    return tuple(reversed(sizes))


def chunk_of(tall: int, wide: int, n_samples: int) -> tuple[int, int]:
    """Return the rows and columns of a chunk of whole strips or tiles."""
    rows = tall * max(1, math.isqrt(CHUNK_VALUES // 2) // tall)
    return rows, wide * max(1, CHUNK_VALUES // (rows * n_samples * wide))


def pixels_from(
    read: Callable[[Region], Array],
    shape: Shape,
    dtype: Any,
    chunks: Shape | None = None,
    among: int = 1,
) -> Any:
    """Return an array in native byte order or, if it is large, a Dask array that calls ``read``.

    ``read`` takes a slice with a start and a stop for each axis, and may run on several threads.
    So many pictures like it, ``among``, are open together.
    """
    dtype = np.dtype(dtype).newbyteorder("=")
    if not is_streamed((among, *shape)):
        return np.array(read(tuple(slice(0, length) for length in shape)), dtype)
    import dask.array as da

    def chunk(block_info: Any) -> Array:
        return np.array(read(tuple(slice(*at) for at in block_info[None]["array-location"])), dtype)

    sizes = da.core.normalize_chunks(chunks or slabs(shape, math.isqrt(CHUNK_VALUES) // 2), shape)
    meta = np.empty((0,) * len(shape), dtype)
    return da.map_blocks(chunk, chunks=sizes, meta=meta, name=f"pixels-{uuid4().hex}")


def stored_pixels(path: Path, offset: int, shape: Shape, dtype: np.dtype[Any]) -> Any:
    """Return the values that lie in C order from ``offset``, as `pixels_from` does."""
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise truncated()
    return pixels_from(lambda at: np.memmap(path, dtype, "r", offset, shape)[at], shape, dtype)


def regions_of(shape: Shape, chunks: Shape) -> Iterator[Region]:
    """Yield regions of whole chunks, of a few megabytes each, in C order."""
    counts = slabs(
        tuple(-(-n // size) for n, size in zip(shape, chunks, strict=True)), unit=math.prod(chunks)
    )
    axes = zip(shape, np.multiply(counts, chunks).tolist(), strict=True)
    return itertools.product(*([slice(*span) for span in spans(*axis)] for axis in axes))


def pieces(view: Callable[[], Array]) -> Iterator[Array]:
    """Yield an array in C order, a few megabytes at a time. ``view`` maps it afresh."""
    shape = view().shape
    for region in regions_of(shape, (1,) * len(shape)):
        yield np.array(view()[region], order="C")


class Spool:
    """A ``.npy`` file that takes a result too large for memory."""

    def __init__(self, path: Path, shape: Shape, dtype: np.dtype[Any]) -> None:
        self.path, self.shape, self.dtype = path, shape, dtype
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        with open(path, "wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            # Taking the space now makes a full disk an error, and not a crash in a mapped write.
            for start, stop in spans(math.prod(shape) * dtype.itemsize, CHUNK_VALUES):
                file.write(bytes(stop - start))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.load(self.path, mmap_mode="r+")
