"""Between the values that FITS stores and the pixels of a picture."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sktframe._core.typing import Array
from sktframe.io.codecs.fits.hdus import Cards, value_of
from sktframe.io.picture import Picture, PictureError
from sktframe.io.planes import planar_pieces
from sktframe.io.values import stored_nodata

# FITS has signed integers, but unsigned bytes. The others are stored less an offset, BZERO.
OFFSETS = {"i1": -(2**7), "u2": 2**15, "u4": 2**31, "u8": 2**63}


def _flipped(values: Any) -> Any:
    """Add or remove the offset, by flipping the highest bit."""
    dtype = np.dtype(f"{'i' if values.dtype.kind == 'u' else 'u'}{values.dtype.itemsize}")
    highest_bit = np.array(2 ** (8 * dtype.itemsize - 1)).astype(dtype)
    return values.astype(dtype) ^ highest_bit


def interpreted(stored: Any, cards: Cards) -> dict[str, Any]:
    """Return a picture's pixels, scale and nodata value."""
    scale = value_of(cards, "BSCALE", 1), value_of(cards, "BZERO", 0)
    if scale[0] == 0 or not all(isinstance(x, int | float) and math.isfinite(x) for x in scale):
        raise PictureError(f"It is damaged: BSCALE and BZERO are {scale[0]!r} and {scale[1]!r}.")
    kind, size = stored.dtype.kind, stored.dtype.itemsize
    blank = value_of(cards, "ZBLANK", value_of(cards, "BLANK"))
    nodata = blank if kind != "f" and isinstance(blank, int) else None
    offset = None if kind == "f" else OFFSETS.get(f"{'i' if kind == 'u' else 'u'}{size}")
    if offset is not None and scale == (1, offset):
        return {"pixels": _flipped(stored), "nodata": None if nodata is None else nodata + offset}
    return {"pixels": stored, "nodata": nodata, "scale": (float(scale[0]), float(scale[1]))}


def stored_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type in which such pixels are stored."""
    if dtype.kind == "f":
        return np.dtype(f">f{max(dtype.itemsize, 4)}")
    return np.dtype("u1" if dtype.itemsize == 1 else f">i{dtype.itemsize}")


def _marked(picture: Picture) -> Iterator[Array]:
    """Yield the pixels, with NaN for missing floats."""
    for piece in planar_pieces(picture):
        if piece.dtype.kind == "f" and picture.nodata is not None:
            piece[piece == stored_nodata(picture)] = np.nan
        yield piece


def stored_pieces(picture: Picture) -> Iterator[bytes]:
    """Yield the data of an uncompressed HDU."""
    dtype = picture.pixels.dtype
    has_offset = dtype.str[1:] in OFFSETS
    for piece in _marked(picture):
        yield (_flipped(piece) if has_offset else piece).astype(stored_dtype(dtype)).tobytes()


def extremes(picture: Picture) -> dict[str, float]:
    """Return DATAMIN and DATAMAX, if any pixel is valid."""
    ends = []
    for piece in _marked(picture):
        is_valid = np.isfinite(piece) & (picture.nodata is None or piece != picture.nodata)
        if (valid := piece[is_valid]).size:
            ends += [valid.min().item(), valid.max().item()]
    if picture.scale != (1, 0):
        ends = [end * picture.scale[0] + picture.scale[1] for end in ends]
    return {"DATAMIN": min(ends), "DATAMAX": max(ends)} if ends else {}
