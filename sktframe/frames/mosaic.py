"""Filters laid out as one picture."""

import math

import numpy as np
from skimage.util import montage

from sktframe._core.typing import Array


def filter_mosaic(filters: Array) -> Array:
    """Return a grid of the filters, each scaled into [-1, 1], on a background of 1."""
    if filters.ndim == 4:
        filters = np.concatenate(filters.transpose(1, 0, 2, 3), axis=-1)
    if filters.ndim != 3:
        raise ValueError(
            f"Filters must have 2 or 3 axes each, but the bank has shape {filters.shape}."
        )
    count, height, width = filters.shape
    columns = math.ceil(math.sqrt(count * height / width))
    scaled = np.array([taps / (np.abs(taps).max() or 1) for taps in filters], np.float64)
    return montage(
        scaled, fill=1, grid_shape=(math.ceil(count / columns), columns), padding_width=1
    )
