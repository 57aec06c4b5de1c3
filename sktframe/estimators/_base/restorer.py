"""What the estimators that deblur and inpaint share."""

import math
from abc import abstractmethod
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sktframe._core.holes import FILL_REACH
from sktframe._core.images import evenly_spaced, to_float
from sktframe._core.layout import Batch, Layout
from sktframe._core.progress import part, tracked
from sktframe._core.psf_grid import checked_psfs, refuse_oversized, trimmed
from sktframe._core.tiles import SAMPLE_PIXELS, Sample, TileBounds, middle_tile, tile_regions
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ARRAY, FINITE, NONE, Rule, one_of, real
from sktframe.estimators._base import scoring
from sktframe.estimators._base.checks import check_given_level
from sktframe.estimators._base.estimator import ImageEstimator, tiler_of
from sktframe.estimators._base.fitted_noise import set_noise_attributes, stored_noise
from sktframe.estimators._run.tiler import Tick, ignore
from sktframe.estimators.registry import BEST_PICTURE
from sktframe.noise.models import NoiseModel
from sktframe.noise.spec import IS_MODEL, NOISE_RULES, NoiseSpec
from sktframe.preprocessing.defects import Defects
from sktframe.preprocessing.for_denoising import denoising_state
from sktframe.preprocessing.for_restoring import (
    covers_all_channels,
    likeliest_gamma,
    restoring_state,
)
from sktframe.preprocessing.gamma import USUAL_GAMMA
from sktframe.preprocessing.limits import Clip, RicianBias
from sktframe.preprocessing.observations import Observation, Observations
from sktframe.preprocessing.state import ImageState
from sktframe.psf.blind.estimation import FOR_VOLUMES, KINDS, estimate_blur
from sktframe.solvers.denoise.multiscale import FrameFilter
from sktframe.solvers.restore.degradation import Degradation
from sktframe.solvers.restore.engine import Bounds, Problem
from sktframe.solvers.restore.group_prior import refine_with_groups
from sktframe.solvers.restore.richardson_lucy import solve_photons, with_true_flux

MAX_ITERATIONS = 1_000_000  # Of a loop that nothing else is sure to end.

_HALO = {2: 16, 3: 12}  # Beyond the PSF's size. A tile's edge is an unknown boundary.
_BLUR_IMAGES = 16  # The blur is estimated on the best windows of so many.
_NO_DATA = (
    "Every pixel of an image, or of one of its channels, is missing, so there is nothing to fill "
    "from: check the NaNs or the mask."
)


def _interval(bounds: Any) -> Bounds:
    low, high = bounds
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def _is_interval(bounds: Any) -> bool:
    is_sequence = isinstance(bounds, tuple | list) or getattr(bounds, "ndim", 0) == 1
    if not is_sequence or len(bounds) != 2 or not all(isinstance(b, Real | None) for b in bounds):
        return False
    low, high = _interval(bounds)
    return low < high


def _sharp_picture_filter() -> FrameFilter:
    """Return the filter of `sktframe.denoise`, but with cosines for the pilot's frame."""
    return FrameFilter.of_cosines(BEST_PICTURE["refine"], BEST_PICTURE["refine_passes"])


