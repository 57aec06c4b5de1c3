import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, maximum_filter
from skimage import data
from sklearn.model_selection import GridSearchCV

from sktframe import DDTFDenoiser, ReducedDDTFDenoiser, denoise
from tests.naive import psnr, rms

REFINEMENTS = [None, "wiener", "nonlocal"]


@pytest.fixture(scope="module")
def scene():
    return gaussian_filter(data.camera().astype(float), 1)[:400, 100:420]


def photons(scene, gain, baseline=0.0, read=0.0):
    rng = np.random.default_rng(0)
    return gain * rng.poisson(scene / gain) + rng.normal(baseline, read, scene.shape)


def smooth_noise(shape, widths=0.7):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=shape), widths)
    return noise / noise.std()


@pytest.mark.parametrize("denoiser", [DDTFDenoiser, ReducedDDTFDenoiser])
def test_each_refinement_is_better(denoiser, clean, noisy):
    scores = [psnr(clean, denoiser(refine=r).fit_transform(noisy)) for r in REFINEMENTS]
    assert scores[0] < scores[1] < scores[2] - 0.4


def test_groups_in_colour_and_in_volumes(colour, volume, rng):
    for truth, layout in [(colour, {"channel_axis": -1}), (volume, {"spatial_ndim": 3})]:
        noisy = truth + rng.normal(0, 25, truth.shape)
        plain, grouped = (
            psnr(truth, DDTFDenoiser(refine=r, **layout).fit_transform(noisy))
            for r in (None, "nonlocal")
        )
        assert grouped > plain + 0.3


@pytest.mark.parametrize(("gain", "baseline", "read"), [(4, 0, 0), (2, 100, 3), (60, 0, 0)])
def test_photon_noise_is_measured_and_removed_without_bias(scene, gain, baseline, read):
    noisy = photons(scene, gain, baseline, read)
    estimator = DDTFDenoiser(noise="poisson-gaussian", refine="wiener")
    result = estimator.fit_transform(noisy) - baseline
    assert estimator.gain_ == pytest.approx(gain, rel=0.08)
    assert estimator.offset_ == pytest.approx(read**2 - gain * baseline, abs=10 * gain)
    assert result.mean() == pytest.approx(scene.mean(), rel=0.01)
    white = DDTFDenoiser(noise="white", refine="wiener").fit_transform(noisy) - baseline
    assert psnr(scene, result) > psnr(scene, white) + 0.3


@pytest.mark.parametrize("peak", [0.2, 1, 4])
def test_groups_keep_the_photons_of_a_starved_image(clean, peak):
    truth = clean / 255 * peak
    counts = photons(truth, 1)
    wiener, grouped = (
        DDTFDenoiser(noise="poisson-gaussian", refine=refine).fit_transform(counts)
        for refine in ("wiener", "nonlocal")
    )
    assert grouped.mean() == pytest.approx(counts.mean(), rel=0.03)
    assert rms(grouped - truth) < 1.02 * rms(wiener - truth)


@pytest.mark.parametrize("seed", range(6))
def test_zero_counts_are_not_taken_for_clipping(scene, seed):
    counts = np.random.default_rng(seed).poisson(scene / 25)
    fitted = DDTFDenoiser(noise="poisson-gaussian").fit(counts)
    assert (fitted.gain_, fitted.offset_) == pytest.approx((1, 0), abs=0.1)


@pytest.mark.parametrize("refine", REFINEMENTS)
@pytest.mark.parametrize("shape", [(1, 2000), (2, 1000), (1000, 3), (1, 64, 64)])
def test_thin_images_are_denoised(shape, refine, rng):
    truth = 100 * np.sin(np.indices(shape).sum(axis=0) / 30)
    noisy = truth + rng.normal(0, 10, shape)
    assert (
        rms(DDTFDenoiser(refine=refine, spatial_ndim=len(shape)).fit_transform(noisy) - truth) < 5
    )


@pytest.mark.parametrize("shape", [(2, 96, 96), (1, 96, 96), (96, 2, 96), (96, 96, 2), (3, 700)])
def test_thin_images_with_coarse_noise_take_group_passes(shape, rng):
    truth = 20 * np.sin(np.indices(shape).sum(axis=0) / 9)
    noise = gaussian_filter(rng.normal(size=shape), [n > 3 for n in shape])
    denoiser = DDTFDenoiser(noise="correlated", refine="nonlocal", spatial_ndim=len(shape))
    assert rms(denoiser.fit_transform(truth + 10 * noise / noise.std()) - truth) <= 10


