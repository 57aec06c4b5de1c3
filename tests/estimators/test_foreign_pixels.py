"""What did not pass through the blur comes back, and holes are filled from all that is known."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.restoration import denoise_nl_means

from sktframe import DDTFRestorer, RestorationWarning, deblur, denoise, inpaint, psf
from tests.naive import rms

CLEAN = data.camera()[80:208, 180:308] * 1.0
COLOUR = data.astronaut()[40:168, 160:288] * 1.0
KERNEL = psf.gaussian(1.5)


@pytest.fixture
def blurred(rng):
    return rng.normal(psf.blur(CLEAN, KERNEL), 1)


@pytest.mark.parametrize("fill", [-9999, -3.4e38, 65535])
def test_a_fill_value_is_as_good_as_nan_and_comes_back(fill, blurred, rng):
    holed = np.where(rng.random(CLEAN.shape) < 0.3, np.nan, CLEAN)
    for restore, image in ((inpaint, holed), (lambda x: deblur(x, KERNEL), blurred)):
        marked, filled = image.copy(), image.copy()
        marked[:, 112:], filled[:, 112:] = np.nan, fill
        result = restore(filled)
        assert rms((result - restore(marked))[:, :112]) < 0.01
        assert_array_equal(result[:, 112:], fill)


def test_a_box_and_a_caption_come_back_and_a_dead_column_does_not(blurred):
    drawn = np.zeros(CLEAN.shape, bool)
    drawn[40:70, 40:70] = drawn[100:102, 20:40] = drawn[100:110, 20:40:4] = True
    blurred[drawn], blurred[:, 90] = 300, -50
    result = deblur(blurred, KERNEL)
    assert_array_equal(result[drawn], 300)
    assert rms((result - CLEAN)[~drawn]) < rms(psf.blur(CLEAN, KERNEL) - CLEAN)


def test_crushed_shadows_do_not_ring(blurred):
    assert deblur((blurred - 80).clip(0).round(), KERNEL).min() == 0


def test_the_type_does_not_choose_the_gamma(rng):
    kernel = psf.motion(13, 30)
    stored = rng.normal(255 * psf.blur((CLEAN / 255) ** 2.2, kernel).clip(0) ** (1 / 2.2), 1)
    stored = stored.clip(0, 255).astype("u1")
    for same in (stored * 1.0, stored.astype("u2")):
        assert rms(deblur(same, kernel) - deblur(stored, kernel)) < 0.5


def test_a_kernel_that_takes_negative_light_is_not_applied(rng):
    rows, columns = np.indices((128, 128))
    board = (rows // 12 + columns // 12) % 2 * 200.0 + 25
    with pytest.warns(RestorationWarning):
        assert rms(deblur(rng.normal(board, 1)) - board) < 1


def test_a_gap_in_one_band_is_filled_from_the_others():
    mask = np.zeros(COLOUR.shape, bool)
    mask[np.arange(128) % 20 < 12, :, 1] = True
    result = inpaint(COLOUR * ~mask, mask)
    assert_array_equal(result[~mask], COLOUR[~mask])
    assert rms((result - COLOUR)[mask]) < 0.4 * rms(
        (inpaint(COLOUR[..., 1], mask[..., 1]) - COLOUR[..., 1])[mask[..., 1]]
    )


@pytest.mark.parametrize("n_dates", [4, 6])
def test_clouds_are_filled_from_other_dates(n_dates, rng):
    dates = rng.normal(CLEAN * rng.uniform(0.8, 1.2, (n_dates, 1, 1)), 2)
    clouds = gaussian_filter(rng.normal(size=dates.shape), (0, 8, 8)) > 0.03
    clouds[0] &= ~clouds.all(axis=0)
    assert rms((inpaint(dates * ~clouds, clouds, time_axis=0) - dates)[clouds]) < 4


def means(image, sigma):
    return denoise_nl_means(image, 5, 6, 0.8 * sigma, sigma=sigma)


def test_a_function_is_a_prior(blurred, rng):
    restorer = pickle.loads(pickle.dumps(DDTFRestorer(KERNEL, refine=means).fit(blurred)))
    assert rms(restorer.transform(blurred) - CLEAN) < 0.75 * rms(blurred - CLEAN)
    noisy = rng.normal(CLEAN, 20)
    assert rms(denoise(noisy, sigma=20, refine=means, keep_sources=False) - means(noisy, 20)) < 0.1
    with pytest.raises(ValueError, match="function given as refine"):
        denoise(noisy, refine=lambda image, sigma: image[1:])
