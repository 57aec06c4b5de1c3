"""Learning a frame from whitened images, for the three denoisers."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sktframe._threads import use_threads
from sktframe._typing import Array, Shape
from sktframe._validation import AUTO, NONE, integer, real
from sktframe.estimators.base import ImageEstimator
from sktframe.estimators.layout import Batch
from sktframe.estimators.learned import LearnedFrameMixin
from sktframe.noise.holes import FILL_REACH
from sktframe.noise.measure import is_measurable, pool
from sktframe.solvers.learning import Basis, Learner, sample_patches
from sktframe.solvers.shrinkage import shrink

_PATCHES_PER_FILTER = 312.5  # 20,000 for 8x8. Fewer overfit the noise; more only cost time.
_FEWEST_PATCHES = 20_000
MAX_TRAINING_VALUES = 1 << 27  # Learning holds three float32 copies of them.


class FrameDenoiser(LearnedFrameMixin, ImageEstimator):
    """Base of the denoisers. A subclass supplies the noise model."""

    threshold: float
    learn_threshold: float
    max_iter: int
    tol: float
    max_patches: Any
    proximal: float

    _rules = {
        **ImageEstimator._rules,
        **LearnedFrameMixin._frame_rules,
        "threshold": real(0),
        "learn_threshold": real(0),
        "tol": real(0),
        "max_patches": AUTO | integer(1) | NONE,
        "proximal": real(0),
    }

    @abstractmethod
    def _estimate(self, windows: list[Array], fallback: Any) -> Any:
        """Return the state of the windows, with the noise of ``fallback`` unless it is None."""

    @abstractmethod
    def _set_noise(self, states: list[Any]) -> None:
        """Set the fitted noise attributes from the states of the images."""

    @abstractmethod
    def _fitted_noise(self) -> Any:
        """Return the noise seen in `fit`, as a ``fallback``."""

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Update the frame with more images.

        Only a square matrix of sums is kept between calls, so any number of images fits in
        memory. The noise attributes, ``objective_`` and ``n_iter_`` describe the latest call.

        Parameters
        ----------
        X : array-like, list of arrays or Dask array
            One noisy image or several.
        y : ignored
            No clean image is needed.

        Returns
        -------
        self
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        batch = self._read(X, reset=False)
        past = Basis(self.components_[1:], self._cross, self._energy)

        def resume(learner: Learner, tick: Callable[[], object]) -> Basis:
            return learner.learn(past, self.max_iter, self.tol, tick)

        with use_threads(self.n_jobs):
            self._train(batch, self._patch_shape(), resume)
        return self

    def _fit(self, batch: Batch) -> None:
        start, shape, n_given = self._initial_basis()
        self._train(batch, shape, lambda learner, tick: self._learn(learner, start, n_given, tick))

    def _learn(
        self, learner: Learner, start: Basis, n_given: int, tick: Callable[[], object]
    ) -> Basis:
        """Learn from the start, of whose filters the first ``n_given`` came from ``init``."""
        return learner.learn(start, self.max_iter, self.tol, tick)

    def _train(self, batch: Batch, shape: Shape, learn: Callable[[Learner, Any], Basis]) -> None:
        count = self._count_patches(batch, shape)
        self._refuse_infinity(batch)
        patches, states = self._collect(batch, shape, count)
        self._set_noise(states)
        learner = Learner(patches, self.learn_threshold, None, self.proximal)
        with self._progress(self.max_iter, "it") as bar:
            basis = learn(learner, bar.update)
        self._set_frame(basis if self._keeps_init() else basis.strongest(), shape)

    def _set_frame(self, basis: Basis, shape: Shape) -> None:
        super()._set_frame(basis, shape)
        self._cross, self._energy = basis.cross, basis.energy

    def _count_patches(self, batch: Batch, shape: Shape) -> int:
        volume = math.prod(shape)
        limit = MAX_TRAINING_VALUES // max(volume, 16)
        if isinstance(self.max_patches, str):
            return min(limit, max(_FEWEST_PATCHES, int(_PATCHES_PER_FILTER * volume)))
        available = sum(array.size for array in batch.arrays)
        count = available if self.max_patches is None else min(available, self.max_patches)
        if count > limit:
            raise ValueError(
                f"max_patches={self.max_patches} asks for {count} patches of {volume} pixels, but "
                f"the limit for that size is {limit}: lower max_patches, or use partial_fit."
            )
        return int(count)

    def _collect(self, batch: Batch, shape: Shape, count: int) -> tuple[Array, list[Any]]:
        """Measure the chosen images one at a time, and draw ``count`` whitened patches in all."""
        rng = self._rng()
        sizes = [batch[index].size for index in self._chosen(batch)]
        quotas = np.diff(np.cumsum([0, *sizes]) * (count / sum(sizes)) // 1).astype(int)
        patches = [np.empty((0, math.prod(shape)), np.float32)]
        states, small = [], []
        for windows, quota in zip(self._surveys(batch), quotas, strict=True):
            if is_measurable(windows):
                states.append(self._estimate(windows, None))
                patches += self._draw(windows, states[-1], shape, quota, rng)
            else:
                small.append((windows, quota))
        if small:
            pooled = self._estimate(pool([window for (window,), _ in small]), None)
            states = states or [pooled]
            for windows, quota in small:
                state = self._estimate(windows, pooled.noise)
                patches += self._draw(windows, state, shape, quota, rng)
        return np.concatenate(patches), states

    def _draw(
        self, windows: list[Array], state: Any, shape: Shape, count: int, rng: np.random.Generator
    ) -> list[Array]:
        if state.is_blank:
            return []
        planes = []
        for window in windows:
            missing = np.asarray(np.isnan(window).all(axis=0))
            planes += [
                (plane, missing if missing.any() else None) for plane in state.forward(window)
            ]
        quotas = np.diff(np.arange(len(planes) + 1) * count // len(planes))
        return [
            sample_patches(plane, shape, quota, rng, missing)
            for (plane, missing), quota in zip(planes, quotas, strict=True)
        ]

    def _measure(self, windows: list[Array]) -> Any:
        return self._estimate(windows, None if is_measurable(windows) else self._fitted_noise())

    def _denoise(self, components: Array) -> Array:
        """Denoise components whose noise has unit variance."""
        atoms = self._atoms()
        levels = np.ones(len(atoms))
        return np.stack([shrink(plane, atoms, levels, self._cutoff()) for plane in components])

    def _cutoff(self) -> float:
        """Return the hard threshold, in noise standard deviations."""
        return self.threshold

    def _halo(self) -> Shape:
        return tuple(size - 1 + FILL_REACH for size in self._patch_shape())
