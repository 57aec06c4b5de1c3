"""What the estimators that deblur and inpaint share."""

import math
from abc import abstractmethod
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from sktframe._core.field import Field, PlacedField, sharpest
from sktframe._core.images import evenly_spaced, to_float
from sktframe._core.layout import Batch, Layout
from sktframe._core.progress import part, tracked
from sktframe._core.psf_grid import checked_psf, checked_psfs, refuse_oversized, trimmed
from sktframe._core.tiles import NO_DATA, Sample, Sampling, TileBounds, has_data, middle_tile
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ANYTHING, ARRAY, FINITE, NONE, Rule, one_of, real
from sktframe.estimators._base import scoring
from sktframe.estimators._base.checks import check_given_level
from sktframe.estimators._base.estimator import REFINE, ImageEstimator
from sktframe.estimators._base.fitted_noise import set_noise_attributes
from sktframe.estimators._base.method import Tiling
from sktframe.estimators._run.tiler import Tiler
from sktframe.noise.models import NoiseModel
from sktframe.noise.spec import CHANNELS, IS_MODEL, NOISE_RULES, NoiseSpec
from sktframe.preprocessing.defects import Defects, FillValues
from sktframe.preprocessing.for_restoring import (
    likeliest_gamma,
    ranges_of,
    restoring_state,
)
from sktframe.preprocessing.gamma import USUAL_GAMMA, Gamma
from sktframe.preprocessing.layers import layers_of
from sktframe.preprocessing.limits import Clip, RicianBias
from sktframe.preprocessing.observations import Normalization, Observation, Observations
from sktframe.preprocessing.scaling import robust_ranges
from sktframe.preprocessing.state import ImageState
from sktframe.preprocessing.voids import VOID_REACH, has_open_void
from sktframe.psf.blind.estimation import FOR_VOLUMES, KINDS, estimate_blur, misfit
from sktframe.solvers.priors import FrameFilter, prior_class
from sktframe.solvers.restore.degradation import Degradation
from sktframe.solvers.restore.engine import Bounds, Problem
from sktframe.solvers.restore.refinement import refined
from sktframe.solvers.restore.richardson_lucy import solve_photons, with_true_flux

MAX_ITERATIONS = 1_000_000  # The most that a caller may ask for, so that every call ends.

RICHARDSON_LUCY = "richardson-lucy"

# A tile's halo is the PSF's size and this much more, for pictures and for volumes. It can be small,
# since the solver treats a tile's edge as an unknown boundary and not as zeros.
_HALO = {2: 16, 3: 12}
_OUTGROWN = 4  # A tile with so many times the sample's range is measured by itself.
_FIELD_PIXELS = 300_000
_TRIAL_PIXELS = 1 << 12
_BLUR_IMAGES = 16  # Of a long stack, so many images are searched for their blur.
_FIELD = Rule("a Field", lambda value: isinstance(value, Field), typed="")


def _interval(bounds: Any) -> Bounds:
    low, high = bounds
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def _is_interval(bounds: Any) -> bool:
    is_sequence = isinstance(bounds, tuple | list) or getattr(bounds, "ndim", 0) == 1
    if not is_sequence or len(bounds) != 2 or not all(isinstance(b, Real | None) for b in bounds):
        return False
    low, high = _interval(bounds)
    return low < high


