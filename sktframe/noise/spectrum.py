"""Estimating the spectrum of one component's noise, of any form, from blocks at several scales."""

from functools import cache

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe.frames.bases import patch_basis
from sktframe.noise.blocks import Blocks
from sktframe.noise.correlation import LAGS, from_spectrum
from sktframe.noise.flats import Flats, bands, find_flats
from sktframe.noise.texture import diagonal_leans

_POOLED = 0.5  # The share of blocks, by bins, whose spectra are averaged.
_OCTAVE = (0.18, 0.37)  # Of Nyquist: what each scale adds. Below it, shading outweighs noise.
# Noise levels off towards low frequencies and scenes do not, so the rise in log power from one
# octave to the next is held to this share of the last rise,
_LEVELLING = 0.3
# plus up to so much where blocks look Gaussian: at no growth, and nothing from this growth on.
_GAUSSIAN_RISE, _GAUSSIAN_GROWTH = 0.5, 0.3
_FEWEST_BLOCKS = 24  # Independent ones, for a scale to count.
_N_ITERATIONS = 12
_LEAN_ERRORS = 3.0  # A diagonal lean counts beyond so many standard errors.


@cache
def _radii(shape: Shape) -> Array:
    return np.linalg.norm(np.indices(shape).T / np.array(shape), axis=-1).T


@cache
def _responses(size: int, scale: int, lags: int) -> Array:
    """Return the power of each cosine under unit power at each pair of opposite frequencies."""
    taps = np.repeat(patch_basis("dct", (size,)), 2**scale, axis=1) / 2 ** (scale / 2)
    waves = np.outer(np.arange(taps.shape[1]), np.arange(lags + 1)) / (2 * lags + 1)
    pairs = np.where(np.arange(lags + 1), 2, 1)
    return np.abs(taps @ np.exp(2j * np.pi * waves)) ** 2 * pairs / (2 * lags + 1)


def _each_axis(matrices: list[Array], array: Array) -> Array:
    for matrix in matrices:
        array = (array.reshape(len(array), -1).T @ matrix.T).reshape(*array.shape[1:], -1)
    return array


def _fit(measured: list[Array], lags: int) -> Array:
    """Return the spectrum, at frequencies from 0 up, that gives these powers at each scale.

    Multiplicative updates from a flat start keep it positive and smooth, and undo the leakage
    between the frequencies of so small a block.
    """
    scales = []
    for scale, powers in enumerate(measured):
        radii = _radii(powers.shape)
        trusted = (radii >= _OCTAVE[0]) & (radii < (_OCTAVE[1] if scale else np.inf))
        forward = [_responses(size, scale, lags) for size in powers.shape]
        scales.append((powers, trusted, forward, [matrix.T for matrix in forward]))
    spectrum = np.full((lags + 1,) * measured[0].ndim, np.median(measured[0]))
    for _ in range(_N_ITERATIONS):
        wanted, found = np.full((2, *spectrum.shape), 1e-300)
        for powers, trusted, forward, back in scales:
            weights = trusted / (_each_axis(forward, spectrum) + 1e-300)
            wanted += _each_axis(back, weights * weights * powers)
            found += _each_axis(back, weights)
        spectrum *= wanted / found
    return spectrum


def _lean(blocks: Blocks, flats: Flats, weights: Array, lags: int) -> Array:
    """Return `diagonal_leans` at the frequencies from 0 up, or zeros if they may be chance."""
    leans, error = diagonal_leans(blocks, flats, weights)
    if abs(leans.mean()) <= _LEAN_ERRORS * error + 0.05:
        return np.zeros((lags + 1, lags + 1))
    places = [np.arange(lags + 1) * 2 * n / (2 * lags + 1) - 0.5 for n in blocks.shape[-2:]]
    rows, columns = (
        np.array([np.interp(at, np.arange(n), unit) for unit in np.eye(n)]).T
        for at, n in zip(places, leans.shape, strict=True)
    )
    return np.clip(rows @ leans @ columns.T, -0.95, 0.95)


def _octave(powers: Array, factor: float = 1.0) -> float:
    radii = _radii(powers.shape) / factor
    return float(np.log(powers[(radii >= _OCTAVE[0]) & (radii < _OCTAVE[1])].mean() + 1e-300))


def estimate_spectrum(blocks: Blocks, flats: Flats, coarser: list[Blocks]) -> tuple[float, Array]:
    """Return the noise's deviation and correlation.

    ``flats`` are those of ``blocks``. Each of ``coarser`` is from the image halved once more.
    """
    ndim, lags = len(blocks.shape), LAGS[len(blocks.shape)]
    weights = flats.lowest(flats.power(bands(blocks.shape).middle), _POOLED)
    measured = [(weights @ flats.spectra).reshape(blocks.shape)]
    unit = measured[0].mean()
    measured[0] /= unit
    level = _octave(measured[0])
    rise = level - _octave(measured[0], 2)
    for scale, coarse in enumerate(coarser, 1):
        if coarse.shape != blocks.shape or len(coarse) < _FEWEST_BLOCKS * coarse.redundancy:
            break
        if not len(found := find_flats(coarse, by_brightness=False)):
            break
        powers = found.spectra[0].reshape(blocks.shape) / unit
        powers *= 2 ** (ndim * scale) * (coarse.scale / blocks.scale) ** 2
        gaussian = np.clip(1 - found.growth[0] / _GAUSSIAN_GROWTH, 0, 1)
        seen = _octave(powers) - level
        rise = min(seen, _LEVELLING * max(rise, 0) + _GAUSSIAN_RISE * gaussian)
        measured.append(powers * np.exp(rise - seen))
        level += rise
    frequencies = np.r_[0 : lags + 1, -lags:0]
    spectrum = _fit(measured, lags)[np.ix_(*[abs(frequencies)] * ndim)]
    lean = _lean(blocks, flats, weights, lags)[np.ix_(abs(frequencies), abs(frequencies))]
    covariance = from_spectrum(spectrum * (1 + lean * np.sign(np.outer(frequencies, frequencies))))
    variance = float(covariance.flat[covariance.size // 2])
    return blocks.scale * float(np.sqrt(variance * unit)), covariance / variance
