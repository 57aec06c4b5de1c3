"""Arrays for kernels, which allocate nothing themselves."""

import math
from collections.abc import Callable

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe._kernels.simd import LANES

_CACHE_LINE = 64


def _aligned(make: Callable[..., Array], shape: Shape) -> Array:
    size = math.prod(shape)
    spare = make(size + LANES, np.float32)
    start = -spare.ctypes.data % _CACHE_LINE // spare.itemsize
    return spare[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> Array:
    """Return float32 zeros that start on a cache line, so that no vector straddles two."""
    return _aligned(np.zeros, shape)


def aligned_empty(*shape: int) -> Array:
    """Return such an array without setting its values."""
    return _aligned(np.empty, shape)
