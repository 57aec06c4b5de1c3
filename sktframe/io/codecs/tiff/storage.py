"""How a series is laid out in a TIFF file."""

import math
from dataclasses import dataclass
from typing import Any

from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, FILETYPE, PHOTOMETRIC

from sktframe._core.typing import Shape
from sktframe.io.codecs.tiff import directories, tags
from sktframe.io.codecs.tiff.colour import COLOURS
from sktframe.io.codecs.tiff.directories import Tag
from sktframe.io.picture import Picture

_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")
_PHOTOMETRICS = {name: code for code, name in COLOURS.items()} | {"bands": PHOTOMETRIC.MINISBLACK}


@dataclass(frozen=True)
class Storage:
    """All that the writer needs beside the pixels."""

    shaped: Shape  # Of a page: planes, depth, rows, columns and interleaved samples.
    options: dict[str, Any]  # For tifffile.
    pages: list[tuple[Tag, ...]]  # The tags of each.
    byteorder: str | None = None
    is_big: bool = False
    name_in_set: str | None = None  # If it is one file of an OME set.


def like(page: Any, colour: str, dtype: Any) -> dict[str, Any]:
    """Return the options that store new pixels as a page was stored, but never lossily."""
    is_lossless = any(page.compression == COMPRESSION[name] for name in _LOSSLESS)
    can_predict = dtype.kind == "f" or (dtype.kind != "b" and dtype.itemsize <= 4)
    options = {
        "photometric": _PHOTOMETRICS[colour],
        "compression": page.compression if is_lossless else COMPRESSION.ADOBE_DEFLATE,
        "predictor": is_lossless and can_predict and page.predictor > 1 and page.compression > 1,
        "subfiletype": page.subfiletype & ~FILETYPE.REDUCEDIMAGE,
    }
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = page.tilelength, page.tilewidth
    return options


def _new_page(picture: Picture) -> Shape:
    axes, shape = picture.axes, picture.pixels.shape
    if axes.endswith("YXS"):
        return 1, 1, *shape[-3:]
    return shape[-3] if axes.endswith("SYX") else 1, 1, *shape[-2:], 1


def _first_tags(picture: Picture) -> tuple[Tag, ...]:
    found = directories.from_exif(picture.exif) if picture.exif else ()
    own = (tags.PHOTOMETRIC, tags.ORIENTATION, tags.PALETTE, tags.EXTRA_SAMPLES, tags.ICC, tags.XMP)
    found = tags.without(found, *tags.STORAGE, *own, *tags.RESOLUTION * bool(picture.dpi))
    if picture.xmp:
        found += (Tag(tags.XMP, DATATYPE.BYTE, picture.xmp),)
    if picture.icc:
        found += (Tag(tags.ICC, DATATYPE.UNDEFINED, picture.icc),)
    if picture.axes in ("YX", "YXS") and tags.data_of(found, tags.DESCRIPTION):
        return found  # Most readers show one description, and a page needs none for its axes.
    return (*found, tags.shape_tag(picture.pixels.shape, picture.axes))


def new(picture: Picture) -> Storage:
    """Return the storage for pixels that came from another format."""
    shaped = _new_page(picture)
    n_samples = shaped[0] * shaped[-1]
    colour = picture.colour if n_samples >= picture.n_colours else "grey"
    options: dict[str, Any] = {"photometric": _PHOTOMETRICS[colour], "compression": "zlib"}
    if picture.dpi:
        options |= {"resolution": picture.dpi, "resolutionunit": "inch"}
    shared: tuple[Tag, ...] = () if picture.nodata is None else (tags.nodata_tag(picture.nodata),)
    if extras := range(picture.n_colours, n_samples):
        kinds = (EXTRASAMPLE.UNASSALPHA * (index in picture.alpha) for index in extras)
        shared += (directories.shorts(tags.EXTRA_SAMPLES, kinds),)
    n_pages = math.prod(picture.pixels.shape) // math.prod(shaped)
    pages = [(*_first_tags(picture), *shared), *[shared] * (n_pages - 1)]
    return Storage(shaped, options, pages)
