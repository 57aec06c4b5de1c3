import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt, gaussian_filter, zoom
from skimage import data

import sktframe
from sktframe import DDTFRestorer, TwoLevelFrameletRestorer, psf
from sktframe.psf.blind import multiscale, tuning
from tests.shake import HOOK, TIME, likeness, photograph, track

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CAMERA = data.camera()[40:296, 130:386].astype(float)
ASTRONAUT = data.astronaut()[:256, 100:356].astype(float)


def width(kernel):
    places = np.indices(kernel.shape).reshape(2, -1)
    return np.sqrt(np.trace(np.cov(places, aweights=kernel.clip(0).ravel(), ddof=0)))


@pytest.fixture(scope="module")
def shaken():
    return photograph(CAMERA, HOOK)


@pytest.fixture(scope="module")
def fitted(shaken):
    return TwoLevelFrameletRestorer("auto").fit(shaken)


def test_shake_is_found_with_its_size(fitted):
    assert likeness(fitted.psf_, HOOK) > 0.93
    assert likeness(fitted.psf_[::-1, ::-1], HOOK) < 0.85
    assert max(fitted.psf_.shape) <= 25 and fitted.blur_.startswith("shake")
    assert fitted.psf_.min() >= 0 and fitted.psf_.sum() == pytest.approx(1)


def test_shake_is_found_where_most_edges_run_one_way():
    scene = zoom(data.camera()[80:208, 150:406].astype(float), (2, 1))
    assert likeness(psf.estimate(photograph(scene, HOOK)), HOOK) > 0.85


