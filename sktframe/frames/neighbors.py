"""Groups of framelet coefficients that describe alike structures, within and across scales."""

from dataclasses import dataclass

import numpy as np

from sktframe._core.threads import run, spans
from sktframe._core.typing import Array
from sktframe._kernels.neighbors import name_neighbors, nearest_in_rows
from sktframe._kernels.simd import LANES

MAX_RADIUS = 31  # A candidate's number must fit in twelve bits.
MAX_NEIGHBORS = 64
CROSS_NEIGHBORS, CROSS_RADIUS = 3, 3  # From the next level. More blur the scales together.
_CROSS_WEIGHT, _BANDWIDTH = 0.05, 0.3  # The paper's beta and h, for images that span 0 to 1.
_TASK_PIXELS = 1 << 13


@dataclass(frozen=True)
class Operator:
    """The non-local operator ``J = own_share * I + mean_share * M``, where M averages groups."""

    own_share: float
    mean_share: float


OPERATORS = {"mean": Operator(1.0, -1.0), "reflection": Operator(-1.0, 2.0)}


@dataclass(frozen=True)
class Groups:
    """For each node, which is a pixel at a level, its group with itself first.

    Nodes are numbered as in an array of shape ``(level, row, column)``.
    """

    members: Array  # (n_nodes, group size)
    weights: Array  # Rows that sum to 1: one for each node, or one for all.
    reach: int  # No member is more rows away.


def _steps(radius: int) -> Array:
    """Return the steps within a square, shortest first, so that ties go to the nearest."""
    steps = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
    return steps[np.argsort(np.sum(steps**2, axis=1), kind="stable")]


def find_groups(guides: list[Array], n_neighbors: int, radius: int, weighted: bool) -> Groups:
    """Group each node with those whose 3x3 patch of its level's guide is nearest.

    Patches at level l sample every ``2**l``-th pixel, and wrap around the edges. Members have
    equal weights, or with ``weighted`` the paper's (22).
    """
    height, width = guides[0].shape
    within, across = _steps(radius)[1:], _steps(CROSS_RADIUS)
    n_within = min(n_neighbors, len(within))
    size = 1 + n_within + CROSS_NEIGHBORS * (len(guides) > 1)
    reach = max(radius, CROSS_RADIUS)
    margin = reach + 2 ** len(guides)
    padded = [np.pad(guide, [(margin,) * 2, (margin, margin + LANES)], "wrap") for guide in guides]
    strides = np.array([padded[0].shape[1], 1])
    taps = (np.indices((3, 3)).reshape(2, -1).T - 1) @ strides
    members = np.empty((len(guides), height, width, size), np.int32)
    members[..., 0] = np.arange(members.size // size).reshape(members.shape[:-1])
    weights = np.ones(members.shape if weighted else size, np.float32)

    def search(level: int, other: int, rows: range, steps: Array, columns: slice) -> None:
        count = columns.stop - columns.start
        best = np.empty((len(rows), -(-width // LANES), count, LANES), np.float32)
        starts = (np.array(rows) + margin) * strides[0] + margin
        nearest_in_rows(
            padded[level],
            taps << level,
            padded[other],
            taps << other,
            steps @ strides,
            starts,
            best,
        )
        name_neighbors(
            best.view(np.int32), steps, rows.start, height, other * height * width, columns.start,
            members[level],
        )  # fmt: skip
        if weighted:
            share = 1 - _CROSS_WEIGHT if other == level else _CROSS_WEIGHT
            distances = best.transpose(0, 1, 3, 2).reshape(len(rows), -1, count)[:, :width]
            exponents = np.maximum(distances / -_BANDWIDTH, -30)  # Subnormal weights are slow.
            weights[level, rows, :, columns] = share * np.exp(exponents)

    def group(task: tuple[int, range]) -> None:
        level, rows = task
        search(level, level, rows, within, slice(1, 1 + n_within))
        if len(guides) > 1:
            other = level + 1 if level + 1 < len(guides) else level - 1
            search(level, other, rows, across, slice(1 + n_within, size))

    bands = spans(height, max(1, _TASK_PIXELS // width))
    run(group, [(level, range(*band)) for level in range(len(guides)) for band in bands])
    weights /= weights.sum(axis=-1, keepdims=True)
    return Groups(members.reshape(-1, size), weights.reshape(-1, size), reach)
