"""What the channels of an image share."""

import numpy as np

from sktframe._core.pyramid import halve
from sktframe._core.typing import Array
from sktframe.frames.bases import patch_basis
from sktframe.noise.estimation.features import in_steps, typical_step

_N_NEIGHBORS = 8
_FACTOR_PIXELS = 1 << 16
MANY_CHANNELS = 10  # From so many on, they share more than the pixels of one channel do.


def _detail(crops: Array) -> Array:
    """Return each channel's steps at half the scale, where a scene stands out of the noise."""
    coarse = halve(crops, (0, 0))
    lag = 2 if max(coarse.shape[-2:]) > 2 else 1
    steps = [coarse[..., lag:] - coarse[..., :-lag], coarse[..., lag:, :] - coarse[..., :-lag, :]]
    detail = np.concatenate([step.reshape(len(crops), -1) for step in steps], axis=1, dtype=float)
    return np.nan_to_num(detail, copy=False)


def _centred(crops: Array) -> Array:
    """Return each channel's pixels less their mean, with zero where one is missing."""
    pixels = np.ma.masked_invalid(crops.reshape(len(crops), -1).astype(float))
    return np.ma.filled(pixels - pixels.mean(axis=1, keepdims=True), 0)


def unshared_levels(windows: list[Array]) -> Array:
    """Return the deviation of what each of many channels shares with no other; else infinity.

    It is factor analysis, from the levels that are left once the others have predicted a channel.
    """
    levels = np.full(len(windows[0]), np.inf)
    if len(levels) < MANY_CHANNELS:
        return levels
    pixels = np.hstack([window.reshape(len(window), -1) for window in windows])
    pixels = pixels[:, :: pixels.shape[1] // _FACTOR_PIXELS | 1]
    varies = np.fmax.reduce(pixels, axis=1) > np.fmin.reduce(pixels, axis=1)
    pixels = pixels[varies]
    if len(pixels) < MANY_CHANNELS:
        return levels
    centred = _centred(pixels[:, pixels.max(axis=0) > pixels.min(axis=0)])  # No holes or padding.
    units, (n_channels, count) = abs(centred).max(axis=1, initial=0), centred.shape
    if count < 4 * n_channels or not units.all():
        return levels
    centred /= units[:, None]
    products = centred @ centred.T / count
    products += 1e-12 * np.diag(products.diagonal())
    own = np.linalg.inv(products).diagonal() ** -0.5
    values, vectors = np.linalg.eigh(products / np.outer(own, own))
    is_noise = values < 2 * (1 + (n_channels / count) ** 0.5) ** 2 * values[n_channels // 4]
    shares = vectors[:, is_noise] ** 2
    levels[varies] = units * own * np.sqrt(shares @ values[is_noise] / shares.sum(axis=1))
    return levels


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
    """Return the orthonormal mix that best packs ``(channel, crop, y, x)``.

    Of a few channels it packs the coarse detail, which on photographs gives a luminance and two
    chrominances.
    """
    detail = _detail(crops) if len(crops) < MANY_CHANNELS else _centred(crops)
    if not detail.any():
        return patch_basis("dct", (len(crops),))
    axes = np.linalg.eigh(detail @ detail.T)[1].T[::-1]
    return axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
