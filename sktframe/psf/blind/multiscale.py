"""A non-parametric kernel, estimated from coarse to fine in a window that follows its support.

Any one search may end in a wrong minimum. So several run at the coarse scales, which cost little,
and start again unless the best two agree. The kernel that the data favour goes on.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from sktframe._core.threads import run
from sktframe._core.typing import Array, Shape
from sktframe.psf.blind import tuning
from sktframe.psf.blind.crops import Crop, best_tiles
from sktframe.psf.blind.evidence import Evidence
from sktframe.psf.blind.kernel_update import mass_quantile, recentred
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

    def moved(self, kernel: Array, level: int, finer: int) -> Array:
        """Return a kernel of one level at another, with room to grow."""
        zoom = tuning.TUNING.zoom
        radii = tuple(math.ceil(radius / zoom**finer) for radius in self.max_radii)
        return recentred(kernel, zoom ** (level - finer), tuning.TUNING.margin, radii)

    def fitted(self, fit: Fit, kernel: Array, level: int) -> Array:
        """Fit on tiles that are several kernels wide, so that their borders matter little."""
        side = int(np.clip(5 * max(kernel.shape), 256, 512))
        return fit(best_tiles(self.at(level), side, tuning.TUNING.max_pixels), kernel)

    def descend(self, fit: Fit, kernel: Array, level: int, levels: Iterable[int]) -> Array:
        """Fit a kernel of this level at each of the others in turn."""
        for finer in levels:
            kernel = kernel if finer == level else self.moved(kernel, level, finer)
            kernel = self.fitted(fit, kernel, level := finer)
        return kernel


def _by_edges(pyramid: _Pyramid, last: int, side: int, ridge: float) -> Array:
    kernel = np.pad(np.full((3, 3), 1 / 9, np.float32), tuning.TUNING.margin - 1)
    first = max(pyramid.level_of(side), last)
    ridges = np.geomspace(ridge, tuning.TUNING.l0_ridge, first - last + 1)
    for level, own in zip(range(first, last - 1, -1), ridges.tolist(), strict=True):
        fit = partial(fit_to_edges, ridge=own)
        kernel = pyramid.descend(fit, kernel, min(level + 1, first), [level])
    return kernel


def _by_phase(pyramid: _Pyramid, last: int) -> Array:
    tuned = tuning.TUNING
    first = max(pyramid.level_of(tuned.phase_side) - last - 1, 0) // 2 * 2 + last + 1
    factor = tuned.zoom**first
    widest = math.ceil(min(pyramid.max_radii) / factor)
    radius = min(int(pyramid.shortest / factor / 11) + 2, widest)
    line = np.hanning(2 * radius + 3)[1:-1] ** 2
    # A symmetric kernel has no phase, and would stay symmetric.
    start = np.outer(line, line) + 0.02 * np.random.default_rng(0).random((line.size,) * 2)
    kernel = pyramid.descend(fit_to_phase, start.astype("f4"), first, range(first, last, -2))
    return pyramid.descend(fit_to_edges, kernel, last + 1, [last + 1, last])


def _restarted(pyramid: _Pyramid, kernel: Array, level: int) -> Array:
    """Search again from a smoothed copy. A wrong minimum is often a peak on a faint track."""
    start = gaussian_filter(np.minimum(kernel, mass_quantile(kernel, 0.5)), tuning.TUNING.restart)
    kernel = pyramid.moved(pyramid.fitted(fit_to_phase, start, level), level, level)
    return pyramid.fitted(fit_to_edges, kernel, level)


class _Trial(NamedTuple):
    evidence: float
    kernel: Array


def _best_search(pyramid: _Pyramid, level: int) -> _Trial:
    """Return the likeliest kernel of all searches down to a level."""
    tuned, by_evidence = tuning.TUNING, attrgetter("evidence")
    judge = Evidence(pyramid.at(level), int(2 * max(pyramid.max_radii) / tuned.zoom**level))

    def judged(kernel: Array) -> _Trial:
        return _Trial(judge.total(kernel), kernel)

    searches: list[Callable[[_Pyramid, int], Array]] = [_by_phase]
    searches += [partial(_by_edges, side=side, ridge=ridge) for side, ridge in tuned.starts]
    trials = sorted(run(lambda search: judged(search(pyramid, level)), searches), key=by_evidence)
    for _ in range(tuned.max_restarts):
        if abs(trials[-1].evidence - trials[-2].evidence) < tuned.tie:
            break
        latest = trials[-len(searches) :]
        trials += run(lambda trial: judged(_restarted(pyramid, trial.kernel, level)), latest)
    return max(trials, key=by_evidence)


def estimate_kernel(versions: list[list[Crop]], max_radii: Shape) -> tuple[Array, int, Evidence]:
    """Return the blur that crops share, the version in which it is likeliest, and its evidence.

    The versions differ in their tone curve. The kernel reaches at most `max_radii` from its centre.
    """
    tuned, pyramids = tuning.TUNING, [_Pyramid(crops, max_radii) for crops in versions]
    level = pyramids[0].level_of(tuned.choice_side)
    trials = run(partial(_best_search, level=level), pyramids)
    version = int(np.argmax([trial.evidence for trial in trials]))
    pyramid, kernel = pyramids[version], trials[version].kernel
    side = max(kernel.shape) - 2 * tuned.margin
    n_finer = math.log((tuned.max_kernel_side - 2 * tuned.margin) / max(side, 1), tuned.zoom)
    last = int(np.clip(level - math.floor(n_finer), 0, level))
    kernel = pyramid.descend(fit_to_edges, kernel, level, reversed(range(last, level, 2)))
    kernel = pyramid.moved(kernel, last, last)
    # Among dense detail, such as print, the marginal likelihood can drift to a wide track.
    kernels = [
        recentred(own, tuned.zoom**last, 1, max_radii)
        for own in (pyramid.fitted(maximise_likelihood, kernel, last), kernel)
    ]
    evidence = Evidence(pyramid.crops, max(kernels[0].shape))
    refined, rough = run(evidence.total, kernels)
    return kernels[rough > refined + tuned.tie], version, evidence
