"""Scoring without a clean image."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sktframe._typing import Array

# The probe's size in noise deviations. Hard thresholds are discontinuous, so a tiny step fails.
PROBE_STEP = 0.1
# Errors below this share of the noise variance are compressed. The estimate is too uncertain
# there, and in decibels one flat image would outvote all others.
_FLOOR = 0.15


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


def stein_score(windows: list[Array], denoise: Callable[[Array], Array], model: Any) -> float:
    """Estimate a denoiser's PSNR by Monte-Carlo SURE, probing it with noise like the model's."""
    peak, sums = span(windows), np.zeros(3)
    for index, window in enumerate(windows):
        values = window.astype(np.float64)
        noise = model.simulate(values, probe(values.shape, index))
        result = denoise(values)
        response = (denoise(values + PROBE_STEP * noise) - result) / PROBE_STEP
        sums += stein_sums((values - result) / peak, noise / peak, response / peak)
    return as_decibels(sums)


def span(windows: list[Array]) -> float:
    """Return the range of the data, or 1 if they have none."""
    highest = np.fmax.reduce([np.fmax.reduce(window, axis=None) for window in windows])
    lowest = np.fmin.reduce([np.fmin.reduce(window, axis=None) for window in windows])
    return float(highest) - float(lowest) if highest > lowest else 1.0


def as_decibels(sums: Array) -> float:
    """Turn `stein_sums`, in units of the peak, into a PSNR that falls strictly with the risk."""
    if sums[2] == 0:
        return math.nan
    risk, floor = sums[0] / sums[2], max(_FLOOR * sums[1] / sums[2], 1e-15)
    # The estimate can be negative. This is (risk + hypot) / 2, safe from cancellation.
    root = math.hypot(risk, 2 * floor)
    return -10 * math.log10((risk + root) / 2 if risk > 0 else 2 * floor**2 / (root - risk))
