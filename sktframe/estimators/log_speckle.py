"""Speckle removal with a frame learned in the log domain."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from sktframe._core.holes import FILL_REACH
from sktframe._core.images import evenly_spaced, without_nodata
from sktframe._core.layout import Batch
from sktframe._core.tiles import Sample, Sampling, TileBounds
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ANYTHING, ARRAY, AUTO, BOOLEAN, NONE, integer, one_of, real
from sktframe.estimators._base import errors, scoring
from sktframe.estimators._base.docstrings import documented
from sktframe.estimators._base.frame_denoiser import FrameDenoiser, Learner
from sktframe.estimators._base.method import Tiling
from sktframe.noise import speckle
from sktframe.noise.correlation import as_array, checked_autocovariance, correlate_noise
from sktframe.noise.models import per_channel
from sktframe.noise.speckle import Speckle, as_intensities
from sktframe.noise.speckle_scale import likeliest_scale
from sktframe.preprocessing.for_despeckling import Intensities, despeckling_state
from sktframe.preprocessing.state import ImageState
from sktframe.solvers.despeckle.bands import despeckle_bands, whiten_bands
from sktframe.solvers.despeckle.dates import SERIES_REACH
from sktframe.solvers.despeckle.log_frame import REACH, Despeckler

_ERROR_MARGIN = 1.07  # The tails of speckle are heavier than those of the probe.


@documented
@dataclass(eq=False, repr=False)
class LogSpeckleDenoiser(FrameDenoiser):
    """Remove multiplicative speckle from radar and ultrasound images.

    The logarithm makes speckle additive, and a frame is learned and applied there as in
    `DDTFDenoiser`. Each band keeps its own radiometry. Scattered zeros and negative values are
    filled in and count towards the mean, and areas of them are left as they are.

    ``debias=False, tail_correction=False, correlation=None, refine=None`` is the paper's algorithm.

    Parameters
    ----------
    looks : float or "auto", default="auto"
        The equivalent number of looks, from 0.2 to 1e6. "auto" estimates it for each image and
        band, in `transform` too.
    scale : {"intensity", "amplitude", "db", "auto"}, default="intensity"
        What the values are. The result is on the same scale. "auto" is intensity, unless the
        speckle's distribution clearly shows one of the others.
    nodata : float, optional
        A value that, like NaN and masked entries, is left out and returned untouched.
    correlation : "auto", ndarray or None, default="auto"
        The speckle's autocorrelation, of odd sizes with offset zero in the centre. "auto"
        estimates it for each image, and None takes neighbours as independent.
    debias : bool, default=True
        Preserve the mean intensity. Without this, one look comes out 44% too dark.
    tail_correction : bool, default=True
        Make the log of speckle Gaussian around a first estimate, so that its dark tail leaves no
        pits, and keep point targets that stand 15 dB or more over their surroundings as they are.
    time_axis : int, optional
        The axis of aligned dates, counted within one image as ``channel_axis`` is. Every date
        comes back, with the detail of all dates and its own changes.
    $refine
    $patch_size
    $thresholds
    $learning
    $spatial_ndim
    $layout

    Attributes
    ----------
    $frame_attributes
    scale_ : str
        The scale that was given or found.
    looks_ : float
        The looks seen in `fit`; infinite if there was no speckle. It serves images of fewer than
        256 pixels.
    correlation_ : ndarray
        The autocorrelation seen in `fit`. A single 1 if neighbours are independent.
    sigma_ : float
        The standard deviation of the log of intensity speckle with ``looks_``.

    References
    ----------
    Zhou, Yang, Zhang and Fu, "Adaptive tight frame based multiplicative noise removal",
    SpringerPlus 5:122, 2016. https://doi.org/10.1186/s40064-015-1655-6

    Examples
    --------
    >>> import numpy as np
    >>> from sktframe import LogSpeckleDenoiser
    >>> field = 0.04 * np.random.default_rng(0).exponential(size=(256, 256))
    >>> restored = LogSpeckleDenoiser().fit_transform(field)
    >>> print(f"{restored.mean():.3f}", restored.std() < field.std() / 5)
    0.040 True
    """

    looks: float | str = "auto"
    _: KW_ONLY
    scale: str = "intensity"
    nodata: float | None = None
    correlation: Any = "auto"
    debias: bool = True
    tail_correction: bool = True
    time_axis: int | None = None
    refine: str | None = "wiener"
    refine_passes: int = 5
    patch_size: Any = "auto"
    threshold: float = 2.7
    learn_threshold: float = 3.4
    init: Any = "dct"
    max_iter: int | str = "auto"
    tol: float = 1e-6
    max_patches: int | str | None = "auto"
    proximal: float = 0.0
    random_state: Any = 0
    spatial_ndim: int = 2
    channel_axis: int | None = None
    image_shape: Shape | None = None
    n_jobs: int | None = None
    verbose: bool = False

    _rules = {
        **FrameDenoiser._rules,
        "looks": AUTO | real(speckle.FEWEST_LOOKS, speckle.MOST_LOOKS),
        "scale": one_of("auto", *speckle.SCALES),
        "nodata": speckle.NODATA,
        "correlation": AUTO | ARRAY | NONE,
        "debias": BOOLEAN,
        "tail_correction": BOOLEAN,
        "time_axis": integer() | NONE,
    }
    _dates_are_channels = True
    _fitted = {
        **FrameDenoiser._fitted,
        "looks_": ANYTHING,
        "scale_": ANYTHING,
        "correlation_": ARRAY,
    }

    @property
    def _scale(self) -> str:
        return self.scale_ if self.scale == "auto" else self.scale

    def _train(self, batch: Batch, shape: Shape, learn: Learner) -> dict[int, ImageState]:
        self.scale_: str = self.scale
        if self.scale == "auto":
            samples = (self._sample(batch[index]) for index in evenly_spaced(len(batch), 4))
            self.scale_ = likeliest_scale([w for sample in samples for w in sample.windows])
        return super()._train(batch, shape, learn)

    def _speckle(self, intensities: list[Array], is_too_small: bool) -> Speckle:
        """Return the given speckle, completed from the image or from what `fit` saw."""
        ones = np.ones(len(intensities[0]))
        if is_too_small:
            found = Speckle(self.looks_ * ones, self.correlation_)
        elif isinstance(self.looks, str) or isinstance(self.correlation, str):
            found = Speckle.estimate(intensities)
        looks = found.looks if isinstance(self.looks, str) else self.looks * ones
        correlation = found.correlation if isinstance(self.correlation, str) else self.correlation
        if correlation is None:
            return Speckle(looks)
        correlation = checked_autocovariance(correlation, self.spatial_ndim, "correlation")
        return Speckle(looks, correlation / correlation.max() if correlation.size > 1 else None)

    def _estimate(self, sample: Sample, is_too_small: bool) -> ImageState:
        windows = [without_nodata(window, self.nodata) for window in sample.windows]
        scales, intensities = as_intensities(windows, self._scale)
        noise, are_dates = self._speckle(intensities, is_too_small), self.time_axis is not None
        return despeckling_state(intensities, scales, noise, self.nodata, are_dates, is_too_small)

    def _despeckler(self) -> Despeckler:
        return Despeckler(1.0, self.debias, self.tail_correction)

    def _whiten(self, block: Intensities) -> list[Array]:
        return whiten_bands(block, self._despeckler())

    def _solve(self, block: Intensities) -> Array:
        return despeckle_bands(block, self._despeckler(), self._filter())

    def _errors(self, values: Array, restored: Array, state: ImageState, tile: TileBounds) -> Array:
        """Probe with multiplicative noise, whose sizes are shared out among unequal neighbours."""
        correlation = as_array(state.noise.correlation, self.spatial_ndim)
        noise = correlate_noise(errors.white_probe(len(values), tile), state.noise.correlation)
        levels = 3 * speckle.root_deviation(np.minimum(state.noise.looks, speckle.MOST_LOOKS))
        noise *= per_channel(levels / speckle.EXPONENTS[self._scale], noise)
        values = without_nodata(values, self.nodata)
        if self._scale == "db":
            return errors.expected_errors(
                lambda own: self._restore(own, state, tile), values, restored, noise, correlation
            )
        light = np.where(restored > 0, restored, np.nan)
        weights = (light / np.fmax.reduce(light, axis=None)) ** 0.75

        def change(steps: Array) -> Array:
            probed = self._restore(values * np.exp(np.nan_to_num(steps / weights)), state, tile)
            return weights * np.log(np.where(probed > 0, probed, np.nan) / light)

        found = errors.expected_errors(change, 0 * values, 0 * values, noise * weights, correlation)
        # Large errors are mostly light that is missing, which cannot exceed all of it.
        return np.where(restored <= 0, 0, -np.expm1(-_ERROR_MARGIN * found / weights) * light)

    def _set_noise(self, states: list[ImageState], correlation: Array | None) -> None:
        self.looks_ = speckle.overall_looks(np.concatenate([state.noise.looks for state in states]))
        if not isinstance(self.looks, str):
            self.looks_ = float(self.looks)
        self.correlation_ = as_array(correlation, self.spatial_ndim)
        self.sigma_ = float(speckle.log_deviation(self.looks_))

    def _tiling(self) -> Tiling:
        return Tiling(self._halo, Sampling(nodata=self.nodata))

    def _halo(self, state: ImageState | None) -> Shape:
        halo, patch = self._filter().prior.reach, self._patch_shape()
        reach = REACH if self.time_axis is None else REACH + SERIES_REACH
        return tuple(h + p + reach + FILL_REACH for h, p in zip(halo, patch, strict=True))

    def _blind_scores(self, samples: list[Sample], of_noise: Sample) -> list[float]:
        noise = Speckle.estimate(as_intensities(of_noise.windows, self._scale)[1])
        return [self._blind_score(sample, noise) for sample in samples]

    def _blind_score(self, sample: Sample, noise: Speckle) -> float:
        """Apply SURE to cube roots of intensity, on which speckle is almost Gaussian."""
        state = self._measure(sample)
        means = speckle.root_mean(np.minimum(noise.looks, speckle.MOST_LOOKS))

        def denoise(roots: Array, tile: TileBounds) -> Array:
            result = roots.copy()
            if self.threshold and not state.is_blank:
                block = state.prepare(sample.windows[sample.tiles.index(tile)], tile)
                intensities = roots[block.channels].clip(0).astype("f4") ** 3
                estimates = np.cbrt(self._solve(replace(block, values=intensities)))
                for channel, estimate in zip(block.channels, estimates, strict=True):
                    mean = means[min(channel, len(means) - 1)]
                    np.copyto(result[channel], mean * estimate, where=~np.isnan(estimate))
            return result

        roots = [np.cbrt(x.clip(0)) for x in as_intensities(sample.windows, self._scale)[1]]
        return scoring.stein_score(
            Sample(roots, sample.tiles), denoise, lambda x, white, _: noise.simulate(x, white)
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.scale not in ("auto", "db")
        return tags
