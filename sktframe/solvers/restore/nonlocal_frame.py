"""The multi-scale non-local frame.

Quan, Ji and Shen, "Data-driven multi-scale non-local wavelet frame construction and image
recovery".

W is the linear framelet, and J (19) links each coefficient with those of the most similar pixels,
within and across scales. With the frame D = (W, J W) / √2 (20), the model (21) is

    minimise  |A u - g|² / 2 + |diag(λ) D u|₁.

Algorithm 2 alternates between grouping on the estimate and split Bregman iterations, with the
weights λ of (23) and (24). `NonlocalFrame` holds the groups and their similarities (22).
Images span about 0 to 1, and ``sigma`` is on that scale.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sktframe._core.progress import tracked
from sktframe._core.typing import Array
from sktframe.frames.levels import FrameletLevels
from sktframe.frames.neighbors import CROSS_RADIUS, OPERATORS, find_groups
from sktframe.frames.nonlocal_frames import guides_of
from sktframe.solvers.restore.engine import Problem, solve
from sktframe.solvers.restore.framelet import solve_local
from sktframe.solvers.restore.group_bregman import NonlocalBregman, Search


class Tuning(NamedTuple):
    """The tuned numbers of the non-local frame. Some differ by operator."""

    # For W u and J W u, in units of sigma²: the numerators of (24), and its floors η.
    weights: dict[str, tuple[tuple[float, float], tuple[float, float]]] = {
        "mean": ((0.0174, 0.076), (0.02, 0.08)),
        "reflection": ((0.045, 0.02), (0.01, 0.025)),
    }
    # On the splits, times sigma. It sets the speed, and not the limit.
    penalty: dict[str, float] = {"mean": 1.6, "reflection": 3.6}
    n_across: dict[str, int] = {"mean": 1, "reflection": 3}  # Neighbours from the next level.
    # Coarse levels are smooth, so one row may stand for two. It saves a seventh of the time.
    row_step: dict[str, int] = {"mean": 2, "reflection": 1}
    # Without and with blur. A rough first estimate keeps the texture that groups need.
    pilot_alphas: tuple[float, float] = (0.175, 0.45)
    pilot_iterations: int = 10
    # Lengthens the early steps of the splits.
    relaxation: dict[str, float] = {"mean": 1.6, "reflection": 1.25}
    # The share of the search radius before the last round. It saves time.
    early_radius: float = 0.6
    refreshes: tuple[int, ...] = (0, 4, 8)  # The iterations of a round that update the weights.


TUNING = Tuning()


class NonlocalStep:
    """`NonlocalBregman` in rounds of ``n_iter`` steps, each with the groups of one search.

    In a round the weights follow the first estimates and then stay, to converge.
    """

    def __init__(
        self, solver: NonlocalBregman, weights: Array, searches: list[Search], n_iter: int
    ) -> None:
        self._solver, self._weights, self._searches = solver, weights, searches
        self._n_iter, self._count = n_iter, 0

    def step(self, scene: Array, level: float) -> Array:
        """See `PriorStep`. The level is in the weights."""
        self.estimate, solver = scene, self._solver
        turn, iteration = divmod(self._count, self._n_iter)
        self._count += 1
        if turn == len(self._searches):  # No data step is left to aim at.
            return scene
        if iteration == 0:
            solver.regroup(self._searches[turn], scene)
        solver.levels.analyse(scene, solver.bands)
        if iteration in TUNING.refreshes:
            solver.adapt(*self._weights)
        return scene + solver.step()


def solve_nonlocal(
    problem: Problem,
    alpha: float,
    *,
    operator: str,
    n_levels: int,
    n_neighbors: int,
    radius: int,
    n_rounds: int,
    n_iter: int,
    stride: float = 1.0,
) -> Array:
    """Alternate between grouping on the estimate and split Bregman iterations on those groups."""
    pilot_alpha = TUNING.pilot_alphas[problem.degradation.blurs] * alpha
    scene = solve_local(problem, pilot_alpha, TUNING.pilot_iterations)
    levels = FrameletLevels(scene.shape, n_levels)
    alpha *= problem.noise_gain * problem.quiet_gain
    weight = TUNING.penalty[operator] / stride * problem.sigma * alpha
    weights = np.array(TUNING.weights[operator], np.float32) * np.float32(problem.sigma**2)
    weights[0] *= np.float32(alpha / weight)
    is_weighted, row_step = operator == "reflection", TUNING.row_step[operator]

    def search(reach: int, scene: Array) -> tuple[Array, Array]:
        guides, n_across = guides_of(scene, n_levels), TUNING.n_across[operator]
        return find_groups(guides, n_neighbors, reach, is_weighted, n_across, row_step)

    radii = [round(radius * TUNING.early_radius)] * (n_rounds - 1) + [radius]
    solver = NonlocalBregman(
        levels,
        OPERATORS[operator],
        max(radius, CROSS_RADIUS),
        TUNING.relaxation[operator],
        row_step,
    )
    prior = NonlocalStep(solver, weights, [partial(search, r) for r in radii], n_iter)
    return solve(
        problem, prior, prior.step(scene, 1.0), tracked([(weight, 1.0)] * (n_rounds * n_iter))
    )