class Restorer(ImageEstimator[NoiseModel]):
    """Base of the restorers. A subclass solves for one component on the degradation's grid."""

    psf: Any
    alpha: float
    gamma: float | str | None
    boundary: str
    bounds: Any
    refine: str | None
    photon_solver: str
    noise_: NoiseModel
    sigma_: float
    psf_: Array

    _rules = {
        **ImageEstimator._rules,
        **NOISE_RULES,
        "psf": ARRAY | one_of(*KINDS, None),
        "alpha": real(1e-6, 1e6),
        "gamma": real(0.1, 10) | one_of("auto", None),
        "boundary": one_of("unknown", "periodic"),
        "bounds": Rule("a pair (low, high) with low < high", _is_interval) | NONE,
        "refine": one_of(None, "nonlocal"),
        "photon_solver": one_of("richardson-lucy", "own"),
    }
    _fitted = {**ImageEstimator._fitted, "psf_": FINITE, "gamma_": real(0), "noise_": IS_MODEL}
    _old_values = {
        "noise": "white",
        "gain": "auto",
        "offset": "auto",
        "noise_covariance": "auto",
        "bounds": None,
        "refine": None,
        "gamma": None,
        "photon_solver": "richardson-lucy",
    }
    _fills_holes = True
    _tile_pixels = 3 << 19

    @abstractmethod
    def _solve(self, problem: Problem) -> tuple[Array, int]:
        """Return the scene behind one component, and the number of iterations."""

    @abstractmethod
    def _fit_filters(self, batch: Batch, measured: dict[int, ImageState]) -> None:
        """Set ``filters_`` and the attributes that go with it."""

    @property
    def _ndim(self) -> int:
        return Layout.of(self).spatial_ndim

    def _noise_spec(self) -> NoiseSpec:
        settings = {name: getattr(self, name) for name in NOISE_RULES}
        return NoiseSpec.parse(settings, self._ndim, self.channel_axis)

    def _check_combination(self) -> None:
        self._noise_spec()

    def _fit(self, batch: Batch) -> dict[int, ImageState]:
        self._refuse_infinity(batch)
        self._fit_psf(batch)
        tiler_of(self).check_shapes(batch)
        measured, small, spec = {}, [], self._noise_spec()
        for index, sample in zip(self._chosen(batch), self._samples_of(batch), strict=True):
            if sample.is_measurable:
                measured[index] = self._measure(sample)
            else:
                small.append(sample)
        states = list(measured.values())
        if not states:
            pooled = self._pooled(small)
            states = [restoring_state(pooled, spec, [None] * len(pooled.windows[0]))]
        set_noise_attributes(self, [state.noise for state in states], spec)
        self._fit_filters(batch, measured)
        return measured

    def _fit_psf(self, batch: Batch) -> None:
        self.__dict__.pop("blur_", None)
        if self.psf is None:
            self.psf_ = np.ones((1,) * self._ndim)
        elif not isinstance(self.psf, str):
            self.psf_ = checked_psfs(self.psf, self._ndim, self.channel_axis)
        elif self._ndim == 3:
            raise ValueError(f"psf={self.psf!r} is estimated on pictures only. {FOR_VOLUMES}")
        else:
            images = [batch[index] for index in evenly_spaced(len(batch), _BLUR_IMAGES)]
            samples = [self._sample(image) for image in images]
            gammas = [1.0] if isinstance(self.gamma, str) else [float(self.gamma or 1)]
            if self.gamma == "auto":
                is_signed = any((w < 0).any() for sample in samples for w in sample.windows)
                gammas += [USUAL_GAMMA] * (not is_signed)
            self.psf_, self.blur_, self.gamma_ = estimate_blur(
                images, samples, self.psf, gammas=gammas
            )
            return
        first = [self._gamma(self._sample(batch[index])) for index in evenly_spaced(len(batch), 3)]
        self.gamma_ = sorted(first)[len(first) // 2]

    def _gamma(self, sample: Sample) -> float:
        if self.gamma != "auto":
            return float(self.gamma or 1)
        if hasattr(self, "blur_"):  # The estimated PSF belongs to that curve.
            return self.gamma_
        return likeliest_gamma(sample, self._kernels(len(sample.windows[0]))[0])

    def _psfs(self) -> list[Array]:
        """Return the one PSF, or that of each channel."""
        if self.psf_.ndim > self._ndim and self.channel_axis is not None:
            return [trimmed(psf) for psf in np.moveaxis(self.psf_, self.channel_axis, 0)]
        return [trimmed(self.psf_)]

    def _kernels(self, n_channels: int) -> list[Array | None]:
        kernels = [psf if psf.size > 1 else None for psf in self._psfs()]
        if len(kernels) not in (1, n_channels):
            raise ValueError(
                f"psf has {len(kernels)} channels, but the image has {n_channels}: pass one for "
                "each, or one for all."
            )
        return kernels * (n_channels // len(kernels))

    def _check_shape(self, shape: Shape) -> None:
        for psf in self._psfs():
            if len(shape) != psf.ndim:
                raise ValueError(f"This was not fitted with spatial_ndim={len(shape)}: fit again.")
            if psf.ndim == 2:  # A microscope's haze may well reach beyond the stack.
                refuse_oversized(psf, shape)

    def _sample(self, image: Array) -> Sample:
        sample = Sample.of(image)
        for channel, plane in enumerate(image):
            if all(np.isnan(window[channel]).all() for window in sample.windows):
                window, tile = self._first_with_data(image, plane)
                sample = Sample([*sample.windows, window], [*sample.tiles, tile])
        return sample

    @staticmethod
    def _first_with_data(image: Array, plane: Array) -> tuple[Array, TileBounds]:
        for region in tile_regions(plane.shape, SAMPLE_PIXELS):
            tile = TileBounds.of(region, plane.shape)
            if not np.isnan(Sample.of(tile.cut(plane)[None]).windows[0]).all():
                return Sample.of(tile.cut(image)).windows[0], tile
        raise ValueError(_NO_DATA)

    def _measure(self, sample: Sample) -> ImageState:
        spec = self._noise_spec()
        if not sample.is_measurable:
            spec = spec.with_correlation(spec.correlation)
            if not spec.has_level:
                spec = replace(spec, kind="white", sigma=self.sigma_, gain=None, offset=None)
        bounds = None if self.bounds is None else _interval(self.bounds)
        kernels = self._kernels(len(sample.windows[0]))
        state = restoring_state(sample, spec, kernels, bounds, self._gamma(sample))
        if self._only_denoises():
            return replace(state, denoising=denoising_state(sample, spec, counts_photons=True))
        return state

    def _measure_tile(self, tile: Sample, blank: ImageState) -> ImageState:
        return self._measure(tile) if covers_all_channels(tile.windows) else blank

    def _uses_richardson_lucy(self, seen: Observation) -> bool:
        return seen.photons is not None and self.photon_solver == "richardson-lucy"

    def _solve_component(self, seen: Observation, periodic: bool) -> tuple[Degradation, Array, int]:
        """Return the operator, the scene on its grid, and the number of iterations."""
        refines = self.refine == "nonlocal"
        if self._uses_richardson_lucy(seen):
            operator = Degradation(seen.psf, np.isnan(seen.values), periodic)
            scene, n_iter = solve_photons(operator, seen, self.alpha, refines)
        else:
            problem = Problem(seen, periodic)
            with part(0.4 if refines else 1):
                operator, (scene, n_iter) = problem.degradation, self._solve(problem)
            scene = refine_with_groups(problem, scene, self.alpha) if refines else scene
        return operator, with_true_flux(operator, scene, seen), n_iter

    def _only_denoises(self) -> bool:
        """Say whether a blur was sought in vain, and nothing asks for this restorer's own prior."""
        is_sharp = hasattr(self, "blur_") and self.psf_.size == 1
        return is_sharp and self.alpha == 1 and self.bounds is None

    def _restore(
        self, values: Array, state: ImageState, tile: TileBounds, count: Tick = ignore
    ) -> Array:
        if not state.steps:
            raise ValueError(f"{_NO_DATA} If only a part is, make the chunks larger than it.")

        if state.denoising and not np.isnan(values).any():
            if state.denoising.is_blank:
                return values
            return state.denoising.restore(values, tile, _sharp_picture_filter().denoise)

        def solve(block: Observations) -> Array:
            scenes = np.empty_like(block.values)
            for index in tracked(range(len(scenes))):
                seen, periodic = block.components[index], tile.is_whole and self._wraps()
                operator, scene, n_iter = self._solve_component(seen, periodic)
                scenes[index] = scene[operator.region]
                count(n_iter)
            return scenes

        return state.restore(values, tile, solve)

    def _check(
        self, pixels: Array, restored: Array | None, state: ImageState, tile: TileBounds
    ) -> list[str]:
        return check_given_level(to_float(pixels), self._noise_spec())

    def _middle_component(
        self, image: Array, state: ImageState | None, pixels: int
    ) -> list[Observation]:
        """Return the first component of a small part of an image, or none if that is constant."""
        sample = self._sample(image)
        window, outer = list(sample)[len(sample.windows) // 2]
        middle = middle_tile(outer.shape, pixels)
        block = (state or self._measure(sample)).prepare(middle.cut(window), middle.within(outer))
        return block.components[:1]

    def _halo(self, state: ImageState | None) -> Shape:
        if self._only_denoises():
            return _sharp_picture_filter().halo(state and state.denoising, FILL_REACH)
        sizes = np.max([psf.shape for psf in self._psfs()], axis=0)
        return tuple((sizes // (len(sizes) - 1) + _HALO[len(sizes)]).tolist())

    def _wraps(self) -> bool:
        return self.boundary == "periodic"

    def _noise_for_scoring(self, sample: Sample) -> NoiseModel:
        n_channels = len(sample.windows[0])
        is_measurable = Sample(sample.windows[:1], sample.tiles[:1]).is_measurable
        psfs = self._kernels(n_channels) if is_measurable else [None] * n_channels
        return restoring_state(sample, NoiseSpec(), list(psfs)).noise

    def _blind_score(self, sample: Sample, noise: NoiseModel) -> float:
        state = self._measure(sample).without(Clip, RicianBias)

        def reblur(block: Observations) -> Array:
            blurred = np.empty_like(block.values)
            for index, seen in enumerate(block.components):
                # GridSearchCV cuts an image into bands, which are not periodic even if it is.
                operator, scene, _ = self._solve_component(seen, periodic=False)
                blurred[index] = operator.convolve(scene)[operator.region]
            return blurred

        def predict(values: Array, tile: TileBounds) -> Array:
            if state.denoising:
                return self._restore(values, state, tile)
            return state.restore(values, tile, reblur)

        psf = next((psf for psf in self._psfs() if psf.size > 1), None)
        sample = state.cleaned(sample, Defects)
        return scoring.restoration_score(sample, predict, noise, psf, self._wraps())

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        if version == 1 and "sigma_" in state:
            state["noise_"] = stored_noise(state)
        if version < 3 and "sigma_" in state:
            state["gamma_"] = 1.0
