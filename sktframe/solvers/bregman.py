"""Split Bregman iterations with the local and the non-local framelet.

Images span about 0 to 1, and ``sigma`` is on that scale. The low-pass band is never penalised.
"""

import math

import numpy as np

from sktframe._core.threads import run, run_alternating, spans
from sktframe._core.typing import Array
from sktframe._kernels.neighbors import adapt_bounds, bregman_step
from sktframe._kernels.simd import HALF
from sktframe.frames.fixed import LinearFramelet
from sktframe.frames.levels import FrameletLevels
from sktframe.frames.neighbors import OPERATORS, Groups, Operator, find_groups
from sktframe.solvers.canvas import BAND_PIXELS, aligned_zeros
from sktframe.solvers.engine import QUIET, Problem, solve
from sktframe.solvers.penalty import Penalty

# The penalty on the split is these times sigma ** 1.5 and sigma. It sets the pace, not the limit.
_LOCAL_PACE, _NONLOCAL_PACE = 40.0, {"mean": 2.2, "reflection": 3.6}
_LOCAL_WEIGHT = 0.37  # Times sigma ** 1.5; higher is smoother.
_PILOT_ALPHA, _PILOT_ITERATIONS = 0.175, 10  # A rough pilot keeps the texture that groups need.
_STEPS_PER_DECADE = 50  # Of the warm start.
_REFRESH, _LAST_REFRESH = 5, 10  # When the weights are updated, at the cost of half an iteration.
# For W u and J W u, in units of sigma²: the weights' numerators, and the floors under their roots.
_WEIGHTS = {
    "mean": ((0.0174, 0.072), (0.02, 0.08)),
    "reflection": ((0.045, 0.02), (0.01, 0.025)),
}


def warm_start(problem: Problem) -> Array:
    """Return the data or, if they are blurred and nearly free of noise, a first restoration.

    Weak regularisation would take hundreds of iterations to mend the guessed boundary, so the
    weight starts high and falls.
    """
    decades = math.log10(QUIET / problem.sigma)
    if decades <= 0 or not problem.degradation.blurs:
        return problem.data
    sigmas = np.geomspace(QUIET, problem.sigma, math.ceil(_STEPS_PER_DECADE * decades))
    weights = _LOCAL_PACE * sigmas**1.5
    return split_bregman(problem, problem.data, _LOCAL_WEIGHT / _LOCAL_PACE, weights)


def solve_local(problem: Problem, alpha: float, n_iter: int) -> Array:
    """Restore with the local framelet, at ``alpha`` times the recommended weight."""
    alpha *= problem.noise_gain
    pace = _LOCAL_PACE * max(alpha, 1) ** 0.5
    weights = np.full(n_iter, pace * problem.sigma**1.5)
    return split_bregman(problem, warm_start(problem), alpha * _LOCAL_WEIGHT / pace, weights)


class FrameletPrior:
    """The penalty ``level * weight * |W u|₁``, by split Bregman."""

    def __init__(self, start: Array, level: float) -> None:
        self.estimate = start
        self._penalty = Penalty(LinearFramelet(1).filters[1:], start.shape)
        for band in range(8):
            self._penalty.set_bound(band, level)
        self._pull: Array | float = 0.0

    def step(self, scene: Array, level: float) -> Array:
        """See `Prior`. The level stays that of the start."""
        before, self._pull, self.estimate = self._pull, self._penalty.ascend(scene), scene
        return scene + before - 2 * self._pull


def split_bregman(problem: Problem, start: Array, threshold: float, weights: Array) -> Array:
    """Minimise the data term plus ``weight * threshold * |W u|₁``, an iteration for each weight."""
    schedule = ((weight, threshold) for weight in weights)
    return solve(problem, FrameletPrior(start, threshold), start, schedule)


