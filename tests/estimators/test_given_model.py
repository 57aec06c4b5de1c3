"""``noise=`` takes a whole model, and the names that people try first."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import sktframe
from sktframe import DDTFDenoiser, TwoLevelFrameletRestorer, psf
from sktframe.noise import NoiseModel, identify
from tests.naive import rms

METHODS = [DDTFDenoiser, TwoLevelFrameletRestorer]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("names", [("gaussian", "white"), ("poisson", "poisson-gaussian")])
def test_other_names(method, names, clean, rng):
    counts = rng.poisson(clean[:64, :64])
    assert_array_equal(*(method(noise=name).fit_transform(counts) for name in names))


@pytest.mark.parametrize("kind", ["photons", "coarse colour", "mosaic"])
def test_an_images_own_model_gives_the_automatic_result(kind, colour, rng):
    image, axis = rng.poisson(colour[..., 1]) * 1.0, None
    if kind == "mosaic":
        image[::2, ::2] /= 2
        image[1::2, 1::2] /= 3
    elif kind == "coarse colour":
        noise = psf.blur(rng.normal(0, 30, colour.shape), psf.gaussian(0.8), channel_axis=-1)
        image, axis = colour + noise, -1
    model = identify(image, channel_axis=axis)
    given = DDTFDenoiser(noise=model, channel_axis=axis)
    assert model.is_mosaic == (kind == "mosaic")
    automatic = DDTFDenoiser(channel_axis=axis).fit_transform(image)
    assert_array_equal(given.fit_transform(image), automatic)
    assert np.isfinite(given.score(image))


@pytest.mark.parametrize("method", METHODS)
def test_it_is_used_as_it_is_and_survives_storage(method, noisy, rng, tmp_path):
    model = identify(rng.normal(0, 3, (64, 64)))
    fitted = clone(method(noise=model)).fit(noisy)
    sktframe.save(fitted, tmp_path / "a.npz")
    for copy in fitted, pickle.loads(pickle.dumps(fitted)), sktframe.load(tmp_path / "a.npz"):
        assert copy.noise == copy.noise_ == model
        assert rms(copy.transform(noisy) - noisy) < 4


@pytest.mark.parametrize("method", METHODS)
def test_small_colour_images(method, rng):
    model = identify(rng.normal(0, 3, (64, 64, 3)), channel_axis=-1)
    images = rng.normal(0, 3, (4, 10, 10, 3))
    estimator = method(noise=model, channel_axis=-1)
    assert rms(estimator.fit_transform(images)) < 1.5 and estimator.noise_ == model


@pytest.mark.parametrize("method", METHODS)
def test_a_model_that_does_not_fit_is_refused(method, noisy, colour):
    with pytest.raises(ValueError, match=r"model of 1 channel.*has 3"):
        method(noise=identify(noisy), channel_axis=-1).fit(colour)
    with pytest.raises(ValueError, match="sigma is set, but noise is a NoiseModel"):
        method(noise=identify(noisy), sigma=2).fit(noisy)


@pytest.mark.parametrize("method", METHODS)
def test_the_simple_models_are_models_too(method, clean, rng):
    counts, one = rng.poisson(clean[:64, :64]), np.ones(1)
    white = method(noise=NoiseModel.gaussian(9 * one)).fit_transform(counts)
    assert_array_equal(white, method(sigma=9).fit_transform(counts))
    photons = method(noise=NoiseModel.photons(one, 0, 100))
    assert rms(photons.fit_transform(counts) - method(gain=1, offset=0).fit_transform(counts)) < 0.1
