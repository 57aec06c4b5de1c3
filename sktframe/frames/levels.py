"""The multi-level linear framelet in float32, for solvers."""

import numpy as np

from sktframe._core.threads import run, spans
from sktframe._core.typing import Array, Shape
from sktframe._kernels.framelet import analyse_level, synthesise_level
from sktframe._kernels.simd import HALF
from sktframe.frames.bases import LINEAR_MASKS

_TASK_PIXELS = 1 << 16
_FILTERS = np.kron(LINEAR_MASKS, LINEAR_MASKS).astype(np.float32)
_LOW_TAPS, _TAPS = _FILTERS[0].copy(), _FILTERS[1:].T.copy()


class FrameletLevels:
    """The high-pass bands of `LinearFramelet`, with shape ``(level, row, column, 8)``."""

    def __init__(self, grid: Shape, n_levels: int) -> None:
        self.grid, self.n_levels = grid, n_levels
        self._spans = spans(grid[0], max(1, _TASK_PIXELS // grid[1]))

    def _around(self, level: int) -> tuple[Array, Array]:
        rows, columns = (
            (np.arange(n)[:, None] + [-(2**level), 0, 2**level]) % n for n in self.grid
        )
        return rows * self.grid[1], columns

    def analyse(self, scene: Array, bands: Array) -> list[Array]:
        """Fill ``bands``, and return the smoothed image that each level filtered."""
        smoothed = [np.ascontiguousarray(scene, np.float32)]
        for level in range(self.n_levels):
            smoothed.append(self._analyse(smoothed[-1], level, bands[level]))
        return smoothed[:-1]

    def synthesise(self, bands: Array) -> Array:
        """Apply the adjoint of `analyse`."""
        scene = np.zeros(self.grid, np.float32)
        for level in reversed(range(self.n_levels)):
            scene = self._synthesise(bands[level], scene, level)
        return scene

    def empty_bands(self) -> Array:
        """Allocate what `analyse` fills."""
        return np.empty((self.n_levels, *self.grid, HALF), np.float32)

    def _analyse(self, scene: Array, level: int, bands: Array) -> Array:
        low, around = np.empty_like(scene), self._around(level)
        run(lambda s: analyse_level(scene, *around, _TAPS, _LOW_TAPS, *s, bands, low), self._spans)
        return low

    def _synthesise(self, bands: Array, low: Array, level: int) -> Array:
        out, around = np.empty_like(low), self._around(level)
        run(lambda s: synthesise_level(bands, low, *around, _TAPS, _LOW_TAPS, *s, out), self._spans)
        return out
