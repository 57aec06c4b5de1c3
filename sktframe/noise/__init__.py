"""Noise estimates and noise models."""

from sktframe.noise.measure import estimate_sigma
from sktframe.noise.models import GaussianNoise, PoissonGaussianNoise

__all__ = ["GaussianNoise", "PoissonGaussianNoise", "estimate_sigma"]
