"""Noise models: what one image's noise is, and how to bring it to unit variance."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.typing import Array
from sktframe.noise.correlated import correlate_noise

_ZERO_COUNTS = 1.5**0.5  # The Anscombe transform of no photons.
_SPARSE_COUNTS, _COUNT_WINDOW = (0.75, 2.0), 11  # Between these, the noise turns near Gaussian.


def per_channel(numbers: Array, like: Array) -> Array:
    """Shape one number a channel to broadcast against ``like``, in its precision."""
    return np.asarray(numbers, like.dtype).reshape(-1, *[1] * (like.ndim - 1))


@dataclass(frozen=True)
class GaussianNoise:
    """Additive noise whose level does not depend on the signal.

    Attributes
    ----------
    sigma : ndarray of shape (n_channels,)
        Standard deviations. A channel with zero is free of noise, and is left alone.
    correlation : ndarray or None
        The autocorrelation, centred on its peak of 1. None for white noise.
    """

    sigma: Array
    correlation: Array | None = None

    def stabilize(self, values: Array, centres: Array) -> Array:
        """Map channels-first values to a scale on which the noise has unit variance."""
        with np.errstate(over="ignore"):
            stable = values - per_channel(centres, values)
            stable /= per_channel(np.where(self.sigma > 0, self.sigma, np.inf), values)
        return stable

    def apply(self, values: Array, change: Array) -> Array:
        """Return ``values`` after a ``change`` on the stabilised scale."""
        result = change * per_channel(self.sigma, values)
        result += values
        return result

    def simulate(self, values: Array, white: Array) -> Array:
        """Turn white noise of unit variance into noise like that on ``values``."""
        return correlate_noise(white, self.correlation) * per_channel(self.sigma, values)


@dataclass(frozen=True)
class PoissonGaussianNoise:
    """Photon and read noise, with variance ``gain * signal + offset``.

    It is stabilised by the generalised Anscombe transform, and brought back by the closed-form
    unbiased inverse of Mäkitalo and Foi. Both are written so that the gain may be zero.

    Attributes
    ----------
    gain, offset : ndarray of shape (n_channels,)
        The offset is negative when the sensor adds a baseline to its counts.
    sigma : ndarray of shape (n_channels,)
        The standard deviation at a typical brightness.
    """

    gain: Array
    offset: Array
    sigma: Array
    correlation: None = None

    @classmethod
    def around(cls, centres: Array, gain: Array, offset: Array) -> "PoissonGaussianNoise":
        """Return the model of an image whose typical values are ``centres``."""
        variance = np.maximum(gain * centres + offset, 0) + 0.375 * gain**2
        return cls(gain, offset, np.sqrt(variance))

    def _variance(self, values: Array) -> tuple[Array, Array]:
        """Return the gain, shaped to broadcast, and the variance plus Anscombe's 3/8 count."""
        wide = values.astype(np.float64)
        gain = per_channel(self.gain, wide)
        return gain, gain * wide + (per_channel(self.offset, wide) + 0.375 * gain**2)

    def _floored(self, values: Array) -> tuple[Array, Array]:
        """Return the values, raised to where the transform begins, and its root there."""
        gain, variance = self._variance(values)
        shortfall = np.minimum(variance, 0) / np.where(gain > 0, gain, np.inf)
        return values - shortfall, np.sqrt(np.maximum(variance, 0))

    def stabilize(self, values: Array, centres: Array) -> Array:
        """Map channels-first values to a scale on which the noise has unit variance."""
        values, root = self._floored(values)
        middle, middle_root = self._floored(per_channel(centres, values))
        root += middle_root
        return 2 * (values - middle) / np.where(root > 0, root, np.inf)

    def apply(self, values: Array, change: Array) -> Array:
        """Return ``values`` after a ``change`` on the stabilised scale."""
        gain, variance = self._variance(values)
        result, root = self._floored(values)
        lowest = _ZERO_COUNTS - 2 * root / np.where(gain > 0, gain, np.nan)
        change = np.fmax(change, lowest)
        inverse = np.nan_to_num(1 / (change - lowest + _ZERO_COUNTS))
        bias = 0.25 + inverse * (
            _ZERO_COUNTS / 4 + inverse * (0.625 * _ZERO_COUNTS * inverse - 1.375)
        )
        result += change * (root + gain * change / 4) + gain * bias
        # Values far below zero counts are padding, not measurements.
        return np.where(variance < -7 * gain**2, values, result).astype(values.dtype)

    def normality(self, values: Array) -> Array:
        """Map where the stabilised noise is near Gaussian, as 1, and where it is sparse, as 0."""
        gain, variance = self._variance(values)
        counts = variance / np.where(gain > 0, gain**2, np.nan) - 0.375
        ample = 10 * _SPARSE_COUNTS[1]
        known = uniform_filter(np.mean(~np.isnan(values), axis=0), _COUNT_WINDOW)
        counts = np.where(np.isnan(values), 0, np.fmin(counts.clip(0), ample)).mean(axis=0)
        counts = uniform_filter(counts, _COUNT_WINDOW) / np.maximum(known, 1e-3)
        share = np.interp(counts, _SPARSE_COUNTS, (0, 1))
        return share.astype(np.float32)

    def simulate(self, values: Array, white: Array) -> Array:
        """Turn white noise of unit variance into noise like that on ``values``."""
        gain, variance = self._variance(values)
        return white * np.sqrt(np.maximum(variance - 0.375 * gain**2, 0))


NoiseModel = GaussianNoise | PoissonGaussianNoise
