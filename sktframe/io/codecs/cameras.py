"""Raw photographs through LibRaw, and HEIC through libheif."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile

from sktframe.io.codecs import safe_metadata
from sktframe.io.picture import Format, Picture, PictureError, truncated
from sktframe.io.scenes import Scenes, checked_shape, readers

_RAW_STARTS = (b"FUJIFILMCCD-RAW", b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FOVb", b"\0MRM")
_RAW_MARKS = {8: b"CR\2", 6: b"HEAPCCDR", 4: b"ftypcrx "}
# Many start as any TIFF does, and their first page is often a preview.
_RAW_NAMES = (
    "3fr arw cr2 cr3 crw dcr dng erf fff iiq kdc mef mos mrw nef nrw orf pef raf rw2 sr2 srf srw"
)
_RAW_SUFFIXES = tuple(f".{name}" for name in _RAW_NAMES.split())
_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1")
_SRGB = (2.4, 12.92)  # The power of its curve, and the slope of its toe.
_BITS = "bits when developed"


def _is_raw(head: bytes, path: Path) -> bool:
    is_marked = any(head.startswith(mark, at) for at, mark in _RAW_MARKS.items())
    is_named = head.startswith((b"II", b"MM")) and path.suffix.lower() in _RAW_SUFFIXES
    return is_marked or is_named or head.startswith(_RAW_STARTS)


def _sensor(raw: Any) -> Any:
    """View the pixels that the sensor saw, without the empty plane of a linear file."""
    seen = raw.raw_image_visible
    return seen if seen.ndim == 2 else seen[..., : raw.num_colors]


def _read_raw(path: Path, resources: ExitStack) -> list[Picture]:
    import rawpy

    if path.suffix.lower() == ".dng":  # LibRaw would make up the end of a lossy one.
        with TiffFile(path) as file:
            pages: list[Any] = [
                own for page in file.pages for own in (page, *(page.aspage().pages or ()))
            ]
            ends = (
                sum(part)
                for p in pages
                for part in zip(p.dataoffsets, p.databytecounts, strict=True)
            )
            if max(ends, default=0) > path.stat().st_size:
                raise truncated()
    try:
        with rawpy.imread(str(path)) as raw:
            checked_shape("YX", (raw.sizes.raw_height, raw.sizes.raw_width), np.uint16)
            pixels = _sensor(raw).copy()
            cell = (
                len(np.asarray(raw.raw_pattern)) if pixels.ndim == 2 and raw.num_colors > 1 else 0
            )
    except rawpy.LibRawFileUnsupportedError as error:
        raise PictureError("It is damaged, or LibRaw does not know its camera.") from error
    except rawpy.LibRawError as error:
        raise truncated() from error
    return [Picture(pixels, "YXS"[: pixels.ndim], "bands", mosaic=cell, lost=("EXIF",))]


def to_be_developed(picture: Picture, bits: int) -> Picture:
    """Mark a raw picture as one that `developed` is to turn into colours of so many bits."""
    return replace(picture, native={_BITS: bits})


def is_to_be_developed(picture: Picture) -> bool:
    """Say whether a picture has that mark."""
    return _BITS in picture.native


def developed(picture: Picture) -> Picture:
    """Return a marked raw picture as sRGB, upright and with the camera's white balance."""
    if not is_to_be_developed(picture):
        return picture
    import rawpy

    with rawpy.imread(str(picture.path)) as raw:
        sensor = _sensor(raw)
        # Saturated pixels must stay so, or highlights would take on a colour.
        np.copyto(sensor, picture.pixels, where=sensor < raw.white_level)
        pixels = raw.postprocess(use_camera_wb=True, gamma=_SRGB, output_bps=picture.native[_BITS])
    colour = "rgb" if pixels.shape[-1] == 3 else "grey"
    return replace(picture, pixels=pixels, axes="YXS", colour=colour, mosaic=0, native={})


def _check_boxes(path: Path) -> None:
    """Refuse a file that ends within a box. The library would paint the missing tiles green."""
    end, size = 0, path.stat().st_size
    with open(path, "rb") as file:
        while end + 8 <= size:
            file.seek(end)
            length = int.from_bytes((head := file.read(16))[:4])
            end += max(int.from_bytes(head[8:]) if length == 1 else length or size - end, 8)
    if end > size:
        raise truncated()


def _in_bits_of(picture: Picture, target: Format) -> Picture:
    """Scale a photograph of 16 bits to 8, for a format that holds no more."""
    if picture.pixels.dtype != np.uint16 or target.colour_bits != 8:
        return picture
    return replace(picture, pixels=np.rint(picture.pixels / 257).astype("u1"))


def _heic_scenes(path: Path, resources: ExitStack) -> Scenes:
    import pillow_heif

    def picture(image: Any, among: int) -> Picture:
        checked_shape("YX", image.size[::-1], np.uint8)
        pixels, said = np.array(image), image.info
        lost = ["depth maps and gain maps"] * bool(said.get("depth_images") or said.get("aux"))
        lost += ["the colour primaries"] * (
            said.get("nclx_profile", {}).get("color_primaries", 1) > 2
        )
        n_samples = pixels.shape[2] if pixels.ndim == 3 else 1
        return Picture(  # The library has turned it upright.
            pixels,
            "YXS"[: pixels.ndim],
            "rgb" if n_samples > 2 else "grey",
            (n_samples - 1,) * image.has_alpha,
            is_premultiplied=image.premultiplied_alpha,
            icc=said.get("icc_profile"),
            exif=safe_metadata.exif_block(said.get("exif") or b"", image.size, lost)[0],
            xmp=safe_metadata.xmp(said.get("xmp"), lost),
            lost=tuple(lost),
        )

    _check_boxes(path)
    file = pillow_heif.open_heif(path, convert_hdr_to_8bit=False)
    images = sorted(enumerate(file), key=lambda pair: not pair[1].info["primary"])
    return [(str(number), partial(picture, image)) for number, image in images]


RAW = Format(
    name="camera raw",
    suffixes=_RAW_SUFFIXES,
    sniff=_is_raw,
    read=_read_raw,
    write=None,
    library="rawpy",
    extra="camera",
)
HEIC = Format(
    name="HEIC",
    suffixes=(".heic", ".heif", ".hif"),
    sniff=lambda head, path: head[4:8] == b"ftyp" and head[8:12] in _HEIC_BRANDS,
    write=None,
    library="pillow_heif",
    extra="camera",
    exported=_in_bits_of,
    **readers(_heic_scenes),
)
