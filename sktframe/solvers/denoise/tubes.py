"""Denoising aligned frames by local principal components in time.

A *tube* is one block of pixels, followed through all frames. Its components that stand out of the
noise (Veraart et al., MP-PCA) are pictures, which the frame denoises; the others are dropped. A
still scene needs one component, and each thing that changes adds one, however fast it does so.
"""

import itertools
import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter, uniform_filter

from sktframe._core.caching import cached
from sktframe._core.images import sine_window
from sktframe._core.progress import tracked
from sktframe._core.threads import run, spans
from sktframe._core.typing import Array, Shape
from sktframe._kernels.product import round_up
from sktframe._kernels.simd import HALF
from sktframe._kernels.tubes import add_blocks, track_blocks
from sktframe.frames.bases import patch_basis
from sktframe.noise.correlation import filter_levels, patch_covariance
from sktframe.solvers.patches.canvas import flat_strides, grid_offsets
from sktframe.solvers.priors import FrameFilter

_BATCH_VALUES = 1 << 18  # Tubes are filtered in batches that fit the cache,
_BATCHES_PER_ROUND = 16  # and added up in rounds, which bound the memory.
_ONES = np.empty((0, 0, 0, 0), np.float32)


class Tuning(NamedTuple):
    """The tuned numbers of filtering tubes."""

    # For pictures and for volumes: a block's least side, which is otherwise two patches; the
    # stride between blocks, over that side; and the patches along each axis of a block.
    side: dict[int, int] = {2: 16, 3: 8}
    stride: dict[int, float] = {2: 0.44, 3: 0.65}
    patches: dict[int, int] = {2: 4, 3: 3}
    guide_width: float = 0.8  # Of the Gaussian that smooths frames for tracking.
    misfit: float = 1.8  # A block is tracked only where it differs by so many times its noise.
    moving_share: float = 0.3  # Of the frames. A block that moves in more gets a tube of its own.
    # Spatial frequencies count by how much they change. Smooth ones always count a little, as
    # under a Gaussian of this width, since faint changes are seldom sharp.
    smooth_width: float = 1.8
    smooth_weight: float = 1.0
    # Times the largest eigenvalue of noise, by Marchenko and Pastur's law: what a component must
    # exceed if it lasts from one frame to the next, and if it does not.
    edge: tuple[float, float] = (0.55, 1.08)
    lasting: float = 0.6  # Its correlation between frames, in deviations of that of noise.
    # A transient is a change of less than this energy for each pixel of the tube, in which a
    # component has a mean of at least so many noise deviations.
    transient_energy: float = 0.1
    transient_mean: float = 2.0
    n_footprints: int = 6
    ridge: float = 20.0  # The energy under which a footprint is not trusted.


TUNING = Tuning()


