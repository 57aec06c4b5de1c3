"""What the channels of an image share."""

import numpy as np

from sktframe._core.pyramid import halve
from sktframe._core.typing import Array
from sktframe.frames.bases import patch_basis
from sktframe.noise.estimation.features import in_steps, typical_step

_N_NEIGHBORS = 8


def _detail(crops: Array) -> Array:
    """Return each channel's steps at half the scale, where a scene stands out of the noise."""
    coarse = halve(crops, (0, 0))
    lag = 2 if max(coarse.shape[-2:]) > 2 else 1
    steps = [coarse[..., lag:] - coarse[..., :-lag], coarse[..., lag:, :] - coarse[..., :-lag, :]]
    detail = np.concatenate([step.reshape(len(crops), -1) for step in steps], axis=1, dtype=float)
    return np.nan_to_num(detail, copy=False)


def channel_companion(crops: Array, index: int) -> Array:
    """Predict one of ``(channel, crop, y, x)`` from its nearest channels, by least squares."""
    first = max(min(index - _N_NEIGHBORS // 2, len(crops) - _N_NEIGHBORS - 1), 0)
    near, own = crops[first : first + _N_NEIGHBORS + 1], index - first
    steps = [typical_step(channel) or np.inf for channel in near]
    near = np.array([in_steps(channel, step) for channel, step in zip(near, steps, strict=True)])
    detail = np.delete(all_detail := _detail(near), own, axis=0)
    products = detail @ detail.T
    products += 1e-4 * np.diag(products.diagonal() + 1e-9)  # Channels may be equal, or constant.
    factors = np.insert(np.linalg.solve(products, detail @ all_detail[own]), own, 0)
    predicted = np.tensordot(factors.astype(np.float32), np.nan_to_num(near, copy=False), 1)
    predicted[np.isnan(crops[index])] = np.nan
    return predicted * np.float64(steps[own] if np.isfinite(steps[own]) else 0)


def principal_axes(crops: Array) -> Array:
    """Return the orthonormal mix that best packs the coarse detail of ``(channel, crop, y, x)``.

    On photographs it is a luminance and two chrominances.
    """
    if not (detail := _detail(crops)).any():
        return patch_basis("dct", (len(crops),))
    axes = np.linalg.eigh(detail @ detail.T)[1].T[::-1]
    return axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
