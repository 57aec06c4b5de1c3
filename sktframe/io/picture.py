"""An image file in memory, whatever its format, and what is declared of a format."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe.io import roles
from sktframe.io.voxels import Voxels

MAX_PLANE_PIXELS = 2 * 10**9  # Over four Sentinel-1 scenes.
MAX_VALUES = 10**11
BEST_DEFLATE_RATIO = 1032  # A match of 258 bytes in two bits.
PHOTO_METADATA = "the ICC profile", "the resolution", "EXIF", "XMP"
NODATA, MASK, GEOTAGS = "the nodata value", "the mask", "geotags"


class PictureError(ValueError):
    """A file cannot be read, for a reason that the message gives in full."""


def refuse_oversized(plane: Shape, n_values: int) -> None:
    """Check what a header claims, before any memory is taken."""
    if min(*plane, n_values) < 0:
        raise PictureError("It is damaged: its header gives no valid shape.")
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
    is_premultiplied: bool = False  # Whether the colours have been multiplied by alpha.
    is_volume: bool = False  # Whether the file says that Z is depth.
    mosaic: int = 0  # The side of a cell, if the file says that it is a raw colour mosaic.
    is_bottom_up: bool = False  # Whether viewers draw its first row at the bottom.
    orientation: int = 1

    scale: tuple[float, float] = (1.0, 0.0)  # A pixel means ``stored * slope + intercept``.
    bits: int | None = None  # Only if fewer than the dtype holds.
    unit: str = ""  # Of the physical values, in the file's own words.
    keeps_type: bool = False  # Whether its metadata are true of the stored type alone.
    nodata: float | None = None
    missing: Any = None  # Booleans shaped like the pixels, where the file marks holes by a mask.
    fixed: Any = None  # Booleans shaped like the pixels, for values that are no part of the image.

    icc: bytes | None = None
    dpi: tuple[float, float] | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    grids: tuple[Any, ...] = ()  # Where its pages lie on the ground, as `Grid`s.
    voxels: Voxels | None = None
    spacing: dict[str, float] = field(default_factory=dict)  # By axis: micrometres, or seconds.
    channel_names: tuple[str, ...] = ()

    path: Path = Path()  # The file that it was read from,
    source: str = ""  # and the name of that file's format.
    native: dict[str, Any] = field(default_factory=dict)  # By format: what only it can write back.
    described: tuple[str, ...] = ()  # What `native` tells a user, such as "the FITS header".
    lost: tuple[str, ...] = ()  # What even its own format does not write back.
    history: str = ""  # What was done to it, for formats that keep a log.
    batch: str = ""  # The same in all results of one command, so that a DICOM series stays one.

    name: str = ""  # What selects it, in a file of several planes.
    role: str = roles.SCIENCE
    doubt: str = ""  # Why it may be wrong to restore it.
    companions: tuple[tuple[str, str], ...] = ()  # The name and role of the file's other planes.

    @property
    def metadata(self) -> list[str]:
        """The names of all that it carries beside its pixels."""
        shared: dict[str, Any] = {
            **dict(zip(PHOTO_METADATA, (self.icc, self.dpi, self.exif, self.xmp), strict=True)),
            NODATA: self.nodata is not None and not math.isnan(self.nodata),
            MASK: self.missing is not None,
            GEOTAGS: self.grids,
        }
        return [*(name for name, value in shared.items() if value), *self.described]

    @property
    def stale_errors(self) -> str:
        """What is to be said of the uncertainties that are copied beside its result, if any."""
        names = " ".join(f"[{n}]" for n, role in self.companions if role in roles.UNCERTAINTIES)
        return names and f"the uncertainties in {names} describe the data before restoration"

    @property
    def n_colours(self) -> int:
        """How many samples the colour model takes. Any others are alpha or extra bands."""
        return {"rgb": 3, "cmyk": 4}.get(self.colour, 1)

    @property
    def is_photograph(self) -> bool:
        """Whether the file calls it colour. NumPy's colour is only a guess from the shape."""
        return self.n_colours > 1 and self.source != "NumPy"

    @property
    def page_lengths(self) -> list[int]:
        """The lengths of the axes beside Y and X that have more than one entry, with Z last."""
        sizes = sorted(zip(self.axes, self.pixels.shape, strict=True), key=lambda s: s[0] == "Z")
        return [length for axis, length in sizes if axis not in "YX" and length > 1]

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

    def shown(self) -> Array:
        """View the upright pixels as an array. A `Spool` is mapped afresh."""
        return replace(self, pixels=np.asarray(self.pixels)).upright().pixels

    def planar(self) -> Array:
        """View the upright pixels with Z, Y and X as their last axes."""
        return self.shown().transpose(np.argsort([*map("ZYX".find, self.axes)], kind="stable"))

    def planar_obstacles(self) -> dict[str, bool]:
        """Say in which ways it is more than planes of numbers."""
        return {
            "CMYK": self.colour == "cmyk",
            "grey values in which zero is white": self.colour == "inverted",
            GEOTAGS: bool(self.grids),
            # Dead traces stay as they are, and the headers that mark them are named as dropped.
            "a mask of missing pixels": self.missing is not None and self.source != "SEG-Y",
        }


