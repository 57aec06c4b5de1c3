"""How a picture is laid out in a TIFF file."""

import json
import math
from dataclasses import dataclass
from typing import Any

from tifffile import COMPRESSION, FILETYPE, PHOTOMETRIC

from sktframe._core.typing import Shape
from sktframe.io.codecs import safe_metadata
from sktframe.io.codecs.tiff import ome, tags
from sktframe.io.picture import Picture

_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")


def shaped_record(series: Any) -> dict[str, Any]:
    """Return the JSON in which tifffile records a series' shape."""
    text = series.keyframe.shaped_description or ""
    return json.loads(text) if text.startswith("{") else {}


@dataclass(frozen=True)
class Storage:
    """How a picture is laid out in a TIFF file."""

    shaped: Shape  # Of a page: planes, depth, rows, columns and interleaved samples.
    options: dict[str, Any]  # For tifffile, on every page,
    pages: list[dict[str, Any]]  # and on each.
    layout: str = ""  # The description that gives the axes: "shaped", "imagej", "ome" or "given",
    description: Any = None  # and its content.
    byteorder: Any = None
    is_big: bool = False

    @classmethod
    def like(
        cls, series: Any, pages: list[Any], kept: list[list[tags.Tag]], picture: Picture
    ) -> "Storage":
        """Store new pixels as a series was stored, but never lossily."""
        page, file = series.keyframe, series.parent
        is_lossless = any(page.compression == COMPRESSION[name] for name in _LOSSLESS)
        options = {
            "compression": page.compression if is_lossless else COMPRESSION.ADOBE_DEFLATE,
            "predictor": is_lossless and page.predictor > 1 and page.compression > 1,
            "subfiletype": page.subfiletype & FILETYPE.PAGE,
        }
        if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
            options["tile"] = page.tilelength, page.tilewidth
        own = [{"extratags": k, **tags.resolution(p)} for k, p in zip(kept, pages, strict=True)]
        own += [{**own[0], "extratags": []}] * (series.size // page.size - len(own))
        shaped = page.shaped
        layout: tuple[str, Any] = "", None
        if page.photometric == PHOTOMETRIC.PALETTE and picture.colour == "rgb":
            shaped = 1, *shaped[1:4], picture.size_of("S")
        if ome.is_in(file.pages.first):
            layout = "ome", file.pages.first.description
        elif page.imagej_description and series.kind == "imagej":
            layout = "imagej", page.tags[tags.DESCRIPTION].astuple()[3].rstrip(b"\0")
        elif series.kind == "shaped":
            layout = "shaped", shaped_record(series)
        return cls(shaped, options, own, *layout, file.byteorder, file.is_bigtiff)

    @classmethod
    def new(cls, picture: Picture) -> "Storage":
        """Store pixels that came from another format."""
        axes, shape = picture.axes, picture.pixels.shape
        shaped = shape[-3] if axes.endswith("SYX") else 1, 1, *shape[-2:], 1
        shaped = (1, 1, *shape[-3:]) if axes.endswith("YXS") else shaped
        first: dict[str, Any] = {
            "resolution": picture.dpi,
            "resolutionunit": picture.dpi and "inch",
        }
        found = safe_metadata.loaded(picture.exif)
        texts = [(code, found[code]) for code in safe_metadata.TEXT_TAGS if code in found]
        first["extratags"] = [tags.text(code, text) for code, text in texts]
        pages = [first, *[{}] * (math.prod(shape) // math.prod(shaped) - 1)]
        # Most readers show one description, and a page needs none for its axes.
        layout = "" if axes in ("YX", "YXS") and tags.DESCRIPTION in found else "shaped"
        return cls(shaped, {"compression": COMPRESSION.ADOBE_DEFLATE}, pages, layout, {})
