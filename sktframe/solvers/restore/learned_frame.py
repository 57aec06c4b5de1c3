"""Restoring with a learned frame, at thresholds that fall to the noise level.

Images span about 0 to 1, and ``sigma`` is on that scale.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from sktframe._core.progress import tracked
from sktframe._core.typing import Array, Shape
from sktframe.solvers.denoise.ddtf import learn_frame
from sktframe.solvers.patches.learning import Basis, Patches, sample_patches
from sktframe.solvers.patches.shrinkage import shrink
from sktframe.solvers.restore.degradation import Degradation
from sktframe.solvers.restore.engine import Problem, solve
from sktframe.solvers.restore.framelet import solve_local


class Tuning(NamedTuple):
    """The tuned numbers of restoration with a learned frame."""

    first_threshold: float = 0.3  # High enough to remove the first estimate's ringing and holes.
    last_threshold: float = 1.8  # In noise deviations.
    # On the denoised estimate, times (sigma / threshold)². Higher is smoother. Under 1, amplified
    # noise passes the threshold and stays.
    prior_weight: float = 1.25
    # The lowest sigma / threshold to start from. Lower amplifies the errors of the guessed
    # boundary, of which a volume has more.
    first_ratio: dict[int, float] = {2: 0.025, 3: 0.07}
    highest_gain: float = 1.3  # A sharp PSF needs only this much more regularisation.
    # The first and the last, in a volume's smooth start.
    smooth_weights: tuple[float, float] = (0.1, 0.01)
    smooth_steps: int = 50
    row_step: int = 3  # Every so many rows of patches do as well as all, until the last step.
    # Of a data step into the holes. More suits smooth images, and less fine texture.
    spread: float = 0.35
    spread_width: float = 0.7
    momentum: float = 0.6  # Without blur.
    usual_steps: int = 20  # More steps than this are shorter.
    learn_threshold: float = 2.0  # Times the step's threshold.
    patches_per_filter: int = 160  # Few suffice, since the frame carries over between steps.


TUNING = Tuning()


def _spreading(operator: Degradation) -> Array | None:
    """Return the factors that carry a blurred data step into the holes, if nothing else does.

    A step on known pixels alone has the holes' pattern, which the frame would learn and keep.
    """
    if operator.blurs or operator.observed[operator.region].all():
        return None
    known = gaussian_filter(operator.observed.astype(np.float32), TUNING.spread_width)
    return ~operator.observed * (np.float32(TUNING.spread) / (known + np.float32(1e-3)))


class SmoothStep:
    """A mild low-pass filter, which needs no memory beyond the scene's."""

    estimate: Array

    def step(self, scene: Array, level: float) -> Array:
        """See `PriorStep`."""
        once = uniform_filter(scene, 3, mode="wrap")
        self.estimate = 2 * once - uniform_filter(once, 3, mode="wrap")
        return self.estimate


def _smooth_start(problem: Problem) -> Array:
    """Return a first restoration of a volume, which settles what lies beyond its faces."""
    if not problem.degradation.blurs:
        return problem.data
    weights = np.geomspace(*TUNING.smooth_weights, TUNING.smooth_steps) * max(
        0.5 / problem.quietness, 1
    )
    return solve(problem, SmoothStep(), problem.data, ((weight, 0.0) for weight in weights))


class LearnedStep:
    """A hard threshold in a frame that follows the estimate.

    More steps than usual are each that much shorter, so that they follow the same path.
    """

    def __init__(
        self,
        problem: Problem,
        start: Array,
        basis: Basis,
        patch_shape: Shape,
        n_steps: int,
        n_learn: int,
        rng: np.random.Generator,
    ) -> None:
        self.estimate, self.basis, self._target = start, basis, start
        self._patch_shape, self._n_learn, self._rng = patch_shape, n_learn, rng
        self._length = np.float32(min(1, TUNING.usual_steps / n_steps))
        self._n_left, self._spreading = n_steps, _spreading(problem.degradation)
        # Holes fill by slow diffusion, which momentum speeds up. Under blur it gains nothing.
        self._momentum = np.float32(0 if problem.degradation.blurs else TUNING.momentum)

    def step(self, scene: Array, level: float) -> Array:
        """See `PriorStep`."""
        if self._spreading is not None:
            scene = scene + self._spreading * gaussian_filter(
                scene - self._target, TUNING.spread_width
            )
        if self._n_learn:
            count = TUNING.patches_per_filter * math.prod(self._patch_shape)
            patches = sample_patches(scene, self._patch_shape, count, self._rng)
            start = Basis.untrained(self.basis.rows)
            self.basis = learn_frame(
                Patches(patches, TUNING.learn_threshold * level), start, self._n_learn
            )
        atoms = self.basis.with_constant().reshape(-1, *self._patch_shape)
        self._n_left -= 1
        rows = self._n_left, TUNING.row_step if self._n_left else 1
        shrunk, before = shrink(scene, atoms, np.ones(len(atoms)), level, rows=rows), self.estimate
        if self._length < 1:
            shrunk = self._target + self._length * (shrunk - self._target)
        self.estimate = self._target = shrunk
        if self._momentum:
            self._target = shrunk + self._momentum * (shrunk - before)
        return self._target


def solve_learned(
    problem: Problem,
    alpha: float,
    *,
    basis: Basis,
    patch_shape: Shape,
    n_steps: int,
    n_learn: int,
    rng: np.random.Generator,
) -> tuple[Array, Basis]:
    """Alternate a step towards the data, an update of the frame and a hard threshold.

    Returns the scene and the last frame.
    """
    alpha *= min(problem.noise_gain, TUNING.highest_gain) * problem.quiet_gain
    sigma = problem.sigma * math.sqrt(alpha)
    last = TUNING.last_threshold * sigma
    ndim, first = problem.data.ndim, TUNING.first_threshold
    start = solve_local(problem, 1.0, 0) if ndim == 2 else _smooth_start(problem)
    if problem.degradation.blurs:
        first = min(first, sigma / TUNING.first_ratio[2])
    # Point sources can lie far outside the usual range, and ring accordingly.
    first = max(first * max(1.0, float(np.ptp(problem.data)) / 1.5), last)
    thresholds = np.geomspace(last, first, n_steps)[::-1]
    ratios = np.geomspace(
        sigma / last,
        max(sigma / first, TUNING.first_ratio[ndim if problem.degradation.blurs else 2]),
        n_steps,
    )[::-1]
    prior = LearnedStep(problem, start, basis, patch_shape, n_steps, n_learn, rng)
    schedule = list(zip(TUNING.prior_weight * ratios**2, thresholds, strict=True))
    return problem.keep_trusted(solve(problem, prior, start, tracked(schedule))), prior.basis
