"""The tight frames that need no data."""

from collections.abc import Sequence

import numpy as np

from sktframe._core.typing import Array
from sktframe._core.validation import each, integer
from sktframe.frames.base import PatchFrame
from sktframe.frames.bases import LINEAR_MASKS, patch_basis, resolve_patch_shape

MAX_LEVELS = 4


def _cascade(first: Array, second: Array) -> Array:
    """Return the full convolution. Importing scipy.signal for it would slow every start."""
    result = np.zeros(np.add(first.shape, second.shape) - 1)
    for (row, column), tap in np.ndenumerate(second):
        result[row : row + first.shape[0], column : column + first.shape[1]] += tap * first
    return result


def _separable(name: str, patch_size: int | Sequence[int]) -> Array:
    (integer(1) | each("one for each axis", integer(1))).check("patch_size", patch_size)
    shape = resolve_patch_shape(patch_size, 2 if np.ndim(patch_size) == 0 else np.size(patch_size))
    basis = patch_basis(name, shape)
    return basis.reshape(-1, *shape) / np.sqrt(len(basis))


class DCTFrame(PatchFrame):
    """The undecimated local cosine transform.

    Parameters
    ----------
    patch_size : int or tuple of int, default=8
        An int means a square.
    """

    def __init__(self, patch_size: int | Sequence[int] = 8) -> None:
        super().__init__(_separable("dct", patch_size))


class HaarFrame(PatchFrame):
    """The undecimated tensor Haar transform.

    Parameters
    ----------
    patch_size : int or tuple of int, default=8
        An int means a square. Sizes need not be powers of two.
    """

    def __init__(self, patch_size: int | Sequence[int] = 8) -> None:
        super().__init__(_separable("haar", patch_size))


class LinearFramelet(PatchFrame):
    """The multi-level piecewise linear B-spline framelet.

    Band 0 is the low-pass. Eight high-pass bands follow for each level, the finest first.

    Parameters
    ----------
    n_levels : int, default=2
        From 1 to 4.
    """

    def __init__(self, n_levels: int = 2) -> None:
        integer(1, MAX_LEVELS).check("n_levels", n_levels)
        self.n_levels = n_levels
        size = 2 ** (n_levels + 1) - 1
        low = np.ones((1, 1))
        bands = []
        for level in range(n_levels):
            masks = np.zeros((3, 2 ** (level + 1) + 1))
            masks[:, :: 2**level] = LINEAR_MASKS
            low, *high = [_cascade(low, np.outer(a, b)) for a in masks for b in masks]
            bands += [np.pad(band, (size - len(band)) // 2) for band in high]
        super().__init__([low, *bands])


class DirectionalHaarFrame(PatchFrame):
    """The directional Haar framelet: a 2x2 mean and the six differences among its pixels.

    After the mean come the two diagonals, then the top, left, bottom and right edges.
    """

    def __init__(self) -> None:
        filters = np.zeros((7, 4))
        filters[0] = 1
        for band, pair in enumerate([(0, 3), (2, 1), (0, 1), (0, 2), (2, 3), (1, 3)], start=1):
            filters[band, pair] = 1, -1
        super().__init__(filters.reshape(7, 2, 2) / 4)


class TwoLevelFrame(PatchFrame):
    """Directional Haar, then the 3x3 DCT framelet on its low-pass band.

    Band 0 is the low-pass, bands 1 to 6 are the Haar differences, and bands 7 to 14 are the DCT
    framelet's high-pass bands.
    """

    def __init__(self) -> None:
        mean, *differences = DirectionalHaarFrame().filters
        low, *high = [_cascade(mean, second) for second in DCTFrame(3).filters]
        super().__init__([low, *(np.pad(first, 1) for first in differences), *high])
