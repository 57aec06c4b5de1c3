import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import binary_dilation, gaussian_filter, uniform_filter

from sktframe import LogSpeckleDenoiser
from sktframe.noise import estimate_looks
from tests.naive import psnr, rms


def field(looks, level=0.04, shape=(160, 160)):
    return level * np.random.default_rng(0).gamma(looks, 1 / looks, shape)


@pytest.mark.parametrize("looks", [1, 4.4, 20])
def test_fields_keep_their_mean_and_lose_their_speckle_up_to_the_edge(looks):
    estimator = LogSpeckleDenoiser()
    result = estimator.fit_transform(field(looks)) / 0.04
    assert estimator.looks_ == pytest.approx(looks, rel=0.1)
    assert result.mean() == pytest.approx(1, abs=0.02)
    assert max(result.std(), result[0].std()) < 0.25 / looks**0.5


def test_the_papers_algorithm_is_too_dark():
    paper = LogSpeckleDenoiser(
        1, debias=False, tail_correction=False, correlation=None, refine=None
    )
    assert paper.fit_transform(field(1)).mean() / 0.04 == pytest.approx(0.56, abs=0.03)


def test_scenes(clean):
    speckled = field(1, clean**2, clean.shape)
    results = [LogSpeckleDenoiser(refine=r).fit_transform(speckled) for r in ("wiener", "nonlocal")]
    box, wiener, groups = (psnr(clean, x**0.5) for x in (uniform_filter(speckled, 7), *results))
    assert box + 2 < wiener < groups
    assert results[0].mean() == pytest.approx(np.mean(clean**2), rel=0.04)


def test_the_three_scales_agree(clean):
    intensity = field(4, (150 * clean + 1000) ** 2, clean.shape)
    expected = np.log(LogSpeckleDenoiser().fit_transform(intensity))
    amplitude = np.rint(np.sqrt(intensity)).clip(0, 65535).astype(np.uint16)
    from_amplitude = LogSpeckleDenoiser(scale="amplitude").fit_transform(amplitude)
    from_db = LogSpeckleDenoiser(scale="db").fit_transform(10 * np.log10(intensity) - 100)
    assert rms(2 * np.log(from_amplitude) - expected) < 0.02
    assert rms((from_db + 100) * np.log(10) / 10 - expected) < 0.02


def test_correlated_speckle(rng):
    parts = gaussian_filter(rng.normal(size=(2, 200, 200)), (0, 0.7, 0.7))
    speckled = np.sum(parts**2, axis=0)
    estimator = LogSpeckleDenoiser().fit(speckled)
    assert estimator.looks_ == pytest.approx(1, rel=0.12)
    assert estimator.correlation_[15, 16] == pytest.approx(0.32, abs=0.08)
    white = LogSpeckleDenoiser(1, correlation=None).fit_transform(speckled)
    assert estimator.transform(speckled).std() < 0.6 * white.std()


@pytest.mark.parametrize("refine", [None, "wiener", "nonlocal"])
@pytest.mark.parametrize("looks", [1, 20])
def test_a_point_target_keeps_its_peak_and_has_no_halo(looks, refine):
    speckled = field(looks, 1.0, (96, 96))
    without = LogSpeckleDenoiser(refine=refine).fit_transform(speckled)
    speckled[40, 50] = without[40, 50] = 1000
    result = LogSpeckleDenoiser(refine=refine).fit_transform(speckled)
    assert result[40, 50] == 1000
    assert np.abs(10 * np.log10(result / without))[34:47, 44:57].max() < 1


@pytest.mark.parametrize("floored", [0, 1, 4])
def test_a_wedge_of_nodata_leaves_no_fringe(floored):
    speckled = field(4)
    row, column = np.indices(speckled.shape)
    depth = column - 0.4 * row - 20
    speckled[depth < floored], speckled[depth < 0] = 1e-7, 0
    result = LogSpeckleDenoiser(nodata=0).fit_transform(speckled)
    assert_array_equal(result[depth < 0], 0)
    assert result[(depth >= floored) & (depth < floored + 3)].mean() == pytest.approx(
        0.04, rel=0.07
    )


@pytest.mark.parametrize("value", [0.0, -1e-3])
@pytest.mark.parametrize("looks", [1, 20])
def test_isolated_zeros_and_negatives_leave_no_pits(looks, value, rng):
    speckled = field(looks)
    speckled[rng.random(speckled.shape) < 0.02] = value
    assert LogSpeckleDenoiser().fit_transform(speckled).min() > 0.04 * (1 - 0.65 / looks**0.5)


def test_decibels_passed_as_intensity_are_refused():
    with pytest.raises(ValueError, match="scale='db'"):
        LogSpeckleDenoiser().fit(10 * np.log10(field(4)))


def test_a_huge_nodata_value_in_float32():
    speckled = field(4).astype("f4")
    speckled[:90] = -3.4e38
    result = LogSpeckleDenoiser(nodata=-3.4e38).fit_transform(speckled)
    assert_array_equal(result[:90], speckled[:90])
    assert estimate_looks(speckled, nodata=-3.4e38) == pytest.approx(4, rel=0.1)


def test_each_band_keeps_its_radiometry():
    bands = np.stack([field(1, 0.2), field(10, 0.003).T])
    result = LogSpeckleDenoiser(channel_axis=0).fit_transform(bands)
    assert_allclose(result.mean(axis=(1, 2)), [0.2, 0.003], rtol=0.02)
    assert result[1].std() / 0.003 < 0.06


def test_b_mode_keeps_its_black_surround():
    grey = np.clip(120 + 30 * np.log10(field(1, 1.0)), 1, 255).astype(np.uint8)
    surround = np.hypot(*(np.indices(grey.shape) - 80)) > 70
    grey[surround] = 0
    result = LogSpeckleDenoiser(scale="db", nodata=0).fit_transform(np.float32(grey / 3)) * 3
    assert_array_equal(result[surround], 0)
    assert result[binary_dilation(surround) & ~surround].mean() == pytest.approx(120, abs=2)
    assert result[~surround].std() < 0.3 * grey[~surround].std()


def test_values_far_outside_the_range_are_left_alone():
    decibels = 10 * np.log10(field(4))
    decibels[20:30, 20:30] = 240
    assert_array_equal(LogSpeckleDenoiser(scale="db").fit_transform(decibels)[20:30, 20:30], 240)


def test_a_narrow_gap_of_zeros_stays():
    speckled = field(1)
    speckled[20:24, 20:100] = 0
    assert not LogSpeckleDenoiser().fit_transform(speckled)[20:24, 20:100].any()