def test_searches_that_disagree_start_again(shaken, monkeypatch):
    for name, angle in [("_by_phase", 0), ("_by_edges", 90)]:
        wrong = psf.motion(7, angle).astype("f4")
        wrong = np.pad(wrong, [((19 - side) // 2,) * 2 for side in wrong.shape])
        monkeypatch.setattr(multiscale, name, lambda *_, kernel=wrong, **__: kernel)
    one_by_edges = tuning.TUNING._replace(starts=((28, 0.5),))
    monkeypatch.setattr(tuning, "TUNING", one_by_edges)
    assert likeness(psf.estimate(shaken), HOOK) > 0.89


def test_long_shake_is_found_in_print():
    page = np.vstack([data.page(), data.page()[::-1]]).astype(float)
    kernel = track(14 * np.cos(4 * TIME), 30 * TIME - 15 + 3 * np.sin(7 * TIME), side=51)
    assert likeness(psf.estimate(photograph(page, kernel, 1)), kernel) > 0.93


def test_a_track_that_only_its_phase_shows_is_found_with_a_warning():
    kernel = track(30 * TIME**2 - 10, 36 * TIME - 18, np.exp(-2 * TIME), side=51)
    with pytest.warns(sktframe.RestorationWarning, match="probably still blurred"):
        found = psf.estimate(photograph(data.page().astype(float), kernel, 1))
    assert likeness(found, kernel) > 0.89


def test_a_refinement_that_widens_the_track_is_dropped(shaken, monkeypatch):
    monkeypatch.setattr(multiscale, "maximise_likelihood", lambda _, own: gaussian_filter(own, 2))
    assert likeness(psf.estimate(shaken), HOOK) > 0.89


def test_a_faint_track_beside_a_rest_is_kept():
    kernel = track(np.r_[-3, 10 * TIME**2 - 3], np.r_[-6, 17 * TIME - 6], np.r_[90, 1 + 0 * TIME])
    assert width(psf.estimate(photograph(CAMERA, kernel, 1))) == pytest.approx(width(kernel), 0.15)


def test_the_estimate_is_stored_and_reused(fitted, tmp_path):
    other = photograph(ASTRONAUT[:96, :96, 1], HOOK)
    expected = TwoLevelFrameletRestorer(fitted.psf_).fit_transform(other)
    sktframe.save(fitted, tmp_path / "fitted.npz")
    for copy in (pickle.loads(pickle.dumps(fitted)), sktframe.load(tmp_path / "fitted.npz")):
        assert copy.psf == "auto" and copy.blur_ == fitted.blur_
        np.testing.assert_allclose(copy.transform(other), expected, atol=1e-2)
    assert not hasattr(copy.set_params(psf=None).fit(other), "blur_")


@pytest.mark.slow
def test_units_threads_and_dask_change_nothing(fitted, shaken):
    assert likeness(psf.estimate(1e-4 * shaken + 7), fitted.psf_) > 0.99
    lazy = TwoLevelFrameletRestorer("auto", n_jobs=1).fit(da.from_array(shaken, 100))
    np.testing.assert_array_equal(lazy.psf_, fitted.psf_)


def test_colour_holes_and_saturation():
    blurred = photograph(ASTRONAUT, HOOK).clip(0, 225)
    blurred[100:120, 60:90] = np.nan
    assert likeness(psf.estimate(blurred, channel_axis=-1), HOOK) > 0.89


def test_several_pictures_share_one_blur(shaken):
    blank = np.random.default_rng(0).normal(100, 2, (100, 120))
    pictures = [blank, shaken[:160], photograph(ASTRONAUT[:190, :, 1], HOOK)]
    assert likeness(DDTFRestorer("auto").fit(pictures).psf_, HOOK) > 0.93


@pytest.mark.slow
def test_a_large_picture_is_measured_where_it_has_edges():
    scene = np.pad(data.camera().astype(float), [(700, 0), (0, 800)], "linear_ramp", end_values=99)
    assert likeness(psf.estimate(photograph(scene, HOOK)), HOOK) > 0.89


@pytest.mark.parametrize(
    ("kind", "kernel", "words"),
    [
        ("gaussian", psf.gaussian(2), "Gaussian"),
        ("disk", psf.disk(4.5), "defocus"),
        ("motion", psf.motion(17, 125), "straight motion"),
    ],
)
@pytest.mark.slow
def test_families_are_found_named_or_not(kind, kernel, words):
    blurred = photograph(ASTRONAUT.mean(axis=-1), kernel)
    for restorer in (DDTFRestorer(kind).fit(blurred), DDTFRestorer("auto").fit(blurred)):
        assert restorer.blur_.startswith(words) and likeness(restorer.psf_, kernel) > 0.95
        assert width(restorer.psf_) == pytest.approx(width(kernel), rel=0.1)


@pytest.mark.parametrize("sigma", [2, 5])
def test_what_a_camera_smoothed_along_with_its_noise_is_no_blur(sigma, rng):
    noise = gaussian_filter(rng.normal(size=CAMERA.shape), 0.9)
    picture = gaussian_filter(CAMERA, 1.0) + sigma * noise / noise.std()
    assert psf.estimate(picture).size == 1
    assert width(psf.estimate(picture, "gaussian")) > 1


def test_a_given_size_is_the_shape_of_the_result():
    kernel = psf.estimate(photograph(CAMERA, psf.disk(3)), "disk", size=(14, 11))
    assert kernel.shape == (14, 11)
    assert np.indices(kernel.shape).reshape(2, -1) @ kernel.ravel() == pytest.approx([7, 5])


@pytest.mark.parametrize("kind", ["auto", "gaussian", "disk", "motion"])
@pytest.mark.parametrize("sigma", [0, 10])
@pytest.mark.slow
def test_a_sharp_picture_has_no_blur(kind, sigma):
    assert psf.estimate(photograph(CAMERA, np.ones((1, 1)), sigma), kind).tolist() == [[1]]


@pytest.mark.parametrize(
    "scene", [data.brick()[200:456, 200:456], data.checkerboard(), data.text()]
)
@pytest.mark.slow
def test_a_pattern_of_the_scene_is_not_taken_for_blur(scene):
    warnings.filterwarnings("ignore", "The blur cannot be estimated.*pattern")
    assert psf.estimate(photograph(scene.astype(float), np.ones((1, 1)))).tolist() == [[1]]


def side_by_side(left, right):
    scene = data.coins().astype(float)
    is_left = np.arange(scene.shape[1]) < scene.shape[1] // 2
    joined = np.where(is_left, psf.blur(scene, left), psf.blur(scene, right))
    return photograph(joined, np.ones((1, 1)))


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (lambda: np.random.default_rng(0).normal(size=(128, 128)), "no edges"),
        (lambda: np.add.outer(np.arange(128.0), np.arange(128)), "no edges"),
        (lambda: np.zeros((128, 128)), "no edges"),
        (lambda: CAMERA[:40], "fewer than 48"),
        (lambda: side_by_side(HOOK, np.ones((1, 1))), "differs across"),
        (lambda: side_by_side(psf.disk(5), np.ones((1, 1))), "differs across"),
        (lambda: side_by_side(psf.gaussian(2.5), np.ones((1, 1))), "differs across"),
        (lambda: side_by_side(HOOK, HOOK.T), "differs across"),
        (lambda: side_by_side(psf.motion(15, 0), psf.motion(15, 90)), "differs across"),
    ],
)
def test_what_cannot_be_trusted_is_left_alone(picture, cause):
    with pytest.warns(UserWarning, match=cause):
        assert psf.estimate(picture()).tolist() == [[1]]


Y, X = np.mgrid[:256, :256]


def beads(radius):
    is_centre = np.random.default_rng(1).random(X.shape) < 0.04 / radius**2
    return distance_transform_edt(~is_centre) < radius


@pytest.mark.parametrize(
    ("scene", "kernel"),
    [
        ((X % 24 < 10) & (Y % 24 < 10), np.ones((1, 1))),
        (np.hypot(X % 32 - 16, Y % 32 - 16) < 7, psf.gaussian(1.5)),
        (np.sin(np.hypot(X - 128, Y - 128) / 3) > 0, psf.disk(3)),
        (beads(8), psf.gaussian(2.5)),
        (beads(8), psf.disk(3)),
    ],
    ids=["squares", "dots", "rings", "soft beads", "defocused beads"],
)
def test_the_shapes_of_a_scene_are_not_taken_for_its_blur(scene, kernel):
    warnings.filterwarnings("ignore", "The blur cannot be estimated")
    assert width(psf.estimate(photograph(30 + 190.0 * scene, kernel))) <= 1.1 * width(kernel)


def test_a_blur_longer_than_its_window_is_not_trusted(shaken):
    with pytest.warns(UserWarning, match="cannot be estimated"):
        assert psf.estimate(shaken, size=7).max() == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: psf.estimate(ASTRONAUT), "channel_axis"),
        (lambda: psf.estimate(CAMERA, "box"), "'kind' parameter"),
        (lambda: psf.estimate(CAMERA, size=0), "'size' parameter"),
        (lambda: psf.estimate(CAMERA, size=(3, 3, 3)), "one number or two"),
        (lambda: DDTFRestorer("blind").fit(CAMERA), "'auto'"),
        (lambda: DDTFRestorer("auto", spatial_ndim=3).fit(ASTRONAUT), "from_points"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_blur_that_exceeds_the_given_size_is_not_cut_off(rng):
    blurred = rng.normal(psf.blur(CAMERA, psf.motion(21, 0)))
    with pytest.warns(sktframe.RestorationWarning, match="fills its window"):
        assert np.count_nonzero(psf.estimate(blurred, "motion", 19)) == 1


@pytest.mark.slow
def test_hot_pixels_are_not_taken_for_sharp_detail(shaken, rng):
    is_hot = rng.random(shaken.shape) < 0.003
    assert likeness(psf.estimate(shaken + is_hot * rng.uniform(60, 200, is_hot.shape)), HOOK) > 0.7
