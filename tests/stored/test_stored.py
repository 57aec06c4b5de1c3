"""What users stored with any release still opens, keeps its settings, and restores no worse.

Outputs are not compared with the recorded ones, since that would freeze every tuned constant.
"""

import json
import pickle
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import sktframe
from sktframe._migrations import FORMAT
from tests.naive import rms
from tests.stored.record import (
    FITTED,
    NOISE_MODELS,
    UNFITTED,
    crops,
    folder_of,
    noise_results,
    recorded_arrays,
)
from tests.stored.settings import BEFORE_IT_EXISTED, DEFAULTS, GIVEN

CASES = FITTED | UNFITTED
SLACK = 1.02  # 0.17 dB. On so few pixels, one tipped threshold shows.


def stored(names):
    """Run a test on each of these cases, in every format since it was first recorded."""
    pairs = []
    for name in names:
        versions = range(1, FORMAT + 1)
        found = [v for v in versions if (folder_of(v) / f"{name}.pkl").exists()]
        pairs += [(version, name) for version in versions[min(found, default=FORMAT) - 1 :]]
    return pytest.mark.parametrize(("version", "name"), pairs)


def unpickled(version, name):
    return pickle.loads((folder_of(version) / f"{name}.pkl").read_bytes())


def loaded(version, name):
    return sktframe.load(folder_of(version) / f"{name}.npz")


def comparable(value):
    """Open up dataclasses, whose own comparison fails on arrays."""
    if is_dataclass(value):
        items = {field.name: getattr(value, field.name) for field in fields(value)} | vars(value)
        return type(value), {name: comparable(item) for name, item in items.items()}
    return [comparable(item) for item in value] if isinstance(value, list | tuple) else value


@stored(FITTED)
def test_pickle_and_file_hold_the_same(version, name):
    assert_equal(comparable(loaded(version, name)), comparable(unpickled(version, name)))


@stored(FITTED)
def test_filters_and_fitted_attributes_are_exactly_those_stored(version, name):
    estimator = loaded(version, name)
    with np.load(folder_of(version) / f"{name}.npz") as file:
        assert_array_equal(estimator.filters_, file["filters_"], strict=True)
        for attribute, value in json.loads(file["header"].item())["state"].items():
            if attribute.endswith("_") and attribute in file:
                assert_array_equal(getattr(estimator, attribute), file[attribute], strict=True)
            elif attribute.endswith("_") and not isinstance(value, dict):
                assert getattr(estimator, attribute) == value


@stored(CASES)
def test_settings_are_those_stored(version, name):
    estimator = unpickled(version, name)
    assert type(estimator) is type(CASES[name].estimator)
    expected = DEFAULTS[version][type(estimator).__name__] | GIVEN.get(name, {})
    later = set(DEFAULTS[FORMAT][type(estimator).__name__]) - set(expected)
    assert_equal(estimator.get_params(), expected | {key: BEFORE_IT_EXISTED[key] for key in later})


@stored(FITTED)
def test_no_quality_is_lost(version, name):
    estimator, arrays = loaded(version, name), recorded_arrays(version)
    image, clean = arrays[CASES[name].image], arrays[CASES[name].clean]
    result = estimator.transform(image)
    assert rms(result - clean) < SLACK * rms(arrays[name] - clean)
    # Some recorded results are no better than their input, so a copy would pass that.
    assert rms(result - image) > 0.5 * rms(arrays[name] - image)
    small, clean = np.array(estimator.transform(crops(image))), np.array(crops(clean))
    assert rms(small - clean) < SLACK * rms(arrays[f"{name}-crops"] - clean)
    if hasattr(estimator, "partial_fit"):
        shape = estimator.filters_.shape
        assert estimator.partial_fit(image).filters_.shape == shape


@stored(UNFITTED)
def test_unfitted_pickles_fit_no_worse(version, name):
    estimator, arrays = unpickled(version, name), recorded_arrays(version)
    assert not any(attribute.endswith("_") for attribute in vars(estimator))
    image, clean = arrays[CASES[name].image], arrays[CASES[name].clean]
    assert rms(estimator.fit_transform(image) - clean) < SLACK * rms(arrays[name] - clean)


@pytest.mark.parametrize("name", ["default", "default-reduced", "unfitted-ddtf"])
def test_a_default_denoiser_of_format_1_takes_noise_for_white(name, rng):
    estimator = unpickled(1, name)
    coarse = sktframe.psf.blur(rng.normal(0, 40, (96, 96)), sktframe.psf.gaussian(1))
    if name in UNFITTED:
        estimator.fit(coarse)
    assert estimator.noise == "white"
    assert rms(estimator.transform(coarse) - coarse) < 0.2 * rms(coarse)


@stored(["given-sigma", "given-gain", "given-gain-and-sigma", "given-covariance"])
def test_a_given_level_is_not_measured_again(version, name, rng):
    strong = rng.normal(1000, 300, (48, 48))
    assert rms(loaded(version, name).transform(strong) - strong) < 30


@stored(NOISE_MODELS)
def test_noise_models_compute_the_same(version, name):
    model, arrays = unpickled(version, name), recorded_arrays(version)
    assert_equal(comparable(model), comparable(NOISE_MODELS[name]))
    assert_allclose(noise_results(model, arrays["input"]), arrays[name], rtol=1e-6, atol=1e-9)


@stored(CASES)
def test_storing_again_changes_nothing(version, name, tmp_path):
    estimator = unpickled(version, name)
    assert_equal(comparable(pickle.loads(pickle.dumps(estimator))), comparable(estimator))
    if name in FITTED:
        sktframe.save(estimator, tmp_path / "again.npz")
        assert_equal(comparable(sktframe.load(tmp_path / "again.npz")), comparable(estimator))


def test_a_deblurrer_of_format_1_keeps_its_larger_groups():
    image = recorded_arrays(1)["input"]
    result = loaded(1, "nonlocal").transform(image)
    assert_array_equal(loaded(1, "nonlocal").set_params(n_neighbors=12).transform(image), result)
    assert (loaded(1, "nonlocal").set_params(n_neighbors=8).transform(image) != result).any()