def test_clipped_pixels_do_not_bias_the_gain(scene):
    noisy = np.clip(photons(scene, 3, read=6), 12, 190)
    assert DDTFDenoiser(noise="poisson-gaussian").fit(noisy).gain_ == pytest.approx(3, rel=0.1)


def test_given_photon_settings_are_kept(scene):
    noisy = photons(scene, 4, read=3)
    both = DDTFDenoiser(noise="poisson-gaussian", gain=4, offset=9).fit(noisy)
    assert (both.gain_, both.offset_) == (4, 9)
    half = DDTFDenoiser(noise="poisson-gaussian", sigma=3).fit(noisy)
    assert (half.gain_, half.offset_) == (pytest.approx(4, rel=0.08), 9)
    assert_array_equal(both.transform(np.full((20, 20), 7.0)), 7)


@pytest.mark.parametrize("factor", [1e-20, 1, 1e20])
def test_the_photon_model_on_gaussian_noise_at_any_scale(clean, noisy, factor):
    values = (noisy * factor).astype("f4")
    values[5, 5] = np.nan
    result = DDTFDenoiser(noise="poisson-gaussian").fit_transform(values) / factor
    assert np.isnan(result).sum() == 1
    assert psnr(clean[8:], result[8:]) > psnr(clean, DDTFDenoiser().fit_transform(noisy)) - 0.5


@pytest.mark.parametrize("widths", [(0.7, 0.7), (0, 1.2)])
def test_the_covariance_is_estimated(scene, widths):
    noise = smooth_noise(scene.shape, widths)
    found = DDTFDenoiser(noise="correlated").fit(scene + 20 * noise).noise_covariance_
    expected = [[np.mean(noise * np.roll(noise, (y, x), (0, 1))) for x in range(3)] for y in (0, 1)]
    assert_allclose(found[15:17, 15:18] / 400, expected, atol=0.12)


@pytest.mark.parametrize("refine", REFINEMENTS)
def test_the_correlated_model_helps_in_every_refinement(clean, refine):
    noisy = clean + 20 * smooth_noise(clean.shape)
    fitted = DDTFDenoiser(noise="correlated", refine=refine).fit(noisy)
    assert (
        fitted.score(noisy, clean)
        > DDTFDenoiser(noise="white", refine=refine).fit(noisy).score(noisy, clean) + 2
    )
    given = DDTFDenoiser(
        noise="correlated", refine=refine, noise_covariance=fitted.noise_covariance_
    )
    assert rms(given.fit_transform(noisy) - fitted.transform(noisy)) < 1


def test_white_noise_is_found_to_be_white(noisy):
    assert_allclose(
        DDTFDenoiser(noise="correlated").fit(noisy).noise_covariance_, [[400]], rtol=0.1
    )


@pytest.mark.parametrize("noise", ["correlated", "poisson-gaussian"])
def test_the_blind_score_holds_under_each_model(clean, noise):
    noisy = clean + 20 * smooth_noise(clean.shape) if noise == "correlated" else photons(clean, 6)
    search = GridSearchCV(DDTFDenoiser(noise=noise), {"threshold": [1.2, 2.7, 7]}, cv=2).fit(noisy)
    assert search.best_params_ == {"threshold": 2.7}
    small = noisy[:12, :12]
    assert rms(search.transform(small) - clean[:12, :12]) < 0.7 * rms(small - clean[:12, :12])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": "white", "gain": 2}, "poisson-gaussian"),
        ({"noise": "white", "noise_covariance": [[1]]}, "correlated"),
        ({"noise": "correlated", "noise_covariance": np.ones((2, 2))}, "odd"),
        ({"noise": "correlated", "noise_covariance": [[2, 1, 2]]}, "largest"),
        ({"noise": "pink"}, "noise"),
        ({"refine": "bm3d"}, "refine"),
    ],
)
def test_settings_that_do_not_fit_are_named(noisy, settings, message):
    with pytest.raises(ValueError, match=message):
        DDTFDenoiser(**settings).fit(noisy)


def test_groups_do_not_spread_the_noise_of_a_loud_area(clean, rng):
    levels, draws = np.full(clean.shape, 3.0), rng.normal(size=clean.shape)
    quiet = denoise(clean + levels * draws, sigma=levels)
    levels[40:80, 40:80] = 3000
    loud = denoise(clean + levels * draws, sigma=levels)
    far = maximum_filter(levels, 25) == 3
    assert rms((loud - clean)[far]) < 1.2 * rms((quiet - clean)[far])
