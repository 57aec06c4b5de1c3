"""Correlation between pixels: the level under a filter, at half the scale, and as a spectrum.

A *correlation* is an array of odd sizes, centred on its peak of 1. None stands for white noise.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.fft import fftn, fftshift, ifftn, ifftshift, irfftn, rfftn
from scipy.ndimage import convolve1d

from sktframe._core.images import as_numbers
from sktframe._core.psf_grid import transfer_function
from sktframe._core.typing import Array, Shape
from sktframe._core.wording import named

LAGS = {2: 15, 3: 5}  # How far an estimated correlation reaches.
_QUIETEST = 1e-4  # The least variance under any filter.
_LONG_RANGE = 0.1  # Noise that is this correlated at the last lag of one axis is banded.


def checked_autocovariance(given: Any, ndim: int, name: str) -> Array:
    """Return a caller's autocovariance as float64, if it can be one."""
    array = np.array(as_numbers(given, name), np.float64)
    if array.ndim != ndim or not all(size % 2 for size in array.shape):
        raise ValueError(
            f"{named(name)} has shape {array.shape}, but must have {ndim} axes of odd length: one "
            "value for each offset between two pixels, with offset zero in the centre."
        )
    peak = array.flat[array.size // 2]
    is_peaked = np.isfinite(array).all() and peak > 0 and np.abs(array).max() <= peak * (1 + 1e-9)
    if not is_peaked or not np.allclose(array, np.flip(array), rtol=0, atol=1e-3 * peak):
        raise ValueError(
            f"{named(name)} must be finite, symmetric about its centre and largest there: pass the "
            "noise's autocovariance, not its kernel or its power spectrum."
        )
    return array


def with_reach(correlation: Array, reach: Shape) -> Array:
    """Crop, or pad with zeros, to so many lags along each axis."""
    padded = np.pad(correlation, [(lags, lags) for lags in reach])
    starts = [size // 2 for size in correlation.shape]
    return padded[tuple(slice(a, a + 2 * lags + 1) for a, lags in zip(starts, reach, strict=True))]


@cache
def _lag_index(patch_shape: Shape) -> Array:
    places = np.indices(patch_shape).reshape(len(patch_shape), -1)
    lags = [p[:, None] - p + size - 1 for p, size in zip(places, patch_shape, strict=True)]
    return np.asarray(np.ravel_multi_index(lags, [2 * size - 1 for size in patch_shape]))


def patch_covariance(correlation: Array | None, patch_shape: Shape) -> Array | None:
    """Return the covariance between the pixels of a patch."""
    if correlation is None:
        return None
    near = with_reach(correlation, tuple(size - 1 for size in patch_shape))
    return near.ravel()[_lag_index(patch_shape)]


def filter_levels(rows: Array, covariance: Array | None) -> Array:
    """Return the noise's standard deviation under each unit-norm filter."""
    if covariance is None:
        return np.ones(len(rows))
    return np.sqrt(np.maximum(np.einsum("ij,ij->i", rows @ covariance, rows), _QUIETEST))


def filter_level(taps: Array, correlation: Array | None) -> float:
    """Return the noise's standard deviation under one filter of any size and norm."""
    spread = taps
    if correlation is not None:
        padded = np.pad(taps, [(0, size) for size in correlation.shape])
        spread = irfftn(rfftn(padded) * transfer_function(correlation, padded.shape), padded.shape)
        spread = spread[tuple(map(slice, taps.shape))]
    return max(float(np.sum(taps * spread)), _QUIETEST * float(np.sum(taps**2))) ** 0.5


def halved_noise(correlation: Array | None, ndim: int) -> tuple[float, Array | None]:
    """Return the deviation and the correlation of means over blocks of two pixels a side."""
    if correlation is None:
        return 0.5 ** (ndim / 2), None
    covariance = with_reach(correlation, tuple((size + 1) // 4 * 2 for size in correlation.shape))
    for axis in range(ndim):
        covariance = convolve1d(covariance, [0.25, 0.5, 0.25], axis, mode="constant")
    covariance = covariance[(slice(None, None, 2),) * ndim]
    variance = max(float(covariance.flat[covariance.size // 2]), _QUIETEST)
    return variance**0.5, covariance / variance


def to_spectrum(correlation: Array) -> Array:
    """Return the power at each frequency of the correlation's own grid, in the FFT's order."""
    return np.maximum(fftn(ifftshift(correlation)).real, 0)


def from_spectrum(spectrum: Array) -> Array:
    """Invert `to_spectrum`."""
    return fftshift(ifftn(spectrum).real)


def typical_power(spectrum: Array) -> float:
    """Return the level of a spectrum at the frequencies that hold most of it."""
    return float(np.exp(np.average(np.log(spectrum + 1e-9), weights=spectrum)))


def tempered(correlation: Array | None, power: float, floor: float) -> Array | None:
    """Return a covariance whose weak frequencies are raised towards the typical strong one.

    Their ratio r to it becomes ``r**power + floor``, at most. Where processing has emptied a band,
    the scene is as weak there as the noise, and what remains of either is far from Gaussian.
    """
    if correlation is None:
        return None
    reach = max(LAGS[correlation.ndim], max(correlation.shape) // 2)
    spectrum = to_spectrum(with_reach(correlation, (reach,) * correlation.ndim))
    typical = typical_power(spectrum)
    raised = typical * np.minimum((spectrum / typical) ** power + floor, 1)
    return from_spectrum(np.maximum(spectrum, raised))


def with_stripes(correlation: Array | None, columns: float, rows: float) -> tuple[float, Array]:
    """Add offsets of columns and of rows, of these deviations, to a picture's unit noise.

    Returns the deviation and the correlation of the sum.
    """
    lags = LAGS[2]
    covariance = with_reach(as_array(correlation, 2), (lags, lags))
    covariance[:, lags] += columns**2
    covariance[lags] += rows**2
    return float(covariance.max()) ** 0.5, covariance / covariance.max()


def correlate_noise(white: Array, correlation: Array | None) -> Array:
    """Give white noise this correlation along its last axes."""
    if correlation is None:
        return white
    grid, axes = white.shape[-correlation.ndim :], tuple(range(-correlation.ndim, 0))
    gain = np.sqrt(np.maximum(transfer_function(correlation, grid).real, 0))
    return irfftn(rfftn(white, axes=axes) * gain, grid, axes=axes)


def describe_correlation(correlation: Array | None) -> str:
    """Say in a few words how neighbouring pixels share their noise."""
    if correlation is None:
        return "white"
    reach = LAGS[correlation.ndim]
    padded, middle = (
        with_reach(correlation, (reach,) * correlation.ndim),
        [reach] * correlation.ndim,
    )
    lines = [np.moveaxis(padded, axis, -1)[tuple(middle[1:])] for axis in range(padded.ndim)]
    far = np.array(lines)[:, -1]
    is_banded = far.max() > _LONG_RANGE and far.max() > 4 * abs(far).min()
    near = np.sort(with_reach(correlation, (1,) * correlation.ndim), axis=None)[:-1]
    strongest = near[np.argmax(abs(near))]
    return f"{'banded, ' * bool(is_banded)}correlated up to {strongest:.1f} with its neighbours"


def as_array(correlation: Array | None, ndim: int) -> Array:
    """Spell out white noise as a single 1."""
    return np.ones((1,) * ndim) if correlation is None else correlation


def mean_correlation(correlations: list[Array | None]) -> Array | None:
    """Average the correlations of several images, which are None or of one shape."""
    arrays = [array for array in correlations if array is not None]
    if not arrays:
        return None
    mean = np.sum(arrays, axis=0) / len(correlations)
    mean.flat[mean.size // 2] = 1
    return mean
