"""Offsets of whole columns and rows, as thermal and CMOS sensors have."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import uniform_filter

from sktframe._core.tiles import Lines
from sktframe._core.typing import Array
from sktframe.preprocessing.state import Block, Step

_WINDOW = 7
_PILED = 1e-3, 4  # An extreme value is a limit if this share and number of the pixels have it.


def _spread(values: Array) -> float:
    """Return a robust standard deviation about zero."""
    sizes = np.abs(values[~np.isnan(values)])
    return (1.4826 * float(np.median(sizes)) or float(sizes.mean())) if sizes.size else 0.0


def _common_steps(rows: Array) -> tuple[Array, Array]:
    """Return the step between neighbouring columns that the rows share, and its variance."""
    steps = np.diff(rows, axis=1)
    known = ~np.isnan(steps)
    middles = (known.sum(axis=0, keepdims=True) - [[0], [1]]).clip(0) // 2
    common = np.nan_to_num(np.take_along_axis(np.sort(steps, axis=0), middles, 0).mean(axis=0))
    if not (spread := _spread(steps - common)):
        return common, np.where(known.any(axis=0), 0.0, np.inf)
    for _ in range(2):
        gaps = np.where(known, steps - common, 0) / spread
        sizes = gaps.clip(-30, 30)
        # Noise averages out along a column and the scene's slopes do not, so sloping
        # areas get far less weight than noisy ones.
        variances = sizes**2 + (_WINDOW * uniform_filter(sizes, _WINDOW)) ** 2
        weights = known / (uniform_filter(variances, _WINDOW).clip(0) + 0.2)
        totals = weights.sum(axis=0) + 1e-12
        common = common + spread * np.sum(weights * gaps, axis=0) / totals
    return common, np.where(known.any(axis=0), spread**2 / totals, np.inf)


def _column_offsets(rows: Array) -> Array:
    """Return the offsets of the columns of some whole rows.

    Offsets are independent of each other, so steps that add up over many columns are the scene's.
    """
    offsets = np.zeros(rows.shape[1])
    if min(rows.shape) < _WINDOW:
        return offsets
    steps, errors = _common_steps(rows)
    # Second differences of independent offsets have six times their variance. Their median is zero
    # in a drawing, whose few edges are no stripes.
    second = np.abs(np.diff(steps[np.isfinite(errors)]))
    if not second.size or not (deviation := 1.4826 * np.median(second) / 6**0.5):
        return offsets
    steps, errors, misfits = steps / deviation, errors / deviation**2 + 1e-6, 0.03
    for _ in range(8):  # Least squares, reweighted so that the scene may have edges.
        weights = 1 / (errors + misfits)
        before, after = np.pad(weights, (1, 0)), np.pad(weights, (0, 1))
        offsets = solveh_banded([-before, 1 + before + after], -np.diff(np.pad(weights * steps, 1)))
        misfits = np.abs(steps - np.diff(offsets)) ** 1.5 / 4
    return np.asarray(deviation * offsets)


def _offsets(rows: Array, period: int) -> Array:
    """Measure each channel and slice. In a mosaic, only columns of one colour are compared."""
    offsets = np.zeros((*rows.shape[:-2], 1, rows.shape[-1]))
    for index in np.ndindex(rows.shape[:-2]):
        plane = rows[index].astype(np.float64)
        if scale := np.fmax.reduce(np.abs(plane), axis=None, initial=0):
            for phase in range(period):
                part = np.s_[:, phase::period]
                offsets[index][part] = scale * _column_offsets(plane[part] / scale)
    return offsets


def _limit(rows: Array, end: np.ufunc, otherwise: float) -> Array:
    """Return each channel's extreme value where pixels pile up at it, shaped to broadcast."""
    axes = tuple(range(1, rows.ndim))
    extremes = end.reduce(rows, axis=axes, keepdims=True)
    counts = np.sum(rows == extremes, axis=axes, keepdims=True)
    return np.where(counts > max(_PILED[0] * rows[0].size, _PILED[1]), extremes, otherwise)


@dataclass(frozen=True)
class Stripes(Step):
    """The offsets of an image's columns and rows, which broadcast to it."""

    columns: Array
    rows: Array
    # Each channel's values of clipped or padded pixels, which show no offset; or infinities.
    lowest: Array
    highest: Array

    @classmethod
    def measure(cls, lines: Lines, is_mosaic: bool) -> "Stripes | None":
        """Estimate the offsets from some whole rows and columns. None if all are zero."""
        low, high = _limit(lines.rows, np.fmin, -np.inf), _limit(lines.rows, np.fmax, np.inf)
        rows, columns = (np.where((part == low) | (part == high), np.nan, part) for part in lines)
        of_columns = _offsets(rows, 1 + is_mosaic)
        of_rows = _offsets(columns.swapaxes(-1, -2), 1 + is_mosaic).swapaxes(-1, -2)
        return cls(of_columns, of_rows, low, high) if of_columns.any() or of_rows.any() else None

    def forward(self, block: Block) -> Block:
        """Subtract the offsets. No value crosses a limit."""
        values, tile = block.values, block.tile
        # The frames of a series all have the same offsets.
        index = np.s_[:, None] if values.ndim > self.rows.ndim else np.s_[:]
        shape, low, high = (len(values), *tile.image_shape), self.lowest[index], self.highest[index]
        columns, rows = (
            tile.cut(np.broadcast_to(a[index], shape)) for a in (self.columns, self.rows)
        )
        inside = (values > low) & (values < high)
        moved = (values - (columns + rows).astype(values.dtype)).clip(low, high)
        return Block(np.where(inside, moved, values).astype(values.dtype, copy=False), tile)
