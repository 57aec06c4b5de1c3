"""What the rows of a table, or the bands of a cube, share."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import zoom
from skimage import data
from sklearn.datasets import load_digits
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import sktframe
from sktframe import DDTFDenoiser
from tests.naive import rms

DIGITS, LABELS = load_digits(return_X_y=True)
TEXTURES = np.dstack([f()[:96, :96] for f in (data.grass, data.gravel, data.brick)]) / 255


@pytest.fixture(scope="module")
def noisy_digits():
    return np.random.default_rng(0).normal(DIGITS)


@pytest.fixture(scope="module")
def fitted(noisy_digits):
    return DDTFDenoiser(image_shape=(8, 8)).fit(noisy_digits[:1200])


def test_unseen_digits(fitted, noisy_digits):
    assert fitted.sigma_ == pytest.approx(1, rel=0.07)
    assert rms(fitted.transform(noisy_digits[1200:]) - DIGITS[1200:]) ** 2 < 0.7


@pytest.mark.slow
def test_a_classifier_loses_nothing(noisy_digits):
    models = make_pipeline(DDTFDenoiser(image_shape=(8, 8)), SVC()), SVC()
    with_denoiser, plain = (
        model.fit(noisy_digits[::2], LABELS[::2]).score(noisy_digits[1::2], LABELS[1::2])
        for model in models
    )
    assert with_denoiser >= plain - 0.003


def test_each_row_by_itself_and_after_storage(fitted, noisy_digits, tmp_path):
    rows = noisy_digits[-5:]
    sktframe.save(fitted, tmp_path / "a.npz")
    for estimator in (sktframe.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(estimator.transform(rows[2:3]), fitted.transform(rows)[2:3])


def test_holes_in_rows(fitted, noisy_digits, rng):
    rows = np.where(rng.random((100, 64)) < 0.2, np.nan, noisy_digits[-100:])
    result, known = fitted.transform(rows), ~np.isnan(rows)
    assert_array_equal(np.isnan(result), ~known)
    assert rms((result - DIGITS[-100:])[known]) < 0.95


def test_a_clean_table_stays_clean():
    stack = DIGITS[:400].reshape(-1, 8, 8)
    assert rms(DDTFDenoiser().fit_transform(stack) - stack) < 0.05


def test_larger_rows_with_other_noise_are_read_again(rng):
    truth = zoom(DIGITS[:700].reshape(-1, 8, 8), (1, 2.5, 2.5), order=1).reshape(700, -1)
    estimator = DDTFDenoiser(image_shape=(20, 20)).fit(rng.normal(truth[:650], 0.5))
    for sigma in (0.5, 4):
        assert rms(estimator.transform(rng.normal(truth[650:], sigma)) - truth[650:]) < 0.5 * sigma


def test_rows_that_share_little_are_left_to_the_frame(rng):
    truth = extract_patches_2d(data.camera(), (16, 16), max_patches=100, random_state=0)
    noisy, settings = rng.normal(truth, 20), {"sigma": 20}
    table = DDTFDenoiser(image_shape=(16, 16), **settings).fit_transform(noisy.reshape(100, -1))
    stack = DDTFDenoiser(**settings).fit_transform(noisy)
    assert rms(table.reshape(truth.shape) - truth) < 1.02 * rms(stack - truth)


@pytest.mark.parametrize("spread", [0, 1])
def test_texture_that_bands_share_is_no_noise(spread, rng):
    truth, levels = TEXTURES @ rng.random((3, 60)), 0.01 * np.exp(spread * rng.uniform(-1, 1, 60))
    estimator = DDTFDenoiser(channel_axis=-1)
    result = estimator.fit_transform(rng.normal(truth, levels))
    assert_allclose(estimator.noise_.sigma, levels, rtol=0.1)
    assert rms((result - truth) / levels) < 10 ** (-12 / 20)


def test_a_dead_band_costs_the_others_nothing(rng):
    truth = TEXTURES @ rng.random((3, 60))
    noisy, estimator = rng.normal(truth, 0.01), DDTFDenoiser(channel_axis=-1)
    whole = rms((estimator.fit_transform(noisy) - truth)[..., 1:])
    noisy[..., 0] = 0
    assert rms((estimator.fit_transform(noisy) - truth)[..., 1:]) < 1.04 * whole


def test_bands_of_a_tiny_volume(rng):
    truth = rng.random((12, 12, 10, 3)) @ rng.random((3, 40))
    estimator = DDTFDenoiser(channel_axis=-1, spatial_ndim=3)
    assert rms(estimator.fit_transform(rng.normal(truth, 0.01)) - truth) < 0.004
    assert estimator.sigma_ == pytest.approx(0.01, rel=0.15)


def test_a_rare_spectrum_is_kept(rng):
    truth = TEXTURES[:48, :48] @ rng.random((3, 30))
    rare = 0.1 * rng.normal(size=30)
    truth[20:22, 20:22] += rare
    errors = DDTFDenoiser(channel_axis=-1).fit_transform(rng.normal(truth, 0.01)) - truth
    assert rms(errors[20:22, 20:22]) < 0.2 * rms(rare)


def test_bands_that_share_nothing_are_not_taken_for_noise(rng):
    tiles = data.camera()[:384].reshape(3, 128, 4, 128).transpose(1, 3, 0, 2).reshape(128, 128, 12)
    denoiser = DDTFDenoiser(channel_axis=-1).fit(tiles + rng.normal(0, 10, tiles.shape))
    assert_allclose(denoiser.noise_.sigma, 10, rtol=0.4)
    assert np.median(denoiser.noise_.sigma) == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("count", [55, 90])
def test_a_table_with_about_as_many_rows_as_columns(count, rng):
    noisy = rng.normal(DIGITS[:count], 0.3)
    result = DDTFDenoiser(image_shape=(8, 8)).fit_transform(noisy)
    assert rms(result - DIGITS[:count]) < 1.05 * rms(noisy - DIGITS[:count])
