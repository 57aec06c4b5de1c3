"""The PSF of each channel of a field of beads or stars, or an error that says why there is none."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktframe._core.field import Field
from sktframe._core.images import as_numbers, channels_first, to_float
from sktframe._core.typing import Array
from sktframe._core.validation import NONE, each, integer
from sktframe._core.wording import in_python, named
from sktframe.psf.points import tuning
from sktframe.psf.points.averaging import average_points
from sktframe.psf.points.detection import Status, find_sources
from sktframe.psf.points.support import non_negative, smallest_shape
from sktframe.psf.shapes import resized

MIN_SIDE = 5
_MAX_CELLS = 32


class PointCounts(NamedTuple):
    """How many sources were used, and why the rest were not, summed over the channels."""

    used: int
    saturated: int
    crowded: int
    cut_off: int
    other: int  # Hot pixels, cosmic rays, galaxies and clumps.

    def __str__(self) -> str:
        reasons = {
            "saturated": self.saturated,
            "crowded": self.crowded,
            "cut off": self.cut_off,
            "of another shape": self.other,
        }
        skipped = ", ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
        used = f"{self.used} point{'' if self.used == 1 else 's'} used"
        return f"{used}; skipped {skipped}" if skipped else used


def from_points(
    image: Any,
    size: int | Sequence[int] | None = None,
    *,
    channel_axis: int | None = None,
    grid: Sequence[int] | None = None,
) -> Any:
    """Measure the PSF on a field of beads or stars.

    The points are found, freed of background and of their neighbours, centred to a fraction of a
    pixel and averaged. Those that are saturated, crowded or cut off are skipped, as are hot
    pixels, cosmic rays, and objects whose shape differs from that of most.

    Parameters
    ----------
    image : array-like
        A picture or a ``(z, y, x)`` volume of bright points, in any unit that is linear in the
        light. One point is enough. NaN and masked pixels are missing.
    size : int or sequence of int, optional
        The side of the result, or one for each axis. By default the sides are odd, and reach as
        far as the light can be told from the noise.
    channel_axis : int, optional
        The axis of the channels. Each gets its own PSF, along the same axis of the result.
    grid : sequence of int, optional
        For a blur that varies: the number of equal cells along each axis, such as ``(3, 3)``.
        Each needs points of its own. The image must then have one channel.

    Returns
    -------
    ndarray, or Field for a grid
        It sums to 1, and the middle of its bright core is at ``shape // 2``.

    Raises
    ------
    ValueError
        If no point is usable. The message counts the skipped ones by cause.

    Notes
    -----
    A bead's own size is part of the result, so beads should be well below the resolution.

    Examples
    --------
    >>> import numpy as np
    >>> from sktframe.psf import blur, from_points, gaussian
    >>> sky = np.full((96, 96), 50.0)
    >>> sky[[20, 45, 70], [30, 72, 25]] += [40_000, 60_000, 90_000]
    >>> stars = np.random.default_rng(0).poisson(blur(sky, gaussian(1.5)))
    >>> print(from_points(stars).max().round(2), gaussian(1.5).max().round(2))
    0.07 0.07
    """
    return measure_points(image, size, channel_axis=channel_axis, grid=grid)[0]


def measure_points(
    image: Any,
    size: int | Sequence[int] | None = None,
    *,
    channel_axis: int | None = None,
    grid: Sequence[int] | None = None,
) -> tuple[Any, PointCounts]:
    """Return what `from_points` does, and the counts of the sources."""
    (integer() | NONE).check("channel_axis", channel_axis)
    pixels = as_numbers(image, "image")
    planes = channels_first(to_float(pixels, "image"), channel_axis)
    shape = planes.shape[1:]
    if len(shape) not in (2, 3) or min(shape) < MIN_SIDE:
        raise ValueError(
            f"image must have 2 or 3 spatial axes of at least {MIN_SIDE} pixels, but they are "
            f"{shape}." + in_python("name an axis of colours or channels with channel_axis.")
        )
    sides = _checked_size(size, shape)
    kernels, counts = [], np.zeros(len(Status), int)
    parts = {f"channel {index} of the image": plane for index, plane in enumerate(planes)}
    if grid is not None or channel_axis is None:
        parts = {"image": planes[0]} if grid is None else _cells(planes, grid)
    for name, plane in parts.items():
        kernel, found = _measure(plane, name, np.array(sides or 0) // 2)
        kernels.append(kernel)
        counts += found
    sides = sides or np.max([smallest_shape(kernel) for kernel in kernels], axis=0).tolist()
    kernels = [resized(kernel, sides) for kernel in kernels]
    if grid is not None:
        return Field(np.reshape(kernels, (*grid, *sides))), PointCounts(*counts.tolist())
    result = kernels[0] if channel_axis is None else np.stack(kernels, channel_axis)
    return result, PointCounts(*counts.tolist())


def _cells(planes: Array, grid: Sequence[int]) -> dict[str, Array]:
    each("a count for each axis", integer(1, _MAX_CELLS)).check("grid", grid)
    shape = planes.shape[1:]
    if len(planes) > 1:
        raise ValueError(f"{named('grid')} takes one channel: measure each by itself.")
    if len(grid) != len(shape) or np.min(np.floor_divide(shape, grid)) < MIN_SIDE:
        raise ValueError(
            f"{named('grid', grid)} needs a count for each axis of the image, which is {shape}, "
            f"and cells of at least {MIN_SIDE} pixels."
        )
    cuts = [np.arange(count + 1) * n // count for n, count in zip(shape, grid, strict=True)]
    return {
        f"cell {cell} of the grid": planes[0][
            *(slice(line[i], line[i + 1]) for line, i in zip(cuts, cell, strict=True))
        ]
        for cell in np.ndindex(*grid)
    }


def _checked_size(size: Any, shape: Sequence[int]) -> list[int]:
    (integer(1) | each("a sequence of them", integer(1)) | NONE).check("size", size)
    if size is None:
        return []
    sides = [int(side) for side in (size if np.ndim(size) else [size] * len(shape))]
    if len(sides) != len(shape) or np.greater(sides, shape).any():
        raise ValueError(
            f"size must be one number or one for each spatial axis, and at most the image's "
            f"{shape}; got {size!r}."
        )
    return sides


def _measure(plane: Array, name: str, min_radii: Array) -> tuple[Array, Array]:
    """Return one channel's kernel, and the number of sources with each status."""
    if np.isnan(plane).all() or np.nanmin(plane) == np.nanmax(plane):
        raise ValueError(f"No point found: {name} is constant, or all of it is missing.")
    sources = find_sources(plane)
    kernel, status = np.zeros(()), sources.status
    if Status.USED in status:
        kernel, status = average_points(sources, min_radii)
    counts = np.bincount(status, minlength=len(Status))
    is_mixed = counts[Status.OTHER] > tuning.TUNING.max_other * counts[Status.USED]
    if is_mixed:
        counts[Status.OTHER] += counts[Status.USED]
        counts[Status.USED] = 0
    counts[Status.OTHER] += sources.n_hot
    if counts[Status.USED]:
        return non_negative(kernel), counts
    if not counts.any():
        raise ValueError(
            f"No point found: nothing in {name} stands above the noise. Points must be bright on "
            "a dark background; expose for longer, or average several frames."
        )
    advice = {
        Status.SATURATED: "Expose for less time",
        Status.CROWDED: "Use a sparser field",
        Status.CUT_OFF: "Leave more room between the points and the edges or missing pixels",
        Status.OTHER: "It must show beads or stars, alike in shape and wider than one pixel",
    }[Status.OTHER if is_mixed else Status(int(counts.argmax()))]
    raise ValueError(f"No usable point in {name} ({PointCounts(*counts.tolist())}). {advice}.")
