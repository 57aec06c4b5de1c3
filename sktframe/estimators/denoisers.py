"""Denoisers with a data-driven tight frame."""

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.holes import FILL_REACH
from sktframe._core.images import to_float, typical_values
from sktframe._core.layout import Batch, Layout
from sktframe._core.tiles import MEASURABLE_PIXELS, Sample, Sampling, TileBounds
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ANYTHING, ARRAY, AUTO, BOOLEAN, NONE, integer, one_of
from sktframe._core.wording import named
from sktframe.estimators._base import checks, errors, scoring, tables
from sktframe.estimators._base.docstrings import documented
from sktframe.estimators._base.fitted_noise import set_noise_attributes
from sktframe.estimators._base.frame_denoiser import FrameDenoiser, Learner
from sktframe.estimators._base.method import Tiling
from sktframe.noise.correlation import as_array
from sktframe.noise.estimation import profile
from sktframe.noise.models import NoiseModel, overall_sigma
from sktframe.noise.spec import CHANNELS, IS_MODEL, IS_MOSAIC, NOISE_RULES, NoiseSpec
from sktframe.preprocessing.for_denoising import denoising_state
from sktframe.preprocessing.noise_map import LocalLevels
from sktframe.preprocessing.outliers import OUTLIER_REACH
from sktframe.preprocessing.state import Block, ImageState
from sktframe.preprocessing.stripes import Stripes
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.denoise.multiscale import MAX_SCALES, Multiscale
from sktframe.solvers.denoise.reduced import learn_reduced, threshold_scale
from sktframe.solvers.denoise.series import SPACE_REACH, TIME_REACH, denoise_series
from sktframe.solvers.denoise.table import RowModel
from sktframe.solvers.patches.learning import Basis, Patches
from sktframe.solvers.priors import Prior, prior_class


def _probe(
    state: ImageState, values: Array, signal: Array, white: Array, tile: TileBounds
) -> Array:
    """Turn white noise into noise like that on a tile, whose noise-free ``signal`` is estimated."""
    probes = []
    for group, own in state.parts:
        noise, where = own.noise, tile
        if noise.profile is not None and not noise.is_mosaic:
            levels = LocalLevels(noise, typical_values([values[group]])).profile(
                Block(values[group], tile)
            )
            noise, where = replace(noise, profile=levels), TileBounds.whole(tile.shape)
        probes.append(scoring.simulated(noise, signal[group], white[group], where))
    return np.concatenate(probes)


