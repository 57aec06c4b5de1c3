"""Filters laid out as one picture."""

import math

import numpy as np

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
    mosaic = np.ones((math.ceil(count / columns) * (height + 1) + 1, columns * (width + 1) + 1))
    for index, taps in enumerate(filters):
        top, left = index // columns * (height + 1) + 1, index % columns * (width + 1) + 1
        mosaic[top : top + height, left : left + width] = taps / (np.abs(taps).max() or 1)
    return mosaic
