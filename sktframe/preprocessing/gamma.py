"""Linear light. A blur happens before a camera stores its values under a tone curve."""

from dataclasses import dataclass, replace

import numpy as np

from sktframe._core.typing import Array
from sktframe.noise.curve import Curve
from sktframe.noise.models import NoiseModel
from sktframe.preprocessing.state import Block, Step

USUAL_GAMMA = 2.2  # Close to that of sRGB.


@dataclass(frozen=True)
class Gamma(Step):
    """Raise values to a power, in such a way that black and ``white`` stay."""

    power: float
    white: float

    @classmethod
    def of(cls, windows: list[Array], power: float) -> "Gamma":
        """Take the brightest value of an image's windows for white."""
        tops = (np.fmax.reduce(abs(window), axis=None, initial=0) for window in windows)
        return cls(power, float(max(tops)) or 1.0)

    def linear(self, values: Array) -> Array:
        """Return the light that stored values stand for."""
        return np.copysign(self.white * abs(values / self.white) ** self.power, values)

    def forward(self, block: Block) -> Block:
        """See `Step`."""
        return replace(block, values=self.linear(block.values))

    def backward(self, result: Array, before: Block, after: Block) -> Array:
        """See `Step`. The curve is so steep near black that ringing below it is cut off."""
        floor = np.fmin.reduce(after.values, axis=None, initial=0)
        stored = Gamma(1 / self.power, self.white).linear(np.maximum(result, floor))
        return np.where(result == after.values, before.values, stored)

    def noise(self, stored: NoiseModel, centres: Array) -> NoiseModel:
        """Return the noise of the linear values, given that of stored ones with these centres."""
        knots = np.linspace(0.1, 1, 10) * self.white
        slopes = self.power * (knots / self.white) ** (self.power - 1)
        levels = replace(stored, profile=None).deviation(np.tile(knots, (len(centres), 1))) * slopes
        curves = tuple(
            Curve.through(self.linear(knots), row) if row.all() else None for row in levels
        )
        sigma = [
            np.interp(max(c, self.white / 3), knots, row)
            for c, row in zip(centres, levels, strict=True)
        ]
        return replace(stored, sigma=np.array(sigma), curves=curves)
