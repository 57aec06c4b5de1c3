"""What the caller knows of the noise, completed from an image."""

from dataclasses import dataclass

import numpy as np

from sktframe._core.typing import Array
from sktframe.noise import photon
from sktframe.noise.blocks import SAMPLED_PIXELS, Blocks, sample_blocks
from sktframe.noise.correlated import estimate_correlated
from sktframe.noise.measure import channel_sigmas
from sktframe.noise.models import GaussianNoise, NoiseModel, PoissonGaussianNoise

NOISE_KINDS = ("white", "poisson-gaussian", "correlated")


@dataclass(frozen=True)
class KnownNoise:
    """A kind of noise, and those of its settings that need no estimate."""

    kind: str
    sigma: float | None = None
    gain: float | None = None
    offset: float | None = None
    correlation: Array | None = None  # A single 1 for white noise.

    @property
    def has_level(self) -> bool:
        """Whether the noise's strength is given."""
        if self.kind == "poisson-gaussian":
            return self.gain is not None and self.offset is not None
        return self.sigma is not None

    @property
    def is_complete(self) -> bool:
        """Whether nothing is left to estimate."""
        return self.has_level and (self.kind != "correlated" or self.correlation is not None)

    def sample(self, windows: list[Array], centres: Array) -> list[Blocks]:
        """Return the blocks that `model` needs."""
        pixels = SAMPLED_PIXELS if self.kind == "white" else photon.SAMPLED_PIXELS
        return sample_blocks(windows, centres, pixels)

    def model(self, blocks: list[Blocks], centres: Array) -> NoiseModel:
        """Estimate the rest. ``blocks`` may be empty if nothing is left."""
        ones = np.ones(len(centres))
        if self.kind == "poisson-gaussian":
            pairs = np.outer(ones, [self.gain or 0, self.offset or 0])
            for i, channel in enumerate(blocks):
                pairs[i] = photon.estimate_photon(
                    channel, float(centres[i]), self.gain, self.offset
                )
            return PoissonGaussianNoise.around(centres, *pairs.T)
        sigmas, correlation = ones, self.correlation
        if self.kind == "correlated" and not self.is_complete:
            sigmas, found = estimate_correlated([b[b.live()].unclipped() for b in blocks])
            correlation = found if correlation is None else correlation
        elif self.sigma is None:
            sigmas = channel_sigmas(blocks)
        if correlation is not None and correlation.size == 1:
            correlation = None
        return GaussianNoise(sigmas if self.sigma is None else self.sigma * ones, correlation)
