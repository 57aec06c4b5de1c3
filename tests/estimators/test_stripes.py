import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

from sktframe import DDTFDenoiser, ReducedDDTFDenoiser, RestorationWarning
from tests.naive import psnr, rms

pytestmark = pytest.mark.filterwarnings("error:.*Stripes:sktframe.RestorationWarning")
CAMERA = data.camera()[64:320, 128:384].astype(float)


def destriped(image, **settings):
    return DDTFDenoiser(stripes="remove", **settings).fit_transform(image)


@pytest.fixture
def striped(rng):
    return CAMERA + rng.normal(0, 10, 256) + rng.normal(0, 2, CAMERA.shape)


@pytest.mark.parametrize("denoiser", [DDTFDenoiser, ReducedDDTFDenoiser])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_strong_stripes_go_only_when_asked(denoiser, turn, striped):
    with pytest.warns(RestorationWarning, match="stripes='remove'"):
        assert psnr(turn(CAMERA), denoiser().fit_transform(turn(striped))) < 28.5
    assert psnr(turn(CAMERA), denoiser(stripes="remove").fit_transform(turn(striped))) > 39.6


def test_rows_and_columns_at_once(striped, rng):
    assert psnr(CAMERA, destriped(striped + rng.normal(0, 6, (256, 1)))) > 38


def test_an_image_without_stripes_loses_nothing(clean, noisy):
    plain = DDTFDenoiser().fit_transform(noisy)
    assert psnr(clean, destriped(noisy)) > psnr(clean, plain) - 0.05


def test_an_edge_through_the_whole_image_stays(striped):
    step = 100 * (np.arange(256) > 128)
    assert rms(destriped(striped + step) - CAMERA - step) < 4


def test_holes_and_saturation_get_no_stripes(striped, rng):
    striped[:60], striped[:, 40] = 400, np.nan
    striped[rng.random(striped.shape) < 0.1] = np.nan
    result = destriped(striped)
    assert_array_equal(np.isnan(result), np.isnan(striped))
    assert np.nanstd(result[:50]) < 0.5
    assert np.nanstd((result - CAMERA)[70:]) < 4


@pytest.mark.parametrize("layout", [{"channel_axis": 0}, {"spatial_ndim": 3}])
def test_each_channel_or_slice_has_its_own(layout, rng):
    truth = np.stack([CAMERA[:96, :128]] * 4)
    noisy = rng.normal(truth, 2) + rng.normal(0, 10, (4, 1, 128))
    assert rms(destriped(noisy, max_iter=2, **layout) - truth) < 4


def test_the_colours_of_a_mosaic_are_no_stripes(rng):
    truth = CAMERA * np.tile([[0.4, 1], [1, 0.6]], (128, 128))
    assert rms(destriped(rng.normal(truth, 2) + rng.normal(0, 6, 256)) - truth) < 4


def test_stripes_are_the_same_in_all_chunks_of_a_large_image(rng):
    truth = np.tile(CAMERA, (5, 4))
    noisy = rng.normal(truth, 2) + rng.normal(0, 10, 1024)
    denoiser = DDTFDenoiser(stripes="remove", max_iter=0).fit(noisy)
    whole = denoiser.transform(noisy)
    assert psnr(truth, whole) > 38
    assert_allclose(denoiser.transform(da.from_array(noisy, 640)).compute(), whole, atol=0.5)


@pytest.mark.parametrize("shape", [(1, 300), (300, 2), (9, 9)])
def test_tiny_and_constant_images(shape, rng):
    assert np.isfinite(destriped(rng.normal(size=shape))).all()
    assert_array_equal(destriped(np.full(shape, 7.0)), 7)


def test_salt_and_pepper_go_with_the_stripes(striped, rng):
    chances, noisy = rng.random(striped.shape), striped.clip(0, 255)
    noisy[chances < 0.05], noisy[chances > 0.95] = 0, 255
    assert rms(destriped(noisy, outliers="remove") - CAMERA) < 6


def test_the_blind_score_still_ranks_thresholds(rng):
    noisy = rng.normal(CAMERA, 8) + rng.normal(0, 10, 256)
    denoiser = DDTFDenoiser(stripes="remove").fit(noisy)
    low, usual, high = (denoiser.set_params(threshold=t).score(noisy) for t in (1, 2.7, 8))
    assert usual > max(low, high) + 1.5


def test_a_wrong_value_is_named(noisy):
    with pytest.raises(ValueError, match="stripes"):
        DDTFDenoiser(stripes=True).fit(noisy)


def test_named_correlated_noise_may_be_mostly_stripes(striped):
    result = DDTFDenoiser(noise="correlated").fit_transform(striped)
    assert rms(result - CAMERA) < 0.7 * rms(striped - CAMERA)


def test_clipped_areas_do_not_hide_the_stripes_elsewhere(rng):
    scene = np.clip(1.6 * CAMERA - 50, 0, 255)
    noisy = rng.normal(scene + rng.normal(0, 6, 256), 2).clip(0, 255).round()
    assert rms(destriped(noisy) - scene) < 0.5 * rms(noisy - scene)
