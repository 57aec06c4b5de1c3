"""Fitted estimators as ``.npz`` files with no pickle in them.

The entry ``header`` holds JSON: the format number, the class and the estimator's state. Each array
of the state is an entry of its own, under its attribute's name.
"""

import inspect
import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

import sktframe
from sktframe._core.typing import Array
from sktframe.estimators.base import FORMAT, FORMAT_KEY, check_format
from sktframe.io.atomic import writing
from sktframe.io.npy import checked_header

MAX_BYTES = 1 << 30
_FRAME = ("components_", "objective_")
_DENOISER = (*_FRAME, "_cross", "_energy")
# What each class holds once fitted, beside filters_, sigma_ and n_iter_.
_FITTED = {
    "DDTFDenoiser": (*_DENOISER, "_correlation"),
    "ReducedDDTFDenoiser": (*_DENOISER, "_correlation", "n_filters_", "singular_values_"),
    "LogSpeckleDenoiser": (*_DENOISER, "looks_", "correlation_"),
    "NonlocalFrameDeblur": ("psf_",),
    "TwoLevelFrameletRestorer": ("psf_",),
    "DDTFRestorer": (*_FRAME, "psf_", "_seed"),
}
_OPTIONAL = (
    "gain_", "offset_", "noise_covariance_", "n_features_in_", "feature_names_in_",
    "_sklearn_output_config",
)  # fmt: skip
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def _names(estimator_class: type) -> tuple[set[str], set[str]]:
    """Return the attributes that a stored estimator must have, and all that it may have."""
    required = {"filters_", "sigma_", "n_iter_", *_FITTED[estimator_class.__name__]}
    return required, {*required, *_OPTIONAL, *inspect.signature(estimator_class).parameters}


def _encode(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        items = [_encode(item, f"{name}.{i}", arrays) for i, item in enumerate(value)]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        return {"dict": {k: _encode(v, f"{name}.{k}", arrays) for k, v in value.items()}}
    if isinstance(value, np.random.Generator):
        return {"generator": _encode(value.bit_generator.state, name, arrays)}
    if isinstance(value, np.random.RandomState):
        return {"random_state": _encode(value.get_state(legacy=False), name, arrays)}
    array = np.asarray(value)
    if array.dtype == object:
        return {"objects": _encode(array.tolist(), name, arrays)}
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
    if kind in ("tuple", "objects"):
        return tuple(content) if kind == "tuple" else np.array(content, object)
    bits = getattr(np.random, _BIT_GENERATORS[_BIT_GENERATORS.index(content["bit_generator"])])()
    if kind == "generator":
        bits.state = content
        return np.random.Generator(bits)
    legacy = np.random.RandomState(bits)
    legacy.set_state(content)
    return legacy


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Store a fitted estimator as a versioned ``.npz`` file with no pickle in it.

    Parameters
    ----------
    estimator : fitted estimator
        One of sktframe's six. Store pipelines and subclasses with `pickle`.
    path : path-like
        A file that is already there is replaced, once the new one is complete.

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
    if name not in _FITTED or type(estimator) is not getattr(sktframe, name):
        raise TypeError(f"save takes one of sktframe's estimators, not a {name}: use pickle.")
    check_is_fitted(estimator)
    arrays: dict[str, Any] = {}
    allowed = _names(type(estimator))[1]
    state = {k: _encode(v, k, arrays) for k, v in vars(estimator).items() if k in allowed}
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


def _check_fitted(state: dict[str, Any]) -> None:
    for name in ("filters_", "components_", "psf_", "_cross", "_energy"):
        if name in state and not (state[name].dtype.kind == "f" and np.isfinite(state[name]).all()):
            raise ValueError(f"{name} is not finite")
    filters = state["filters_"]
    rows = filters.reshape(len(filters), -1)
    if filters.ndim not in (3, 4) or state.get("components_", rows).shape != rows.shape:
        raise ValueError("filters_ and components_ do not agree")
    if not float(state["sigma_"]) >= 0:
        raise ValueError("sigma_ is no noise level")


def _build(header: dict[str, Any], arrays: dict[str, Array]) -> Any:
    if header["class"] not in _FITTED:
        raise ValueError(f"it holds an unknown class, {header['class']!r}")
    estimator = getattr(sktframe, header["class"])()
    state = {name: _decode(value, arrays) for name, value in header["state"].items()}
    required, allowed = _names(type(estimator))
    if wrong := (required - set(state)) | (set(state) - allowed):
        raise ValueError(f"these entries are missing or unknown: {', '.join(sorted(wrong))}")
    _check_fitted(state)
    estimator.__setstate__({**state, FORMAT_KEY: int(header["format"])})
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
