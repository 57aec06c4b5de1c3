"""From pictures to a TIFF file, a page or a few tiles at a time."""

import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffWriter, imagej_metadata_tag
from tifffile.tifffile import imagej_metadata

from sktframe._core.threads import count_threads
from sktframe._core.typing import Array, Shape
from sktframe.io.codecs import photos, safe_metadata
from sktframe.io.codecs.tiff import colour, geo, ome, tags
from sktframe.io.codecs.tiff.storage import Storage
from sktframe.io.picture import Picture
from sktframe.io.streaming import Spool

_PHOTOMETRICS = {name: code for code, name in colour.COLOURS.items()}
_CLASSIC_BYTES = 2**32 - 2**24
_DIRECTORY_BYTES = 512
_LARGEST_PAGE, _TILE = 1 << 27, (512, 512)  # Streamed pages with more values are written in tiles.
_BUFFER_BYTES = 1 << 25
# ImageJ's calibration, and the display range in the units that were stored.
_CALIBRATION = re.compile(rb"^(cf|c\d|min|max)=.*\n?", re.M)


def _has_camera_settings(picture: Picture) -> bool:
    return bool({IFD.Exif, IFD.GPSInfo} & set(safe_metadata.loaded(picture.exif)))


def _is_calibrated(picture: Picture, kept: Storage) -> bool:
    """Say whether ImageJ's calibration has been applied to the pixels."""
    return kept.layout == "imagej" and picture.scale == (1, 0) and b"\ncf=0" in kept.description


def _without_ranges(own: list[tags.Tag], byteorder: Any) -> list[Any]:
    """Return the tags without the range that ImageJ displays of each channel."""
    found = {tag[0]: tag[3] for tag in own}
    if not found.keys() >= {*tags.IMAGEJ}:
        return own
    counts, content = (found[code] for code in tags.IMAGEJ)
    said = imagej_metadata(content, np.frombuffer(counts, byteorder + "u4").tolist(), byteorder)
    said.pop("Ranges", None)
    return [
        *(tag for tag in own if tag[0] not in tags.IMAGEJ),
        *imagej_metadata_tag(said, byteorder),
    ]


def _description(pictures: list[Picture], number: int, kept: Storage, name: str) -> bytes | None:
    picture = pictures[number]
    if kept.layout == "given":
        return None if number else kept.description
    if kept.layout == "ome":
        return None if number else ome.updated(kept.description, pictures, name)
    if kept.layout == "imagej":
        is_applied = _is_calibrated(picture, kept)
        return _CALIBRATION.sub(b"", kept.description) if is_applied else kept.description
    record = dict(kept.description or {})
    if tuple(record.get("shape", ())) != picture.pixels.shape:
        record |= {"shape": picture.pixels.shape, "axes": picture.axes}
    record.pop("truncated", None)  # Every page gets a directory.
    return json.dumps(record).encode() if kept.layout else None


def _options(picture: Picture, kept: Storage) -> dict[str, Any]:
    """Return what all pages share."""
    planes, depth, height, width, samples = kept.shaped
    dtype, options = picture.pixels.dtype, dict(kept.options)
    model = picture.colour if planes * samples >= picture.n_colours else "grey"
    options["photometric"] = _PHOTOMETRICS.get(model, PHOTOMETRIC.MINISBLACK)
    if planes * samples > 1:
        alpha = EXTRASAMPLE.ASSOCALPHA if picture.is_premultiplied else EXTRASAMPLE.UNASSALPHA
        extras = range(picture.n_colours if model != "grey" else 1, planes * samples)
        options["extrasamples"] = [alpha * (index in picture.alpha) for index in extras] or None
        options["planarconfig"] = "separate" if planes > 1 else "contig"
    if dtype.kind == "b" or (dtype.kind != "f" and dtype.itemsize > 4):
        options["predictor"] = None
    if picture.bits:  # tifffile does not compress packed samples.
        options |= {
            "bitspersample": picture.bits,
            "compression": COMPRESSION.NONE,
            "predictor": None,
        }
    is_large = isinstance(picture.pixels, Spool) and math.prod(kept.shaped) > _LARGEST_PAGE
    if is_large and kept.layout != "imagej":
        options.setdefault("tile", _TILE)
    shape = (*(n for n in (planes, depth) if n > 1), height, width, *(samples,) * (samples > 1))
    return options | {"shape": shape, "volumetric": depth > 1}


def _tiles(pixels: Any, page: int, shaped: Shape, tall: int, wide: int) -> Iterator[Array]:
    planes, depth, height, width, samples = shaped
    for plane, top in itertools.product(range(planes * depth), range(0, height, tall)):
        band = np.asarray(pixels).reshape(-1, planes * depth, height, width, samples)[page, plane]
        yield from (np.array(band[top : top + tall, x : x + wide]) for x in range(0, width, wide))


