"""An array on disk, for results that do not fit in memory."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Shape

_PIECE = 1 << 24


class Spool:
    """A ``.npy`` file that is mapped afresh for each use, so that its pages leave memory."""

    def __init__(self, path: Path, shape: Shape, dtype: np.dtype[Any]) -> None:
        self.path, self.shape, self.dtype = path, shape, dtype
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        size = math.prod(shape) * dtype.itemsize
        with open(path, "wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            # Taking the space now makes a full disk an error, and not a crash in a mapped write.
            for start in range(0, size, _PIECE):
                file.write(bytes(min(_PIECE, size - start)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.load(self.path, mmap_mode="r+")
