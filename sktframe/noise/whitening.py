"""Turning an image's channels into decorrelated components with unit noise, and back."""

from dataclasses import dataclass, replace

import numpy as np

from sktframe._core.images import thinned
from sktframe._core.typing import Array
from sktframe.frames.bases import patch_basis
from sktframe.noise.blocks import Blocks, block_spectrum
from sktframe.noise.holes import fill_locally
from sktframe.noise.models import NoiseModel
from sktframe.noise.white import white_sigma

# Beyond this many noise deviations, float32 rounding would add more noise than is removed.
_LARGEST_VALUE = 2.0**18


def principal_axes(values: Array, shape: tuple[int, ...]) -> Array:
    """Return the orthonormal channel mix that best packs the detail of ``(channel, block, pixel)``.

    On photographs it is a luminance and two chrominances.
    """
    if values.shape[1] == 0 or values.shape[2] == 1:
        return patch_basis("dct", (len(values),))
    basis, frequencies = block_spectrum(shape)
    coarse = (frequencies > 0) & (frequencies <= max(0.3, frequencies[1]))
    detail = (values @ basis[coarse].T).reshape(len(values), -1)
    return np.linalg.eigh(detail @ detail.T)[1].T[::-1]


def component_levels(values: Array, shape: tuple[int, ...], axes: Array) -> Array:
    """Return each component's noise relative to the channels', which may share their noise."""
    before = np.array([white_sigma(Blocks(plane, shape)) for plane in values])
    after = np.array([white_sigma(Blocks(plane, shape)) for plane in np.tensordot(axes, values, 1)])
    return after / np.sqrt(np.mean(before**2)) if before.any() else np.ones(len(axes))


def signal_deviation(values: Array) -> float:
    """Return the deviation of what lies under unit noise. NaN and outliers are left out."""
    values = values[~np.isnan(values)]
    if values.size == 0:
        return 0.0
    variance = np.clip(values, *np.percentile(values, [0.5, 99.5])).var(dtype=np.float64)
    return max(float(variance) - 1, 0) ** 0.5


@dataclass(frozen=True)
class Whitener:
    """Everything measured on one whole image that denoising any part of it needs."""

    noise: NoiseModel
    centres: Array
    mixing: Array  # (n_components, n_channels), on stabilised values.
    unmixing: Array
    contrast: float = 0.0  # Only group filtering needs it.

    @classmethod
    def build(
        cls, noise: NoiseModel, centres: Array, blocks: list[Blocks], measure_levels: bool
    ) -> "Whitener":
        """Find the components of the noisy channels, given blocks of all channels."""
        noisy = np.flatnonzero(noise.sigma > 0)
        axes, levels = np.eye(noisy.size), np.ones(noisy.size)
        if noisy.size > 1:
            raw = np.array([channel.values * channel.scale for channel in blocks])
            stable = noise.stabilize(raw + centres[:, None, None], centres)[noisy]
            stable = np.clip(stable, -_LARGEST_VALUE, _LARGEST_VALUE)
            stable = stable[:, np.all([blocks[channel].live() for channel in noisy], axis=0)]
            axes = principal_axes(stable, blocks[0].shape)
            if measure_levels:
                levels = component_levels(stable, blocks[0].shape, axes)
        kept = levels > 1e-3  # Grey stored as RGB has two empty components.
        rotation = np.zeros((kept.sum(), len(centres)))
        rotation[:, noisy] = axes[kept]
        mixing, unmixing = rotation / levels[kept, None], rotation.T * levels[kept]
        return cls(noise, centres, mixing.astype(np.float32), unmixing.astype(np.float32))

    @property
    def is_blank(self) -> bool:
        """Whether no noise was found."""
        return len(self.mixing) == 0

    def with_contrast(self, windows: list[Array]) -> "Whitener":
        """Measure the deviation of the first component's signal, over that of its noise."""
        stable = [self.mixing[0] @ self._stable(thinned(w)).reshape(len(w), -1) for w in windows]
        return replace(self, contrast=signal_deviation(np.concatenate(stable)))

    def _stable(self, values: Array) -> Array:
        stable = self.noise.stabilize(values, self.centres)
        np.clip(stable, -_LARGEST_VALUE, _LARGEST_VALUE, out=stable)
        return np.ascontiguousarray(stable, np.float32)

    def forward(self, values: Array) -> Array:
        """Return float32 components, with missing pixels filled from their surroundings."""
        stable = self._stable(values)
        for plane in stable:
            if (missing := np.isnan(plane)).any():
                plane[...] = fill_locally(plane, missing)
        return stable if len(stable) == 1 else np.tensordot(self.mixing, stable, 1)

    def backward(self, values: Array, change: Array) -> Array:
        """Return ``values`` after a ``change`` to their components. NaN stays NaN."""
        if len(values) > 1:
            change = np.tensordot(self.unmixing, change, 1)
        return self.noise.apply(values, change)
