"""A non-parametric kernel, estimated from coarse to fine in a window that follows its support.

Any one search may end in a wrong minimum. So several run at the coarse scales, which cost little,
and the kernel that the data favour goes on.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sktframe._core.threads import run
from sktframe._core.typing import Array, Shape
from sktframe.psf.blind import tuning
from sktframe.psf.blind.crops import Crop, best_tiles
from sktframe.psf.blind.evidence import Evidence
from sktframe.psf.blind.kernel_update import recentred, robust_peak
from sktframe.psf.blind.l0_gradients import fit_to_edges
from sktframe.psf.blind.marginal_likelihood import maximise_likelihood
from sktframe.psf.blind.phase import fit_to_phase

Fit = Callable[[list[Crop], Array], Array]


class _Pyramid:
    """Crops at scales that are `zoom` apart. Level 0 is the finest."""

    def __init__(self, crops: list[Crop], max_radii: Shape) -> None:
        self.crops, self.max_radii, self._levels = crops, max_radii, {0: crops}
        self.shortest = min(min(crop.pixels.shape) for crop in crops)

    def level_of(self, side: float) -> int:
        """Return the coarsest level with this shortest side, that leaves room for a kernel."""
        factor = min(self.shortest / side, max(self.max_radii) / 2)
        return int(math.log(max(factor, 1), tuning.TUNING.zoom))

    def at(self, level: int) -> list[Crop]:
        if level not in self._levels:
            self._levels[level] = [crop.reduced(tuning.TUNING.zoom**level) for crop in self.crops]
        return self._levels[level]

    def moved(self, kernel: Array, level: int, finer: int, peak: Callable[[Array], float]) -> Array:
        """Return a kernel of one level at another, with room to grow."""
        zoom = tuning.TUNING.zoom
        radii = tuple(math.ceil(radius / zoom**finer) for radius in self.max_radii)
        return recentred(kernel, zoom ** (level - finer), tuning.TUNING.margin, radii, peak)

    def fitted(self, fit: Fit, kernel: Array, level: int) -> Array:
        """Fit on tiles that are several kernels wide, so that their borders matter little."""
        side = int(np.clip(5 * max(kernel.shape), 256, 512))
        return fit(best_tiles(self.at(level), side, tuning.TUNING.max_pixels), kernel)

    def descend(self, fit: Fit, kernel: Array, levels: range) -> Array:
        """Fit at each level in turn."""
        for level in levels:
            kernel = (
                kernel
                if level == levels[0]
                else self.moved(kernel, level - levels.step, level, np.max)
            )
            kernel = self.fitted(fit, kernel, level)
        return kernel


def _by_edges(pyramid: _Pyramid, last: int, side: int) -> Array:
    start = np.pad(np.full((3, 3), 1 / 9, np.float32), tuning.TUNING.margin - 1)
    return pyramid.descend(
        fit_to_edges, start, range(max(pyramid.level_of(side), last), last - 1, -1)
    )


def _by_phase(pyramid: _Pyramid, last: int, floor: float) -> Array:
    """Search by phase, and let the edges clean the result."""
    tuned = tuning.TUNING
    first = max(pyramid.level_of(tuned.phase_side) - last - 1, 0) // 2 * 2 + last + 1
    side = pyramid.shortest / tuned.zoom**first
    line = (
        np.hanning(
            2 * min(int(side / 11) + 2, math.ceil(min(pyramid.max_radii) / tuned.zoom**first)) + 3
        )[1:-1]
        ** 2
    )
    # A symmetric kernel has no phase, and would stay symmetric.
    start = np.outer(line, line) + 0.02 * np.random.default_rng(0).random((line.size,) * 2)
    kernel = pyramid.descend(
        lambda crops, kernel: fit_to_phase(crops[0], kernel, floor),
        start.astype(np.float32),
        range(first, last, -2),
    )
    kernel = np.maximum(kernel - tuned.phase_haze * kernel.max(), 0)
    return pyramid.descend(fit_to_edges, kernel / kernel.sum(), range(last + 1, last - 1, -1))


def estimate_kernel(versions: list[list[Crop]], max_radii: Shape) -> tuple[Array, int]:
    """Return the blur that crops share, and in which version of them it is the most likely.

    The versions differ in their tone curve. The kernel reaches at most `max_radii` from its centre.
    """
    tuned, pyramids = tuning.TUNING, [_Pyramid(crops, max_radii) for crops in versions]
    level = pyramids[0].level_of(tuned.choice_side)
    longest = int(2 * max(max_radii) / tuned.zoom**level)
    judges = run(lambda own: Evidence(own.at(level), longest), pyramids)
    searches = [partial(_by_edges, side=side) for side in tuned.coarsest_sides]
    searches += [partial(_by_phase, floor=floor) for floor in tuned.floors]
    trials = list(itertools.product(range(len(versions)), searches))
    kernels = run(lambda trial: trial[1](pyramids[trial[0]], level), trials)
    best = int(np.argmax([judges[v].total(k) for (v, _), k in zip(trials, kernels, strict=True)]))
    kernel, version = kernels[best], trials[best][0]
    pyramid = pyramids[version]
    while level and tuned.zoom * max(kernel.shape) <= tuned.max_kernel_side:
        kernel = pyramid.moved(kernel, level, level - 1, np.max)
        kernel = pyramid.fitted(fit_to_edges, kernel, level := level - 1)
    kernel = pyramid.moved(kernel, level, level, robust_peak)
    kernel = pyramid.fitted(maximise_likelihood, kernel, level)
    return recentred(kernel, tuned.zoom**level, 1, max_radii, robust_peak), version
