"""Telling coloured noise from the texture of a scene.

Both have more power at middle frequencies than at the highest; the log of that ratio is the *fall*.
Noise is Gaussian, levels off at low frequencies, and is alike at every brightness.
"""

import numpy as np

from sktframe._core.typing import Array
from sktframe.noise.blocks import Blocks
from sktframe.noise.flats import Flats, bands

_LEAST_FALL = 0.4  # White noise on a scene with no flat area shows this much.
# The fall has to be larger by this, times the signs of texture, times the level over the image's
# range, which is what a mistake would cost.
_CAUTION = 55.0
_PER_RISE = 0.35  # The weight of a rise at low frequencies, against that of growth.
_GROWTH_ERROR = 0.03  # Noise alone shows this much by chance.
_FEW_BLOCKS = 6.0  # On so few independent blocks, the fall has to be larger by 1.
_DOMINANT = 0.1  # Of the range. Such noise would hide the scene, so all bins must look Gaussian.
_DARK_STROKES = -0.5  # A skewness. Counts and speckle lean the other way, and only print this way.
_STEEP = 2.0  # A fall that leaves no room for white noise.
_PLATEAU = 0.4  # The share of the caution that such a fall needs, if nothing rises below it.
_HOPELESS = 2.4  # Smooth scenes fall steeply too, so no fall makes up for needing more than this.


def diagonal_leans(blocks: Blocks, flats: Flats, weights: Array) -> tuple[Array, float]:
    """Return how far, from -1 to 1, the power leans to one diagonal, and the error of its mean.

    Cosines cannot tell the diagonals of the last two axes apart by their powers, but neighbouring
    ones covary. Each value lies between four of them. ``weights`` are those of the bins.
    """
    height, width = blocks.shape[-2:]
    if min(height, width) < 4:
        return np.zeros((1, 1)), 1.0
    chosen = np.tensordot(weights, flats.chosen, 1)
    used = np.flatnonzero(chosen.any(axis=0))
    cosines = blocks.coefficients[used].reshape(len(used), -1, height, width)[:, 0]
    cosines = cosines * np.sqrt(chosen[:, used].T)[:, np.indices((height, width)).sum(axis=0) % 2]
    cosines /= np.sqrt(np.sum(cosines**2, axis=0)) + 1e-300
    products = cosines[:, 1:, :-1] * cosines[:, :-1, 1:] - cosines[:, :-1, :-1] * cosines[:, 1:, 1:]
    factor = np.pi**2 / 8  # Each of the two products has the mean (2 / pi)² at most.
    leans = factor * products.sum(axis=0)
    leans[0, 0] = (leans[0, 1] + leans[1, 0]) / 2  # That one holds the block's mean.
    return leans, factor * float(np.sqrt(2 / flats.counts[weights > 0].sum() / leans.size))


def _signs_of_texture(
    flats: Flats, blocks: Blocks, quietest: Array, span: float
) -> tuple[float, float, float]:
    """Return the level over the image's range, the growth, and the rise at low frequencies."""
    band = bands(blocks.shape)
    low, middle, top = (flats.power(mask) + 1e-300 for mask in (band.low, band.middle, band.top))
    level, growth = np.sqrt(quietest @ middle) / span, float(quietest @ flats.growth)
    if level > _DOMINANT:
        growth = max(growth, float(np.average(flats.growth, weights=flats.counts)))
    growth = max(growth - _GROWTH_ERROR, 0.0)
    rise = float(quietest @ (np.log(low / middle) - 0.3 * np.log(middle / top)))
    return float(level), growth * (1 + growth), rise


def _is_print(blocks: Blocks) -> bool:
    detail = blocks.values - blocks.values.mean(axis=1, keepdims=True)
    squares = detail * detail
    return bool(np.mean(squares * detail) < _DARK_STROKES * np.mean(squares) ** 1.5)


def is_coloured(blocks: Blocks, flats: Flats, span: float) -> bool:
    """Say whether a spectrum that is not flat is the noise's own.

    ``span`` is the range of the image. A larger one lowers the caution.
    """
    band = bands(blocks.shape)
    quietest = flats.lowest(flats.power(band.middle))
    count, top = flats.counts[quietest > 0].sum(), flats.power(band.top) + 1e-300
    level, growth, rise = _signs_of_texture(flats, blocks, quietest, span)
    if level > _DOMINANT and _is_print(blocks):
        return False
    signs = _CAUTION * level * np.array([growth, _PER_RISE * max(rise, 0)])

    def least_fall(mask: Array, sign: int = 1) -> float:
        falls = sign * np.log(flats.power(mask) / top + 1e-300)
        error = np.sqrt(2 / count * (1 / mask.sum() + 1 / band.top.sum()))
        return float(flats.lowest(falls) @ falls - error - _FEW_BLOCKS / count)

    fall, stripes = least_fall(band.middle), [least_fall(mask) for mask in band.stripes]
    if fall > _STEEP:
        # No scene falls so steeply from a plateau, unless it is layered, as seismic data are.
        layering = np.ptp(stripes) / 2
        signs *= np.clip(_PLATEAU + rise + layering, _PLATEAU, 1) * (1 + layering)
    if min(fall, _HOPELESS) > _LEAST_FALL + signs.sum():
        return True
    if least_fall(band.middle, -1) > 2 * _LEAST_FALL:
        return True  # Sharpened noise. No scene is like it.
    # Bands and streaks make the low frequencies rise by themselves.
    leans, error = diagonal_leans(blocks, flats, quietest)
    oriented = max(*stripes, 2 * (abs(leans.mean()) - 2 * error) - _FEW_BLOCKS / count)
    return bool(fall <= _STEEP and oriented > _LEAST_FALL + signs[0] / 2)
