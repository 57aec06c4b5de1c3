"""What a TIFF page says beside its pixels, as arguments for tifffile's writer."""

from typing import Any
from xml.etree import ElementTree

from tifffile import COMPRESSION, DATATYPE, FILETYPE, RESUNIT

GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
NODATA_TAG, ICC_TAG = 42113, 34675
_AUTHORSHIP = (269, 271, 272, 285, 306, 315, 33432)
_DISPLAY = (274, 286, 287, 318, 319, 332)  # Orientation, position and colorimetry.
_METADATA = (700, 33723, 42112, 50838, 50839)  # XMP, IPTC, GDAL's and ImageJ's.
_FIRST_PAGE_ONLY = (700, 33723, 50838, 50839)
_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")
_PER_INCH = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}


def _raw(page: Any, tag: Any) -> bytes:
    file = page.parent.filehandle
    file.seek(tag.valueoffset)
    return file.read(tag.valuebytecount)


def _copied_tags(page: Any) -> list[tuple[Any, ...]]:
    """Return tags as their bytes, which hold because the result keeps the byte order."""
    tags = []
    for code in (*_AUTHORSHIP, *_DISPLAY, *_METADATA, *GEO_TAGS, NODATA_TAG):
        if (tag := page.tags.get(code)) is not None and tag.count:
            value = tag.value if tag.dtype == DATATYPE.RATIONAL else _raw(page, tag)
            value = value.rstrip(b"\0") if tag.dtype == DATATYPE.ASCII else value
            tags.append((code, tag.dtype, tag.count, value, code in _FIRST_PAGE_ONLY))
    return tags


def _resolution(page: Any) -> tuple[Any, Any] | None:
    across, down = page.tags.valueof(282), page.tags.valueof(283)
    is_valid = all(isinstance(r, tuple) and len(r) == 2 and min(r) > 0 for r in (across, down))
    return (across, down) if is_valid else None


def dots_per_inch(page: Any) -> tuple[float, float] | None:
    """Return the resolution, if the page gives one with a unit."""
    if (resolution := _resolution(page)) is None or page.resolutionunit not in _PER_INCH:
        return None
    across, down = (_PER_INCH[page.resolutionunit] * dots / length for dots, length in resolution)
    return across, down


def nodata(page: Any) -> float | None:
    """Return GDAL's no-data value."""
    text = page.tags.valueof(NODATA_TAG)
    return float(text.replace(",", ".")) if text else None


def write_options(page: Any) -> dict[str, Any]:
    """Return the options that give a new page the same storage and tags."""
    is_lossless = any(page.compression == COMPRESSION[name] for name in _LOSSLESS)
    description = page.tags.get(270)
    options = {
        "compression": page.compression if is_lossless else COMPRESSION.ADOBE_DEFLATE,
        "predictor": is_lossless and page.predictor > 1 and page.compression > 1,
        "description": description and _raw(page, description).rstrip(b"\0"),
        "extratags": _copied_tags(page),
        "subfiletype": page.subfiletype & ~FILETYPE.REDUCEDIMAGE,
        "metadata": None,
    }
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = page.tilelength, page.tilewidth
    if resolution := _resolution(page):
        options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    return options


def renumbered_ome(description: str, page_counts: list[int]) -> bytes:
    """Point OME-XML at images whose pages follow each other in one new file."""
    root = ElementTree.fromstring(description)
    namespace = root.tag[: root.tag.find("}") + 1]
    first = 0
    for pixels, count in zip(root.iter(f"{namespace}Pixels"), page_counts, strict=False):
        for old in pixels.findall(f"{namespace}TiffData"):
            pixels.remove(old)
        new = ElementTree.Element(f"{namespace}TiffData", IFD=str(first), PlaneCount=str(count))
        pixels.insert(len(pixels.findall(f"{namespace}Channel")), new)
        first += count
    for element in root.iter():  # Readers look for the plain names, with no prefix.
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace[1:-1])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root)
