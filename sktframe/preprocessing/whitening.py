"""Bringing an image's channels to components whose noise has unit variance, and back."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.holes import fill_locally
from sktframe._core.images import thinned
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe.noise.curve import ANSCOMBE
from sktframe.noise.estimation.components import MANY_CHANNELS
from sktframe.noise.estimation.features import LARGEST_VALUE
from sktframe.noise.models import NoiseModel
from sktframe.preprocessing.noise_map import Levelled
from sktframe.preprocessing.state import Block, Step


def signal_deviation(values: Array) -> float:
    """Return the deviation of what lies under unit noise. NaN and outliers are left out."""
    values = values[~np.isnan(values)]
    if values.size == 0:
        return 0.0
    variance = np.clip(values, *np.percentile(values, [0.5, 99.5])).var(dtype=np.float64)
    return max(float(variance) - 1, 0) ** 0.5


def _plausible_share(change: Array, variances: Array) -> Array:
    """Hold back a change that far exceeds the noise, as in a quiet frame among noisy ones."""
    made, allowed = (uniform_filter(a, 7, axes=range(1, a.ndim)) for a in (change**2, variances))
    return 1 / np.maximum(made / allowed.clip(1e-12) - 1.5, 1)


@dataclass(frozen=True)
class Components(Block):
    """Float32 planes without NaN, whose noise has unit variance. The first has the most detail."""

    correlations: tuple[Array | None, ...]
    snr: float  # The standard deviation of the first plane's signal.
    variances: Array | None = None  # A factor on the noise's variance at each pixel.
    photons: Array | None = None  # The local mean count, where the noise is photon noise.
    flatness: list[Array] | None = None  # For each plane, 1 where it holds nothing but noise.
    step: int | None = None  # Of a solver's loop, in which a prior may keep work between calls.

    @classmethod
    def of_step(cls, plane: Array, step: int) -> "Components":
        """Return a solver's plane, whose error counts as white noise."""
        return cls(plane[None], TileBounds.whole(plane.shape), (None,), math.inf, step=step)


@dataclass(frozen=True)
class Whitening(Step):
    """Stabilise each channel's variance, fill its holes, and decorrelate the channels."""

    noise: NoiseModel
    centres: Array
    counts_photons: bool  # Whether the solver needs `Components.photons`.
    snr: float = 0.0

    def with_snr_of(self, windows: list[Array]) -> "Whitening":
        """Measure the first component's signal on a sample; or of many, the middle one's."""
        stable = [self._stabilized(thinned(w)).reshape(len(w), -1) for w in windows]
        rows = self._unmixing()
        row = rows[len(rows) // 2 if len(rows) >= MANY_CHANNELS else 0]
        return replace(self, snr=signal_deviation(row @ np.hstack(stable)))

    def _unmixing(self) -> Array:
        return np.linalg.pinv(self.noise.mixing).astype(np.float32)

    def _stabilized(self, values: Array) -> Array:
        stable = self.noise.stabilize(values, self.centres)
        np.clip(stable, -LARGEST_VALUE, LARGEST_VALUE, out=stable)
        return np.ascontiguousarray(stable, np.float32)

    def _photons(self, stable: Array) -> Array | None:
        """Invert the Anscombe transform, with a cap that keeps bright points from spreading."""
        counts = [
            np.clip((plane / 2 + float(sigma) / curve.gain).clip(0) ** 2 - ANSCOMBE, 0, 20)
            for plane, sigma, curve in zip(stable, self.noise.sigma, self.noise.curves, strict=True)
            if curve and curve.gain
        ]
        return uniform_filter(np.mean(counts, axis=0), 11) if counts else None

    def forward(self, block: Block) -> Components:
        """See `Step`."""
        planes, variances = self._stabilized(block.values), None
        for plane in planes:
            if (missing := np.isnan(plane)).any():
                plane[...] = fill_locally(plane, missing)
        if isinstance(block, Levelled):
            shares = self._unmixing() ** 2
            shares /= shares.sum(axis=1, keepdims=True)
            variances = np.tensordot(shares, np.broadcast_to(block.profile**2, planes.shape), 1)
        photons = self._photons(planes) if self.counts_photons else None
        planes = planes if len(planes) == 1 else np.tensordot(self._unmixing(), planes, 1)
        return Components(planes, block.tile, self.noise.correlations, self.snr, variances, photons)

    def backward(self, result: Array, before: Block, after: Components) -> Array:
        """Add the solver's change to the input, so that float64 keeps its digits and NaN stays."""
        noise = self.noise
        if before.tile.is_whole and any(noise.curves) and not any(map(np.ptp, after.values)):
            return before.values  # The unbiased inverse would add a quarter of a count.
        change = np.subtract(result, after.values, out=result)
        if after.variances is not None:
            change *= _plausible_share(change, after.variances)
        if len(before.values) > 1:
            change = np.tensordot(noise.mixing.astype(np.float32), change, 1)
        if isinstance(before, Levelled):
            change = change * (before.profile > 0)
        return noise.apply(before.values, change, undoes_tone_curve=True)
