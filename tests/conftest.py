import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from skimage import data

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def _frozen(array):
    array.flags.writeable = False
    return array


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def clean():
    return _frozen(data.camera()[70:230, 170:346].astype(np.float64))


@pytest.fixture(scope="session")
def noisy(clean):
    return _frozen(clean + np.random.default_rng(1).normal(0, 20, clean.shape))


@pytest.fixture(scope="session")
def colour():
    return _frozen(data.astronaut()[40:168, 160:288].astype(np.float64))


@pytest.fixture(scope="session")
def volume():
    depth, row, column = np.indices((32, 36, 40))
    return _frozen(128 + 60 * np.sin(0.5 * depth + 0.2 * row + 2 * np.sin(0.1 * column)))
