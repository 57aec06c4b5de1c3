"""Writing FITS files: new ones, and copies of a source with other pixels."""

import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.threads import spans
from sktframe.io.codecs import packing
from sktframe.io.codecs.fits.hdus import (
    BLOCK,
    HDU,
    Cards,
    empty_primary,
    header_bytes,
    keyword,
    new_cards,
    updated,
    value_of,
    with_checksums,
)
from sktframe.io.codecs.fits.tiles import STALE, compressed, is_quantised, section_of, untiled
from sktframe.io.codecs.fits.values import OFFSETS, extremes, stored_dtype, stored_pieces
from sktframe.io.picture import Picture
from sktframe.io.planes import planar_shape
from sktframe.io.values import stored_nodata

_COPIED_BYTES = 1 << 22


@dataclass(frozen=True)
class Source:
    """Where a picture came from, and the HDUs of that file that are no pictures."""

    path: Path
    hdu: HDU
    copied: tuple[HDU, ...]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _new_header(picture: Picture, is_primary: bool) -> Cards:
    shape, dtype = planar_shape(picture), picture.pixels.dtype
    stored, offset = stored_dtype(dtype), OFFSETS.get(dtype.str[1:], 0)
    values: dict[str, Any] = {"SIMPLE": True} if is_primary else {"XTENSION": "IMAGE"}
    values |= {"BITPIX": stored.itemsize * (-8 if stored.kind == "f" else 8), "NAXIS": len(shape)}
    values |= {f"NAXIS{axis}": length for axis, length in enumerate(reversed(shape), 1)}
    values |= {"EXTEND": True} if is_primary else {"PCOUNT": 0, "GCOUNT": 1}
    if offset:
        values |= {"BSCALE": 1, "BZERO": offset}
    if dtype.kind in "iu" and (nodata := stored_nodata(picture)) is not None:
        values["BLANK"] = int(nodata) - offset
    if picture.colour == "rgb" and shape[:-2] == (3,):
        values["CTYPE3"] = "RGB"
    return new_cards(**values)


def _revised(cards: Cards, picture: Picture) -> Cards:
    """Return a header that is true of the new pixels, but for its checksums."""
    cards = tuple(card for card in cards if keyword(card) not in STALE)
    if {"DATAMIN", "DATAMAX"} & set(map(keyword, cards)):
        cards = updated(cards, **extremes(picture))
    if not picture.history:
        return cards
    n_used = max(n for n, card in enumerate(cards, 1) if card.strip())  # The rest is spare room.
    history = new_cards(HISTORY=picture.history.encode("unicode_escape").decode())
    return (*cards[:n_used], *history, *cards[n_used + len(history) :])


def _is_fz(name: Path) -> bool:
    return packing.plain_name(name).endswith(".fz")


def _is_tiled(source: Source | None, name: Path) -> bool:
    """Say whether to compress. Another name than ``.fz`` never costs precision."""
    if _is_fz(name) or source is None or _is_fz(source.path):
        return _is_fz(name)
    return source.hdu.is_tiled and not is_quantised(source.hdu.cards)


def moves_hdus(pictures: list[Picture], name: Path) -> bool:
    """Say whether writing these pictures may change the size of their HDUs."""
    return _is_fz(name) or any(picture.native["FITS"].hdu.is_tiled for picture in pictures)


def _tiled(cards: Cards, picture: Picture, name: Path, original: Any) -> tuple[Cards, bytes]:
    content = b"".join(stored_pieces(picture))
    stored = np.frombuffer(content, stored_dtype(picture.pixels.dtype))
    stored = stored.reshape(planar_shape(picture))
    source = picture.native.get("FITS")
    if not (source and source.hdu.is_tiled):
        return compressed(cards, stored)
    original.seek(source.hdu.data_start)
    data = original.read(source.hdu.n_bytes)
    if np.array_equal(section_of(source.hdu, data)[...], stored, equal_nan=True):
        return cards, data
    new, data = compressed(cards, stored)
    before, after = (value_of(header, "ZCMPTYPE").replace("ONE", "1") for header in (cards, new))
    if before != after:
        _warn(f"{name} is compressed with {after}, as {before} cannot hold the restored values.")
    elif is_quantised(new):
        _warn(f"{name} is quantised again by its tile compression: write .fits to avoid that.")
    return new, data


def _write_image(
    file: Any, cards: Cards, picture: Picture, name: Path, original: Any = None
) -> None:
    source = picture.native.get("FITS")
    is_tiled = _is_tiled(source, name)
    if source and source.hdu.is_tiled and not is_tiled:
        cards = untiled(source.hdu)
    cards = _revised(cards, picture)
    if is_tiled:
        if keyword(cards[0]) == "SIMPLE":
            file.write(empty_primary())
        cards, data = _tiled(cards, picture, name, original)
        file.write(header_bytes(with_checksums(cards, [data])))
        file.write(data)
    else:
        file.write(header_bytes(with_checksums(cards, stored_pieces(picture))))
        file.writelines(stored_pieces(picture))
    file.write(bytes(-file.tell() % BLOCK))


def _copy(original: Any, file: Any, hdu: HDU) -> None:
    original.seek(hdu.start)
    for start, stop in spans(hdu.end - hdu.start, _COPIED_BYTES):
        file.write(original.read(stop - start))
    padding = b" " if value_of(hdu.cards, "XTENSION") == "TABLE" else b"\0"
    file.write(padding * (-file.tell() % BLOCK))


def _rewrite(file: Any, pictures: list[Picture], name: Path) -> None:
    source: Source = pictures[0].native["FITS"]
    images: list[HDU] = [picture.native["FITS"].hdu for picture in pictures]
    by_index = {hdu.index: picture for hdu, picture in zip(images, pictures, strict=True)}
    hdus = sorted([*images, *source.copied], key=lambda hdu: hdu.index)
    with packing.reading(source.path) as original:
        for hdu in hdus:
            if hdu.index in by_index:
                _write_image(file, hdu.cards, by_index[hdu.index], name, original)
            else:
                _copy(original, file, hdu)
        original.seek(hdus[-1].end)
        shutil.copyfileobj(original, file)


def write(path: Path, pictures: list[Picture], name: Path) -> None:
    """Write one HDU for each picture; with tile compression if the name ends in ``.fz``."""
    with packing.writing(path, name, level=6) as file:
        if "FITS" in pictures[0].native:
            _rewrite(file, pictures, name)
            return
        for index, picture in enumerate(pictures):
            _write_image(file, _new_header(picture, index == 0), picture, name)
