"""The learned estimator: its weights, what it is free of, and the command that trains it."""

from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from skimage import data

from sktframe.noise import identify
from sktframe.noise.estimation import network
from sktframe.noise.estimation.bands import BAND_RADII, autocovariance
from sktframe.noise.estimation.curves import fit_line
from sktframe.noise.estimation.features import describe
from sktframe.noise.estimation.profile import log_levels
from sktframe.noise.estimation.sample import sample_views
from training import profiles
from training.examples import simulate

CAMERA = data.camera()[64:320, 128:384].astype(float)


@pytest.mark.parametrize("name", ["model", "profile"])
def test_the_weights_are_small_and_no_pickle(name):
    path = files("sktframe.noise.estimation") / f"{name}.npz"
    assert len(path.read_bytes()) < 1e6
    with np.load(path, allow_pickle=False) as arrays:
        assert all(np.isfinite(arrays[name]).all() for name in arrays)


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9), (3, -500)])
def test_scale_and_offset_change_nothing(scale, offset, rng):
    noisy = CAMERA + np.sqrt(CAMERA + 9) * gaussian_filter(rng.normal(0, 4, CAMERA.shape), 0.7)
    plain, moved = identify(noisy), identify(scale * noisy + offset)
    signal = np.array([[30.0, 100, 200]])
    assert_allclose(
        moved.deviation(scale * signal + offset) / scale, plain.deviation(signal), rtol=1e-3
    )
    assert_allclose(moved.correlation, plain.correlation, atol=1e-3)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_white_noise_is_reported_as_white(sigma, rng):
    model = identify(rng.normal(CAMERA, sigma))
    assert (model.correlation, model.curves) == (None, (None,))
    assert model.sigma == pytest.approx(sigma, rel=0.04)


@pytest.mark.parametrize("gain", [0.5, 4, 30])
def test_photon_noise_is_reported_with_its_gain(gain, rng):
    model = identify(gain * rng.poisson(CAMERA / gain + 2) + 100)
    assert model.correlation is None
    assert model.curves[0].gain == pytest.approx(gain, rel=0.08)


@pytest.mark.parametrize("shape", [(24, 24), (16, 200), (7, 300), (20, 20, 20), (3, 64, 64)])
def test_small_and_thin_images(shape, rng):
    noise = rng.normal(50, 3, shape)
    assert identify(noise).sigma == pytest.approx(3, rel=0.12)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.7])
def test_scattered_holes_hide_no_noise(share, rng):
    holed = np.where(rng.random(CAMERA.shape) < share, np.nan, rng.normal(CAMERA, 20))
    assert identify(holed).sigma == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("side", [16, 17, 18, 24])
def test_blocks_that_overlap_show_no_gain(side, rng):
    for _ in range(5):
        model = identify(rng.normal(100, 5, (side, side)), "poisson-gaussian")
        assert model.sigma == pytest.approx(5, rel=0.25)


@pytest.mark.parametrize("turn", [np.asarray, np.flipud])
def test_data_along_one_edge_are_found(turn, rng):
    image = np.pad(rng.normal(0, 5, (60, 900)), [(130, 0), (0, 0)], constant_values=np.nan)
    assert identify(turn(image)).sigma == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_named_photon_noise_whose_variance_overflows(scale, rng):
    model = identify(scale * rng.poisson(100, (64, 64, 3)), "poisson-gaussian", channel_axis=-1)
    assert model.sigma / scale == pytest.approx([10] * 3, rel=0.1)


def test_the_sample_does_not_grow_with_the_image(rng):
    small, large = (sample_views([rng.random((1, n, n))])[0].crops for n in (512, 1024))
    assert small.shape == large.shape


def test_the_order_of_the_blocks_does_not_matter(rng):
    rows = describe(rng.normal(CAMERA, 9)[None] - 100).rows
    order = rng.permutation(len(rows))
    plain, shuffled = network.predict(rows), network.predict(rows[order])
    assert_allclose(shuffled.levels, plain.levels[order], atol=1e-3)
    assert_allclose(shuffled.bands, plain.bands, atol=1e-3)


def test_equal_bands_are_white_noise():
    expected = np.pad([[4.0]], 15)
    assert_allclose(autocovariance(np.full(len(BAND_RADII), np.log(2))), expected, atol=1e-9)


def test_a_line_is_fitted_through_outliers(rng):
    means = rng.uniform(0, 100, 400)
    variances = (3 * means + 20) * rng.gamma(75, 1 / 75, 400)
    variances[::20] *= 10
    assert fit_line(means, variances, np.ones(400)) == pytest.approx((3, 20), rel=0.1)


@pytest.mark.slow
def test_the_simulator_is_seeded_and_the_weights_still_fit_it():
    groups, again = simulate((1234, 0), 40), simulate((1234, 0), 40)
    errors = []
    for count, group in groups.items():
        assert_array_equal(group["rows"], again[count]["rows"])
        for rows, levels, usable in zip(
            group["rows"], group["levels"], group["usable"], strict=True
        ):
            gaps = network.predict(rows.astype(np.float32)).levels - levels
            errors.append(abs(gaps[usable > 0].mean()))
    assert np.median(errors) < 0.04


@pytest.mark.slow
def test_the_profiles_weights_still_fit_their_simulator():
    (group,) = profiles.simulate((1234, 0), 40).values()
    weights, cells = network.stored_weights("profile"), group["rows"].astype(np.float32)
    found = log_levels(weights, cells, lambda a: a.clip(0), np.concatenate)
    assert np.median(abs(found - group["levels"])) < 0.15


@pytest.mark.slow
def test_training_lowers_the_error():
    pytest.importorskip("torch")
    from training.fitting import fit

    group = max(simulate((1234, 0), 40).values(), key=lambda group: len(group["rows"]))

    def error(n_epochs):
        weights, rows = fit([group], n_epochs, seed=0), group["rows"].astype(np.float32)
        found = network.forward(weights, rows, lambda a: a.clip(0), network._softmax)
        return np.abs(found.levels - group["levels"]).mean()

    assert error(60) < 0.7 * error(0)
