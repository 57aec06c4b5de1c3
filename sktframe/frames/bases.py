"""Orthonormal patch bases from which learning starts. Each has the constant filter first."""

import math
from functools import reduce
from typing import Any

import numpy as np
from scipy.fft import dct

from sktframe._core.typing import Array, Shape
from sktframe._core.wording import named

PATCH_SIDES = {2: 8, 3: 4}  # By default, for pictures and for volumes.
MAX_PATCH_PIXELS = 1024  # Time grows with the square of this, and the SVD with its cube.
LINEAR_MASKS = np.array([[1, 2, 1], [2**0.5, 0, -(2**0.5)], [-1, 2, -1]]) / 4


def _dct(size: int) -> Array:
    return dct(np.eye(size), norm="ortho", axis=0)


def _haar(size: int) -> Array:
    """Halve intervals, coarse to fine. Odd ones split unevenly, so every size works."""
    rows = [np.ones(size)]
    intervals = [(0, size)]
    for start, stop in intervals:
        if stop - start > 1:
            middle = (start + stop) // 2
            row = np.zeros(size)
            row[start:middle], row[middle:stop] = stop - middle, start - middle
            rows.append(row)
            intervals += [(start, middle), (middle, stop)]
    return np.array(rows) / np.linalg.norm(rows, axis=1, keepdims=True)


def _framelet(size: int) -> Array:
    """Centre the linear framelet's filters of every level that fits, and complete them."""
    wavelets: list[Array] = []
    low, spacing = np.ones(1), 1
    while low.size + 2 * spacing <= size:
        masks = np.zeros((3, 2 * spacing + 1))
        masks[:, ::spacing] = LINEAR_MASKS
        low, *high = (np.convolve(low, mask) for mask in masks)
        before = (size - low.size) // 2
        wavelets = [np.pad(h, (before, size - low.size - before)) for h in high] + wavelets
        spacing *= 2
    return complete(np.array([np.ones(size), *wavelets]), _dct(size))


def complete(rows: Array, spare: Array) -> Array:
    """Orthonormalise ``rows`` in order, dropping dependent ones, and fill up from ``spare``."""
    size = rows.shape[1]
    basis, count = np.zeros((size, size)), 0
    for row in (*rows, *spare):
        rest = row
        for _ in range(2):  # The second pass removes what rounding left.
            rest = rest - basis[:count].T @ (basis[:count] @ rest)
        if count < size and np.linalg.norm(rest) > 1e-4 * np.linalg.norm(row):
            basis[count] = rest / np.linalg.norm(rest)
            count += 1
    return basis


_BUILDERS = {"dct": _dct, "haar": _haar, "framelet": _framelet}
BASIS_NAMES = tuple(_BUILDERS)


def patch_basis(name: str, patch_shape: Shape) -> Array:
    """Return the named separable basis, one flattened filter a row."""
    return reduce(np.kron, (_BUILDERS[name](size) for size in patch_shape))


def resolve_patch_shape(patch_size: Any, ndim: int) -> Shape:
    """Return one size for each axis, within the limit on a patch's volume."""
    shape = tuple(map(int, patch_size)) if np.ndim(patch_size) else (int(patch_size),) * ndim
    if len(shape) != ndim:
        raise ValueError(
            f"{named('patch_size', patch_size)} must be one integer, or one for each of {ndim} "
            "axes."
        )
    if math.prod(shape) > MAX_PATCH_PIXELS:
        raise ValueError(
            f"{named('patch_size', patch_size)} gives {math.prod(shape)} pixels a patch, but the "
            f"limit is {MAX_PATCH_PIXELS}: choose a smaller one."
        )
    return shape
