"""Learning a frame from whitened images, for the three denoisers."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sktframe._core.layout import Batch
from sktframe._core.pyramid import halve
from sktframe._core.threads import use_threads
from sktframe._core.tiles import Sample, TileBounds
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import AUTO, BOOLEAN, FINITE, NONE, integer, real
from sktframe._core.wording import in_python, named
from sktframe.estimators._base.estimator import REFINE, ImageEstimator
from sktframe.estimators._base.learned_frame import LearnedFrameMixin
from sktframe.estimators._run import lazy
from sktframe.noise.correlation import mean_correlation, patch_covariance
from sktframe.preprocessing.state import ImageState
from sktframe.solvers.denoise.ddtf import learn_frame
from sktframe.solvers.denoise.multiscale import Multiscale
from sktframe.solvers.patches.learning import Basis, Patches, sample_patches
from sktframe.solvers.priors import FrameFilter, Prior, prior_class

MAX_TRAINING_VALUES = 1 << 27  # Learning holds three float32 copies of them.

Learner = Callable[[Patches, Callable[[], object]], Basis]  # It calls back after each iteration.


class Tuning(NamedTuple):
    """The tuned numbers of the "auto" settings of learning."""

    patches_per_filter: float = 312.5  # 20,000 for 8x8. Fewer overfit the noise; more cost time.
    fewest_patches: int = 20_000
    near_iterations: int = 10  # In 2-D, from cosines or an earlier frame, which start close.
    far_iterations: int = 50
    # Before a non-local prior, which makes as much of a rough frame: for pictures, and for volumes.
    pilot_iterations: dict[int, int] = {2: 1, 3: 10}
    pilot_patches: float = 0.25  # The share of the patches that a single iteration needs.


TUNING = Tuning()


def _part(results: Any, name: str) -> Any:
    if isinstance(results, list):
        return [_part(result, name) for result in results]
    return getattr(results, name).copy()


class FrameDenoiser(LearnedFrameMixin, ImageEstimator):
    """Base of the denoisers. A subclass supplies the noise model."""

    threshold: float
    learn_threshold: float
    tol: float
    max_patches: Any
    proximal: float
    refine: str | None
    refine_passes: int
    sigma_: float

    _rules = {
        **ImageEstimator._rules,
        **LearnedFrameMixin._frame_rules,
        "threshold": real(0),
        "learn_threshold": real(0),
        "max_iter": AUTO | integer(0),
        "tol": real(0),
        "max_patches": AUTO | integer(1) | NONE,
        "proximal": real(0),
        "refine": REFINE,
        "refine_passes": integer(1, 100),
    }
    _fitted = {
        **ImageEstimator._fitted,
        **LearnedFrameMixin._frame_fitted,
        "_cross": FINITE,
        "_energy": FINITE,
    }

    @abstractmethod
    def _estimate(self, sample: Sample, is_too_small: bool) -> ImageState:
        """Return the state of an image; for a small image, with the noise seen in `fit`."""

    @abstractmethod
    def _whiten(self, block: Any) -> Iterable[Array]:
        """Return the planes, with noise of unit variance, from which the frame is learned."""

    @abstractmethod
    def _solve(self, block: Any) -> Array:
        """Denoise the block that a state has prepared."""

    @abstractmethod
    def _set_noise(self, states: list[ImageState], correlation: Array | None) -> None:
        """Set the fitted noise attributes from each image's state, and their mean correlation."""

    def transform(self, X: Any, return_std: bool = False) -> Any:
        """Denoise each image.

        Parameters
        ----------
        X : array-like, list of arrays, Dask array or DataArray
            One noisy image or several, of any size.
        return_std : bool, default=False
            Also return each pixel's expected error. It costs one more run.

        Returns
        -------
        result : ndarray, list of arrays, Dask array or DataArray
            With the layout, shape and units of ``X``. It is float64 for float64 and for 32- and
            64-bit integers, and float32 otherwise. A DataArray keeps its labels.
        std : like ``result``
            Only with ``return_std``: standard deviations, in the same units.
        """
        check_is_fitted(self)
        BOOLEAN.check("return_std", return_std)
        found = self._transform(self._read(X, reset=False), with_errors=bool(return_std))
        if not return_std:
            return self._labelled(X, found)
        return tuple(self._labelled(X, _part(found, name)) for name in ("real", "imag"))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Update the frame with more images.

        Only a square matrix of sums is kept between calls, so any number of images fits in
        memory. The noise attributes, ``objective_`` and ``n_iter_`` describe the latest call.

        Parameters
        ----------
        X : array-like, list of arrays, Dask array or DataArray
            One noisy image or several.
        y : ignored
            No clean image is needed.

        Returns
        -------
        self
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        batch = lazy.sampled(self._read(X, reset=False))
        past = Basis(self.components_[1:], self._cross, self._energy)

        def resume(patches: Patches, tick: Callable[[], object]) -> Basis:
            return learn_frame(patches, past, self._n_iterations(), self.tol, tick)

        with use_threads(self.n_jobs):
            self._train(batch, self._patch_shape(), resume)
        return self

    def _n_iterations(self) -> int:
        if not isinstance(self.max_iter, str):
            return self.max_iter
        is_close = not isinstance(self.init, str) or self.init == "dct"
        if is_close and prior_class(self.refine).is_nonlocal:
            return TUNING.pilot_iterations[self.spatial_ndim]
        is_near = is_close and self.spatial_ndim == 2
        return TUNING.near_iterations if is_near else TUNING.far_iterations

    def _fit(self, batch: Batch) -> dict[int, ImageState]:
        start, shape, n_given = self._initial_basis()
        return self._train(
            batch, shape, lambda patches, tick: self._learn(patches, start, n_given, tick)
        )

    def _learn(
        self, patches: Patches, start: Basis, n_given: int, tick: Callable[[], object]
    ) -> Basis:
        """Learn from the start, of whose filters the first ``n_given`` came from ``init``."""
        return learn_frame(patches, start, self._n_iterations(), self.tol, tick)

    def _frames(self, sample: Sample) -> Sample:
        """Return the sample in which the noise is measured, and from which patches are drawn."""
        return sample.frames() if self._tiling().sampling.is_series else sample

    def _train(self, batch: Batch, shape: Shape, learn: Learner) -> dict[int, ImageState]:
        count = self._count_patches(batch, shape)
        self._refuse_infinity(batch)
        drawn, correlation, states = self._collect(batch, shape, count)
        covariance = patch_covariance(correlation, shape)
        patches = Patches(drawn, self.learn_threshold, covariance, self.proximal)
        with self._progress(self._n_iterations(), "it") as bar:
            basis = learn(patches, bar.update)
        self._set_frame(basis if self._keeps_init() else basis.strongest(), shape)
        return states

    def _set_frame(self, basis: Basis, shape: Shape) -> None:
        super()._set_frame(basis, shape)
        self._cross, self._energy = basis.cross, basis.energy

    def _count_patches(self, batch: Batch, shape: Shape) -> int:
        volume = math.prod(shape)
        limit = MAX_TRAINING_VALUES // max(volume, 16)
        if isinstance(self.max_patches, str):
            count = max(TUNING.fewest_patches, TUNING.patches_per_filter * volume)
            is_pilot = self.max_iter == "auto" and self._n_iterations() == 1
            return min(limit, int(count * (TUNING.pilot_patches if is_pilot else 1)))
        available = sum(array.size for array in batch.arrays)
        count = available if self.max_patches is None else min(available, self.max_patches)
        if count > limit:
            raise ValueError(
                f"{named('max_patches', self.max_patches)} asks for {count} patches of {volume} "
                f"pixels, but the limit for that size is {limit}: lower it."
                + in_python("partial_fit can learn from more.")
            )
        return int(count)

    def _collect(
        self, batch: Batch, shape: Shape, count: int
    ) -> tuple[Array, Array | None, dict[int, ImageState]]:
        """Measure the chosen images one by one, and set the noise attributes.

        Returns ``count`` whitened patches, their noise's correlation, and the images' states.
        """
        rng, chosen = self._rng(), self._chosen(batch)
        sizes = [batch[index].size for index in chosen]
        quotas = np.diff(np.cumsum([0, *sizes]) * (count / sum(sizes)) // 1).astype(int)
        patches = [np.empty((0, math.prod(shape)), np.float32)]
        measured, small = {}, []
        samples = map(self._frames, self._samples_of(batch))
        for index, sample, quota in zip(chosen, samples, quotas, strict=True):
            if sample.is_measurable:
                measured[index] = self._estimate(sample, False)
                patches += self._draw(sample, measured[index], shape, quota, rng)
            else:
                small.append((sample, quota))
        states = list(measured.values()) or [
            self._estimate(self._pooled([s for s, _ in small]), False)
        ]
        correlation = mean_correlation([state.noise.correlation for state in states])
        self._set_noise(states, correlation)
        for sample, quota in small:
            patches += self._draw(sample, self._estimate(sample, True), shape, quota, rng)
        return patches[1] if len(patches) == 2 else np.concatenate(patches), correlation, measured

    def _draw(
        self, sample: Sample, state: ImageState, shape: Shape, count: int, rng: np.random.Generator
    ) -> list[Array]:
        if state.is_blank:
            return []
        planes = []
        for window, tile in sample:
            missing = np.asarray(np.isnan(window).all(axis=0))
            blocks = (own.prepare(window[group], tile) for group, own in state.parts)
            for plane in chain.from_iterable(map(self._whiten, blocks)):
                # The phases of a mosaic are half its size.
                holes = (
                    missing if missing.shape == plane.shape else halve(1.0 * missing, tile.origin)
                )
                planes.append((plane, holes == 1 if holes.any() else None))
        quotas = np.diff(np.arange(len(planes) + 1) * count // max(len(planes), 1))
        return [
            sample_patches(plane, shape, quota, rng, missing)
            for (plane, missing), quota in zip(planes, quotas, strict=True)
        ]

    def _measure(self, sample: Sample) -> ImageState:
        return self._estimate(self._frames(sample), not sample.is_measurable)

    def _restore(self, values: Array, state: ImageState, tile: TileBounds) -> Array:
        is_idle = state.is_blank or self.threshold == 0
        return values if is_idle else state.restore(values, tile, self._solve)

    def _filter(self) -> Multiscale:
        return Multiscale(self._prior(self.threshold))

    def _prior(self, threshold: float) -> Prior:
        return prior_class(self.refine)(
            FrameFilter(self._atoms(), threshold), int(self.refine_passes)
        )
