"""The support of a measured PSF: how far from the centre its light can be told from noise."""

import numpy as np
from scipy import ndimage

from sktframe._core.typing import Array
from sktframe.psf.points import tuning


def cut_to_support(psf: Array, error: Array, sigmas: Array) -> Array:
    """Denoise the PSF, subtract the background just outside its support, and zero it there.

    `error` is the standard error of each entry, and zero where there were no data.
    """
    offsets = (np.indices(psf.shape).T - np.array(psf.shape) // 2) / np.maximum(sigmas, 1)
    # Rings are as wide as a point's sigma. In a volume they run through every plane.
    rings = np.rint(np.linalg.norm(offsets[..., -2:], axis=-1)).astype(int).T
    last = _end_of_decay(psf, error, rings)
    if psf.ndim == 3:
        last = min(last, _end_of_defocused_light(psf, error, rings[0], sigmas[0]))
    outside = (rings > last) & (rings <= 1.5 * last + 1) & (error > 0)
    background = psf[outside].mean() if outside.any() else 0.0
    inside = (rings <= last) & (error > 0)
    return ((_wiener(psf, error) - background) * inside).astype(np.float32)


def _wiener(psf: Array, error: Array) -> Array:
    """Apply a local Wiener filter, which smooths faint parts and leaves the core as it is."""
    mean = ndimage.uniform_filter(psf, 3)
    variance = ndimage.uniform_filter(psf**2, 3) - mean**2
    return psf - (psf - mean) * error**2 / np.maximum(variance, error**2 + 1e-30)


def _end_of_decay(psf: Array, error: Array, rings: Array) -> int:
    """Return the ring at which the radial profile stops decreasing by more than its error."""
    counts, sums, variances = (
        np.bincount(rings.ravel(), part.ravel()) for part in (1.0 * (error > 0), psf, error**2)
    )

    def mean_and_variance(span: slice) -> tuple[float, float]:
        count = max(counts[span].sum(), 1)
        return sums[span].sum() / count, variances[span].sum() / count**2

    drops: dict[int, float] = {}
    for ring in range(3, len(counts)):
        middle = ring + 1 + ring // 3
        inner, inner_variance = mean_and_variance(slice(ring, middle))
        outer, outer_variance = mean_and_variance(slice(middle, 2 * ring + 1))
        drops[ring] = inner - outer
        if drops[ring] <= np.sqrt(inner_variance + outer_variance):
            return middle - 1
        # A PSF flattens outwards. A profile that gets steeper again is a hump in the background.
        if psf.ndim == 2 and drops[ring] > drops.get(ring // 2, np.inf):
            return ring // 2
    return len(counts)


def _end_of_defocused_light(psf: Array, error: Array, rings: Array, depth: float) -> int:
    """Return the ring beyond which the planes out of focus are no brighter than those in focus.

    What all planes share is background, and so is light far from the centre of the planes in
    focus. Over so many voxels, a trace of either outweighs a faint bead.
    """
    focus = np.abs(np.arange(len(psf)) - len(psf) // 2) <= depth
    contrast = focus / -focus.sum() + ~focus / max((~focus).sum(), 1)
    excess, variance = np.tensordot(contrast, psf, 1), np.tensordot(contrast**2, error**2, 1)
    tuned, light = tuning.TUNING, np.bincount(rings.ravel(), psf[focus].sum(0).ravel()).cumsum()
    for ring in range(tuned.dark_radius, rings.max()):
        band = (rings > ring) & (rings <= 1.5 * ring)
        has_faded = abs(excess[band].sum()) <= 2 * np.sqrt(variance[band].sum())
        if has_faded or light[ring] > (1 + tuned.stray_light) * light[tuned.dark_radius]:
            return ring
    return int(rings.max())


def non_negative(psf: Array) -> Array:
    """Cancel negative entries against ever wider surroundings. Clipping alone would add light."""
    for sigma in (1, 2, 4, 8):
        psf = np.maximum(psf, 0) + ndimage.gaussian_filter(np.minimum(psf, 0), sigma)
    return np.maximum(psf, 0)


def smallest_shape(psf: Array) -> list[int]:
    """Return the smallest odd sides that hold nearly all of the light."""
    sides = []
    for axis, size in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(size, -1).sum(1)
        within = np.cumsum(np.bincount(np.abs(np.arange(size) - size // 2), profile))
        radius = np.argmax(within >= (1 - tuning.TUNING.lost_light / psf.ndim) * within[-1])
        sides.append(2 * int(radius) + 1)
    return sides
