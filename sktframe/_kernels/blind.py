"""The inner loops of blind estimation. Differences run forwards, on a periodic grid."""

import numpy as np

from sktframe._core.typing import Array
from sktframe._kernels.jit import kernel

_RELAXATION = np.float32(0.6)  # Of ADMM. Higher is faster, and 1 no longer converges.


@kernel
def adjoint_differences(down: Array, right: Array, out: Array) -> None:
    """Write ``Dᵀ`` of the two gradients."""
    rows, columns = out.shape
    for row in range(rows):
        above, here, across, line = down[row - 1], down[row], right[row], out[row]
        line[0] = above[0] - here[0] + across[columns - 1] - across[0]
        for before in range(columns - 1):
            at = before + 1
            line[at] = above[at] - here[at] + across[before] - across[at]


@kernel
def differences(scene: Array, down: Array, right: Array) -> None:
    """Write the two gradients, ``D @ scene``."""
    rows, columns = scene.shape
    for row in range(rows):
        here, below, vertical, across = scene[row], scene[(row + 1) % rows], down[row], right[row]
        for at in range(columns):
            vertical[at] = below[at] - here[at]
        for at in range(columns - 1):
            across[at] = here[at + 1] - here[at]
        across[columns - 1] = here[0] - here[columns - 1]


@kernel
def keep_steep(scene: Array, least: float, scratch: Array) -> None:
    """Replace the scene by ``Dᵀ`` of those gradients whose square exceeds ``least``."""
    differences(scene, scratch[0], scratch[1])
    for row in range(len(scene)):
        down, right = scratch[0, row], scratch[1, row]
        for at in range(len(down)):
            kept = np.float32(down[at] * down[at] + right[at] * right[at] > least)
            down[at] *= kept
            right[at] *= kept
    adjoint_differences(scratch[0], scratch[1], scene)


@kernel
def shrink_gradients(
    scene: Array, gains: Array, gradients: Array, duals: Array, scratch: Array
) -> None:
    """Take ADMM's step on the gradients, and replace the scene by ``Dᵀ(gradients - duals)``."""
    differences(scene, scratch[0], scratch[1])
    for axis in range(2):
        for row in range(len(scene)):
            found, kept, dual = scratch[axis, row], gradients[axis, row], duals[axis, row]
            gain = gains[row]
            for at in range(len(found)):
                free = found[at] + dual[at] + _RELAXATION * (found[at] - kept[at])
                kept[at] = free * gain[at]
                dual[at] = free - kept[at]
                found[at] = kept[at] - dual[at]
    adjoint_differences(scratch[0], scratch[1], scene)


@kernel
def descend_taps(autocorrelation: Array, residual: Array, taps: Array, n_sweeps: int) -> None:
    """Minimise ``kᵀAk / 2 - bᵀk`` over taps k ≥ 0, one at a time. ``residual`` starts as b."""
    rows, columns = taps.shape
    diagonal = autocorrelation[rows - 1, columns - 1]
    for sweep in range(-1, n_sweeps):  # The first only takes Ak off the residual.
        for count in range(taps.size):
            index = count if sweep % 2 else taps.size - 1 - count
            row, column = index // columns, index % columns
            change = taps[row, column]
            if sweep >= 0:
                change = max(residual[row, column] / diagonal, -change)
                taps[row, column] += change
            if change != 0:
                for other in range(rows):
                    line = residual[other]
                    overlap = autocorrelation[rows - 1 - row + other, columns - 1 - column :]
                    for at in range(columns):
                        line[at] -= change * overlap[at]
