"""Blur as people have it: with photons, foreign pixels, colour, and a PSF that is not exact."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage as ndi
from scipy import signal
from skimage import data

from sktframe import DDTFRestorer, NonlocalFrameDeblur, TwoLevelFrameletRestorer, psf
from sktframe._core.psf_grid import transfer_function
from sktframe.frames.levels import FrameletLevels
from tests.estimators.test_restorers import SHAKE, degrade
from tests.naive import psnr, rms

CAMERA = data.camera()[64:320, 128:384].astype(float)
SOFT = psf.gaussian(1.5)
RESTORERS = [NonlocalFrameDeblur, TwoLevelFrameletRestorer, DDTFRestorer]


def decibels(truth, image):
    return 20 * np.log10(np.ptp(truth) / rms(truth - image))


def widefield(defocus):
    radii = np.hypot(*np.meshgrid(*[np.fft.fftfreq(48)] * 2))
    pupils = [(radii < 0.25) * np.exp(1j * defocus * z * radii**2) for z in range(-16, 16)]
    return np.fft.fftshift(abs(np.fft.ifft2(pupils)) ** 2, (1, 2))


def test_a_quiet_volume(rng):
    truth, kernel = np.zeros((16, 32, 32)), psf.gaussian((1, 1, 1))
    truth[5:11, 8:24, 8:24] = 1000
    blurred = psf.blur(truth, kernel) + rng.normal(0, 5, truth.shape)
    restored = DDTFRestorer(kernel, spatial_ndim=3).fit_transform(blurred)
    assert decibels(truth, restored) > decibels(truth, blurred) + 15


def test_a_psf_deeper_than_the_stack(volume):
    kernel = psf.gaussian((1.5, 1, 1))
    blurred = psf.blur(volume, kernel)[12:20]
    assert len(kernel) > len(blurred)
    restored = DDTFRestorer(kernel, spatial_ndim=3, n_steps=8).fit_transform(blurred)
    assert rms(restored - volume[12:20]) < 0.6 * rms(blurred - volume[12:20])


def test_hot_pixels_are_set_aside(rng):
    truth = 4 * CAMERA + 100
    blurred = psf.blur(truth, SOFT) + rng.normal(0, 5, truth.shape)
    without = decibels(truth, NonlocalFrameDeblur(SOFT).fit_transform(blurred))
    blurred[40::80, 40::80] = 4095
    assert decibels(truth, NonlocalFrameDeblur(SOFT).fit_transform(blurred)) > without - 0.1


@pytest.mark.parametrize("kernel", [SOFT, psf.motion(9, 30)])
def test_columns_stamps_and_borders_do_as_if_they_were_masked(kernel, clean, rng):
    blurred = psf.blur(clean + 50, kernel) + rng.normal(0, 2, clean.shape)
    marked, masked = blurred.copy(), blurred.copy()
    for part, value in [(np.s_[:, 100], 0), (np.s_[120:126, 30:60], 400), (np.s_[:12], 0)]:
        marked[part], masked[part] = value, np.nan
    restorer = DDTFRestorer(kernel)
    restored = restorer.fit_transform(marked)
    assert_array_equal(restored[:12], 0)
    assert_array_equal(restored[120:126, 30:60], 400)
    assert rms((restored - restorer.fit_transform(masked))[12:][marked[12:] != 400]) < 1


@pytest.mark.parametrize(("value", "width"), [(0, 21), (255, 5)])
def test_a_border_that_went_through_jpeg_does_not_ring(value, width):
    scene = data.astronaut()[:160, 140:300]
    blurred = psf.blur(scene, SHAKE, channel_axis=-1).round().clip(0, 255).astype(np.uint8)
    inside = np.s_[width:-width, width:-width]
    framed = np.full_like(blurred, value)
    framed[inside] = blurred[inside]
    Image.fromarray(framed).save(file := io.BytesIO(), "JPEG", quality=90)
    stored = np.asarray(Image.open(file))
    restorer = NonlocalFrameDeblur(SHAKE, channel_axis=-1)
    whole, cropped = restorer.fit_transform(stored), restorer.fit_transform(stored[inside])
    assert psnr(scene[inside], whole[inside]) > psnr(scene[inside], cropped) - 1.5
    assert_array_equal(whole[:width], stored[:width])


def test_coarsely_rounded_shadows_are_no_stamps():
    light = psf.blur((CAMERA / 255) ** 2.2, SHAKE) * 255
    stored = 255 * (light.clip(0).round() / 255) ** (1 / 2.2)  # Its darkest values are 0, 21, 28.
    restored = NonlocalFrameDeblur(SHAKE, gamma=2.2).fit_transform(stored)
    assert rms((restored - CAMERA)[stored < 40]) < rms((stored - CAMERA)[stored < 40])
    assert psnr(CAMERA, restored) > psnr(CAMERA, stored) + 10


def test_values_far_under_the_level_of_no_light_do_no_harm():
    scene = data.hubble_deep_field()[:256, :256, 1].astype(float)
    blurred = psf.blur(scene, SOFT)
    restored = DDTFRestorer(SOFT, noise="poisson-gaussian").fit_transform(blurred)
    assert psnr(scene, restored) > psnr(scene, blurred) + 3


def richardson_lucy(counts, n_steps):
    """Yield each iterate. The stars' even sky makes periodic edges exact."""
    transfer, scene = transfer_function(SOFT, counts.shape), np.full(counts.shape, counts.mean())
    for _ in range(n_steps):
        ratios = counts / np.fft.irfft2(np.fft.rfft2(scene) * transfer)
        scene = scene * np.fft.irfft2(np.fft.rfft2(ratios) * transfer.conj())
        yield scene


