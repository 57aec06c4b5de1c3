"""The loop of every restoration: a step towards the data, then a step of the prior.

Images span about 0 to 1, and ``sigma`` is on that scale.
"""

import math
from collections.abc import Iterable
from functools import partial
from operator import call
from typing import Any, NamedTuple, Protocol

import numpy as np

from sktframe._core.psf_grid import transfer_function
from sktframe._core.threads import run
from sktframe._core.typing import Array
from sktframe.preprocessing.observations import Observation
from sktframe.solvers.restore.data_terms import DataTerm, LeastSquares, Poisson, Saturated
from sktframe.solvers.restore.degradation import Degradation
from sktframe.solvers.restore.inversion import FieldInversion

Bounds = tuple[float, float]


class Tuning(NamedTuple):
    """The tuned numbers of the data step, and of the level by which priors are set."""

    # The ADMM penalty on the blurred scene. Lower fills holes sooner, but fits the data later.
    coupling: float = 0.2
    short_psf: int = 3  # Under a longer one, the scene beyond the edges settles more slowly.
    # That on the bounded scene, over the prior's. It holds back pixels within the bounds too.
    bounds_share: float = 0.25
    quietest: float = 0.1  # No frequency is trusted as if it had less than this share of the noise.
    # Priors are set for a PSF whose squares sum to this, such as a disk of radius 3. A sharper one
    # lets more noise through to the scene, and `Problem.noise_gain` says how much.
    usual_energy: float = 0.035
    quiet: float = 0.007  # Under this noise level, weights that fall with its square get too weak,
    quiet_power: float = 0.35  # and `Problem.quiet_gain` makes up by this power.
    # The least level under blur. Lower is sharper, but rings at the edges.
    blur_floor: float = 8e-4
    hole_floor: float = 0.02  # The least without. Lower needs more iterations to fill holes.


TUNING = Tuning()


class DataStep(Protocol):
    """A move towards the data."""

    def nearest(self, target: Array, weight: float) -> Array:
        """Return a scene that fits the data better, held to ``target`` by ``weight``."""


class PriorStep(Protocol):
    """A move towards what is believed of the scene."""

    estimate: Array

    def step(self, scene: Array, level: float) -> Array:
        """Update ``estimate``, and return the target of the next data step."""


def solve(
    data: DataStep, prior: PriorStep, target: Array, schedule: Iterable[tuple[float, float]]
) -> Array:
    """Alternate the two steps, once for each weight and level of the schedule."""
    for weight, level in schedule:
        target = prior.step(data.nearest(target, weight), level)
    return prior.estimate


