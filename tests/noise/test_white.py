import numpy as np
import pytest
from skimage import data, draw

from sktframe.noise import estimate_sigma


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_level_on_a_photograph(sigma, rng):
    noisy = data.camera() + rng.normal(0, sigma, (512, 512))
    assert estimate_sigma(noisy) == pytest.approx(sigma, rel=0.04)


@pytest.mark.parametrize("value", [0.0, 120.0, 255.0, np.nan])
def test_a_wide_border_is_left_out(noisy, value):
    assert estimate_sigma(np.pad(noisy, 150, constant_values=value)) == pytest.approx(20, rel=0.1)


def test_saturation_is_left_out(rng):
    ramp = np.tile(np.linspace(0, 510, 300), (300, 1))
    clipped = np.minimum(ramp + rng.normal(0, 15, ramp.shape), 255)
    assert estimate_sigma(clipped) == pytest.approx(15, rel=0.06)


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5])
def test_scattered_holes(noisy, share, rng):
    holed = np.where(rng.random(noisy.shape) < share, np.nan, noisy)
    assert estimate_sigma(holed) == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize(
    "shape", [(1, 20000), (5000, 3), (40, 40, 40), (2, 100, 100), (1500, 1500)]
)
def test_any_shape(shape, rng):
    assert estimate_sigma(rng.normal(7, 2, shape)) == pytest.approx(2, rel=0.08)


def test_a_drawing_has_no_noise():
    drawing = np.zeros((128, 128))
    drawing[draw.disk((60, 70), 40)] = 200
    assert estimate_sigma(drawing) == 0


@pytest.mark.parametrize(
    "is_missing",
    [
        lambda y, x: y % 2,
        lambda y, x: 1 - x % 2,
        lambda y, x: (x + y) % 2,
        lambda y, x: x % 3 + y % 3,
    ],
)
def test_regular_holes(noisy, is_missing):
    holed = np.where(is_missing(*np.indices(noisy.shape)), np.nan, noisy)
    assert estimate_sigma(holed) == pytest.approx(20, rel=0.2)
