"""The kinds of noise that people have, with no settings."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage as ndi
from skimage import data
from sklearn.model_selection import GridSearchCV

from sktframe import DDTFDenoiser, ReducedDDTFDenoiser
from sktframe._core.tiles import tile_regions
from sktframe.cli.demo import camera_noise
from sktframe.estimators._run.tiler import Tiler
from sktframe.noise import identify
from sktframe.plot import plot_noise
from tests.naive import rms

CAMERA = data.camera()[64:320, 128:384].astype(float)
RADIUS = np.hypot(*np.mgrid[-128:128, -128:128])


def decibels(truth, image):
    return 20 * np.log10(np.ptp(truth) / rms(truth - image))


def denoised(image, **settings):
    return DDTFDenoiser(**settings).fit_transform(image)


def smooth_noise(rng, widths, shape=CAMERA.shape):
    noise = ndi.gaussian_filter(rng.normal(size=shape), widths)
    return noise / noise.std()


def bayer(rgb):
    mosaic = rgb[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = rgb[::2, ::2, 0], rgb[1::2, 1::2, 2]
    return mosaic


@pytest.mark.parametrize("sigma", [10, 25, 50])
@pytest.mark.parametrize("picture", [data.camera, data.grass, data.brick, data.coins])
def test_white_noise_is_treated_as_if_it_were_named(picture, sigma, rng):
    noisy = picture()[:256, :320] + rng.normal(0, sigma, (256, 320))
    assert_array_equal(denoised(noisy), denoised(noisy, noise="white"))


@pytest.mark.parametrize(
    ("picture", "least"), [(data.grass, 33), (data.gravel, 39), (data.brick, 45)]
)
def test_texture_is_not_noise(picture, least):
    assert 20 * np.log10(255 / rms(denoised(picture()) - picture())) > least


def test_layers_are_not_noise(rng):
    reflectors = ndi.gaussian_filter(rng.normal(size=(256, 256)), (0, 12))
    strength = np.exp(0.7 * smooth_noise(rng, (3, 30)))
    section = ndi.gaussian_filter1d(reflectors * strength, 1.3, axis=0, order=2)
    noisy = section + rng.normal(0, 0.05 * section.std(), section.shape)
    assert rms(denoised(noisy) - section) < 0.06 * section.std()


@pytest.mark.parametrize("level", [0.25, 0.5])
@pytest.mark.parametrize("shape", [(192, 96), (96, 40, 12)])
def test_even_echoes_are_not_noise(shape, level, rng):
    reflectors = ndi.gaussian_filter(rng.normal(size=shape), (0, *[3] * (len(shape) - 1)))
    echoes = ndi.gaussian_filter1d(reflectors, 1.8, axis=0, order=2)
    noisy = echoes / echoes.std() + rng.normal(0, level, shape)
    denoiser = DDTFDenoiser(spatial_ndim=len(shape))
    assert rms(denoiser.fit_transform(noisy) - echoes / echoes.std()) < 0.75 * level
    assert denoiser.sigma_ == pytest.approx(level, rel=0.1)


def test_magnitude_mri(rng):
    truth, body = np.where(RADIUS < 90, CAMERA + 100, 0), RADIUS < 85
    noisy = np.hypot(truth + rng.normal(0, 20, truth.shape), rng.normal(0, 20, truth.shape))
    told = decibels(truth[body], denoised(noisy, sigma=20, refine="nonlocal")[body])
    assert decibels(truth[body], denoised(noisy, refine="nonlocal")[body]) > told - 0.3
    rician = DDTFDenoiser(noise="rician", refine="nonlocal")
    result = rician.fit_transform(noisy)
    assert decibels(truth[body], result[body]) > told
    assert result[RADIUS > 100].mean() < 5 < 24 < noisy[RADIUS > 100].mean()
    assert rician.noise_.rician == pytest.approx([20], rel=0.05)


@pytest.mark.parametrize("sigma", [20.0, np.linspace(10, 30, 256)])
def test_the_rician_bias_goes_at_a_given_level(sigma, rng):
    noisy = np.hypot(40 + sigma * rng.normal(size=(256, 256)), sigma * rng.normal(size=(256, 256)))
    assert noisy.mean() > 45
    assert denoised(noisy, noise="rician", sigma=sigma).mean() == pytest.approx(40, abs=1.2)


def test_ct_noise_is_correlated_and_stronger_in_the_body(rng):
    noise = smooth_noise(rng, 1)
    estimator = DDTFDenoiser()
    result = estimator.fit_transform(np.where(RADIUS < 80, 30 + 10 * noise, -1000 + 3 * noise))
    assert result[RADIUS < 70].std() < 2.7
    assert estimator.noise_.deviation(np.array([[-1000.0, 30.0]])) == pytest.approx(
        np.array([[3, 10]]), rel=0.2
    )


def test_noise_that_went_through_jpeg(rng):
    file, noisy = io.BytesIO(), CAMERA + rng.normal(0, 8, CAMERA.shape)
    Image.fromarray(noisy.clip(0, 255).astype("u1")).save(file, "JPEG", quality=50)
    stored = np.array(Image.open(file))
    best = max(decibels(CAMERA, denoised(stored, sigma=sigma)) for sigma in (4, 6, 8, 10))
    assert decibels(CAMERA, denoised(stored)) > best - 0.5


@pytest.mark.parametrize("denoiser", [DDTFDenoiser, ReducedDDTFDenoiser])
def test_a_photograph(denoiser, rng):
    clean = data.astronaut()[:256, 128:384].astype(float)
    noisy = camera_noise(clean, rng)
    white = denoiser(noise="white", channel_axis=-1).fit_transform(noisy)
    found = denoiser(channel_axis=-1).fit_transform(noisy)
    assert decibels(clean, found) > decibels(clean, white) + 2


@pytest.mark.parametrize("refine", [None, "nonlocal"])
@pytest.mark.parametrize("kind", ["diagonal", "banded", "coarse", "coarse photons"])
def test_oriented_banded_and_coarse_noise(kind, refine, rng):
    white = rng.normal(size=CAMERA.shape)
    noisy = (
        CAMERA
        + {
            "diagonal": lambda: 6 * sum(np.roll(white, (i, i), (0, 1)) for i in range(4)),
            "banded": lambda: 8 * white + rng.normal(0, 6, (256, 1)),
            "coarse": lambda: 10 * smooth_noise(rng, 1.5),
            "coarse photons": lambda: np.sqrt(2 * CAMERA + 5) * smooth_noise(rng, 0.7),
        }[kind]()
    )
    settings = {"refine": refine, "refine_passes": 2}
    white_model = denoised(noisy, noise="white", **settings)
    assert decibels(CAMERA, denoised(noisy, **settings)) > decibels(CAMERA, white_model) + 1


def test_a_volume_whose_slices_share_their_noise(rng):
    radii = np.linalg.norm(np.mgrid[-20:20, -32:32, -32:32], axis=0)
    truth = 100.0 * (radii < 16)
    noisy = truth + 10 * smooth_noise(rng, (1, 0.5, 0.5), truth.shape)
    white = denoised(noisy, noise="white", spatial_ndim=3)
    assert rms(denoised(noisy, spatial_ndim=3) - truth) < 0.7 * rms(white - truth)


def test_salt_and_pepper_go_only_when_asked(rng):
    noisy, chances = CAMERA.copy(), rng.random(CAMERA.shape)
    noisy[chances < 0.01], noisy[chances > 0.99] = 0, 255
    assert decibels(CAMERA, denoised(noisy)) < 22
    assert decibels(CAMERA, denoised(noisy, outliers="remove")) > 40


def test_hot_pixels_and_tracks_go_and_stars_stay(rng):
    stars = np.zeros((128, 128))
    stars[16::32, 16::32] = np.geomspace(1e3, 1e5, 16).reshape(4, 4)
    truth = 200 + ndi.gaussian_filter(stars, 0.9)
    noisy = rng.poisson(truth).astype(float)
    noisy[3::32, 5::32] += 400
    noisy[np.arange(60, 68), np.arange(30, 38)] += 3000
    noisy[0, 0], noisy[100, 100] = 60000, np.nan
    result = denoised(noisy, outliers="remove")
    assert np.isnan(result).sum() == 1
    assert np.nanmax(result[truth < 201]) < 260
    assert np.all(result[16::32, 16::32] > 0.99 * denoised(noisy)[16::32, 16::32])


@pytest.mark.parametrize("noise", ["auto", "poisson-gaussian"])
def test_a_raw_mosaic(noise, rng):
    truth = bayer(data.astronaut()[:256, 128:384] * [2.0, 4, 2.4])
    estimator = DDTFDenoiser(noise=noise, refine="wiener")
    noisy, apart = 4.0 * rng.poisson(truth / 4), np.empty(truth.shape)
    for site in (np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)):
        apart[site] = denoised(noisy[site], gain=4, offset=0, refine="wiener")
    assert decibels(truth, estimator.fit_transform(noisy)) > decibels(truth, apart) - 0.2
    assert estimator.noise_.is_mosaic
    assert estimator.gain_ == pytest.approx(4, rel=0.1)


def test_smooth_and_striped_images_are_no_mosaics(rng):
    stripes = CAMERA + 30 * (np.arange(256) % 2) + rng.normal(0, 5, CAMERA.shape)
    for image in (ndi.gaussian_filter(CAMERA, 2), stripes, data.checkerboard(), data.cell()):
        assert not identify(image).is_mosaic


@pytest.mark.parametrize("noise", ["auto", "poisson-gaussian"])
def test_one_photon_a_pixel_beats_a_plain_blur(noise, rng):
    rates = np.where(RADIUS < 80, 1.0, 0.01)
    noisy = 100 + 2.2 * rng.poisson(rates) + rng.normal(0, 2.5, rates.shape)
    truth = 100 + 2.2 * rates
    blurs = [decibels(truth, ndi.gaussian_filter(noisy, width)) for width in (1, 2, 3, 4, 6, 8)]
    assert decibels(truth, denoised(noisy, noise=noise, refine="wiener")) > max(blurs) - 0.05


@pytest.mark.parametrize("refine", [None, "wiener", "nonlocal"])
def test_a_level_for_each_pixel(refine, rng):
    sigma = np.linspace(0, 40, 256)
    noisy = CAMERA + sigma * rng.normal(size=CAMERA.shape)
    settings = {"refine": refine, "refine_passes": 2}
    result = denoised(noisy, sigma=sigma, **settings)
    assert decibels(CAMERA, result) > decibels(CAMERA, denoised(noisy, sigma=25, **settings)) + 1.5
    assert_array_equal(result[:, 0], noisy[:, 0])


def test_a_level_for_each_channel_and_a_constant_map(colour, rng):
    sigma = np.array([5.0, 15, 30])
    noisy = colour + sigma * rng.normal(size=colour.shape)
    given = denoised(noisy, sigma=sigma, channel_axis=-1)
    assert rms(given - colour) < 1.05 * rms(denoised(noisy, channel_axis=-1) - colour)
    grey = noisy[..., 1]
    assert rms(denoised(grey, sigma=np.full(grey.shape, 15)) - denoised(grey, sigma=15)) < 0.05


@pytest.mark.parametrize("kind", ["mosaic", "map", "photograph", "outliers"])
def test_tiles_leave_no_seams(kind, rng, monkeypatch):
    clean = data.astronaut()[:331, :401].astype(float)
    sigma = np.add.outer(np.linspace(2, 20, 331), np.linspace(0, 10, 401))
    image, settings = {
        "mosaic": lambda: (rng.poisson(bayer(clean * [0.5, 1, 0.6])), {}),
        "map": lambda: (rng.normal(clean[..., 1], sigma), {"sigma": sigma}),
        "photograph": lambda: (camera_noise(clean, rng), {"channel_axis": -1}),
        "outliers": lambda: (
            rng.normal(clean[..., 1], 5) + 500 * (rng.random(sigma.shape) < 0.01),
            {"outliers": "remove"},
        ),
    }[kind]()
    estimator = DDTFDenoiser(**settings).fit(image)
    whole = estimator.transform(image)
    monkeypatch.setattr(Tiler, "regions", lambda _, shape, state: tile_regions(shape[1:], 1 << 16))
    gaps = np.abs(estimator.transform(image) - whole)
    assert gaps.max() < 1
    assert gaps.mean() < 1e-3


def test_a_search_over_noise_is_fair(rng):
    noisy = CAMERA + 15 * smooth_noise(rng, 0.8)
    search = GridSearchCV(DDTFDenoiser(), {"noise": ["white", "correlated"]}, cv=2).fit(noisy)
    assert search.best_params_ == {"noise": "correlated"}


def test_given_parts_of_the_model_combine(rng):
    noise = smooth_noise(rng, 0.7)
    noisy = CAMERA + np.sqrt(2 * CAMERA + 5) * noise
    covariance = identify(noise).correlation
    both = DDTFDenoiser(gain=2, offset=5, noise_covariance=covariance).fit(noisy)
    assert (both.gain_, both.offset_) == (2, 5)
    assert_allclose(both.noise_.correlation, covariance)
    level = DDTFDenoiser(gain=2, offset=5).fit(noisy)
    assert_allclose(level.noise_.correlation[14:17, 14:17], covariance[14:17, 14:17], atol=0.1)
    assert DDTFDenoiser(offset=5).fit(noisy).gain_ == pytest.approx(2, rel=0.25)
    assert DDTFDenoiser(sigma=15).fit(noisy).noise_.correlation is None


def test_a_sigma_that_is_ignored_is_named(noisy):
    with pytest.warns(UserWarning, match="sigma=3 is ignored"):
        DDTFDenoiser(noise="poisson-gaussian", sigma=3, offset=400).fit(noisy)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sigma": np.ones((3, 4))}, "broadcast"),
        ({"sigma": np.ones((2, 160, 176))}, "axes"),
        ({"sigma": -np.ones(176)}, "negative"),
        ({"sigma": np.full(176, np.nan)}, "finite"),
        ({"sigma": np.ones(176), "gain": 1}, "whole level"),
        ({"noise": "rician", "gain": 1}, "poisson-gaussian"),
        ({"outliers": True}, "outliers"),
        ({"n_scales": 0}, "n_scales"),
    ],
)
def test_bad_settings_are_named(noisy, settings, message):
    with pytest.raises(ValueError, match=message):
        DDTFDenoiser(**settings).fit(noisy)


def test_a_subclass_keeps_its_own_steps(noisy):
    class Clipped(DDTFDenoiser):
        def transform(self, X):
            return super().transform(X).clip(0, 100)

    assert Clipped().fit_transform(noisy).max() == 100


@pytest.mark.parametrize("period", [3, 5, 8])
@pytest.mark.parametrize("kind", ["fringes", "lattice", "lit scene", "rings"])
def test_periodic_patterns_are_not_noise(kind, period, rng):
    rows, columns = np.indices((128, 128)) * 2 * np.pi / period
    wave = np.sin(0.8 * columns + 0.6 * rows)
    truth = {
        "fringes": 50 * wave,
        "lattice": 30 * wave + 30 * np.sin(0.97 * columns),
        "lit scene": CAMERA[:128, :128] * (1 + wave / 2),
        "rings": 50 * np.sin(np.hypot(rows - rows.mean(), columns - columns.mean())),
    }[kind]
    assert rms(denoised(truth + rng.normal(0, 5, truth.shape)) - truth) < 5


def printed_page(size):
    page = Image.new("L", (192, 192), 255)
    for top in range(0, 192, size + 2):
        line = f"The quick brown fox {top**2} jumps over the lazy dog"
        ImageDraw.Draw(page).text((3, top), line, fill=0, font=ImageFont.load_default(size))
    return np.array(page)


@pytest.mark.parametrize("size", [10, 13, 20])
def test_a_screenshot_has_no_noise(size):
    for page in printed_page(size), 255 - printed_page(size):
        assert_array_equal(denoised(page), page)


def test_dense_print_is_not_coloured_noise(rng):
    assert identify(printed_page(10) + rng.normal(0, 10, (192, 192))).correlation is None


def test_a_mosaic_is_noticed_among_holes(rng):
    truth = bayer(data.astronaut()[:160, 128:288] * [2.0, 4, 2.4])
    holes = rng.random(truth.shape) < 0.08
    assert identify(np.where(holes, np.nan, 4.0 * rng.poisson(truth / 4))).is_mosaic
    assert not identify(np.where(holes, np.nan, rng.normal(CAMERA[:160, :160], 9))).is_mosaic


def test_channels_whose_holes_leave_nothing_in_common(rng):
    image = 12 * smooth_noise(rng, (0.9, 0.9, 0), (160, 160, 2))
    image[:80, :, 0] = image[80:, :, 1] = np.nan
    assert identify(image, channel_axis=-1).sigma == pytest.approx(12, rel=0.15)


def test_many_channels_of_photon_noise_get_one_kind_of_model(rng):
    truth = CAMERA[:96, 32:128, None] * np.linspace(0.3, 1, 20)
    curves = identify(rng.poisson(truth), channel_axis=-1).curves
    assert [curve.gain for curve in curves] == pytest.approx([1] * 20, rel=0.35)


@pytest.mark.parametrize("value", [255, np.nan])
def test_a_silent_channel_does_not_hide_the_gain(value, rng):
    image = np.dstack([4.0 * rng.poisson(CAMERA / 4), np.full(CAMERA.shape, value)])
    denoiser = DDTFDenoiser(channel_axis=-1, max_iter=0).fit(image)
    assert denoiser.gain_ == pytest.approx(4, rel=0.1)
    assert "gain" in repr(denoiser.noise_)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_photon_noise_whose_variance_is_no_float(scale, rng):
    truth = CAMERA[:160, :160]
    assert decibels(truth, denoised(scale * 4 * rng.poisson(truth / 4)) / scale) > 28


def test_the_rician_level_is_not_read_from_texture(rng):
    truth = data.grass()[:128, :128]
    magnitudes = np.hypot(rng.normal(truth, 15), rng.normal(0, 15, truth.shape))
    assert identify(magnitudes, "rician").rician == pytest.approx(15, rel=0.2)
    with pytest.raises(ValueError, match="mostly negative"):
        identify(magnitudes - 500, "rician")


@pytest.mark.parametrize("refine", [None, "nonlocal"])
@pytest.mark.parametrize("where", ["scattered", "strip"])
def test_useless_pixels_do_not_spoil_the_rest(where, refine, rng):
    truth = CAMERA[:128, :128]
    useless = rng.random(truth.shape) < 0.01 if where == "scattered" else RADIUS[:128, :128] < 40
    sigma = np.where(useless, 1e7, 10)
    errors = denoised(rng.normal(truth, sigma), sigma=sigma, refine=refine) - truth
    assert rms(errors[:70]) < 6.5


def test_a_table_takes_a_level_for_each_column(rng):
    table, sigma = rng.normal(size=(20, 256)), np.linspace(0.5, 2, 256)
    flat, shaped = (
        denoised(table, sigma=s, image_shape=(16, 16)) for s in (sigma, sigma.reshape(16, 16))
    )
    assert_array_equal(flat, shaped)


def test_the_plot_leaves_room_above_a_level_line(rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = plot_noise(identify(rng.normal(size=(64, 64)), sigma=3))
    assert figure.axes[0].get_ylim() == pytest.approx((0, 3.3))
    pyplot.close(figure)
