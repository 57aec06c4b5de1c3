"""The small arrays that options name: PSFs, noise levels, covariances and masks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from sktframe._core.typing import Array
from sktframe.cli.messages import describe
from sktframe.io import formats, roles, selection, tables
from sktframe.io.codecs import npy
from sktframe.io.picture import Picture, stacked
from sktframe.io.values import unscaled


@contextmanager
def naming(option: str, value: object) -> Iterator[None]:
    """Put the option in front of any error."""
    try:
        yield
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(f"{option} {value}: {describe(error)}") from error


def _as_grey(picture: Picture) -> Array:
    # The stored values count: tifffile and ImageJ tag masks as white-is-zero for display alone.
    pixels = picture.shown()
    if "S" not in picture.axes:
        return pixels
    axis = picture.axes.index("S")
    return np.delete(pixels, picture.alpha, axis).mean(axis)


def grey_picture(path: Path) -> Picture:
    """Read an image as grey values, or a ``.npy`` file or a table as it is."""
    file, selector = selection.split(path)
    kind = formats.format_of(file)
    if kind is None and selector is None:
        if path.stat().st_size > tables.MAX_BYTES:
            raise ValueError(
                f"A table may have at most {tables.MAX_BYTES:,} bytes: save it as .npy."
            )
        return Picture(tables.parse_table(path.read_bytes()), "YX")
    with formats.reading(path) as pictures:
        picture = pictures[0] if len(pictures) == 1 else stacked(pictures)
        if picture is None or (len(pictures) > 1 and picture.role in roles.UNCERTAINTIES):
            cure = f"select one, as in {file}[{pictures[0].name}]" if pictures[0].name else ""
            kinds = " of different kinds" * (picture is None)
            raise ValueError(f"It holds several images{kinds}: {cure or 'save the one you mean'}.")
        pixels = np.asarray(picture.pixels) if kind is npy.FORMAT else _as_grey(unscaled(picture))
        return replace(picture, pixels=pixels)


def read_array(path: Path) -> Array:
    """Return the pixels of `grey_picture`."""
    return grey_picture(path).pixels
