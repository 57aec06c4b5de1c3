"""Noise estimates and noise models."""

from sktframe.noise.measure import estimate_sigma
from sktframe.noise.models import GaussianNoise

__all__ = ["GaussianNoise", "estimate_sigma"]
