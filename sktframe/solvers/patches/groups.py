"""One pass of group filtering: find similar patches, filter them together, and average.

A *reference* is a patch on a sparse lattice, and its *group* is the patches most like it. A patch
is known by its *position*: the index of its first pixel in the flat array of a `Canvas`. Six
neighbouring references make a *cell*. They share one search window, so that their distances to
all its candidates are one small matrix product.
"""

import math
from dataclasses import dataclass

import numpy as np

from sktframe._core.threads import run, spans
from sktframe._core.typing import Array, Shape
from sktframe._kernels.groups import filter_groups
from sktframe._kernels.matching import match_cells, patch_norms
from sktframe._kernels.memory import aligned_empty, aligned_zeros
from sktframe._kernels.product import ROWS, round_up
from sktframe._kernels.simd import HALF, LANES
from sktframe.solvers.patches.canvas import BAND_PIXELS, Canvas, grid_offsets
from sktframe.solvers.patches.shrinkage import row_starts

_CELL = (1, 1, 2, 3)  # The references in a cell along each axis, counted from the last.
_GROUPS_PER_TASK = 400  # At least. Smaller tasks balance threads better, but overlap more.


@dataclass(frozen=True)
class Search:
    """How to form groups. Shapes have one entry for each axis."""

    patch: Shape
    group_size: int  # A multiple of `ROWS`, the height of the kernels' matrix block.
    stride: int  # Between reference patches.
    window: Shape  # The box of candidates. Its width is a multiple of the vector's `LANES`.

    def within(self, shape: Shape) -> "Search":
        """Shrink to suit an image. The group size becomes 0 if there are too few patches."""
        patch = tuple(min(p, (n + 1) // 2) for p, n in zip(self.patch, shape, strict=True))
        window = tuple(min(w, n - p + 1) for w, n, p in zip(self.window, shape, patch, strict=True))
        size = min(self.group_size, math.prod(window) // (2 * ROWS) * ROWS)
        return Search(patch, size, self.stride, window)


def _lattice(length: int, stride: int, phase: int, per_cell: int) -> Array:
    """Return where references lie along one axis, as a row for each cell.

    Both ends are included, so that every pixel is covered. The last cell repeats its last place if
    it would not be full.
    """
    places = sorted({0, *range(phase % stride, length, stride), length - 1})
    return np.array(places + places[-1:] * (-len(places) % per_cell)).reshape(-1, per_cell)


class Groups:
    """The groups of a guide image, which then serve every channel.

    ``phase`` shifts the references, so that successive passes do not share their seams.
    """

    def __init__(self, guide: Array, search: Search, phase: int = 0) -> None:
        self.canvas = Canvas(guide.shape, search.patch)
        # How many places a patch can take along each axis.
        self.corners = tuple(n - p + 1 for n, p in zip(guide.shape, search.patch, strict=True))
        self.members = self._match(self.canvas.lay(guide), search, phase)

    def _cells(self, search: Search, phase: int) -> tuple[Array, Array]:
        """Return the positions of each cell's references, and that of its first candidate."""
        canvas, ndim = self.canvas, len(self.corners)
        cells, corners = np.full((1, 1), canvas.origin), np.full(1, canvas.origin)
        for axis, length in enumerate(self.corners):
            stride, size = min(search.stride, search.patch[axis]), search.window[axis]
            per_cell = _CELL[axis - ndim]
            if size < length and per_cell > 1:  # Else a cell would be wider than its own window.
                stride = min(stride, (size - 1) // (per_cell - 1))
            places = _lattice(length, stride, phase, per_cell)
            starts = np.clip((places[:, 0] + places[:, -1] + 1 - size) // 2, 0, length - size)
            cells = cells[:, None, :, None] + places[:, None, :] * canvas.strides[axis]
            cells = cells.reshape(corners.size * len(places), -1)
            corners = np.add.outer(corners, starts * canvas.strides[axis]).ravel()
        return cells, corners

    def _match(self, flat: Array, search: Search, phase: int) -> Array:
        """Return the positions of each group's members, a group a row."""
        # The distance |a - b|² is |a|² + |b|² - 2 a·b, so each patch's norm is computed once.
        canvas, norms = self.canvas, self.canvas.zeros()
        lines = canvas.origin + grid_offsets(self.corners[:-1], canvas.strides[:-1])
        run(
            lambda s: patch_norms(flat, canvas.offsets, lines[slice(*s)], self.corners[-1], norms),
            spans(lines.size, 128),
        )
        cells, corners = self._cells(search, phase)
        # The kernel takes `LANES` adjacent candidates at once, so it needs only their starts.
        counts = (*search.window[:-1], -(-search.window[-1] // LANES))
        window = grid_offsets(counts, (*canvas.strides[:-1], LANES))
        members = np.empty((*cells.shape, search.group_size), np.int32)

        def match(span: tuple[int, int]) -> None:
            part, size = slice(*span), window.size * LANES
            references = aligned_zeros(canvas.offsets.size, ROWS)
            match_cells(
                flat,
                norms,
                canvas.offsets,
                cells[part],
                corners[part],
                window,
                references,
                row_starts(references),
                aligned_zeros(ROWS * size),
                aligned_zeros(size + LANES),
                np.zeros(size, np.int32),
                window.copy(),
                members[part],
            )

        run(match, spans(len(cells), _GROUPS_PER_TASK // ROWS))
        is_repeated = np.zeros(cells.shape, bool)
        for index in range(1, ROWS):
            is_repeated[:, index] = (cells[:, :index] == cells[:, index, None]).any(axis=1)
        return members.reshape(-1, search.group_size).compress(~is_repeated.ravel(), axis=0)

    def _runs(self) -> tuple[Array, Array]:
        """Cut a patch's rows into runs of `HALF` pixels, which the kernel moves as one vector.

        Returns each run's offset in the canvas and in a flattened patch, and which of its lanes
        lie within the patch.
        """
        width, lines = self.canvas.patch_shape[-1], self.canvas.patch_rows
        starts = np.arange(0, width, HALF)
        offsets = np.add.outer(lines, starts).ravel()
        columns = np.add.outer(np.arange(lines.size) * width, starts).ravel()
        masks = np.tile(np.add.outer(starts, np.arange(HALF)) < width, (lines.size, 1))
        return np.stack([offsets, columns], axis=1), masks.astype(np.float32)

    def filter(
        self,
        image: Array,
        pilot: Array,
        level: float,
        ridge: float = 0.0,
        variances: Array | None = None,
        flat: float = 0.0,
        flat_gain: float = 0.0,
    ) -> Array:
        """Filter an image with white noise of deviation ``level``.

        With Z and X a group's patches in the image and in the pilot, each less their mean patch,
        the estimate is ``Z - strength * (X Xᵀ + damping * I)⁻¹ Z``. Both numbers are the noise's
        energy in a patch. If the pilot is the noisy image itself, X Xᵀ holds that energy already,
        and only the share ``ridge`` of it is added, to keep the inverse steady.

        ``variances`` is a factor on the noise's variance at each pixel. Groups whose pilot varies
        by less than ``flat`` times that variance get their mean, plus ``flat_gain`` of its detail.
        """
        canvas, runs = self.canvas, self._runs()
        noise = canvas.offsets.size * level**2
        strength, damping = ((1 + ridge) * noise, ridge * noise) if ridge else (noise, noise)
        local = canvas.lay_variances(variances)
        arguments = (
            canvas.offsets.size,
            strength,
            damping,
            flat * noise,
            np.float32(flat_gain),
            local,
        )
        laid = canvas.lay(image)
        laid_pilot = laid if pilot is image else canvas.lay(pilot)
        side = round_up(max(self.members.shape[1], canvas.offsets.size + LANES), LANES)
        pitch = side | LANES  # Rows an even number of cache lines apart would evict each other.

        def filter_span(span: tuple[int, int]) -> tuple[int, Array]:
            groups = self.members[slice(*span)]
            origin = int(groups.min())
            sums = aligned_zeros(2, int(groups.max()) - origin + canvas.origin + HALF)
            scratch, work = aligned_zeros(5, side, pitch), aligned_zeros(side, 2 * side + LANES)
            filter_groups(
                laid,
                laid_pilot,
                groups,
                *runs,
                *arguments,
                scratch,
                row_starts(scratch[0]),
                work,
                row_starts(work),
                origin,
                *sums,
            )
            return origin, sums

        # Each task adds into a buffer of its own, which overlaps its neighbours' by a window's
        # height. ``overhang`` is that height in groups. Much smaller tasks would be mostly overlap.
        count = len(self.members)
        overhang = int(np.ptp(self.members[count // 2])) * count // laid.size
        size = max(_GROUPS_PER_TASK, int(np.clip(count // 16, overhang // 2, 2 * overhang)))
        return canvas.average(*_added(run(filter_span, spans(count, size)), canvas.size))


def _added(parts: list[tuple[int, Array]], length: int) -> Array:
    """Add up the tasks' buffers of weighted pixels and of weights, given where each starts."""
    sums = aligned_empty(2, length)

    def add(span: tuple[int, int]) -> None:
        sums[:, slice(*span)] = 0
        for origin, part in parts:
            start, stop = max(span[0], origin), min(span[1], origin + part.shape[1])
            if start < stop:
                sums[:, start:stop] += part[:, start - origin : stop - origin]

    run(add, spans(length, 4 * BAND_PIXELS))
    return sums
