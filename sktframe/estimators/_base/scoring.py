"""Scoring without a clean image."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.fft import irfftn, rfftn
from scipy.ndimage import gaussian_filter

from sktframe._core.psf_grid import transfer_function
from sktframe._core.tiles import Sample, TileBounds
from sktframe._core.typing import Array
from sktframe.noise.models import NoiseModel
from sktframe.noise.mosaic import merge_phases, split_phases

Method = Callable[[Array, TileBounds], Array]  # Takes a window's values and its bounds.
# Turns white noise of unit variance, the second argument, into noise like that on the first.
Simulator = Callable[[Array, Array, TileBounds], Array]


class Tuning(NamedTuple):
    """The tuned numbers of Stein's unbiased risk estimate."""

    misfit: float = 150.0  # Decibels for each unit of deviance that a PSF leaves in the spectrum.
    probe_step: float = 0.1  # In noise deviations. A tiny step fails, since hard thresholds jump.
    # Errors below this share of the noise variance are compressed. The estimate is too uncertain
    # there, and in decibels one flat image would outvote all others.
    floor: float = 0.15
    hidden: tuple[float, float] = (0.6, 1.5)  # See `coarser`: the share, and the width in pixels.
    # Times the relative noise. Lower follows PSNR more closely, with more scatter.
    damping: float = 0.1
    # On a normal variate, which holds out a twentieth of the pixels.
    held_out_beyond: float = 1.645


TUNING = Tuning()


def probe(shape: tuple[int, ...], index: int) -> Array:
    """Return white noise that is the same for every setting, so that comparisons are paired."""
    return np.random.default_rng([0x5C0BE, index]).standard_normal(shape)


def stein_sums(residual: Array, noise: Array, response: Array) -> Array:
    """Return the summed risk estimate, the summed noise variance and the pixel count.

    ``response`` is the result's change per unit of the added ``noise``. NaN is left out.
    """
    risk = residual**2 + 2 * noise * response - noise**2
    known = ~np.isnan(risk)
    return np.array([risk[known].sum(), np.sum(noise[known] ** 2), known.sum()])


def _probed(sample: Sample, denoise: Method, simulate: Simulator) -> Iterator[list[Array]]:
    """Yield the arguments of `stein_sums` for each window, in units of the data's range."""
    peak = span(sample.windows)
    for index, (window, tile) in enumerate(sample):
        values = window.astype(np.float64)
        noise = simulate(values, probe(values.shape, index), tile)
        result = denoise(values, tile)
        response = (denoise(values + TUNING.probe_step * noise, tile) - result) / TUNING.probe_step
        yield [(values - result) / peak, noise / peak, response / peak]


def stein_score(sample: Sample, denoise: Method, simulate: Simulator) -> float:
    """Estimate a denoiser's PSNR by Monte-Carlo SURE, probing it with noise like the model's."""
    return as_decibels(np.sum([stein_sums(*t) for t in _probed(sample, denoise, simulate)], 0))


def coarser(simulate: Simulator, ndim: int) -> Simulator:
    """Add to the coarse part of correlated noise, which is read too low where a scene hides it."""

    def raised(values: Array, white: Array, tile: TileBounds) -> Array:
        noise, (share, width) = simulate(values, white, tile), TUNING.hidden
        return noise + share * gaussian_filter(np.nan_to_num(noise), width, axes=range(-ndim, 0))

    return raised


def restoration_score(
    sample: Sample, predict: Method, model: NoiseModel, psf: Array | None, wraps: bool
) -> float:
    """Estimate a restorer's PSNR from the data that it predicts, in holes too.

    SURE on the blurred prediction ignores the frequencies that deblurring amplifies, so the error
    is first passed through a damped inverse of the blur. Without blur, SURE cannot see into holes:
    the error there is measured on pixels that are held out.
    """
    peak, sums = span(sample.windows), np.zeros(3)
    damping = TUNING.damping * max(float(np.mean(model.sigma)) / peak, 1e-3)
    probed = _probed(sample, predict, partial(simulated, model))
    for (window, tile), terms in zip(sample, probed, strict=True):
        missing = np.isnan(window)
        if psf is not None:
            terms = [_sharpened(np.where(missing, 0, term), psf, damping) for term in terms]
        sums += stein_sums(*terms)
        if psf is not None and wraps and tile.is_whole:
            sums[0] += _wrapping_error(window / peak, psf, damping)
        if psf is None and missing.any():
            held_out = (probe(window.shape[1:], 0) > TUNING.held_out_beyond) & ~missing
            predicted = predict(np.where(held_out, np.nan, window), tile)
            errors = (predicted - window)[held_out] / peak
            error = np.mean(errors**2 - terms[1][held_out] ** 2) if errors.size else 0.0
            sums += np.count_nonzero(missing) * np.array([error, 0, 1])
    return as_decibels(sums)


def simulated(model: NoiseModel, values: Array, white: Array, tile: TileBounds) -> Array:
    """Turn white noise into noise like that on a window, which may have any channels."""
    if model.is_mosaic:
        phases = (split_phases(array, tile) for array in (values, white))
        return merge_phases(model.simulate(*phases), tile)
    if len(values) != len(model.sigma):  # The model of small images, pooled as grey ones.
        pairs = zip(values[:, None], white[:, None], strict=True)
        return np.concatenate([model.simulate(*pair) for pair in pairs])
    return model.at(tile).simulate(values, white)


def _wrapping_error(planes: Array, psf: Array, damping: float) -> float:
    """Return the squared ringing from the jumps between opposite edges, which SURE cannot see.

    In periodic data the step across an edge is like those beside it, and counts for nothing.
    """
    planes, energy = np.nan_to_num(planes - np.nanmean(planes)), 0.0
    for axis, size in enumerate(planes.shape[1:], 1):
        before, jump, after = np.split(
            np.diff(planes.take(range(-2, 2), axis, mode="wrap"), axis=axis), 3, axis
        )
        if 2 * np.sum((jump - (before + after) / 2) ** 2) > np.sum(jump**2):
            ramps = jump * np.linspace(-0.5, 0.5, size).reshape(-1, *[1] * (planes.ndim - axis - 1))
            energy += float(np.sum((_sharpened(ramps, psf, damping) - ramps / (1 + damping)) ** 2))
    return energy


def _sharpened(planes: Array, psf: Array, damping: float) -> Array:
    grid, axes = planes.shape[1:], tuple(range(1, planes.ndim))
    gain = np.abs(transfer_function(psf, grid))
    return irfftn(rfftn(planes, axes=axes) * (gain / (gain**2 + damping)), grid, axes=axes)


def span(windows: list[Array]) -> float:
    """Return the range of the data, or 1 if they have none."""
    highest = np.fmax.reduce([np.fmax.reduce(window, axis=None) for window in windows])
    lowest = np.fmin.reduce([np.fmin.reduce(window, axis=None) for window in windows])
    return float(highest) - float(lowest) if highest > lowest else 1.0


def as_decibels(sums: Array) -> float:
    """Turn `stein_sums`, in units of the peak, into a PSNR that falls strictly with the risk."""
    if sums[2] == 0:
        return math.nan
    risk, floor = sums[0] / sums[2], max(TUNING.floor * sums[1] / sums[2], 1e-15)
    # The estimate can be negative. This is (risk + hypot) / 2, safe from cancellation.
    root = math.hypot(risk, 2 * floor)
    return -10 * math.log10((risk + root) / 2 if risk > 0 else 2 * floor**2 / (root - risk))
