"""Spatially correlated noise."""

import numpy as np

from sktframe._typing import Array


def filter_levels(rows: Array, covariance: Array | None) -> Array:
    """Return the noise's standard deviation under each unit-norm filter."""
    if covariance is None:
        return np.ones(len(rows))
    return np.sqrt(np.einsum("ij,ij->i", rows @ covariance, rows))
