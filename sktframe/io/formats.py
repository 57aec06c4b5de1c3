"""Choosing a file's format, and checking that it can hold a picture."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from sktframe.io import jpeg, npy, png, tiff
from sktframe.io.atomic import writing
from sktframe.io.picture import Picture, PictureError

WRITERS = {".png": png, ".tif": tiff, ".tiff": tiff, ".jpg": jpeg, ".jpeg": jpeg, ".npy": npy}


def format_of(path: Path) -> ModuleType | None:
    """Return the module that reads a file, judged by its first bytes."""
    if path.is_dir():
        raise IsADirectoryError("It is a folder: name the files in it, such as folder/*.tif.")
    with open(path, "rb") as file:
        start = file.read(8)
    return next((kind for kind in WRITERS.values() if start.startswith(kind.SIGNATURE)), None)


@contextmanager
def reading(path: Path) -> Iterator[list[Picture]]:
    """Yield the images in a file."""
    if (kind := format_of(path)) is None:
        raise ValueError("It is not a PNG, TIFF, JPEG or .npy file: convert it to one of those.")
    with ExitStack() as resources:
        try:
            pictures = tiff.read(path, resources) if kind is tiff else kind.read(path)
        except (PictureError, MemoryError):
            raise
        except Exception as error:  # Each decoder has errors of its own.
            raise ValueError(f"It is truncated or damaged: {error}") from error
        yield pictures


def writer_for(path: Path) -> ModuleType:
    """Return the module that writes a file, judged by its suffix."""
    if path.suffix.lower() not in WRITERS:
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(WRITERS)}.")
    return WRITERS[path.suffix.lower()]


def _obstacle(kind: ModuleType, pictures: list[Picture]) -> str | None:
    """Name what a format cannot hold."""
    picture, shape = pictures[0], pictures[0].pixels.shape
    if len(pictures) > 1:
        return "several images"
    if kind is npy:
        return None
    n_samples, dtype = picture.size_of("S"), picture.pixels.dtype.newbyteorder("=")
    n_opaque, is_png = n_samples - len(picture.alpha), kind is png
    obstacles = {
        "several pages or channels": math.prod(shape) > math.prod(map(picture.size_of, "YXS")),
        f"{dtype} values": dtype not in ([np.uint8, np.uint16] if is_png else [np.uint8]),
        f"{n_samples} bands": n_opaque != picture.n_colours or len(picture.alpha) > 1,
        "CMYK": is_png and picture.colour == "cmyk",
        "transparency": not is_png and bool(picture.alpha),
        "geotags or a nodata value": picture.is_georeferenced or picture.nodata is not None,
        f"sides over {jpeg.MAX_SIDE} pixels": not is_png and max(shape) > jpeg.MAX_SIDE,
    }
    return next((name for name, applies in obstacles.items() if applies), None)


def check_fits(path: Path, pictures: list[Picture]) -> None:
    """Refuse an output whose format would lose some of the data."""
    kind = writer_for(path)
    if kind is not tiff and (obstacle := _obstacle(kind, pictures)):
        raise ValueError(f"A {path.suffix} file cannot hold {obstacle}: write a TIFF (.tif).")


def write(path: Path, pictures: list[Picture], overwrite: bool) -> None:
    """Write the images whole, or not at all."""
    with writing(path, overwrite) as scratch:
        writer_for(path).write(scratch, pictures)
