"""Noise estimates and noise models."""

from sktframe.noise.measure import estimate_sigma, identify
from sktframe.noise.models import NoiseModel
from sktframe.noise.speckle import Speckle, estimate_looks

__all__ = [
    "NoiseModel",
    "Speckle",
    "estimate_looks",
    "estimate_sigma",
    "identify",
]
