"""Split Bregman steps on groups of framelet coefficients, in an order that suits the cache."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sktframe._core.threads import run, run_alternating
from sktframe._core.typing import Array
from sktframe._kernels.bregman import adapt_bounds, bregman_step
from sktframe._kernels.memory import aligned_zeros
from sktframe._kernels.simd import HALF
from sktframe.frames.levels import FrameletLevels
from sktframe.frames.nonlocal_frames import NonlocalFrame
from sktframe.solvers.patches.canvas import BAND_PIXELS

Search = Callable[[Array], NonlocalFrame]  # Builds the frame of a scene.

_STRIP = 16  # Columns. The groups of so narrow a strip stay in the cache from row to row.


class NonlocalBregman:
    """Minimise ``|A u - g|² / 2 + weight / 2 * (|t₁ W u|₁ + |t₂ J W u|₁)`` in a `NonlocalFrame`.

    ``bounds`` holds t₁ and t₂, with shape ``(group, 2, band)``. Groups are kept in the order of
    work: by bands of rows, and within those by strips. No member is over ``reach`` rows away.
    """

    def __init__(self, levels: FrameletLevels, reach: int, relaxation: float = 1.0) -> None:
        self.levels = levels
        self.bands, self._change = aligned_zeros(2, levels.n_levels, *levels.grid, HALF)
        self.bounds, self._sums = aligned_zeros(2, self.bands.size // HALF, 2, HALF)
        self._relaxation, self._later_relaxation = 1.0, relaxation
        height, width = levels.grid
        # Bands that run together must not reach the same row, across the wrap either.
        count = max(1, height // max(2 * reach, BAND_PIXELS // width))
        count -= count % 4 if count > 4 else count % 2 * (count > 1)
        cuts = np.arange(count + 1) * height // count
        self._spans = list(pairwise((cuts * width * levels.n_levels).tolist()))
        nodes = np.arange(len(self.bounds), dtype=np.int32).reshape(-1, height, width)
        strips = [
            nodes[:, top:bottom, left : left + _STRIP].swapaxes(0, 1).ravel()
            for top, bottom in pairwise(cuts)
            for left in range(0, width, _STRIP)
        ]
        self._order = np.concatenate(strips)

    def regroup(self, search: Search, scene: Array) -> None:
        """Go on with the frame that a search builds from the scene."""
        self._graph: tuple[Array, ...] = ()  # Frees the old ones first.
        frame = search(scene)
        self._shares = tuple(map(np.float32, frame.shares))
        weights = frame.weights[self._order] if len(frame.weights) > 1 else frame.weights
        members, parts = np.empty_like(frame.members), [slice(*span) for span in self._spans]
        run(lambda own: frame.members.take(self._order[own], 0, members[own], "clip"), parts)
        self._graph = self.bands, members, weights

    def adapt(self, numerators: Array, floors: Array) -> None:
        """Set t to ``numerators / 4**level / sqrt(floors + mean square or variance)`` (24)."""
        scaled = np.array([numerators / 4**level for level in range(self.levels.n_levels)])
        run(lambda s: adapt_bounds(self._graph, *s, scaled, floors, self.bounds), self._spans)

    def step(self) -> Array:
        """Update the splits from ``bands``, and return the change that the prior asks for."""
        factors = *self._shares, np.float32(self._relaxation)
        state = self.bounds, self._sums, self._change
        self._relaxation = self._later_relaxation
        run(lambda level: level.fill(0), list(self._change))
        run_alternating(lambda span: bregman_step(self._graph, *span, factors, state), self._spans)
        return self.levels.synthesise(self._change) / 2
