"""Bringing an image's channels to the range on which the restorers' constants are set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe.noise.estimation.blocks import Blocks
from sktframe.noise.estimation.components import principal_axes
from sktframe.noise.estimation.under_blur import deblurring_sigma
from sktframe.noise.estimation.white import white_sigma
from sktframe.noise.models import per_channel

_TAIL = 0.1  # The percentage left out at each end, so that a hot pixel does not set the range.
_LARGEST_VALUE = 2.0**14  # Beyond this many ranges, float32 FFTs would spread rounding errors.
_SAMPLE = 1 << 16


def robust_ranges(planes: list[Array]) -> Array:
    """Return each channel's range over all windows; the full range if most values are equal."""
    ranges = np.zeros(len(planes[0]))
    for channel in range(len(ranges)):
        values = np.concatenate([plane[channel].ravel() for plane in planes])
        values = values[~np.isnan(values)].astype(np.float64)
        if values.size:
            sample = values[:: values.size // _SAMPLE | 1]
            low, high = np.percentile(sample, [_TAIL, 100 - _TAIL])
            ranges[channel] = high - low if high > low else np.ptp(values)
    return ranges


def _component_levels(values: Array, shape: Shape, axes: Array) -> Array:
    """Return each component's white noise relative to the channels', which may share theirs."""
    before = np.array([white_sigma(Blocks(plane, shape)) for plane in values])
    after = np.array([white_sigma(Blocks(plane, shape)) for plane in np.tensordot(axes, values, 1)])
    return after / np.sqrt(np.mean(before**2)) if before.any() else np.ones(len(axes))


@dataclass(frozen=True)
class Scaling:
    """A linear map from channels to components that each span about 1.

    A constant channel has no component.
    """

    centres: Array
    ranges: Array
    mixing: Array  # (n_components, n_channels), on channels divided by their ranges.
    noise: Array  # Each component's standard deviation.

    @classmethod
    def separate(cls, windows: list[Array], centres: Array, sigmas: Array) -> "Scaling":
        """Keep the channels apart."""
        ranges = robust_ranges(windows)
        varying = ranges > 0
        noise = np.minimum(sigmas[varying] / ranges[varying], _LARGEST_VALUE)
        return cls(centres, ranges, np.eye(len(ranges))[varying], noise)

    def joint(self, windows: list[Array], blocks: list[Blocks], measure_levels: bool) -> "Scaling":
        """Rotate to principal components, which gathers the detail in the first of them."""
        varying = self.ranges > 0
        if varying.sum() < 2:
            return self
        level = self.noise.max()
        gains = level / np.maximum(self.noise, level / 10) if level else np.ones(varying.sum())
        equalising = gains[:, None] * self.mixing
        units = np.where(varying, self.ranges, np.inf)
        values = np.array([b.values * (b.scale / u) for b, u in zip(blocks, units, strict=True)])
        usable = np.all([blocks[channel].usable() for channel in np.flatnonzero(varying)], axis=0)
        values = np.tensordot(equalising, np.nan_to_num(values[:, usable]), 1)
        axes = principal_axes(values.reshape(*values.shape[:2], *blocks[0].shape))
        if measure_levels:
            level = level * _component_levels(values, blocks[0].shape, axes)
        mixing = axes @ equalising
        ranges = robust_ranges([np.tensordot(mixing, self._channels(w), 1) for w in windows])
        # A nearly empty component, as in grey stored as RGB, must not be blown up.
        ranges = np.maximum(ranges, max(ranges.max() / 20, 1e-3))
        return Scaling(self.centres, self.ranges, mixing / ranges[:, None], level / ranges)

    def under_blur(
        self, windows: list[Array], kernels: Sequence[Array | None], is_white: bool
    ) -> "Scaling":
        """Raise each component's noise to the level that undoing its channel's blur would meet."""
        levels, components = self.noise.copy(), list(map(self.forward, windows))
        for index, row in enumerate(self.mixing):
            if (psf := kernels[int(np.argmax(abs(row)))]) is not None:
                levels[index] = deblurring_sigma(
                    [c[index] for c in components], psf, levels[index], is_white
                )
        return replace(self, noise=levels)

    def _channels(self, values: Array) -> Array:
        units = per_channel(np.where(self.ranges > 0, self.ranges, np.inf), values)
        with np.errstate(over="ignore"):
            scaled = (values - per_channel(self.centres, values)) / units
        return np.clip(scaled, -_LARGEST_VALUE, _LARGEST_VALUE).astype(np.float32)

    def forward(self, values: Array) -> Array:
        """Return float32 components, with NaN wherever one of their channels has it."""
        channels = self._channels(values)
        missing = np.isnan(channels)
        components = np.tensordot(self.mixing.astype(np.float32), np.nan_to_num(channels), 1)
        for component, row in zip(components, self.mixing, strict=True):
            component[missing[row != 0].any(axis=0)] = np.nan
        return components

    def backward(self, values: Array, change: Array) -> Array:
        """Return ``values`` after a ``change`` to their components, with NaN counted as centre."""
        unmixing = np.linalg.pinv(self.mixing).astype(np.float32)
        result = np.tensordot(unmixing, change, 1) * per_channel(self.ranges, values)
        result += np.where(np.isnan(values), per_channel(self.centres, values), values)
        return result

    def interval(self, index: int, low: float, high: float) -> tuple[float, float]:
        """Express bounds on the data as bounds on a component of separate channels."""
        channel = int(np.argmax(self.mixing[index]))
        ends = (np.array([low, high]) - self.centres[channel]) / self.ranges[channel]
        lower, upper = np.clip(ends, -4 * _LARGEST_VALUE, 4 * _LARGEST_VALUE).tolist()
        return lower, upper
