"""Split Bregman steps on groups of framelet coefficients, in an order that suits the cache."""

from collections.abc import Callable
from itertools import chain, pairwise, repeat

import numpy as np

from sktframe._core.threads import run, run_alternating
from sktframe._core.typing import Array
from sktframe._kernels.bregman import adapt_bounds, bregman_step
from sktframe._kernels.memory import aligned_zeros
from sktframe._kernels.simd import HALF
from sktframe.frames.levels import FrameletLevels
from sktframe.solvers.patches.canvas import BAND_PIXELS

Search = Callable[[Array], tuple[Array, Array]]  # Finds the members and weights of a scene.

_STRIP = 16  # Columns. The groups of so narrow a strip stay in the cache from row to row.

# Groups overlap, so the frame is not tight, and more long steps than this would slowly diverge.
_RELAXED_STEPS = 25


class NonlocalBregman:
    """Minimise ``|A u - g|² / 2 + weight / 2 * (|t₁ W u|₁ + |t₂ J W u|₁)`` in a `NonlocalFrame`.

    ``bounds`` holds t₁ and t₂, with shape ``(group, 2, band)``. Groups are kept in the order of
    work: by bands of rows, and within those by strips. No member is over ``reach`` rows away.
    Beyond the first level, one row's groups stand for those of ``row_step`` rows.
    """

    def __init__(
        self,
        levels: FrameletLevels,
        shares: tuple[float, float],
        reach: int,
        relaxation: float = 1.0,
        row_step: int = 1,
    ) -> None:
        self.levels = levels
        self.bands, self._change = aligned_zeros(2, levels.n_levels, *levels.grid, HALF)
        self._shares, self._row_step = shares, row_step
        self._relaxations = chain([1.0], repeat(relaxation, _RELAXED_STEPS), repeat(1.0))
        height, width = levels.grid
        # Bands that run together must not reach the same row, across the wrap either.
        count = max(1, height // max(2 * reach, BAND_PIXELS // width))
        count -= count % 4 if count > 4 else count % 2 * (count > 1)
        cuts = np.arange(count + 1) * height // count
        nodes = np.arange(self.bands.size // HALF, dtype=np.int32).reshape(-1, width)
        rows, levels_of_rows = np.divmod(np.arange(height * levels.n_levels), levels.n_levels)
        is_used = (levels_of_rows == 0) | (rows % row_step == 0)
        nodes = nodes[(levels_of_rows * height + rows)[is_used]]
        cuts = np.searchsorted(rows[is_used], cuts)
        self._spans = list(pairwise((cuts * width).tolist()))
        strips = [
            nodes[top:bottom, left : left + _STRIP].ravel()
            for top, bottom in pairwise(cuts)
            for left in range(0, width, _STRIP)
        ]
        self._order = np.concatenate(strips)
        self.bounds, self._sums = aligned_zeros(2, len(self._order), 2, HALF)

    def regroup(self, search: Search, scene: Array) -> None:
        """Go on with the groups that a search finds in the scene."""
        self._graph: tuple[Array, ...] = ()  # Frees the old ones first.
        found, weights = search(scene)
        weights = weights[self._order] if len(weights) > 1 else weights
        members = np.empty((len(self._order), found.shape[1]), found.dtype)
        parts = [slice(*span) for span in self._spans]
        run(lambda own: found.take(self._order[own], 0, members[own], "clip"), parts)
        self._graph = self.bands, members, weights

    def adapt(self, numerators: Array, floors: Array) -> None:
        """Set t to ``numerators / 4**level / sqrt(floors + mean square or variance)`` (24)."""
        scaled = np.array([numerators / 4**level for level in range(self.levels.n_levels)])
        run(lambda s: adapt_bounds(self._graph, *s, scaled, floors, self.bounds), self._spans)

    def step(self) -> Array:
        """Update the splits from ``bands``, and return the change that the prior asks for."""
        factors = tuple(
            np.array([*self._shares, next(self._relaxations), self._row_step], np.float32)
        )
        state = self.bounds, self._sums, self._change
        run(lambda level: level.fill(0), list(self._change))
        run_alternating(lambda span: bregman_step(self._graph, *span, factors, state), self._spans)
        return self.levels.synthesise(self._change) / 2
