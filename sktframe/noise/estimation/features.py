"""What the network sees of one channel: a row of statistics for each block of 16x16 pixels.

The weights are trained on exactly these numbers. After any change here, train them again.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct

from sktframe._core.holes import fill_smoothly
from sktframe._core.typing import Array

BLOCK = 16
# In steps between pixels, or in noise deviations. Beyond it, float32 would round away the noise.
LARGEST_VALUE = 2.0**18


class Role(IntEnum):
    """What a plane is. That says which other plane, its companion, is read beside it."""

    GREY = 0  # No companion.
    CHANNEL = 1  # Its companion is what the other channels predict of it.
    FIRST_COMPONENT = 2  # Its companion is the second principal component.
    LATER_COMPONENT = 3  # Its companion is the first.


@dataclass(frozen=True)
class Features:
    """The network's input, and what relates its output to the data."""

    rows: Array  # (n_blocks, n_features), free of the data's scale and offset.
    unit: float  # The amplitude to which all others are relative. 0 for a constant plane.
    means: Array  # Of each block.
    blocks: Array  # Their pixels, in that unit. Those with holes are all NaN.


@cache
def block_starts(length: int) -> Array:
    """Return where blocks start along an axis. They avoid keeping to the grid of a JPEG file."""
    count = length // (BLOCK + 1) if length > 4 * BLOCK else -(-length // 12)
    return np.linspace(0, length - BLOCK, count).round().astype(int)


def _cut(crops: Array, rows: Array, columns: Array, side: int) -> Array:
    view = sliding_window_view(crops, (side, side), axis=(1, 2))
    return view[:, rows[:, None], columns].reshape(-1, side, side)


def cut_blocks(crops: Array) -> Array:
    """Return the blocks of a stack of equal crops, in the order of the features' rows."""
    return _cut(crops, block_starts(crops.shape[1]), block_starts(crops.shape[2]), BLOCK)


