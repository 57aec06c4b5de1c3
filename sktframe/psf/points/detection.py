"""Finding the sources in a field of beads or stars, and selecting the clean points among them."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from sktframe._core.holes import fill_smoothly
from sktframe._core.typing import Array, Region, Shape
from sktframe.psf.points import tuning

FWHM = 2.355  # Of a Gaussian, in standard deviations.


class Status(IntEnum):
    """Whether a source is averaged, or why not."""

    USED = 0
    SATURATED = 1
    CROWDED = 2
    CUT_OFF = 3
    OTHER = 4


@dataclass(frozen=True)
class Sources:
    """The sources of one image, brightest first."""

    image: Array  # From 0 to 1, with NaN also at saturated and hot pixels.
    noise: float
    sigmas: Array  # The width of a typical point along each axis.
    centres: Array
    status: Array
    n_hot: int  # Hot pixels and cosmic rays.


def find_sources(image: Array) -> Sources:
    """Detect and classify the sources of an image that is not constant."""
    low, high = float(np.nanmin(image)), float(np.nanmax(image))
    image = ((image - low) / (high - low)).astype(np.float32)
    noise = _background_noise(image)
    hot = _hot_pixels(fill_smoothly(image, np.isnan(image)), noise)
    image[hot] = np.nan
    missing = np.isnan(image)
    filled = fill_smoothly(image, missing)
    saturated = _saturated(image)
    sigmas = _search_sigmas(filled, saturated, noise)
    peaks, heights = _find_peaks(filled, sigmas, noise)
    status = _classify(peaks, heights, sigmas, missing, saturated)
    image[saturated] = np.nan
    limit = tuning.TUNING.max_sources[image.ndim - 2]
    centres, status = peaks[:limit].astype(float), status[:limit]
    clean = np.flatnonzero(status == Status.USED)
    if clean.size:
        fits = np.array([_fit_gaussian(image, peaks[index], sigmas) for index in clean])
        centres[clean], widths, errors = fits.swapaxes(0, 1)
        sigmas = _typical(widths, heights[clean])
        tolerance = np.hypot(tuning.TUNING.sigma_tolerance, 3 * errors)
        differs = np.abs(np.log(widths / sigmas)) > tolerance
        status[clean[differs.any(1)]] = Status.OTHER
    n_hot = ndimage.label(hot, np.ones((3,) * image.ndim))[1]
    return Sources(image, noise, sigmas, centres, status, n_hot)


def box_around(centre: Array, radii: Array, shape: Shape) -> Region:
    """Return the slices of a box around a pixel, as far as it lies inside the image."""
    return tuple(
        slice(max(int(at - radius), 0), min(int(at + radius) + 1, size))
        for at, radius, size in zip(centre, radii, shape, strict=True)
    )


def _background_noise(image: Array) -> float:
    """Return the noise's standard deviation, from a trimmed mean of second differences."""
    steps = np.abs(np.diff(image, 2))
    steps = steps[~np.isnan(steps)]
    if not steps.size:
        return 1.0
    # Unlike a median, this sees sparse counts. For normal noise it is 0.657 standard deviations.
    trimmed = np.mean(steps[steps <= np.quantile(steps, 0.9)]) / 0.657
    # A dark background of whole counts is mostly flat, yet a single count is no signal.
    one_count = steps[steps > 1e-6].min(initial=steps.max())
    return float(max(trimmed, one_count, 1e-6)) / math.sqrt(6)


def _hot_pixels(image: Array, noise: float) -> Array:
    """Mark what is too thin, along rows or columns, to have come through the optics."""
    hot, tuned = np.zeros(image.shape, bool), tuning.TUNING
    for axis in (-2, -1):
        far_before, before, after, far_after = (
            ndimage.correlate1d(image, np.eye(5)[at], axis, mode="mirror") for at in (0, 1, 3, 4)
        )
        base = np.minimum(far_before, far_after)
        height = image - np.maximum(far_before, far_after)
        is_thin = np.abs((before + after) / 2 - base) < tuned.hot_pixel_ratio * height + noise
        # Photon noise is greater on a source, so the threshold rises with the light there.
        light = np.maximum(base - np.median(image), 0)
        hot |= is_thin & (height > 2 * (tuned.threshold * noise + light))
    return hot


def _saturated(image: Array) -> Array:
    """Mark the pixels at the highest value, if the image seems clipped there."""
    top: Array = image == np.nanmax(image)
    labels = ndimage.label(top)[0]
    # One symmetric source may well have two equal pixels along each axis.
    is_wide = any(s.stop - s.start > 2 for box in ndimage.find_objects(labels) for s in box)
    return top & is_wide


def _find_peaks(image: Array, sigmas: Array, noise: float) -> tuple[Array, Array]:
    """Return the positions and heights of the peaks in a difference of Gaussians, highest first."""
    smooth = ndimage.gaussian_filter(image, sigmas, truncate=3)
    response = smooth - ndimage.gaussian_filter(smooth, 1.5 * sigmas, truncate=3)
    white = noise / math.sqrt(np.prod(np.maximum(2 * math.sqrt(math.pi) * sigmas, 1)))
    # Correlated noise leaves more than white noise would, so the level is measured. It is bounded
    # because in a dense field the median is that of the sources.
    level = np.clip(1.48 * np.median(np.abs(response)), 0.75 * white, 2 * white)
    is_peak = response == ndimage.maximum_filter(response, 2 * np.ceil(sigmas).astype(int) + 1)
    is_peak &= response > tuning.TUNING.threshold * level
    limit = 10 * tuning.TUNING.max_sources[image.ndim - 2]  # Many may be side lobes.
    order = np.argsort(-response[is_peak], kind="stable")[:limit]
    peaks, heights = np.argwhere(is_peak)[order], response[is_peak][order]
    keep = ~_side_lobes(peaks / (FWHM * sigmas), heights)
    return peaks[keep], heights[keep]


