"""Refusing a damaged TIFF file before time or memory is spent on it."""

import logging
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from tifffile import COMPRESSION

from sktframe._core.typing import Array
from sktframe.io.codecs.packing import BEST_DEFLATE_RATIO
from sktframe.io.codecs.tiff import blocks
from sktframe.io.picture import PictureError, refuse_oversized, truncated

_BEST_RATIOS = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,  # A run of 128 bytes in two.
    COMPRESSION.ADOBE_DEFLATE: BEST_DEFLATE_RATIO,
    COMPRESSION.DEFLATE: BEST_DEFLATE_RATIO,
    COMPRESSION.PIXTIFF: BEST_DEFLATE_RATIO,
    COMPRESSION.LZW: 2731,  # A string of under 4096 bytes in 12 bits.
    COMPRESSION.LZMA: 8192,  # A match of 273 bytes in about 0.3 bits.
    COMPRESSION.ZSTD: 32768,  # A block of 128 kB in four bytes.
    COMPRESSION.ZSTD_DEPRECATED: 32768,
}
_JPEG_PIXELS_PER_BYTE = 8 * 64  # With Huffman codes, an 8x8 block takes a bit at least.
_ARITHMETIC_JPEG = re.compile(b"\xff[\xc9-\xcb\xcd-\xcf]")


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Raise where tifffile would log an error and go on with fewer pages or tags."""
    errors: list[logging.LogRecord] = []
    handler, logger = logging.Handler(logging.ERROR), logging.getLogger("tifffile")
    handler.emit = errors.append  # type: ignore[assignment]
    logger.addHandler(handler)
    try:
        yield
    except struct.error as error:
        raise truncated() from error
    finally:
        logger.removeHandler(handler)
    if errors:
        raise PictureError(f"It is truncated or damaged: {errors[0].getMessage()}")


def _pixels_per_segment(page: Any) -> Array:
    """Return how many pixels of the image lie in each strip or tile."""
    planes, depth, height, width, _ = page.shaped
    tall, wide = blocks.segment_shape(page)
    rows = np.minimum(tall, height - np.arange(0, height, tall))
    columns = np.minimum(wide, width - np.arange(0, width, wide))
    return np.tile(np.outer(rows, columns).ravel(), planes * -(-depth // page.tiledepth))


def _check_ratio(frame: Any, page: Any, n_pixels: Array) -> None:
    """Refuse segments that are too short to hold their pixels. Sparse files leave some out."""
    counts = np.array(frame.databytecounts[: len(n_pixels)], float)
    density = np.divide(n_pixels, counts, out=np.zeros(len(counts)), where=counts > 0)
    index = int(density.argmax())
    ratio = density[index] * page.shaped[-1] * np.min(page.bitspersample) / 8
    if page.compression in _BEST_RATIOS:
        if ratio > _BEST_RATIOS[page.compression]:
            raise truncated()
    elif page.compression == COMPRESSION.JPEG and density[index] > _JPEG_PIXELS_PER_BYTE:
        if not _ARITHMETIC_JPEG.search(blocks.encoded(frame, index)):
            raise truncated()
    elif ratio > BEST_DEFLATE_RATIO:  # Its codec has no limit, so only decoding can tell.
        blocks.decoded(frame, page, index)


def check(series: Any) -> None:
    """Refuse a series that is too large, or that claims more than its file holds."""
    page, file_size = series.keyframe, series.parent.filehandle.size
    refuse_oversized((page.imagelength, page.imagewidth), math.prod(series.shape))
    if page.dtype is None or page.dtype.kind == "c":
        raise PictureError("Its samples are complex or of an unknown type: save real amplitudes.")
    is_raw = page.compression == COMPRESSION.NONE and not page.is_tiled
    n_bits, n_segments = page.size * np.min(page.bitspersample), math.prod(page.chunked)
    for frame in series.pages:
        if frame is None or min(len(frame.dataoffsets), len(frame.databytecounts)) < n_segments:
            raise truncated()
        if max(map(sum, zip(frame.dataoffsets, frame.databytecounts, strict=False))) > file_size:
            raise truncated()
        is_short = 0 not in frame.databytecounts and 8 * sum(frame.databytecounts) < n_bits
        if not is_raw:
            _check_ratio(frame, page, _pixels_per_segment(page))
        elif is_short and not page.is_subsampled:
            raise truncated()
