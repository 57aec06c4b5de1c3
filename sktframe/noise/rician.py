"""The noise of magnitude images, as in MRI: the length of a vector with noise in both parts."""

from functools import cache

import numpy as np
from scipy.special import i0e, i1e

from sktframe._core.typing import Array
from sktframe.noise.curve import Curve
from sktframe.noise.flats import Flats, weighted_quantile

_KNOTS = np.array([0, 1, 1.5, 2, 2.5, 3, 4, 6, 12])  # True magnitudes, in deviations.


def _moments(magnitudes: Array) -> tuple[Array, Array]:
    """Return the mean and the deviation of what is measured, under noise of unit deviation."""
    quarter = magnitudes**2 / 4
    means = np.sqrt(np.pi / 2) * ((1 + 2 * quarter) * i0e(quarter) + 2 * quarter * i1e(quarter))
    return means, np.sqrt(2 + magnitudes**2 - means**2)


@cache
def _table() -> tuple[Array, Array, Array]:
    magnitudes = np.r_[np.arange(0, 6, 0.1), np.geomspace(6, 1000, 40)]
    return magnitudes, *_moments(magnitudes)


def rician_curve(sigma: float) -> Curve:
    """Return the deviation against the mean of what is measured."""
    means, deviations = _moments(_KNOTS)
    return Curve.through(sigma * means, sigma * deviations)


def rician_sigma(flats: Flats, centre: float, band: Array) -> float:
    """Return the deviation of each part, from the bins that are freest of texture.

    ``centre`` was taken off the blocks, and is in their units. In the dark, the mean alone sets
    the deviation, whatever the spectrum is. Elsewhere it is read from the frequencies in ``band``.
    """
    _, means, deviations = _table()
    measured, spread = flats.means + centre, np.sqrt(flats.power(band))
    sigmas = spread / np.interp(measured / spread, means / deviations, deviations)
    whole = np.sqrt(flats.spectra[:, 1:].mean(axis=1))
    # Texture adds to the whole spread too, but then the mean implies far too much.
    is_dark = measured / np.minimum(whole, 1.25 * spread) < 1.15 * means[0] / deviations[0]
    sigmas = np.where(is_dark, measured / means[0], sigmas)
    return max(weighted_quantile(sigmas, flats.lowest(sigmas, 0.5), 0.5), 0.0)


def true_magnitudes(denoised: Array, sigma: Array) -> Array:
    """Remove the bias that noise adds to the mean of a magnitude."""
    magnitudes, means, _ = _table()
    ratios = denoised / np.where(sigma > 0, sigma, np.inf)
    bias = sigma * np.interp(ratios, means, means - magnitudes, right=0)
    return np.maximum(denoised - bias, np.where(sigma > 0, 0, -np.inf)).astype(denoised.dtype)
