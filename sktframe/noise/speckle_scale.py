"""Telling intensities, amplitudes and decibels apart by the distribution of their speckle.

For the logarithm of an intensity, the third cumulant over the squared variance lies between -0.89
and -1 at any number of looks. A root doubles that ratio, and decibels divide it by 4.34.
"""

import math

import numpy as np
from scipy.special import ndtri

from sktframe._core.typing import Array
from sktframe.noise.speckle import is_mostly_negative

# The scene's own variance brings the ratio nearer to zero, never further.
_INTENSITY, _AMPLITUDE = (-1.05, -0.35), (-2.3, -1.02)
_LEAST_VARIANCE = 0.17  # Of the logarithm. Under it, the scene's skew outweighs the speckle's.
_RUN, _EVEN = 48, 0.68  # The quietest tenth of runs of so many pixels has this share of its size.
_TAIL = 0.03  # Quantiles stand for the cumulants, since edges and targets lie beyond them.


def _is_skewed(logs: list[Array], ratios: tuple[float, float]) -> bool:
    """Say whether the ratio clearly lies within these limits."""
    rests = []
    for log in logs:
        # Pixels two apart hardly share their speckle.
        lines = np.s_[:-4], np.s_[2:-2], np.s_[4:]
        nine = [log[..., rows, columns] for rows in lines for columns in lines]
        rests.append((9 * nine[4] - sum(nine)).ravel() / 8)
    rest = np.concatenate(rests)
    if (rest := rest[np.isfinite(rest)]).size < 1000:
        return False
    # Speckle is as strong everywhere, and a scene is not.
    sizes = abs(rest[: rest.size // _RUN * _RUN]).reshape(-1, _RUN).mean(axis=1)
    if np.quantile(sizes, 0.1) < _EVEN * sizes.mean():
        return False
    (low, middle, high), z = np.quantile(rest, [_TAIL, 0.5, 1 - _TAIL]), -ndtri(_TAIL)
    total = ((high - low) / (2 * z)) ** 2
    if not _LEAST_VARIANCE < (variance := total * 8 / 9) < 4:
        return False
    # Cornish and Fisher's expansion, and a margin for chance.
    skew = np.array([high + low - 2 * middle, 6 * (total / rest.size) ** 0.5]) * 3 / z**2
    ratio, error = skew * total / variance**2
    return bool(ratios[0] < ratio and ratio + error < ratios[1])


def likeliest_scale(windows: list[Array]) -> str:
    """Return "intensity", unless the values clearly are amplitudes or decibels."""
    # A negative fill value is no decibel. It goes on to the refusal that asks for it.
    if is_mostly_negative([np.unique(window) for window in windows], "intensity"):
        return "db"
    planes = [w.astype(np.float64) for w in windows if min(w.shape[-2:]) > 4]
    if not planes:
        return "intensity"
    # Only decibels, and intensities less their thermal noise, can be negative.
    is_signed = any((plane < 0).any() for plane in planes)
    logs = [np.log(np.where(plane > 0, plane, np.nan)) for plane in planes]
    if not is_signed and _is_skewed(logs, _INTENSITY):
        return "intensity"
    if _is_skewed([plane * math.log(10) / 10 for plane in planes], _INTENSITY):
        return "db"
    return "amplitude" if not is_signed and _is_skewed(logs, _AMPLITUDE) else "intensity"
