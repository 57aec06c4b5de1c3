"""Split Bregman iterations with the linear framelet, from which the restorers start.

Images span about 0 to 1, and ``sigma`` is on that scale. The low-pass band is never penalised.
"""

import math
from typing import NamedTuple

import numpy as np

from sktframe._core.typing import Array
from sktframe.frames.fixed import LinearFramelet
from sktframe.solvers.restore.engine import Problem, solve
from sktframe.solvers.restore.penalty import Penalty


class Tuning(NamedTuple):
    """The tuned numbers of the local framelet."""

    weight: float = 0.37  # Times sigma ** 1.5. Higher is smoother.
    # On the split, in the same unit, without and with blur. It sets the speed, and not the limit.
    penalties: tuple[float, float] = (40.0, 12.0)
    first_factor: float = 5.0  # The weight starts so much higher, which settles the edges sooner,
    falling_steps: int = 9  # and falls in so many steps.
    steps_per_decade: int = 50  # So many more, as the noise falls under the usual level.


TUNING = Tuning()


def solve_local(problem: Problem, alpha: float, n_iter: int) -> Array:
    """Restore with the local framelet, at ``alpha`` times the recommended weight.

    Under blur, data that are nearly free of noise get more steps, from a higher weight. At their
    own, the guessed boundary would take hundreds of iterations to mend.
    """
    alpha, blurs = alpha * problem.noise_gain, problem.degradation.blurs
    penalty = TUNING.penalties[blurs] * max(alpha, 1) ** 0.5
    quietness = max(problem.quietness * blurs, 1)
    n_more = math.ceil(TUNING.steps_per_decade * math.log10(quietness))
    remaining = 1 - np.arange(n_more + n_iter) / (n_more + TUNING.falling_steps)
    weights = (TUNING.first_factor * quietness**1.5) ** remaining.clip(0) * problem.sigma**1.5
    return split_bregman(problem, problem.data, alpha * TUNING.weight / penalty, penalty * weights)


class FrameletStep:
    """The penalty ``level * weight * |W u|₁``, by split Bregman."""

    def __init__(self, start: Array, level: float) -> None:
        self.estimate = start
        self._penalty = Penalty(LinearFramelet(1).filters[1:], start.shape)
        for band in range(8):
            self._penalty.set_bound(band, level)
        self._pull: Array | float = 0.0

    def step(self, scene: Array, level: float) -> Array:
        """See `PriorStep`. The level stays that of the start."""
        before, self._pull, self.estimate = self._pull, self._penalty.ascend(scene), scene
        return scene + before - 2 * self._pull


def split_bregman(problem: Problem, start: Array, threshold: float, weights: Array) -> Array:
    """Minimise the data term plus ``weight * threshold * |W u|₁``, an iteration for each weight."""
    schedule = ((weight, threshold) for weight in weights)
    return solve(problem, FrameletStep(start, threshold), start, schedule)
