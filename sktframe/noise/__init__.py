"""Noise estimates and noise models."""

from sktframe.noise.measure import estimate_sigma, identify
from sktframe.noise.models import GaussianNoise, NoiseModel, PoissonGaussianNoise
from sktframe.noise.speckle import Speckle, estimate_looks

__all__ = [
    "GaussianNoise",
    "NoiseModel",
    "PoissonGaussianNoise",
    "Speckle",
    "estimate_looks",
    "estimate_sigma",
    "identify",
]
