"""PNG files. Pillow reads and writes their chunks, and imagecodecs their pixels of any depth."""

import io
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo, PngStream, getchunks, putchunk

from sktframe.io.codecs import photos
from sktframe.io.picture import (
    BEST_DEFLATE_RATIO,
    PHOTO_METADATA,
    Format,
    Picture,
    PictureError,
    refuse_oversized,
    truncated,
)

_SIGNATURE, _HEADER_BYTES = b"\x89PNG\r\n\x1a\n", 33
_XMP_KEY = "XML:com.adobe.xmp"
_PIXELS = b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND"
_TEXT = b"tEXt", b"zTXt", b"iTXt"
_SHARED = {b"iCCP": "ICC profile", b"eXIf": "EXIF", b"pHYs": "resolution"}
_SAFE = {
    **dict.fromkeys(_TEXT, "PNG text"),
    **dict.fromkeys((b"cHRM", b"sRGB", b"cICP", b"mDCV"), "the colour space"),
    **dict.fromkeys((b"pCAL", b"sCAL"), "the calibration"),
    b"gAMA": "the gamma",
    b"tIME": "the date",
    b"oFFs": "the position",
    b"bKGD": "the background colour",
}
_PROFILE = "Raw profile type "  # ImageMagick stores binary metadata as text under this key.


def _chunks(data: bytes) -> tuple[dict[Any, Any], list[tuple[bytes, bytes]], list[str]]:
    """Return what Pillow makes of the chunks, those that are copied, and the names of the rest."""
    file, kind, kept, lost = io.BytesIO(data), b"", [], []
    stream, end = PngStream(file), len(_SIGNATURE)
    while kind != b"IEND":
        if file.seek(end) + 12 > len(data):
            raise truncated()
        kind, start, length = stream.read()
        body, end = data[start : start + length], start + length + 4
        key = body.partition(b"\0")[0].decode("latin-1") if kind in _TEXT else ""
        if kind == b"IHDR":
            stream.call(kind, start, length)
            refuse_oversized(stream.im_size[::-1], n_pixels := math.prod(stream.im_size))
            if n_pixels * body[8] > 8 * BEST_DEFLATE_RATIO * len(data):
                raise truncated()
        elif kind == b"acTL":
            raise PictureError("It is an animated PNG: save its frames as a multi-page TIFF.")
        elif kind in _SHARED or key == _XMP_KEY or key.startswith(_PROFILE):
            try:
                stream.call(kind, start, length)
            except (SyntaxError, ValueError):
                lost.append(f"the unreadable {_SHARED.get(kind, 'text')}")
        elif kind in _SAFE and (kind != b"bKGD" or stream.im_mode not in ("P", "1")):
            kept.append((kind, body))
        elif kind not in _PIXELS:
            lost.append(f"the chunk {kind.decode()}")
    info: dict[Any, Any] = {"is_bilevel": stream.im_mode == "1", **stream.im_info}
    for key, text in stream.im_text.items():
        name = key.removeprefix(_PROFILE).replace("APP1", "exif")
        if name in ("exif", "xmp"):
            info.setdefault(name, bytes.fromhex("".join(str(text).split()[2:])))
        elif key != _XMP_KEY:
            lost.append(f"the {name} profile")
    lost += ["the unreadable ICC profile"] * (info.get("icc_profile", b"") is None)
    lost += ["the pixels' aspect"] * (len(set(info.get("aspect", ()))) > 1)
    return info, kept, lost + ["the data after the picture"] * (end < len(data))


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read a PNG file. Palettes become colour, and a transparent colour becomes alpha."""
    data = path.read_bytes()
    info, kept, lost = _chunks(data)
    pixels = imagecodecs.png_decode(data)
    n_samples = math.prod(pixels.shape[2:])
    picture = photos.picture_from(
        path,
        pixels > 0 if info["is_bilevel"] else pixels,
        info,
        lost,
        colour="rgb" if n_samples > 2 else "grey",
        alpha=(n_samples - 1,) if n_samples % 2 == 0 else (),
        native={"PNG": kept},
        described=tuple(_SAFE[kind] for kind, _ in kept),
    )
    return [picture]


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write one page. Pillow has no 16-bit colour, so its chunks join pixels encoded apart."""
    (picture,) = pictures
    pixels, text, file = photos.interleaved(picture), PngInfo(), io.BytesIO()
    if picture.pixels.dtype == bool and pixels.shape[2] == 1:
        Image.fromarray(pixels[..., 0] > 0).save(file, "PNG")
    else:
        file.write(imagecodecs.png_encode(pixels if pixels.shape[2] > 1 else pixels[..., 0]))
    if picture.xmp:
        text.add_itxt(_XMP_KEY, picture.xmp.decode())
    made = getchunks(Image.new("L", (1, 1)), pnginfo=text, **photos.options(picture))
    with open(path, "wb") as out:
        out.write(file.getbuffer()[:_HEADER_BYTES])
        for kind, body, *_ in (*made, *picture.native.get("PNG", ())):
            if kind not in _PIXELS:
                putchunk(out, kind, body)
        out.write(file.getbuffer()[_HEADER_BYTES:])
    photos.place(path, picture)
    return []


def _obstacles(picture: Picture) -> dict[str, bool]:
    dtype = picture.pixels.dtype.newbyteorder("=")
    return photos.obstacles(picture) | {
        f"{dtype} values": dtype not in (bool, np.uint8, np.uint16),
        "CMYK": picture.colour == "cmyk",
    }


FORMAT = Format(
    name="PNG",
    suffixes=(".png",),
    sniff=lambda head, path: head.startswith(_SIGNATURE),
    read=read,
    write=write,
    obstacles=_obstacles,
    float_bytes=0,
    colour_bits=16,
    holds=(*PHOTO_METADATA, photos.WORLD_FILE),
)
