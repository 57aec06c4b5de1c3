"""Spatially correlated noise: its level under a filter, and its estimate.

A *correlation* is an array of odd sizes, centred on its peak of 1. None stands for white noise.
"""

from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
from scipy.fft import irfftn, rfftn

from sktframe._core.images import as_numbers
from sktframe._core.typing import Array, Shape
from sktframe.frames.bases import patch_basis
from sktframe.noise.blocks import Blocks, block_spectrum
from sktframe.psf.grid import transfer_function

_LAGS = {2: 15, 3: 5}  # How far an estimated correlation reaches.
_FLATTEST_SHARE, _FEWEST_BLOCKS = 0.15, 32
_WHITE_BELOW = 0.06  # Texture alone makes white noise look this correlated.
_MOSTLY_WHITE = 0.8  # A smooth rest beside more white noise than this is the image itself.


def checked_autocovariance(given: Any, ndim: int, name: str) -> Array:
    """Return a caller's autocovariance as float64, if it can be one."""
    array = np.array(as_numbers(given, name), np.float64)
    if array.ndim != ndim or not all(size % 2 for size in array.shape):
        raise ValueError(
            f"{name} has shape {array.shape}, but must have {ndim} axes of odd length: one value "
            "for each offset between two pixels, with offset zero in the centre."
        )
    peak = array.flat[array.size // 2]
    is_peaked = np.isfinite(array).all() and peak > 0 and np.abs(array).max() <= peak * (1 + 1e-9)
    if not is_peaked or not np.allclose(array, np.flip(array), rtol=0, atol=1e-3 * peak):
        raise ValueError(
            f"{name} must be finite, symmetric about its centre and largest there: pass the "
            "noise's autocovariance, not its kernel or its power spectrum."
        )
    return array


def patch_covariance(correlation: Array | None, patch_shape: Shape) -> Array | None:
    """Return the covariance between the pixels of a patch, kept positive definite."""
    if correlation is None:
        return None
    return _patch_covariance(correlation.tobytes(), correlation.shape, patch_shape)


@lru_cache(16)
def _patch_covariance(values: bytes, shape: Shape, patch_shape: Shape) -> Array:
    padded = np.pad(np.frombuffer(values).reshape(shape), [(size, size) for size in patch_shape])
    places = np.indices(patch_shape).reshape(len(shape), -1)
    lags = [p[:, None] - p + n // 2 for p, n in zip(places, padded.shape, strict=True)]
    powers, axes = np.linalg.eigh(padded[tuple(lags)])
    return (axes * np.maximum(powers, 1e-4)) @ axes.T


def filter_levels(rows: Array, covariance: Array | None) -> Array:
    """Return the noise's standard deviation under each unit-norm filter."""
    if covariance is None:
        return np.ones(len(rows))
    return np.sqrt(np.einsum("ij,ij->i", rows @ covariance, rows))


def correlate_noise(white: Array, correlation: Array | None) -> Array:
    """Give channels-first white noise this correlation."""
    if correlation is None:
        return white
    grid, axes = white.shape[1:], tuple(range(1, white.ndim))
    gain = np.sqrt(np.maximum(transfer_function(correlation, grid).real, 0))
    return irfftn(rfftn(white, axes=axes) * gain, grid, axes=axes)


def flat_spectrum(blocks: Blocks) -> Array:
    """Return the noise power at each DCT frequency but the constant, from the flattest blocks.

    Coefficients of different parity are independent, so each parity class is measured on the
    blocks where the other classes are weakest, and that choice does not bias it.
    """
    powers, frequencies = blocks.powers()[:, 1:], block_spectrum(blocks.shape)[1][1:]
    parities = (np.indices(blocks.shape).reshape(len(blocks.shape), -1).T % 2)[1:]
    classes = parities @ 2 ** np.arange(len(blocks.shape))
    count = max(_FEWEST_BLOCKS, int(_FLATTEST_SHARE * len(blocks)))
    spectrum = powers.mean(axis=0)
    for _ in range(2):  # The first spectrum tells the second round what is texture.
        emphasis = (1.05 - frequencies) ** 2 / np.maximum(spectrum, 1e-12 * spectrum.max())
        for own in (classes == label for label in np.unique(classes)):
            texture = powers @ (emphasis * ~own)
            chosen = np.argsort(texture)[:count] if texture.any() else slice(None)
            spectrum[own] = powers[chosen][:, own].mean(axis=0)
    return spectrum


@cache
def _lag_weights(size: int) -> Array:
    """Return the matrix that takes a correlation along one axis to its DCT powers."""
    basis = patch_basis("dct", (size,))
    sums = np.array([np.correlate(row, row, "full")[size - 1 :] for row in basis])
    return sums * np.where(np.arange(size), 2, 1)


def _decay(neighbor: float, exponent: float, length: int) -> Array:
    lags = np.arange(length)
    return np.sign(neighbor) ** lags * abs(neighbor) ** (lags**exponent)


def _model_spectrum(settings: Array, shape: Shape) -> Array:
    white_share, exponent, *neighbors = settings
    lines = [
        _lag_weights(n) @ _decay(r, exponent, n) for r, n in zip(neighbors, shape, strict=True)
    ]
    spectrum = reduce(np.multiply.outer, lines).ravel()[1:]
    return (1 - white_share) * np.maximum(spectrum, 1e-7) + white_share


def _fit(spectrum: Array, shape: Shape) -> Array:
    """Fit white noise plus noise whose correlation along each axis is ``r ** lag ** exponent``."""
    from scipy.optimize import least_squares

    measured = np.log(np.maximum(spectrum, 1e-6 * spectrum.max()))
    # The lowest frequencies hold some of the image even in flat blocks.
    trust = np.minimum(block_spectrum(shape)[1][1:] / 0.4, 1) ** 2

    def misfit(settings: Array) -> Array:
        gaps = measured - np.log(_model_spectrum(settings, shape))
        return trust * (gaps - np.average(gaps, weights=trust**2))

    ndim = len(shape)
    bounds = [0, 1, *[-0.9] * ndim], [1, 3, *[0.98] * ndim]
    return least_squares(misfit, [0.02, 2, *[0.3] * ndim], bounds=bounds, ftol=1e-3, xtol=1e-3).x


def estimate_correlated(channels: list[Blocks]) -> tuple[Array, Array | None]:
    """Return each channel's noise level, and the correlation that they share."""
    shape, sigmas = channels[0].shape, np.zeros(len(channels))
    spectra = {i: flat_spectrum(b) for i, b in enumerate(channels) if _varies(b)}
    if not spectra:
        return sigmas, None
    settings = _fit(np.mean([s / s.mean() for s in spectra.values()], axis=0), shape)
    white_share, exponent = settings[:2]
    neighbors = np.where(np.array(shape) > 1, settings[2:], 0)
    is_white = (1 - white_share) * np.abs(neighbors).max() < _WHITE_BELOW
    is_white |= white_share > _MOSTLY_WHITE
    model = 1.0 if is_white else _model_spectrum(settings, shape)
    trusted = block_spectrum(shape)[1][1:] >= (0.5 if is_white else 0.25)
    for index, spectrum in spectra.items():
        sigmas[index] = channels[index].scale * np.sqrt(np.median((spectrum / model)[trusted]))
    if is_white:
        return sigmas, None
    halves = [_decay(r, exponent, _LAGS[len(shape)] + 1) for r in neighbors]
    correlation = (1 - white_share) * reduce(
        np.multiply.outer, [np.r_[h[:0:-1], h] for h in halves]
    )
    correlation.flat[correlation.size // 2] = 1
    return sigmas, correlation


def _varies(blocks: Blocks) -> bool:
    return len(blocks) > 0 and bool(np.ptp(blocks.values, axis=1).any())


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
