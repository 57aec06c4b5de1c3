"""The patches from which a frame is learned, and their sparse codes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sktframe._core.threads import run, spans
from sktframe._core.typing import Array, Shape
from sktframe._kernels.learning import code_patches
from sktframe._kernels.memory import aligned_zeros
from sktframe._kernels.patches import gather_patches
from sktframe._kernels.product import round_up
from sktframe._kernels.simd import LANES
from sktframe.noise.correlation import filter_levels
from sktframe.solvers.patches.canvas import flat_strides, grid_offsets
from sktframe.solvers.patches.shrinkage import pad_columns, row_starts

_BATCHES_PER_TASK = 320


def sample_patches(
    image: Array,
    patch_shape: Shape,
    count: int,
    rng: np.random.Generator,
    missing: Array | None = None,
) -> Array:
    """Return up to ``count`` distinct patches, spread over the image, as rows of zero mean.

    Patches that are centred on a ``missing`` pixel are left out.
    """
    shortfall = [(0, max(0, p - n)) for n, p in zip(image.shape, patch_shape, strict=True)]
    if any(after for _, after in shortfall):
        image, missing = np.pad(image, shortfall, mode="symmetric"), None
    strides = flat_strides(image.shape)
    corners = tuple(n - p + 1 for n, p in zip(image.shape, patch_shape, strict=True))
    positions = grid_offsets(corners, strides)
    if missing is not None:
        centre = int(np.dot([p // 2 for p in patch_shape], strides))
        positions = positions[~missing.ravel()[positions + centre]]
    if count < positions.size:
        edges = np.arange(count + 1) * positions.size // count
        positions = positions[edges[:-1] + (rng.random(count) * np.diff(edges)).astype(np.int64)]
    offsets = grid_offsets(patch_shape, strides)
    patches = aligned_zeros(positions.size, offsets.size)
    gather_patches(np.require(image, np.float32, ["C", "W"]).ravel(), positions, offsets, patches)
    return patches


@dataclass(frozen=True)
class Basis:
    """The filters other than the constant one, and what past patches said about them."""

    rows: Array  # Orthonormal, and orthogonal to the constant.
    cross: Array  # V.T @ G, summed over all patches seen.
    energy: Array  # Each filter's thresholded energy, summed likewise.
    objective: list[float] = field(default_factory=list)

    @classmethod
    def untrained(cls, rows: Array) -> "Basis":
        """Start from filters that have seen no patch."""
        return cls(rows, np.zeros_like(rows), np.zeros(len(rows)))

    def with_constant(self) -> Array:
        """Return all filters as rows, the constant one first."""
        size = self.rows.shape[1]
        return np.vstack([np.full(size, size**-0.5), self.rows])

    def strongest(self) -> "Basis":
        """Return the filters by falling energy."""
        order = np.argsort(-self.energy, kind="stable")
        return Basis(self.rows[order], self.cross[order], self.energy[order], self.objective)


class Codes(NamedTuple):
    """All that learning needs of the thresholded coefficients V of the patches G."""

    cross: Array  # VᵀG.
    energy: Array  # Of each filter.
    objective: float  # The mean over patches g of |g - Dᵀv|² + threshold² * count_nonzero(v).


class Patches:
    """A fixed set of patches, laid out for the kernel that thresholds them.

    ``covariance`` is the noise's within a patch, or None for white noise of unit variance.
    ``proximal`` is the weight that ties codes and filters to their previous values.
    """

    def __init__(
        self,
        patches: Array,
        threshold: float,
        covariance: Array | None = None,
        proximal: float = 0.0,
    ) -> None:
        self.threshold, self.covariance, self.proximal = threshold, covariance, float(proximal)
        self.count, self.n_pixels = patches.shape
        pitch = round_up(self.n_pixels, LANES)
        self.patches, shape = patches, (round_up(self.count, LANES), pitch)
        if patches.shape != shape or patches.dtype != np.float32 or not patches.flags.c_contiguous:
            self.patches = aligned_zeros(*shape)
            self.patches[: self.count, : self.n_pixels] = patches
        self.batches = aligned_zeros(len(self.patches) // LANES, pitch, LANES)
        self._spans = spans(len(self.batches), max(_BATCHES_PER_TASK, len(self.batches) // 64))

        def transpose(span: tuple[int, int]) -> float:
            part = self.patches.reshape(-1, LANES, pitch)[slice(*span)]
            self.batches[slice(*span)] = part.transpose(0, 2, 1)
            return float(np.einsum("ijk,ijk->ij", part, part).sum(dtype=np.float64))

        self.total_energy = sum(run(transpose, self._spans))

    def code_memory(self, n_filters: int) -> Array:
        """Return room for the previous codes, which only a proximal step needs."""
        return aligned_zeros(len(self.batches), n_filters if self.proximal else 0, LANES)

    def code(
        self, rows: Array, codes: Array, proximal: float = 0.0, threshold: float | None = None
    ) -> Codes:
        """Apply the hard threshold in these filters. ``codes`` comes from `code_memory`."""
        threshold = self.threshold if threshold is None else threshold
        analysis = pad_columns(rows.T)
        analysis_rows, batch_rows = row_starts(analysis), row_starts(self.batches[0])
        cutoffs = threshold * filter_levels(rows, self.covariance)
        cutoffs = np.minimum(cutoffs, 1e30).astype(np.float32)

        def code(span: tuple[int, int]) -> tuple[Array, Array, float]:
            start, stop = span
            cross, energy = aligned_zeros(len(rows), self.patches.shape[1]), np.zeros(len(rows))
            saving = code_patches(
                self.patches[start * LANES : stop * LANES],
                self.batches[start:stop],
                batch_rows,
                analysis,
                analysis_rows,
                cutoffs,
                codes[start:stop],
                proximal,
                aligned_zeros(analysis.shape[1] * LANES),
                np.empty(len(rows) + 1, np.int64),
                cross,
                energy,
            )
            return cross, energy, saving

        crosses, energies, savings = zip(*run(code, self._spans), strict=True)
        cross = np.array(crosses).sum(axis=0, dtype=np.float64)[:, : self.n_pixels]
        return Codes(
            cross, np.sum(energies, axis=0), (self.total_energy - sum(savings)) / self.count
        )
