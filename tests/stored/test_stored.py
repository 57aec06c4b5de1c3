"""What users stored with any release still opens, whole, and gives the same result."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal

import sktframe
from sktframe.estimators.base import FORMAT
from tests.naive import rms
from tests.stored.record import ESTIMATORS


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stored_estimators_give_the_recorded_output(version, name):
    folder = Path(__file__).parent / f"format{version}"
    pickled = pickle.loads((folder / f"{name}.pkl").read_bytes())
    loaded = sktframe.load(folder / f"{name}.npz")
    assert_equal(vars(loaded), vars(pickled))
    with np.load(folder / "recorded.npz") as recorded:
        image, expected = recorded["input"], recorded[name]
    # Processors round differently, which can tip a threshold or swap two neighbours.
    assert rms(loaded.transform(image) - expected) < 0.05 * rms(image - expected)
    if hasattr(loaded, "partial_fit"):
        assert loaded.partial_fit(image).filters_.shape == pickled.filters_.shape
