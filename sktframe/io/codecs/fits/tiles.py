"""Tile-compressed FITS images, which are stored as tables."""

import io
import math
import re
import threading
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Region, Shape
from sktframe.io.codecs.fits.hdus import (
    BLOCK,
    HDU,
    Cards,
    empty_primary,
    header_bytes,
    keyword,
    new_cards,
    quietly,
    read_hdus,
    value_of,
)
from sktframe.io.codecs.packing import Content
from sktframe.io.codecs.raw import pixels_from
from sktframe.io.picture import truncated

STALE = ("ZHECKSUM", "ZDATASUM")  # Those of the file that was compressed.
_LAYOUT = re.compile(
    r"XTENSION|Z?BITPIX|Z?NAXIS\d*|[PG]COUNT|TFIELDS|THEAP|T(TYPE|FORM|UNIT)\d+"
    r"|ZIMAGE|ZCMPTYPE|Z(TILE|NAME|VAL)\d+|ZQUANTIZ|ZDITHER0"
)
_RENAMED = {
    "SIMPLE": b"ZSIMPLE ",
    "XTENSION": b"ZTENSION",
    "EXTEND": b"ZEXTEND ",
    "PCOUNT": b"ZPCOUNT ",
    "GCOUNT": b"ZGCOUNT ",
}
_TABLE_ONLY = re.compile("Z(SIMPLE|TENSION|EXTEND|[PG]COUNT|BLOCKED|MASKCMP|SCALE|ZERO|BLANK)")
_DITHERS = {"SUBTRACTIVE_DITHER_1": 1, "SUBTRACTIVE_DITHER_2": 2}
_MOST_VALUES_A_BYTE = 1100  # Beyond both deflate and Rice.
_EXACT = {"compression_type": "GZIP_2", "quantize_level": 0}


def _tile_shape(cards: Cards, shape: Shape) -> Shape:
    rows = (shape[-1], *[1] * (len(shape) - 1))
    return tuple(value_of(cards, f"ZTILE{n}", size) for n, size in enumerate(rows, 1))[::-1]


def section_of(hdu: HDU, table: bytes) -> Any:
    """Open a table by itself. In its file, astropy would first parse all HDUs before it."""
    from astropy.io import fits

    parts = empty_primary(), header_bytes(hdu.cards), table, bytes(-len(table) % BLOCK)
    with quietly():
        section = fits.open(io.BytesIO(b"".join(parts)), do_not_scale_image_data=True)[1].section
        section[(slice(0, 1),) * len(hdu.shape)]  # This parses the table's header.
    return section


def tiled_pixels(content: Content, hdu: HDU) -> Any:
    """Return the stored values, as `pixels_from` does."""
    shape, tile = hdu.shape, _tile_shape(hdu.cards, hdu.shape)
    n_tiles = math.prod(-(-length // size) for length, size in zip(shape, tile, strict=True))
    is_bounded = value_of(hdu.cards, "ZCMPTYPE") not in ("PLIO_1", "HCOMPRESS_1")
    is_too_small = is_bounded and math.prod(shape) > _MOST_VALUES_A_BYTE * hdu.n_bytes
    if is_too_small or n_tiles != value_of(hdu.cards, "NAXIS2"):
        raise truncated()
    section, lock = section_of(hdu, content.read(hdu.data_start, hdu.n_bytes)), threading.Lock()

    def read(region: Region) -> Array:
        with lock:
            return section[region]

    return pixels_from(read, shape, hdu.dtype)


def is_quantised(cards: Cards) -> bool:
    """Say whether floats are stored as scaled integers."""
    columns = (value_of((card,), keyword(card)) for card in cards if card.startswith(b"TTYPE"))
    return value_of(cards, "ZBITPIX", 0) < 0 and "ZSCALE" in columns


def untiled(hdu: HDU) -> Cards:
    """Return the header of the image extension that a table stands for."""
    axes = {f"NAXIS{axis}": length for axis, length in enumerate(reversed(hdu.shape), 1)}
    bitpix, blank = value_of(hdu.cards, "ZBITPIX"), value_of(hdu.cards, "ZBLANK")
    values = {"XTENSION": "IMAGE", "BITPIX": bitpix, "NAXIS": len(axes), **axes}
    values |= {"PCOUNT": 0, "GCOUNT": 1}
    values |= {"BLANK": blank} if bitpix > 0 and blank is not None else {}

    def stays(card: bytes) -> bool:
        name = keyword(card)
        return not (name in values or _LAYOUT.fullmatch(name) or _TABLE_ONLY.fullmatch(name))

    return (*new_cards(**values), *filter(stays, hdu.cards))


def _settings(cards: Cards, stored: Array) -> dict[str, Any]:
    """Return how a table was compressed, or a lossless way for an image that was not."""
    if (method := value_of(cards, "ZCMPTYPE")) is None:
        is_short = stored.dtype.kind != "f" and stored.dtype.itemsize < 8
        return {"compression_type": "RICE_1"} if is_short else _EXACT
    named = {value_of(cards, f"ZNAME{n}"): value_of(cards, f"ZVAL{n}") for n in range(1, 5)}
    return {
        "compression_type": method,
        "tile_shape": _tile_shape(cards, stored.shape),
        "quantize_level": (named.get("NOISEBIT") or 16) if is_quantised(cards) else 0,
        "quantize_method": _DITHERS.get(value_of(cards, "ZQUANTIZ"), -1),
        "dither_seed": value_of(cards, "ZDITHER0") or 1,
    }


def _table(stored: Array, settings: dict[str, Any]) -> tuple[Cards, bytes]:
    """Compress, and raise unless the result reads back as it should."""
    from astropy.io import fits

    file = io.BytesIO()
    with quietly():
        fits.CompImageHDU(stored.copy(), **settings).writeto(file)
        hdu, content = read_hdus(Content(file))[1], file.getvalue()
        back = fits.getdata(io.BytesIO(content), 1)
    is_compared = ~np.isfinite(stored) | ~np.isfinite(back) if is_quantised(hdu.cards) else ...
    if not np.array_equal(back[is_compared], stored[is_compared], equal_nan=True):
        raise ValueError("The values do not survive this compression.")
    return hdu.cards, content[hdu.data_start :][: hdu.n_bytes]


def compressed(cards: Cards, stored: Array) -> tuple[Cards, bytes]:
    """Return the header and data of a table, given the header of an image or of its old table."""
    stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
    settings = _settings(cards, stored)
    try:
        layout, data = _table(stored, settings)
    except Exception:  # Each codec has errors of its own. PLIO, for one, holds nothing negative.
        layout, data = _table(stored, {**settings, **_EXACT})
    if value_of(cards, "ZCMPTYPE") is None:
        cards = tuple(_RENAMED.get(keyword(card), card[:8]) + card[8:] for card in cards)

    def is_layout(card: bytes) -> bool:  # For integers, ZBLANK is the image's own BLANK.
        name = keyword(card)
        return bool(_LAYOUT.fullmatch(name)) or (name == "ZBLANK" and stored.dtype.kind == "f")

    return (*filter(is_layout, layout), *(card for card in cards if not is_layout(card))), data
