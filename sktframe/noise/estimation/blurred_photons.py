"""Photon noise under a blur, which is measured where the PSF lets no scene through."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d

from sktframe._core.typing import Array
from sktframe.noise.estimation.curves import fit_line
from sktframe.noise.estimation.features import blockiness, prepared
from sktframe.noise.estimation.white import white_sigmas
from sktframe.noise.models import NoiseModel, independent_model
from sktframe.noise.spec import NoiseSpec

_FINEST = np.array([1, -4, 6, -4, 1]) / 70**0.5


class Tuning(NamedTuple):
    """The tuned numbers of finding photon noise under a blur."""

    faintest_coarse: float = 0.006  # Under this share of the range, noise counts as white.
    compressed: float = 1.25  # The `blockiness` from which it does so too.
    leak: float = 0.02  # The finest filter may pass this share of the PSF's norm.
    pixels_per_sample: float = 7.0  # So many of its responses tell as much as one independent.
    n_bins: int = 14  # Of brightness.
    fewest_samples: int = 8  # In a bin.
    least_rise: float = 2.5  # Of the variance, from the darkest bin to the brightest.
    most_misfit: float = 0.25  # Of the line, as a share of the typical bin's variance.


TUNING = Tuning()


def _filtered(plane: Array, taps: Array) -> Array:
    return correlate1d(correlate1d(plane, taps, -1), taps, -2)[..., 2:-2, 2:-2]


def _passes_no_scene(psf: Array) -> bool:
    """Say whether the finest detail of an image is noise alone."""
    padded = np.pad(psf, [(0, 0)] * (psf.ndim - 2) + [(4, 4)] * 2)
    return bool(np.linalg.norm(_filtered(padded, _FINEST)) < TUNING.leak * np.linalg.norm(psf))


def _photon_line(planes: list[Array], is_expected: bool) -> tuple[float, float] | None:
    """Return the gain and the offset, if the variance clearly rises along a line."""
    top = max(float(np.fmax.reduce(np.abs(plane), axis=None, initial=0)) for plane in planes)
    if not 1e-100 < top < 1e100:
        return None
    scaled = [plane.astype(np.float64) / top for plane in planes]
    powers = np.concatenate([_filtered(plane, _FINEST).ravel() ** 2 for plane in scaled])
    means = np.concatenate([_filtered(plane, _FINEST**2).ravel() for plane in scaled])
    # Means over a wider window choose the bins, since those follow the noise less.
    guides = np.concatenate([_filtered(plane, np.full(5, 0.2)).ravel() for plane in scaled])
    known = ~np.isnan(powers)
    powers, means, guides = powers[known], means[known], guides[known]
    if not guides.size or np.ptp(guides) == 0:
        return None
    bins = (np.sqrt((guides - guides.min()) / np.ptp(guides)) * TUNING.n_bins).astype(int)
    sizes = np.bincount(bins)
    kept = (sizes >= TUNING.fewest_samples * TUNING.pixels_per_sample) & (
        np.bincount(bins, powers) > 1e-24
    )
    if kept.sum() < 2:
        return None
    variances, brightness = (
        np.bincount(bins, part)[kept] / sizes[kept] for part in (powers, means)
    )
    errors = np.sqrt(2 * TUNING.pixels_per_sample / sizes[kept])  # Of the log variances.
    line = fit_line(brightness, variances, 1 / (errors**2 + 1e-3))
    fitted = line[0] * brightness + line[1]
    is_tight = np.median(np.abs(1 - fitted / variances) - errors / 2) < TUNING.most_misfit
    is_steep = fitted[-1] > TUNING.least_rise * fitted[0]
    if line[0] > 0 and (is_expected or (is_tight and is_steep)):
        return float(line[0]) * top, float(line[1]) * top * top
    return None


class Blur(NamedTuple):
    """Each channel's PSF, or None, and its value of saturation."""

    psfs: list[Array | None]
    ceilings: Array

    @property
    def _is_blurred(self) -> bool:
        return any(psf is not None for psf in self.psfs)

    def narrowed(self, spec: NoiseSpec, windows: list[Array]) -> NoiseSpec:
        """Take noise for white in a blurred volume and among holes, unless its kind is named."""
        has_holes = any(np.isnan(window).any() for window in windows)
        is_hidden = windows[0].ndim > 3 if self._is_blurred else has_holes
        is_free = spec.kind == "auto" and spec.seeks_spectrum
        return spec.with_correlation(None) if is_free and is_hidden else spec

    def spectrum_misleads(
        self, windows: list[Array], spec: NoiseSpec, noise: NoiseModel, centres: Array
    ) -> bool:
        """Say whether the noise is too faint to tell from a blurred scene, or was shaped by JPEG.

        Where compression removed the noise it removed the scene too, so those bands are not clean.
        """
        is_free = spec.kind == "auto" and spec.seeks_spectrum
        if not (is_free and self._is_blurred) or noise.correlation is None:
            return False
        span = max(np.fmax.reduce(w, axis=None) - np.fmin.reduce(w, axis=None) for w in windows)
        index = int(np.argmax(noise.sigma))
        sigma = float(noise.sigma[index])
        if sigma < TUNING.faintest_coarse * span:
            return True
        crops = (prepared(window[index, None] - centres[index], sigma) for window in windows)
        return bool(np.median([blockiness(crop) for crop in crops]) > TUNING.compressed)

    def corrected(
        self, windows: list[Array], spec: NoiseSpec, noise: NoiseModel, centres: Array
    ) -> NoiseModel:
        """Return noise that channels do not share, with the levels that the blur lays bare."""
        if noise.is_mosaic:
            raise ValueError(
                "noise is the model of a raw mosaic: denoise and demosaic the image first."
            )
        correlation, curves, sigma = noise.correlation, list(noise.curves), noise.sigma.copy()
        is_open = spec.gain is None and spec.offset is None and not spec.has_level
        if is_open and correlation is None and not (any(curves) or spec.counts_photons):
            # The priors' weights are set for the level of the flattest blocks.
            sigma = np.where(sigma > 0, white_sigmas(windows), 0)
        for index, (psf, ceiling) in enumerate(zip(*self, strict=True)):
            if psf is None or not is_open or spec.kind not in ("auto", "poisson-gaussian"):
                continue
            planes = [np.where(w[index] >= ceiling, np.nan, w[index]) for w in windows]
            if _passes_no_scene(psf) and (line := _photon_line(planes, spec.counts_photons)):
                found = NoiseModel.photons(*line, centres[index])
                sigma[index], curves[index] = found.sigma[0], found.curves[0]
        model = independent_model(sigma, curves, correlation)
        return replace(model, profile=noise.profile, rician=noise.rician, extent=noise.extent)
