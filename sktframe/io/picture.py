"""An image file in memory, whatever its format."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Shape

MAX_PLANE_PIXELS = 2 * 10**9  # Over four Sentinel-1 scenes.
MAX_VALUES = 10**11
ORIENTATION_TAG = 274


class PictureError(ValueError):
    """A file cannot be read, for a reason that the message gives in full."""


def refuse_oversized(plane: Shape, n_values: int) -> None:
    """Check what a header claims, before any memory is taken."""
    if math.prod(plane) > MAX_PLANE_PIXELS or n_values > MAX_VALUES:
        raise PictureError(
            f"Its header claims {n_values:,} values in planes of {plane[0]}x{plane[1]} pixels, but "
            f"the limits are {MAX_PLANE_PIXELS:,} pixels a plane and {MAX_VALUES:,} values."
        )
    if n_values == 0:
        raise PictureError("It is empty: it has no pixels.")


def truncated() -> PictureError:
    """Return the error for a file that is shorter than its header says."""
    return PictureError("It is truncated or damaged: it holds less data than its header claims.")


@dataclass(frozen=True)
class Picture:
    """Pixels as the file stores them, and what must survive restoration.

    ``axes`` has a letter for each axis, as in tifffile: Y and X are spatial, S and C are channels,
    and the rest count pages.
    """

    pixels: Any  # An array, a Dask array or a `Spool`.
    axes: str
    colour: str = "grey"  # Or "inverted", "rgb", "cmyk"; "bands" if nothing is known.
    alpha: tuple[int, ...] = ()  # Indices along S.
    bits: int | None = None  # Only if fewer than the dtype holds.
    nodata: float | None = None
    orientation: int = 1
    icc: bytes | None = None
    dpi: tuple[float, float] | None = None
    exif: bytes | None = None
    is_georeferenced: bool = False
    native: dict[str, Any] = field(default_factory=dict)  # By format: what only it can write back.

    @property
    def n_colours(self) -> int:
        """How many samples the colour model takes. Any others are alpha or extra bands."""
        return {"rgb": 3, "cmyk": 4}.get(self.colour, 1)

    def size_of(self, axis: str) -> int:
        """Return the length of an axis, or 1 if there is none."""
        return self.pixels.shape[self.axes.index(axis)] if axis in self.axes else 1

    def upright(self) -> "Picture":
        """Return the picture as a viewer shows it."""
        pixels, y, x = self.pixels, self.axes.index("Y"), self.axes.index("X")
        if self.orientation in (2, 3, 7, 8):
            pixels = np.flip(pixels, x)
        if self.orientation in (3, 4, 6, 7):
            pixels = np.flip(pixels, y)
        dpi = self.dpi
        if self.orientation in (5, 6, 7, 8):
            pixels, dpi = np.swapaxes(pixels, y, x), dpi and (dpi[1], dpi[0])
        return replace(self, pixels=pixels, orientation=1, dpi=dpi)

    def interleaved(self) -> Array:
        """Return a single page upright, as (Y, X, sample), with white as its highest value."""
        pixels = np.asarray(self.upright().pixels)
        pixels = np.moveaxis(pixels, [self.axes.index("Y"), self.axes.index("X")], [0, 1])
        pixels = np.array(pixels.reshape(*pixels.shape[:2], -1), order="C")
        if pixels.dtype.kind == "u":
            highest = np.iinfo(pixels.dtype).max
            if self.bits:
                pixels = np.rint(pixels * (highest / (2**self.bits - 1))).astype(pixels.dtype)
            if self.colour == "inverted":
                pixels[..., 0] = highest - pixels[..., 0]
        return pixels


def stacked(pictures: list[Picture]) -> Picture | None:
    """Return pages of one kind that were stored one by one as one picture, or else None."""
    first = pictures[0]
    axes = "".join(axis for axis in first.axes if axis in "YXS")
    shape = tuple(map(first.size_of, axes))
    kinds = {(p.axes, p.pixels.shape, p.pixels.dtype, p.colour) for p in pictures}
    if len(pictures) == 1 or len(kinds) > 1 or math.prod(shape) < first.pixels.size:
        return None
    pixels = np.stack([np.asarray(picture.pixels).reshape(shape) for picture in pictures])
    return replace(first, pixels=pixels, axes="Z" + axes)


def from_interleaved(pixels: Array, exif: Any, **metadata: Any) -> Picture:
    """Return a PNG's or JPEG's pixels upright, given Pillow's view of its EXIF data."""
    orientation = exif.pop(ORIENTATION_TAG, 1)
    axes = "YXS"[: pixels.ndim]
    rest = exif.tobytes() if len(exif) else None
    return Picture(pixels, axes, orientation=orientation, exif=rest, **metadata).upright()
