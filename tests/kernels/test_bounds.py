import numba
import numpy as np
import pytest

from sktframe._kernels.simd import lane_sum, load


def test_vector_loads_are_checked_when_bounds_checking_is_on():
    read = numba.njit(boundscheck=True)(lambda array, index: lane_sum(load(array, index)))
    assert read(np.ones(20, np.float32), 4) == 16
    with pytest.raises(IndexError):
        read(np.ones(20, np.float32), 5)
