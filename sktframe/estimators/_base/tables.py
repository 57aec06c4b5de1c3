"""Learning from a table, or a stack of tiny images, what its rows share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sktframe._core.images import evenly_spaced
from sktframe._core.tiles import Sample, TileBounds
from sktframe._core.typing import Array
from sktframe.estimators._base import scoring
from sktframe.noise.models import NoiseModel
from sktframe.solvers.denoise.table import RowModel, unshared_sigma


class Tuning(NamedTuple):
    """The tuned numbers of learning from a table."""

    fewest_rows: int = 32
    most_pixels: int = 1 << 14  # In a row. Larger images share too little to be worth the memory.
    # Of the components. If noise fills fewer, it may not be white, and each row is read by itself.
    noise_share: float = 0.5
    n_held_out: int = 64  # The rows on which the prior is weighed against the frame.


TUNING = Tuning()


def model_with_level(rows: Array) -> RowModel | None:
    """Return the model of a table whose noise can be read from what its rows do not share."""
    sigma, share = unshared_sigma(rows)
    if share < TUNING.noise_share and Sample.of(rows[0]).is_measurable:
        return None
    return RowModel.learn(rows, sigma, gives_sigma=True)


def prior_share(
    rows: Array, sigma: float, denoiser_of: Callable[[Array], tuple[scoring.Method, NoiseModel]]
) -> float:
    """Return the prior's share in the mix with the frame that has the least risk, by Stein."""
    chosen = evenly_spaced(len(rows), min(TUNING.n_held_out, len(rows) // 4))
    model = RowModel.learn(np.delete(rows, chosen, axis=0), sigma, gives_sigma=False)
    tile, step, sums = TileBounds.whole(rows.shape[2:]), scoring.TUNING.probe_step, np.zeros(2)
    for index in chosen:
        denoise, noise = denoiser_of(row := rows[index])
        probe = scoring.simulated(noise, row, scoring.probe(row.shape, index), tile)
        framed, moved = denoise(row, tile), row + step * probe
        gap = model.filter(row, sigma) - framed
        response = (model.filter(moved, sigma) - denoise(moved, tile) - gap) / step
        gap, response = gap / sigma, response / sigma
        sums += np.nansum(gap * (row - framed) - probe * response) / sigma, np.nansum(gap * gap)
    return float(np.clip(sums[0] / sums[1], 0, 1)) if sums[1] > 0 else 0.0
