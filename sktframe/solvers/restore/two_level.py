"""The two-level non-stationary tight framelet (TNTF).

It follows a manuscript whose text shows neither title nor authors. Its model (17) is

    minimise  |K u - z|² / 2 + Φ₁(B₁ₕ u) + Φ₂(B₂ₕ B₁ₗ u).

B₁ is the directional Haar framelet (9), and B₂ the DCT framelet (13). Φ₁ (10) sums the norms of
pairs of differences, and Φ₂ (14) is a weighted l1 norm. Algorithm 1 solves it by Yan's PD3O, with
the weights (25) and (26). Images span about 0 to 1, and ``sigma`` is on that scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sktframe._core.progress import tracked
from sktframe._core.threads import run
from sktframe._core.typing import Array
from sktframe.frames.fixed import DCTFrame, DirectionalHaarFrame, TwoLevelFrame
from sktframe.solvers.restore.engine import Problem
from sktframe.solvers.restore.framelet import solve_local
from sktframe.solvers.restore.penalty import Penalty

REGULARIZERS = ("two-level", "dhf+dct", "dct", "tv")


class Tuning(NamedTuple):
    """The tuned numbers of the two-level model."""

    haar_weight: float = 0.14  # The numerator of (25), over the noise variance,
    dct_weight: float = 0.9  # and that of (26).
    tv_weight: float = 1.8  # Times sigma ** 1.5. Higher is smoother.
    refreshes: tuple[int, ...] = (0, 5, 10)  # The iterations that set the weights, which then stay.
    refreshes_without_blur: tuple[int, ...] = (0, 10, 20)
    warm_iterations: int = 15  # Of split Bregman, which undoes blur sooner than gradient steps.
    step: float = 1.99  # The paper's gamma. It must stay under 2.
    step_without_blur: float = 0.5  # The data term is then exact, so any step converges.
    # Times sigma ** 1.5. Lower converges sooner, which long shake and drawings need. Most
    # photographs do best short of the minimum.
    inverse_long_step: float = 80.0
    # Adaptive weights follow the squared noise gain up to this, which suits an image without blur.
    highest_gain: float = 3.8


TUNING = Tuning()


@dataclass(frozen=True)
class Regularizer:
    """A model's filters, and which of them carry a penalty."""

    filters: Array  # The whole frame, low-pass first.
    penalised: Array
    n_paired: int  # So many penalised bands count two by two; the rest are DCT bands.
    noise_share: float  # The noise's variance in a DCT band, over sigma².


@cache
def regularizer(name: str) -> Regularizer:
    """Return one of `REGULARIZERS`."""
    if name == "two-level":
        filters = TwoLevelFrame().filters
        return Regularizer(filters, filters[np.r_[1:5, 7:15]], 4, 1 / 36)
    if name == "tv":
        # Halved twice over, so that the operator's norm is 1, like a tight frame's.
        filters = np.array([[[-1, 1], [0, 0]], [[-1, 0], [1, 0]]]) / 8**0.5
        return Regularizer(filters, filters, 2, 0.0)
    cosines = DCTFrame(3).filters
    if name == "dct":
        return Regularizer(cosines, cosines[1:], 0, 1 / 9)
    haar = np.pad(DirectionalHaarFrame().filters, [(0, 0), (1, 0), (1, 0)])
    return Regularizer(np.vstack([haar, cosines]), np.vstack([haar[1:5], cosines[1:]]), 4, 1 / 9)


