"""Faint lattices, which no patch shows, but which stand out as peaks in a wide spectrum."""

import numpy as np
from scipy.fft import irfft2, rfft2

from sktframe._core.images import sine_window
from sktframe._core.typing import Array, Shape

REACH = 96  # The side of the windows, which overlap by half on a grid that is fixed to the image.
_SIGNIFICANT = 13.0  # Noise has so many times its mean power at one frequency in 400,000.


def periodic_part(removed: Array, origin: Shape) -> Array:
    """Return the waves in a plane of what was removed, which is otherwise white noise."""
    step, (height, width) = REACH // 2, removed.shape
    top, left = (step + start % step for start in origin)
    padded = np.pad(removed, [(top, step + -(top + height) % step), (left, REACH)])
    taper = np.outer(*[sine_window(REACH)] * 2).astype(np.float32)
    found = np.zeros_like(padded)
    for row in range(0, top + height, step):
        places = [np.s_[row : row + REACH, x : x + REACH] for x in range(0, left + width, step)]
        spectra = rfft2([padded[place] * taper for place in places])
        powers = abs(spectra) ** 2
        ratios = powers / (_SIGNIFICANT * powers.mean(axis=(1, 2), keepdims=True) + 1e-30)
        gains = 1 - np.maximum(ratios, 1) ** -4
        for index in np.flatnonzero(gains.any(axis=(1, 2))):
            found[places[index]] += irfft2(spectra[index] * gains[index]) * taper
    return found[top : top + height, left : left + width]
