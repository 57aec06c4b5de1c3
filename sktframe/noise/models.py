"""Noise models: what one image's noise is, and how to bring it to unit variance."""

from dataclasses import dataclass

import numpy as np

from sktframe._typing import Array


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
        return white * per_channel(self.sigma, values)