@pytest.mark.parametrize("ceiling", [np.inf, 16383])
def test_stars_beat_richardson_lucy(ceiling, rng):
    truth = np.zeros((128, 128))
    truth[16::32, 16::32] = np.geomspace(1e3, 1e6, 16).reshape(4, 4)
    truth = ndi.gaussian_filter(truth, 0.8) + 200
    counts = rng.poisson(psf.blur(truth, SOFT)).clip(0, ceiling)
    restored = NonlocalFrameDeblur(SOFT).fit_transform(counts)
    peer = [decibels(truth, scene) for scene in richardson_lucy(counts, 400)]
    # Over its usual 50 steps, and near the count that only the truth can pick.
    assert decibels(truth, restored) > max(peer[49], max(peer) - 1.5)
    assert restored.min() >= 0
    assert restored.sum() == pytest.approx(truth.sum(), rel=0.01 if ceiling == np.inf else 0.1)


@pytest.mark.slow
def test_a_widefield_stack_stays_above_its_baseline_and_a_wrong_psf_is_named(rng):
    radii, kernel = np.linalg.norm(np.mgrid[-16:16, -24:24, -24:24], axis=0), widefield(20)
    shell = 2e4 * ((radii > 4) & (radii < 6))
    light = signal.fftconvolve(shell, kernel / kernel.sum())[16:48, 24:72, 24:72].clip(0)
    stack = 100.0 + rng.poisson(light)
    restored = DDTFRestorer(kernel, spatial_ndim=3, max_iter=0).fit_transform(stack)
    assert restored.min() > 98
    assert restored[radii < 2].mean() < 0.3 * restored[shell > 0].mean()
    with pytest.warns(UserWarning, match="does not fit"):
        wrong = DDTFRestorer(widefield(10), spatial_ndim=3, max_iter=0).fit(stack)
    assert 20 < wrong.sigma_ < 60


def test_a_psf_loses_its_background(rng):
    bead = psf.gaussian(2, 31)
    found = NonlocalFrameDeblur(100 + rng.poisson(2000 * bead / bead.max())).fit(CAMERA).psf_
    assert abs(found - bead).max() < 0.06 * bead.max()


def test_one_hole_in_one_channel_keeps_the_colours_together(colour, rng):
    blurred = psf.blur(colour, SHAKE, channel_axis=-1) + rng.normal(0, 4, colour.shape)
    restorer = DDTFRestorer(SHAKE, channel_axis=-1)
    whole = psnr(colour, restorer.fit_transform(blurred))
    blurred[50, 50, 1] = np.nan
    assert psnr(colour, restorer.fit_transform(blurred)) > whole - 0.1


def test_a_psf_for_each_channel(colour, rng):
    kernels = np.dstack([psf.gaussian(width, 11) for width in (0.8, 1.3, 1.8)])
    planes = [psf.blur(colour[:64, :64, i], kernels[..., i]) for i in range(3)]
    blurred = np.dstack(planes) + rng.normal(0, 1, (64, 64, 3))
    restorer = NonlocalFrameDeblur(kernels, channel_axis=-1)
    alone = NonlocalFrameDeblur(kernels[..., 2]).fit_transform(blurred[..., 2])
    assert rms(restorer.fit_transform(blurred)[..., 2] - alone) < 0.3
    assert_allclose(restorer.psf_, kernels)
    with pytest.raises(ValueError, match="3 channels"):
        restorer.transform(blurred[..., :2])


