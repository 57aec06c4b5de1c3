"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Single: TypeAlias = Any  # A float32 scalar in a kernel.
Shape: TypeAlias = tuple[int, ...]
Region: TypeAlias = tuple[slice, ...]
