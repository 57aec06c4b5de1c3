"""JPEG files, through Pillow."""

import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from sktframe.io.codecs import photos, safe_metadata
from sktframe.io.picture import PHOTO_METADATA, Format, Picture, refuse_oversized, truncated

_MAX_SIDE = 65_500
_SEGMENT_BYTES = 65_400  # The most metadata that the format holds in one piece.
_QUALITY = 95
_END = b"\xff\xd9"
_IPTC = 0x0404  # Among Photoshop's resources.
_COLOURS = {"L": "grey", "RGB": "rgb", "CMYK": "cmyk"}
_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_READ = b"JFIF\0", b"Exif\0", b"ICC_PROFILE\0", b"Adobe", b"Photoshop 3.0\0", _XMP
_NAMES = {b"JFXX\0": "the thumbnail", b"MPF\0": "embedded images", b"JP": "content credentials"}


def _unread_segments(image: JpegImageFile) -> list[str]:
    return [
        next((name for start, name in _NAMES.items() if body.startswith(start)), f"{marker} data")
        for marker, body in image.applist
        if marker != "COM" and not body.startswith(_READ)
    ]


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read a JPEG file."""
    data = path.read_bytes()
    with JpegImageFile(path) as image:  # Image.open would apply Pillow's own, lower limit on size.
        n_pixels = image.width * image.height
        refuse_oversized((image.height, image.width), n_pixels)
        end = data.find(_END, image.fp.tell())  # type: ignore[union-attr]
        if end < 0 or n_pixels > 8 * 64 * len(data):  # An 8x8 block takes a bit at least.
            raise truncated()
        lost, photoshop = _unread_segments(image), image.info.get("photoshop", {})
        lost += ["Photoshop data"] * bool(set(photoshop) - {_IPTC})
        lost += ["the data after the picture"] * bool(data[end + len(_END) :].strip(b"\0"))
        comment = b"\n".join(body for marker, body in image.applist if marker == "COM")
        own = {"the comment": comment, "IPTC": safe_metadata.iptc(photoshop.get(_IPTC), lost)}
        own = {name: content for name, content in own.items() if content}
        fields = {"colour": _COLOURS[image.mode], "native": own, "described": tuple(own)}
        return [photos.picture_from(path, np.asarray(image), image.info, lost, **fields)]


def _iptc_segment(records: bytes) -> bytes:
    body = b"Photoshop 3.0\x008BIM" + struct.pack(">HHI", _IPTC, 0, len(records)) + records
    body += bytes(len(records) % 2)
    return struct.pack(">HH", 0xFFED, len(body) + 2) + body


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write one page as a JPEG file."""
    (picture,) = pictures
    pixels, options = photos.interleaved(picture), photos.options(picture)
    large = [name for name in ("exif", "xmp") if len(options.get(name, b"")) > _SEGMENT_BYTES]
    options = {name: value for name, value in options.items() if name not in large}
    options["comment"] = picture.native.get("the comment", b"")[:_SEGMENT_BYTES]
    if records := picture.native.get("IPTC"):
        options["extra"] = _iptc_segment(records)
    mode = photos.MODES["u1", picture.n_colours, 0]
    image = Image.frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
    image.save(path, "JPEG", quality=_QUALITY, subsampling=0, **options)
    photos.place(path, picture)
    return [f"{name.upper()} over 64 kB" for name in large]


def _obstacles(picture: Picture) -> dict[str, bool]:
    return photos.obstacles(picture) | {
        f"{picture.pixels.dtype.name} values": picture.pixels.dtype != np.uint8,
        "transparency": bool(picture.alpha),
        f"sides over {_MAX_SIDE} pixels": max(picture.pixels.shape) > _MAX_SIDE,
    }


FORMAT = Format(
    name="JPEG",
    suffixes=(".jpg", ".jpeg"),
    sniff=lambda head, path: head.startswith(b"\xff\xd8\xff"),
    read=read,
    write=write,
    obstacles=_obstacles,
    float_bytes=0,
    colour_bits=8,
    holds=(*PHOTO_METADATA, photos.WORLD_FILE),
)
