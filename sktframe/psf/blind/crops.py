"""The grey parts of the images on which the blur is measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy.fft import irfft2, next_fast_len, rfft2
from scipy.ndimage import (
    binary_dilation,
    binary_erosion,
    gaussian_filter,
    gaussian_gradient_magnitude,
    label,
)

from sktframe._core.holes import fill_smoothly
from sktframe._core.images import typical_values
from sktframe._core.tiles import SAMPLE_PIXELS, Sample, TileBounds, covering_regions
from sktframe._core.typing import Array, Region, Shape
from sktframe.noise.estimation.white import white_sigmas
from sktframe.noise.spec import NoiseSpec
from sktframe.preprocessing.defects import DefectFinder, find_ceiling
from sktframe.preprocessing.for_denoising import denoising_state
from sktframe.preprocessing.scaling import robust_ranges
from sktframe.psf.shapes import gaussian
from sktframe.solvers.denoise.multiscale import Multiscale
from sktframe.solvers.priors import PRIORS, FrameFilter


class Tuning(NamedTuple):
    """The tuned numbers of choosing crops. Values are relative to the picture's range."""

    n_crops: tuple[int, int] = (2, 4)  # Of one large image, and of many. Fewer are wider.
    min_noise: float = 5e-4  # Lower takes more fine detail for hot pixels.
    max_value: float = 4.0  # Higher lets one bright lamp outweigh the scene.
    min_observed: float = 0.2  # The share of a crop that must be neither missing nor saturated.
    page_share: float = 0.15  # If more is saturated, it is the ground.
    lamp_share: float = 1e-3  # Less are stray highlights.
    lamp_rim: int = 3
    coarse_noise: float = 0.012  # Stronger correlated noise is removed first,
    left_noise: float = 0.4  # and the errors of that count as this share of it.
    smoothed_noise: float = 0.55  # Neighbours correlate more in a camera's noise, less in JPEG's.
    min_contrast: float = 10.0  # Of second differences over the noise. Noise alone reaches 7.
    sparsity: tuple[float, float] = (0.145, 0.65)  # That of a picture with edges, and of a drawing.


TUNING = Tuning()


def _with_white_noise(grey: Array) -> tuple[Array, float, bool]:
    """Return a picture, its noise level, and whether it was smoothed along with its noise.

    Strong correlated noise, which looks sharp, is removed.
    """
    sample = Sample.of(grey[None])
    state = denoising_state(sample, NoiseSpec())
    sigma, correlation = float(state.noise.sigma.max()), state.noise.correlation
    if correlation is None:
        return grey, float(max(sigma, *white_sigmas(sample.windows))), False
    if sigma < TUNING.coarse_noise:
        is_smoothed = np.sort(correlation, axis=None)[-2] > TUNING.smoothed_noise
        return grey, float(white_sigmas(sample.windows)[0]), bool(is_smoothed)
    denoise = Multiscale(PRIORS[None](FrameFilter.of_cosines(2)), None)
    denoised = state.restore(grey[None], TileBounds.whole(grey.shape), denoise)[0]
    return denoised, TUNING.left_noise * sigma, True


