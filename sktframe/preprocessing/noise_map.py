"""A level for each pixel, and what becomes of pixels that are far noisier than their neighbours."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import correlate1d, uniform_filter

from sktframe._core.holes import local_mean
from sktframe._core.typing import Array
from sktframe.noise.estimation.profile import read_profile
from sktframe.noise.models import NoiseModel
from sktframe.preprocessing.state import Block, Step

_LOUD = 1.6  # Times the neighbours' level. The filters take one level for a whole patch.
_TAPS = np.array([1e-6, 1e-3, 0.03, 0.4, 1, 0.4, 0.03, 1e-3, 1e-6])  # Far ones bridge wide gaps.
_WINDOW = 7


@dataclass(frozen=True)
class Levelled(Block):
    """A block with the factor on the noise's level at each pixel."""

    profile: Array


def _from_neighbours(values: Array) -> Array:
    total = values
    for axis in range(values.ndim):
        total = correlate1d(total, _TAPS, axis, mode="constant")
    return total - values


def _calmed(plane: Array, deviations: Array, loud: Array) -> tuple[Array, Array]:
    """Return Wiener's mix of each pixel and its neighbours' mean, and the share of noise left."""
    known, unit = ~np.isnan(plane), float(np.median(deviations[loud])) or 1.0
    variances = np.square(deviations / unit).clip(1e-12, 1e12)
    weights = known / np.maximum(variances, 0.1 * np.median(variances))
    centre = np.nanmedian(plane)
    values = np.where(known, (plane - np.float64(centre)) / unit, 0)
    sums = _from_neighbours(weights).clip(1e-30)
    predicted = _from_neighbours(values * weights) / sums
    # How well neighbours predict shows at the quiet pixels nearby.
    errors = uniform_filter(weights * ~loud * ((values - predicted) ** 2 - variances), _WINDOW)
    errors = np.maximum(errors / uniform_filter(weights * ~loud, _WINDOW).clip(1e-30), 1 / sums)
    gains = errors / (errors + variances)
    return (predicted + gains * (values - predicted)) * unit + centre, np.sqrt(gains)


@dataclass(frozen=True)
class LocalLevels(Step):
    """Find each pixel's level, and bring the loud ones to about that of their neighbours."""

    noise: NoiseModel
    centres: Array

    def profile(self, block: Block) -> Array:
        """Return the model's profile on a block. One that was found elsewhere is read anew."""
        known = np.asarray(self.noise.profile)
        if self.noise.follows_position and known.shape[1:] != block.tile.image_shape:
            return read_profile(block.values, block.tile, self.noise, self.centres)
        return np.asarray(self.noise.at(block.tile).profile)

    def forward(self, block: Block) -> Block:
        """See `Step`."""
        noise, values = self.noise, block.values
        if noise.profile is None:
            return block
        profile = self.profile(block)
        logs = np.log(profile.clip(0.1))
        usual = np.exp(uniform_filter(logs, _WINDOW, axes=range(1, logs.ndim)))
        if not (loud := profile > _LOUD * usual).any():
            return Levelled(values, block.tile, profile)
        values = values.copy()
        profile, usual, loud = (
            np.broadcast_to(a, values.shape).copy() for a in (profile, usual, loud)
        )
        brightness = (
            np.array(list(map(local_mean, values, self.centres))) if any(noise.curves) else values
        )
        deviations = replace(noise, profile=profile).deviation(brightness)
        for index in np.flatnonzero(noise.sigma):
            if (own := loud[index] & ~np.isnan(values[index])).any():
                calmed, shares = _calmed(values[index], deviations[index], loud[index])
                values[index][own] = calmed[own]
                profile[index][own] = np.maximum(profile[index] * shares, usual[index] / _LOUD)[own]
        return Levelled(values, block.tile, profile)
