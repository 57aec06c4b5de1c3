"""What a TIFF page says beside its pixels: which tags are copied, and what they are called."""

import re
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD
from tifffile import RESUNIT

from sktframe.io.codecs import safe_metadata

Tag = tuple[int, int, int, Any, bool]  # As tifffile's ``extratags``.

DESCRIPTION, ORIENTATION, SOFTWARE, PALETTE, XMP = 270, 274, 305, 320, 700
IPTC, ICC, NODATA = 33723, 34675, 42113
IMAGEJ = 50838, 50839
PIXEL_SCALE, TIE_POINTS = 33550, 33922
GDAL = PIXEL_SCALE, TIE_POINTS, 34264, 34735, 34736, 34737, 42112, 50844  # Left to rasterio.
_SAFE = {
    "the description": (DESCRIPTION,),
    "the display table": (PALETTE,),
    "ImageJ metadata": IMAGEJ,
    "IPTC": (IPTC,),
    "page names": (269, 285),
    "the position": (286, 287),
    "colorimetry": (301, 318, 319, 333, 336, 337),
    "the date and authorship": tuple(set(safe_metadata.AUTHORSHIP) - {DESCRIPTION, SOFTWARE}),
}
_NAMES = {code: name for name, codes in _SAFE.items() for code in codes}
_COPIED = {*_NAMES, SOFTWARE, 297, 332, 334}  # With the page number, and the set of inks.
# How the pixels are stored and what a `Picture` has a field for, which the writer says anew.
_REWRITTEN = {
    *range(254, 267),
    *range(273, 285),
    *(292, 293, 296, 317, 322, 323, 324, 325, 330, 338, 339, 340, 341, 347),
    *range(512, 533),
    *(32995, 32996, 32997, 32998, 50674),
    *(XMP, ICC, NODATA, IFD.Exif, IFD.GPSInfo),
}
_LOST = {34377: "Photoshop data", **dict.fromkeys(GDAL, "geotags")}
_FIRST_PRIVATE = 32768
_PER_INCH = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}


def text(code: int, value: bytes | str) -> Tag:
    """Return a tag that holds a string."""
    return code, 2, 0, value, True


def copied(page: Any, lost: list[str]) -> list[Tag]:
    """Return the tags that are known to be safe, and add the names of the rest to ``lost``."""
    kept, layouts = [], {page.imagej_description, page.shaped_description}
    for tag in page.tags.values():
        is_layout = tag.code == DESCRIPTION and (tag.value in layouts or tag.value[-4:] == "OME>")
        if tag.code in _REWRITTEN or is_layout or not tag.count:
            continue
        if tag.code not in _COPIED:
            name = "private tags" if tag.code >= _FIRST_PRIVATE else f"the tag {tag.name}"
            lost.append(_LOST.get(tag.code, name))
        elif tag.code != IPTC or safe_metadata.iptc(tag.astuple()[3], lost):
            kept.append(tag.astuple())
    return kept


def names(pages: list[list[Tag]], has_exif: bool) -> list[str]:
    """Name the tags that only a TIFF file takes."""
    codes = {tag[0] for page in pages for tag in page}
    codes -= set(safe_metadata.AUTHORSHIP if has_exif else ())
    return list(dict.fromkeys(name for code, name in _NAMES.items() if code in codes))


def exif(page: Any, lost: list[str]) -> bytes | None:
    """Return the EXIF of a page that has a camera's settings or position."""
    if IFD.Exif not in page.tags and IFD.GPSInfo not in page.tags:
        return None
    with open(page.parent.filehandle.path, "rb") as file:
        found = Image.Exif()
        found.bigtiff, found.endian = page.parent.is_bigtiff, page.parent.byteorder
        found.load_from_fp(file, page.offset)
        if page.imagej_description or page.shaped_description or page.is_ome:
            del found[DESCRIPTION]
        turn = -1 if page.tags.valueof(ORIENTATION, 1) > 4 else 1
        return safe_metadata.exif(found, (page.imagewidth, page.imagelength)[::turn], lost)


def resolution(page: Any) -> dict[str, Any]:
    """Return the page's resolution as tifffile writes it, if it has a valid one."""
    found = page.tags.valueof(282), page.tags.valueof(283)
    is_valid = all(isinstance(r, tuple) and len(r) == 2 and min(r) > 0 for r in found)
    return {"resolution": found, "resolutionunit": page.resolutionunit} if is_valid else {}


def dots_per_inch(page: Any) -> tuple[float, float] | None:
    """Return the resolution, if the page gives one with a unit."""
    if not resolution(page) or (unit := _PER_INCH.get(page.resolutionunit)) is None:
        return None
    return unit * page.resolution[0], unit * page.resolution[1]


def nodata(page: Any) -> float | None:
    """Return GDAL's no-data value. tifffile's own is 0 where there is none."""
    value = str(page.tags.valueof(NODATA, "")).strip().replace(",", ".")
    # Microsoft's C library prints 1.#INF, 1.#QNAN and -1.#IND.
    value = re.sub(r"1\.#(?:(INF)|[QS]NAN|IND)\d*", lambda m: m[1] or "nan", value, flags=re.I)
    try:
        return int(value) if re.fullmatch(r"[+-]?\d{1,20}", value) else float(value)
    except ValueError:
        return None
