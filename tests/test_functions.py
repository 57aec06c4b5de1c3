"""The one-line calls: their defaults, and how they read an array's axes."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sktframe
from sktframe import deblur, denoise, despeckle, inpaint, psf
from tests.naive import rms

KERNEL = psf.gaussian(1.2)


def test_denoise_makes_two_group_passes_and_passes_keywords_on(noisy):
    best = sktframe.DDTFDenoiser(refine="nonlocal", refine_passes=2, keep_sources=True)
    assert_array_equal(denoise(noisy), best.fit_transform(noisy))
    plain = sktframe.DDTFDenoiser(threshold=2, keep_sources=True)
    assert_array_equal(denoise(noisy, refine=None, threshold=2), plain.fit_transform(noisy))


@pytest.mark.parametrize("shape", [(40, 44, 3), (40, 44, 4), (2, 40, 44, 3)])
def test_a_short_last_axis_is_colour(shape, rng):
    image = rng.normal(size=shape)
    assert_array_equal(denoise(image), denoise(image, channel_axis=-1))


@pytest.mark.parametrize("call", [denoise, despeckle, inpaint, lambda x: deblur(x, KERNEL)])
def test_a_last_axis_of_one_changes_nothing(call, noisy):
    image = abs(noisy[:48, :56])
    assert_array_equal(call(image[..., None]), call(image)[..., None], strict=True)


@pytest.mark.parametrize("call", [denoise, deblur, inpaint, despeckle])
@pytest.mark.parametrize("shape", [(40, 44, 5), (3, 40, 44), (20, 20, 20)])
def test_any_other_third_axis_must_be_named(call, shape):
    with pytest.raises(ValueError, match=r"channel_axis.*spatial_ndim=3.*spatial_ndim=2"):
        call(np.ones(shape))


def test_named_axes(volume, rng):
    noisy = rng.normal(volume, 20)
    stack, whole = (denoise(noisy, spatial_ndim=ndim, refine=None) for ndim in (2, 3))
    assert rms(whole - volume) < rms(stack - volume) < 10
    assert deblur(noisy[:2], KERNEL, spatial_ndim=2).shape == (2, 36, 40)
    assert deblur(noisy, KERNEL[None], spatial_ndim=3, n_steps=2).shape == noisy.shape
    assert despeckle(abs(noisy[:3]), time_axis=0).shape == (3, 36, 40)


def test_an_unknown_keyword_is_named(noisy):
    with pytest.raises(TypeError, match=r"'strength'.*DDTFDenoiser"):
        denoise(noisy, strength=2)


def test_deblur_estimates_a_blur_that_is_not_given(clean, rng):
    blurred = rng.normal(psf.blur(clean, psf.gaussian(2)), 1)
    assert rms(deblur(blurred) - clean) < 0.8 * rms(blurred - clean)


@pytest.mark.parametrize("channel_axis", ["auto", 0])
@pytest.mark.parametrize("has_channels", [False, True])
def test_inpaint_changes_only_what_is_masked(colour, rng, channel_axis, has_channels):
    clean, mask = colour[:48, :56].astype("u1"), rng.random((48, 56)) < 0.2
    full = np.dstack([mask] * 3)
    if channel_axis == 0:
        clean, full = np.moveaxis(clean, 2, 0), np.moveaxis(full, 2, 0)
    result = inpaint(clean * ~full, full if has_channels else mask, channel_axis=channel_axis)
    assert_array_equal(result[~full], clean[~full])
    assert result.dtype == np.float32 and rms((result - clean)[full]) < clean.std() / 4


def test_inpaint_removes_noise_that_is_stated(clean, noisy, rng):
    assert rms(inpaint(noisy, rng.random(clean.shape) < 0.2, sigma=20) - clean) < 12


def test_inpaint_keeps_containers_and_earlier_holes(clean):
    image, mask = clean[:40, :44], np.eye(40, 44)
    labelled = inpaint(xr.DataArray(da.from_array(image), dims=("y", "x")), mask)
    assert labelled.dims == ("y", "x") and isinstance(labelled.data, da.Array)
    assert_array_equal(labelled.compute(), inpaint(image, mask))
    holes = mask[::-1] > 0
    assert rms(inpaint(np.ma.MaskedArray(image + 999 * holes, holes), mask) - image) < 3


@pytest.mark.parametrize("shape", [(44, 40), (44,), (2, 40, 44)])
def test_a_mask_of_another_shape_is_refused(shape):
    with pytest.raises(ValueError, match="mask has shape"):
        inpaint(np.ones((40, 44)), np.ones(shape))


@pytest.mark.parametrize("mask_shape", [(24, 28), (24, 28, 1), (24, 28, 3), (2, 24, 28)])
def test_one_mask_serves_a_batch_and_its_channels(mask_shape, rng):
    images, mask = rng.random((2, 24, 28, 3)), np.zeros(mask_shape)
    mask[(slice(None),) * mask_shape.index(24) + (5,)] = 1
    changed = inpaint(images, mask, psf=None) != images
    assert changed[:, 5].all() and changed.sum() == changed[:, 5].size


def test_inpaint_takes_a_list(clean):
    images = [clean[:24, :28], clean[:30, :20]]
    masks = [np.eye(*image.shape) > 0 for image in images]
    for image, mask, result in zip(images, masks, inpaint(images, masks), strict=True):
        assert_array_equal(result != image, mask)


def test_deblur_does_not_take_an_opaque_area_for_a_defect(colour):
    alpha = np.pad(np.full((80, 80), 255), 24)
    result = deblur(np.dstack([colour, alpha]), KERNEL)[..., 3]
    assert np.median(result[alpha > 0]) == pytest.approx(255, abs=5)


def test_a_channel_axis_that_counts_the_batch_is_refused():
    with pytest.raises(ValueError, match="within one image"):
        denoise(np.ones((2, 40, 44, 3)), channel_axis=3)
