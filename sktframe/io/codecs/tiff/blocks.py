"""Reading a TIFF series, whole or a few strips or tiles at a time."""

import itertools
import math
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION

from sktframe._core.typing import Array, Region
from sktframe.io import streaming
from sktframe.io.picture import BEST_DEFLATE_RATIO, PictureError, refuse_oversized, truncated


def _segment_shape(page: Any) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return min(page.rowsperstrip or page.imagelength, page.imagelength), page.imagewidth


def _decoded(frame: Any, page: Any, index: int) -> Array:
    """Return a strip or tile as (row, column, sample)."""
    with (file := frame.parent.filehandle).lock:
        file.seek(frame.dataoffsets[index])
        data = file.read(frame.databytecounts[index])
    tables = frame.jpegtables or page.jpegtables
    return page.decode(data, index, jpegtables=tables, jpegheader=page.jpegheader)[0][0]


def check(series: Any) -> None:
    """Refuse a series that is too large, or that claims more than its file holds."""
    page, file_size = series.keyframe, series.parent.filehandle.size
    refuse_oversized((page.imagelength, page.imagewidth), math.prod(series.shape))
    if page.dtype is None or page.dtype.kind == "c":
        raise PictureError("Its samples are complex or of an unknown type: save real amplitudes.")
    n_bytes = math.prod(page.chunks) * np.min(page.bitspersample) / 8
    ratio = 1 if page.compression == COMPRESSION.NONE else BEST_DEFLATE_RATIO
    for frame in series.pages:
        counts = np.array(frame.databytecounts if frame is not None else ())
        if len(counts) < math.prod(page.chunked) or max(counts + frame.dataoffsets) > file_size:
            raise truncated()
        # Sparse files leave segments out. If the shortest is suspect, only decoding can tell.
        shortest = int(np.where(counts, counts, np.inf).argmin())
        if 0 < ratio * counts[shortest] < n_bytes and not page.is_subsampled:
            _decoded(frame, page, shortest)


def _by_segments(series: Any) -> Any:
    page, frames = series.keyframe, list(series.pages)
    (planes, _, height, width, samples), (tall, wide) = page.shaped, _segment_shape(page)
    series.parent.filehandle.set_lock(True)

    @lru_cache(max(1, streaming.CACHE_BYTES // (tall * wide * samples * series.dtype.itemsize)))
    def segment(number: int, plane: int, top: int, left: int) -> Array:
        index = (plane * -(-height // tall) + top // tall) * -(-width // wide) + left // wide
        return _decoded(frames[number], page, index)[: height - top, : width - left]

    def read(region: Region) -> Array:
        number, plane, rows, columns, _ = region
        out = np.empty((rows.stop - rows.start, columns.stop - columns.start, samples), page.dtype)
        for y, x in itertools.product(range(0, len(out), tall), range(0, out.shape[1], wide)):
            at = number.start, plane.start, rows.start + y, columns.start + x
            out[y : y + tall, x : x + wide] = segment(*at)
        return out[None, None]

    shape = len(frames), planes, height, width, samples
    chunks = 1, 1, *streaming.chunk_of(tall, wide, samples), samples
    return streaming.pixels_from(read, shape, series.dtype, chunks).reshape(series.shape)


def pixels_of(series: Any) -> Any:
    """Return a series as an array or, if large, a Dask array that needs its file to be open."""
    page, file = series.keyframe, series.parent
    if series.dataoffset and page.is_final:
        dtype = np.dtype(file.byteorder + page.dtype.char)
        path = Path(file.filehandle.path)
        return streaming.stored_pixels(path, series.dataoffset, series.shape, dtype)
    is_plain = page.imagedepth == 1 and len(series.pages) * page.size == series.size
    return (
        _by_segments(series)
        if is_plain and streaming.is_streamed(series.shape)
        else series.asarray()
    )
