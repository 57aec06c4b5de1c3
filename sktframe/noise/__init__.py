"""Noise estimates and noise models."""

from sktframe.noise.measure import estimate_sigma
from sktframe.noise.models import GaussianNoise, PoissonGaussianNoise
from sktframe.noise.speckle import Speckle, estimate_looks

__all__ = ["GaussianNoise", "PoissonGaussianNoise", "Speckle", "estimate_looks", "estimate_sigma"]