def stacked(pictures: list[Picture]) -> Picture | None:
    """Return pages of one kind that were stored one by one as one picture, or else None."""
    first = pictures[0]
    axes = "".join(axis for axis in first.axes if axis in "YXS")
    shape = tuple(map(first.size_of, axes))
    kinds = {
        (p.axes, p.pixels.shape, p.pixels.dtype, p.colour, p.scale, repr(p.nodata))
        for p in pictures
    }
    if len(pictures) == 1 or len(kinds) > 1 or math.prod(shape) < first.pixels.size:
        return None
    pixels = np.stack([picture.pixels.reshape(shape) for picture in pictures])
    masks = [
        np.zeros(shape, bool) if p.missing is None else np.reshape(p.missing, shape)
        for p in pictures
    ]
    missing = np.stack(masks) if any(p.missing is not None for p in pictures) else None
    together: dict[str, Any] = {
        name: tuple(dict.fromkeys(item for picture in pictures for item in getattr(picture, name)))
        for name in ("described", "lost", "grids")
    }
    return replace(first, pixels=pixels, axes="Z" + axes, missing=missing, **together)


def unstacked(stack: Picture, originals: list[Picture]) -> list[Picture]:
    """Return a stack as the pages that it was joined from."""
    masks: Any = [None] * len(originals) if stack.missing is None else stack.missing
    shared = {name: getattr(stack, name) for name in ("scale", "bits", "nodata", "history")}
    return [
        replace(
            original,
            pixels=page.reshape(original.pixels.shape),
            missing=holes.reshape(original.pixels.shape) if np.any(holes) else None,
            **shared,
        )
        for original, page, holes in zip(originals, np.asarray(stack.pixels), masks, strict=True)
    ]


@dataclass(frozen=True)
class Format:
    """One file format. Its module imports no optional library until a function is called."""

    name: str
    suffixes: tuple[str, ...]  # In lower case, with the dot.
    sniff: Callable[[bytes, Path], bool]  # Given the first few kilobytes; of a folder, none.
    # Large pixels may be lazy. They live as long as the stack, which closes before `write`.
    read: Callable[[Path, ExitStack], list[Picture]]
    # Creates a file in an empty folder, and names any metadata that did not fit. Pixels are arrays
    # or `Spool`s, and the pictures are all those of one file, which still exists.
    write: Callable[[Path, list[Picture]], list[str]] | None  # None if it is only read.
    # Names the data that it cannot hold, and says of each whether a picture has them.
    obstacles: Callable[[Picture], dict[str, bool]] = lambda picture: {}
    float_bytes: int = 8  # Of the widest floats that its readers expect; 0 if it holds none.
    colour_bits: int = 0  # The most with which viewers show its photographs; 0 if they show none.
    has_own_type: bool = False  # Whether a caller cannot choose the type.
    takes_several: bool = False  # Whether a file holds more than one picture.
    holds: tuple[str, ...] = ()  # The names in `Picture.metadata` that it writes from any format.
    library: str | None = None
    extra: str = "formats"  # It installs the library.
    owns_folder: Callable[[Path], bool] | None = None  # Whether an output may replace a folder.
    # Creates an array on disk that takes a streamed result in place of a `Spool`, if it can.
    staging: Callable[[Path, Picture], Any] = lambda path, picture: None
    # If it may be packed with gzip or bzip2: the size that the headers in a file's start claim.
    extent: Callable[[Path], int] | None = None
    # Returns one of its pictures as that other format is to take it.
    exported: Callable[[Picture, "Format"], Picture] = lambda picture, target: picture
    stand_in: str = ".tif"  # The suffix of its results in a batch, if it is only read.
    needs_source: bool = False  # Whether writing it copies parts of the file that was read.
    # Reads in place of `read`, given what stands in brackets after the file's name.
    select: Callable[[Path, ExitStack, str], list[Picture]] | None = None

    def obstacle(self, pictures: list[Picture]) -> str | None:
        """Name the first thing in these pictures that it cannot hold."""
        if len(pictures) > 1 and not self.takes_several:
            return "several images"
        found = (item for picture in pictures for item in self.obstacles(picture).items())
        return next((name for name, applies in found if applies), None)
