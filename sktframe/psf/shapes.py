"""The common shapes of a PSF, and blurring with one."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.fft import irfftn, rfftn

from sktframe._core.field import Field, FieldOperator, PlacedField, sharpest
from sktframe._core.images import as_numbers, channels_first, to_float
from sktframe._core.psf_grid import checked_psf, refuse_oversized, transfer_function, trimmed
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe._core.validation import NONE, POSITIVE, Rule, integer, one_of, real
from sktframe._core.wording import named

MAX_SIZE = 4095


def _positive_up_to(high: float) -> Rule:
    return Rule(f"a number > 0 and <= {high}", lambda v: POSITIVE.accepts(v) and v <= high)


def box(size: int) -> Array:
    """Return a square of equal weights.

    Parameters
    ----------
    size : int
        The side, in pixels.

    Returns
    -------
    ndarray of shape (size, size)
        It sums to 1, like every PSF here.
    """
    integer(1, MAX_SIZE).check("size", size)
    return np.full((size, size), 1 / int(size) ** 2)


def _listed(value: Any) -> list[Any] | None:
    return list(value) if isinstance(value, tuple | list) or np.ndim(value) else None


def gaussian(sigma: float | Sequence[float], size: int | Sequence[int] | None = None) -> Array:
    """Return a sampled Gaussian.

    Parameters
    ----------
    sigma : float or sequence of float
        The standard deviation in pixels, or one for each of two or three axes.
    size : int or sequence of int, optional
        The side, or one for each axis; by default ``2 * ceil(3 * sigma) + 1``.

    Returns
    -------
    ndarray
        With two axes, unless three widths or sizes are given.

    Examples
    --------
    >>> from sktframe.psf import gaussian
    >>> gaussian((2, 1, 1)).shape
    (13, 7, 7)
    """
    widths, sizes = _listed(sigma), _listed(size)
    counts = {len(given) for given in (widths, sizes) if given is not None} or {2}
    if counts not in ({2}, {3}):
        raise ValueError(
            f"{named('sigma')} and {named('size')} must each be one number, or one for each of the "
            f"same two or three axes; got {sigma!r} and {size!r}."
        )
    (ndim,), lines = counts, []
    for width, side in zip(widths or [sigma] * ndim, sizes or [size] * ndim, strict=True):
        lines.append(_gaussian_1d(width, side))
    if math.prod(shape := tuple(map(len, lines))) > MAX_SIZE**2:
        raise ValueError(
            f"A psf of shape {shape} is too large: lower {named('sigma')} or {named('size')}."
        )
    kernel: Array = reduce(np.multiply.outer, lines)
    return kernel / math.prod(float(line.sum()) for line in lines)


def _gaussian_1d(sigma: Any, size: Any) -> Array:
    _positive_up_to(MAX_SIZE // 6).check("sigma", sigma)
    (integer(1, MAX_SIZE) | NONE).check("size", size)
    size = 2 * math.ceil(3 * sigma) + 1 if size is None else size
    squares = (np.arange(size) - (size - 1) / 2) ** 2
    return np.exp((squares.min() - squares) / (2 * max(sigma, 1e-3) ** 2))


def disk(radius: float) -> Array:
    """Return the blur of a lens out of focus: each pixel's area within a circle.

    Parameters
    ----------
    radius : float
        In pixels.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from sktframe.psf import disk
    >>> disk(1).round(3)
    array([[0.025, 0.145, 0.025],
           [0.145, 0.318, 0.145],
           [0.025, 0.145, 0.025]])
    """
    _positive_up_to(MAX_SIZE // 2).check("radius", radius)
    half = math.ceil(radius - 0.5)
    edges = np.clip(np.arange(-half - 0.5, half + 1), -radius, radius) / radius
    x, y = np.abs(edges), np.abs(edges)[:, None]

    def under_arc(upto: Array) -> Array:
        return (upto * np.sqrt(1 - upto**2) + np.arcsin(upto)) / 2

    # The unit circle's area within the rectangle from the centre to each pixel corner.
    crossing = np.minimum(x, np.sqrt(1 - y**2))
    corners = crossing * y + under_arc(x) - under_arc(crossing)
    areas = np.diff(np.diff(corners * np.outer(np.sign(edges), np.sign(edges)), axis=0), axis=1)
    areas[areas < 1e-14] = 0
    return areas / areas.sum()


def motion(length: float, angle: float = 0.0) -> Array:
    """Return the blur of straight motion: an antialiased line.

    Parameters
    ----------
    length : float
        In pixels.
    angle : float, default=0.0
        In degrees, anticlockwise from the horizontal.

    Returns
    -------
    ndarray
    """
    _positive_up_to(MAX_SIZE).check("length", length)
    real().check("angle", angle)
    half = (max(length, 1) - 1) / 2
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    rows, columns = (math.ceil(half * abs(part) - 1e-9) for part in (sin, cos))
    up, right = np.arange(rows, -rows - 1, -1)[:, None], np.arange(-columns, columns + 1)
    across, along = up * cos - right * sin, up * sin + right * cos
    past_end = np.where(np.hypot(up, right) >= half, np.abs(along) - half, 0)
    weights = np.maximum(1 - np.hypot(across, past_end), 0)
    return weights / weights.sum()


def resized(psf: Array, sides: Sequence[int]) -> Array:
    """Crop or pad about the centre, and scale to a sum of 1."""
    padded = np.pad(psf.astype(np.float64), [(side // 2,) * 2 for side in sides])
    spans = zip(psf.shape, sides, strict=True)
    result = padded[tuple(slice(size // 2, size // 2 + side) for size, side in spans)]
    return result / result.sum()


def blur(
    image: Any, psf: Any, boundary: str = "reflect", *, channel_axis: int | None = None
) -> Array:
    """Convolve one picture or volume with a PSF.

    Parameters
    ----------
    image : array-like
        With no missing pixels.
    psf : array-like or Field
        Centred at ``shape // 2``. It is normalised to sum 1.
    boundary : {"reflect", "periodic", "valid", "unknown"}, default="reflect"
        What lies outside the image: its mirror image, or its opposite side. "valid" assumes
        nothing and, like a camera, returns only the pixels that the image determines, so the
        result is smaller by ``psf.shape - 1``. "unknown" is the restorers' name for that.
    channel_axis : int, optional
        The axis of the channels.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from sktframe.psf import blur
    >>> blur([[0, 0, 8, 0]], [[1, 2, 5]], "periodic").round(6) + 0
    array([[0., 1., 2., 5.]])
    """
    one_of("reflect", "periodic", "valid", "unknown").check("boundary", boundary)
    planes = channels_first(to_float(as_numbers(image, "image"), "image"), channel_axis)
    if np.isnan(planes).any():
        raise ValueError("image has missing pixels: blur first, and remove pixels afterwards.")
    shape, varies = planes.shape[1:], isinstance(psf, Field)
    kernel = checked_psf(sharpest(psf) if varies else psf, len(shape))
    valid = boundary in ("valid", "unknown")
    if valid or kernel.ndim != 3:  # A microscope's haze may well reach beyond the stack.
        refuse_oversized(kernel if valid else trimmed(kernel), shape)
    margins = [((size - 1) // 2, size // 2) for size in kernel.shape]
    if boundary == "reflect":
        planes = np.pad(planes, [(0, 0), *margins], mode="symmetric")
    grid, axes = planes.shape[1:], tuple(range(1, planes.ndim))
    result: Any
    if varies:
        start = tuple(before * (boundary == "reflect") for before, _ in margins)
        operator = FieldOperator(PlacedField(psf, TileBounds.whole(shape)), grid, start, np.float64)
        result = np.array(list(map(operator.convolve, planes.astype(np.float64))), planes.dtype)
    else:
        spectrum = rfftn(planes.astype(np.float64), axes=axes) * transfer_function(kernel, grid)
        result = irfftn(spectrum, grid, axes=axes).astype(planes.dtype)
    if boundary != "periodic":
        result = result[(..., *(slice(a, n - b) for n, (a, b) in zip(grid, margins, strict=True)))]
    return result[0] if channel_axis is None else np.moveaxis(result, 0, channel_axis)
