"""A tight frame on the logarithm of a speckled image.

Zhou, Yang, Zhang and Fu, "Adaptive tight frame based multiplicative noise removal", SpringerPlus
5:122, 2016. https://doi.org/10.1186/s40064-015-1655-6

The logarithm makes speckle additive. On it the frame W of model (6),

    minimise  |s - W log g|² + μ² |s|₀   subject to  WᵀW = I,

is learned by the hard threshold (7) and the SVD (14), as in `denoise.ddtf`. The result is the
exponential of the thresholded logarithm. `Despeckler` is that algorithm with ``debias`` and
``tail_correction`` off. With few looks, the log of speckle has a negative mean and a long dark
tail, and those two options correct for them.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.holes import fill_locally
from sktframe._core.progress import part
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe.noise import speckle
from sktframe.noise.correlation import patch_covariance
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.denoise.multiscale import Multiscale
from sktframe.solvers.despeckle import radiometry


class Tuning(NamedTuple):
    """The tuned numbers of despeckling."""

    smoothing: int = 7  # The window of the rough mean from which the dark tail is first measured.
    pilot_threshold: float = 1.2  # Times the threshold. Noise left in the pilot would come back.
    linear_beyond: float = 2.0  # The cube root would exaggerate log ratios larger than this.
    rim: int = 5  # The width along the image's edges in which correlated speckle counts double.


TUNING = Tuning()
REACH = (
    radiometry.TUNING.shore_reach
    + radiometry.TUNING.target_guard
    + TUNING.smoothing
    + radiometry.TUNING.mean_window // 2
)


def _rim_variance(tile: TileBounds, is_correlated: bool) -> Array:
    """Return a factor on the variance. At the image's edges, mirroring doubles coarse noise."""
    factors = []
    for start, size, length in zip(tile.origin, tile.shape, tile.image_shape, strict=True):
        places = np.arange(start, start + size)
        factors.append(1 + is_correlated * (np.minimum(places, length - 1 - places) < TUNING.rim))
    return reduce(np.multiply.outer, factors).astype(np.float32)


@dataclass(frozen=True)
class Despeckler:
    """The steps around a frame denoiser, for intensities near 1 with NaN for no data.

    ``looks`` may differ between pixels, as in a mean of dates that have holes.
    """

    looks: Any
    debias: bool
    tail_correction: bool

    def deviation(self, looks: Any = None) -> Any:
        """Return the noise level of what the frame sees; by default at the most looks."""
        looks = np.max(self.looks) if looks is None else looks
        if self.tail_correction:
            return np.float32(3 * speckle.root_deviation(looks))
        return np.float32(speckle.log_deviation(looks))

    def _gaussian(self, log: Array, pilot: Array, linear_beyond: float) -> Array:
        """Replace the log of the speckle around ``pilot`` by its cube root, which has no tail."""
        ratio = log - pilot
        bent = np.minimum(ratio, np.float32(linear_beyond))
        root = np.exp(bent / 3) * np.float32(3 / speckle.root_mean(self.looks))
        return log - bent + root - 3

    def point_targets(self, intensity: Array) -> Array:
        """Mark the pixels that are left as they are because they outshine their surroundings."""
        return self._filled(speckle.logarithm(intensity))[1]

    def _filled(self, log: Array) -> tuple[Array, Array]:
        """Return the logs without holes, and the point targets."""
        unknown = ~np.isfinite(log)
        filled = fill_locally(log, unknown) if unknown.any() else log
        if not self.tail_correction:
            return filled, np.zeros_like(unknown)
        return filled, radiometry.point_targets(filled, float(np.min(self.looks))) & ~unknown

    def _prepare(self, log: Array) -> tuple[Array, Array, Array]:
        """Return the filled logs, the point targets, and the first input of the frame."""
        filled, targets = self._filled(log)
        if not self.tail_correction:
            return filled, targets, filled
        if targets.any():
            around = uniform_filter(filled * ~targets, TUNING.smoothing)[targets]
            share = uniform_filter((~targets).astype(np.float32), TUNING.smoothing)[targets]
            filled = filled.copy()
            filled[targets] = around / np.maximum(share, 1e-3)
        rough = uniform_filter(filled - np.float32(speckle.log_bias(self.looks)), TUNING.smoothing)
        return filled, targets, self._gaussian(filled, rough, 0.0)

    def whiten(self, intensity: Array) -> Array:
        """Return the plane with unit noise from which a frame is learned."""
        return self._prepare(speckle.logarithm(intensity))[2] / self.deviation(self.looks)

    def estimate(
        self, intensity: Array, denoise: Multiscale, noise: Components
    ) -> tuple[Array, Array]:
        """Return the reflectivity at every pixel, and the pixels that it does not describe.

        ``noise`` describes the whitened band, and its planes are not read.
        """
        filled, targets, data = self._prepare(speckle.logarithm(intensity))
        deviation, bias = self.deviation(), np.float32(speckle.log_bias(self.looks))
        is_correlated = noise.correlations[0] is not None
        if is_correlated or np.ndim(self.looks):
            local = (self.deviation(self.looks) / deviation) ** 2
            noise = replace(
                noise, variances=(local * _rim_variance(noise.tile, is_correlated))[None]
            )
        if self.tail_correction:
            whitened = replace(noise, values=(data / deviation)[None])
            frame = denoise.prior.frame
            strict = replace(frame, threshold=TUNING.pilot_threshold * frame.threshold)
            with part(0.3):
                pilot = strict.thresholded(whitened)[0] * deviation
            data = self._gaussian(filled, pilot, TUNING.linear_beyond)
        log = denoise(replace(noise, values=(data / deviation)[None]))[0] * deviation
        log += bias * (int(self.tail_correction) - int(self.debias))
        if self.tail_correction:
            shared = patch_covariance(noise.correlations[0], (2,) * log.ndim)
            count = 2**log.ndim if shared is None else min(1 / shared.mean(), 2**log.ndim)
            log = radiometry.with_dark_targets(intensity, log, count * float(np.min(self.looks)))
            log = radiometry.sharpened_shores(np.where(targets, 0, intensity), log, self.looks)
        result, kept = np.exp(log), targets | radiometry.dark_areas(intensity) | np.isnan(intensity)
        if self.debias:
            result *= radiometry.mean_correction(np.where(kept, np.nan, intensity), result, log)
        return result, kept

    def restore(self, intensity: Array, denoise: Multiscale, noise: Components) -> Array:
        """Return the reflectivity, with NaN where the input is to be kept."""
        result, kept = self.estimate(intensity, denoise, noise)
        result[kept] = np.nan
        return result
