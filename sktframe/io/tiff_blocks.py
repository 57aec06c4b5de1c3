"""Reading and writing a large TIFF series a few strips or tiles at a time."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from sktframe._core.threads import spans
from sktframe._core.typing import Array

_CHUNK_ROWS, _CHUNK_VALUES = 1024, 1 << 21  # Larger chunks waste less on halos, and take memory.
_LARGEST_PAGE, _TILE = 1 << 27, (512, 512)  # Pages with more values are written in tiles.
_CACHE_BYTES = 1 << 28  # Neighbouring blocks share their halos' chunks.


class _Source:
    """A series as an array of (page, plane, row, column, sample), read in whole segments."""

    ndim = 5

    def __init__(self, series: Any) -> None:
        self.pages, self.page = list(series.pages), series.keyframe
        planes, _, height, width, samples = self.page.shaped
        self.shape, self.dtype = (len(self.pages), planes, height, width, samples), series.dtype
        self.segment = (self.page.tilelength, self.page.tilewidth)
        if not self.page.is_tiled:
            self.segment = (min(self.page.rowsperstrip or height, height), width)
        rows = self.segment[0] * max(1, _CHUNK_ROWS // self.segment[0])
        columns = self.segment[1] * max(1, _CHUNK_VALUES // (rows * samples * self.segment[1]))
        self.chunks = (1, 1, rows, columns, samples)
        n_cached = _CACHE_BYTES // (math.prod(self.chunks) * self.dtype.itemsize)
        self._chunk = lru_cache(max(1, n_cached))(self._read)
        series.parent.filehandle.set_lock(True)

    def _read(self, page: int, plane: int, top: int, left: int) -> Array:
        (height, width), (tall, wide) = self.shape[2:4], self.segment
        rows, columns = min(self.chunks[2], height - top), min(self.chunks[3], width - left)
        out = np.full((rows, columns, self.shape[4]), self.page.nodata, self.dtype)
        frame, file = self.pages[page], self.page.parent.filehandle
        for y, x in itertools.product(range(0, rows, tall), range(0, columns, wide)):
            row = plane * -(-height // tall) + (top + y) // tall
            index = row * -(-width // wide) + (left + x) // wide
            if frame.databytecounts[index]:  # Sparse files leave empty tiles out.
                with file.lock:
                    file.seek(frame.dataoffsets[index])
                    data = file.read(frame.databytecounts[index])
                segment = self.page.decode(data, index, jpegtables=self.page.jpegtables)[0]
                target = out[y : y + tall, x : x + wide]
                target[...] = segment[0, : target.shape[0], : target.shape[1]]
        return out

    def __getitem__(self, region: tuple[slice, ...]) -> Array:
        return self._chunk(*(part.start or 0 for part in region[:4]))[None, None]


def lazy_pixels(series: Any) -> Any:
    """Return a series as a Dask array, valid while its file is open."""
    import dask.array as da

    source = _Source(series)
    meta = np.empty((0,) * source.ndim, source.dtype)
    pixels = da.from_array(source, source.chunks, name=False, getitem=_get, meta=meta)
    return pixels.reshape(series.shape)


def _get(source: _Source, region: tuple[slice, ...], *options: Any, **more: Any) -> Array:
    # With a getter of its own, Dask does not fuse later slices into the read.
    return source[region]


def segments(pixels: Any, axes: str, options: dict[str, Any]) -> Iterator[Array]:
    """Return a `Spool` piece by piece for tifffile's writer, and fit ``options`` to that."""
    first = axes.index("Y")
    plane = pixels.shape[first:]
    if "tile" not in options and math.prod(plane) <= _LARGEST_PAGE:
        leading = axes[:first].removesuffix("S")
        return (np.array(np.asarray(pixels)[i]) for i in np.ndindex(pixels.shape[: len(leading)]))
    tall, wide = options.setdefault("tile", _TILE)

    def tiles() -> Iterator[Array]:
        for page in np.ndindex(pixels.shape[:first]):
            for top, bottom in spans(plane[0], tall):
                band = np.asarray(pixels)[page][top:bottom]
                yield from (np.array(band[:, slice(*span)]) for span in spans(plane[1], wide))

    return tiles()
