"""NumPy's ``.npy`` files, which never unpickle."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from sktframe.io.picture import Format, Picture, PictureError, refuse_oversized, truncated
from sktframe.io.streaming import Spool, stored_pixels

SIGNATURE = b"\x93NUMPY"


def checked_header(file: IO[bytes], n_bytes: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and dtype of an array that fits in ``n_bytes`` and holds no objects."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise PictureError("It holds pickled objects, which are never loaded: save plain numbers.")
    if min(shape, default=0) < 0 or file.tell() + math.prod(shape) * dtype.itemsize > n_bytes:
        raise truncated()
    return shape, dtype


def _pixels(path: Path) -> Any:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    order = 1 if mapped.flags.c_contiguous else -1
    pixels = stored_pixels(path, mapped.offset, mapped.shape[::order], mapped.dtype)
    return (pixels if order == 1 else pixels.T).astype(mapped.dtype, copy=False)


def guessed_axes(shape: tuple[int, ...]) -> tuple[str, str]:
    """Return a plain array's axes and colour. A last axis of 3 or 4 is colour."""
    has_samples = len(shape) > 2 and shape[-1] in (3, 4)
    axes = ("YXS" if has_samples else "YX").rjust(len(shape), "Q")[-len(shape) :]
    return axes, "rgb" if has_samples and shape[-1] == 3 else "bands"


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read an array."""
    with open(path, "rb") as file:
        shape, dtype = checked_header(file, path.stat().st_size)
    if len(shape) < 2 or dtype.kind not in "biuf":
        raise PictureError(
            f"It holds {dtype} of shape {shape}, but an image has real numbers on 2 axes or more."
        )
    axes, colour = guessed_axes(shape)
    refuse_oversized(shape[axes.index("Y") :][:2], math.prod(shape))
    return [Picture(_pixels(path), axes, colour)]


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write the pixels alone."""
    (picture,) = pictures
    if isinstance(picture.pixels, Spool) and picture.orientation == 1:
        picture.pixels.path.replace(path)
    else:
        with open(path, "wb") as file:
            np.save(file, picture.shown(), allow_pickle=False)
    return []


FORMAT = Format(
    name="NumPy",
    suffixes=(".npy",),
    sniff=lambda head, path: head.startswith(SIGNATURE),
    read=read,
    write=write,
)
