"""Stand-ins for missing pixels, so that patches next to a hole still look like the image."""

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter

from sktframe._core.typing import Array

_WINDOWS = (3, 7, 15)
_MIRROR_DEPTH = 10  # Deeper pixels share no 8x8 patch with data.
FILL_REACH = 2 * _MIRROR_DEPTH


def _share_known(missing: Array, size: int) -> Array:
    # Sums in float64 do not depend on where a tile starts.
    return uniform_filter((~missing).astype(np.float64), size)


def _local_means(plane: Array, missing: Array) -> Array:
    """Fill from the smallest window that has enough data, or with 0 if none has any."""
    data = np.where(missing, np.float32(0), plane)
    filled, waiting = data.copy(), missing.copy()
    for size in _WINDOWS:
        share = _share_known(missing, size)
        ready = waiting & (share > (0.5 / size**plane.ndim if size == _WINDOWS[-1] else 0.35))
        filled[ready] = uniform_filter(data, size, output=np.float64)[ready] / share[ready]
        waiting &= ~ready
        if not waiting.any():
            break
    return filled


def fill_locally(plane: Array, missing: Array) -> Array:
    """Mirror the data into wide holes, as at the image's edge, and interpolate small ones."""
    filled = _local_means(plane, missing)
    wide = missing & (_share_known(missing, 3) < 0.7)
    if not wide.any() or missing.all():
        return filled
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)[:, wide]
    here = np.array(np.nonzero(wide))
    away = nearest - here
    source = np.clip(nearest + away - np.sign(away), 0, np.array(plane.shape)[:, None] - 1)
    usable = ~missing[tuple(source)] & (np.sum(away**2, axis=0) <= _MIRROR_DEPTH**2)
    filled[tuple(here[:, usable])] = plane[tuple(source[:, usable])]
    return filled


def _halved(array: Array) -> Array:
    """Return the sums over blocks of two pixels a side."""
    for axis, size in enumerate(array.shape):
        array = np.add.reduceat(array, np.arange(0, size, 2), axis=axis)
    return array


def _doubled(array: Array, shape: tuple[int, ...]) -> Array:
    for axis, size in enumerate(shape):
        array = np.take(array, np.arange(size) // 2, axis=axis)
    return uniform_filter(array, 3, mode="nearest")


def _push_pull(sums: Array, counts: Array) -> Array:
    means = sums / np.maximum(counts, 1)
    if counts.all() or counts.size == 1:
        return means
    coarse = _doubled(_push_pull(_halved(sums), _halved(counts)), sums.shape)
    filled = np.where(counts > 0, means, coarse)
    for _ in range(2):  # Relaxation removes the blocks that doubling leaves.
        filled = np.where(counts > 0, means, uniform_filter(filled, 3, mode="nearest"))
    return filled


def fill_smoothly(plane: Array, missing: Array) -> Array:
    """Fill holes of any size from coarse to fine, in linear time; with 0 if there are no data."""
    if not missing.any():
        return plane
    return _push_pull(np.where(missing, np.float32(0), plane), (~missing).astype(np.float32))


def local_mean(plane: Array, centre: float) -> Array:
    """Return float64 means of five pixels a side, across holes. ``centre`` is a typical value."""
    centred = plane - centre
    return uniform_filter(fill_smoothly(centred, np.isnan(centred)), 5, np.float64) + centre


def joined_edges(image: Array, grid: tuple[int, ...]) -> Array:
    """Pad the end of each axis to the grid's size, leading smoothly back to its start."""
    for axis, size in enumerate(grid):
        lines = np.moveaxis(image, axis, -1)
        ramp = np.linspace(0, 1, size - lines.shape[-1] + 2, dtype=np.float32)[1:-1]
        bridge = lines[..., -1:] + (lines[..., :1] - lines[..., -1:]) * ramp**2 * (3 - 2 * ramp)
        image = np.moveaxis(np.concatenate([lines, bridge], axis=-1), -1, axis)
    return np.ascontiguousarray(image, np.float32)
