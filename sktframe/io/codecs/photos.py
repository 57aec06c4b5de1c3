"""What PNG and JPEG files share: one upright page of interleaved samples."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array
from sktframe.io import sidecars
from sktframe.io.codecs import safe_metadata
from sktframe.io.picture import GEOTAGS, Picture

WORLD_FILE = "the world file"
# Pillow's modes, by the type, the number of colours and that of alpha planes.
MODES = {("u1", 1, 0): "L", ("u1", 1, 1): "LA", ("u1", 3, 0): "RGB", ("u1", 3, 1): "RGBA"}
MODES |= {("u1", 4, 0): "CMYK", ("u2", 1, 0): "I;16", ("f4", 1, 0): "F"}


def picture_from(
    path: Path, pixels: Array, info: dict[Any, Any], lost: list[str], **fields: Any
) -> Picture:
    """Return the pixels upright, given what Pillow found beside them."""
    size = pixels.shape[1], pixels.shape[0]
    exif, orientation = safe_metadata.exif_block(info.get("exif", b""), size, lost)
    xmp, place = safe_metadata.xmp(info.get("xmp"), lost), sidecars.placing(path)
    lost += ["overviews"] * bool(sidecars.overviews(path))
    picture = Picture(pixels, "YXS"[: pixels.ndim], exif=exif, xmp=xmp, **fields)
    picture = replace(picture, icc=info.get("icc_profile"), dpi=info.get("dpi"))
    if place and orientation == 1:
        picture.native[WORLD_FILE] = place
        picture = replace(picture, described=(*picture.described, WORLD_FILE))
    elif place:  # It places the pixels as they are stored.
        lost.append(WORLD_FILE)
    return replace(picture, orientation=orientation, lost=tuple(lost)).upright()


def interleaved(picture: Picture) -> Array:
    """Return a single page upright, as (Y, X, sample), with white as its highest value."""
    pixels = np.moveaxis(picture.shown(), [*map(picture.axes.index, "YX")], [0, 1])
    dtype = np.dtype(np.uint8) if pixels.dtype == bool else pixels.dtype.newbyteorder("=")
    bits = 1 if pixels.dtype == bool else picture.bits
    highest = 0 if dtype.kind == "f" else np.iinfo(dtype).max
    pixels = np.array(pixels.reshape(*pixels.shape[:2], -1), dtype, order="C")
    if bits:
        pixels = np.rint(pixels * (highest / (2**bits - 1))).astype(dtype)
    if picture.is_premultiplied and picture.alpha:
        colours, alpha = pixels[..., : picture.n_colours], pixels[..., picture.alpha[:1]]
        colours[...] = np.rint(colours * (highest / alpha.clip(1))).clip(0, highest)
    if picture.colour == "inverted":
        pixels[..., 0] = highest - pixels[..., 0]
    return pixels


def options(picture: Picture) -> dict[str, Any]:
    """Return the metadata that Pillow saves in any format."""
    dpi = picture.upright().dpi
    found = {"icc_profile": picture.icc, "exif": picture.exif, "xmp": picture.xmp, "dpi": dpi}
    return {name: value for name, value in found.items() if value}


def obstacles(picture: Picture) -> dict[str, bool]:
    """Say in which ways it is no plain page of grey or colour."""
    n_samples = picture.size_of("S")
    is_page = math.prod(picture.pixels.shape) == math.prod(map(picture.size_of, "YXS"))
    return {
        "several pages or channels": not is_page,
        f"{n_samples} bands": n_samples - len(picture.alpha[:1]) != picture.n_colours,
        GEOTAGS: bool(picture.grids),
        "a nodata value or a mask": picture.nodata is not None or picture.missing is not None,
    }


def place(path: Path, picture: Picture) -> None:
    """Write the world file that a picture came with, if any, beside its result."""
    sidecars.place(path, picture.native.get(WORLD_FILE, {}))
