"""Denoising components with unit noise: a hard threshold, then an optional refinement.

The group passes follow the ideas of NL-Ridge and LIChI (Herbreteau and Kervrann).
"""

import math
from dataclasses import dataclass

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe.noise.correlated import filter_levels, patch_covariance
from sktframe.solvers.grouping import Groups, Search
from sktframe.solvers.shrinkage import shrink

REFINEMENTS = ("wiener", "nonlocal")
GROUP_REACH = 48  # Pixels further away have no visible effect on a group pass.

# Factors on the threshold: the first of several components is rich in detail, the rest sparse.
_LUMINANCE, _CHROMINANCE = 0.96, 1.15
_GROUP_SIZE, _FIRST_GROUP_SIZE = 60, 24  # Larger groups gain nothing, at cubic cost.
_WINDOWS = {2: (64, 64), 3: (9, 11, 16)}
_STRIDE = 7  # Denser references gain under 0.01 dB.
_FIRST_LEVEL, _FIRST_RIDGE, _FIRST_SHARE = 1.1, 0.25, 0.7  # Of the pass that needs no pilot.

# Settings at three contrasts, which are the signal's deviation over the noise's. Fainter images
# want larger patches, and less of the noise put back between passes.
_CONTRASTS = (1.1, 2.2, 3.7)
_FIRST_SIDE, _LAST_SIDE = (5.6, 5.0, 5.0), (10.0, 7.8, 6.4)
_PUT_BACK = (0.63, 0.78, 0.92)
_SLACK = (0.17, 0.4, 0.6)  # The estimate's own error, which adds to the noise put back.
_LEVEL = (0.95, 1.0, 1.0)


@dataclass(frozen=True)
class FrameFilter:
    """A learned frame, and how to denoise with it."""

    atoms: Array
    threshold: float
    correlation: Array | None = None
    refine: str | None = None
    n_passes: int = 1

    def _shrink(self, plane: Array, threshold: float, pilot: Array | None = None) -> Array:
        covariance = patch_covariance(self.correlation, self.atoms.shape[1:])
        levels = filter_levels(self.atoms.reshape(len(self.atoms), -1), covariance)
        return shrink(plane, self.atoms, levels, threshold, pilot)

    def thresholded(self, plane: Array, factor: float = 1.0) -> Array:
        """Return one component after the hard threshold alone, times ``factor``."""
        return self._shrink(plane, factor * self.threshold)

    def denoise(
        self, components: Array, contrast: float, normality: Array | float = 1.0
    ) -> list[Array]:
        """Return each component's estimate. Groups are matched on the first.

        Sparse noise misleads the matching, so Wiener gains take over as ``normality`` falls to 0.
        """
        first, *rest = components
        pilots = [self.thresholded(first, _LUMINANCE if rest else 1.0)]
        pilots += [self.thresholded(plane, _CHROMINANCE) for plane in rest]
        if self.refine is None:
            return pilots
        passes = _Passes(components[0].shape, contrast, self.n_passes, self.correlation)
        uses_groups = self.refine == "nonlocal" and passes.are_possible and np.any(normality)
        if uses_groups and np.min(normality) == 1:
            return passes.run(list(components), pilots)
        results = [self._shrink(y, 1.0, pilot) for y, pilot in zip(components, pilots, strict=True)]
        if uses_groups:
            for result, grouped in zip(results, passes.run(list(components), pilots), strict=True):
                result += normality * (grouped - result)
        return results


def _patch_shape(pixels: float, shape: Shape) -> Shape:
    """Return a cube of about ``pixels``, or where an axis is too thin for it, a slab."""
    sides = [0] * len(shape)
    for done, axis in enumerate(np.argsort(shape)):
        side, most = pixels ** (1 / (len(shape) - done)), (shape[axis] + 1) // 2
        sides[axis] = min(round(side), most)
        pixels /= min(side, most)
    return tuple(sides)


@dataclass(frozen=True)
class _Passes:
    """Progressive group passes: each filters the last result plus a falling share of the noise."""

    shape: Shape
    contrast: float
    count: int
    correlation: Array | None

    def _setting(self, values: tuple[float, ...]) -> float:
        return float(np.interp(math.log(max(self.contrast, 1e-3)), np.log(_CONTRASTS), values))

    def _search(self, progress: float, group_size: int = _GROUP_SIZE) -> Search:
        side = (1 - progress) * self._setting(_FIRST_SIDE) + progress * self._setting(_LAST_SIDE)
        patch = _patch_shape(side * side, self.shape)
        return Search(patch, group_size, _STRIDE, _WINDOWS[len(patch)]).within(self.shape)

    @property
    def are_possible(self) -> bool:
        """Whether the image holds enough patches for a group."""
        return self._search(1.0).group_size > 0

    def _filter(self, groups: Groups, image: Array, pilot: Array, level: float) -> Array:
        covariance = patch_covariance(self.correlation, groups.canvas.patch_shape)
        if covariance is None:
            return groups.filter(image, pilot, level)
        return groups.filter_correlated(image, pilot, level**2 * covariance)

    def run(self, noisy: list[Array], pilots: list[Array]) -> list[Array]:
        """Return the estimates after all passes."""
        if self.correlation is None:
            groups = Groups(noisy[0], self._search(0.75, _FIRST_GROUP_SIZE), phase=1)
            for plane, pilot in zip(noisy, pilots, strict=True):
                blind = groups.filter(plane, plane, _FIRST_LEVEL, _FIRST_RIDGE)
                pilot += np.float32(_FIRST_SHARE) * (blind - pilot)
        guide, level = pilots[0], 1.0
        for index in range(self.count):
            progress = index / (self.count - 1) if self.count > 1 else 0.5
            groups = Groups(guide, self._search(progress), phase=2 * index + 2)
            assumed = level * self._setting(_LEVEL)
            pilots = [self._filter(groups, *p, assumed) for p in zip(noisy, pilots, strict=True)]
            kept = self._setting(_PUT_BACK) * (1 - (index + 1) / self.count)
            share = np.float32(kept / level)
            noisy = [x + share * (z - x) for z, x in zip(noisy, pilots, strict=True)]
            guide, level = noisy[0], kept + self._setting(_SLACK) / self.count
        return pilots
