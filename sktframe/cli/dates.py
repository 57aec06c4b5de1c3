"""Checking that dates lie on one grid."""

from collections.abc import Sequence
from pathlib import Path

from sktframe.cli.images import Images


def _size(images: Images) -> str:
    pixels = images.values[next(images.indices())][images.colours]
    return f"{len(pixels)} band(s) of {'x'.join(map(str, pixels.shape[1:]))} pixels"


def _difference(first: Images, other: Images) -> str | None:
    if _size(first) != _size(other):
        return f"size, {_size(first)} against {_size(other)}"
    if first.picture.orientation != other.picture.orientation:
        return "orientation"
    if bool(first.picture.grids) != bool(other.picture.grids):
        return "geotags, which only one has"
    shape, grids = first.values.shape[-2:], first.picture.grids + other.picture.grids
    return next(filter(None, (grids[0].difference(grid, shape) for grid in grids)), None)


def check_one_grid(sources: Sequence[Path], files: Sequence[list[Images | None]]) -> None:
    """Refuse files, or the pages of one file, that are not dates of one grid."""
    first = None
    for source, (images, *more) in zip(sources, files, strict=True):
        if images is None or more or (len(files) > 1 and len(images) > 1):
            raise ValueError(
                f"{source} holds several images, but with --dates each file is one date, or one "
                "file has pages of one kind."
            )
        first = first or images
        if difference := _difference(first, images):
            which = "Its pages" if images is first else f"{sources[0]} and {source}"
            raise ValueError(
                f"{which} differ in their {difference}: resample the dates onto one grid first."
            )
