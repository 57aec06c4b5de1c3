"""Averaging the points into one PSF.

The image is modelled as shifted, scaled copies of the PSF, each on a tilted plane of background.
Fitting the copies alternates with averaging them, so each point is seen without its neighbours.
"""

import numpy as np
from scipy import ndimage

from sktframe._core.typing import Array, Region
from sktframe.psf.points import tuning
from sktframe.psf.points.detection import FWHM, Sources, Status, box_around
from sktframe.psf.points.support import cut_to_support


def _shift(array: Array, offsets: Array, order: int = 8) -> Array:
    """Shift by Lanczos interpolation, of an order high enough not to blur a sharp point."""
    for offset, size in zip(offsets, array.shape, strict=True):
        lags = np.arange(1 - size, size) - offset
        weights = np.sinc(lags) * np.sinc(lags / order) * (np.abs(lags) < order)
        matrix = (weights / weights.sum())[np.subtract.outer(*[np.arange(size)] * 2) + size - 1]
        array = np.tensordot(array, matrix.astype(np.float32), (0, 1))
    return array


class _Cutout:
    """The box around one source, with the copy of the PSF that is fitted to it."""

    def __init__(self, sources: Sources, centre: Array, radii: Array) -> None:
        pixel = np.rint(centre).astype(int)
        self.offset, self.flux, self.shape = centre - pixel, 0.0, tuple(2 * radii + 1)
        self.in_image = box_around(pixel, radii, sources.image.shape)
        middle = pixel - [part.start for part in self.in_image]
        missing = np.isnan(sources.image[self.in_image])
        self.in_psf: Region = tuple(map(slice, radii - middle, radii - middle + missing.shape))
        self.core = box_around(middle, np.ceil(FWHM * sources.sigmas) + 1, missing.shape)
        self.model: Array = np.zeros(missing.shape, np.float32)
        y, x = ((np.indices(missing.shape[-2:]).T - middle[-2:]) / radii[-2:]).T
        self.plane = np.stack([np.ones_like(y), y, x], axis=-1).astype(np.float32)
        distances, known = np.hypot(y, x), ~missing.reshape(-1, *y.shape).all(0)
        self.annulus = distances >= np.quantile(distances[known], 1 - tuning.TUNING.annulus)

    def fit(self, psf: Array, values: Array) -> None:
        """Update the flux and the offset by a Gauss-Newton step. `values` have no neighbours."""
        core, known = _shift(psf, self.offset)[self.in_psf][self.core], ~np.isnan(values[self.core])
        basis = np.stack([core, *np.gradient(-core), np.ones_like(core)], axis=-1)
        flux, *steps, _ = np.linalg.lstsq(basis[known], values[self.core][known])[0]
        self.flux = max(float(flux), 0.0)
        if self.flux:
            self.offset = np.clip(self.offset + np.clip(np.divide(steps, flux), -0.5, 0.5), -2, 2)
        self.model = self.flux * _shift(psf, self.offset)[self.in_psf]

    def without_background(self, values: Array) -> Array:
        """Subtract from each slice the plane that fits its annulus, with outliers clipped."""
        basis = self.plane[self.annulus]
        samples = values[..., self.annulus].reshape(-1, len(basis))
        kept = known = ~np.isnan(samples)
        samples = np.nan_to_num(samples)
        products = (basis[:, :, None] * basis[:, None]).reshape(-1, 9)
        for _ in range(3):
            normal = (kept @ products).reshape(-1, 3, 3) + 1e-4 * np.eye(3, dtype=np.float32)
            planes = np.linalg.solve(normal, ((kept * samples) @ basis)[..., None])[..., 0]
            residuals = np.abs(samples - planes @ basis.T)
            kept = known & (residuals <= tuning.TUNING.clipping * residuals[kept].mean())
        return values - (planes @ self.plane.reshape(-1, 3).T).reshape(values.shape)


def average_points(sources: Sources, min_radii: Array) -> tuple[Array, Array]:
    """Return the PSF, and the sources' status with those rejected that have no flux."""
    image, status, tuned = sources.image, sources.status.copy(), tuning.TUNING
    radii = np.ceil(FWHM * sources.sigmas * (tuned.radii_3d if image.ndim == 3 else tuned.radii_2d))
    radii = np.minimum(np.maximum(radii, min_radii), (np.array(image.shape) - 1) // 2).astype(int)
    cutouts = [_Cutout(sources, centre, radii) for centre in sources.centres]
    offsets = (np.indices(2 * radii + 1).T - radii) / sources.sigmas
    psf = np.exp(-0.5 * np.sum(offsets**2, axis=-1)).T.astype(np.float32)
    residual = image.copy()
    for _ in range(tuned.n_rounds):
        for cutout in cutouts:
            residual[cutout.in_image] += cutout.model
            cutout.fit(psf, residual[cutout.in_image])
            residual[cutout.in_image] -= cutout.model
        kept = []
        for index in np.flatnonzero(status == Status.USED):
            cutout = cutouts[index]
            if cutout.flux:
                values = residual[cutout.in_image] + cutout.model
                kept.append((cutout, cutout.without_background(values)))
            else:
                status[index] = Status.OTHER
        if not kept:
            break
        # Beyond its support the mean holds traces of neighbours, which each copy would spread.
        psf = cut_to_support(*_weighted_mean(sources, kept), sources.sigmas)
    return psf, status


def _weighted_mean(sources: Sources, points: list[tuple[_Cutout, Array]]) -> tuple[Array, Array]:
    """Return the inverse-variance mean of the points, and the standard error of each entry."""
    total, weight, variance = np.zeros((3, *points[0][0].shape))
    for cutout, values in points:
        residual = np.nan_to_num(values - cutout.model)
        # A smooth residual is an undetected neighbour, so it counts as noise.
        smooth = tuning.TUNING.residual_weight * ndimage.gaussian_filter(
            residual, sources.sigmas, truncate=2
        )
        weights = ~np.isnan(values) * cutout.flux**2 / (sources.noise**2 + smooth**2)
        padded = np.zeros(cutout.shape, np.float32)
        padded[cutout.in_psf] = cutout.model + residual
        centred = _shift(padded, -cutout.offset)[cutout.in_psf]
        total[cutout.in_psf] += weights * centred / cutout.flux
        weight[cutout.in_psf] += weights
        variance[cutout.in_psf] += (weights * sources.noise / cutout.flux) ** 2
    weight[weight == 0] = np.inf
    return total / weight, np.sqrt(variance) / weight
