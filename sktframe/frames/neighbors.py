"""Groups of framelet coefficients that describe alike structures, within and across scales."""

import numpy as np

from sktframe._core.threads import run, spans
from sktframe._core.typing import Array
from sktframe._kernels.memory import aligned_zeros
from sktframe._kernels.neighbors import AT_ONCE, name_neighbors, nearest_in_rows
from sktframe._kernels.simd import LANES

MAX_RADIUS = 31  # A candidate's number must fit in twelve bits.
MAX_NEIGHBORS = 64
CROSS_RADIUS = 3  # Of the search in the next level.
_CROSS_WEIGHT, _BANDWIDTH = 0.05, 0.3  # The paper's beta and h, for images that span 0 to 1.
_TASK_ROWS = 20  # More share more of their sums, but their best distances outgrow the cache.


# The operator J, as its shares of a coefficient and of the mean of its group.
OPERATORS = {"mean": (1.0, -1.0), "reflection": (-1.0, 2.0)}


def _steps(radius: int) -> Array:
    """Return the steps within a square, shortest first, so that ties go to the nearest."""
    steps = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
    return steps[np.argsort(np.sum(steps**2, axis=1), kind="stable")]


def find_groups(
    guides: list[Array],
    n_neighbors: int,
    radius: int,
    weighted: bool,
    n_across: int,
    row_step: int = 1,
) -> tuple[Array, Array]:
    """Group each node with those whose 3x3 patch of its level's guide is nearest.

    Patches at level l sample every ``2**l``-th pixel, and wrap around the edges. Members have
    equal weights, or with ``weighted`` the paper's (22). ``n_across`` come from the next level.
    Returns the members and their weights, as `NonlocalFrame` describes them. Beyond the first
    level, only every ``row_step``-th row is searched, and the others' members are undefined.
    """
    height, width = guides[0].shape
    within, across = _steps(radius)[1:], _steps(CROSS_RADIUS)
    n_within = min(n_neighbors, len(within))
    size = 1 + n_within + n_across * (len(guides) > 1)
    margin = max(radius, CROSS_RADIUS) + 2 ** len(guides)
    padded = [np.pad(guide, [(margin,) * 2, (margin, margin + LANES)], "wrap") for guide in guides]
    pitch = padded[0].shape[1]
    members = np.empty((len(guides), height, width, size), np.int32)
    weights = np.ones(members.shape if weighted else size, np.float32)

    def search(level: int, other: int, rows: Array, steps: Array, columns: slice) -> None:
        count = columns.stop - columns.start
        best = aligned_zeros(-(-width // LANES), len(rows), count, LANES)
        start = (int(rows[0]) + margin) * pitch + margin
        nearest_in_rows(
            padded[level],
            2**level,
            padded[other],
            2**other,
            steps @ [pitch, 1],
            start,
            aligned_zeros(len(rows), AT_ONCE, LANES),
            best,
        )
        origin = other * height * width
        name_neighbors(best.view(np.int32), steps, rows, origin, columns.start, members[level])
        if weighted:
            share = 1 - _CROSS_WEIGHT if other == level else _CROSS_WEIGHT
            distances = best.transpose(1, 0, 3, 2).reshape(len(rows), -1, count)[:, :width]
            exponents = np.maximum(distances / -_BANDWIDTH, -30)  # Subnormal weights are slow.
            weights[level, rows, :, columns] = share * np.exp(exponents)

    def group(task: tuple[int, Array]) -> None:
        level, rows = task
        members[level, rows, :, 0] = (level * height + rows[:, None]) * width + np.arange(width)
        search(level, level, rows, within, slice(1, 1 + n_within))
        if len(guides) > 1:
            other = level + 1 if level + 1 < len(guides) else level - 1
            search(level, other, rows, across, slice(1 + n_within, size))

    tasks = [
        (level, np.arange(first, stop, 2**level))
        for level in range(len(guides))
        for top, stop in spans(height, _TASK_ROWS << level)
        for first in range(top, min(top + 2**level, stop), row_step)
    ]
    run(group, tasks)
    weights /= weights.sum(axis=-1, keepdims=True)
    return members.reshape(-1, size), weights.reshape(-1, size)
