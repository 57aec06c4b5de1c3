"""Pixels that a map of noise levels marks as far noisier than their neighbours."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from sktframe._core.holes import fill_locally
from sktframe._core.typing import Array
from sktframe.noise.models import NoiseModel
from sktframe.preprocessing.state import Block, Step


def cap_levels(profile: Array, limit: float = 20.0) -> Array:
    """Give pixels with over ``limit`` times their neighbours' level that of the neighbours.

    ``profile`` is each pixel's sigma over the typical one. A pixel under ``limit`` is never bad.
    """
    if profile.max() <= limit:
        return profile
    usual = median_filter(profile, (*[1] * (profile.ndim - 2), 5, 5))
    return np.where(profile > limit * np.maximum(usual, 1), usual, profile)


@dataclass(frozen=True)
class BadPixels(Step):
    """Interpolate pixels whose given sigma is so high that their noise would spoil a patch."""

    noise: NoiseModel

    def forward(self, block: Block) -> Block:
        """See `Step`."""
        profile = self.noise.at(block.tile).profile
        if profile is None or not (bad := cap_levels(profile) < profile).any():
            return block
        values, holes = block.values.copy(), np.isnan(block.values)
        for plane, marked, missing in zip(values, bad & ~holes, holes, strict=True):
            plane[marked] = fill_locally(plane, marked | missing)[marked]
        return Block(values, block.tile)
