"""Common mistakes get a message with the cause and the cure, and right calls get none."""

from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import convolve1d, gaussian_filter
from skimage import data
from sklearn import config_context
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline

from sktframe import DDTFDenoiser, RestorationWarning, TwoLevelFrameletRestorer

pytestmark = pytest.mark.filterwarnings("error::sktframe.RestorationWarning")


def fit(X, **settings):
    return DDTFDenoiser(max_iter=0, sigma=1, **settings).fit(X)


@pytest.mark.parametrize("count", [1, 2, 5, 10])
def test_channels_that_are_not_named(count, rng):
    with pytest.warns(RestorationWarning, match=f"64 images of 48x{count}.*channel_axis=-1"):
        fit(rng.normal(size=(64, 48, count)))


@pytest.mark.parametrize(
    ("shape", "given", "right"), [((2, 3, 32, 40), 1, 0), ((1, 32, 40), -1, 0), ((32, 40, 3), 0, 2)]
)
def test_a_channel_axis_that_is_counted_wrongly(shape, given, right, rng):
    with pytest.warns(RestorationWarning, match=f"within one image.*pass channel_axis={right}"):
        fit(rng.normal(size=shape), channel_axis=given)
    assert fit(rng.normal(size=shape), channel_axis=right).sigma_ == pytest.approx(1)


@pytest.mark.parametrize("shape", [(200, 8, 8), (5, 64, 48), (3, 200, 20), (64, 64), (900, 64)])
def test_ordinary_stacks_and_pure_noise_pass(shape, rng):
    assert fit(rng.normal(size=shape)).sigma_ == 1


@pytest.mark.parametrize("sigma", [0, 4])
def test_a_table_of_digits(sigma, rng):
    with pytest.warns(RestorationWarning, match=r"image_shape=\(8, 8\)"):
        fit(rng.normal(load_digits().data, sigma))


def test_a_table_of_oblong_crops(rng):
    corners = rng.integers(480, size=(100, 2))
    table = np.array([data.gravel()[y : y + 20, x : x + 30].ravel() for y, x in corners])
    with pytest.warns(RestorationWarning, match=r"image_shape=\(20, 30\)"):
        fit(table)


@pytest.mark.parametrize("name", ["camera", "brick", "grass", "text", "checkerboard", "page"])
@pytest.mark.parametrize("sigma", [0, 100])
def test_a_picture_is_no_table(name, sigma, rng):
    assert fit(rng.normal(getattr(data, name)(), sigma)).sigma_ == 1


@pytest.mark.parametrize("slope", [0, 0.3, 2.1])
def test_fringes_are_no_table(slope, rng):
    rows, columns = np.indices((128, 128))
    assert fit(rng.normal(np.sin(np.pi * columns / 8 + slope * rows), 0.5)).sigma_ == 1


def test_regular_holes_are_no_table(clean):
    holed = np.full(clean.shape, np.nan)
    holed[::2, ::2] = clean[::2, ::2]
    assert fit(holed).sigma_ == 1


def test_a_lattice_of_faint_spots_is_no_table(rng):
    points = np.zeros((512, 512))
    points[8::16, 8::16] = 500
    assert fit(rng.poisson(100 + gaussian_filter(points, 1.3))).sigma_ == 1


@pytest.mark.parametrize("method", [DDTFDenoiser, TwoLevelFrameletRestorer])
def test_sigma_in_other_units(method, noisy):
    with pytest.warns(RestorationWarning, match="sigma=20.0, exceeds.*units of the data"):
        method(sigma=20).fit_transform(noisy / 255)
    with pytest.warns(RestorationWarning, match=r"far over sigma=0\.08.*units of the data"):
        method(sigma=0.08).fit_transform(noisy)
    for sigma in (0, 5, 20, 80):
        assert method(sigma=sigma).fit_transform(noisy).shape == noisy.shape


@pytest.mark.parametrize("X", ["a.png", Path("a.png"), ["a.png", "b.png"], [Path("a.png")]])
def test_a_file_name_as_X(X):
    with pytest.raises(TypeError, match=r"sktframe\.io\.read"):
        fit(X)


@pytest.mark.parametrize(("shape", "axis"), [((64, 64, 12), 0), ((3, 4, 200), 2)])
def test_thin_images_whose_channels_are_named_pass(shape, axis, rng):
    assert fit(rng.normal(size=shape), channel_axis=axis).sigma_ == pytest.approx(1)


def test_unrelated_rows_that_oscillate_or_repeat_are_no_table(rng):
    times = np.arange(-40, 41)
    wavelet = np.cos(np.pi * times / 4) * np.exp(-((times / 8) ** 2) / 2)
    traces = convolve1d(rng.normal(size=(128, 512)), wavelet)
    tiled = rng.normal(np.tile(rng.normal(size=(128, 16)), 16), 0.3)
    assert fit(traces).sigma_ == fit(tiled).sigma_ == 1


@pytest.mark.parametrize(
    "cv", [KFold(3, shuffle=True, random_state=0), ShuffleSplit(2, random_state=0)]
)
def test_a_search_that_shuffles_the_rows_of_one_image_is_refused(noisy, cv):
    search = GridSearchCV(DDTFDenoiser(), {"threshold": [2, 3]}, cv=cv)
    with pytest.raises(ValueError, match="shuffles the rows"):
        search.fit(noisy)
    assert np.isfinite(search.fit(noisy.reshape(10, 16, -1)).best_score_)


def test_a_pipeline_scores_with_metadata_routing(noisy):
    expected = DDTFDenoiser().fit(noisy).score(noisy)
    with config_context(enable_metadata_routing=True):
        assert make_pipeline(DDTFDenoiser()).fit(noisy).score(noisy) == expected
