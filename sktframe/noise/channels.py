"""What the channels of an image share."""

import numpy as np

from sktframe._core.typing import Array
from sktframe.frames.bases import patch_basis
from sktframe.noise.blocks import Blocks, block_spectrum
from sktframe.noise.white import white_sigma


def principal_axes(values: Array, shape: tuple[int, ...]) -> Array:
    """Return the orthonormal channel mix that best packs the detail of ``(channel, block, pixel)``.

    On photographs it is a luminance and two chrominances.
    """
    if values.shape[1] == 0 or values.shape[2] == 1:
        return patch_basis("dct", (len(values),))
    basis, frequencies = block_spectrum(shape)
    coarse = (frequencies > 0) & (frequencies <= max(0.3, frequencies[1]))
    detail = (values @ basis[coarse].T).reshape(len(values), -1)
    axes = np.linalg.eigh(detail @ detail.T)[1].T[::-1]
    return axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)


def component_levels(values: Array, shape: tuple[int, ...], axes: Array) -> Array:
    """Return each component's white noise relative to the channels', which may share theirs."""
    before = np.array([white_sigma(Blocks(plane, shape)) for plane in values])
    after = np.array([white_sigma(Blocks(plane, shape)) for plane in np.tensordot(axes, values, 1)])
    return after / np.sqrt(np.mean(before**2)) if before.any() else np.ones(len(axes))