def _side_lobes(positions: Array, heights: Array) -> Array:
    """Mark the peaks that belong to a higher one, such as its rings. Positions are in FWHM."""
    lobes, ratio = np.zeros(len(positions), bool), tuning.TUNING.side_lobe
    for index in range(1, len(positions)):
        squares = (positions[:index] - positions[index]) ** 2
        # Light out of focus fades far more slowly along the optical axis than across it.
        distances = squares[:, -2:].sum(1) + np.sqrt(squares[:, :-2].sum(1))
        lobes[index] = np.any(heights[index] * distances < ratio * heights[:index])
    return lobes


def _search_sigmas(image: Array, saturated: Array, noise: float) -> Array:
    """Detect at one width, fit the brightest sources, and repeat at the width that they have."""
    sigmas = np.full(image.ndim, tuning.TUNING.first_sigma)
    for _ in range(tuning.TUNING.n_sigma_rounds):
        peaks, heights = _find_peaks(image, sigmas, noise)
        is_clipped = [saturated[box_around(peak, sigmas, image.shape)].any() for peak in peaks]
        usable = np.flatnonzero(np.logical_not(is_clipped))[: tuning.TUNING.n_brightest]
        if usable.size:
            widths = np.array([_fit_gaussian(image, peak, sigmas)[1] for peak in peaks[usable]])
            sigmas = _typical(widths, heights[usable])
    return sigmas


def _typical(widths: Array, heights: Array) -> Array:
    """Return the median widths, weighted by brightness since faint peaks may be hot pixels."""
    count = tuning.TUNING.n_brightest
    weights = np.sqrt(heights[:count])
    return np.quantile(widths[:count], 0.5, axis=0, weights=weights, method="inverted_cdf")


def _fit_gaussian(image: Array, peak: Array, sigmas: Array) -> tuple[Array, Array, Array]:
    """Fit a Gaussian plus a constant. Return its centre, its widths and their relative errors."""
    region = box_around(peak, np.ceil(3 * sigmas), image.shape)
    known = ~np.isnan(image[region])
    subset = slice(None, None, 1 + int(known.sum()) // 4000)  # Wide sources would be slow.
    values, ndim = image[region][known][subset].astype(float), image.ndim
    positions = (np.argwhere(known)[subset] + [part.start for part in region] - peak) / sigmas
    values = (values - values.min()) / (np.ptp(values) or 1)

    # The parameters are the centre, the logarithms of the widths, the height and the constant.
    def gaussian(p: Array) -> tuple[Array, Array]:
        offsets = (positions - p[:ndim]) * np.exp(-p[ndim:-2])
        return offsets, np.exp(-0.5 * np.sum(offsets**2, axis=1))

    def residuals(p: Array) -> Array:
        return p[-2] * gaussian(p)[1] + p[-1] - values

    def jacobian(p: Array) -> Array:
        offsets, bell = gaussian(p)
        shape = np.c_[offsets * np.exp(-p[ndim:-2]), offsets**2] * (p[-2] * bell[:, None])
        return np.c_[shape, bell, np.ones_like(bell)]

    start, limits = np.r_[np.zeros(2 * ndim), 1, 0], np.r_[np.ones(2 * ndim), np.inf, np.inf]
    fit = least_squares(residuals, start, jacobian, (-limits, limits), ftol=1e-4, max_nfev=15)
    variances = np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)) * np.mean(fit.fun**2)
    centre = np.clip(peak + fit.x[:ndim] * sigmas, 0, np.array(image.shape) - 1)
    widths = np.clip(sigmas * np.exp(fit.x[ndim:-2]), 0.4, np.array(image.shape) / 2)
    return centre, widths, np.sqrt(np.abs(variances[ndim:-2]))


def _classify(
    peaks: Array, heights: Array, sigmas: Array, missing: Array, saturated: Array
) -> Array:
    """Return the status of each source, as far as its surroundings decide it."""
    status = np.full(len(peaks), Status.USED)
    positions, radii = peaks / (FWHM * sigmas), np.ceil(FWHM * sigmas)
    neighbours = KDTree(positions).query_ball_point(positions, tuning.TUNING.crowding_distance)
    for index, near in enumerate(neighbours):
        core = box_around(peaks[index], radii, missing.shape)
        is_cropped = missing[core].size < np.prod(2 * radii + 1)
        if saturated[core].any():
            status[index] = Status.SATURATED
        elif is_cropped or missing[core].mean() > tuning.TUNING.max_missing:
            status[index] = Status.CUT_OFF
        elif np.sum(heights[near] > tuning.TUNING.crowding_ratio * heights[index]) > 1:
            status[index] = Status.CROWDED
    return status
