"""Frames in time."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.signal import lfilter
from skimage import data

import sktframe
from sktframe import DDTFDenoiser, ReducedDDTFDenoiser
from sktframe.estimators._run import tiler
from sktframe.solvers.denoise.alignment import find_shots, shifted
from tests.naive import rms

CAMERA = data.camera().astype(float)
STILL = np.repeat(CAMERA[None, 100:164, 200:280], 12, axis=0)


def denoised(movie, time_axis=0, **settings):
    return DDTFDenoiser(time_axis=time_axis, **settings).fit_transform(movie)


def gain(truth, noisy, **settings):
    """Return the gain in dB over frame by frame."""
    alone = rms(denoised(noisy, None, **settings) - truth)
    return 20 * np.log10(alone / rms(denoised(noisy, **settings) - truth))


def shaken(shifts):
    return np.array([ndimage.shift(CAMERA[60:260, 150:350], s)[36:164, 36:164] for s in shifts])


@pytest.mark.parametrize("refine", [None, "nonlocal"])
@pytest.mark.slow
def test_transients_keep_their_rise(refine, rng):
    rows, columns = np.indices((64, 64))
    cells = np.array(
        [np.hypot(rows - y, columns - x) < 3.5 for y, x in rng.uniform(6, 58, (20, 2))]
    )
    spikes = rng.random((20, 100)) < 0.015
    spikes[:, :3] = False
    truth = 1 + np.tensordot(1.5 + 1.5 * lfilter([1], [1, -0.85], 1.0 * spikes).T, cells, 1)
    counts, (cell, time) = rng.poisson(truth), np.nonzero(spikes)
    result = denoised(counts, refine=refine, refine_passes=2)
    rises = [np.sum((movie[time] - movie[time - 2]) * cells[cell]) for movie in (result, truth)]
    assert rises[0] > 0.75 * rises[1]
    assert rms(denoised(counts, None) - truth) > 10 ** (7 / 20) * rms(result - truth)
    assert result.mean() == pytest.approx(truth.mean(), rel=0.01)


def test_shifts_are_found_to_a_fraction_of_a_pixel(rng):
    shifts = rng.normal(0, 3, (8, 2))
    (shot,) = find_shots(np.float32(rng.normal(shaken(shifts) / 25)), None)
    assert_allclose(shot.shifts, shifts - shifts[0], atol=0.25)


def test_a_shift_is_undone_exactly(rng):
    frames, shifts = rng.standard_normal((3, 20, 15), np.float32), rng.normal(0, 3, (3, 2))
    assert_allclose(shifted(shifted(frames, shifts), -shifts), frames, atol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"refine": "nonlocal", "refine_passes": 2}])
def test_a_shaking_camera_is_followed(settings, rng):
    truth = shaken(rng.normal(0, 3, (12, 2)))
    assert gain(truth, rng.normal(truth, 25), **settings) > 4


def test_a_moving_thing_is_followed(rng):
    truth, inside = np.repeat(CAMERA[None, 100:228, 150:310], 12, axis=0), []
    for time, frame in enumerate(truth):
        frame[20 + 2 * time :, 10 + 6 * time :][:64, :64] = data.gravel()[:64, :64]
        inside.append(
            (time, slice(28 + 2 * time, 76 + 2 * time), slice(18 + 6 * time, 66 + 6 * time))
        )
    noisy = rng.normal(truth, 25)
    errors = [denoised(noisy, axis, sigma=25) - truth for axis in (0, None)]
    together, alone = (rms(np.array([error[part] for part in inside])) for error in errors)
    assert together < 0.7 * alone


def test_unrelated_frames_lose_nothing(rng):
    names = "camera moon coins brick grass gravel cell clock"
    truth = np.array([getattr(data, name)()[100:228, 100:228] for name in names.split()], float)
    assert gain(truth, rng.normal(truth, 25)) > -0.1


def test_nothing_bleeds_across_a_cut(rng):
    truth = STILL.copy()
    truth[6:] = data.coins()[20:84, 20:100]
    errors, change = denoised(rng.normal(truth, 25)) - truth, truth[6] - truth[5]
    assert abs(np.mean(errors[5:7] * change, axis=(1, 2))).max() < 0.01 * np.mean(change**2)


def test_a_shot_goes_on_after_a_flash(rng):
    frames = STILL.copy()
    frames[5] = 255
    shots = find_shots(np.float32(rng.normal(frames / 25)), None)
    assert sorted(len(shot.times) for shot in shots) == [1, 11]


@pytest.mark.parametrize("kind", ["correlated", "photons", "map", "mosaic", "defects"])
def test_kinds_of_noise(kind, rng):
    truth, settings = STILL.copy(), {}
    noise = rng.normal(0, 20, truth.shape)
    if kind == "correlated":
        noise = ndimage.gaussian_filter(2 * noise, (0, 0.7, 0.7))
    elif kind == "photons":
        noise = 5 * rng.poisson(truth / 5) - truth
    elif kind == "map":
        settings["sigma"] = np.linspace(5, 40, 80) * np.ones((64, 1))
        noise *= settings["sigma"] / 20
    elif kind == "mosaic":
        truth[:, ::2, ::2] += 90
    else:
        settings = {"stripes": "remove", "outliers": "remove"}
        noise += rng.normal(0, 8, 80) + 900 * (rng.random(truth.shape) < 0.002)
    assert gain(truth, truth + noise, **settings) > 2.5


@pytest.mark.parametrize("method", [DDTFDenoiser, ReducedDDTFDenoiser])
def test_colour_with_the_axes_anywhere(method, colour, rng):
    truth = np.repeat(colour[None, :64, :64], 8, axis=0)
    noisy = rng.normal(truth, 25)
    result = method(time_axis=0, channel_axis=-1).fit_transform(noisy)
    assert rms(result - truth) < 0.65 * rms(method(channel_axis=-1).fit_transform(noisy) - truth)
    turned = method(time_axis=-1, channel_axis=0).fit_transform(noisy.swapaxes(0, 3))
    assert_allclose(turned.swapaxes(0, 3), result, atol=1e-3)


@pytest.mark.parametrize("refine", [None, "nonlocal"])
def test_volumes_in_time(refine, rng):
    scene = 400 * ndimage.gaussian_filter(rng.normal(size=(20, 24, 40)), 1)
    truth = np.array([scene[..., time : time + 24] for time in range(8)])
    noisy = rng.normal(truth, 25)
    assert gain(truth, noisy, spatial_ndim=3, sigma=25, refine=refine, refine_passes=1) > 2


def test_holes_stay_and_do_not_spread(rng):
    noisy = rng.normal(STILL, 25)
    noisy[4] = noisy[7, 20:40, 30:50] = noisy[rng.random(noisy.shape) < 0.02] = np.nan
    result, known = denoised(noisy), ~np.isnan(noisy)
    assert_array_equal(np.isnan(result), ~known)
    assert rms((result - STILL)[known]) < 0.7 * rms((denoised(noisy, None) - STILL)[known])


@pytest.mark.parametrize("shape", [(1, 40, 40), (2, 40, 40), (9, 5, 7), (9, 1, 50), (70, 9, 21)])
def test_any_shape(shape, rng):
    result = sktframe.denoise(rng.normal(50, 5, shape), time_axis=0, sigma=5)
    assert result.shape == shape and rms(result - 50) < 2.5


def test_strong_changes_on_faint_noise_are_kept(rng):
    truth = 1e3 * shaken(rng.normal(0, 2, (6, 2))) + 1e9
    assert rms(denoised(rng.normal(truth), sigma=1) - truth) < 1.1


def test_no_seams_in_time(rng, monkeypatch):
    truth = np.repeat(STILL[:1, :32, :32], 260, axis=0)
    noisy = rng.normal(truth, 25)
    estimator = DDTFDenoiser(time_axis=0, sigma=25).fit(noisy)
    result = estimator.transform(noisy)
    steps = np.sqrt(np.mean(np.diff(result, axis=0) ** 2, axis=(1, 2)))
    assert steps.max() < 2 * np.median(steps)
    monkeypatch.setattr(tiler, "_TILE_FRAMES", 90)
    assert_allclose(estimator.transform(noisy), result, atol=1e-3)
    monkeypatch.setattr("sktframe.estimators._run.lazy.SAMPLE_PIXELS", 100)
    chunked = estimator.transform(da.from_array(noisy, (70, 32, 32))).compute()
    assert_allclose(chunked, result, atol=1e-3)


def test_threads_change_nothing(rng):
    noisy = rng.normal(shaken(rng.normal(0, 2, (6, 2))), 25)
    assert_array_equal(denoised(noisy, n_jobs=1), denoised(noisy, n_jobs=2))


def test_the_score_needs_no_clean_movie(rng):
    noisy = rng.normal(STILL, 25)
    scores = [DDTFDenoiser(time_axis=0, threshold=t).fit(noisy).score(noisy) for t in (0.5, 2.7)]
    assert scores[1] > scores[0] + 0.5
