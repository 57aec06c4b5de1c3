"""Periodic 3x3 filtering, with a pixel's eight framelet bands side by side in one vector."""

import numpy as np

from sktframe._core.typing import Array
from sktframe._kernels.jit import kernel
from sktframe._kernels.simd import HALF, fill_half, fma, item, lane_sum, load_half, store


@kernel
def analyse_level(
    image: Array, rows: Array, columns: Array, taps: Array, low_taps: Array, start: int, stop: int,
    bands: Array, low: Array,
) -> None:  # fmt: skip
    """Correlate rows ``start:stop`` with eight high-pass filters and one low-pass filter.

    ``rows[y]`` and ``columns[x]`` hold the three flat offsets of the taps around a pixel.
    """
    width = image.shape[1]
    for y in range(start, stop):
        for x in range(width):
            high, smooth = fill_half(0.0), np.float32(0.0)
            for i in range(3):
                for j in range(3):
                    value = item(image, item(rows, 3 * y + i) + item(columns, 3 * x + j))
                    high = fma(value, load_half(taps, (3 * i + j) * HALF), high)
                    smooth += value * item(low_taps, 3 * i + j)
            store(bands, (y * width + x) * HALF, high)
            low[y, x] = smooth


@kernel
def synthesise_level(
    bands: Array, low: Array, rows: Array, columns: Array, taps: Array, low_taps: Array,
    start: int, stop: int, image: Array,
) -> None:  # fmt: skip
    """Apply the adjoint of `analyse_level`."""
    for y in range(start, stop):
        for x in range(image.shape[1]):
            high, smooth = fill_half(0.0), np.float32(0.0)
            for i in range(3):
                for j in range(3):
                    at, tap = item(rows, 3 * y + i) + item(columns, 3 * x + j), 8 - 3 * i - j
                    high = fma(load_half(bands, at * HALF), load_half(taps, tap * HALF), high)
                    smooth += item(low, at) * item(low_taps, tap)
            image[y, x] = lane_sum(high) + smooth