class Splitting:
    """Minimise ``term(A u) + weight / 2 * |u - target|²``, with u within ``bounds``.

    Only plain least squares has a closed form. Otherwise each call takes one ADMM step, in which
    the blurred scene and the bounded scene are variables, and repeated calls converge.
    ``covariance`` is the noise's, in units of the variance that has the weight 1.
    """

    def __init__(
        self,
        degradation: Degradation,
        term: DataTerm,
        bounds: Bounds | None = None,
        covariance: Array | None = None,
    ) -> None:
        self.degradation, self.term, self.bounds = degradation, term, bounds
        self._slack: Array | None = None
        self._excess: Array | float = 0.0  # The bounds' multiplier.
        self._bounded: Array | None = None
        if not degradation.blurs:
            return
        # Correlated noise is white noise, for the pixels, plus a rest that the FFT absorbs.
        white, rest = 1.0, np.float32(0)
        self._inversion = degradation.field and FieldInversion(degradation.field, term.data)
        if self._inversion:  # No spectrum serves a blur that varies.
            covariance = None
        if covariance is not None:
            powers = transfer_function(covariance, degradation.grid).real.clip(TUNING.quietest)
            white, rest = float(powers.min()), (powers - powers.min()).astype(np.float32)
        is_plain = type(term) is LeastSquares and np.all(term.weights == 1)
        self._white, self._coupling = white, 1 / white if is_plain else TUNING.coupling
        self._softness = 1 / (1 + np.float32(self._coupling) * rest)
        self._is_coloured = covariance is not None
        self._gain = np.ones(1) if self._inversion else degradation.power * self._softness
        if not is_plain:
            self._slack = np.zeros(degradation.grid, np.float32)
            is_outside = np.ones(degradation.grid, bool)
            is_outside[degradation.region] = False
            self._padding = np.flatnonzero(is_outside)
            self._outside = term.data.take(self._padding)
            self._velocity = np.zeros_like(self._outside)
            self._momentum = max(1 - TUNING.short_psf / degradation.psf_length, 0)
        self._next_aim: Array | None = term.data

    def _aim_at(self, blurred: Array) -> None:
        aim, self._next_aim = self.degradation.spectrum(blurred), None
        self._aim = aim if self._is_coloured else None
        self._back_projection = aim * self.degradation.adjoint_transfer
        if self._is_coloured:
            self._back_projection *= self._softness

    def nearest(self, target: Array, weight: float) -> Array:
        """See `DataStep`."""
        if not self.degradation.blurs:
            scene = self.term.prox(target, weight)
            return scene if self.bounds is None else np.clip(scene, *self.bounds)
        if self.bounds is None:
            return self._deconvolve(target, weight)
        share = TUNING.bounds_share
        excess = self._excess / np.float32(share * weight)
        bounded = np.clip(target, *self.bounds) if self._bounded is None else self._bounded
        target = (target + share * (bounded - excess)) / (1 + share)
        scene = self._deconvolve(target, (1 + share) * weight)
        self._bounded = np.clip(scene + excess, *self.bounds)
        self._excess = np.float32(share * weight) * (scene + excess - self._bounded)
        return scene

    def _deconvolve(self, target: Array, weight: float) -> Array:
        operator, ratio = self.degradation, np.float32(weight / self._coupling)
        if inversion := self._inversion:
            inversion.step(np.asarray(self._next_aim), target, ratio)
            if self._slack is not None:
                self._follow_data(inversion.blurred.copy())
            return inversion.scene
        # Two whole transforms side by side use two threads far better than one that is split.
        steps: list[Any] = [partial(operator.spectrum, target)]
        if self._next_aim is not None:
            steps.append(partial(self._aim_at, self._next_aim))
        spectrum = run(call, steps)[0]
        spectrum *= ratio
        spectrum += self._back_projection
        spectrum *= 1 / (self._gain + ratio)
        steps = [
            partial(operator.scene, spectrum),
            lambda: self._follow_data(self._blurred(spectrum)),
        ]
        return run(call, steps[: 1 + (self._slack is not None)])[0]

    def _blurred(self, spectrum: Array) -> Array:
        blurred = spectrum * self.degradation.transfer
        if self._aim is not None:
            blurred = self._aim + self._softness * (blurred - self._aim)
        return self.degradation.scene(blurred)

    def _follow_data(self, free: Array) -> None:
        """Update the multiplier and the next aim from the blurred scene, which is overwritten."""
        free += self._slack
        free.put(self._padding, self._accelerated(free.take(self._padding)))
        nearest = self.term.prox(free, self._white * self._coupling)
        self._slack = np.subtract(free, nearest, out=free)
        self._next_aim = np.subtract(nearest, self._slack, out=nearest)

    def _accelerated(self, outside: Array) -> Array:
        """Add momentum beyond the edges. It would diverge unless it ended where a step turns."""
        step = outside - self._outside
        self._velocity = step + self._momentum * self._velocity * (step * self._velocity > 0)
        self._outside += self._velocity
        return self._outside


class Problem:
    """One degraded component on its operator's grid, and the level by which priors are set.

    ``sigma`` is the noise level raised to a floor. Without blur the data then count for more, so
    that noise-free pixels are kept exactly.
    """

    def __init__(self, seen: Observation, periodic: bool) -> None:
        self.degradation = degradation = Degradation(seen.psf, np.isnan(seen.values), periodic)
        self.data, weights = degradation.extend(seen.values), degradation.observed.astype("f4")
        if seen.variances is not None:
            weights[degradation.region] /= seen.variances
        self.term: DataTerm = LeastSquares(self.data, weights)
        self.bounds, noise = seen.bounds, seen.noise
        if photons := seen.photons:
            zero = photons.zero - photons.gain * photons.background
            self.term = Poisson(self.data, weights, zero, noise**2 / photons.gain)
            self.bounds = (
                photons.zero + photons.gain * photons.least,
                seen.bounds[1] if seen.bounds else math.inf,
            )
        if (saturated := degradation.laid(seen.saturated)) is not None:
            self.term = Saturated(self.term, saturated)
        self.noise = noise
        self.sigma = max(noise, TUNING.blur_floor if degradation.blurs else TUNING.hole_floor)
        self.noise_gain = math.sqrt(max(degradation.energy / TUNING.usual_energy, 1))
        self.quietness = TUNING.quiet / self.sigma
        self.quiet_gain = max(self.quietness, 1.0) ** TUNING.quiet_power
        self._prior_share = 1.0 if degradation.blurs else (noise / self.sigma) ** 2
        self._splitting = Splitting(degradation, self.term, self.bounds, seen.covariance)

    def nearest(self, target: Array, weight: float) -> Array:
        """See `Splitting`."""
        return self._splitting.nearest(target, weight * self._prior_share)

    def gradient(self, scene: Array) -> Array:
        """Return that of the data term, taking the noise for white."""
        return -self.degradation.correlate(self.term.residual(self.degradation.convolve(scene)))

    def keep_trusted(self, scene: Array) -> Array:
        """Move back towards data that are cleaner than ``sigma`` says."""
        if self._prior_share == 1:
            return scene
        pull = self.degradation.observed * np.float32(1 - self._prior_share)
        return scene + pull * (self.data - scene)
