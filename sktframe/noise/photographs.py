"""The noise that a camera's processing hides from flat areas, but leaves in the rest."""

import numpy as np

from sktframe._core.typing import Array
from sktframe.noise.correlation import LAGS, from_spectrum, tempered, to_spectrum, with_reach

_JPEG_BLOCK, _N_LINES = 8, 48
_BLOCKINESS = (1.05, 2.0)  # From no sign of compression to a clear one.
# Compression zeroes the weak coefficients of flat blocks, and rounds those of busy ones. That
# error is stronger and finer: at most, it tempers the spectrum so, and raises the level so.
_TEMPER, _LEVEL = 0.0, 1.15
_DEMOSAICED = 0.7  # Smoothed colours show that a camera processed it, which counts as this share.
# Demosaicing and compression leave only coarse noise in the colours. Sensors give colours at least
# the noise of luminance: this times as much at the lowest frequencies, half that at this share of
# Nyquist.
_COLOUR_LEVEL, _COLOUR_WIDTH = 2.5, 0.15
_SMOOTHED = 0.6  # A colour with under this share of luminance's level was processed so.
_MIDDLE = (0.2, 0.4)  # Of Nyquist.

Noise = tuple[float, Array | None]  # A deviation and a correlation.


def compression(planes: list[Array]) -> float:
    """Say from 0 to 1 how clearly windows of a picture show the block edges of JPEG."""
    ratios = []
    for plane in planes:
        if plane.ndim == 2 and min(plane.shape) >= 6 * _JPEG_BLOCK:
            count = max(4, _N_LINES // len(planes))
            ratios.append(min(_blockiness(p[:: -(-len(p) // count)]) for p in (plane, plane.T)))
    return float(np.interp(np.median(ratios), _BLOCKINESS, (0, 1))) if ratios else 0.0


def _blockiness(lines: Array) -> float:
    """Return the roughness of the roughest of eight phases along the lines, over the usual."""
    steps = np.nan_to_num(np.abs(np.diff(lines.astype(np.float64), 3)))
    steps = steps[:, : steps.shape[1] // _JPEG_BLOCK * _JPEG_BLOCK].reshape(-1, _JPEG_BLOCK)
    totals = steps.sum(axis=1, keepdims=True)
    shares = np.sort(np.sum(steps / np.where(totals > 0, totals, 1), axis=0))
    if shares[3] == 0:
        return 1.0
    # Chance alone makes one phase roughest. Enlarged pictures have several rough ones.
    return float(shares[-1] / shares[4] - 2 / np.sqrt(len(steps)))


def _spectrum(noise: Noise) -> Array:
    level, correlation = noise
    shape = with_reach(np.ones((1, 1)) if correlation is None else correlation, (LAGS[2],) * 2)
    return level * level * to_spectrum(shape)


def _noise(covariance: Array) -> Noise:
    variance = float(covariance.flat[covariance.size // 2])
    return variance**0.5, covariance / variance


def _with_compression(noise: Noise, share: float) -> Noise:
    """Add the error of compression to the noise of flat areas, by a share from 0 to 1."""
    level, correlation = noise
    covariance = tempered(correlation, 1 + share * (_TEMPER - 1), 0.0)
    if covariance is None or share == 0:
        return noise
    return _noise(covariance * (level * _LEVEL**share) ** 2)


def _with_blotches(colour: Noise, luminance: Noise) -> Noise:
    """Raise a colour component's noise at low frequencies, if it has been smoothed."""
    own, reference = _spectrum(colour), _spectrum(luminance)
    frequencies = 2 * np.fft.fftfreq(len(own))
    radii = np.hypot(frequencies[:, None], frequencies)
    middle = (radii > _MIDDLE[0]) & (radii < _MIDDLE[1])
    level = reference[middle].mean()
    if own[middle].mean() >= _SMOOTHED**2 * level:
        return colour
    least = level * (_COLOUR_LEVEL / (1 + (radii / _COLOUR_WIDTH) ** 2)) ** 2
    return _noise(from_spectrum(np.maximum(own, least)))


def with_hidden_noise(found: list[Noise], is_grey: bool, share: float) -> list[Noise]:
    """Complete the noise found in a picture's components, of which the first is its luminance.

    ``share`` is its `compression`.
    """
    luminance, *colours = found
    if len(colours) == 2 and not is_grey:
        colours = [_with_blotches(colour, luminance) for colour in colours]
        if any(new is not old for new, old in zip(colours, found[1:], strict=True)):
            share = max(share, _DEMOSAICED)
    return [_with_compression(luminance, share), *colours]
