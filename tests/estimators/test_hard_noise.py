"""Scenes and noises that are easily taken for each other.

Each bar is what the same filters reach when they are told the truth, less half a decibel.
"""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage as ndi
from skimage import data

from sktframe import DDTFDenoiser
from sktframe.noise import identify
from tests.naive import psnr, rms

pytestmark = pytest.mark.filterwarnings("error::sktframe.RestorationWarning")


def denoised(image, **settings):
    return DDTFDenoiser(**settings).fit_transform(image)


def star_field(rng, count, width):
    points = np.zeros((256, 256))
    fluxes = 5 * (1 + rng.pareto(1.0, count)).clip(0, 2000)
    np.add.at(points, tuple(rng.integers(0, 256, (2, count))), fluxes)
    return 150 + ndi.gaussian_filter(points, width)


@pytest.mark.filterwarnings("ignore:The noise is hard to tell")
@pytest.mark.parametrize(("count", "width"), [(8000, 0.6), (40_000, 0.5)])
def test_crowded_stars_are_not_noise(count, width, rng):
    sky = star_field(rng, count, width)
    noisy = rng.normal(sky, 1)
    assert psnr(sky, denoised(noisy)) > psnr(sky, denoised(noisy, sigma=1)) - 0.5


def test_a_dark_photograph_under_a_tone_curve(rng):
    light = 0.05 + 0.15 * (data.coffee()[100:356, 300:556] / 255) ** 2.2

    def shoot():
        noise = 0.08 * ndi.gaussian_filter(rng.normal(size=light.shape), (0.6, 0.6, 0))
        return 255 * (light + noise).clip(0, 1) ** (1 / 2.2)

    noisy, mean = shoot(), np.mean([shoot() for _ in range(30)], axis=0)
    result = denoised(noisy, channel_axis=-1)
    assert psnr(mean, result) > 30.85
    scene = 255 * light ** (1 / 2.2)
    assert abs(np.mean(result - scene)) < 0.5 * abs(np.mean(noisy - scene))


def test_multiplied_photons_from_tissue_that_fills_the_frame(rng):
    tissue = ndi.gaussian_filter(data.gravel()[:256, :256] * 1.0, 1.5)
    rates = 4 * tissue / tissue.mean()
    noise = rng.gamma(3 * rng.poisson(rates) + 1e-9, 1 / 3) - rates
    noisy = rates + noise + 0.09 * np.roll(noise, 1, 1) + 0.06 * np.roll(noise, 1, 0)
    denoiser = DDTFDenoiser()
    assert 20 * np.log10(rates.max() / rms(denoiser.fit_transform(noisy) - rates)) > 22.13
    assert denoiser.gain_ == pytest.approx(4 / 3, rel=0.15)


def test_logarithmic_speckle_with_and_without_groups(rng):
    scene = ndi.gaussian_filter(data.camera()[64:320, 128:384] * 1.0, 2) / 2 + 60
    waves = ndi.gaussian_filter(rng.normal(size=(2, 256, 256)), (0, 0.5, 0.5))
    speckle = np.log(np.sum(waves**2, axis=0))
    noisy = scene + 33 * (speckle - speckle.mean()) / speckle.std()
    plain = psnr(scene, denoised(noisy))
    assert 33.91 < plain < psnr(scene, denoised(noisy, refine="nonlocal", refine_passes=2))


def test_two_group_passes_keep_the_flux_of_faint_spots(rng):
    points = np.zeros((256, 256))
    points[8::16, 8::16] = 1
    spots, aperture = ndi.gaussian_filter(points, 1.3), ndi.maximum_filter(points, 7) > 0
    spots *= 50 / spots.max()
    result = denoised(rng.poisson(100 + spots), refine="nonlocal", refine_passes=2)
    assert result[aperture].mean() - result[~aperture].mean() > 0.9 * spots[aperture].mean()