@documented
@dataclass(eq=False, repr=False)
class DDTFDenoiser(FrameDenoiser):
    """Denoise with a tight frame learned from the noisy data.

    `fit` finds the orthonormal patch basis D that minimises the mean over patches g of
    ``|D g - v|² + (learn_threshold * sigma)² * count_nonzero(v)``, by alternating a hard
    threshold with an SVD. `transform` thresholds every patch in that basis and averages the
    overlaps, giving more weight to patches that keep less noise.

    ``noise="mosaic"``, alone or before a kind as in ``"mosaic+poisson"``, says that the image is a
    raw 2x2 colour mosaic. Otherwise that is judged from the pixels.

    Parameters
    ----------
    $patch_size
    $thresholds
    $noise
    $defects
    $channels
    $keep_sources
    $refine
    $n_scales
    $learning
    $time_axis
    $spatial_ndim
    $layout

    Attributes
    ----------
    $frame_attributes
    $noise_attributes
    $model_attributes

    $warns

    References
    ----------
    Cai, Ji, Shen and Ye, "Data-driven tight frame construction and image denoising", Applied and
    Computational Harmonic Analysis 37(1), 2014. https://doi.org/10.1016/j.acha.2013.10.001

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

    patch_size: Any = "auto"
    _: KW_ONLY
    threshold: float = 2.7
    learn_threshold: float = 3.4
    sigma: Any = "auto"
    noise: str | NoiseModel = "auto"
    gain: float | str = "auto"
    offset: float | str = "auto"
    noise_covariance: Any = "auto"
    outliers: str = "keep"
    stripes: str = "keep"
    channels: str = "auto"
    keep_sources: bool = False
    refine: str | None = None
    refine_passes: int = 5
    n_scales: int | str = "auto"
    init: Any = "dct"
    max_iter: int | str = "auto"
    tol: float = 1e-6
    max_patches: int | str | None = "auto"
    proximal: float = 0.0
    random_state: Any = 0
    time_axis: int | None = None
    spatial_ndim: int = 2
    channel_axis: int | None = None
    image_shape: Shape | None = None
    n_jobs: int | None = None
    verbose: bool = False

    _rules = {
        **FrameDenoiser._rules,
        **NOISE_RULES,
        "noise": IS_MOSAIC | NOISE_RULES["noise"],
        "outliers": one_of("keep", "remove"),
        "stripes": one_of("keep", "remove"),
        "channels": CHANNELS,
        "keep_sources": BOOLEAN,
        "n_scales": AUTO | integer(1, MAX_SCALES),
        "time_axis": integer() | NONE,
    }
    _fitted = {
        **FrameDenoiser._fitted,
        "_correlation": ANYTHING,
        "noise_": IS_MODEL,
        "_row_model": ANYTHING,
    }

    def _noise_spec(self) -> NoiseSpec:
        """Return what the parameters say of the noise."""
        settings = {name: getattr(self, name) for name in NOISE_RULES}
        if self.image_shape is not None and np.shape(self.sigma) == (math.prod(self.image_shape),):
            settings["sigma"] = np.reshape(self.sigma, self.image_shape)  # A level for each column.
        spec = NoiseSpec.parse(settings, self.spatial_ndim, Layout.of(self).frame_channel_axis)
        return replace(spec, channels=self.channels)

    def _fitted_noise(self) -> NoiseSpec:
        """Fill what the parameters leave open with what `fit` saw."""
        spec, seen = self._noise_spec(), self.noise_
        if spec.seeks_spectrum:
            spec = spec.with_correlation(self._correlation)
        if spec.has_level:
            return spec
        if hasattr(self, "gain_"):
            return replace(spec, gain=self.gain_, offset=self.offset_)
        sigma = self.sigma_ if seen.rician is None else overall_sigma(seen.rician)
        return replace(spec, sigma=sigma)

    def _check_combination(self) -> None:
        self._noise_spec()

    def _tiling(self) -> Tiling:
        sampling = Sampling(self.stripes == "remove", self.time_axis is not None)
        # A mosaic's holes are filled site by site, and so from twice as far.
        reach = 0 if sampling.is_series else FILL_REACH * (2 if self.spatial_ndim == 2 else 1)
        return Tiling(self._halo, sampling, hole_reach=reach)

    def _rows(self, batch: Batch) -> Array | None:
        """Return some images of a table, or of a stack of tiny ones, if they can share a prior."""
        spec, size = self._noise_spec(), batch[0].size
        is_table = self.image_shape is not None or batch[0][0].size < MEASURABLE_PIXELS
        has_steps = "remove" in (self.outliers, self.stripes) or spec.kind == "rician"
        has_steps |= spec.is_mosaic
        if not is_table or has_steps or self.time_axis is not None or isinstance(batch.whole, list):
            return None
        if len(batch) < tables.TUNING.fewest_rows or size > tables.TUNING.most_pixels:
            return None
        return np.array([to_float(batch[index]) for index in self._chosen(batch)], np.float64)

    def _train(self, batch: Batch, shape: Shape, learn: Learner) -> dict[int, ImageState]:
        rows, self._row_model = self._rows(batch), None
        if rows is not None and self._noise_spec().seeks_white_level:
            self._row_model = tables.model_with_level(rows)
        states = super()._train(batch, shape, learn)
        if rows is None or not self.sigma_:
            return states

        def denoiser_of(row: Array) -> tuple[scoring.Method, NoiseModel]:
            state = self._measure(Sample.of(row))
            return lambda values, tile: self._restore(values, state, tile), state.noise

        prior = self._row_model or RowModel.learn(rows, self.sigma_, gives_sigma=False)
        share = tables.prior_share(rows, self.sigma_, denoiser_of)
        self._row_model = replace(prior, share=share) if share or prior.gives_sigma else None
        return states

    def _estimate(self, sample: Sample, is_too_small: bool) -> ImageState:
        spec, prior = self._fitted_noise() if is_too_small else self._noise_spec(), self._row_model
        if prior and prior.gives_sigma and spec.seeks_white_level:
            is_tiny = math.prod(prior.mean.shape[1:]) < MEASURABLE_PIXELS
            if prior.explains(sample.windows[0]) or (is_tiny and len(sample.windows) > 1):
                spec = NoiseSpec(sigma=prior.sigma, is_white=True, channels=self.channels)
        if not (sample.is_measurable or spec.has_level):  # So few pixels cannot show their noise.
            spec = NoiseSpec(sigma=0.0, is_white=True)
        return denoising_state(
            sample, spec, self.outliers == "remove", prior_class(self.refine).is_nonlocal
        )

    def _whiten(self, block: Block) -> Iterable[Array]:
        if not isinstance(block, Components):  # The image has defects, but no noise.
            return []
        if block.variances is None:
            return block.values
        # Learning takes one level, and only the patches' shapes matter to it.
        return block.values / np.sqrt([uniform_filter(v, 9).clip(0.01) for v in block.variances])

    def _solve(self, block: Block) -> Array:
        return self._filter()(block) if isinstance(block, Components) else block.values

    def _restore(self, values: Array, state: ImageState, tile: TileBounds) -> Array:
        if state.is_blank or self.threshold == 0:
            return values
        if values.ndim > self.spatial_ndim + 1:
            return denoise_series(values, tile, state, self._filter())
        restored, prior = super()._restore(values, state, tile), self._row_model
        if prior and prior.share and values.shape == prior.mean.shape:
            sigma = overall_sigma(state.noise.sigma) * self.threshold / DDTFDenoiser.threshold
            restored += prior.share * (prior.filter(values, sigma) - restored)
        return restored

    def _errors(self, values: Array, restored: Array, state: ImageState, tile: TileBounds) -> Array:
        white = errors.white_probe(len(values), tile)
        if values.ndim > self.spatial_ndim + 1:
            frames = zip(*(own.swapaxes(0, 1) for own in (values, restored, white)), strict=True)
            noise = np.stack([_probe(state, a, b, c, tile.frame) for a, b, c in frames], axis=1)
        else:
            noise = _probe(state, values, restored, white, tile)
        return errors.expected_errors(
            lambda probed: self._restore(probed, state, tile),
            values,
            restored,
            noise,
            as_array(state.noise.correlation, self.spatial_ndim),
        )

    def _set_noise(self, states: list[ImageState], correlation: Array | None) -> None:
        set_noise_attributes(self, [state.noise for state in states], self._noise_spec())
        self._correlation = correlation

    def _doubts(
        self, pixels: Array, restored: Array | None, state: ImageState, tile: TileBounds
    ) -> list[str]:
        if state.is_blank or self.threshold == 0:
            return []
        if self.time_axis is not None:
            pixels, restored, tile = (
                pixels[:, 0],
                None if restored is None else restored[:, 0],
                tile.frame,
            )
        spec, values = self._noise_spec(), to_float(pixels)
        messages = checks.check_model(state, spec, tile, self.stripes == "keep")
        if spec.has_level or not state.noise.sigma.any():
            return messages + checks.check_given_level(values, spec)
        restored = self._restore(values, state, tile) if restored is None else to_float(restored)
        return messages + checks.check_result(state, values, restored, tile)

    def _filter(self) -> Multiscale:
        n_scales = None if isinstance(self.n_scales, str) else int(self.n_scales)
        return Multiscale(self._prior(self.threshold), n_scales, bool(self.keep_sources))

    def _halo(self, state: ImageState | None) -> Shape:
        reads_profile = state is None or state.noise.follows_position
        margin = profile.REACH[self.spatial_ndim] * reads_profile
        if self.time_axis is not None:
            reach = SPACE_REACH // (self.spatial_ndim - 1) ** 2
            return TIME_REACH, *[reach + margin] * self.spatial_ndim
        margin += OUTLIER_REACH * (self.outliers == "remove")
        return self._filter().halo(state, margin)

    def _noise_for_scoring(self, sample: Sample) -> NoiseModel:
        sample = self._frames(sample)
        spec = NoiseSpec(is_mosaic=self._noise_spec().is_mosaic, channels=self.channels)
        noise = denoising_state(sample, spec).noise
        if not noise.sigma.any() or noise.correlation is not None or any(noise.curves):
            return noise
        # GridSearchCV cuts an image into bands, too small to show that noise follows brightness.
        return denoising_state(sample, replace(spec, kind="poisson-gaussian", is_white=True)).noise

    def _blind_scores(self, samples: list[Sample], of_noise: Sample) -> list[float]:
        noise = self._noise_for_scoring(of_noise)
        return [self._blind_score(sample, noise) for sample in samples]

    def _blind_score(self, sample: Sample, noise: NoiseModel) -> float:
        state = self._measure(sample)
        # Stein's estimate would count the removal of stripes as an error.
        sample, state = state.cleaned(sample, Stripes), state.without(Stripes)

        def denoise(values: Array, tile: TileBounds) -> Array:
            if self.time_axis is not None:  # The window stands for a whole series.
                shapes = (0, *tile.origin[1:]), tile.shape, (tile.shape[0], *tile.image_shape[1:])
                tile = TileBounds(*shapes)
            return self._restore(values, state, tile)

        def simulate(values: Array, white: Array, tile: TileBounds) -> Array:
            if self.time_axis is None:
                return scoring.simulated(noise, values, white, tile)
            frames = zip(values.swapaxes(0, 1), white.swapaxes(0, 1), strict=True)
            return np.stack([scoring.simulated(noise, *own, tile.frame) for own in frames], axis=1)

        is_coarse = noise.correlation is not None
        return scoring.stein_score(
            sample, denoise, scoring.coarser(simulate, self.spatial_ndim) if is_coarse else simulate
        )


@documented
@dataclass(eq=False, repr=False)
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
    $defects
    $channels
    $keep_sources
    $refine
    $n_scales
    $learning
    $time_axis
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

    $warns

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

    _: KW_ONLY
    n_filters: int | str = "auto"

    _rules = {**DDTFDenoiser._rules, "n_filters": AUTO | integer(1)}
    _fitted = {**DDTFDenoiser._fitted, "n_filters_": integer(1), "singular_values_": ARRAY}

    def _learn(
        self, patches: Patches, start: Basis, n_given: int, tick: Callable[[], object]
    ) -> Basis:
        n_filters = None if isinstance(self.n_filters, str) else int(self.n_filters)
        if n_filters is not None and n_filters > patches.n_pixels:
            raise ValueError(
                f"{named('n_filters', n_filters)} is more than the {patches.n_pixels} pixels of a "
                f"patch: lower it, or raise {named('patch_size')}."
            )
        if self._keeps_init():
            return Basis.untrained(start.rows[: (n_filters or n_given) - 1])
        return learn_reduced(patches, start, n_filters, self._n_iterations(), self.tol, tick)

    def _set_frame(self, basis: Basis, shape: Shape) -> None:
        super()._set_frame(basis, shape)
        self.n_filters_ = len(self.filters_)
        cross = np.vstack([basis.cross, np.zeros(math.prod(shape))])
        self.singular_values_ = np.linalg.svd(cross, compute_uv=False)

    def _prior(self, threshold: float) -> Prior:
        return super()._prior(threshold * threshold_scale(*self.components_.shape))
