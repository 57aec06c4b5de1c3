"""The flat, mirrored layout in which patch kernels see an image."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.threads import run, spans
from sktframe._core.typing import Array, Shape
from sktframe._kernels.memory import aligned_empty, aligned_zeros
from sktframe._kernels.patches import average_overlaps
from sktframe._kernels.product import round_up
from sktframe._kernels.simd import LANES

BAND_PIXELS = 1 << 14  # Smaller bands balance threads better; larger ones cost fewer calls.
_QUIETEST = np.float32(1e-6)  # Of the usual variance. Gains at none would be 0 / 0.


def grid_offsets(counts: Shape, strides: Shape) -> Array:
    """Return the flat offsets of a box of ``counts`` points, in C order."""
    offsets = np.zeros((), np.int64)
    for count, stride in zip(counts, strides, strict=True):
        offsets = np.add.outer(offsets, np.arange(count) * stride)
    return offsets.ravel()


def flat_strides(shape: Shape) -> Shape:
    """Return the strides of a C-ordered array, in elements."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def position_bands(n_positions: int, reach: int) -> list[tuple[int, int]]:
    """Cut positions into bands longer than a patch reaches, in a count that threads can share."""
    count = max(1, n_positions // max(BAND_PIXELS, reach))
    if count > 4:
        count -= count % 4
    return spans(n_positions, round_up(-(-n_positions // count), LANES))


@lru_cache(64)
def _mirrored(margin: int, length: int) -> tuple[Array, Array]:
    """Return the places in the margins of a line, and those that they mirror."""
    outside = np.r_[-margin:0, length : length + margin]
    return margin + outside, margin + np.minimum(outside % (2 * length), ~outside % (2 * length))


class Canvas:
    """A grid on which every patch that touches the image lies whole."""

    def __init__(self, shape: Shape, patch_shape: Shape) -> None:
        self.shape, self.patch_shape = shape, patch_shape
        self.margins = tuple(size - 1 for size in patch_shape)
        *outer, width = (n + 2 * margin for n, margin in zip(shape, self.margins, strict=True))
        pitch = round_up(width, LANES)
        if pitch % 256 == 0:  # Such rows would all compete for the same few cache sets.
            pitch += LANES
        self.padded_shape = (*outer, pitch)
        self.strides = flat_strides(self.padded_shape)
        self.offsets = grid_offsets(patch_shape, self.strides)
        self.patch_rows = self.offsets[:: patch_shape[-1]].copy()
        self.origin = int(self.offsets[-1])
        self.line_starts = self.origin + grid_offsets(shape[:-1], self.strides[:-1])
        self.size = math.prod(self.padded_shape) + 2 * LANES  # Vectors may overrun the end.

    def zeros(self) -> Array:
        """Return a flat accumulator."""
        return aligned_zeros(self.size)

    def grid(self, flat: Array) -> Array:
        """View a flat array with the canvas's axes."""
        return flat[: -2 * LANES].reshape(self.padded_shape)

    def lay(self, image: Array) -> Array:
        """Return the image, mirrored into the margins and flattened."""
        flat = aligned_empty(self.size)
        grid, pairs = self.grid(flat), list(zip(self.margins, self.shape, strict=True))
        inner: Any = [slice(margin, margin + length) for margin, length in pairs]
        grid[*inner] = image
        flat[grid.size :] = grid[..., self.shape[-1] + 2 * self.margins[-1] :] = 0
        for axis, (margin, length) in reversed(list(enumerate(pairs))):
            outside, sources = _mirrored(margin, length)
            grid[*inner[:axis], outside] = grid[*inner[:axis], sources]
        return flat

    def lay_variances(self, variances: Array | None) -> Array:
        """Return the mean over the patch at each position, or an empty array for None."""
        if variances is None:
            return np.empty(0, np.float32)
        means = uniform_filter(variances.astype(np.float32), self.patch_shape)
        return self.lay_centred(means)

    def lay_centred(self, levels: Array) -> Array:
        """Return the value at the middle of the patch at each position, raised above zero."""
        flat = self.lay(levels)[
            int(np.dot([size // 2 for size in self.patch_shape], self.strides)) :
        ]
        return np.maximum(flat, _QUIETEST, out=flat)

    def average(self, total: Array, weights: Array) -> Array:
        """Return the image, from summed weighted patches and the weight at each position."""
        width = self.shape[-1]
        lines = np.empty((self.line_starts.size, width), np.float32)

        def divide(span: tuple[int, int]) -> None:
            band = slice(*span)
            scratch = aligned_zeros(self.padded_shape[-1] + 2 * LANES)
            average_overlaps(
                total,
                weights,
                self.line_starts[band],
                self.patch_rows,
                self.patch_shape[-1],
                scratch,
                lines[band],
            )

        run(divide, spans(len(lines), max(1, 8 * BAND_PIXELS // width)))
        return lines.reshape(self.shape)
