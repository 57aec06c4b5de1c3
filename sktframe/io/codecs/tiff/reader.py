"""From a TIFF file to pictures."""

import logging
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPageSeries

from sktframe.io import sidecars
from sktframe.io.calibration import spacing_of
from sktframe.io.codecs import safe_metadata
from sktframe.io.codecs.tiff import blocks, colour, geo, ome, tags
from sktframe.io.codecs.tiff.storage import Storage, shaped_record
from sktframe.io.picture import GEOTAGS, Picture, PictureError, refuse_oversized, truncated
from sktframe.io.scenes import chosen

_UNSTRUCTURED = ("generic", "uniform")
_KEPT_KINDS = (*_UNSTRUCTURED, "shaped", "imagej", "ome")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Raise where tifffile would log an error and go on with fewer pages or tags."""
    errors: list[logging.LogRecord] = []
    handler, logger = logging.Handler(logging.ERROR), logging.getLogger("tifffile")
    handler.emit = errors.append  # type: ignore[assignment]
    logger.addHandler(handler)
    try:
        yield
    except struct.error as error:
        raise truncated() from error
    finally:
        logger.removeHandler(handler)
    if errors:
        raise PictureError(f"It is truncated or damaged: {errors[0].getMessage()}")


def _is_overview(level: Any, series: Any) -> bool:
    page = level.keyframe
    if level is not series:
        return page.is_reduced or page.is_subifd
    return series.kind != "ome" and (page.is_reduced or series.name == "Thumbnail")


def _pages(series: Any) -> list[Any]:
    """Return the pages that have a directory of their own, with all its tags."""
    return [frame.aspage() for frame in series.pages if frame is not None and frame.offset]


def _is_mixed(series: Any) -> bool:
    """Say whether its pages disagree on something that a picture has one of."""
    codes, pages = (tags.NODATA, tags.ORIENTATION), _pages(series)
    return any(len({page.tags.valueof(code) for page in pages} - {None}) > 1 for code in codes)


def _one_by_one(found: list[Any]) -> list[Any]:
    pages = (page for series in found for page in _pages(series))
    return [TiffPageSeries([page]) for page in sorted(pages, key=lambda page: page.treeindex)]


def _described(series: Any, pixels: Any, lost: list[str]) -> Picture:
    """Return the stored samples, with the metadata that other formats share."""
    page, bits = series.keyframe, series.keyframe.bitspersample
    if "Y" not in series.axes or "X" not in series.axes:
        raise PictureError(f"Its axes are {series.axes}, but an image has Y and X.")
    is_packed = isinstance(bits, int) and page.dtype.kind == "u" and bits < 8 * page.dtype.itemsize
    packet = page.tags[tags.XMP].astuple()[3] if tags.XMP in page.tags else None
    picture = Picture(
        pixels,
        series.axes,
        bits=bits if is_packed else None,
        nodata=tags.nodata(page),
        orientation=int(page.tags.valueof(tags.ORIENTATION, 1)),
        icc=page.iccprofile,
        dpi=tags.dots_per_inch(page),
        exif=tags.exif(page, lost),
        xmp=safe_metadata.xmp(packet, lost),
    )
    return colour.with_samples(picture, page)


def _with_layout(picture: Picture, series: Any, number: int) -> Picture:
    """Add what the descriptions of ImageJ, OME and tifffile say."""
    file, said, name = series.parent, {}, ""
    if ome.is_in(file.pages.first):
        sizes = ome.sizes(file.pages.first.description, number)
        picture = replace(
            picture, **ome.calibration(file.pages.first.description, number, picture.axes)
        )
        said, name = {"spacing": (sizes or {}).get("PhysicalSizeZ")}, "OME metadata"
        picture = replace(picture, keeps_type=sizes is None)  # Another file then states the type.
    elif file.is_imagej:
        said, name = file.imagej_metadata, "ImageJ metadata"
        steps = {
            "Z": (said.get("spacing"), said.get("unit")),
            "T": (said.get("finterval"), said.get("tunit", "s")),
        }
        for axis, count in zip("XY", series.keyframe.resolution, strict=True):
            steps[axis] = count and 1 / count, said.get("unit")
        picture = replace(picture, spacing=spacing_of(steps, picture.axes))
        if said.get("cf") == 0:  # A straight line. ImageJ applies no curve to floats.
            picture = replace(picture, scale=(float(said["c1"]), float(said["c0"])))
        picture = replace(picture, keeps_type=bool(said.get("cf")))
    elif series.kind == "shaped":
        said = shaped_record(series)
        name = "tifffile metadata" * bool(said.keys() - {"shape", "axes", "truncated"})
    return replace(
        picture,
        is_volume=picture.size_of("Z") > 1 and bool(said.get("spacing")),
        described=(*picture.described, *filter(None, [name])),
    )


def _picture(series: Any, number: int) -> Picture:
    page, file, pages = series.keyframe, series.parent, _pages(series)
    lost: list[str] = []
    pixels = colour.converted(series) if colour.needs_pillow(page) else blocks.pixels_of(series)
    picture, kept = _described(series, pixels, lost), [tags.copied(own, lost) for own in pages]
    left_out = {tags.SOFTWARE} if series.kind and series.kind not in _KEPT_KINDS else set()
    if left_out:  # With the software's name, readers would look for its layout.
        lost.append(f"the {series.kind.upper()} layout")
    # In microscopy files a palette is a display table, and the indices are the intensities.
    if page.photometric == PHOTOMETRIC.PALETTE and not (file.is_imagej or file.pages.first.is_ome):
        picture = colour.with_palette(picture, series)
        left_out |= {tags.PALETTE} if picture.colour == "rgb" else set()
    kept = [[tag for tag in own if tag[0] not in left_out] for own in kept]
    picture = replace(
        picture,
        native={"TIFF": Storage.like(series, pages, kept, picture)},
        described=tuple(tags.names(kept, bool(picture.exif))),
        lost=tuple(dict.fromkeys(lost)),
    )
    return _with_layout(picture, series, number)


def _gdal_picture(series: Any, is_alone: bool, resources: ExitStack) -> Picture:
    page = series.keyframe
    lost: list[str] = []
    picture = _described(series, np.broadcast_to(0, series.shape), lost)
    kept = [tag for tag in tags.copied(page, lost) if tag[0] != tags.PALETTE]
    lost += tags.names([kept], has_exif=True)  # GDAL keeps only the description and authorship.
    picture = replace(picture, described=tuple(tags.names([kept], has_exif=False)))
    picture = geo.completed(picture, page, is_alone, resources)
    if page.photometric == PHOTOMETRIC.PALETTE:
        picture = colour.with_palette(picture, series)
    return replace(picture, lost=tuple(name for name in lost if name != GEOTAGS))


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read every image of a TIFF file. Large ones are lazy, and live as long as ``resources``."""
    with _refusing_damage():
        file = resources.enter_context(TiffFile(path))
        if len(file.pages) == 0:
            raise truncated()
        first = file.pages.first
        refuse_oversized((first.imagelength, first.imagewidth), first.size)
        is_part = ome.is_in(first) and ome.is_part(first.description, path.name)
        if is_part or any(series.is_multifile for series in file.series):
            # One file of a set is restored by itself.
            alone = TiffFile(path, is_ome=False, is_mmstack=False, is_ndtiff=False)
            file = resources.enter_context(alone)
        levels = [(level, series) for series in file.series for level in series.levels]
        found = [level for level, series in levels if not _is_overview(level, series)]
        has_overviews = 0 < len(found) < len(levels) or sidecars.overviews(path)
        if not (found := found or list(file.series)):
            raise truncated()
        for series in found:
            blocks.check(series)
        is_plain = not (first.is_ome or first.is_imagej)
        if is_plain and geo.is_needed(path, [series.keyframe for series in found]):
            found = [series for series in _one_by_one(found) if not series.keyframe.is_mask]
            pictures = [_gdal_picture(series, len(found) == 1, resources) for series in found]
        else:
            # Grouping by shape would reorder pages.
            if found[0].kind in _UNSTRUCTURED and (len(found) > 1 or _is_mixed(found[0])):
                found = _one_by_one(found)
            pictures = [_picture(series, number) for number, series in enumerate(found)]
    lost = ["overviews"] * bool(has_overviews)
    lost += ["its sidecars"] * bool(not is_plain and sidecars.for_gdal(path))
    return [replace(pictures[0], lost=(*pictures[0].lost, *lost)), *pictures[1:]]


def select(path: Path, resources: ExitStack, selector: str) -> list[Picture]:
    """Read the image of a TIFF file that has this number, or this name in its OME-XML."""
    pictures = read(path, resources)
    kept = pictures[0].native.get("TIFF")
    names = dict(enumerate(ome.names(kept.description) if kept and kept.layout == "ome" else ()))

    def alone(picture: Picture, among: int) -> Picture:
        if len(names) < 2:
            return picture
        # The XML describes the other images too, so it is written anew.
        return replace(picture, native={}, described=(), lost=picture.lost + picture.described)

    scenes = [(names.get(n) or str(n), partial(alone, own)) for n, own in enumerate(pictures)]
    return chosen([*scenes], selector)