def test_a_sharp_channel_may_stand_anywhere(colour, rng):
    kernels = np.dstack([np.pad([[1.0]], 5), psf.gaussian(1.5, 11)])
    planes = [psf.blur(colour[..., i], kernels[..., i]) for i in range(2)]
    noise = ndi.gaussian_filter(rng.normal(0, 4, (128, 128, 2)), (0.5, 0.5, 0))
    blurred = np.dstack(planes) + noise
    first, last = (
        TwoLevelFrameletRestorer(kernels[..., ::way], channel_axis=-1).fit_transform(
            blurred[..., ::way]
        )[..., ::way]
        for way in (1, -1)
    )
    assert rms(first - last) < 0.01


@pytest.mark.parametrize("kernel", [None, "auto"])
def test_coarse_noise_is_found_on_a_sharp_picture(kernel, rng):
    noise = ndi.gaussian_filter(rng.normal(size=CAMERA.shape), 0.7)
    noisy = CAMERA + 8 * noise / noise.std()
    assert rms(NonlocalFrameDeblur(kernel).fit_transform(noisy) - CAMERA) < 0.8 * 8


@pytest.mark.filterwarnings("error")
def test_the_seam_in_a_searchs_fold_is_no_misfit(rng):
    kernel = psf.motion(15, 30)
    blurred = psf.blur(CAMERA, kernel) + rng.normal(0, 1, CAMERA.shape)
    fold = np.delete(blurred, slice(85, 170), axis=0)
    assert NonlocalFrameDeblur(kernel).fit(fold).sigma_ > 0.8
    with pytest.warns(UserWarning, match="does not fit"):
        NonlocalFrameDeblur(kernel.T).fit(blurred)


def test_the_score_knows_the_boundary(clean, rng):
    for boundary, gap in [("reflect", 5), ("periodic", 0)]:
        blurred = psf.blur(clean, SOFT, boundary) + rng.normal(0, 2, clean.shape)
        unknown, periodic = (
            DDTFRestorer(SOFT, boundary=kind, n_steps=8).fit(blurred).score(blurred)
            for kind in ("unknown", "periodic")
        )
        assert unknown > periodic + gap if gap else periodic >= unknown - 0.01


@pytest.mark.parametrize(
    ("restorer", "count"),
    [
        (NonlocalFrameDeblur, "max_iter"),
        (TwoLevelFrameletRestorer, "max_iter"),
        (DDTFRestorer, "n_steps"),
    ],
)
@pytest.mark.slow
def test_more_iterations_do_no_harm(restorer, count, clean):
    truth, blurred = degrade(clean, psf.gaussian(1.6))
    usual = psnr(truth, restorer(psf.gaussian(1.6)).fit_transform(blurred))
    longer = restorer(psf.gaussian(1.6), **{count: 100})
    assert psnr(truth, longer.fit_transform(blurred)) > usual - 0.05


@pytest.mark.parametrize("restorer", RESTORERS)
@pytest.mark.slow
def test_groups_refine_blur_and_holes(restorer, clean, rng):
    kernel = psf.motion(11, 30)
    truth, blurred = degrade(clean, kernel, crop=np.s_[8:-8, 8:-8])
    holed = np.where(rng.random(truth.shape) < 0.5, np.nan, truth)
    for image, settings in [(blurred, {"psf": kernel}), (holed, {"sigma": 0})]:
        plain, refined = (
            restorer(refine=r, **settings).fit_transform(image) for r in (None, "nonlocal")
        )
        is_hard = restorer is NonlocalFrameDeblur and image is blurred  # It has groups already.
        assert psnr(truth, refined) > psnr(truth, plain) + (-0.05 if is_hard else 0.2)
    assert_array_equal(refined[~np.isnan(holed)], truth[~np.isnan(holed)])


@pytest.mark.parametrize("restorer", RESTORERS)
def test_bounds_do_better_than_a_final_clip(restorer, rng):
    truth = 100.0 * (rng.random((64, 64)) < 0.03)
    blurred = psf.blur(truth, psf.gaussian(1.2)) + rng.normal(0, 0.3, truth.shape)
    settings = {"psf": psf.gaussian(1.2), "sigma": 0.3}
    bounded = restorer(bounds=(0, None), **settings).fit_transform(blurred)
    clipped = restorer(**settings).fit_transform(blurred).clip(0)
    assert bounded.min() >= 0
    assert rms(bounded - truth) < 0.97 * rms(clipped - truth)


