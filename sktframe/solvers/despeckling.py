"""Removing speckle from one band of log intensities."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

from sktframe._core.typing import Array
from sktframe.noise import speckle
from sktframe.noise.holes import fill_locally
from sktframe.noise.measurement import Components
from sktframe.solvers.denoising import FrameFilter

_TARGET_CHANCE, _TARGET_RATIO = 1e-8, 20.0  # A point target is this unlikely, and this bright.
_TARGET_GUARD = 3  # Its background is measured this far away, so targets of 3x3 pixels are found.
_SMOOTHING = 7  # The window of the rough mean from which the dark tail is first measured.
_PILOT_THRESHOLD = 1.2  # Times the threshold: noise left in the pilot would darken the result.
_LINEAR_BEYOND = 2.0  # The cube root would exaggerate log ratios larger than this.
_MEAN_WINDOW, _MEAN_LIMITS = 33, (0.9, 1.15)
REACH = _TARGET_GUARD + _SMOOTHING + _MEAN_WINDOW // 2


def _filled(log: Array, unknown: Array) -> Array:
    return fill_locally(log, unknown) if unknown.any() else log


def _point_targets(log: Array, looks: float) -> Array:
    """Mark pixels that outshine their surroundings on every side; an edge does on some only."""
    means = np.pad(uniform_filter(log, 3), _TARGET_GUARD, mode="edge")
    background = np.full_like(log, -np.inf)
    for corner in itertools.product((0, _TARGET_GUARD, 2 * _TARGET_GUARD), repeat=log.ndim):
        if set(corner) != {_TARGET_GUARD}:
            side = tuple(slice(c, c + n) for c, n in zip(corner, log.shape, strict=True))
            np.maximum(background, means[side], out=background)
    ratio = max(speckle.upper_quantile(looks, _TARGET_CHANCE), _TARGET_RATIO)
    return log - background > math.log(ratio) - speckle.log_bias(looks)


@dataclass(frozen=True)
class Despeckler:
    """The steps around a frame denoiser, for logs with NaN for no data and -inf for zero."""

    looks: float
    debias: bool
    tail_correction: bool

    @property
    def deviation(self) -> float:
        """The noise level of what the frame sees."""
        if self.tail_correction:
            return 3 * float(speckle.root_deviation(self.looks))
        return speckle.log_deviation(self.looks)

    def _gaussian(self, log: Array, pilot: Array, linear_beyond: float) -> Array:
        """Replace the log of the speckle around ``pilot`` by its cube root, which has no tail."""
        ratio = log - pilot
        bent = np.minimum(ratio, np.float32(linear_beyond))
        root = np.exp(bent / 3) * np.float32(3 / speckle.root_mean(self.looks))
        return log - bent + root - 3

    def _prepare(self, log: Array) -> tuple[Array, Array, Array]:
        """Return the filled logs, the point targets, and the first input of the frame."""
        unknown = ~np.isfinite(log)
        filled = _filled(log, unknown)
        if not self.tail_correction:
            return filled, np.zeros_like(unknown), filled
        targets = _point_targets(filled, self.looks) & ~unknown
        if targets.any():
            around = uniform_filter(filled * ~targets, _SMOOTHING)[targets]
            share = uniform_filter((~targets).astype(np.float32), _SMOOTHING)[targets]
            filled = filled.copy()
            filled[targets] = around / np.maximum(share, 1e-3)
        rough = uniform_filter(filled, _SMOOTHING) - np.float32(speckle.log_bias(self.looks))
        return filled, targets, self._gaussian(filled, rough, 0.0)

    def whiten(self, log: Array) -> Array:
        """Return the plane with unit noise from which a frame is learned."""
        return self._prepare(log)[2] / np.float32(self.deviation)

    def restore(self, log: Array, frame: FrameFilter, noise: Components) -> Array:
        """Return the log of the reflectivity, with NaN where the input is to be kept.

        ``noise`` describes the whitened band, and its planes are not read.
        """
        filled, kept, data = self._prepare(log)
        deviation, bias = np.float32(self.deviation), np.float32(speckle.log_bias(self.looks))
        if self.tail_correction:
            whitened = replace(noise, planes=[data / deviation])
            pilot = frame.thresholded(whitened, _PILOT_THRESHOLD)[0] * deviation
            data = self._gaussian(filled, pilot, _LINEAR_BEYOND)
        result = frame.denoise(replace(noise, planes=[data / deviation]))[0] * deviation
        result += bias * (int(self.tail_correction) - int(self.debias))
        if self.debias:
            result += _mean_correction(log, result, np.isfinite(log) & ~kept)
        if (dark := np.isneginf(log)).any():  # Areas of zeros stay; isolated ones are filled.
            kept |= maximum_filter(minimum_filter(dark | np.isnan(log), 3), 3)
        result[kept | np.isnan(log)] = np.nan
        return result


def _mean_correction(log: Array, estimate: Array, counted: Array) -> Array:
    """Return the change that restores the local mean intensity, which smoothing logs lowers."""
    wanted, found = (
        uniform_filter(
            np.exp(values, dtype=np.float64, where=counted, out=np.zeros(log.shape)), _MEAN_WINDOW
        )
        for values in (log, estimate)
    )
    ratio = np.divide(wanted, found, where=found > 0, out=np.ones(log.shape))
    return np.log(np.clip(ratio, *_MEAN_LIMITS), dtype=np.float32)