def _write_pages(
    file: TiffWriter, picture: Picture, kept: Storage, description: bytes | None
) -> None:
    shared, pixels = _options(picture, kept), picture.pixels
    pixels = pixels if isinstance(pixels, Spool) else np.ascontiguousarray(pixels)
    common: list[tags.Tag] = []
    if picture.nodata is not None:
        is_whole = abs(picture.nodata) < 2**64 and picture.nodata == int(picture.nodata)
        text = repr(int(picture.nodata) if is_whole else float(picture.nodata))
        common.append(tags.text(tags.NODATA, text.encode()))
    if picture.orientation != 1:
        common.append((tags.ORIENTATION, 3, 1, picture.orientation, False))
    is_raw = shared["compression"] == COMPRESSION.NONE and not {"tile", "bitspersample"} & set(
        shared
    )
    for number, own in enumerate(kept.pages):
        options: dict[str, Any] = shared | own | {"extratags": [*own.get("extratags", ()), *common]}
        _use_palette(options, picture, kept)
        if _is_calibrated(picture, kept):
            options["extratags"] = _without_ranges(options["extratags"], kept.byteorder)
        if number == 0:
            options["iccprofile"] = picture.icc
            if description and kept.layout == "shaped":  # Readers show the first description.
                options["extratags"].append(tags.text(tags.DESCRIPTION, description))
            else:
                options["description"] = description
            options["extratags"] += [(tags.XMP, 1, len(x), x, True) for x in [picture.xmp] if x]
        # ImageJ needs its pages side by side, and then they can have no tags of their own.
        is_bare = kept.layout == "imagej" or not own.get("extratags")
        options["contiguous"] = is_raw and number > 0 and is_bare
        if "tile" in options and isinstance(pixels, Spool):
            data: Any = _tiles(pixels, number, kept.shaped, *options["tile"])
            options["dtype"] = np.asarray(pixels).dtype
        else:
            data = np.asarray(pixels).reshape(-1, *options.pop("shape"))[number]
        threads = count_threads(None)
        file.write(
            data,
            metadata=None,
            software=False,
            maxworkers=threads,
            buffersize=_BUFFER_BYTES,
            **options,
        )


def _use_palette(options: dict[str, Any], picture: Picture, kept: Storage) -> None:
    """Call the page's samples indices, if its display table has an entry for each value."""
    dtype = picture.pixels.dtype
    for tag in options["extratags"]:
        is_whole = dtype.kind == "u" and tag[2] == 3 * 256**dtype.itemsize and not picture.bits
        if tag[0] == tags.PALETTE and is_whole and picture.colour == "grey":
            options["colormap"] = np.frombuffer(tag[3], kept.byteorder + "u2").reshape(3, -1)
            options["photometric"] = PHOTOMETRIC.PALETTE
            options["extratags"] = [other for other in options["extratags"] if other is not tag]


def _most_bytes(picture: Picture, kept: Storage) -> float:
    """Return a limit on the room that a picture takes."""
    (planes, depth, height, width, samples), options = kept.shaped, _options(picture, kept)
    tall, wide = options.get("tile", (1, 1))
    n_values = planes * depth * (height + -height % tall) * (width + -width % wide) * samples
    growth = 1 if options["compression"] == COMPRESSION.NONE else 1.5  # LZW's, on noise.
    n_tag_bytes = sum(len(tag[3]) for page in kept.pages for tag in page.get("extratags", ()))
    page_bytes = growth * n_values * picture.pixels.dtype.itemsize + _DIRECTORY_BYTES
    return len(kept.pages) * page_bytes + n_tag_bytes


def is_big(pictures: list[Picture], stored: list[Storage]) -> bool:
    """Say whether the file must be BigTIFF, which ImageJ does not read."""
    return stored[0].is_big or sum(map(_most_bytes, pictures, stored)) > _CLASSIC_BYTES


def _pillow_mode(pictures: list[Picture]) -> str | None:
    """Return the mode in which Pillow holds a file's one plain page, if there is any."""
    picture, kept = pictures[0], pictures[0].native.get("TIFF")
    if len(pictures) > 1 or any(photos.obstacles(picture).values()):
        return None
    if picture.colour == "inverted" or (kept and kept.layout in ("imagej", "ome")):
        return None
    return photos.MODES.get((picture.pixels.dtype.str[1:], picture.n_colours, len(picture.alpha)))


def _write_with_exif(path: Path, picture: Picture, mode: str) -> list[str]:
    """Write with Pillow, since tifffile writes no EXIF directories."""
    pixels, options = photos.interleaved(picture), photos.options(picture)
    own = picture.native["TIFF"].pages[0]["extratags"] if "TIFF" in picture.native else []
    found = {tags.XMP: picture.xmp} | {tag[0]: tag[3] for tag in own if tag[0] == tags.IPTC}
    options["tiffinfo"] = safe_metadata.loaded(options.pop("exif"))
    options["tiffinfo"] |= {code: content for code, content in found.items() if content}
    Image.frombytes(mode, pixels.shape[1::-1], pixels.tobytes()).save(path, "TIFF", **options)
    return tags.names([[tag for tag in own if tag[0] != tags.IPTC]], has_exif=True)


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write images as a TIFF file, with the storage and the safe tags that they had in one."""
    first = pictures[0]
    if "GDAL" in first.native:
        return geo.write(path, pictures)
    photos.place(path, first)
    if (
        _has_camera_settings(first)
        and not ome.is_named(path.name)
        and (mode := _pillow_mode(pictures))
    ):
        return _write_with_exif(path, first, mode)
    stored = [picture.native.get("TIFF") or Storage.new(picture) for picture in pictures]
    is_calibrated = "TIFF" not in first.native and bool(first.spacing or first.channel_names)
    dropped = ["the camera's settings and position in EXIF"] * any(
        map(_has_camera_settings, pictures)
    )
    if stored[0].layout != "ome" and (is_calibrated or ome.is_named(path.name)):
        dropped += first.described if "TIFF" in first.native else ()
        stored = list(map(Storage.new, pictures))
        xml = ome.created(pictures, [kept.shaped for kept in stored])
        stored = [replace(kept, layout="given", description=xml) for kept in stored]
    with TiffWriter(
        path, bigtiff=is_big(pictures, stored), byteorder=stored[0].byteorder, ome=False
    ) as file:
        for number, (picture, kept) in enumerate(zip(pictures, stored, strict=True)):
            _write_pages(file, picture, kept, _description(pictures, number, kept, path.name))
    return dropped
