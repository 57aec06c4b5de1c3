"""Small blocks of an image, from which every noise estimate is made."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktframe._core.caching import cached
from sktframe._core.typing import Array, Shape
from sktframe._kernels.blocks import count_repeats
from sktframe.frames.bases import patch_basis

BLOCK_PIXELS = 64  # Enough frequencies to tell noise from texture, yet fits between edges.
SAMPLED_PIXELS = 1 << 18  # Enough for a level at each of sixteen brightnesses.
ENOUGH_BLOCKS = 16


@cache
def block_spectrum(shape: Shape) -> tuple[Array, Array]:
    """Return the DCT basis, and each row's frequency: 0 for the constant, 1 for the highest."""
    steps = np.indices(shape).sum(axis=0).ravel()
    return patch_basis("dct", shape), steps / max(1, int(steps.max()))


@dataclass(frozen=True)
class Blocks:
    """Blocks of one channel, a block a row, in units of ``scale`` so that squares stay finite."""

    values: Array
    shape: Shape
    scale: float = 1.0
    redundancy: float = 1.0  # So many of these overlapping blocks tell as much as one on its own.

    def __len__(self) -> int:
        return len(self.values)

    def where(self, rows: Array) -> "Blocks":
        """Return the marked blocks."""
        return self if rows.all() else replace(self, values=self.values[rows])

    @cached
    def coefficients(self) -> Array:
        """Each block's DCT."""
        return self.values @ block_spectrum(self.shape)[0].T

    @cached
    def powers(self) -> Array:
        """The squared coefficients."""
        return np.square(self.coefficients)

    @cached
    def _repeats(self) -> Array:
        repeats = np.empty((len(self), 3), np.int64)
        count_repeats(self.values, self.shape[-1], repeats)
        return repeats.T

    @cached
    def extremes(self) -> Array:
        """The share of each block's pixels at the lowest and at the highest value of all."""
        shares = np.zeros((2, len(self)))
        ends = self.values.min(initial=np.inf), self.values.max(initial=-np.inf)
        for share, end in zip(shares, ends, strict=True):
            rows = np.flatnonzero(self.values == end) // self.values.shape[1]
            share += np.bincount(rows, minlength=len(self))
        return shares / self.values.shape[1]

    def usable(self, sparse_counts: bool = False) -> Array:
        """Mark the blocks that can hold noise: complete, and outside padding and saturation.

        With ``sparse_counts``, runs of equal values are natural, as in photon-starved images.
        """
        equal_pairs, flat_lines, missing = self._repeats
        varies = (missing == 0) & (equal_pairs < self.values.shape[1] - 1)
        return varies if sparse_counts else varies & (flat_lines == 0)

    def unclipped(self) -> "Blocks":
        """Leave out blocks that touch a value at which the data pile up, if enough remain."""
        touched = self.extremes[self.extremes.sum(axis=1) > len(self) / 1000].any(axis=0)
        enough = len(self) - touched.sum() >= max(ENOUGH_BLOCKS, len(self) / 20)
        return self.where(~touched) if touched.any() and enough else self


def _block_shape(limits: Array, pixels: int) -> Shape:
    """Grow the most compact block of up to ``pixels`` that fits within ``limits``."""
    shape = [1] * len(limits)
    while True:
        fitting = [
            axis
            for axis, size in enumerate(shape)
            if size < limits[axis] and math.prod(shape) // size * (size + 1) <= pixels
        ]
        if not fitting:
            return tuple(shape)
        shape[min(reversed(fitting), key=shape.__getitem__)] += 1


def _lattice(window: Array, shape: Shape, count: float) -> tuple[Array, float]:
    """Return up to ``count`` evenly spread blocks of each channel, and their redundancy.

    Steps are odd, so that blocks do not keep to the grid of a JPEG file.
    """
    view = sliding_window_view(window, shape, axis=tuple(range(1, window.ndim)))
    corners = view.shape[1 : window.ndim]
    steps = [1] * len(shape)
    while math.prod(left := [-(-n // s) for n, s in zip(corners, steps, strict=True)]) > count:
        steps[min((a for a, n in enumerate(left) if n > 1), key=steps.__getitem__)] += 2
    chosen = view[(slice(None), *(slice(None, None, step) for step in steps))]
    values = np.array(chosen, np.float64, order="C").reshape(len(window), -1, math.prod(shape))
    return values, max(1.0, values[0].size / window[0].size)


def _closed_up(windows: list[Array]) -> list[Array]:
    """Return each channel's known pixels in one row, as a window without holes."""
    pixels = np.concatenate([window.reshape(len(window), -1) for window in windows], axis=1)
    rows = [row[~np.isnan(row)] for row in pixels]
    length = min((row.size for row in rows if row.size), default=1)
    closed = np.array([row[:length] if row.size else np.full(length, np.nan) for row in rows])
    return [closed.reshape(len(rows), *[1] * (windows[0].ndim - 2), length)]


def sample_blocks(
    windows: list[Array], centres: Array, pixels: int = SAMPLED_PIXELS
) -> list[Blocks]:
    """Return each channel's blocks, less its centre, taken at the same places in all channels.

    Where scattered holes leave too few whole blocks, blocks shrink, and then skip the holes.
    """
    for block_pixels, closes_holes in [(BLOCK_PIXELS, False), (16, False), (4, False), (8, True)]:
        windows = _closed_up(windows) if closes_holes else windows
        limits = np.min([window.shape[1:] for window in windows], axis=0)
        shape = _block_shape(limits, block_pixels)
        count = max(1, pixels / math.prod(shape) / len(windows))
        parts, redundancies = zip(*(_lattice(w, shape, count) for w in windows), strict=True)
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        values -= centres[:, None, None]
        n_whole = np.count_nonzero(~np.isnan(values.sum(axis=2)), axis=1)
        if n_whole.min() >= 8 * ENOUGH_BLOCKS:
            break
        known = np.mean([np.mean(~np.isnan(w).reshape(len(w), -1), axis=1) for w in windows], 0)
        if np.all(n_whole >= np.minimum(known * values.shape[1] / 4, 8 * ENOUGH_BLOCKS)):
            break
    channels = []
    for plane in values:
        scale = max(np.fmax.reduce(plane, axis=None), -np.fmin.reduce(plane, axis=None))
        # A power of two changes no digit, so equal values stay equal.
        scale = 2.0 ** (math.frexp(scale)[1] - 1) if scale > 0 else 1.0
        channels.append(Blocks(np.divide(plane, scale, out=plane), shape, scale, redundancies[0]))
    return channels
