import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, signal

from sktframe import psf


def test_values_that_fspecial_gives():
    assert_allclose(psf.disk(3)[0, :4], [0, 0.0003, 0.0110, 0.0172], atol=5e-5)
    assert_allclose(psf.gaussian(0.5, 3)[1], [0.0838, 0.6193, 0.0838], atol=5e-5)
    assert_allclose(psf.motion(9, 45)[[3, 0, 2], [3, 6, 3]], [0.0997, 0.0755, 0.0292], atol=5e-5)
    assert_allclose(psf.motion(5, 0), np.full((1, 5), 0.2))
    assert_allclose(psf.box(4), np.full((4, 4), 1 / 16))


@pytest.mark.parametrize("shape", [(3, 5), (4, 2), (1, 6)])
def test_blur_is_a_convolution(shape, rng):
    image, kernel = rng.random((11, 12)), rng.random(shape)
    unit = kernel / kernel.sum()
    assert_allclose(psf.blur(image, kernel, "periodic"), ndimage.convolve(image, unit, mode="wrap"))
    assert_allclose(psf.blur(image, kernel), ndimage.convolve(image, unit, mode="reflect"))
    assert_allclose(psf.blur(image, kernel, "valid"), signal.convolve2d(image, unit, "valid"))


@pytest.mark.parametrize(
    "call", [lambda: psf.disk(0), lambda: psf.box(10**6), lambda: psf.gaussian(np.nan)]
)
def test_sizes_out_of_range_are_refused(call):
    with pytest.raises(ValueError, match="must be"):
        call()


def test_a_gaussian_takes_a_width_and_a_size_for_each_axis():
    kernel = psf.gaussian(np.array([2, 1, 1.5]), (25, 13, 19))
    places = np.indices(kernel.shape) - np.reshape([12, 6, 9], (3, 1, 1, 1))
    assert_allclose((kernel * places**2).sum((1, 2, 3)), [4, 1, 2.25], rtol=1e-5)
    assert_allclose(psf.gaussian([1.2, 1.2]), psf.gaussian(1.2))
    assert psf.gaussian(1, (3, 5, 7)).shape == (3, 5, 7)
    assert psf.gaussian((1, 2), 5).shape == (5, 5)


@pytest.mark.parametrize(
    "given", [[()], [(1,)], [(1, 1, 1, 1)], [(1, -1)], [(1, 1), (3, 3, 3)], [(600, 600, 600)]]
)
def test_bad_widths_are_refused(given):
    with pytest.raises(ValueError, match="sigma"):
        psf.gaussian(*given)
