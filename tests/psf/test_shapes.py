import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, signal

from sktframe import psf


@pytest.mark.parametrize("radius", [1, 3, 4.3])
def test_a_disk_is_the_area_of_each_pixel_within_the_circle(radius):
    side = len(kernel := psf.disk(radius))
    line = (np.arange(200 * side) + 0.5) / 200 - side / 2
    areas = (np.hypot(line, line[:, None]) < radius).reshape(side, 200, side, 200).mean((1, 3))
    assert_allclose(kernel * np.pi * radius**2, areas, atol=1e-3)


@pytest.mark.parametrize(("sigma", "radius"), [(0.5, 1), (2, 6)])
def test_a_gaussian_is_the_impulse_response_of_scipys_filter(sigma, radius):
    impulse = np.pad([[1.0]], radius)
    expected = ndimage.gaussian_filter(impulse, sigma, mode="constant", radius=radius)
    assert_allclose(psf.gaussian(sigma, 2 * radius + 1), expected)


@pytest.mark.parametrize(("length", "angle"), [(9, 45), (21, 30), (15, 110)])
def test_motion_falls_off_linearly_with_the_distance_from_a_segment(length, angle):
    kernel = np.pad(psf.motion(length, angle), 2)
    rows, columns = np.indices(kernel.shape) - np.reshape(kernel.shape, (2, 1, 1)) // 2
    segment = np.linspace(-1, 1, 20_001) * (length - 1) / 2 * np.exp(1j * np.radians(angle))
    distances = np.abs((columns - 1j * rows)[..., None] - segment).min(-1)
    assert_allclose(kernel / kernel.max(), np.maximum(1 - distances, 0), atol=2e-3)


def test_a_level_line_and_a_box_have_equal_weights():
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


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "symmetric"), ("periodic", "wrap")])
def test_a_stack_takes_a_psf_that_reaches_beyond_it(boundary, mode, rng):
    stack, kernel = rng.random((4, 6, 7)), rng.random((11, 5, 9))
    padded = np.pad(stack, [(5, 5), (2, 2), (4, 4)], mode)
    expected = signal.convolve(padded, kernel / kernel.sum(), "valid")
    assert_allclose(psf.blur(stack, kernel, boundary), expected)
