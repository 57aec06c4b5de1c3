"""Algorithms are chosen in the open, and a fitted estimator says which one ran."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter
from skimage.data import camera

import sktframe
from tests.naive import rms

SOLVERS = {
    sktframe.NonlocalFrameDeblur: "nonlocal",
    sktframe.TwoLevelFrameletRestorer: "two-level",
    sktframe.DDTFRestorer: "ddtf",
}


@pytest.mark.parametrize("restorer", SOLVERS)
def test_the_solver_is_named(restorer, rng):
    spots = gaussian_filter((rng.random((96, 96)) < 0.003) * 3000.0, 1.5)
    counts, psf = rng.poisson(spots + 0.5), sktframe.psf.gaussian(1.5)
    assert restorer(psf).fit(counts).solver_ == "richardson-lucy"
    assert restorer(psf, photon_solver="own").fit(counts).solver_ == SOLVERS[restorer]
    assert restorer(psf).fit(rng.normal(spots, 3)).solver_ == SOLVERS[restorer]


def test_only_the_function_denoises_a_sharp_picture(rng):
    sharp = rng.normal(camera()[64:256, 160:352], 10)
    at_one, beside = (
        sktframe.NonlocalFrameDeblur("auto", alpha=alpha).fit(sharp) for alpha in (1, 1.0001)
    )
    assert at_one.psf_.size == 1
    assert rms(at_one.transform(sharp) - beside.transform(sharp)) < 0.1
    assert_array_equal(sktframe.deblur(sharp), sktframe.denoise(sharp))


def test_auto_is_the_first_method_that_takes_the_keywords(rng):
    image, psf = rng.normal(camera()[100:148, 200:248], 5), sktframe.psf.box(2)
    expected = sktframe.TwoLevelFrameletRestorer(psf, regularizer="tv").fit_transform(image)
    assert_array_equal(sktframe.deblur(image, psf, regularizer="tv"), expected)
    with pytest.raises(TypeError, match="regularizer does not apply to method='nonlocal'"):
        sktframe.deblur(image, psf, method="nonlocal", regularizer="tv")
    with pytest.raises(ValueError, match="takes no volumes"):
        sktframe.deblur(np.stack([image] * 9), psf, method="nonlocal", spatial_ndim=3)
