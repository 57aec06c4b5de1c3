"""Random textures. Each draws its own recipe, so that together they cover kinds nobody listed."""

from collections.abc import Callable

import numpy as np
from scipy.fft import rfft2
from scipy.ndimage import maximum_filter

from sktframe._core.typing import Array
from training.draws import Draws, filtered, frequencies, gaussian_gains

_BENDS: tuple[Callable[[Array], Array], ...] = (
    np.abs,
    np.sign,
    lambda field: field.clip(0),
    lambda field: np.tanh(2 * field),
    lambda field: np.sin(2 * field),
    lambda field: np.exp(0.7 * field),
    lambda field: np.exp(-2 * field * field),
    lambda field: maximum_filter(field, 3),
)


def standardized(field: Array) -> Array:
    """Return a field with zero mean and unit variance."""
    return (field - field.mean()) / (field.std() + 1e-9)


def _band(draws: Draws, side: int) -> Array:
    """Return the gains of a low-pass or a band-pass filter, which may have a direction."""
    width = draws.log_uniform(0.35, 3)
    other = width * draws.log_uniform(1, 5) if draws.chance(0.35) else width
    gains = gaussian_gains(side, width, other, draws.uniform(0, np.pi))
    return gains * (frequencies(side)[2] + 0.01) ** draws.weighted(
        {-0.7: 2, 0.0: 4, 1.0: 2, 2.0: 1}
    )


def _lit(draws: Draws, field: Array) -> Array:
    """Vary a texture's contrast and its ground, or leave them even."""
    side, field = len(field), draws.choice([-1, 1]) * standardized(field)
    if draws.chance(0.6):
        field = field * np.exp(draws.uniform(0, 0.5) * draws.fractal(side, draws.uniform(1.3, 2.5)))
    field = field + draws.log_uniform(0.1, 3) * draws.fractal(side, draws.uniform(1.2, 2.5))
    return field - field.min()


def cascade(draws: Draws, side: int) -> Array:
    """Return noise that went through several filters, each followed by a non-linear function."""
    field = draws.white((side, side))
    for _ in range(draws.integers(1, 4)):
        field = standardized(filtered(field, _band(draws, side))) + draws.normal(0, 0.5)
        if draws.chance(0.3):
            field += draws.random() * draws.fractal(side, 2)
        field = _BENDS[draws.integers(len(_BENDS))](field)
    return _lit(draws, filtered(field, gaussian_gains(side, draws.uniform(0, 1))))


def _sites(draws: Draws, side: int, spacing: float) -> Array:
    """Return impulses, which lie at random, or on a bent and shaken lattice."""
    count = int(side / spacing) + 1
    if draws.chance(0.55):
        places = draws.uniform(0, side, (2, count * count))
    else:
        places = spacing * np.indices((count, count), float).reshape(2, -1)
        places[1] += draws.random() * places[0] + draws.normal() * np.sin(places[0] / 15)
        places += draws.normal(0, spacing * draws.log_uniform(0.01, 0.3), places.shape)
    rows, columns = places.round().astype(int) % side
    heights = draws.lognormal(0, draws.uniform(0, 0.7) * draws.chance(0.5), rows.size)
    return np.bincount(rows * side + columns, heights, side * side).reshape(side, side)


def motifs(draws: Draws, side: int) -> Array:
    """Return one random motif in many places. Its copies may overlap and saturate."""
    size = draws.log_uniform(1.2, 9)
    radii = side * np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2))
    motif = draws.field(gaussian_gains(side, size * draws.uniform(0.1, 0.6))) + draws.normal()
    motif *= np.exp(-(np.minimum(radii / size, 3) ** draws.uniform(2, 4)))
    sites = _sites(draws, side, max(size * draws.log_uniform(0.6, 4), 2)).astype(np.float32)
    field = standardized(filtered(sites, rfft2(motif)))
    if draws.chance(0.5):
        field += draws.uniform(0, 1.5) * draws.chance(0.5) * draws.fractal(side, 2)
        field = np.tanh(draws.log_uniform(0.5, 6) * (field + draws.normal(0, 0.7)))
    return _lit(draws, filtered(field, gaussian_gains(side, draws.uniform(0, 1))))


def grains(draws: Draws, side: int) -> Array:
    """Return a rough surface in slanting light, whose grain is coarser in the foreground."""
    heights, width = draws.white((side, side)), draws.log_uniform(0.35, 1)
    far, near = (
        standardized(filtered(heights, gaussian_gains(side, w, w * draws.uniform(1, 2))))
        for w in (width, width * draws.uniform(1, 2.5))
    )
    relief = far + np.linspace(0, 1, side)[:, None] * (near - far)
    slopes = standardized(relief - draws.random() * np.roll(relief, 1, draws.integers(2)))
    return _lit(draws, np.tanh(draws.uniform(0.2, 0.9) * slopes + draws.normal(0, 0.6)))


def sand(draws: Draws, side: int) -> Array:
    """Return an even Gaussian texture. Only the white noise beneath it shows that it is a scene."""
    width = draws.log_uniform(0.75, 3)
    field = draws.field(gaussian_gains(side, width, width * draws.log_uniform(0.8, 1.5), 1.0))
    return 1 + draws.log_uniform(0.03, 0.3) * field


def particles(draws: Draws, side: int) -> Array:
    """Return a dense field of equal particles."""
    sites = draws.random((side, side)) < draws.log_uniform(0.01, 0.3)
    return filtered(sites.astype(np.float32), gaussian_gains(side, draws.uniform(0.6, 2))) + 0.01