def test_warm_pixels_do_not_raise_the_level_on_a_star(rng):
    star = np.zeros((256, 256))
    star[25, 40] = 1
    star = ndi.gaussian_filter(star, 1)
    for _ in range(6):
        warm = (rng.random(star.shape) < 0.01) * rng.lognormal(5, 1.1, star.shape)
        frame = np.round(rng.normal(3200 + 600 * star / star.max(), 22) + warm)
        assert denoised(frame)[25, 40] > 3200 + 487


def test_noise_that_went_through_jpeg_on_fur(rng):
    fur, file = data.chelsea()[20:276, 100:356].mean(axis=2), io.BytesIO()
    Image.fromarray(rng.normal(fur, 10).clip(0, 255).astype("u1")).save(file, "JPEG", quality=60)
    noisy = np.array(Image.open(file))
    best = max(psnr(fur, denoised(noisy, sigma=sigma)) for sigma in (6, 8, 10, 13))
    assert psnr(fur, denoised(noisy)) > best - 0.5


def test_texture_that_many_bands_share_is_not_noise(rng):
    textures = np.dstack([picture()[:96, :96] for picture in (data.grass, data.gravel, data.brick)])
    cube = textures @ rng.random((3, 24))
    assert rms(denoised(rng.normal(cube, 2.5), channel_axis=-1) - cube) < 1.5


def test_a_tomogram_with_padding_far_below_its_air(rng):
    radii = np.hypot(*np.indices((256, 256)) - 128)
    head = ndi.gaussian_filter(np.select([radii < 70, radii < 80], [30.0, 1200], -1000), 1)
    noise = ndi.gaussian_filter(rng.normal(size=head.shape), 0.8)
    scan = np.where(radii < 128, np.round(head + 3 * noise / noise.std()), -3024)
    errors = (DDTFDenoiser().fit_transform(scan) - head)[radii < 60]
    assert errors.std() < 1.5


@pytest.mark.parametrize("picture", [data.coins(), data.astronaut()[..., 1]], ids=["coins", "face"])
def test_a_field_of_view_among_missing_pixels(picture, rng):
    scene = picture[:256, :256].astype(float)
    noise = ndi.gaussian_filter(rng.normal(size=scene.shape), 0.8)
    noisy = scene + 10 * noise / noise.std()
    inside = np.hypot(*np.indices(scene.shape) - 128) < 64
    masked = np.where(inside, noisy, np.nan)
    found, whole = (psnr(scene[inside], denoised(image)[inside]) for image in (masked, noisy))
    assert found > whole - 0.7


def test_a_small_picture_in_a_large_empty_frame(rng):
    frame = np.full((900, 900), np.nan)
    frame[700:860, 700:860] = rng.normal(data.camera()[64:224, 128:288], 15)
    assert DDTFDenoiser(max_iter=0).fit(frame).sigma_ == pytest.approx(15, rel=0.1)


def test_a_volume_whose_noise_is_correlated_along_every_axis(volume, rng):
    noise = ndi.gaussian_filter(rng.normal(size=volume.shape), 1)
    fitted = DDTFDenoiser(spatial_ndim=3, max_iter=0).fit(volume + 15 * noise / noise.std())
    covariance = fitted.noise_covariance_
    neighbours = np.array(covariance.shape) // 2 + np.eye(3, dtype=int)
    assert covariance[*neighbours.T] / covariance.max() == pytest.approx(np.exp(-1 / 4), abs=0.15)


@pytest.mark.parametrize(
    ("cell", "is_mosaic"),
    [([[0.5, 1], [1, 0.5]], True), ([[1.3, 1], [1, 0.7]], True), ([[1, 1], [0.8, 0.8]], False)],
)
def test_a_mosaic_repeats_along_both_axes(cell, is_mosaic, rng):
    image = rng.normal(data.camera()[64:224, 128:288] * np.tile(cell, (80, 80)), 2)
    assert identify(image).is_mosaic == is_mosaic
