"""Random numbers and random fields."""

from collections.abc import Mapping
from functools import cache
from typing import TypeVar

import numpy as np
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq

from sktframe._core.typing import Array, Shape

T = TypeVar("T")


@cache
def frequencies(side: int) -> tuple[Array, Array, Array]:
    """Return a square real FFT's frequencies: down, across, and their length."""
    down, across = np.meshgrid(fftfreq(side), rfftfreq(side), indexing="ij")
    return down.astype("f4"), across.astype("f4"), np.hypot(down, across).astype("f4")


def filtered(planes: Array, gains: Array) -> Array:
    """Filter square planes with periodic edges."""
    return irfft2(rfft2(planes) * gains, planes.shape[-2:])


def gaussian_gains(side: int, width: float, other: float | None = None, angle: float = 0) -> Array:
    """Return the gains of a Gaussian filter, which has the ``other`` width across the ``angle``."""
    down, across, _ = frequencies(side)
    cosine, sine = float(np.cos(angle)), float(np.sin(angle))
    first, second = cosine * down + sine * across, cosine * across - sine * down
    exponent = (width * first) ** 2 + ((width if other is None else other) * second) ** 2
    return np.exp(np.maximum(-2 * np.pi**2 * exponent, -30))


class Draws(np.random.Generator):
    """A generator with the draws that the simulator makes most."""

    def log_uniform(self, low: float, high: float) -> float:
        """Draw a number whose logarithm is uniform."""
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def chance(self, probability: float) -> bool:
        """Draw True with this probability."""
        return self.random() < probability

    def weighted(self, weights: Mapping[T, float]) -> T:
        """Draw a key, in proportion to its value."""
        shares = np.array(list(weights.values()))
        return list(weights)[self.choice(len(shares), p=shares / shares.sum())]

    def white(self, shape: Shape) -> Array:
        """Draw white Gaussian noise of unit variance."""
        return self.standard_normal(shape, np.float32)

    def field(self, gains: Array) -> Array:
        """Draw a Gaussian field of unit variance with this spectrum."""
        field = filtered(self.white((len(gains),) * 2), gains)
        return (field - field.mean()) / (field.std() + 1e-20)

    def fractal(self, side: int, slope: float) -> Array:
        """Draw a Gaussian field whose amplitude falls as this power of the frequency."""
        return self.field((frequencies(side)[2] + 1 / side) ** -slope)