@dataclass(frozen=True)
class Crop:
    """A grey picture that spans about 1, filled in smoothly where it is not ``observed``."""

    pixels: Array
    observed: Array
    noise: float
    has_lamps: bool = False
    is_smoothed: bool = False  # By the camera or here, so that a decaying spectrum proves no blur.

    @classmethod
    def of(cls, values: Array) -> "Crop":
        """Average the channels, and set aside holes, saturation, hot pixels and overlays."""
        saturated = np.any([plane >= find_ceiling([plane]) for plane in values], axis=0)
        # The rim of a clipped lamp looks sharp. A white page is hardly brighter than it shows.
        if has_lamps := 0 < saturated.mean() < TUNING.page_share:
            values = np.where(
                binary_dilation(saturated, iterations=TUNING.lamp_rim), np.nan, values
            )
        ranges = robust_ranges([values])
        scaled = [
            (plane - centre) / span
            for plane, centre, span in zip(values, typical_values([values]), ranges, strict=True)
            if span > 0
        ]
        grey = np.mean(scaled or np.zeros_like(values), axis=0)
        grey = grey.clip(-TUNING.max_value, TUNING.max_value).astype(np.float32)
        grey, noise, is_smoothed = _with_white_noise(grey)
        noise = max(noise, TUNING.min_noise)
        # What is too sharp for even a mild blur is a hot pixel or an overlay.
        finder = DefectFinder.under(gaussian(0.8), 2 * noise)
        missing = np.isnan(grey) | finder.find(grey)[0] | finder.margins(grey)
        return cls(
            fill_smoothly(grey, missing),
            ~missing,
            noise,
            has_lamps and saturated.mean() > TUNING.lamp_share,
            is_smoothed,
        )

    def reduced(self, factor: float) -> "Crop":
        """Return the crop at a coarser scale."""
        if factor == 1:
            return self
        size = [max(int(length / factor), 1) for length in self.pixels.shape[::-1]]
        right, bottom = np.minimum(np.multiply(size, factor), self.pixels.shape[::-1])
        box = 0, 0, right, bottom

        def resized(plane: Array, method: Image.Resampling) -> Array:
            return np.asarray(Image.fromarray(plane).resize((size[0], size[1]), method, box, 3))

        observed = resized(self.observed.astype(np.float32), Image.Resampling.BOX) > 0.5
        return Crop(resized(self.pixels, Image.Resampling.LANCZOS), observed, self.noise / factor)

    def tiles(self, side: int, overlap: float = 0.0) -> list["Crop"]:
        """Cover the crop with tiles of that side, or less where the crop is smaller."""
        return self._parts(covering_regions(self.pixels.shape, (side, side), overlap))

    def halves(self) -> list["Crop"]:
        """Return the upper, lower, left and right halves."""
        row, column = (length // 2 for length in self.pixels.shape)
        return self._parts([np.s_[:row], np.s_[row:], np.s_[:, :column], np.s_[:, column:]])

    def _parts(self, regions: Iterable[slice | Region]) -> list["Crop"]:
        return [replace(self, pixels=self.pixels[r], observed=self.observed[r]) for r in regions]

    def has_edges(self) -> bool:
        """Say whether anything is sharper than noise, or a smooth ramp, would be."""
        if self.observed.mean() < TUNING.min_observed:
            return False
        coarse = self.reduced(3)
        inner = coarse.pixels[3:-3, 3:-3]  # Resampling distorts the border.
        contrast = max(np.percentile(abs(np.diff(inner, 2, axis)), 99.8) for axis in (0, 1))
        if contrast <= TUNING.min_contrast * coarse.noise:
            return False
        # A Gaussian random field is the same numbers as blurred noise, so no blur can be told.
        return any(own.sparsity > TUNING.sparsity[0] for own in (coarse, self))

    @cached_property
    def sparsity(self) -> float:
        """The log of the slopes' root mean square over their mean: 0.12 if they are Gaussian."""
        down, right = np.gradient(gaussian_filter(self.pixels, 0.7))
        slopes = np.sqrt(down**2 + right**2)[self.observed] + 1e-12
        return float(np.log(np.mean(slopes**2) ** 0.5 / slopes.mean())) if slopes.size else 0.0

    @property
    def widest_blur(self) -> float:
        """The Gaussian width that a drawing's edges show. Its spectrum suggests a greater one."""
        if self.sparsity < TUNING.sparsity[1]:
            return math.inf
        # Smoothed by w, a step's slope goes as (w² + sigma²) ** -0.5.
        fine, coarse = (gaussian_gradient_magnitude(self.pixels, w)[self.observed] for w in (1, 2))
        is_steep = fine >= np.percentile(fine, 99.7)
        ratio = max(float(np.median(fine[is_steep] / (coarse[is_steep] + 1e-30))) ** 2, 1.01)
        return math.sqrt(max((4 - ratio) / (ratio - 1), 0))

    @property
    def repetition(self) -> float:
        """The highest correlation of its detail with a shifted copy, beyond the central peak."""
        detail = np.diff(np.diff(gaussian_filter(self.pixels, 1.5), axis=0), axis=1)
        detail = np.tanh(detail / (detail.std() + 1e-30))  # So that no one object decides.
        lags = [np.arange(-(length // 3), length // 3 + 1) for length in detail.shape]
        grid = [next_fast_len(length * 4 // 3 + 1, True) for length in detail.shape]
        sums = irfft2(abs(rfft2(detail - detail.mean(), grid)) ** 2, grid)[np.ix_(*lags)]
        means = sums / np.outer(*(n - abs(own) for n, own in zip(detail.shape, lags, strict=True)))
        centre = len(lags[0]) // 2, len(lags[1]) // 2
        peaks = label(means > 0.3 * means[centre])[0]
        return float(means[peaks != peaks[centre]].max(initial=0) / (means[centre] + 1e-30))

    @property
    def body_area(self) -> float:
        """The median area, over their pixels, of the bodies on an even ground, if it has one."""
        heights = abs(self.pixels - np.median(self.pixels))
        ground, top = np.percentile(heights, [50, 99.8])
        if ground >= 0.15 * top:
            return math.inf
        bodies = label(heights > 0.4 * top)[0]
        return float(np.median(np.bincount(bodies.ravel())[bodies[bodies > 0]]))

    def _slopes(self, width: float, n_directions: int) -> Array:
        """Return the smoothed picture's slopes along evenly spread directions, away from holes."""
        inside = binary_erosion(self.observed, iterations=4)
        inside = inside if inside.any() else self.observed
        angles = np.arange(n_directions) * np.pi / n_directions
        slopes = np.array(np.gradient(gaussian_filter(self.pixels, width)))[:, inside]
        return np.c_[np.cos(angles), np.sin(angles)].astype(np.float32) @ slopes

    @cached_property
    def sharpness(self) -> float:
        """How much steeper the strongest edges are at a fine scale, in the softest direction."""
        fine, coarse = (
            np.percentile(abs(self._slopes(width, 4)), 99.9, axis=1) for width in (1, 4)
        )
        return float(np.min(fine / (coarse + 1e-30)))

    @property
    def spread_of_edges(self) -> float:
        """The energy of edges in the weaker half of all directions, over the mean."""
        down, right = self._slopes(1.5, 2)[:, ::3]
        bins = np.rint(np.arctan2(down, right) * 12 / np.pi).astype(int) % 12
        energies = np.sort(np.bincount(bins, down**2 + right**2, 12))
        return float(energies[:6].mean() / (energies.mean() + 1e-30))

    @property
    def edge_strength(self) -> float:
        """The smaller eigenvalue of the structure tensor: it needs edges in two directions."""
        return _edge_strength(np.where(self.observed, self.pixels, np.nan))


def _edge_strength(plane: Array) -> float:
    # Steps of several pixels are as high under blur as without, and far above the noise.
    coarse = plane[::4, ::4]
    steps = np.nan_to_num([np.diff(coarse, axis=0)[:, 1:], np.diff(coarse, axis=1)[1:]])
    steps = steps.reshape(2, -1).astype(np.float64)
    return float(np.linalg.eigvalsh(steps @ steps.T)[0])


def best_tiles(crops: list[Crop], side: int, pixels: int) -> list[Crop]:
    """Return the crops or, if they have more than so many pixels, the tiles with most edges."""
    tiles = [tile for crop in crops for tile in crop.tiles(side)]
    if sum(crop.pixels.size for crop in crops) <= min(pixels, 2 * side * side):
        return crops
    tiles.sort(key=lambda tile: -tile.edge_strength)
    return tiles[: max(pixels // tiles[0].pixels.size, 1)]


def _around(bounds: TileBounds, side: int) -> TileBounds:
    shape: Shape = tuple(min(side, length) for length in bounds.image_shape)
    axes = zip(bounds.origin, bounds.shape, shape, bounds.image_shape, strict=True)
    origin = tuple(min(max(at + (old - new) // 2, 0), n - new) for at, old, new, n in axes)
    return TileBounds(origin, shape, bounds.image_shape)


def _overlap(one: TileBounds, other: TileBounds) -> bool:
    axes = zip(one.origin, other.origin, one.shape, strict=True)
    return all(abs(a - b) < 0.7 * size for a, b, size in axes)


def choose_windows(images: list[Array], samples: list[Sample]) -> list[Array]:
    """Return parts of channels-first images, around the sample windows with most edges."""
    if sum(image[0].size for image in images) <= SAMPLE_PIXELS and len(images) <= TUNING.n_crops[1]:
        return [sample.windows[0] for sample in samples]
    count = int(np.clip(len(images), *TUNING.n_crops))
    candidates = [
        (-_edge_strength(window.mean(axis=0)), index, bounds)
        for index, sample in enumerate(samples)
        for window, bounds in sample
    ]
    chosen: list[tuple[int, TileBounds]] = []
    for _, index, bounds in sorted(candidates, key=lambda candidate: candidate[0]):
        wider = _around(bounds, math.isqrt(SAMPLE_PIXELS // count))
        if len(chosen) < count and not any(i == index and _overlap(wider, p) for i, p in chosen):
            chosen.append((index, wider))
    return [Sample.of(bounds.cut(images[index])).windows[0] for index, bounds in chosen]
