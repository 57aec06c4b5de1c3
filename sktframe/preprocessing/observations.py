"""Turning a blurred or incomplete image into the components that a restorer solves one by one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sktframe._core.field import PlacedField
from sktframe._core.holes import local_mean
from sktframe._core.typing import Array
from sktframe.noise.models import NoiseModel, per_channel
from sktframe.preprocessing.noise_map import Levelled
from sktframe.preprocessing.scaling import Scaling
from sktframe.preprocessing.state import Block, Step


class Photons(NamedTuple):
    """A dark channel in photons. Its component is ``zero + gain * counts``."""

    counts: Array
    background: float  # Read noise counts as so many photons that the scene did not send.
    gain: float
    zero: float
    least: float = 0.0  # The fewest photons that the scene may have.


class Observation(NamedTuple):
    """One component, which spans about 1, with NaN where it is missing."""

    values: Array
    psf: Array | PlacedField | None
    noise: float  # The typical standard deviation.
    variances: Array | None = None  # At each pixel, over the typical one.
    covariance: Array | None = None  # Between pixels, in the same unit.
    saturated: Array | None = None
    bounds: tuple[float, float] | None = None
    photons: Photons | None = None


@dataclass(frozen=True)
class Observations(Block):
    """The components, and how they were made from the ``channels``."""

    components: list[Observation]
    scaling: Scaling
    channels: Array


@dataclass(frozen=True)
class Normalization(Step):
    """Scale the channels, jointly where that is possible, and describe each component."""

    noise: NoiseModel
    covariance: Array | None
    separate: Scaling
    joint: Scaling
    psfs: list[Array | None]  # This and the next three have an entry for each channel.
    ceilings: Array  # Where it saturates.
    floors: Array  # Its value of no light.
    is_dark: Array
    bounds: tuple[float, float] | None

    def _variances(self, block: Block) -> Array | None:
        noise = replace(self.noise, profile=block.profile if isinstance(block, Levelled) else None)
        if noise.profile is None and not any(noise.curves):
            return None
        means = np.array(list(map(local_mean, block.values, self.separate.centres)))
        ratios = noise.deviation(means) / per_channel(np.where(noise.sigma, noise.sigma, 1), means)
        # The priors are set for one level, and do badly where the data count far more or less.
        return np.clip(ratios**2, 0.4, 25).astype(np.float32)

    def _photons(self, plane: Array, channel: int) -> Photons | None:
        if not (self.is_dark[channel] and (curve := self.noise.curves[channel])):
            return None
        floor = max(float(self.floors[channel]), self.bounds[0] if self.bounds else -np.inf)
        # Under a sky that was subtracted, photons are counted from where the sky began.
        zero = min(floor, -curve.offset / curve.gain) if floor < 0 else floor
        least, floor = (floor - zero) / curve.gain, zero
        counts = ((plane.astype(np.float64) - floor) / curve.gain).clip(-1e15, 1e15)
        background = (float(curve.deviation(floor)) / curve.gain) ** 2
        centre, unit = self.separate.centres[channel], self.separate.ranges[channel]
        return Photons(
            counts.astype("f4"), background, curve.gain / unit, (floor - centre) / unit, least
        )

    def forward(self, block: Block) -> Observations:
        """See `Step`. Channels stay apart if joining them would lose over 2% of their pixels."""
        values, missing = block.values, np.isnan(block.values)
        saturated, anywhere = values >= per_channel(self.ceilings, values), missing.any(axis=0)
        is_joint = self.bounds is None and np.mean(anywhere & ~missing) <= 0.02
        scaling = self.joint if is_joint else self.separate
        if scaling is not self.separate and anywhere.any():
            values = np.where(anywhere, np.nan, values)
        planes, variances = scaling.forward(values), self._variances(replace(block, values=values))
        components = []
        for index, row in enumerate(scaling.mixing):
            channel, used = int(np.argmax(abs(row))), row != 0
            component = Observation(
                planes[index],
                self.psfs[channel],
                scaling.noise[index],
                None if variances is None else variances[used].mean(axis=0),
                self.covariance,
                # Only a sum of channels is sure to be too low where all of them saturate.
                saturated[used].all(axis=0) & bool(np.all(row >= 0)),
                self.bounds and scaling.interval(index, *self.bounds),
                self._photons(values[channel], channel),
            )
            components.append(component)
        return Observations(planes, block.tile, components, scaling, values)

    def backward(self, result: Array, before: Block, after: Observations) -> Array:
        """See `Step`."""
        restored = after.scaling.backward(after.channels, result - np.nan_to_num(after.values))
        if all(psf is None for psf in self.psfs) and not after.scaling.noise.any():
            np.copyto(restored, before.values, where=~np.isnan(before.values))  # To the last bit.
        return restored
