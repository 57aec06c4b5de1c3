"""The noise that deblurring would amplify, measured where the PSF lets no signal through.

Flat blocks miss much of it: compression removes noise from them, photon noise is weakest in them,
and a wrong PSF or clipped highlights leave no trace there.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.fft import fftfreq, irfftn, rfftfreq, rfftn

from sktframe._core.holes import fill_smoothly
from sktframe._core.images import sine_window
from sktframe._core.psf_grid import transfer_function
from sktframe._core.tiles import covering_regions
from sktframe._core.typing import Array, Shape


class Tuning(NamedTuple):
    """The tuned numbers of measuring noise under a blur."""

    side: dict[int, int] = {2: 256, 3: 64}  # Of a tile. Longer ones resolve the PSF's zeros better.
    n_tiles: int = 4
    most_holes: float = 2e-3  # In a tile that counts as whole. Filling adds a floor of its own.
    rings_per_octave: int = 2
    n_rings: int = 10
    # Fewer frequencies say nothing, and more only cost time.
    ring_sizes: tuple[int, int] = (100, 1500)
    directions: float = 2.5  # Rounding vectors of this length cuts a ring into about ten sectors.
    suppressed: float = 0.02  # A ring counts if a tenth of it has a lower gain in power.
    confidence: float = 6.0  # Standard errors taken off a floor. The taper makes them too small.
    error_ring: int = 3  # A PSF's error counts as the noise that it makes in this ring.
    # Noise that flat areas lack is crowded into the rest, above its mean level.
    crowding: float = 1.5
    headroom: float = 1.25  # White noise is at most so many times the finest floor.


TUNING = Tuning()


def _gains(psf: Array, shape: Shape) -> Array:
    """Return the PSF's gain in power at each frequency, smeared as the taper smears a spectrum."""
    autocorrelation = irfftn(np.abs(transfer_function(psf, shape)) ** 2, shape)
    tapers = [np.fft.irfft(np.abs(np.fft.rfft(sine_window(n) ** 2)) ** 2, n) for n in shape]
    return rfftn(autocorrelation * reduce(np.multiply.outer, [t / t[0] for t in tapers])).real


