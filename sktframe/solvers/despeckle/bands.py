"""Despeckling all bands of an image: each by itself, or together if they are dates."""

from dataclasses import replace

import numpy as np

from sktframe._core.progress import tracked
from sktframe._core.typing import Array
from sktframe.preprocessing.for_despeckling import Band, Intensities
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.denoise.multiscale import Multiscale
from sktframe.solvers.despeckle.dates import Series
from sktframe.solvers.despeckle.log_frame import Despeckler


def _series(block: Intensities, mean: Band, method: Despeckler) -> Series:
    dates = [replace(method, looks=band.looks) for band in block.bands]
    return Series(dates, replace(method, looks=mean.looks))


def whiten_bands(block: Intensities, method: Despeckler) -> list[Array]:
    """Return the planes with unit noise from which the frame is learned."""
    if block.mean:
        return [_series(block, block.mean, method).whiten(list(block.values))]
    pairs = zip(block.bands, block.values, strict=True)
    return [replace(method, looks=band.looks).whiten(plane) for band, plane in pairs]


def despeckle_bands(block: Intensities, method: Despeckler, denoise: Multiscale) -> Array:
    """Return the reflectivities, with NaN where the input is to be kept."""

    def noise(band: Band) -> Components:
        return Components(block.values[:0], block.tile, (block.correlation,), band.snr)

    if block.mean:
        series = _series(block, block.mean, method)
        return np.array(series.restore(list(block.values), denoise, noise(block.mean)))
    pairs = tracked(list(zip(block.bands, block.values, strict=True)))
    return np.array(
        [replace(method, looks=b.looks).restore(x, denoise, noise(b)) for b, x in pairs]
    )
