import dataclasses
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import sktframe
from sktframe.estimators._base.estimator import FORMAT
from sktframe.noise import NoiseModel
from tests.catalogue import ESTIMATORS


@pytest.fixture(scope="module")
def image(noisy):
    return noisy[:40, :48] + 100


@pytest.fixture
def path(tmp_path, image):
    sktframe.save(sktframe.DDTFDenoiser(3).fit(image), tmp_path / "frame.npz")
    return tmp_path / "frame.npz"


def rewrite(path, change):
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].item())
    change(header, arrays)
    np.savez(path, **{**arrays, "header": json.dumps(header)})


def unpacked(value):
    """Open dataclasses, whose own comparison fails on arrays."""
    if dataclasses.is_dataclass(value):
        return [type(value), *(unpacked(getattr(value, f.name)) for f in dataclasses.fields(value))]
    if isinstance(value, dict):
        return {name: unpacked(part) for name, part in value.items()}
    return [unpacked(part) for part in value] if isinstance(value, tuple) else value


@pytest.mark.parametrize("name", ESTIMATORS)
def test_everything_comes_back(name, image, path):
    fitted = clone(ESTIMATORS[name]).fit(image)
    sktframe.save(fitted, path)
    loaded = sktframe.load(path)
    assert type(loaded) is type(fitted)
    assert_equal(unpacked(vars(loaded)), unpacked(vars(fitted)))
    assert_array_equal(loaded.transform(image), fitted.transform(image))


@pytest.mark.parametrize("make_rng", [np.random.default_rng, np.random.RandomState])
def test_unusual_parameters_come_back(make_rng, image, path):
    table = pd.DataFrame(image, columns=[f"p{i}" for i in range(48)])
    fitted = sktframe.DDTFDenoiser(
        (np.int64(2), 3), image_shape=(6, 8), random_state=make_rng(1), noise="poisson-gaussian"
    )
    sktframe.save(fitted.set_output(transform="pandas").fit(table), path)
    loaded = sktframe.load(path)
    assert (
        loaded.partial_fit(table)
        .transform(table)
        .equals(fitted.partial_fit(table).transform(table))
    )


@pytest.mark.parametrize("name", ["later_", "_private", "header", "file"])
def test_no_attribute_is_dropped(path, name):
    fitted = sktframe.load(path)
    setattr(fitted, name, np.arange(3.0))
    sktframe.save(fitted, path)
    assert_equal(vars(sktframe.load(path)), vars(fitted))


def test_our_dataclasses_come_back_and_no_others(path):
    fitted = sktframe.load(path)
    fitted.models_ = [NoiseModel.gaussian(np.ones(2), np.eye(3)), NoiseModel.gaussian(0.5)]
    sktframe.save(fitted, path)
    for loaded, model in zip(sktframe.load(path).models_, fitted.models_, strict=True):
        assert type(loaded) is NoiseModel
        assert_equal(vars(loaded), vars(model))
    record = {"record": ["Path", {"dict": {}}]}
    rewrite(path, lambda header, arrays: header["state"].update(models_=record))
    with pytest.raises(ValueError, match="unknown class, 'Path'"):
        sktframe.load(path)


@dataclass(frozen=True)
class Foreign:
    level: float = 1.0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("extra_", Foreign()),
        ("extra_", [len]),
        ("extra_", {1: 2}),
        ("extra_", np.complex64(1j)),
        ("extra_", np.array([{3}])),
        ("extra_", np.ma.masked_equal([1, 2], 1)),
        ("transform", 1),
    ],
)
def test_what_cannot_be_stored_is_refused_by_name(path, name, value):
    fitted, before = sktframe.load(path), path.read_bytes()
    setattr(fitted, name, value)
    with pytest.raises(TypeError, match=f"cannot store {name}"):
        sktframe.save(fitted, path)
    assert path.read_bytes() == before


def test_an_incomplete_estimator_is_refused(path):
    fitted = sktframe.load(path)
    del fitted._cross
    with pytest.raises(ValueError, match="missing: _cross"):
        sktframe.save(fitted, path)


def test_only_fitted_estimators_of_ours(path):
    with pytest.raises(NotFittedError):
        sktframe.save(sktframe.DDTFDenoiser(), path)
    with pytest.raises(TypeError, match="pickle"):
        sktframe.save(object(), path)
    assert sktframe.load(path).patch_size == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, arrays: header.update(format=FORMAT + 1), f"format {FORMAT + 1}"),
        (lambda header, arrays: header.update({"class": "save"}), "unknown class"),
        (lambda header, arrays: header["state"].update(transform=1), "unknown: transform"),
        (lambda header, arrays: header["state"].pop("noise"), "missing: noise"),
        (lambda header, arrays: header["state"].pop("_energy"), "missing: _energy"),
        (lambda header, arrays: header["state"].update(sigma_=-1), "sigma_ is not a noise level"),
        (lambda header, arrays: arrays["_cross"].fill(np.nan), "_cross is not a finite"),
        (lambda header, arrays: arrays.pop("filters_"), "no entry 'filters_'"),
        (lambda header, arrays: arrays.update(filters_=np.ones((2, 2, 2))), "do not agree"),
        (lambda header, arrays: arrays.update(filters_=np.array([{}])), "pickled"),
    ],
)
def test_wrong_contents_are_named(path, change, message):
    rewrite(path, change)
    with pytest.raises(ValueError, match=message):
        sktframe.load(path)


def test_damaged_files_give_the_result_or_an_error(path, rng):
    intact, filters = path.read_bytes(), sktframe.load(path).filters_
    for trial in range(400):
        data = bytearray(intact[: rng.integers(len(intact))] if trial % 8 == 0 else intact)
        for at in rng.integers(0, len(data), 2) if data else []:
            data[at] = rng.integers(256)
        path.write_bytes(data)
        try:
            assert_array_equal(sktframe.load(path).filters_, filters)
        except ValueError as error:
            assert "damaged" in str(error)
