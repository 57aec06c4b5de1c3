"""A patch is close to a linear mix of the patches that resemble it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from sktframe._core.progress import part
from sktframe._core.threads import run
from sktframe._core.typing import Array, Shape
from sktframe.noise.correlation import tempered
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.patches.groups import Groups, Search
from sktframe.solvers.patches.prewhitening import Prewhitener
from sktframe.solvers.priors import adaptation
from sktframe.solvers.priors.base import Prior
from sktframe.solvers.priors.group_passes import Passes
from sktframe.solvers.priors.wiener import WienerPrior

_REACH = 36  # In pictures. Pixels further away have no visible effect on a pass.


class Tuning(NamedTuple):
    """The tuned numbers of the group prior."""

    floor: tuple[float, float] = (0.8, 0.05)  # Raises weak frequencies; see `tempered`.
    pilot_row_step: int = 5  # The pilot takes only every so many rows of patches.
    # Groups give way to Wiener gains where they match badly: between these counts of photons a
    # pixel, by these shares in images of these sides, and near so many times the usual variance.
    sparse_counts: tuple[float, float] = (0.75, 2.0)
    small_image: tuple[Shape, tuple[float, float]] = ((16, 96), (0.6, 1.0))
    loud_variance: float = 900.0
    # Within a solver's loop, for pictures and for volumes.
    searches: dict[int, Search] = {
        2: Search((6, 6), 36, 5, (64, 64)),
        3: Search((3, 4, 4), 30, 4, (7, 11, 16)),
    }
    steps_per_match: int = 3


TUNING = Tuning()


class GroupPrior(Prior):
    """Wiener shrinkage within groups of similar patches."""

    is_nonlocal = True

    def __call__(self, noisy: Components, pilots: list[Array] | None = None) -> list[Array]:
        """See `Prior`."""
        if pilots is None:
            return self._from_scratch(noisy)
        if noisy.step is not None:
            return self._step(noisy, pilots, noisy.step)
        passes = Passes(noisy.values.shape[1:], noisy.snr, self.passes, is_series=True)
        return _grouped(noisy, pilots, passes) if passes.are_possible else pilots

    @property
    def reach(self) -> Shape:
        """See `Prior`."""
        ndim = len(self.frame.patch)
        return tuple(reach + _REACH // (ndim - 1) ** 2 for reach in self.frame.reach)

    def _step(self, noisy: Components, pilots: list[Array], step: int) -> list[Array]:
        """Filter once. A solver's estimate moves slowly, so groups serve for several steps."""
        search = TUNING.searches[pilots[0].ndim].within(pilots[0].shape)
        if search.group_size == 0:
            return WienerPrior(self.frame)(noisy, pilots)
        if step % TUNING.steps_per_match == 0:
            self._groups = Groups(pilots[0], search, step // TUNING.steps_per_match)
        return [self._groups.filter(*pair, 1.0) for pair in zip(noisy.values, pilots, strict=True)]

    def _from_scratch(self, noisy: Components) -> list[Array]:
        trust, passes = _trust(noisy), Passes(noisy.tile.shape, noisy.snr, self.passes)
        if noisy.flatness:
            level = adaptation.TUNING.group_level * adaptation.TUNING.per_scale**self.frame.scale
            passes = replace(passes, level=level, is_correlated=True)
        if not (passes.are_possible and np.any(trust)):
            return WienerPrior(self.frame)(noisy)
        if np.min(trust) == 1:
            with part(0.1):
                pilots = replace(self.frame, row_step=TUNING.pilot_row_step).thresholded(noisy)
            return _grouped(noisy, pilots, passes)
        with part(0.3):
            with part(0.4):
                pilots = self.frame.thresholded(noisy)
            results = WienerPrior(self.frame)(noisy, pilots)
        for result, better in zip(results, _grouped(noisy, pilots, passes), strict=True):
            result += trust * (better - result)
        return results


def _trust(noisy: Components) -> Any:
    """Return the groups' share of the result: one number, or one for each pixel."""
    side = math.sqrt(math.prod(noisy.tile.image_shape))
    trust: Any = np.float32(np.interp(side, *TUNING.small_image))
    if noisy.photons is not None:
        trust = trust * np.interp(noisy.photons, TUNING.sparse_counts, (0, 1)).astype(np.float32)
    if noisy.variances is not None:
        loud = np.max(noisy.variances, axis=0) > TUNING.loud_variance
        trust = trust * ~maximum_filter(loud, 2 * _REACH + 1) if loud.any() else trust
    return trust


def _grouped(components: Components, pilots: list[Array], passes: Passes) -> list[Array]:
    """Run the group passes, which need white noise, between a filter and its inverse."""
    if all(correlation is None for correlation in components.correlations):
        return passes.run(
            list(components.values), pilots, components.variances, components.flatness
        )
    shape, indices = passes.shape[passes.is_series :], range(len(pilots))
    correlations = [tempered(own, *TUNING.floor) for own in components.correlations]
    whiteners = run(lambda own: Prewhitener(own, shape), correlations)
    pairs = list(zip(2 * whiteners, [*components.values, *pilots], strict=True))
    whitened = run(lambda pair: pair[0].forward(pair[1]), pairs)
    noisy, pilots = whitened[: len(pilots)], whitened[len(pilots) :]
    passes = replace(passes, snr=passes.snr / whiteners[0].coarse_level)
    results = passes.run(noisy, pilots, components.variances, components.flatness)
    return run(
        lambda i: components.values[i] + whiteners[i].backward(results[i] - noisy[i]), indices
    )
