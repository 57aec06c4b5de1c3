"""Raw colour mosaics. The four phases of a 2x2 one are treated as channels."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sktframe._core.images import typical_values
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe.noise.estimation.blocks import sample_blocks

_BLOCK = (8, 8)
_WIDE_PERIODS = 4, 6  # Quad-Bayer and X-Trans.
_SIDE = 96  # Of the part in which they are sought.


class Tuning(NamedTuple):
    """The tuned numbers of detecting a mosaic."""

    # The pattern's power over that at half its frequency, in the typical block.
    least_ratio: float = 4.0
    repeating: float = 0.1  # The power that the steps' signs share in all cells of a wider mosaic.
    fewest_blocks: int = 16
    sampled_pixels: int = 1 << 15
    rounding: float = 1e-20  # A power, in the blocks' units, that arithmetic alone leaves.


TUNING = Tuning()


@cache
def _patterns() -> Array:
    """Return tapered stripes along each axis and a chequer, then the same twice as wide."""
    rows, columns = np.indices(_BLOCK).reshape(2, -1)
    taper = np.outer(*map(np.hanning, np.add(_BLOCK, 2)))[1:-1, 1:-1].ravel()
    phases = np.pi * np.array([rows, columns, rows + columns, rows - columns])
    patterns = taper * np.vstack([np.cos(phases[:3]), 2**0.5 * np.cos(phases / 2 + np.pi / 4)])
    return (patterns - patterns.mean(axis=1, keepdims=True)).T


def _filled(window: Array) -> Array:
    """Fill holes from two pixels away, which keeps a mosaic and makes none."""
    plane = window[0].copy()
    for axis, step in (0, 2), (1, 2), (0, -2), (1, -2):
        np.copyto(plane, np.roll(plane, step, axis), where=np.isnan(plane))
    return plane[None]


def is_mosaic(windows: list[Array]) -> bool:
    """Say whether most blocks of a one-channel image repeat every two pixels along both axes."""
    if windows[0].ndim != 3 or len(windows[0]) != 1:
        return False
    centres = typical_values(windows)
    (blocks,) = sample_blocks(windows, centres, TUNING.sampled_pixels)
    if blocks.shape != _BLOCK or np.isnan(blocks.values).any():  # Holes leave few whole blocks.
        (blocks,) = sample_blocks(
            [_filled(window) for window in windows], centres, TUNING.sampled_pixels
        )
    blocks = blocks.where(blocks.usable(sparse_counts=True))
    if blocks.shape != _BLOCK or len(blocks) < TUNING.fewest_blocks * blocks.redundancy:
        return False
    powers = np.median((blocks.values @ _patterns()) ** 2, axis=0)
    others = np.r_[powers[3:5], powers[5:].max()]
    rows, columns, chequer = powers[:3] > TUNING.least_ratio * others + TUNING.rounding
    return bool(chequer or (rows and columns))


def _by_site(length: int, period: int) -> Array:
    """Order a line site by site. Every other one runs backwards, so that the scene has no step."""
    return np.concatenate(
        [np.arange(site, length, period)[:: (-1) ** site] for site in range(period)]
    )


def wide_sites(windows: list[Array]) -> list[Array]:
    """Return the windows with a panel for each site of a mosaic wider than 2x2; else none."""
    window = windows[len(windows) // 2]
    if window.ndim != 3 or len(window) != 1 or min(window.shape[1:]) < _SIDE:
        return []
    top, left = (np.subtract(window.shape[1:], _SIDE) // 2).tolist()
    middle = window[0, top : top + _SIDE, left : left + _SIDE]
    neighbours = np.array([np.roll(middle, 1, axis) for axis in (0, 1)])
    steps = np.subtract(middle > neighbours, middle < neighbours, dtype=np.float32)
    power, period = max(
        (steps.reshape(2, -1, n, _SIDE // n, n).mean(axis=(1, 3)).var(axis=(1, 2)).mean(), n)
        for n in _WIDE_PERIODS
    )
    if power < TUNING.repeating:
        return []
    return [w[:, _by_site(w.shape[1], period)][..., _by_site(w.shape[2], period)] for w in windows]


def split_phases(values: Array, tile: TileBounds) -> Array:
    """Turn one channel into four of half the size. Mirroring completes the cells at the edges."""
    widths = [(a % 2, (a + n) % 2) for a, n in zip(tile.origin, tile.shape, strict=True)]
    plane = np.pad(values[0], widths, "reflect")
    return np.array([plane[row::2, column::2] for row in (0, 1) for column in (0, 1)])


def merge_phases(phases: Array, tile: TileBounds) -> Array:
    """Invert `split_phases`."""
    _, height, width = phases.shape
    plane = phases.reshape(2, 2, height, width).transpose(2, 0, 3, 1).reshape(2 * height, -1)
    (top, left), (rows, columns) = np.mod(tile.origin, 2), tile.shape
    return plane[None, top : top + rows, left : left + columns]
