"""Checking a PSF, and its place on a grid."""

from typing import Any

import numpy as np
from scipy.fft import fft, rfft

from sktframe._core.images import as_doubles, channels_first
from sktframe._core.typing import Array, Shape
from sktframe._core.wording import in_python
from sktframe.exceptions import warn


def checked_psf(psf: Any, ndim: int) -> Array:
    """Return a float64 copy that sums to 1, without any even background."""
    kernel = as_doubles(psf, "psf")
    if kernel.ndim != ndim:
        raise ValueError(
            f"psf has shape {kernel.shape}, but the image has {ndim} spatial axes: give it {ndim}, "
            "with length 1 along any that it does not blur."
        )
    if not np.isfinite(kernel).all():
        raise ValueError("psf is not finite: replace its NaN and infinite entries.")
    kernel /= max(np.abs(kernel).max(), 1)  # So that the sum cannot overflow.
    if abs(kernel.sum()) <= 1e-6 * np.abs(kernel).sum():
        raise ValueError("psf sums to zero, so it is no blur: pass the image of a point source.")
    if abs(kernel.sum() - 1) > 1e-12:  # A saved PSF gives its result again, to the last bit.
        kernel /= kernel.sum()
    if kernel.flat[0] > 0 and _spread(np.fft.fftshift(kernel)) < _spread(kernel) / 4:
        warn(
            "The psf has its mass in the corners, as FFT code stores it, but its centre is taken "
            "to be in the middle: move it there." + in_python("pass numpy.fft.fftshift(psf).")
        )
    if level := _background(kernel):  # As in a bead's picture. Left in, it would ruin the result.
        kernel = (kernel - level) / (1 - level * kernel.size)
    return kernel


def checked_psfs(psf: Any, ndim: int, channel_axis: int | None) -> Array:
    """Check one PSF or, if it has the image's channel axis, one for each channel."""
    kernel = as_doubles(psf, "psf")
    if channel_axis is None or kernel.ndim != ndim + 1:
        return checked_psf(kernel, ndim)
    each = [checked_psf(plane, ndim) for plane in channels_first(kernel, channel_axis)]
    return np.stack(each, channel_axis)


def _background(kernel: Array) -> float:
    """Return the level of a flat rim if, continued under the peak, it holds much mass; or 0."""
    if min(kernel.shape[-2:]) < 7:
        return 0.0
    outer, inner = (
        np.percentile(np.r_[k[..., [0, -1]].ravel(), k[..., [0, -1], :].ravel()], [10, 50])
        for k in (kernel, kernel[..., 1:-1, 1:-1])
    )
    is_level = outer[0] > 0.5 * outer[1] and inner[1] < 1.1 * outer[1]
    if not (is_level and outer[1] * kernel.size > 0.2 and kernel.max() > 2 * outer[1]):
        return 0.0
    core = kernel[..., 2:-2, 2:-2]
    level = float((kernel.sum() - core.sum()) / (kernel.size - core.size))
    if level * kernel.size > 0.98:
        raise ValueError("The psf hardly stands out of its background: crop it, and subtract that.")
    return level


def _spread(kernel: Array) -> float:
    places: Any = np.indices(kernel.shape, sparse=True)
    squares = sum(
        (place - size // 2) ** 2 for place, size in zip(places, kernel.shape, strict=True)
    )
    return float(np.sum(np.abs(kernel) * squares))


def trimmed(kernel: Array) -> Array:
    """Cut off margins of zeros, as far as the centre stays at ``shape // 2``."""
    region = []
    for places, size in zip(np.nonzero(kernel), kernel.shape, strict=True):
        reach = int(np.abs(places - size // 2).max())
        region.append(slice(size // 2 - reach, size // 2 + reach + 1))
    return kernel[tuple(region)]


def refuse_oversized(kernel: Array, shape: Shape) -> None:
    """Raise unless the PSF fits within an image."""
    if any(size > length for size, length in zip(kernel.shape, shape, strict=True)):
        raise ValueError(
            f"The psf, of shape {kernel.shape}, is larger than the image, of shape {shape}: crop "
            "the psf, or check that the two are not swapped."
        )


def transfer_function(kernel: Array, grid: Shape) -> Array:
    """Return the real FFT of the PSF with its centre at the grid's origin, in its own precision.

    It goes axis by axis, so that the grid's lines of zeros are not transformed.
    """
    spectrum = kernel
    for axis, length in reversed(list(enumerate(grid))):
        shape = (*spectrum.shape[:axis], length, *spectrum.shape[axis + 1 :])
        wrapped = np.zeros(shape, np.result_type(spectrum, np.float32))
        size, before = spectrum.shape[axis], (slice(None),) * axis
        places = (np.arange(size) - size // 2) % length
        for start in range(0, size, length):  # A PSF may be longer than the grid.
            part = slice(start, start + length)
            wrapped[*before, places[part]] += spectrum[*before, part]
        transform = rfft if axis == len(grid) - 1 else fft
        spectrum = transform(wrapped, axis=axis, overwrite_x=True)
    return spectrum
