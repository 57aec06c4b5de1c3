"""Denoisers with a data-driven tight frame."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sktframe._core.images import typical_values
from sktframe._core.tiles import Place, Survey
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ANYTHING, ARRAY, AUTO, integer, one_of, real
from sktframe.estimators import risk
from sktframe.estimators.docstrings import documented
from sktframe.estimators.frame_denoiser import FrameDenoiser
from sktframe.noise.correlated import as_array, checked_autocovariance
from sktframe.noise.known import NOISE_KINDS, KnownNoise
from sktframe.noise.measure import overall_sigma
from sktframe.noise.models import NoiseModel, PoissonGaussianNoise
from sktframe.noise.whitening import Whitener
from sktframe.solvers.learning import Basis, Learner
from sktframe.solvers.reduction import learn_reduced, threshold_scale

# Each of these parameters belongs to one kind of noise.
_SETTINGS = {
    "gain": "poisson-gaussian",
    "offset": "poisson-gaussian",
    "noise_covariance": "correlated",
}


@documented
class DDTFDenoiser(FrameDenoiser[Whitener, NoiseModel]):
    """Denoise with a tight frame learned from the noisy data.

    `fit` finds the orthonormal patch basis D that minimises the mean over patches g of
    ``|D g - v|² + (learn_threshold * sigma)² * count_nonzero(v)``, by alternating a hard
    threshold with an SVD. `transform` thresholds every patch in that basis and averages the
    overlaps, giving more weight to patches that keep less noise.

    Parameters
    ----------
    $patch_size
    $thresholds
    $noise
    $refine
    $learning
    $spatial_ndim
    $layout

    Attributes
    ----------
    $frame_attributes
    $noise_attributes
    $model_attributes

    References
    ----------
    Cai, Ji, Shen and Ye, "Data-driven tight frame construction and image denoising", Applied and
    Computational Harmonic Analysis 37(1), 2014.

    Examples
    --------
    >>> import numpy as np
    >>> from skimage.data import camera
    >>> from sktframe import DDTFDenoiser
    >>> noisy = camera() + np.random.default_rng(0).normal(0, 25, (512, 512))
    >>> denoiser = DDTFDenoiser().fit(noisy)
    >>> denoiser.filters_.shape, round(denoiser.sigma_)
    ((64, 8, 8), 25)
    >>> denoiser.score(noisy, camera()) > 29
    True
    """

    _rules = {
        **FrameDenoiser._rules,
        "sigma": AUTO | real(0),
        "noise": one_of(*NOISE_KINDS),
        "gain": AUTO | real(0),
        "offset": AUTO | real(),
        "noise_covariance": AUTO | ARRAY,
    }
    _fitted = {**FrameDenoiser._fitted, "_correlation": ANYTHING}

    def __init__(
        self,
        patch_size: Any = "auto",
        *,
        threshold: float = 2.7,
        learn_threshold: float = 3.4,
        sigma: float | str = "auto",
        noise: str = "white",
        gain: float | str = "auto",
        offset: float | str = "auto",
        noise_covariance: Any = "auto",
        refine: str | None = None,
        refine_passes: int = 5,
        init: Any = "dct",
        max_iter: int | str = "auto",
        tol: float = 1e-6,
        max_patches: int | str | None = "auto",
        proximal: float = 0.0,
        random_state: Any = 0,
        spatial_ndim: int = 2,
        channel_axis: int | None = None,
        image_shape: Shape | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.patch_size = patch_size
        self.threshold = threshold
        self.learn_threshold = learn_threshold
        self.sigma = sigma
        self.noise = noise
        self.gain = gain
        self.offset = offset
        self.noise_covariance = noise_covariance
        self.refine = refine
        self.refine_passes = refine_passes
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.max_patches = max_patches
        self.proximal = proximal
        self.random_state = random_state
        self.spatial_ndim = spatial_ndim
        self.channel_axis = channel_axis
        self.image_shape = image_shape
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _known_noise(self) -> KnownNoise:
        """Return what the parameters say of the noise."""
        for name, kind in _SETTINGS.items():
            if self.noise != kind and not isinstance(getattr(self, name), str):
                raise ValueError(f"{name} is set, but noise={self.noise!r}: pass noise={kind!r}.")
        sigma, gain, offset = (
            None if isinstance(value, str) else float(value)
            for value in (self.sigma, self.gain, self.offset)
        )
        if offset is None and sigma is not None:
            offset = sigma * sigma
        if isinstance(self.noise_covariance, str):
            return KnownNoise(self.noise, sigma, gain, offset)
        given = checked_autocovariance(self.noise_covariance, self.spatial_ndim, "noise_covariance")
        level = math.sqrt(given.max()) if sigma is None else sigma
        return KnownNoise(self.noise, level, correlation=given / given.max())

    def _fitted_noise(self) -> KnownNoise:
        """Fill what the parameters leave open with what `fit` saw."""
        seen: dict[str, Any] = {"sigma": self.sigma_, "gain": getattr(self, "gain_", 0.0)}
        seen["offset"] = getattr(self, "offset_", self.sigma_ * self.sigma_)
        if self.noise == "correlated":
            seen["correlation"] = as_array(self._correlation, self.spatial_ndim)
        known = self._known_noise()
        return replace(known, **{k: v for k, v in seen.items() if getattr(known, k) is None})

    def _estimate(self, survey: Survey, is_small: bool) -> Whitener:
        windows = survey.windows
        known = self._fitted_noise() if is_small else self._known_noise()
        centres = typical_values(windows)
        blocks = [] if known.is_complete and len(centres) == 1 else known.sample(windows, centres)
        state = Whitener.build(known.model(blocks, centres), centres, blocks, not known.has_level)
        needs_contrast = self.refine == "nonlocal" and not state.is_blank
        return state.with_contrast(windows) if needs_contrast else state

    def _whiten(self, values: Array, state: Whitener, place: Place) -> Array:
        return state.forward(values)

    def _set_noise(self, states: list[Whitener], correlation: Array | None) -> None:
        models = [state.noise for state in states]
        for name in _SETTINGS:
            self.__dict__.pop(f"{name}_", None)
        self.sigma_ = float(np.mean([overall_sigma(model.sigma) for model in models]))
        self._correlation = correlation
        if self.noise == "poisson-gaussian":
            photons = [model for model in models if isinstance(model, PoissonGaussianNoise)]
            self.gain_ = float(np.mean([model.gain.mean() for model in photons]))
            self.offset_ = float(np.mean([model.offset.mean() for model in photons]))
        elif self.noise == "correlated":
            variance = self.sigma_ * self.sigma_
            self.noise_covariance_ = variance * as_array(correlation, self.spatial_ndim)

    def _restore(self, values: Array, state: Whitener, place: Place) -> Array:
        return self._denoise(values, state, keeps_constant=place.is_whole)

    def _denoise(self, values: Array, state: Whitener, keeps_constant: bool) -> Array:
        if state.is_blank or self.threshold == 0:
            return values
        components = state.forward(values)
        if self.noise == "poisson-gaussian" and keeps_constant and not np.ptp(components):
            return values  # The unbiased inverse would add a quarter of a count.
        normality: Array | float = 1.0
        if self.refine == "nonlocal" and isinstance(state.noise, PoissonGaussianNoise):
            normality = state.noise.normality(values)
        frame = self._filter(state.noise.correlation)
        estimates = frame.denoise(components, state.contrast, normality)
        for component, estimate in zip(components, estimates, strict=True):
            np.subtract(estimate, component, out=component)
        return state.backward(values, components)

    def _own_noise(self, survey: Survey) -> NoiseModel:
        unknown, centres = KnownNoise(self.noise), typical_values(survey.windows)
        return unknown.model(unknown.sample(survey.windows, centres), centres)

    def _blind_score(self, survey: Survey, noise: NoiseModel) -> float:
        state = self._measure(survey)

        def denoise(values: Array, place: Place) -> Array:
            return self._denoise(values, state, keeps_constant=True)

        return risk.stein_score(survey, denoise, noise)


@documented
class ReducedDDTFDenoiser(DDTFDenoiser):
    """Denoise with only those learned filters that carry signal.

    After two iterations of `DDTFDenoiser`'s learning, the filters with the most thresholded energy
    are kept and refined with a thin SVD. The others would pass mostly noise, so dropping them is
    faster and, at high noise, better. The result is not a tight frame.

    With s filters of n, ``threshold`` is multiplied by ``sqrt(log(s) / log(n))``, because fewer
    filters raise fewer false alarms.

    Parameters
    ----------
    $patch_size
    n_filters : int or "auto", default="auto"
        How many filters to keep, counting the constant one. "auto" keeps those whose large
        coefficients hold clearly more energy than noise alone would give them. `partial_fit`
        keeps the number that its first call chose.
    $thresholds
    $noise
    $refine
    $learning
    $spatial_ndim
    $layout

    Attributes
    ----------
    n_filters_ : int
        The number of filters kept.
    singular_values_ : ndarray of shape (n_filters_,)
        Of the matrix whose SVD gives the filters, in falling order and in units of the noise
        variance. The constant filter is not learned, and adds a zero at the end.
    $frame_attributes
    $noise_attributes
    $model_attributes

    References
    ----------
    Chen, "Image denoising based on improved data-driven sparse representation", preprint.

    Examples
    --------
    >>> import numpy as np
    >>> from skimage.data import camera
    >>> from sktframe import ReducedDDTFDenoiser
    >>> noisy = camera() + np.random.default_rng(0).normal(0, 50, (512, 512))
    >>> ReducedDDTFDenoiser().fit(noisy).n_filters_ < 40
    True
    """

    _rules = {**DDTFDenoiser._rules, "n_filters": AUTO | integer(1)}
    _fitted = {**DDTFDenoiser._fitted, "n_filters_": integer(1), "singular_values_": ARRAY}

    def __init__(
        self,
        patch_size: Any = "auto",
        *,
        n_filters: int | str = "auto",
        threshold: float = 2.7,
        learn_threshold: float = 3.4,
        sigma: float | str = "auto",
        noise: str = "white",
        gain: float | str = "auto",
        offset: float | str = "auto",
        noise_covariance: Any = "auto",
        refine: str | None = None,
        refine_passes: int = 5,
        init: Any = "dct",
        max_iter: int | str = "auto",
        tol: float = 1e-6,
        max_patches: int | str | None = "auto",
        proximal: float = 0.0,
        random_state: Any = 0,
        spatial_ndim: int = 2,
        channel_axis: int | None = None,
        image_shape: Shape | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            patch_size,
            threshold=threshold,
            learn_threshold=learn_threshold,
            sigma=sigma,
            noise=noise,
            gain=gain,
            offset=offset,
            noise_covariance=noise_covariance,
            refine=refine,
            refine_passes=refine_passes,
            init=init,
            max_iter=max_iter,
            tol=tol,
            max_patches=max_patches,
            proximal=proximal,
            random_state=random_state,
            spatial_ndim=spatial_ndim,
            channel_axis=channel_axis,
            image_shape=image_shape,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.n_filters = n_filters

    def _learn(
        self, learner: Learner, start: Basis, n_given: int, tick: Callable[[], object]
    ) -> Basis:
        n_filters = None if isinstance(self.n_filters, str) else int(self.n_filters)
        if n_filters is not None and n_filters > learner.n_pixels:
            raise ValueError(
                f"n_filters={n_filters} is more than the {learner.n_pixels} pixels of a patch: "
                "lower n_filters or raise patch_size."
            )
        if self._keeps_init():
            return Basis.untrained(start.rows[: (n_filters or n_given) - 1])
        return learn_reduced(learner, start, n_filters, self._n_iterations(), self.tol, tick)

    def _set_frame(self, basis: Basis, shape: Shape) -> None:
        super()._set_frame(basis, shape)
        self.n_filters_ = len(self.filters_)
        cross = np.vstack([basis.cross, np.zeros(math.prod(shape))])
        self.singular_values_ = np.linalg.svd(cross, compute_uv=False)

    def _cutoff(self) -> float:
        return self.threshold * threshold_scale(*self.components_.shape)
