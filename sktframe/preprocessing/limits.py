"""Steps that only correct a result: its bounds, and the bias of magnitude images."""

from dataclasses import dataclass

import numpy as np

from sktframe._core.typing import Array
from sktframe.noise.models import NoiseModel, per_channel
from sktframe.noise.rician import true_magnitudes
from sktframe.preprocessing.noise_map import Levelled
from sktframe.preprocessing.state import Block, Step


@dataclass(frozen=True)
class Clip(Step):
    """Cut off what solvers leave beyond the bounds by rounding, and constant channels."""

    floors: Array  # Each channel's value of no light, or minus infinity.
    bounds: tuple[float, float] | None

    def backward(self, result: Array, before: Block, after: Block) -> Array:
        """See `Step`."""
        result = np.maximum(result, per_channel(self.floors, result))
        return result if self.bounds is None else np.clip(result, *self.bounds)


@dataclass(frozen=True)
class RicianBias(Step):
    """Map the denoised mean of a magnitude to the true magnitude that gives it."""

    noise: NoiseModel

    def backward(self, result: Array, before: Block, after: Block) -> Array:
        """See `Step`."""
        if (levels := self.noise.rician) is None:
            return result
        profile = (before if isinstance(before, Levelled) else self.noise.at(before.tile)).profile
        return true_magnitudes(
            result, per_channel(levels, result) * (1 if profile is None else profile)
        )