class PD3O:
    """Minimise ``|A u - g|² / 2 + sum(weights * |B u|)`` with u within the problem's bounds.

    The duals are held multiplied by the step, so that ``B.T`` of them is a change to the image.
    """

    def __init__(self, problem: Problem, model: Regularizer, start: Array) -> None:
        self.problem, self.bounds = problem, problem.bounds
        self.penalty = Penalty(model.penalised, start.shape, model.n_paired)
        operator = problem.degradation
        self.step = TUNING.step_without_blur
        if operator.blurs:
            self.step = TUNING.step / (
                operator.highest_power * max(float(problem.term.weights.max()), 1)
            )
        gain = np.sum(np.abs(np.fft.fft2(model.penalised, (32, 32))) ** 2, axis=0).max()
        self._dual_step = np.float32(0.995 / max(gain, 1))  # The paper's gamma * delta.
        self._free, self._pull = start, np.zeros_like(start)
        self._descends = operator.blurs

    def lengthen(self, step: float) -> None:
        """Move the data term into the proximal step, where a step of any length converges."""
        ratio = np.float32(step / self.step)
        self.penalty.scale(ratio)
        self._free = self._free + self._pull * (1 - ratio)
        self.step, self._pull, self._descends = step, self._pull * ratio, False

    def scene(self) -> Array:
        """Return the current estimate."""
        scene = self._free
        if not self._descends:
            scene = self.problem.nearest(scene, 1 / self.step)
        return scene if self.bounds is None else np.clip(scene, *self.bounds)

    def set_weights(self, weights: Array) -> None:
        """Set each band's weights: one number, or one for each pixel."""
        run(lambda i: self.penalty.set_bound(i, self.step * weights[i]), range(len(weights)))

    def iterate(self, weigh: Callable[[Array], Array] | None = None) -> Array:
        """Take one step. ``weigh`` first gives new weights, from the duals before projection.

        Returns the estimate that the step began with.
        """
        scene = descended = self.scene()  # (24a)
        if self._descends:
            descended = self.problem.gradient(scene)
            descended *= np.float32(-self.step)
            descended += scene
        probe = descended - self._pull  # (24b), negated.
        if scene is not self._free:
            probe += scene - self._free
        probe *= self._dual_step
        if weigh is not None:
            self.set_weights(weigh(self.penalty.unprojected(probe) / self._dual_step))
        self._pull = self.penalty.ascend(probe)  # (24c) and (24d)
        self._free = descended - self._pull  # (24e)
        return scene


def _local_mean(plane: Array) -> Array:
    padded = np.pad(plane, 1, mode="wrap")
    rows = padded[:-2] + padded[1:-1]
    rows += padded[2:]
    return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / np.float32(9)


def adaptive_weights(bands: Array, model: Regularizer, sigma: float, alpha: float) -> Array:
    """Return the paper's (25) for the Haar pairs and (26) for the DCT bands, in place."""
    variance = model.noise_share * sigma**2

    def weigh(band: int) -> None:
        if band < model.n_paired:
            mean = _local_mean(np.sqrt(bands[band] ** 2 + bands[band + 1] ** 2))
            bands[band : band + 2] = alpha * TUNING.haar_weight * sigma**2 / np.maximum(mean, 1e-10)
        else:
            signal = np.maximum(_local_mean(np.abs(bands[band])) ** 2 - variance, 1e-10)
            bands[band] = alpha * TUNING.dct_weight * variance / np.sqrt(signal)

    run(weigh, [*range(0, model.n_paired, 2), *range(model.n_paired, len(bands))])
    return bands


def solve_two_level(
    problem: Problem,
    alpha: float,
    *,
    name: str,
    max_iter: int,
    tol: float,
) -> tuple[Array, int]:
    """Return the restored scene and the number of iterations that it took."""
    model, sigma = regularizer(name), problem.sigma
    solver = PD3O(problem, model, solve_local(problem, alpha, TUNING.warm_iterations))
    blurs, gain = problem.degradation.blurs, problem.noise_gain
    alpha *= gain if name == "tv" else min(gain**2, TUNING.highest_gain)
    refreshes = TUNING.refreshes if blurs else TUNING.refreshes_without_blur
    if name == "tv":
        solver.set_weights(np.full(2, alpha * TUNING.tv_weight * sigma**1.5))
    weigh = partial(adaptive_weights, model=model, sigma=sigma, alpha=alpha)
    scene = problem.data
    for n_iter in tracked(range(max_iter)):
        if n_iter == refreshes[-1] + 1 and blurs:
            solver.lengthen(1 / (TUNING.inverse_long_step * sigma**1.5 * max(alpha, 1) ** 0.5))
        adapts = name != "tv" and n_iter in refreshes
        before, scene = scene, solver.iterate(weigh if adapts else None)
        is_settled = n_iter > refreshes[-1] + 1 or not blurs
        if n_iter and is_settled and np.linalg.norm(scene - before) < tol * np.linalg.norm(scene):
            break
    return solver.scene(), n_iter + 1
