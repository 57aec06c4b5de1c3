"""Progress moves while one image is restored, and ends at the whole."""

import numpy as np
import pytest
from sklearn.base import clone

from sktframe._core.layout import Layout
from sktframe.estimators._run.tiler import Tiler
from tests.catalogue import ESTIMATORS


@pytest.mark.parametrize("name", ESTIMATORS)
def test_no_step_is_most_of_the_work(name, noisy):
    image, ticks = np.abs(noisy), []
    estimator = clone(ESTIMATORS[name]).fit(image)
    Tiler(estimator, None).restore(Layout.of(estimator).split(image), ticks.append)
    assert sum(ticks) == image.size and min(ticks) > 0 and max(ticks) <= 0.51 * image.size
