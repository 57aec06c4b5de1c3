"""The network: dense layers on each block, and rounds in which the blocks pool what they see.

It describes the noise and never makes a pixel. The folder ``training`` makes its weights.
"""

from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from sktframe._core.typing import Array
from sktframe.noise.estimation.bands import BAND_RADII

N_ROUNDS = 3
FAINTEST = 0.01  # Times the features' unit: what the network reports where there is no noise.
GROSS = 1.4


class Outputs(NamedTuple):
    """What the network says of each plane. Amplitudes are logarithms, and chances are logits."""

    # Each block's noise: the deviation of the step between neighbours over √2, which for white
    # noise is its own deviation. It is relative to the features' unit.
    levels: Any
    usable: Any  # The chance that a block is free of padding, saturation and large holes.
    bands: Any  # The spectrum, relative to the level.
    band_errors: Any  # The expected error of the mean level plus each band.
    follows_position: Any  # A level that differs from place to place, at the same brightness.
    level_error: Any  # That of the mean level.
    too_high: Any  # The chance that the noise's deviation is read `GROSS` times too high,
    too_low: Any  # and that it is read so many times too low.
    stripes: Any  # The deviations of the offsets of columns and of rows, relative to the level.
    is_white: Any
    is_even: Any  # One level at every brightness.
    is_linear: Any  # A variance that is a line in the brightness, as that of photon noise is.


def forward(
    weights: Mapping[str, Any],
    rows: Any,
    relu: Callable[[Any], Any],
    softmax: Callable[[Any], Any],
) -> Outputs:
    """Run on ``(plane, block, feature)``, in NumPy or, for training, in PyTorch.

    ``softmax`` works along the last axis.
    """

    def dense(name: str, inputs: Any) -> Any:
        return inputs @ weights[name] + weights[f"{name}_bias"]

    blocks = dense("embed", relu(dense("input", rows)))
    summary: Any = 0
    for index in range(N_ROUNDS):
        attention = softmax((blocks @ weights[f"attend{index}"]).swapaxes(1, 2))
        pooled = (attention @ blocks).reshape(len(rows), -1)
        summary = summary + dense(f"summarize{index}", relu(dense(f"pool{index}", pooled)))
        broadcast = dense(f"tell{index}", summary)[:, None]
        blocks = (
            blocks + relu(blocks @ weights[f"mix{index}"] + broadcast) @ weights[f"update{index}"]
        )
    local, whole = dense("local", blocks), dense("whole", relu(dense("conclude", summary)))
    n = len(BAND_RADII)
    return Outputs(
        local[..., 0],
        local[..., 1],
        whole[:, :n],
        whole[:, n : 2 * n],
        whole[:, -9],
        whole[:, -8],
        whole[:, -7],
        whole[:, -6],
        whole[:, -5:-3],
        *whole[:, -3:].T,
    )


@cache
def stored_weights(name: str) -> dict[str, Array]:
    """Return the arrays of a file beside this one."""
    with files(__package__).joinpath(f"{name}.npz").open("rb") as file, np.load(file) as arrays:
        return {key: arrays[key].astype(np.float32) for key in arrays}


def _softmax(scores: Array) -> Array:
    # The floor keeps the shares clear of subnormal numbers, which are slow.
    shares = np.exp(np.maximum(scores - scores.max(axis=-1, keepdims=True), -30))
    return shares / shares.sum(axis=-1, keepdims=True)


def predict(rows: Array) -> Outputs:
    """Return what the trained network says of one plane's features."""
    weights = stored_weights("model")
    outputs = forward(weights, rows[None], lambda a: np.maximum(a, 0, out=a), _softmax)
    return Outputs(*(output[0].astype(np.float64) for output in outputs))
