import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.data import camera
from skimage.restoration import inpaint_biharmonic
from sklearn.model_selection import GridSearchCV

from sktframe import DDTFDenoiser, DDTFRestorer, NonlocalFrameDeblur, TwoLevelFrameletRestorer, psf
from tests.naive import psnr, rms

SHAKE = np.array([[0, 0, 1, 3], [0, 1, 1, 0], [0, 1, 0, 0], [2, 1, 0, 0], [1, 0, 0, 0]]) / 11


@pytest.fixture(params=[NonlocalFrameDeblur, TwoLevelFrameletRestorer, DDTFRestorer])
def restorer(request):
    return request.param


def degrade(clean, kernel, sigma=2.0, crop=(slice(30, 110), slice(40, 125))):
    """Blur a larger scene and keep its middle, as a camera does."""
    blurred = ndimage.convolve(clean, kernel)[crop]
    return clean[crop], blurred + np.random.default_rng(0).normal(0, sigma, blurred.shape)


@pytest.mark.parametrize("kernel", [SHAKE, SHAKE.T, psf.disk(3), psf.box(4)])
def test_deblurring_helps_up_to_the_edges(restorer, clean, kernel):
    truth, blurred = degrade(clean, kernel)
    errors = restorer(kernel).fit_transform(blurred) - truth
    assert rms(errors) < 0.7 * rms(blurred - truth)
    rim = np.ones(truth.shape, bool)
    rim[4:-4, 4:-4] = False
    assert rms(errors[rim]) < rms((blurred - truth)[rim])


@pytest.mark.parametrize(
    "estimator",
    [NonlocalFrameDeblur(nonlocal_operator=name) for name in ("reflection", None)]
    + [NonlocalFrameDeblur(n_levels=n) for n in (1, 3)]
    + [TwoLevelFrameletRestorer(regularizer=name) for name in ("dhf+dct", "dct", "tv")],
)
def test_variants_with_a_periodic_boundary(estimator, clean, rng):
    truth = clean[30:110, 40:125]
    blurred = psf.blur(truth, SHAKE, "periodic") + rng.normal(0, 2, truth.shape)
    restored = estimator.set_params(psf=SHAKE, boundary="periodic").fit_transform(blurred)
    assert psnr(truth, restored) > psnr(truth, blurred) + 7


def test_the_psf_may_have_any_sum_and_zero_margins(restorer, clean):
    blurred = degrade(clean, SHAKE)[1]
    estimator = restorer(np.pad(SHAKE * 255, 50))
    assert rms(estimator.fit_transform(blurred) - restorer(SHAKE).fit_transform(blurred)) < 1
    assert estimator.psf_.sum() == pytest.approx(1)


def test_a_psf_stored_for_the_fft_gets_a_warning(restorer, clean):
    with pytest.warns(UserWarning, match="fftshift"):
        restorer(np.fft.ifftshift(psf.gaussian(1.5, 15))).fit(clean[:40, :40])


@pytest.mark.parametrize(
    ("kernel", "message"),
    [([[1, np.nan]], "finite"), ([[1, -1]], "sums to zero"), (np.ones((21, 3)), "larger than"),
     ([1, 2, 1], "axes"), ("round", "psf")],
)  # fmt: skip
def test_a_bad_psf_is_named(restorer, kernel, message):
    with pytest.raises((ValueError, TypeError), match=message):
        restorer(kernel).fit(np.ones((20, 20)))


def test_constants_and_zeros(restorer, clean):
    constant = np.full((30, 30), 1000.0)
    constant[4:9, 7] = np.nan
    assert_array_equal(restorer(SHAKE).fit_transform(constant), 1000)
    blurred = psf.blur(np.pad(clean[:40, :40], 25), SHAKE)
    assert np.abs(restorer(SHAKE).fit_transform(blurred)[:15]).max() < 3


def test_noise_free_blur(restorer, clean):
    truth, blurred = degrade(clean, psf.gaussian(1.2), sigma=0)
    assert rms(restorer(psf.gaussian(1.2)).fit_transform(blurred) - truth) < 0.6 * rms(
        blurred - truth
    )


def test_a_hot_pixel_does_not_set_the_scale(restorer, clean):
    truth, blurred = degrade(clean, SHAKE)
    expected = rms((restorer(SHAKE).fit_transform(blurred) - truth)[40:, 40:])
    blurred[8, 8] = 20_000
    assert rms((restorer(SHAKE).fit_transform(blurred) - truth)[40:, 40:]) < 2 * expected


def test_inpainting_keeps_noise_free_pixels_exactly(restorer, clean, rng):
    missing = rng.random(clean.shape) < 0.5
    restored = restorer(sigma=0).fit_transform(np.where(missing, np.nan, clean))
    assert_array_equal(restored[~missing], clean[~missing])
    margin = -1 if restorer is TwoLevelFrameletRestorer else 1
    assert psnr(clean, restored) > psnr(clean, inpaint_biharmonic(clean, missing)) + margin


def test_blur_and_holes_together(restorer, clean, rng):
    truth, blurred = degrade(clean, SHAKE)
    restored = restorer(SHAKE).fit_transform(
        np.where(rng.random(truth.shape) < 0.2, np.nan, blurred)
    )
    assert rms(restored - truth) < 0.6 * rms(blurred - truth)


def test_a_large_hole_is_filled_from_its_surroundings(restorer):
    ramp = np.add.outer(np.arange(230.0), np.arange(230.0))
    holed = ramp.copy()
    holed[15:215, 15:215] = np.nan
    assert rms(restorer().fit_transform(holed) - ramp) < 25


