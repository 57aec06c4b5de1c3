import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter

from sktframe import DDTFDenoiser
from sktframe._core.pyramid import double, halve
from sktframe.noise import identify
from sktframe.noise.correlation import correlate_noise, halved_noise
from sktframe.noise.curve import Curve

RAMP = np.tile(np.linspace(20, 220, 384), (384, 1))
CURVE = Curve.through(np.array([20.0, 80, 150, 220]), np.array([2.0, 6, 7, 3]))


def neighbour_products(noise):
    return [
        [np.mean(noise * np.roll(noise, (y, x), (0, 1))) for x in (-1, 0, 1)] for y in (-1, 0, 1)
    ]


def test_stabilising_is_the_integral_of_one_over_the_deviation():
    signal = np.linspace(-300, 600, 90_001)
    integral = cumulative_trapezoid(1 / CURVE.deviation(signal), signal, initial=0)
    assert_allclose(CURVE.stabilize(signal, -300.0), integral, atol=1e-4)


@pytest.mark.parametrize("curve", [CURVE, Curve.line(2.0, 10.0, 100.0)])
def test_a_perfect_denoiser_comes_back_without_bias(curve, rng):
    truth = np.array([[40.0], [110], [190]])
    noisy = truth + curve.deviation(truth) * rng.normal(size=(3, 200_000))
    stable = curve.stabilize(noisy, 100.0)
    assert_allclose(stable.std(axis=1), 1, rtol=0.03)
    result = curve.apply(noisy, stable.mean(axis=1, keepdims=True) - stable)
    assert_allclose(result, truth + 0 * noisy, atol=0.12)


def test_any_smooth_level_is_found(rng):
    model = identify(RAMP + CURVE.deviation(RAMP) * rng.normal(size=RAMP.shape))
    signal = np.array([[40.0, 80, 150, 200]])
    assert_allclose(model.deviation(signal), CURVE.deviation(signal), rtol=0.1)
    assert_allclose(model.variance(signal), model.deviation(signal) ** 2)
    assert model.correlation is None


@pytest.mark.parametrize("sign", [1, -1])
def test_the_diagonal_of_oriented_noise_is_found(sign, rng):
    white = rng.normal(size=RAMP.shape)
    noise = 2 * (white + np.roll(white, (1, sign), (0, 1)))
    model = identify(RAMP + noise)
    found = model.sigma**2 * model.correlation[14:17, 14:17]
    assert_allclose(found, neighbour_products(noise), atol=1.1)


def test_simulated_noise_is_like_the_identified(rng):
    shared, own = gaussian_filter(rng.normal(size=(2, *RAMP.shape)), (0, 0.7, 0.7))
    noise = 10 * np.array([shared + 0.5 * own, 2 * shared - own])
    clean = np.array([RAMP + 40 * (RAMP % 50 < 25), 2 * RAMP + 80 * (RAMP % 50 < 25)])
    model = identify(clean + noise, channel_axis=0)
    simulated = model.simulate(clean, rng.normal(size=noise.shape))
    assert_allclose(np.cov(simulated.reshape(2, -1)), np.cov(noise.reshape(2, -1)), rtol=0.25)
    assert_allclose(neighbour_products(simulated[0]), neighbour_products(noise[0]), rtol=0.25)
    assert "shared by channels" in repr(model)


def test_the_description_is_one_plain_line(noisy, rng):
    estimator = DDTFDenoiser().fit(noisy)
    assert repr(estimator.noise_) == f"noise sigma {estimator.sigma_:.4g}, white"
    assert repr(identify(noisy)) == repr(estimator.noise_)
    assert "gain 3, offset 9" in repr(identify(noisy, gain=3, offset=9))
    assert repr(identify(np.ones((64, 64)))) == "no noise"


@pytest.mark.parametrize("widths", [0, 1.0])
def test_the_noise_of_a_halved_image(widths, rng):
    lags = np.exp(-(np.arange(-7, 8) ** 2) / (4 * widths**2 + 1e-9))
    correlation = np.outer(lags, lags) if widths else None
    halved = halve(correlate_noise(rng.normal(size=(600, 600)), correlation), (0, 0))
    deviation, coarse = halved_noise(correlation, 2)
    assert halved.std() == pytest.approx(deviation, rel=0.02)
    if widths:
        middle = slice(len(coarse) // 2 - 1, len(coarse) // 2 + 2)
        assert_allclose(neighbour_products(halved / deviation), coarse[middle, middle], atol=0.03)


@pytest.mark.parametrize("origin", [(0, 0), (1, 2), (3, 5)])
def test_halving_and_doubling_keep_a_slope_in_place(origin):
    plane = np.add.outer(np.arange(21.0), 2 * np.arange(30))
    again = double(halve(plane, origin), origin, plane.shape)
    assert_allclose(again[3:-3, 3:-3], plane[3:-3, 3:-3])
