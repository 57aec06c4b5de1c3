"""What a TIFF page's samples mean."""

from dataclasses import replace
from typing import Any

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from sktframe._core.typing import Array
from sktframe.io.picture import Picture, PictureError

COLOURS = {
    PHOTOMETRIC.PALETTE: "grey",
    PHOTOMETRIC.MASK: "grey",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.MINISWHITE: "inverted",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}


def needs_pillow(page: Any) -> bool:
    """Say whether tifffile would return YCbCr as it is."""
    is_converted = page.compression == COMPRESSION.JPEG and page.planarconfig == 1
    return page.photometric == PHOTOMETRIC.YCBCR and not is_converted


def converted(series: Any) -> Array:
    """Return YCbCr as RGB."""
    page, pages = series.keyframe, []
    with TiffImageFile(series.parent.filehandle.path) as image:
        for frame in series.pages:
            image.seek(frame.index)
            pages.append(np.moveaxis(np.asarray(image.convert("RGB")), -1, page.axes.index("S")))
    return np.reshape(pages, series.shape)


def with_samples(picture: Picture, page: Any) -> Picture:
    """Name the colours and alpha, unless the axes say that the samples are channels or pages."""
    if (colour := COLOURS.get(page.photometric)) is None:
        raise PictureError(
            f"Its colour space, {page.photometric!r}, is not supported: save it as RGB."
        )
    if page.samplesperpixel == 1 or picture.size_of("S") != page.samplesperpixel:
        return replace(picture, colour="inverted" if colour == "inverted" else "grey")
    kinds = page.extrasamples[: page.samplesperpixel - 1]
    extras = enumerate(kinds, page.samplesperpixel - len(kinds))
    alpha = tuple(index for index, kind in extras if kind)
    is_premultiplied = EXTRASAMPLE.ASSOCALPHA in kinds
    return replace(picture, colour=colour, alpha=alpha, is_premultiplied=is_premultiplied)


def _palettes(series: Any) -> Array:
    """Return the colour maps as (page, index, colour), in 8 bits if they hold no more."""
    palettes = np.stack([frame.aspage().colormap.T for frame in series.pages])
    low, high = palettes & 255, palettes >> 8
    if not high.any():
        return low.astype(np.uint8)
    return high.astype(np.uint8) if np.all((low == 0) | (low == high)) else palettes


def _is_grey_ramp(palettes: Array, indices: Any) -> bool:
    used = np.trim_zeros(ramp := palettes[0, :, 0], "b")  # Unused entries are black.
    is_ramp = np.all(palettes == ramp[:, None]) and np.all(used[1:] >= used[:-1])
    return bool(is_ramp and (len(used) == len(ramp) or indices.max() < max(len(used), 1)))


def with_palette(picture: Picture, series: Any) -> Picture:
    """Return indices as their colours, followed by any other samples. A grey ramp's stay."""
    page, palettes = series.keyframe, _palettes(series)
    if page.samplesperpixel == 1 and _is_grey_ramp(palettes, picture.pixels):
        return picture

    def by_pixel(array: Any) -> Array:
        pages = np.asarray(array).reshape(-1, *page.shaped)
        return np.moveaxis(pages, 1, -1).reshape(len(pages), -1, page.samplesperpixel)

    stored = by_pixel(picture.pixels)
    colours = palettes[np.arange(len(stored))[:, None] % len(palettes), stored[..., 0].astype("u2")]
    extras = stored[..., 1:] * (np.iinfo(palettes.dtype).max / (2**page.bitspersample - 1))
    sizes, end = zip(picture.axes, picture.pixels.shape, strict=True), picture.axes.index("X")
    kept = [(a, n) for i, (a, n) in enumerate(sizes) if a != "S" and (i <= end or n > 1)]
    pixels = np.concatenate([colours, np.rint(extras).astype(palettes.dtype)], axis=-1)
    pixels = pixels.reshape(*(n for _, n in kept), -1)
    holes = stored[..., 0] == picture.nodata  # It names an index, which no colour can stand for.
    holes |= False if picture.missing is None else by_pixel(picture.missing)[..., 0]
    missing = np.broadcast_to(holes.reshape(*pixels.shape[:-1], 1), pixels.shape)
    return replace(
        picture,
        pixels=pixels,
        axes="".join(axis for axis, _ in kept) + "S",
        colour="rgb",
        alpha=tuple(index + 2 for index in picture.alpha),
        bits=None,
        nodata=None,
        missing=missing if holes.any() else None,
    )