class NonlocalBregman:
    """Minimise ``|A u - g|² / 2 + weight / 2 * (|t₁ W u|₁ + |t₂ J W u|₁)`` for fixed groups.

    ``bounds`` holds t₁ and t₂, with shape ``(node, 2, band)``.
    """

    def __init__(self, levels: FrameletLevels, groups: Groups, operator: Operator) -> None:
        self.levels, self.groups, self.operator = levels, groups, operator
        self.bands, self._change = aligned_zeros(2, levels.n_levels, *levels.grid, HALF)
        self.bounds, self._duals = aligned_zeros(2, len(groups.members), 2, HALF)
        height, width = levels.grid
        # Bands that run together must not reach the same row, across the wrap either.
        count = max(1, height // max(2 * groups.reach, BAND_PIXELS // width))
        count -= count % 4 if count > 4 else count % 2 * (count > 1)
        cuts = np.arange(count + 1) * height // count * width
        self._spans = list(zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True))

    def adapt(self, numerators: Array, floors: Array) -> None:
        """Set t to ``numerators / 4**level / sqrt(floors + group's mean square or variance)``."""
        size = self.bands[0].size // HALF

        def adapt_span(task: tuple[int, tuple[int, int]]) -> None:
            level, (start, stop) = task
            adapt_bounds(
                self.bands, self.groups.members, self.groups.weights, level * size + start,
                level * size + stop, numerators / 4**level, floors, self.bounds,
            )  # fmt: skip

        run(adapt_span, [(n, s) for n in range(len(self.bands)) for s in spans(size, BAND_PIXELS)])

    def step(self) -> Array:
        """Update the duals from ``bands``, and return the change that the prior asks for."""
        size = self.bands[0].size // HALF

        def step_span(span: tuple[int, int]) -> None:
            for origin in range(0, len(self.bands) * size, size):
                bregman_step(
                    self.bands, self.groups.members, self.groups.weights, origin + span[0],
                    origin + span[1], self.operator.own_share, self.operator.mean_share,
                    self.bounds, self._duals, self._change,
                )  # fmt: skip

        self._change.fill(0)
        run_alternating(step_span, self._spans)
        return self.levels.synthesise(self._change) / 2


class NonlocalPrior:
    """`NonlocalBregman`, whose weights follow the first estimates and then stay, to converge."""

    def __init__(self, solver: NonlocalBregman, numerators: Array, floors: Array) -> None:
        self._solver, self._weights, self._count = solver, (numerators, floors), 0

    def step(self, scene: Array, level: float) -> Array:
        """See `Prior`. The level is in the weights."""
        self.estimate = scene
        self._solver.levels.analyse(scene, self._solver.bands)
        if self._count % _REFRESH == 0 and self._count <= _LAST_REFRESH:
            self._solver.adapt(*self._weights)
        self._count += 1
        return scene + self._solver.step()


def solve_nonlocal(
    problem: Problem, alpha: float, *, operator: str, n_levels: int, n_neighbors: int,
    radius: int, n_rounds: int, n_iter: int,
) -> Array:  # fmt: skip
    """Alternate between grouping on the estimate and split Bregman iterations on those groups."""
    scene = solve_local(problem, _PILOT_ALPHA * alpha, _PILOT_ITERATIONS)
    levels = FrameletLevels(scene.shape, n_levels)
    alpha *= problem.noise_gain * problem.quiet_gain
    weight = _NONLOCAL_PACE[operator] * problem.sigma * alpha
    numerators, floors = np.array(_WEIGHTS[operator], np.float32) * np.float32(problem.sigma**2)
    numerators *= np.float32(alpha / weight)

    for _ in range(n_rounds):
        guides = levels.analyse(scene, levels.empty_bands())
        groups = find_groups(guides, n_neighbors, radius, weighted=operator == "reflection")
        prior = NonlocalPrior(
            NonlocalBregman(levels, groups, OPERATORS[operator]), numerators, floors
        )
        scene = solve(problem, prior, prior.step(scene, 1.0), [(weight, 1.0)] * n_iter)
        del prior, groups
    return scene
