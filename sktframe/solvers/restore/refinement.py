"""Going on from a restoration with any prior, by plug-and-play ADMM.

Images span about 0 to 1, and ``sigma`` is on that scale.
"""

from typing import NamedTuple

import numpy as np

from sktframe._core.progress import tracked
from sktframe._core.typing import Array
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.priors import Prior
from sktframe.solvers.restore.engine import Problem, solve


class Tuning(NamedTuple):
    """The tuned numbers of the refinement."""

    n_steps: int = 16
    # The noise that the prior assumes, times the root of sigma. A high start forgets artefacts.
    first_level: float = 0.56
    last_level: float = 0.24
    least_level: float = 1.3  # Times sigma. Under heavy noise the root would fall below it.
    # On the estimate, times (sigma / level)². Lower lets amplified noise through.
    weight: float = 0.65
    input_share: float = 0.3  # Of the new input in the pilot, which lets lost detail return.


TUNING = Tuning()


class PluggedStep:
    """A prior as the second step of ADMM, piloted by the last estimate."""

    def __init__(self, start: Array, prior: Prior) -> None:
        self.estimate, self._prior, self._count = start, prior, 0
        self._multiplier: Array | float = 0.0

    def step(self, scene: Array, level: float) -> Array:
        """See `PriorStep`."""
        unit = np.float32(level)
        noisy, last = (scene + self._multiplier) / unit, self.estimate / unit
        pilot = last + np.float32(TUNING.input_share) * (noisy - last)
        (filtered,) = self._prior(Components.of_step(noisy, self._count), [pilot])
        self._count += 1
        self.estimate = filtered * unit
        self._multiplier = (noisy - filtered) * unit
        return self.estimate - self._multiplier


def refined(problem: Problem, start: Array, alpha: float, prior: Prior) -> Array:
    """Return the scene after some more steps with this prior."""
    sigma = problem.sigma * alpha**0.5
    weight = TUNING.weight * problem.noise_gain if problem.degradation.blurs else 1.0
    base = max(sigma**0.5, TUNING.least_level * sigma / TUNING.last_level)
    levels = base * np.geomspace(TUNING.first_level, TUNING.last_level, TUNING.n_steps)
    schedule = tracked([(weight * (sigma / level) ** 2, level) for level in levels])
    return problem.keep_trusted(solve(problem, PluggedStep(start, prior), start, schedule))
