"""The small arrays that options name: PSFs, covariances and masks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sktframe import psf
from sktframe._core.typing import Array
from sktframe.cli.report import describe
from sktframe.io import formats, tables
from sktframe.io.picture import Picture, stacked
from sktframe.psf.grid import checked_psfs

_SHAPES: dict[str, Callable[..., Array]] = {
    "gaussian": psf.gaussian,
    "disk": psf.disk,
    "motion": psf.motion,
    "box": psf.box,
}
_FORMS = "gaussian:SIGMA[:SIZE], disk:RADIUS, motion:LENGTH[:ANGLE] or box:SIZE"


@contextmanager
def naming(option: str, value: object) -> Iterator[None]:
    """Put the option in front of any error."""
    try:
        yield
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(f"{option} {value}: {describe(error)}") from error


def _as_grey(picture: Picture) -> Array:
    # The stored values count: tifffile and ImageJ tag masks as white-is-zero for display alone.
    pixels = np.asarray(picture.upright().pixels)
    if "S" not in picture.axes:
        return pixels
    axis = picture.axes.index("S")
    return np.delete(pixels, picture.alpha, axis).mean(axis)


def read_array(path: Path) -> Array:
    """Read an image as grey values, or a ``.npy`` file or a table as it is."""
    kind = formats.format_of(path)
    if kind is None:
        if path.stat().st_size > tables.MAX_BYTES:
            raise ValueError(
                f"A table may have at most {tables.MAX_BYTES:,} bytes: save it as .npy."
            )
        return tables.parse_table(path.read_bytes())
    with formats.reading(path) as pictures:
        picture = pictures[0] if len(pictures) == 1 else stacked(pictures)
        if picture is None:
            raise ValueError("It holds several images of different kinds: save the one you mean.")
        return picture.pixels if kind is formats.npy else _as_grey(picture)


def _numbers(text: str) -> Any:
    values = [int(part) if part.isdigit() else float(part) for part in text.split(",")]
    return values[0] if len(values) == 1 else tuple(values)


def _described_psf(text: str) -> Array:
    name, *numbers = text.lower().split(":")
    if name not in _SHAPES:
        raise ValueError(f"There is no such file, and it is not {_FORMS}.")
    most = 2 if name in ("gaussian", "motion") else 1
    try:
        values = [_numbers(number) for number in numbers]
    except ValueError:
        values = []
    if not 1 <= len(values) <= most or ("," in text and name != "gaussian"):
        raise ValueError(f"Write it as {_FORMS}.")
    return _SHAPES[name](*values)


def read_psf(text: str, ndim: int) -> Array:
    """Return the PSF in a file, or one such as ``disk:3``, for channels-first images."""
    is_file = Path(text).exists()
    kernel = read_array(Path(text)) if is_file else _described_psf(text)
    if kernel.ndim > ndim and not is_file:  # Its pages are depth, never channels.
        raise ValueError("It has three axes: pass --volume.")
    kernel = kernel[0] if kernel.ndim > ndim and len(kernel) == 1 else kernel
    if ndim == 2 and kernel.ndim == 3 and kernel.shape[-1] in (3, 4) and len(kernel) > 4:
        kernel = np.moveaxis(kernel, -1, 0)  # Colour, as in any other .npy file.
    kernel = kernel[None] if kernel.ndim < ndim else kernel
    # Files differ in whether depth or channels come first, so a volume takes one PSF for all.
    return checked_psfs(kernel, ndim, 0 if ndim == 2 else None)
