"""Deblurring photon counts: Richardson-Lucy steps, and a learned frame on the root of the scene.

On twice that root, a Richardson-Lucy step is a gradient step and the noise has one level. The scene
cannot go below no light, and bright points converge as fast as the background.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

from sktframe._core.progress import tracked
from sktframe._core.typing import Array, Shape
from sktframe.frames.bases import patch_basis
from sktframe.preprocessing.observations import Observation, Photons
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.denoise.ddtf import learn_frame
from sktframe.solvers.patches.learning import Basis, Patches, sample_patches
from sktframe.solvers.patches.shrinkage import shrink
from sktframe.solvers.priors import Prior
from sktframe.solvers.restore.degradation import Degradation
from sktframe.solvers.restore.engine import solve


class Tuning(NamedTuple):
    """The tuned numbers of regularised Richardson-Lucy."""

    n_steps: int = 80
    refining_steps: int = 24  # That another prior adds,
    refining_level: float = 0.65  # and the share of the level that it takes for noise.
    steps_per_shrink: int = 2
    shrinks_per_update: int = 5  # Of the frame.
    patches: dict[int, Shape] = {2: (6, 6), 3: (4, 4, 4)}
    learn_threshold: float = 4.4
    n_patches: int = 6000
    first_level: float = 0.85  # The level rises, so that points sharpen first and noise goes last.
    last_level: dict[int, float] = {2: 2.1, 3: 1.45}
    peak_power: float = 0.15  # It also follows this power of the brightest root,
    usual_peak: float = 30.0  # over this one.
    share: float = 0.8  # Of each shrinkage that is taken. Higher is smoother.
    # Shrinkage spares strong coefficients, so faint points would collapse to single pixels. This
    # share of a small blur holds them at the usual peak, and falls with this power of the root.
    roughness: dict[int, float] = {2: 0.002, 3: 0.005}
    roughness_power: float = 1.5
    # More, for the share of light that leaves at the sides, where no peak of this height shows.
    sides: tuple[float, float] = (1.0, 0.3)
    darkest_start: float = 0.05  # In photons. A pixel at zero could never recover.
    least_cover: float = 0.2  # Pixels that the data hardly see move no faster than such ones.


TUNING = Tuning()


class PhotonStep:
    """Accelerated Richardson-Lucy, on twice the root of the scene."""

    def __init__(self, degradation: Degradation, seen: Observation, photons: Photons) -> None:
        self.degradation, self._background = degradation, np.float32(photons.background)
        # Counts further below zero than noise can take them would make the steps diverge.
        self.data = degradation.extend(photons.counts).clip(-6 * self._background**0.5)
        most = max(seen.bounds[1] - photons.zero, 0) / photons.gain if seen.bounds else math.inf
        self._saturated, self._top = degradation.laid(seen.saturated), 2 * most**0.5
        self._bottom = np.float32(2 * photons.least**0.5)
        self.cover = degradation.correlate(degradation.observed.astype(np.float32))
        self._step_sizes = 1 / np.maximum(self.cover, TUNING.least_cover)
        self._before: Array | None = None
        self._count = 0

    def nearest(self, target: Array, weight: float) -> Array:
        """See `DataStep`. The step has a fixed length, so ``weight`` is not used."""
        roots, momentum = target, np.float32(self._count / (self._count + 3))
        if self._before is not None:
            roots = np.maximum(target + momentum * (target - self._before), target / 2)
        self._before, self._count = target, self._count + 1
        predicted = self.degradation.convolve(roots * roots / 4)
        np.maximum(predicted, 0, out=predicted)
        excess = self.data - predicted
        predicted += self._background + 1e-3
        excess /= predicted
        if self._saturated is not None:
            np.maximum(excess, 0, where=self._saturated, out=excess)
        excess *= self.degradation.observed
        factors = self.degradation.correlate(excess)
        factors *= self._step_sizes
        factors += 1
        np.sqrt(np.clip(factors, 0.01, 100, out=factors), out=factors)
        factors *= roots
        return np.clip(factors, self._bottom, np.float32(min(self._top, 1e18)), out=factors)


class RootStep:
    """Part of a Wiener shrinkage at every other step, in a frame that is learned on the way.

    In the last steps that is the pilot of ``prior``, if there is one.
    """

    def __init__(self, start: Array, patch: Shape, prior: Prior | None, roughness: Array) -> None:
        self._roughness = roughness
        self.estimate, self._patch, self._prior, self._count = start, patch, prior, 0
        self._basis = Basis.untrained(patch_basis("dct", patch)[1:])
        self._rng = np.random.default_rng(0)

    def _filtered(self, roots: Array, level: float, index: int) -> Array:
        if index % TUNING.shrinks_per_update == TUNING.shrinks_per_update - 1:
            patches = sample_patches(roots, self._patch, TUNING.n_patches, self._rng)
            start = Basis.untrained(self._basis.rows)
            self._basis = learn_frame(Patches(patches, TUNING.learn_threshold), start, 2)
        atoms = self._basis.with_constant().reshape(-1, *self._patch)
        shrunk = shrink(roots, atoms, np.ones(len(atoms)), level, roots, rows=(index, 3))
        if not (self._prior and self._count > TUNING.n_steps):
            return shrunk
        unit = np.float32(level * TUNING.refining_level)
        return self._prior(Components.of_step(roots / unit, index), [shrunk / unit])[0] * unit

    def step(self, scene: Array, level: float) -> Array:
        """See `PriorStep`."""
        index, phase = divmod(self._count, TUNING.steps_per_shrink)
        self._count += 1
        if phase == TUNING.steps_per_shrink - 1:
            index -= TUNING.n_steps // TUNING.steps_per_shrink * (self._count > TUNING.n_steps)
            change = self._filtered(scene, level, index) - scene
            change *= np.float32(TUNING.share)
            change += self._roughness * (uniform_filter(scene, 3, mode="wrap") - scene)
            scene = np.maximum(scene + change, scene / 4)
        self.estimate = scene
        return scene


def with_true_flux(degradation: Degradation, scene: Array, seen: Observation) -> Array:
    """Give back the light that smoothing under a Poisson likelihood loses."""
    if (photons := seen.photons) is None:
        return scene
    counted, zero = degradation.observed[degradation.region], np.float32(photons.zero)
    counted = counted if seen.saturated is None else counted & ~seen.saturated
    found = degradation.convolve(scene - zero)[degradation.region].sum(where=counted, dtype=float)
    wanted = photons.gain * photons.counts.sum(where=counted, dtype=float)
    return (
        zero + (scene - zero) * np.float32(np.clip(wanted / found, 0.5, 50)) if found > 0 else scene
    )


def solve_photons(
    degradation: Degradation, seen: Observation, alpha: float, prior: Prior | None
) -> tuple[Array, int]:
    """Return the scene on the operator's grid, and the number of steps."""
    photons = seen.photons
    assert photons is not None
    data, ndim = PhotonStep(degradation, seen, photons), len(degradation.grid)
    darkest = min(TUNING.darkest_start, float(abs(data.data).mean()) + 1e-9)
    roots = 2 * np.sqrt(np.maximum(gaussian_filter(data.data, 1.5), darkest))
    peak = math.sqrt(float(roots.max()) ** 2 / 4 + photons.background) * 2
    levels = np.geomspace(TUNING.first_level, TUNING.last_level[ndim], TUNING.n_steps)
    levels *= alpha**0.5 * (peak / TUNING.usual_peak) ** TUNING.peak_power
    levels = np.pad(levels, (0, TUNING.refining_steps if prior else 0), "edge")
    nearby = np.hypot(maximum_filter(roots, 7), np.float32(2 * photons.background**0.5))
    roughness = (
        np.float32(alpha * TUNING.roughness[ndim])
        * (TUNING.usual_peak / nearby) ** TUNING.roughness_power
    )
    if ndim == 3:  # At a stack's sides much haze is not seen, so any misfit could pass for a point.
        unseen = 1 - data.cover / data.cover.max(axis=(1, 2), keepdims=True).clip(1e-6)
        shows_none = maximum_filter(roots - uniform_filter(roots, 7), 5) < TUNING.sides[1]
        roughness += TUNING.sides[0] * unseen.clip(0, 1) * shows_none
    roughness = np.minimum(roughness, 1 - TUNING.share)
    step = RootStep(roots, TUNING.patches[ndim], prior, roughness)
    roots = solve(data, step, roots, tracked([(1.0, level) for level in levels]))
    return roots * roots * np.float32(photons.gain / 4) + np.float32(photons.zero), len(levels)