def test_nothing_to_fill_from(restorer, clean):
    empty = np.full((20, 20), np.nan)
    with pytest.raises(ValueError, match="nothing to fill"):
        restorer().fit(empty)
    with pytest.raises(ValueError, match="nothing to fill"):
        restorer().fit(clean[:20, :20]).transform(empty)


def test_channels_with_different_holes(restorer, colour, rng):
    truth = colour[:50, :50]
    holed = np.where(rng.random(truth.shape) < 0.3, np.nan, truth)
    assert rms(restorer(channel_axis=-1).fit_transform(holed) - truth) < 7


def test_grey_stored_as_colour_stays_grey(restorer, clean):
    truth, blurred = degrade(clean, SHAKE)
    restored = restorer(SHAKE, channel_axis=-1).fit_transform(np.dstack([blurred] * 3))
    assert np.ptp(restored, axis=-1).max() < 0.1
    assert rms(restored[..., 0] - truth) < 1.2 * rms(restorer(SHAKE).fit_transform(blurred) - truth)


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
@pytest.mark.slow
def test_tiles_leave_no_seam(restorer, clean, boundary, monkeypatch, rng):
    truth = np.tile(clean, (2, 2))[:, :220]
    blurred = psf.blur(truth, SHAKE, "periodic") + rng.normal(0, 2, truth.shape)
    whole = restorer(SHAKE, boundary=boundary).fit_transform(blurred)
    monkeypatch.setattr(restorer, "_tile_pixels", 1)
    tiled = restorer(SHAKE, boundary=boundary).fit_transform(blurred)
    assert not np.array_equal(tiled, whole)
    assert rms((tiled - truth)[156:164]) < 1.1 * rms((whole - truth)[156:164])


@pytest.mark.slow
def test_alpha_is_found_without_a_clean_image(restorer, clean):
    search = GridSearchCV(restorer(SHAKE), {"alpha": [0.05, 1, 20]}, cv=2, refit=False)
    assert search.fit(degrade(clean, SHAKE)[1]).best_params_ == {"alpha": 1}


def test_the_score_sees_into_holes(clean, rng):
    holed = np.where(rng.random(clean.shape) < 0.5, np.nan, clean)
    good, poor = (DDTFRestorer(sigma=0, n_steps=n).fit(holed).score(holed) for n in (20, 1))
    assert good > poor + 1


def test_bounds_that_are_never_reached_cost_nothing(rng):
    scene, kernel = camera()[64:256, 160:352] + 60.0, psf.motion(11, 30)
    blurred = psf.blur(scene, kernel) + rng.normal(0, 6, scene.shape)
    free, bounded = (
        rms(TwoLevelFrameletRestorer(kernel, bounds=bounds).fit_transform(blurred) - scene)
        for bounds in (None, (0, None))
    )
    assert bounded < 1.018 * free  # 0.15 dB.


def test_tolerance_and_bad_bounds(clean):
    blurred = degrade(clean, SHAKE)[1]
    loose = TwoLevelFrameletRestorer(SHAKE, tol=0.05)
    loose.fit_transform(blurred)
    assert loose.n_iter_ < loose.max_iter
    with pytest.raises(ValueError, match="low < high"):
        TwoLevelFrameletRestorer(bounds=(1, 0)).fit(blurred)


def test_volumes_are_deblurred_and_missing_traces_filled(volume, rng):
    kernel = np.ones((5, 3, 3))
    blurred = psf.blur(volume, kernel) + rng.normal(0, 1, volume.shape)
    restored = DDTFRestorer(kernel, spatial_ndim=3).fit_transform(blurred)
    assert rms(restored - volume) < 0.5 * rms(blurred - volume)
    holed = np.where(rng.random(volume.shape[1:]) < 0.5, np.nan, volume)
    assert rms(DDTFRestorer(spatial_ndim=3).fit_transform(holed) - volume) < 2


def test_a_frame_learned_elsewhere_can_be_kept(clean, noisy):
    filters = DDTFDenoiser(6).fit(noisy).filters_
    truth, blurred = degrade(clean, SHAKE)
    estimator = DDTFRestorer(SHAKE, init=filters, max_iter=0)
    assert rms(estimator.fit_transform(blurred) - truth) < 0.5 * rms(blurred - truth)
    assert_allclose(estimator.filters_, filters, atol=1e-9)


@pytest.mark.parametrize("kept", [np.s_[::2], np.s_[::2, ::2]])
def test_the_frame_does_not_learn_regular_holes(clean, kept):
    holed = np.full(clean.shape, np.nan)
    holed[kept] = clean[kept]
    smooth = inpaint_biharmonic(np.nan_to_num(holed), np.isnan(holed))
    assert psnr(clean, DDTFRestorer(sigma=0).fit_transform(holed)) > psnr(clean, smooth) - 0.3


def test_missing_values_of_pandas_are_holes(restorer):
    table = pd.DataFrame(np.full((2, 16), 7), dtype="Int64")
    table.iloc[0, 5] = pd.NA
    assert_array_equal(restorer(image_shape=(4, 4)).fit_transform(table), 7)


def test_a_long_run_of_the_nonlocal_frame_does_not_diverge(rng):
    clean, kernel = camera()[60:124, 180:244].astype(float), psf.disk(3)
    blurred = rng.normal(psf.blur(clean, kernel), 6)
    usual, long = (
        NonlocalFrameDeblur(kernel, max_iter=count).fit(blurred).score(blurred, clean)
        for count in (8, 200)
    )
    assert long > usual - 0.2