def test_correlated_noise_can_be_named(clean, rng):
    noise = ndi.gaussian_filter(rng.normal(size=clean.shape), 0.8)
    blurred = psf.blur(clean, SHAKE) + 8 * noise / noise.std()
    white, named = (
        psnr(clean, NonlocalFrameDeblur(SHAKE, noise=kind).fit_transform(blurred))
        for kind in ("white", "correlated")
    )
    assert named > white + 0.5


def test_the_non_local_filters_are_those_in_use(clean):
    blurred = degrade(clean, SHAKE)[1]
    fitted = NonlocalFrameDeblur(SHAKE, n_levels=1).fit(blurred)
    expected = fitted.transform(blurred)
    assert_array_equal(fitted.set_params(n_levels=3).transform(blurred), expected)
    levels = FrameletLevels(blurred.shape, 2)
    levels.analyse(blurred, bands := np.empty((2, *blurred.shape, 8), np.float32))
    filters = NonlocalFrameDeblur(SHAKE).fit(blurred).filters_[1:]
    responses = [ndi.correlate(blurred, taps, mode="wrap") for taps in filters]
    assert_allclose(np.moveaxis(bands, -1, 1).reshape(16, *blurred.shape), responses, atol=1e-3)


def test_stars_under_a_narrow_psf_are_no_hot_pixels(rng):
    truth, narrow = np.full((96, 96), 20.0), psf.gaussian(0.5)
    truth[8::16, 8::16] = np.geomspace(200, 2e4, 36).reshape(6, 6)
    restored = NonlocalFrameDeblur(narrow).fit_transform(rng.normal(psf.blur(truth, narrow), 2))
    assert restored[8::16, 8::16] == pytest.approx(truth[8::16, 8::16], rel=0.2)


@pytest.fixture
def dark(rng):
    truth = CAMERA[:64, :72] / 16
    return truth, rng.poisson(psf.blur(truth, SOFT))


def test_the_shared_photon_solver_reports_its_own_steps(dark):
    for method in NonlocalFrameDeblur, TwoLevelFrameletRestorer:
        restorer = method(SOFT, gain=1, offset=0, max_iter=3)
        assert restorer.fit(dark[1]).n_iter_ == 80
        restorer.fit_transform(dark[1])
        assert restorer.n_iter_ == 80


def test_each_restorer_can_run_its_own_prior_on_photons(dark):
    (truth, counts), results = dark, []
    for method, n_iter in (
        (NonlocalFrameDeblur, 16),
        (TwoLevelFrameletRestorer, 30),
        (DDTFRestorer, 2),
    ):
        restorer = method(SOFT, gain=1, offset=0, photon_solver="own")
        results.append(restorer.fit_transform(counts))
        assert restorer.n_iter_ == n_iter and results[-1].min() >= 0
        assert results[-1].sum() == pytest.approx(counts.sum(), rel=0.03)
        assert rms(results[-1] - truth) < 0.7 * rms(counts - truth)
    assert min(rms(results[i] - results[i - 1]) for i in range(3)) > 0.1


def test_dark_colour_is_restored_as_well_as_each_channel_alone(rng):
    truth = data.astronaut()[30:110, 160:240] / 255 * 20
    counts = rng.poisson([psf.blur(plane, SOFT).clip(0) for plane in truth.T]).T
    together = DDTFRestorer(SOFT, channel_axis=-1).fit_transform(counts)
    apart = np.dstack([DDTFRestorer(SOFT).fit_transform(counts[..., c]) for c in range(3)])
    assert psnr(truth, together) > psnr(truth, apart) - 0.5


def test_a_cosmic_ray_rings_less_than_it_is_bright(rng):
    truth = CAMERA[:96, :96]
    blurred = rng.normal(psf.blur(truth, SOFT), 2)
    spoiled = blurred.copy()
    spoiled[np.arange(60, 70), np.arange(10, 20)] += rng.uniform(900, 1000, 10)
    assert rms(NonlocalFrameDeblur(SOFT).fit_transform(spoiled) - truth) < rms(spoiled - truth)


def test_saturated_stars_keep_their_flux(rng):
    points = np.zeros((96, 96))
    points[12::18, 12::18] = rng.uniform(2000, 20_000, (5, 5))
    truth = ndi.gaussian_filter(points, 0.7) + 2
    counts = np.minimum(rng.poisson(psf.blur(truth, SOFT).clip(0)), 300)
    assert DDTFRestorer(SOFT).fit_transform(counts).sum() == pytest.approx(truth.sum(), rel=0.1)
