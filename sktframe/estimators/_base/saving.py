"""Fitted estimators as ``.npz`` files with no pickle in them.

The entry ``header`` holds JSON: the format number, the class and the estimator's state. Each array
of the state is an entry of its own, under its attribute's name.
"""

import json
import os
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sktframe._core.field import Field
from sktframe._core.typing import Array
from sktframe._migrations import (
    FORMAT,
    FORMAT_KEY,
    RETIRED_NOISE_CLASSES,
    check_format,
    noise_model,
)
from sktframe.estimators._base.estimator import ImageEstimator, check_complete
from sktframe.estimators.registry import REGISTRY, estimator_class
from sktframe.io.atomic import writing
from sktframe.io.codecs.npy import checked_header
from sktframe.noise import NoiseModel, Speckle
from sktframe.noise.curve import Curve
from sktframe.solvers.denoise.table import RowModel

MAX_BYTES = 1 << 30
# The frozen dataclasses that a file may hold, by their stored names. No other class is ever built.
_RECORDS: dict[str, type[Any]] = {
    "Curve": Curve,
    "Field": Field,
    "NoiseModel": NoiseModel,
    "Speckle": Speckle,
    "RowModel": RowModel,
}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_TAKEN_ENTRIES = ("header", "file", "allow_pickle")  # By this module, and by `numpy.savez`.


def _unstorable(name: str, cause: str) -> TypeError:
    return TypeError(f"save cannot store {name}, which {cause}: delete it, or use pickle.")


def _encode(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    """Return a value as JSON, and move the arrays in it to ``arrays``."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        items = [_encode(item, f"{name}.{i}", arrays) for i, item in enumerate(value)]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise _unstorable(name, "has keys that are not strings")
        return {"dict": {k: _encode(v, f"{name}.{k}", arrays) for k, v in value.items()}}
    if isinstance(value, np.random.Generator):
        return {"generator": _encode(value.bit_generator.state, name, arrays)}
    if isinstance(value, np.random.RandomState):
        return {"random_state": _encode(value.get_state(legacy=False), name, arrays)}
    for stored_name, cls in _RECORDS.items():
        if type(value) is cls:
            content = {field.name: getattr(value, field.name) for field in fields(value)}
            return {"record": [stored_name, _encode(content, name, arrays)]}
    if not hasattr(value, "__array__"):
        raise _unstorable(name, f"is a {type(value).__name__}")
    return _encode_array(value, name, arrays)


def _encode_array(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    if np.ma.is_masked(value):
        raise _unstorable(name, "has masked entries")
    array = np.asarray(value)
    if array.dtype == object:
        return {"objects": _encode(array.tolist(), name, arrays)}
    if array.dtype.hasobject:
        raise _unstorable(name, f"has the dtype {array.dtype}")
    while name in arrays or name in _TAKEN_ENTRIES:
        name += "+"
    arrays[name] = array
    return {"array": name}


def _decode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    if kind == "dict":
        return {key: _decode(item, arrays) for key, item in content.items()}
    content = _decode(content, arrays)
    if kind == "record":
        stored_name, values = content
        if stored_name in RETIRED_NOISE_CLASSES:
            return noise_model(**values)
        if stored_name not in _RECORDS:
            raise ValueError(f"it holds an unknown class, {stored_name!r}")
        return _RECORDS[stored_name](**values)
    if kind in ("tuple", "objects"):
        return tuple(content) if kind == "tuple" else np.array(content, object)
    bits = getattr(np.random, _BIT_GENERATORS[_BIT_GENERATORS.index(content["bit_generator"])])()
    if kind == "generator":
        bits.state = content
        return np.random.Generator(bits)
    legacy = np.random.RandomState(bits)
    legacy.set_state(content)
    return legacy


def _hiding(names: Iterable[str], cls: type) -> list[str]:
    """Return the names that would replace a method or a constant, which no file may do."""
    parameters = {field.name for field in fields(cls)}
    return sorted(name for name in names if hasattr(cls, name) and name not in parameters)


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Store a fitted estimator as a versioned ``.npz`` file with no pickle in it.

    Parameters
    ----------
    estimator : fitted estimator
        One of sktframe's own. Store pipelines and subclasses with `pickle`.
    path : path-like
        A file that is already there is replaced, once the new one is complete.

    Raises
    ------
    TypeError
        If an attribute cannot be stored. None is ever left out.

    Examples
    --------
    >>> import numpy as np, pathlib, sktframe, tempfile
    >>> denoiser = sktframe.DDTFDenoiser().fit(np.random.default_rng(0).normal(size=(64, 64)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sktframe.save(denoiser, pathlib.Path(folder, "frame.npz"))
    ...     sktframe.load(pathlib.Path(folder, "frame.npz")).filters_.shape
    (64, 8, 8)
    """
    name = type(estimator).__name__
    if name not in REGISTRY or type(estimator) is not estimator_class(name):
        raise TypeError(f"save takes one of sktframe's estimators, not a {name}: use pickle.")
    check_is_fitted(estimator)
    arrays: dict[str, Any] = {}
    if hiding := _hiding(vars(estimator), type(estimator)):
        raise _unstorable(hiding[0], "hides an attribute of the class")
    try:
        check_complete(estimator)
    except ValueError as error:
        raise ValueError(f"This {name} would not load again, so fit it anew: {error}") from None
    state = {key: _encode(value, key, arrays) for key, value in vars(estimator).items()}
    header = json.dumps({"format": FORMAT, "class": name, "state": state})
    with writing(Path(path), overwrite=True) as scratch, open(scratch, "wb") as file:
        np.savez_compressed(file, header=np.array(header), **arrays)


def _read_arrays(file: Any) -> dict[str, Array]:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_BYTES:,} bytes")
        for entry in archive.infolist():
            with archive.open(entry) as member:
                checked_header(member, entry.file_size)
                member.seek(0)
                arrays[entry.filename.removesuffix(".npy")] = np.lib.format.read_array(member)
                member.read()  # The checksum is tested at the end.
    return arrays


def _build(header: dict[str, Any], arrays: dict[str, Array]) -> ImageEstimator:
    if header["class"] not in REGISTRY:
        raise ValueError(f"it holds an unknown class, {header['class']!r}")
    cls = estimator_class(header["class"])
    state = {name: _decode(value, arrays) for name, value in header["state"].items()}
    estimator = cls.__new__(cls)  # As pickle does, so that today's defaults play no part.
    estimator.__setstate__({**state, FORMAT_KEY: int(header["format"])})
    if hiding := _hiding(vars(estimator), cls):
        raise ValueError(f"these entries are unknown: {', '.join(hiding)}")
    check_complete(estimator)
    return estimator


@contextmanager
def _naming_damage(path: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Zip, JSON and NumPy each have errors of their own.
        cause = f"it has no entry {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path} is damaged, or was not written by sktframe.save or `sktframe learn`: {cause}"
        ) from error


def load(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that `save` stored. Nothing is unpickled, so any file is safe to try.

    Parameters
    ----------
    path : path-like
        The ``.npz`` file.

    Returns
    -------
    fitted estimator

    Raises
    ------
    ValueError
        If the file is damaged, or has a newer format than this release knows.
    """
    with open(path, "rb") as file, _naming_damage(path):
        arrays = _read_arrays(file)
        header = json.loads(arrays["header"].item())
        version = int(header["format"])
    check_format(version)
    with _naming_damage(path):
        return _build(header, arrays)