class Restorer(ImageEstimator):
    """Base of the restorers.

    An image is split into components, such as a luminance and two chrominances, that each span
    about 1. A subclass only solves for one of them, given as a `Problem`.
    """

    psf: Any
    alpha: float
    gamma: float | str | None
    boundary: str
    channels: str
    bounds: Any
    refine: str | None
    photon_solver: str
    noise_: NoiseModel
    sigma_: float
    psf_: Any

    _rules = {
        **ImageEstimator._rules,
        **NOISE_RULES,
        "psf": ARRAY | _FIELD | one_of(*KINDS, None),
        "alpha": real(1e-6, 1e6),
        "gamma": real(0.1, 10) | one_of("auto", None),
        "boundary": one_of("unknown", "periodic"),
        "bounds": Rule("a pair (low, high) with low < high", _is_interval) | NONE,
        "channels": CHANNELS,
        "refine": REFINE,
        "photon_solver": one_of(RICHARDSON_LUCY, "own"),
    }
    _fitted = {
        **ImageEstimator._fitted,
        "psf_": FINITE | _FIELD,
        "gamma_": real(0),
        "noise_": IS_MODEL,
        "solver_": ANYTHING,
    }
    _solver: ClassVar[str]  # The name of the subclass's algorithm.
    _tile_pixels: ClassVar[int] = 3 << 19
    _channel_cost: ClassVar[float] = 1.0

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
        return replace(
            NoiseSpec.parse(settings, self._ndim, self.channel_axis), channels=self.channels
        )

    def _check_combination(self) -> None:
        self._noise_spec()

    def _tiling(self) -> Tiling:
        return Tiling(
            self._halo,
            Sampling(fills_holes=True),
            # A field's many transforms need the cache, and a smaller tile meets fewer kernels.
            _FIELD_PIXELS if isinstance(self.psf, Field) and self._ndim == 2 else self._tile_pixels,
            self._channel_cost,
            self.boundary == "periodic",
            self._check_shape,
            VOID_REACH * (self.psf is None and self._ndim == 2),
            has_open_void,
        )

    def _fit(self, batch: Batch) -> dict[int, ImageState]:
        self._refuse_infinity(batch)
        self._fit_psf(batch)
        Tiler(self, self.n_jobs).check_shapes(batch)
        measured, small, spec = {}, [], self._noise_spec()
        for index, sample in zip(self._chosen(batch), self._samples_of(batch), strict=True):
            if sample.is_measurable:
                measured[index] = self._measure(sample)
            else:
                small.append(sample)
        states = list(measured.values())
        if not states:  # Each image is too small to show its noise, so they are read as one.
            pooled = self._pooled(small)
            states = [restoring_state(pooled, spec, [None] * len(pooled.windows[0]))]
        set_noise_attributes(self, [state.noise for state in states], spec)
        if self.gamma != "auto":
            self.gamma_ = float(self.gamma or 1)
        elif not hasattr(self, "blur_"):
            curved = [any(isinstance(step, Gamma) for step in state.steps) for state in states]
            self.gamma_ = USUAL_GAMMA if np.mean(curved) >= 0.5 else 1.0
        steps = [
            step for state in states for step in state.steps if isinstance(step, Normalization)
        ]
        solvers = {self._solver_for(is_dark) for step in steps for is_dark in step.is_dark}
        self.solver_ = "+".join(sorted(solvers or {self._solver}))
        self._fit_filters(batch, measured)
        return measured

    def _fit_psf(self, batch: Batch) -> None:
        """Set ``psf_``; and ``blur_`` and ``gamma_``, if the PSF is estimated."""
        self.__dict__.pop("blur_", None)
        if self.psf is None:
            self.psf_ = np.ones((1,) * self._ndim)
        elif isinstance(self.psf, Field):
            checked_psf(sharpest(self.psf), self._ndim)
            self.psf_ = self.psf
        elif not isinstance(self.psf, str):
            self.psf_ = checked_psfs(self.psf, self._ndim, self.channel_axis)
        elif self._ndim == 3:
            raise ValueError(f"psf={self.psf!r} is estimated on pictures only. {FOR_VOLUMES}")
        else:
            images = [batch[index] for index in evenly_spaced(len(batch), _BLUR_IMAGES)]
            images = [image[:3] if len(image) == 4 else image for image in images]  # Not alpha.
            samples = [self._sample(image) for image in images]
            gammas = [1.0] if isinstance(self.gamma, str) else [float(self.gamma or 1)]
            if self.gamma == "auto":  # Values under a tone curve are never negative.
                is_signed = any((w < 0).any() for sample in samples for w in sample.windows)
                gammas += [USUAL_GAMMA] * (not is_signed)
            self.psf_, self.blur_, self.gamma_ = estimate_blur(
                images, samples, self.psf, gammas=gammas
            )

    def _gamma(self, sample: Sample) -> float:
        """Return the power that takes this image's values to linear light."""
        if self.gamma != "auto":
            return float(self.gamma or 1)
        if hasattr(self, "blur_"):  # A PSF that was estimated fits only the gamma found with it.
            return self.gamma_
        return likeliest_gamma(sample, self._kernels(len(sample.windows[0]))[0])

    def _psfs(self) -> list[Array]:
        """Return the one PSF, or that of each channel. A field is measured by its sharpest."""
        if isinstance(self.psf_, Field):
            return [sharpest(self.psf_)]
        if self.psf_.ndim > self._ndim and self.channel_axis is not None:
            return [trimmed(psf) for psf in np.moveaxis(self.psf_, self.channel_axis, 0)]
        return [trimmed(self.psf_)]

    def _kernels(self, n_channels: int) -> list[Array | None]:
        """Return each channel's PSF, or None where it has no blur."""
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
            if psf.ndim == 2:  # A volume's PSF may be larger, since haze reaches beyond the stack.
                refuse_oversized(psf, shape)

    def _measure(self, sample: Sample) -> ImageState:
        spec = self._noise_spec()
        if not sample.is_measurable:  # What was not given is white noise of the level seen in fit.
            spec = spec.with_correlation(spec.correlation)
            if not spec.has_level:
                spec = replace(spec, kind="white", sigma=self.sigma_, gain=None, offset=None)
        bounds = None if self.bounds is None else _interval(self.bounds)
        kernels = self._kernels(len(sample.windows[0]))
        return restoring_state(sample, spec, kernels, bounds, self._gamma(sample))

    def _solver_for(self, is_dark: bool) -> str:
        """Name the algorithm for a channel. This is the only place that chooses one."""
        return (
            RICHARDSON_LUCY if is_dark and self.photon_solver == RICHARDSON_LUCY else self._solver
        )

    def _solve_component(
        self, seen: Observation, tile: TileBounds, periodic: bool = False
    ) -> tuple[Degradation, Array, int]:
        """Return the operator, the scene on its padded grid, and the number of iterations."""
        if isinstance(self.psf_, Field):
            seen = seen._replace(psf=PlacedField(self.psf_, tile))
        frame = FrameFilter.of_cosines(self._ndim)
        prior = None if self.refine is None else prior_class(self.refine)(frame)
        if self._solver_for(seen.photons is not None) == RICHARDSON_LUCY:
            operator = Degradation(seen.psf, np.isnan(seen.values), periodic)
            scene, n_iter = solve_photons(operator, seen, self.alpha, prior)
        else:
            problem = Problem(seen, periodic)
            with part(0.4 if prior else 1):
                operator, (scene, n_iter) = problem.degradation, self._solve(problem)
            scene = refined(problem, scene, self.alpha, prior) if prior else scene
        return operator, with_true_flux(operator, scene, seen), n_iter

    def _restore(self, values: Array, state: ImageState, tile: TileBounds) -> Array:
        if not state.steps:
            raise ValueError(f"{NO_DATA} If only a part is, make the chunks larger than it.")
        ranges = ranges_of(state)
        is_part = not tile.is_whole and has_data([values])
        if is_part and (robust_ranges([values]) > _OUTGROWN * ranges).any():
            state = self._measure(Sample([values], [tile]))  # The sample missed what is here.
            ranges = ranges_of(state)
        reach = tuple(size // 2 for size in self._psf_shape())
        if not (layers := list(layers_of(values, ranges, reach, self._halo(state)))):
            return self._at_one_scale(values, state, tile)
        start = np.nan_to_num(values)
        result = start.copy()
        for kept, region, weights in tracked(layers):
            own = values if kept is None else np.where(kept, values, np.nan)
            is_own = kept is not None and has_data([own])
            local = self._measure(Sample([own], [tile])) if is_own else state
            place = TileBounds.of(region, tile.shape).within(tile)
            scene = self._at_one_scale(own[:, *region], local, place)
            result[:, *region] += weights * (scene - start[:, *region])
        return result

    def _at_one_scale(self, values: Array, state: ImageState, tile: TileBounds) -> Array:
        # A tile of a periodic image has its halo from the opposite edge, and is itself open.
        periodic = tile.is_whole and self.boundary == "periodic"

        def solve(block: Observations) -> Array:
            scenes = np.empty_like(block.values)
            for index in tracked(range(len(scenes))):
                operator, scene, _ = self._solve_component(block.components[index], tile, periodic)
                scenes[index] = scene[operator.region]
            return scenes

        return state.restore(values, tile, solve)

    def _doubts(
        self, pixels: Array, restored: Array | None, state: ImageState, tile: TileBounds
    ) -> list[str]:
        return check_given_level(to_float(pixels), self._noise_spec())

    def _count_iterations(self, batch: Batch, measured: dict[int, ImageState]) -> int:
        """Return how many iterations a small part of the first image takes."""
        trials = self._middle_component(batch[0], measured.get(0), _TRIAL_PIXELS)
        return max(
            (
                self._solve_component(seen, TileBounds.whole(seen.values.shape))[2]
                for seen in trials
            ),
            default=1,
        )

    def _middle_component(
        self, image: Array, state: ImageState | None, pixels: int
    ) -> list[Observation]:
        """Return the first component of a small part of an image, or none if that is constant."""
        sample = self._sample(image)
        window, outer = list(sample)[len(sample.windows) // 2]
        middle = middle_tile(outer.shape, pixels)
        block = (state or self._measure(sample)).prepare(middle.cut(window), middle.within(outer))
        return block.components[:1]

    def _psf_shape(self) -> Shape:
        return tuple(map(max, zip(*(psf.shape for psf in self._psfs()), strict=True)))

    def _halo(self, state: ImageState | None) -> Shape:
        shape = self._psf_shape()
        return tuple(size // (len(shape) - 1) + _HALO[len(shape)] for size in shape)

    def _blind_scores(self, samples: list[Sample], of_noise: Sample) -> list[float]:
        n_channels = len(of_noise.windows[0])
        # Tiny images that were pooled are too small to show what the blur suppresses.
        is_measurable = Sample(of_noise.windows[:1], of_noise.tiles[:1]).is_measurable
        psfs = self._kernels(n_channels) if is_measurable else [None] * n_channels
        noise = restoring_state(of_noise, NoiseSpec(), list(psfs)).noise
        return [self._blind_score(sample, noise) for sample in samples]

    def _blind_score(self, sample: Sample, noise: NoiseModel) -> float:
        """Judge how well the result, blurred again, predicts the data."""
        # These two steps correct a sharp scene, and would bias a prediction of the data.
        state = self._measure(sample).without(Clip, RicianBias)

        def reblur(block: Observations) -> Array:
            blurred = np.empty_like(block.values)
            for index, seen in enumerate(block.components):
                # GridSearchCV cuts an image into bands, which are not periodic even if it is.
                operator, scene, _ = self._solve_component(seen, block.tile)
                blurred[index] = operator.convolve(scene)[operator.region]
            return blurred

        def predict(values: Array, tile: TileBounds) -> Array:
            return state.restore(values, tile, reblur)

        psf = next((psf for psf in self._psfs() if psf.size > 1), None)
        sample = state.cleaned(state.cleaned(sample, FillValues), Defects)
        score = scoring.restoration_score(sample, predict, noise, psf, self.boundary == "periodic")
        if psf is None or isinstance(self.psf_, Field):
            return score
        # Each result is judged under the PSF that made it, which favours one that is too narrow.
        window = sample.windows[len(sample.windows) // 2]
        return score - scoring.TUNING.misfit * misfit(window, psf)
