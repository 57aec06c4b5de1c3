"""What every estimator promises, whatever its method."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from tests.catalogue import ESTIMATORS, FEWER, blurred, fills_holes, has_psf, is_additive, strength
from tests.naive import rms

fewer = pytest.mark.parametrize("make", FEWER, indirect=True, scope="module")


@pytest.fixture(params=ESTIMATORS, scope="module")
def make(request):
    return lambda **parameters: clone(ESTIMATORS[request.param]).set_params(**parameters)


@pytest.fixture(scope="module")
def truth(clean):
    return clean[20:84, 30:102] + 100


@pytest.fixture(scope="module")
def image(make, truth):
    return blurred(make(), truth) + np.random.default_rng(2).normal(0, 15, truth.shape)


def test_defaults_improve_the_image_and_leave_the_input_alone(make, truth, image):
    given = image.copy()
    estimator = make().fit(given)
    result = estimator.transform(given)
    assert_array_equal(given, image)
    assert not np.shares_memory(result, given)
    assert rms(result - truth) < 0.75 * rms(image - truth)
    assert_array_equal(make().fit_transform(image), result)
    assert estimator.score(image, truth) == pytest.approx(
        20 * np.log10(np.ptp(truth) / rms(result - truth))
    )


@fewer
def test_stacks_lists_and_tables_give_what_a_loop_gives(make, image):
    stack = np.stack([image, image[::-1] * 2])
    estimator = make().fit(stack)
    loop = [estimator.transform(one) for one in stack]
    assert_array_equal(estimator.transform(stack), loop)
    mixed = estimator.transform([stack[0], stack[1, :30, :41]])
    assert isinstance(mixed, list)
    assert_array_equal(mixed[0], loop[0])
    assert mixed[1].shape == (30, 41)
    table = make(image_shape=(-1, 72)).fit_transform(stack.reshape(2, -1))
    assert_array_equal(table.reshape(stack.shape), loop)


def test_the_channel_axis_may_be_anywhere(make, colour, rng):
    last = blurred(make(), colour[:40, :44] + 100, -1) + rng.normal(0, 10, (40, 44, 3))
    expected = make(channel_axis=-1).fit_transform(last)
    scene = colour[:40, :44] + 100
    assert rms(expected - scene) < (0.8 * rms(last - scene) if has_psf(make()) else 8)
    first = make(channel_axis=0).fit_transform(np.moveaxis(last, -1, 0)[None])
    assert_allclose(np.moveaxis(first[0], 0, -1), expected, atol=1e-6)


@given(shape=st.tuples(st.integers(1, 24), st.integers(1, 24)))
@pytest.mark.slow
def test_any_size(make, shape):
    values = np.random.default_rng(0).uniform(50, 100, shape)
    if has_psf(make()) and np.less(shape, np.shape(make().psf)).any():
        with pytest.raises(ValueError, match="larger than the image"):
            make().fit_transform(values)
        return
    result = make().fit_transform(values)
    assert result.shape == shape
    assert np.all((result > 25) & (result < 125))


@pytest.mark.parametrize(
    ("dtype", "expected"),
    [("u1", "f4"), (">u2", "f4"), ("i2", "f4"), ("f2", "f4"), ("f4", "f4"), ("i4", "f8"),
     ("u8", "f8"), (">f8", "f8"), ("O", "f8")],
)  # fmt: skip
@fewer
@pytest.mark.slow
def test_small_values_in_any_dtype(make, image, dtype, expected):
    values = np.rint(image / 8)
    result = make().fit_transform(values.astype(dtype))
    assert result.dtype == np.dtype(expected)
    assert rms(result - make().fit_transform(values)) < 0.05


@fewer
def test_any_memory_layout(make, image):
    expected = make().fit_transform(image)
    frozen = image.copy()
    frozen.flags.writeable = False
    for variant in (
        frozen,
        np.asfortranarray(image),
        np.repeat(image, 2, 1)[:, ::2],
        image.tolist(),
    ):
        assert_allclose(make().fit_transform(variant), expected, atol=1e-6)


@given(exponent=st.sampled_from([-20, -3, 7, 20]), dtype=st.sampled_from(["f4", "f8"]))
@pytest.mark.slow
def test_scaling_the_data_scales_the_result(make, image, exponent, dtype):
    scaled = make().fit_transform((image * 10.0**exponent).astype(dtype))
    assert rms(scaled / 10.0**exponent - make().fit_transform(image)) < 0.3


@pytest.mark.parametrize("offset", [-1e9, -300.0, 0.5, 1e9])
@pytest.mark.slow
def test_adding_a_constant_adds_it_to_the_result(make, image, offset):
    estimator = make()
    if not is_additive(estimator):  # Speckle multiplies, so it adds only in decibels.
        estimator, image, offset = make(scale="db"), image / 15, np.clip(offset, -200, 200)
    elif has_psf(estimator) and estimator.noise == "poisson-gaussian":
        image = image + 2e9  # Zero is a floor for counts, unless they lie on a baseline.
    expected = clone(estimator).fit_transform(image)
    assert rms(expected - image) > 0.02 * image.std()
    error = rms(estimator.fit_transform(image + offset) - offset - expected)
    assert error < (0.1 if is_additive(estimator) else 0.1 / 15)


@pytest.mark.parametrize("value", [0.0, 0.1, 1000.0])
def test_a_constant_image_is_unchanged(make, value):
    assert_array_equal(make().fit_transform(np.full((33, 40), value)), value)


def test_a_noise_free_image_stays_close(make, truth):
    assert rms(make().fit_transform(blurred(make(), truth)) - truth) < 2.5


def test_nan_and_masks_mean_no_data(make, truth, image):
    hole = np.zeros(image.shape, bool)
    hole[3, 60] = hole[50:54, 2:6] = True
    from_nan = make().fit_transform(np.where(hole, np.nan, image))
    from_mask = make().fit_transform(np.ma.MaskedArray(np.where(hole, -np.inf, image), hole))
    assert_array_equal(np.asarray(from_mask)[~hole], from_nan[~hole])
    assert rms((from_nan - truth)[~hole]) < 11
    if fills_holes(make()):
        assert not np.ma.is_masked(from_mask)
        assert rms((from_nan - truth)[hole]) < 30
    else:
        assert np.isnan(from_nan[hole]).all()
        assert_array_equal(from_mask.mask, hole)
        assert_array_equal(from_mask.data[hole], -np.inf)


@fewer
def test_a_mask_survives_in_a_table(make, image):
    table = np.ma.masked_greater(image.reshape(1, -1), 340)
    expected = make().fit_transform(table.reshape(image.shape))
    assert_array_equal(
        make(image_shape=image.shape).fit_transform(table).reshape(image.shape), expected
    )


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.tile([1.0, np.inf], (3, 2)), "infinity"), (np.ones((9, 9), complex), "Complex"),
        (sparse.eye(9).tocsr(), "sparse"), ("photo.png", "text"), ([["1", "2"]], "text"),
        (np.ones((0, 9)), "empty"), ([], "empty"), (None, "real numbers"), (np.ones(9), "axes"),
        (np.ones((9, 9, 3)), "channel_axis"), (np.ones((9, 9, 4)), "channel_axis"),
        (np.ones((2, 9, 9, 5)), "channel_axis"), ([np.ones((9, 9, 3))], "channel_axis"),
        ([[1, 2], [3]], "ragged"),
    ],
)  # fmt: skip
@fewer
def test_bad_input_is_named(make, image, X, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make().fit(X)
    with pytest.raises((ValueError, TypeError), match=message):
        make().fit(image[:20, :20]).transform(X)


@fewer
def test_a_list_says_that_these_are_images(make, rng):
    assert len(make().fit_transform(list(rng.uniform(1, 2, (5, 9, 3))))) == 5


def test_transform_needs_fit(make, image):
    with pytest.raises(NotFittedError):
        make().transform(image)


@fewer
def test_feature_names_apply_only_to_tables(make, image):
    frame = pd.DataFrame(image, columns=[f"p{i}" for i in range(72)]).iloc[:6]
    result = make(image_shape=(8, 9)).set_output(transform="pandas").fit_transform(frame)
    assert list(result.columns) == list(frame.columns)
    with config_context(transform_output="pandas"):
        estimator = make().fit(image)
        assert type(estimator.transform(image)) is np.ndarray
    assert not hasattr(estimator, "n_features_in_")


@fewer
@pytest.mark.slow
def test_in_a_classifier_pipeline(make, rng):
    labels = np.arange(16) % 2
    X = 10 + 3 * labels[:, None] + rng.normal(size=(16, 36))
    assert (
        make_pipeline(make(image_shape=(6, 6)), LogisticRegression())
        .fit(X, labels)
        .score(X, labels)
        == 1
    )


@pytest.mark.parametrize(
    "wrap", [lambda x: x, lambda x: np.stack([x, x[::-1]]), lambda x: [x, x.T]]
)
@fewer
@pytest.mark.slow
def test_grid_search_needs_no_clean_image(make, image, wrap):
    name, usual = strength(make())
    search = GridSearchCV(make(), {name: [usual / 100, usual]}, cv=2).fit(wrap(image))
    assert search.best_params_ == {name: usual}


@pytest.mark.slow
def test_the_result_does_not_depend_on_threads(make, noisy):
    values = np.tile(noisy + 100, (2, 1))
    assert_array_equal(make(n_jobs=1).fit_transform(values), make(n_jobs=3).fit_transform(values))


@fewer
def test_verbose_shows_a_bar(make, image, capsys):
    make().fit_transform(image)
    assert capsys.readouterr().err == ""
    make(verbose=True).fit_transform(image)
    assert "100%" in capsys.readouterr().err


def test_a_pickle_holds_no_images_and_refuses_newer_formats(make, noisy):
    estimator = make().fit(np.tile(noisy + 100, (2, 1)))
    assert len(pickle.dumps(estimator)) < 120_000
    with pytest.raises(ValueError, match="format 99"):
        make().__setstate__({**estimator.__getstate__(), "_sktframe_format": 99})


@pytest.mark.slow
def test_pickles_work_in_a_new_process(noisy):
    image = noisy[20:84, 30:102] + 100
    fitted = [clone(estimator).fit(image) for estimator in ESTIMATORS.values()]
    script = (
        "import pickle, sys; fitted, image = pickle.load(sys.stdin.buffer);"
        "pickle.dump([e.transform(image) for e in fitted], sys.stdout.buffer)"
    )
    child = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps((fitted, image)),
        capture_output=True,
        check=True,
    )
    assert_array_equal(pickle.loads(child.stdout), [e.transform(image) for e in fitted])