def _denoised(pictures: Array, frame: FrameFilter, levels: Array) -> Array:
    """Shrink a stack of blocks in the frame. A lattice of patches suffices, since tubes overlap."""
    patch, shape = frame.atoms.shape[1:], pictures.shape[1:]
    atoms, count = (
        frame.atoms.reshape(len(levels), -1).astype(np.float32),
        TUNING.patches[len(patch)],
    )
    starts = [
        np.unique(np.linspace(0, n - p, max(count, -(-n // p))).round())
        for n, p in zip(shape, patch, strict=True)
    ]
    regions: list[Any] = [
        (..., *(slice(int(at), int(at) + p) for at, p in zip(corner, patch, strict=True)))
        for corner in itertools.product(*starts)
    ]

    def analysed(stack: Array) -> Array:
        patches = np.array([stack[region] for region in regions])
        return (patches.reshape(-1, atoms.shape[1]) @ atoms.T).reshape(len(regions), len(stack), -1)

    def synthesised(gains: Array) -> Array:
        gains[..., 0] = 1
        shares = 1 / (gains * gains @ levels**2)[..., None]
        patches = (gains * shares * noisy).reshape(-1, len(atoms)) @ atoms
        total, weights = np.zeros((2, *pictures.shape), np.float32)
        for region, own, share in zip(
            regions, patches.reshape(len(regions), -1, *patch), shares, strict=True
        ):
            total[region] += own
            weights[region] += share.reshape(-1, *[1] * len(patch))
        return total / weights

    noisy = analysed(pictures)
    pilot = synthesised((abs(noisy) > float(frame.threshold) * levels).astype(np.float32))
    powers = analysed(pilot) ** 2
    return synthesised(powers / (powers + levels**2))


def _with_traces_refitted(noisy: Array, estimate: Array, footprints: Array) -> Array:
    """Fit each frame's share of the denoised components again, by least squares.

    The eigenvector of a faint transient is itself noisy, which flattens its rise.
    """
    products = footprints @ footprints.mT
    products += TUNING.ridge * np.eye(footprints.shape[1], dtype=np.float32)
    products += 1e-5 * products * np.eye(footprints.shape[1], dtype=np.float32)
    return estimate + (noisy - estimate) @ footprints.mT @ np.linalg.solve(products, footprints)


@dataclass(frozen=True)
class Tubes:
    """The tubes of a shot, which serve all its channels.

    One stands still at each point of a lattice, so that every pixel is covered. Those that follow
    something come after them.
    """

    shape: Shape  # Of a frame.
    block: Shape
    places: Array  # The flat position of each tube in each frame.
    n_still: int

    @classmethod
    def of(cls, frames: Array, correlation: Array | None, patch: Shape) -> "Tubes":
        """Track the blocks of frames with unit noise, which are no smaller than a patch."""
        shape, strides = frames.shape[1:], flat_strides(frames.shape[1:])
        sides = [max(TUNING.side[len(shape)], round_up(2 * size, HALF)) for size in patch]
        block = tuple(map(min, sides, shape))
        lines = [
            np.unique(
                np.r_[0 : n - size : max(round(TUNING.stride[len(shape)] * size), 1), n - size]
            )
            * step
            for n, size, step in zip(shape, block, strides, strict=True)
        ]
        still = reduce(np.add.outer, lines).reshape(-1, 1).repeat(len(frames), axis=1)
        moving = _tracked(frames, correlation, block, still) if block[-1] % HALF == 0 else still
        has_moved = np.mean(moving != still, axis=1) > TUNING.moving_share
        return cls(shape, block, np.vstack([still, moving[has_moved]]), len(still))

    @cached
    def _taper(self) -> Array:
        lines = [sine_window(size) for size in self.block]
        return reduce(np.multiply.outer, lines).reshape(-1, self.block[-1]).astype(np.float32)

    def _cut(self, frames: Array, places: Array) -> Array:
        """Return the blocks of C-ordered frames as ``(tube, frame, pixel)``."""
        flat, strides = frames.reshape(len(frames), -1), frames.strides[1:]
        n_places = flat.shape[1] - int(np.dot(np.subtract(self.block, 1), flat_strides(self.shape)))
        view = as_strided(flat, (len(flat), n_places, *self.block), (*flat.strides, *strides))
        return view[np.arange(len(flat)), places[:, : len(flat)]].reshape(
            len(places), len(flat), -1
        )

    def _components(self, tubes: Array, levels: Array) -> tuple[Array, Array]:
        """Return each tube's eigenvectors in time, and which hold signal. The mean comes last."""
        count, axes = tubes.shape[1], tuple(range(2, len(self.block) + 2))
        changes = (tubes - tubes.mean(axis=1, keepdims=True)).reshape(*tubes.shape[:2], *self.block)
        changes = dctn(changes, axes=axes, norm="ortho", overwrite_x=True)
        changes /= levels
        powers = np.einsum("nt...,nt...->n...", changes, changes) / (count - 1)
        excess = np.maximum(uniform_filter(powers, (1, *[3] * len(axes))) - 1, 0)
        squares = reduce(np.add.outer, [(np.arange(n) * np.pi / n) ** 2 for n in self.block])
        excess += TUNING.smooth_weight * np.exp(-np.minimum(squares * TUNING.smooth_width**2, 30))
        weights = (excess / (1 + excess)).reshape(len(tubes), 1, -1)
        weights /= weights.sum(axis=2, keepdims=True)
        changes = changes.reshape(tubes.shape) * np.sqrt(weights)
        # Double precision, since a bright change would drown the noise's eigenvalues.
        changes = changes.astype(np.float64) if powers.max() > 1e4 else changes
        products = changes @ changes.mT
        products += (np.trace(products, axis1=1, axis2=2)[:, None, None] + 1) * 2 / count
        values, vectors = np.linalg.eigh(products)
        edges = (1 + np.sqrt(count * np.sum(weights**2, axis=2))) ** 2
        lasts = np.sum(vectors[:, 1:] * vectors[:, :-1], axis=1) > TUNING.lasting / count**0.5
        is_kept = values > np.where(lasts, *TUNING.edge) * edges
        is_kept[:, -1] = True
        return vectors.astype(np.float32) * np.sign(vectors[:, :1, -1:], dtype="f4"), is_kept

    def filter(
        self,
        frames: Array,
        mean: Array,
        frame: FrameFilter,
        correlation: Array | None,
        variances: Array | None,
    ) -> tuple[Array, Array]:
        """Return the estimate of frames with unit noise, and its share of faint transients.

        ``mean`` is the denoised mean of the frames, and ``variances`` a factor on the noise's.
        """
        count, size = len(frames), math.prod(self.block)
        covariance = patch_covariance(correlation, self.block)
        levels = filter_levels(patch_basis("dct", self.block), covariance).clip(0.1)
        levels = levels.reshape(self.block).astype(np.float32)
        own_levels = frame.levels(correlation).astype(np.float32)

        def filter_batch(span: tuple[int, int]) -> tuple[Array, Array, Array]:
            places = self.places[slice(*span)]
            tubes, is_still = self._cut(frames, places), np.arange(*span) < self.n_still
            centres, units = (
                tubes.mean(axis=(1, 2), keepdims=True),
                np.ones((len(tubes), 1, 1), "f4"),
            )
            if variances is not None:
                units = np.sqrt(self._cut(variances, places).mean((1, 2), keepdims=True) + 1e-6)
            tubes = (tubes - centres) / units
            vectors, is_kept = self._components(tubes, levels)
            is_open = is_kept.copy()
            is_open[is_still, -1] = False
            pictures = vectors.mT @ tubes
            result = np.zeros_like(pictures)
            if is_open.any():
                chosen = pictures[is_open].reshape(-1, *self.block)
                result[is_open] = _denoised(chosen, frame, own_levels).reshape(-1, size)
            means = (self._cut(mean[None], places) - centres) / units
            result[is_still, -1] = means[is_still, 0] * math.sqrt(count)
            estimate, changes = vectors @ result, result[:, :-1]
            is_faint = (
                np.einsum("nti,nti->n", changes, changes) < TUNING.transient_energy * tubes[0].size
            )
            brightest = abs(changes.sum(axis=2)).max(axis=1) / (levels.flat[0] * math.sqrt(size))
            has = is_faint & (brightest > TUNING.transient_mean)
            footprints = result[has, -TUNING.n_footprints :]
            estimate[has] = _with_traces_refitted(tubes[has], estimate[has], footprints)
            weights = 1 / np.einsum("ntk,ntk,nk->nt", vectors, vectors, is_kept.astype(np.float32))
            return estimate * units + centres, weights, weights * has[:, None]

        totals = np.zeros((3, count, math.prod(self.shape)), np.float32)
        rows = grid_offsets(self.block[:-1], flat_strides(self.shape)[:-1])
        batches = spans(len(self.places), max(1, _BATCH_VALUES // (count * size)))
        for first, last in tracked(spans(len(batches), _BATCHES_PER_ROUND)):
            results = run(filter_batch, batches[first:last])
            for span, (blocks, *weights) in zip(batches[first:last], results, strict=True):
                blocks = blocks.reshape(len(blocks), count, *self._taper.shape)
                for total, *parts in zip(
                    totals, (blocks, _ONES, _ONES), (weights[0], *weights), strict=True
                ):
                    add_blocks(
                        parts[0], self.places[slice(*span)], parts[1], rows, self._taper, total
                    )
        totals[::2] /= totals[1]
        return totals[0].reshape(frames.shape), totals[2].reshape(frames.shape)


def _tracked(frames: Array, correlation: Array | None, block: Shape, still: Array) -> Array:
    """Return where the blocks of the middle frame lie in each frame."""
    shape, strides = frames.shape[1:], flat_strides(frames.shape[1:])
    guides = np.array(run(lambda own: gaussian_filter(own, TUNING.guide_width), list(frames)))
    taps = gaussian_filter(np.pad(np.ones((1,) * len(shape)), 3), TUNING.guide_width)
    level = filter_levels(taps.reshape(1, -1), patch_covariance(correlation, taps.shape))[0]
    noise = 2 * math.prod(block) * (np.sum(taps**2) if correlation is None else level**2)
    allowed = np.zeros(shape, bool)
    allowed[tuple(slice(n - size + 1) for n, size in zip(shape, block, strict=True))] = True
    runs = grid_offsets((*block[:-1], block[-1] // HALF), (*strides[:-1], HALF))
    moves = np.multiply.outer([4, 4, 2, 1, 1], [*strides, *np.negative(strides)]).ravel()
    arguments = allowed.ravel(), runs, moves, float(TUNING.misfit * noise)
    places, flat = still.copy(), guides.reshape(len(guides), -1)
    run(lambda span: track_blocks(flat, *arguments, places[slice(*span)]), spans(len(places), 256))
    return places
