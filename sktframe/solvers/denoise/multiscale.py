"""Denoising components with unit noise: one prior, at several scales."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sktframe._core.progress import part
from sktframe._core.pyramid import double, halve, halved_tile
from sktframe._core.threads import run
from sktframe._core.typing import Array, Shape
from sktframe.noise.correlation import halved_noise
from sktframe.noise.models import per_channel
from sktframe.preprocessing.state import ImageState
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.denoise import lattices, sources
from sktframe.solvers.priors import Prior, adaptation

MAX_SCALES = 6


class Tuning(NamedTuple):
    """The tuned numbers of the scales."""

    n_scales: dict[int, int] = {2: 3, 3: 2}  # For pictures and for volumes.
    faint_snr: float = 0.8  # Under it, even white noise needs the coarser scales.
    smallest_side: int = 16  # Of the coarsest scale.
    sparse_counts: float = 1.5  # Photons a pixel, under which the variance falls with them.
    coarse_passes: int = 2  # The most passes of the prior after the first scale.


TUNING = Tuning()


@dataclass(frozen=True)
class Multiscale:
    """A prior, and at how many scales it runs; None for as many as the noise calls for."""

    prior: Prior
    n_scales: int | None = 1
    keeps_sources: bool = False

    def _count_scales(self, snr: float, is_white: bool) -> int:
        if self.n_scales is not None:
            return self.n_scales
        is_clear = is_white and snr >= TUNING.faint_snr
        return 1 if is_clear else TUNING.n_scales[len(self.prior.frame.patch)]

    def _keeps_lattices(self, snr: float, is_white: bool) -> bool:
        is_picture = len(self.prior.frame.patch) == 2
        return self.keeps_sources and is_picture and is_white and snr < TUNING.faint_snr

    def halo(self, state: ImageState | None, margin: int) -> Shape:
        """Return the reach in the pixels of a measured image, whose steps add a ``margin``."""
        prior = self.prior
        if state is None:  # Not measured yet, so assume the widest: a low SNR and a mosaic.
            snr, is_white, site = 0.0, True, 2 if len(prior.reach) == 2 else 1
        else:
            snr, is_white = state.snr, state.noise.correlation is None
            site = 2 if state.noise.is_mosaic else 1
        n_scales = self._count_scales(snr, is_white)
        # Groups reach further than sources do.
        margin += sources.REACH * (self.keeps_sources and not prior.is_nonlocal)
        # The rim of a lattice's window counts little.
        margin += lattices.REACH // 2 * self._keeps_lattices(snr, is_white)
        cell = 2 ** (n_scales - 1)
        rim = 2 * (cell - 1) + cell * adaptation.REACH * (n_scales > 1)
        # Distant matches of a coarse scale have no visible effect.
        near = prior.frame.reach if prior.is_nonlocal else prior.reach
        reaches = (max(a, cell * b + rim) for a, b in zip(prior.reach, near, strict=True))
        # A tile that starts within a cell of a mosaic has that cell completed by mirroring.
        return tuple(site * (reach + margin + site - 1) for reach in reaches)

    def __call__(self, noisy: Components) -> Array:
        """Return each component's estimate."""
        is_white = all(correlation is None for correlation in noisy.correlations)
        n_scales = self._count_scales(noisy.snr, is_white)
        planes = self.prior(noisy) if n_scales == 1 else _at_scales(self.prior, noisy, n_scales)
        result = planes[0][None] if len(planes) == 1 else np.array(planes)
        if self._keeps_lattices(noisy.snr, is_white):
            result[0] += lattices.periodic_part(noisy.values[0] - result[0], noisy.tile.origin)
        if self.keeps_sources:
            sources.give_back(noisy, result := np.ascontiguousarray(result))
        return result


def _at_scales(prior: Prior, noisy: Components, n_scales: int) -> list[Array]:
    """Denoise at one scale, then take the low frequencies partly from the next."""
    tile, (halved, deviations) = noisy.tile, _halved(noisy)
    flatness: list[Array] = [np.zeros(1, np.float32)] * len(deviations)
    if any(correlation is not None for correlation in noisy.correlations):
        variances = [None] * len(flatness) if halved.variances is None else list(halved.variances)
        each = list(zip(halved.values, halved.correlations, variances, strict=True))
        flatness = run(lambda own: adaptation.flatness(*own), each)
        doubled = run(lambda flat: double(flat, tile.origin, tile.shape), flatness)
        noisy = replace(noisy, flatness=doubled)
    if n_scales == 1 or min(tile.image_shape) < 2 * TUNING.smallest_side:
        return prior(noisy)
    with part(0.8):
        estimates = prior(noisy)
    passes = min(prior.passes, TUNING.coarse_passes)
    halved = _with_sparse_counts(halved, prior.frame.scale + 1)
    coarse = _at_scales(
        replace(prior, frame=prior.frame.coarser(), passes=passes), halved, n_scales - 1
    )

    def blend(index: int) -> None:
        gap = coarse[index] * deviations[index] - halve(estimates[index], tile.origin)
        gap *= adaptation.between(adaptation.TUNING.coarse_share, flatness[index])
        estimates[index] += double(gap, tile.origin, tile.shape)

    run(blend, range(len(estimates)))
    return estimates


def _with_sparse_counts(halved: Components, scale: int) -> Components:
    """Lower the variance where there are few photons, which the Anscombe transform leaves under 1.

    At the first scale that excess removes the single counts. A coarser one has summed them.
    """
    if halved.photons is None or halved.photons.min() >= TUNING.sparse_counts:
        return halved
    share = np.minimum(halved.photons / TUNING.sparse_counts, 1)
    factors = (share + (1 - share) / 4**scale) / (share + (1 - share) / 4 ** (scale - 1))
    before = np.ones_like(halved.values) if halved.variances is None else halved.variances
    return replace(halved, variances=(before * factors).astype(np.float32))


def _halved(components: Components) -> tuple[Components, Array]:
    """Return the components at half the scale, and the deviations that were divided out."""
    origin, variances, photons = components.tile.origin, components.variances, components.photons
    pairs = [halved_noise(correlation, len(origin)) for correlation in components.correlations]
    deviations = np.array([deviation for deviation, _ in pairs], np.float32)
    halved = Components(
        halve(components.values, origin) / per_channel(deviations, components.values),
        halved_tile(components.tile),
        tuple(correlation for _, correlation in pairs),
        components.snr / float(deviations[0]),
        None if variances is None else halve(variances, origin),
        None if photons is None else halve(photons, origin),
    )
    return halved, deviations
