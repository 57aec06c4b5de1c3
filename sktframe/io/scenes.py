"""Files of several scenes or data sets, whose library reads a plane at a time."""

import itertools
import math
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Region, Shape
from sktframe.io.picture import Picture, PictureError, refuse_oversized
from sktframe.io.streaming import pixels_from

# Each scene's name, and what opens it, given how many scenes are open together.
Scenes = list[tuple[str, Callable[[int], Picture]]]
Lister = Callable[[Path, ExitStack], Scenes]

_LARGEST_CHUNK = 1 << 24
_TILE = 2048
_LISTED = 12


def chosen(scenes: Scenes, selector: str | None) -> list[Picture]:
    """Open all scenes, or those with a name, or the one with a number, counted from 0."""
    if not scenes:
        raise PictureError("It holds no image.")
    is_named = len(scenes) > 1
    if selector is not None:
        found = [scene for scene in scenes if scene[0].casefold() == selector.casefold()]
        if not (found := found or (scenes[int(selector) :][:1] if selector.isdecimal() else [])):
            names = [f"[{number}] {name}" for number, (name, _) in enumerate(scenes)]
            listed = ", ".join(names[:_LISTED]) + ", ..." * (len(names) > _LISTED)
            raise PictureError(f"It has no scene [{selector}], but {listed}.")
        scenes = found
    return [replace(make(len(scenes)), name=name * is_named) for name, make in scenes]


def readers(lister: Lister) -> dict[str, Any]:
    """Return the ``read`` and the ``select`` of a `Format`."""
    return {
        "read": lambda path, resources: chosen(lister(path, resources), None),
        "select": lambda path, resources, selector: chosen(lister(path, resources), selector),
    }


def checked_shape(axes: str, shape: Shape, dtype: Any) -> None:
    """Refuse what is no image of real numbers, or too large a one."""
    if "Y" not in axes or "X" not in axes or np.dtype(dtype).kind not in "biuf":
        raise PictureError(
            f"It holds {np.dtype(dtype)} of shape {shape}, but an image has real numbers in rows "
            "and columns."
        )
    refuse_oversized((shape[axes.index("Y")], shape[axes.index("X")]), math.prod(shape))


_library = threading.Lock()  # Their file handles are not safe in threads.


def from_planes(
    plane: Callable[[dict[str, int], slice, slice], Array],
    sizes: Mapping[str, int],
    dtype: Any,
    among: int,
) -> tuple[Any, str]:
    """Return pixels and their axes, without pages of length 1.

    ``sizes`` ends in Y, X and perhaps S. ``plane`` takes the other axes' indices, and a region.
    """
    checked_shape("".join(sizes), tuple(sizes.values()), dtype)
    pages = [axis for axis in sizes if axis not in "YXS" and sizes[axis] > 1]
    axes = "".join(pages) + "YX" + "S" * (sizes.get("S", 1) > 1)
    shape, first = tuple(sizes[axis] for axis in axes), dict.fromkeys(sizes.keys() - {*"YXS"}, 0)

    def read(region: Region) -> Array:
        out = np.empty([part.stop - part.start for part in region], dtype)
        each = out.reshape(-1, *out.shape[len(pages) :])
        places = itertools.product(*(range(p.start, p.stop) for p in region[: len(pages)]))
        with _library:
            for own, place in zip(each, places, strict=True):
                found = plane(
                    first | dict(zip(pages, place, strict=True)), *region[len(pages) :][:2]
                )
                own[...] = found.reshape(*own.shape[:2], -1)[..., *region[len(pages) + 2 :] or [0]]
        return out

    read(tuple(slice(length - 1, length) for length in shape))  # A truncated file fails at once.
    own = shape[len(pages) :]
    own = own if math.prod(own) <= _LARGEST_CHUNK else (_TILE, _TILE, *own[2:])
    return pixels_from(read, shape, dtype, (1,) * len(pages) + own, among), axes