def _surroundings(crops: Array) -> Array:
    """Return the 32x32 pixels around each block, as 8x8 means."""
    n, height, width = crops.shape
    rows = crops[:, : height // 4 * 4, : width // 4 * 4].reshape(n, height // 4, 4, -1).sum(axis=2)
    means = rows.reshape(n, height // 4, -1, 4) @ np.full(4, 1 / 16, np.float32)
    if min(means.shape[1:]) < 8:
        means = np.pad(
            means, [(0, max(8 - s, 0) * (a > 0)) for a, s in enumerate(means.shape)], "symmetric"
        )
    starts = [
        np.clip(block_starts(length) // 4 - 2, 0, size - 8)
        for length, size in zip((height, width), means.shape[1:], strict=True)
    ]
    return _cut(means, starts[0], starts[1], 8)


@cache
def _cosines(side: int) -> Array:
    return dct(np.eye(side, dtype=np.float32), axis=0, norm="ortho")


@cache
def _smoother(width: float) -> Array:
    """Return the matrix of a Gaussian filter on a mirrored line of a block."""
    gains = np.exp(-0.5 * (np.pi * width * np.arange(BLOCK) / BLOCK) ** 2).astype(np.float32)
    return _cosines(BLOCK).T * gains @ _cosines(BLOCK)


def _both_axes(matrix: Array, blocks: Array) -> Array:
    """Multiply along the rows and the columns of each block, and flatten it."""
    side = len(matrix)
    return (matrix @ (blocks.reshape(-1, side) @ matrix.T).reshape(-1, side, side)).reshape(
        -1, side * side
    )


def _averages(masks: list[Array]) -> Array:
    """Return the matrix that averages a flattened block over each mask that is not empty."""
    return np.array([m.ravel() / m.sum() for m in masks if m.any()], np.float32).T


def _rings(radii: Array, *edges: float) -> list[Array]:
    return [(radii >= low) & (radii < high) for low, high in pairwise(edges)]


@cache
def _bands() -> dict[str, Array]:
    """Return matrices that average over groups of cosines, or of pixels."""
    down, across = np.indices((BLOCK, BLOCK))
    radii, inner = np.hypot(down, across), (down > 0) & (across > 0)
    cells = product(_rings(down, 0, 1, 2, 4, 7, 11, 16), _rings(across, 0, 1, 2, 4, 7, 11, 16))
    wide_cells = product(_rings(down, 1, 4, 9, 15), _rings(across, 1, 4, 9, 15))
    coarse = _rings(radii[:8, :8], 1, 1.5, 2.5, 4, 6, 11)
    halves = down < BLOCK // 2, across < BLOCK // 2
    return {
        "cells": _averages([a & b & (radii > 0) for a, b in cells]),
        "wide cells": _averages([a & b for a, b in wide_cells]),
        "rings": _averages([r & inner for r in _rings(radii, 1, 3, 5.5, 8.5, 12, 16, 23)]),
        "wide": _averages([r & inner for r in _rings(radii, 1, 6, 12, 23)]),
        "coarse": _averages([r & side for r in coarse for side in (inner[:8, :8], ~inner[:8, :8])]),
        "line": _averages(_rings(np.arange(BLOCK), 1, 4, 9, 16)),
        "quarters": _averages(
            [(halves[0] == a) & (halves[1] == b) for a in (0, 1) for b in (0, 1)]
        ),
        "all": _averages([radii >= 0])[:, 0],
    }


def _spectra(blocks: Array) -> Array:
    side = blocks.shape[-1]
    # Taking off a corner's value leaves a constant block exactly zero.
    return _both_axes(_cosines(side), blocks - blocks[:, :1, :1])


def _log_amplitude(power: Array) -> Array:
    return np.log(power + 1e-5) / 2


def _diagonal_asymmetry(spectra: Array, powers: Array) -> Array:
    """Tell the two diagonals apart. Cosines have equal power on both, but neighbours covary."""
    shifted = spectra[:, 1:-BLOCK] * spectra[:, BLOCK:-1]
    shifted -= spectra[:, : -BLOCK - 1] * spectra[:, BLOCK + 1 :]
    cells = _bands()["wide cells"]
    return 3 * np.arcsinh(shifted @ cells[: shifted.shape[1]] / (powers @ cells + 1e-5))


def _moments(blocks: Array) -> list[Array]:
    """For three band-passed copies: skewness, kurtosis, mean size, and the quietest quarter."""
    bands, columns = _bands(), []
    fine = (blocks - blocks[:, :1, :1]).reshape(len(blocks), -1)
    for width in (0.7, 1.4, 2.5):
        smooth = _both_axes(_smoother(width), fine)
        detail, fine = fine - smooth, smooth
        quarters = np.square(detail) @ bands["quarters"]
        variance = quarters.mean(axis=1) + 1e-5
        detail *= variance[:, None] ** -0.5
        squares = detail * detail
        columns += [
            np.arcsinh(2 * np.einsum("ij,ij->i", squares, detail) / BLOCK**2),
            np.log(np.einsum("ij,ij->i", squares, squares) / BLOCK**2 / 3 + 0.1),
            5 * (np.abs(detail) @ bands["all"] - 0.8),
            _log_amplitude(quarters.min(axis=1)),
        ]
    return columns


def _stripes(spectra: Array, lattice: tuple[int, int, int]) -> list[Array]:
    """Return the power of what all blocks in a column, or in a row, of one crop have in common."""
    grid, columns = spectra.reshape(*lattice, BLOCK, BLOCK), []
    for axis, profiles in ((1, grid[..., 0, :]), (2, grid[..., 0])):
        shared = np.median(profiles, axis=axis, keepdims=True) ** 2 @ _bands()["line"]
        columns.append(np.broadcast_to(_log_amplitude(shared), (*lattice, 3)).reshape(-1, 3))
    return columns


def blockiness(crops: Array) -> Array:
    """Return how much rougher than the rest the roughest of eight phases is, in each crop."""
    ratios = []
    for lines in (crops[:, ::4], crops[:, :, ::4].swapaxes(1, 2)):
        steps = np.sqrt(np.abs(np.diff(lines, 3))).mean(axis=1)
        phases = steps[:, : steps.shape[1] // 8 * 8].reshape(len(steps), -1, 8).mean(axis=1) + 1e-3
        ratios.append(np.log(phases.max(axis=1) / phases.mean(axis=1)))
    return 10 * np.minimum(*ratios)


def _brightness(blocks: Array, means: Array) -> list[Array]:
    """Return how bright each block is, and its shares of clipped and of repeated values."""
    pixels, average = blocks.reshape(len(blocks), -1), _bands()["all"]
    ordered = np.sort(means)
    low, high = ordered[len(means) // 50], ordered[-1 - len(means) // 50]
    ranks = np.searchsorted(ordered, means - 1e-3) / len(means)
    lowest, highest = pixels.min(), pixels.max()
    return [
        np.arcsinh(means - low) / 2,
        np.arcsinh(means - lowest) / 2,
        np.arcsinh((means - low) / (high - low + 0.1)) * 2,
        2 * ranks - 1,
        2 * np.sqrt((pixels == lowest) @ average),
        2 * np.sqrt((pixels == highest) @ average),
        2 * np.sqrt((pixels[:, 1:] == pixels[:, :-1]) @ average[1:]),
        2 * np.sqrt((pixels[:, BLOCK:] == pixels[:, :-BLOCK]) @ average[BLOCK:]),
    ]


def _compared(spectra: Array, other: Array, bands: Array) -> list[Array]:
    """Return a companion's amplitude in each band, and the share that it does not explain."""
    own, theirs, shared = (a @ bands for a in (spectra * spectra, other * other, spectra * other))
    explained = shared / (own + 1e-5) * shared / (theirs + 1e-5)
    return [_log_amplitude(theirs), _log_amplitude(1.001 - np.minimum(explained, 1))]


def typical_step(crops: Array) -> float:
    """Return the median of the steps between pixels that differ; 0 if none do."""
    flat, stride = crops.ravel(), crops.size // 4096 | 1
    steps = np.abs(flat[1::stride] / 2 - flat[:-1:stride] / 2)  # Halves cannot overflow.
    if not (steps > 0).any():
        steps = np.abs(np.diff(flat[~np.isnan(flat)] / 2))
    steps = steps[steps > 0]
    return 2 * float(np.partition(steps, steps.size // 2)[steps.size // 2]) if steps.size else 0.0


def in_steps(crops: Array, step: float) -> Array:
    """Return float32 values in units of ``step``."""
    with np.errstate(over="ignore"):
        return np.clip(crops / step, -LARGEST_VALUE, LARGEST_VALUE).astype(np.float32, copy=False)


def prepared(crops: Array, step: float) -> Array:
    """Return the crops in units of ``step``, with their holes filled."""
    values = in_steps(crops, step)
    for crop in values:
        crop[...] = fill_smoothly(crop, np.isnan(crop))
    return values


def describe(
    crops: Array, role: Role = Role.GREY, companion: Array | None = None, chosen: Any = np.s_[:]
) -> Features:
    """Return the features of the ``chosen`` blocks of equal crops, whose typical value is near 0.

    NaN marks missing pixels. The ``companion`` has the same shape and the same units. Components
    are in units of the noise that their channels showed; other planes may have any.
    """
    step, bands = typical_step(crops) or 1.0, _bands()
    values = prepared(crops, step)
    blocks = cut_blocks(values)
    spectra = _spectra(blocks)
    # A block's mean log power is high only if it has detail in every band.
    levels = np.log(np.square(spectra[chosen]) @ bands["rings"][:, 1:] + 1e-8).mean(axis=1)
    levels = np.sort(levels[levels > math.log(1e-7)])
    unit = math.exp(levels[len(levels) // 4] / 2) if levels.size else 1.0
    for array in (values, blocks, spectra):
        array /= unit
    powers, means = np.square(spectra), blocks.reshape(len(blocks), -1) @ bands["all"]
    coarse = 4 * _spectra(_surroundings(values))
    lattice = (len(crops), len(block_starts(crops.shape[1])), len(block_starts(crops.shape[2])))
    missing, ones = np.isnan(crops), np.ones(len(blocks), np.float32)
    holes = cut_blocks(missing).mean(axis=(1, 2)) if missing.any() else 0 * ones
    wide, scale = powers @ bands["wide"], step * unit
    columns = [
        _log_amplitude(powers @ bands["cells"]),
        _log_amplitude(np.square(coarse) @ bands["coarse"]),
        5 * (np.abs(spectra) @ bands["wide"] / np.sqrt(wide + 1e-5) - 0.8),
        _diagonal_asymmetry(spectra, powers),
        *_moments(blocks),
        *_stripes(spectra, lattice),
        *_brightness(blocks, means),
        np.repeat(blockiness(values), len(blocks) // len(crops)),
        3 * holes,
        2 * np.sqrt(holes),
        ones * 64 / math.sqrt(min(crops.size, 256**2)),
        np.outer(ones, np.equal(role, list(Role)[1:])),
        ones * math.log(scale) * (role > Role.CHANNEL),
    ]
    if companion is None:
        n_bands = bands["rings"].shape[1] + bands["coarse"][:, ::2].shape[1]
        columns.append(np.zeros((len(blocks), 2 * n_bands), np.float32))
    else:
        other = prepared(companion, step * unit)
        columns += _compared(spectra, _spectra(cut_blocks(other)), bands["rings"])
        columns += _compared(coarse, 4 * _spectra(_surroundings(other)), bands["coarse"][:, ::2])
    rows = np.hstack([column.reshape(len(blocks), -1) for column in columns], dtype=np.float32)
    means = scale * means.astype(np.float64)
    blocks[holes > 0] = np.nan
    return Features(
        rows[chosen].clip(-10, 10), scale * bool(levels.size), means[chosen], blocks[chosen]
    )
