"""The PSF of a microscope without aberrations, from its optics.

The field near the focus is the vectorial one of Richards and Wolf (1959), for unpolarised light.
It is round, so each plane is computed along one radius and then spread over the pixels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import j0, j1, roots_legendre

from sktframe._core.typing import Array, Shape
from sktframe._core.validation import NONE, POSITIVE, each, integer
from sktframe._core.wording import named
from sktframe.psf.shapes import MAX_SIZE

# Pixels in one Airy radius. Beyond these limits, the arguments are taken to have mixed units.
SAMPLING_LIMITS = (0.05, 100)
MAX_EXTENT = 500  # From the focus, in distances to the first minimum. Time grows as its square.


class Tuning(NamedTuple):
    """The tuned numbers of the optical models."""

    # The default shape, in distances to the first minimum. More keeps more defocused light.
    widefield_extent: int = 10
    haze_extents: tuple[int, int] = (10, 20)  # Along and across the axis, in a widefield stack.
    confocal_extent: int = 3
    axial_extent: int = 3
    radial_samples: int = 48  # Of the profile, in one Airy radius: accuracy against time.
    quadrature_nodes: int = 4  # Across a pixel or the pinhole, in one Airy radius. Likewise.


TUNING = Tuning()


@dataclass(frozen=True)
class _Lens:
    """An objective, at one wavelength."""

    na: float
    wavelength: float
    index: float

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.na

    @property
    def aperture(self) -> float:
        return math.asin(self.na / self.index)

    @property
    def depth(self) -> float:
        """The distance along the axis from the focus to the first minimum."""
        return self.wavelength / (2 * self.index * math.sin(self.aperture / 2) ** 2)

    def radii(self, extent: float) -> Array:
        step = self.airy_radius / TUNING.radial_samples
        return step * np.arange(math.ceil(extent / step) + 2)

    def intensity(self, depths: Array, radii: Array) -> Array:
        """Return the intensity at each depth and radius, as a share of that at the focus."""
        # The integrands oscillate about once for each minimum that is passed.
        turns = radii[-1] / self.airy_radius + depths[-1] / self.depth
        nodes, weights = roots_legendre(24 + math.ceil(3 * turns))
        angles = (nodes + 1) * self.aperture / 2
        sin, cos = np.sin(angles), np.cos(angles)
        wavenumber = 2 * math.pi * self.index / self.wavelength
        waves = weights * np.sqrt(cos) * sin * np.exp(1j * wavenumber * np.outer(depths, cos))
        phase = np.maximum(wavenumber * np.outer(sin, radii), 1e-9)
        zeroth, first = j0(phase), j1(phase)
        total: Array = (
            np.abs((waves * (1 + cos)) @ zeroth) ** 2
            + 2 * np.abs((waves * sin) @ first) ** 2
            + np.abs((waves * (1 - cos)) @ (2 * first / phase - zeroth)) ** 2
        )
        return total / total[0, 0]


@dataclass(frozen=True)
class _Grid:
    """The voxels of a PSF."""

    steps: tuple[float, ...]
    shape: Shape

    @property
    def depths(self) -> Array:
        """The planes on one side of the focus; the other side mirrors them."""
        return self.steps[0] * np.arange(self.shape[0] // 2 + 1 if len(self.shape) == 3 else 1)

    @property
    def extent(self) -> float:
        sides = zip(self.shape[-2:], self.steps[-2:], strict=True)
        return math.hypot(*((size // 2 + 0.5) * step for size, step in sides))

    def render(self, profiles: Array, radii: Array) -> Array:
        """Integrate each plane's radial profile over the pixels."""
        positions, weights = [], []
        for size, step in zip(self.shape[-2:], self.steps[-2:], strict=True):
            count = 2 + _n_nodes(step, radii)
            nodes, shares = roots_legendre(count)
            positions.append(step * (np.arange(size // 2 + 1)[:, None] + nodes / 2))
            weights.append(shares)
        distances = np.hypot(positions[0][:, None, :, None], positions[1][None, :, None, :])
        corner = np.array(
            [np.interp(distances, radii, row) @ weights[1] @ weights[0] for row in profiles]
        )
        mirrored = np.ix_(*(np.abs(np.arange(size) - size // 2) for size in self.shape))
        kernel: Array = (corner if len(self.shape) == 3 else corner[0])[mirrored]
        return kernel / kernel.sum()


def widefield(
    na: float,
    wavelength: float,
    voxel_size: float | Sequence[float],
    *,
    refractive_index: float | None = None,
    shape: int | Sequence[int] | None = None,
) -> Array:
    """Return the PSF of a widefield fluorescence microscope.

    The model is vectorial and has no aberrations: the sample has the index of the immersion
    medium. Light is integrated over each pixel, and planes are sampled.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float
        That of the emitted light in vacuum, in the unit of `voxel_size`.
    voxel_size : float or sequence of float
        In the sample. One number or ``(y, x)`` gives the plane in focus; ``(z, y, x)`` a volume.
    refractive_index : float, optional
        That of the immersion medium. By default it is 1 (air) for `na` below 1, 1.33 (water) up
        to 1.2, and 1.515 (oil) above. The length of a 3-D PSF depends on it.
    shape : int or sequence of int, optional
        The side, or one for each axis. By default sides are odd, and reach 10 Airy radii from the
        axis. Defocused light never fades, so a volume reaches 20, and 10 times as far along the
        axis as the first minimum. For a stack, a shape of twice its depth holds all of it.

    Returns
    -------
    ndarray
        It sums to 1, and is centred at ``shape // 2``.

    Examples
    --------
    >>> from sktframe.psf import widefield
    >>> widefield(1.4, 0.52, (0.2, 0.1, 0.1)).shape
    (57, 93, 93)
    """
    lens, extents = _checked_lens(na, wavelength, refractive_index), (0, TUNING.widefield_extent)
    grid = _checked_grid(
        lens, voxel_size, shape, TUNING.haze_extents if np.size(voxel_size) == 3 else extents
    )
    radii = lens.radii(grid.extent)
    return grid.render(lens.intensity(grid.depths, radii), radii)


def confocal(
    na: float,
    wavelength: float,
    voxel_size: float | Sequence[float],
    *,
    refractive_index: float | None = None,
    excitation: float | None = None,
    pinhole: float = 1.0,
    shape: int | Sequence[int] | None = None,
) -> Array:
    """Return the PSF of a point-scanning confocal microscope.

    It is the focus of the exciting light, times the share of the emitted light that passes a
    round pinhole. Both follow the model of `widefield`.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float
        That of the emitted light in vacuum, in the unit of `voxel_size`.
    voxel_size : float or sequence of float
        In the sample. One number or ``(y, x)`` gives the plane in focus; ``(z, y, x)`` a volume.
    refractive_index : float, optional
        That of the immersion medium, with the default of `widefield`.
    excitation : float, optional
        The laser's wavelength, in the same unit; by default `wavelength`.
    pinhole : float, default=1.0
        Its diameter in Airy units, of ``1.22 * wavelength / na``.
    shape : int or sequence of int, optional
        The side, or one for each axis. By default sides are odd, and grow with the pinhole.

    Returns
    -------
    ndarray
        It sums to 1, and is centred at ``shape // 2``.

    Examples
    --------
    >>> from sktframe.psf import confocal
    >>> confocal(1.4, 0.52, (0.2, 0.1, 0.1), excitation=0.488).shape
    (19, 21, 21)
    """
    lens = _checked_lens(na, wavelength, refractive_index)
    (POSITIVE | NONE).check("excitation", excitation)
    POSITIVE.check("pinhole", pinhole)
    laser = _Lens(lens.na, float(excitation or wavelength), lens.index)
    if not lens.wavelength / 4 <= laser.wavelength <= lens.wavelength:
        raise ValueError(
            f"{named('excitation', excitation)} must be a little shorter than the emitted "
            f"{named('wavelength', wavelength)}: "
            "check that they have one unit and are not swapped. Two-photon "
            "excitation is not modelled."
        )
    if pinhole > 20:
        raise ValueError(
            f"{named('pinhole', pinhole)} is too wide to be in Airy units: divide its diameter in "
            "the sample by 1.22 * wavelength / na, or use widefield for an open pinhole."
        )
    extent = min(TUNING.confocal_extent + pinhole, TUNING.widefield_extent)
    grid = _checked_grid(lens, voxel_size, shape, (TUNING.axial_extent, extent))
    radii, opening = lens.radii(grid.extent), pinhole * lens.airy_radius
    wider = lens.radii(radii[-1] + opening)
    passed = _within_disk(lens.intensity(grid.depths, wider), wider, radii, opening)
    return grid.render(laser.intensity(grid.depths, radii) * passed, radii)


def _n_nodes(length: float, radii: Array) -> int:
    """Return how many quadrature nodes resolve a profile, sampled at `radii`, over that length."""
    return math.ceil(TUNING.quadrature_nodes * length / (TUNING.radial_samples * radii[1]))


def _within_disk(profiles: Array, radii: Array, offsets: Array, opening: float) -> Array:
    """Return the mean of each round profile over a disk, at each offset from its centre."""
    count = 8 + _n_nodes(2 * opening, radii)
    nodes, weights = roots_legendre(count)
    angles = math.pi * (np.arange(count) + 0.5) / count
    means = np.zeros((len(profiles), len(offsets)))
    for ring, weight in zip(opening * (nodes + 1) / 2, weights * (nodes + 1) / 2, strict=True):
        distances = np.abs(offsets[:, None] + ring * np.exp(1j * angles))
        means += weight * np.array([np.interp(distances, radii, p).mean(1) for p in profiles])
    return means


def _checked_lens(na: Any, wavelength: Any, index: Any) -> _Lens:
    POSITIVE.check("na", na)
    POSITIVE.check("wavelength", wavelength)
    (POSITIVE | NONE).check("refractive_index", index)
    if index is None:
        index = 1.0 if na < 1 else 1.33 if na <= 1.2 else 1.515
    if na >= index:
        raise ValueError(
            f"{named('na', na)} must be below the refractive index, {index}: pass that of the "
            f"immersion medium as {named('refractive_index')}, such as 1.33 for water or 1.515 for "
            "oil."
        )
    return _Lens(float(na), float(wavelength), float(index))


def _checked_grid(lens: _Lens, voxel_size: Any, shape: Any, extents: tuple[float, float]) -> _Grid:
    (POSITIVE | each("a sequence of them", POSITIVE)).check("voxel_size", voxel_size)
    side = integer(1, MAX_SIZE)
    (side | each("a sequence of them", side) | NONE).check("shape", shape)
    steps = tuple(map(float, voxel_size if np.ndim(voxel_size) else [voxel_size] * 2))
    if len(steps) not in (2, 3):
        raise ValueError(
            f"{named('voxel_size')} must be one number, (y, x) or (z, y, x); got {voxel_size!r}."
        )
    # How many voxels lie between the focus and the first minimum.
    counts = np.array([lens.depth, lens.airy_radius, lens.airy_radius][-len(steps) :]) / steps
    if counts.min() < SAMPLING_LIMITS[0] or counts[-2:].max() > SAMPLING_LIMITS[1]:
        raise ValueError(
            f"{named('wavelength', lens.wavelength)} and {named('voxel_size', voxel_size)} seem to "
            "have different "
            f"units, as the Airy radius would be {np.round(counts, 4).tolist()} voxels: give all "
            "in micrometres, say, and the voxel's size in the sample, not on the camera."
        )
    if shape is None:
        shape = 2 * np.ceil(counts * [*extents, extents[1]][-len(steps) :]) + 1
    sides = tuple(map(int, shape if np.ndim(shape) else [shape] * len(steps)))
    if len(sides) != len(steps):
        raise ValueError(
            f"shape has {len(sides)} axes, but voxel_size has {len(steps)}: a volume needs "
            "voxel_size=(z, y, x), and a plane one number or (y, x)."
        )
    if math.prod(sides) > MAX_SIZE**2 or (np.array(sides) // 2 / counts).max() > MAX_EXTENT:
        raise ValueError(
            f"A psf of shape {sides} is too large: pass a smaller shape, and check that wavelength "
            "and voxel_size have one unit."
        )
    return _Grid(steps, sides)