@lru_cache(4)
def _rings(shape: Shape) -> list[tuple[Array, Array]]:
    """Return each ring's flat indices in a real FFT, and the sector of each."""
    axes = np.meshgrid(*map(fftfreq, shape[:-1]), rfftfreq(shape[-1]), indexing="ij")
    frequencies = np.reshape(axes, (len(shape), -1))
    radii = np.maximum(np.linalg.norm(frequencies, axis=0), 1e-9)
    numbers = (-TUNING.rings_per_octave * np.log2(radii)).astype(int)
    rings = []
    for number in range(TUNING.n_rings):
        inside = np.flatnonzero(numbers == number)
        if inside.size >= TUNING.ring_sizes[0]:
            inside = inside[:: -(-inside.size // TUNING.ring_sizes[1])]
            directions = np.rint(TUNING.directions * frequencies[:, inside] / radii[inside])
            sectors = np.unique(directions, axis=1, return_inverse=True)[1].ravel()
            rings.append((inside, sectors))
    return rings


def _floor(power: Array, gains: Array, sectors: Array) -> tuple[float, float]:
    """Fit ``power = scale[sector] * gains + floor``; return the floor and its standard error."""
    fitted = (np.bincount(sectors, power) / np.bincount(sectors))[sectors] + 1e-3 * power.mean()
    for _ in range(8):  # Reweighted least squares: the scatter of a power is its mean.
        weights = fitted**-2
        squares, sums, products = (
            np.bincount(sectors, weights * gains * factor) for factor in (gains, 1, power)
        )
        total = float(weights.sum())
        information = max(total - float(np.sum(sums**2 / squares)), 1e-9 * total)
        floor = max(float(weights @ power - np.sum(sums * products / squares)) / information, 0.0)
        scales = np.maximum(products - sums * floor, 0) / squares
        fitted = np.sqrt(fitted * (scales[sectors] * gains + floor + 1e-6 * power.mean()))
    return floor, math.sqrt(np.mean((power / fitted - 1) ** 2) / information)


def _tiles(planes: list[Array]) -> list[Array]:
    """Return the tiles with most contrast: the largest that are whole, or else any with data."""
    for division, most_holes in [*((n, TUNING.most_holes) for n in (1, 2, 4)), (1, 0.5)]:
        side = TUNING.side[planes[0].ndim] // division
        shape = np.minimum(np.min([plane.shape for plane in planes], axis=0), side)
        tiles = [p[part] for p in planes for part in covering_regions(p.shape, shape.tolist())]
        if tiles := [tile for tile in tiles if np.isnan(tile).mean() <= most_holes]:
            break
    tiles.sort(key=lambda tile: -np.nan_to_num(tile.flat[::17]).std())
    return tiles[: TUNING.n_tiles * division**2]


def _power(tiles: list[Array]) -> Array:
    """Return the tiles' mean power at each frequency."""
    taper = reduce(np.multiply.outer, map(sine_window, tiles[0].shape)) ** 2
    taper = (taper / np.linalg.norm(taper)).astype(np.float32)
    return np.mean([np.abs(rfftn(taper * (t - t.mean()))).ravel() ** 2 for t in tiles], axis=0)


def _filled_power(tiles: list[Array]) -> tuple[Array, Array]:
    """Return the power of tiles once they are filled, and the part of it that filling adds.

    That part is measured by filling the same holes once more, a few pixels aside.
    """
    filled = [fill_smoothly(tile, np.isnan(tile)) for tile in tiles]
    power = _power(filled)
    if np.isnan(tiles).mean() <= TUNING.most_holes:
        return power, np.zeros_like(power)
    aside = np.roll(np.isnan(tiles), (3, 5), axis=(-2, -1))
    errors = [fill_smoothly(own, holes) - own for own, holes in zip(filled, aside, strict=True)]
    return power, _power(errors)


class Floors(NamedTuple):
    """What rings of frequencies, from fine to coarse, hold that the PSF cannot have passed.

    Within a sector of a ring the scene's spectrum is about even, so the power follows the PSF's
    gain, above a floor.
    """

    variances: Array
    errors: Array  # Their standard errors.
    scene: Array  # Its power in each ring, before the blur.

    @classmethod
    def of(cls, planes: list[Array], psf: Array) -> "Floors":
        """Measure windows of one channel, which are centred and scaled to span about 1."""
        if not (tiles := _tiles(planes)):
            return cls(*np.zeros((3, 0)))
        shape, (power, of_filling) = tiles[0].shape, _filled_power(tiles)
        gains, rows = np.maximum(_gains(psf, shape).ravel(), 1e-12), []
        for inside, sectors in _rings(shape):
            if power[inside].any() and np.mean(gains[inside] < TUNING.suppressed) > 0.1:
                floor, error = _floor(power[inside].astype(np.float64), gains[inside], sectors)
                signal = max(power[inside].mean() - floor, 0)
                floor = max(floor - of_filling[inside].mean(), 0)
                rows.append(
                    (floor, error + 1e-30, signal / max(gains[inside].mean(), TUNING.suppressed))
                )
        return cls(*np.reshape(rows, (-1, 3)).T)

    def psf_error(self) -> tuple[float, float]:
        """Return the share of the scene's power that leaks into the floors, and its error.

        Noise gives all rings one floor, but the error of a PSF follows the scene.
        """
        weights = np.square(self.scene[1:] / self.errors[1:])
        if not weights.sum() > 0:
            return 0.0, math.inf
        rises = (self.variances[1:] - self.variances[0]) * self.scene[1:] / self.errors[1:] ** 2
        return float(rises.sum() / weights.sum()), float(weights.sum() ** -0.5)

    def sigma(self) -> float:
        """Return the level that deblurring meets, or 0. On white noise it stays a little low."""
        variance = np.max(self.variances - TUNING.confidence * self.errors, initial=0)
        share, error = self.psf_error()
        if share > error:
            leak = (share - error) * self.scene[: TUNING.error_ring + 1][-1]
            variance = max(variance, self.variances[0] + leak)
        return math.sqrt(variance)


def deblurring_sigma(
    planes: list[Array], psf: Array, flat_sigma: float, is_white: bool = False
) -> float:
    """Return the one level by which to deblur, given the level in flat areas."""
    floors = Floors.of(planes, psf)
    level = flat_sigma + TUNING.crowding * max(floors.sigma() - flat_sigma, 0)
    if not is_white or floors.sigma() > flat_sigma or not floors.variances.size:
        return level
    # Where nothing is flat, as in print, the frequencies that the blur suppresses show less.
    most = math.sqrt(floors.variances[0] + TUNING.confidence * floors.errors[0])
    return min(level, TUNING.headroom * max(most, floors.sigma()))
