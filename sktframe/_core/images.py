"""Checking one image, and sampling its values.

Below the estimators an image has its channels first, even if there is only one, and NaN marks
missing data.
"""

import math
import os
from typing import Any

import numpy as np
from scipy.sparse import issparse

from sktframe._core.containers import unwrapped
from sktframe._core.typing import Array, Shape
from sktframe._core.wording import named

_READ_IT = "pass sktframe.io.read(name).data."

_FEWEST_LEVELS = 32  # With fewer, values are counts or labels, and not a rounded picture.


def is_lazy(array: Any) -> bool:
    """Say whether this is a Dask array, without importing Dask."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "map_overlap")


def as_numbers(data: Any, name: str = "X") -> Array:
    """Return a real array, without a copy where possible. Masked and Dask arrays stay so."""
    data = unwrapped(data)
    if isinstance(data, str | os.PathLike):
        raise TypeError(f"{name} is text or a path, not pixels. If it names a file, {_READ_IT}")
    if type(data).__name__ == "ImageFile":
        raise TypeError(
            f"{name} is what sktframe.io.read returned: pass its pixels, which are .data."
        )
    if issparse(data):
        raise TypeError(f"{name} is sparse, but images are dense: pass {name}.toarray().")
    try:
        array = _as_array(data)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: pass an array, or a list of whole images.") from error
    if array.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: pass np.abs({name}), or restore the real and "
            "imaginary parts separately."
        )
    if array.dtype.kind in "SUT" or (array.dtype == object and _holds_text(array)):
        raise TypeError(f"{name} holds text, not numbers. If that names files, {_READ_IT}")
    if array.dtype == object and array.ndim:
        if hasattr(data, "isna"):  # pandas has a mark of its own for no data.
            array = np.where(data.isna(), np.nan, array)
        try:
            array = array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must hold real numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {array.dtype}.")
    if is_lazy(array) and math.isnan(array.size):
        raise ValueError(f"{name} has chunks of unknown size: call compute_chunk_sizes() first.")
    if array.size == 0:
        what = "sample(s)" if array.shape[0] == 0 else "feature(s)"
        raise ValueError(
            f"{name} is empty: it has 0 {what} (shape={array.shape}) while a minimum of 1 is "
            "required. Pass at least one pixel."
        )
    return _without_empty_chunks(array) if is_lazy(array) else array


def _as_array(data: Any) -> Array:
    if is_lazy(data) or np.ma.isMaskedArray(data):
        return data
    if isinstance(data, list | tuple):
        data = [computed(unwrapped(entry)) for entry in data]
        if any(map(np.ma.isMaskedArray, data)):
            return np.ma.stack(data)
    array = np.asanyarray(data)  # A netCDF variable turns into a masked array.
    return array if np.ma.isMaskedArray(array) else np.asarray(array)


def _without_empty_chunks(array: Any) -> Any:
    if all(map(all, array.chunks)):
        return array
    return array.rechunk(tuple(tuple(filter(None, sizes)) for sizes in array.chunks))


def computed(array: Any) -> Any:
    """Compute a Dask array. NumPy's conversions would do so too, but lose its mask."""
    return array.compute() if is_lazy(array) else array


def with_nan(array: Any) -> Any:
    """Return floats with NaN where masked. A Dask array stays one."""
    if is_lazy(array):
        from dask.array.ma import filled
    else:
        from numpy.ma import filled  # type: ignore[assignment]
    return filled(array * np.float32(1), np.float32(np.nan))


def as_doubles(data: Any, name: str) -> Array:
    """Return a float64 copy in memory, with NaN where masked."""
    return np.asarray(np.ma.filled(computed(as_numbers(data, name)).astype(np.float64), np.nan))


def _holds_text(array: Array) -> bool:
    return any(isinstance(value, str | bytes | os.PathLike) for value in array.flat)


def result_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return float64 for float64 and for 32- and 64-bit integers, and float32 for the rest."""
    wide = dtype.itemsize == 8 if dtype.kind == "f" else dtype.itemsize >= 4
    return np.dtype(np.float64 if wide else np.float32)


def to_float(pixels: Array, name: str = "X") -> Array:
    """Return pixels in the result's precision, with NaN where masked. May be a view."""
    pixels = computed(pixels)
    values = np.asarray(np.ma.getdata(pixels), dtype=result_dtype(pixels.dtype))
    if np.ma.is_masked(pixels):
        values = np.where(np.ma.getmaskarray(pixels), values.dtype.type(np.nan), values)
    if pixels.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(f"{name} contains infinity: replace it by NaN to mark it as missing.")
    return values


def without_nodata(values: Array, nodata: float | None) -> Array:
    """Return the values with NaN for ``nodata``, which is first rounded to their precision."""
    if nodata is None:
        return values
    with np.errstate(over="ignore"):
        return np.where(values == values.dtype.type(nodata), np.nan, values)


def channels_first(image: Array, channel_axis: int | None) -> Array:
    """View one image with its channels, or a new axis, in front."""
    if channel_axis is None:
        return image[None]
    if not -image.ndim <= channel_axis < image.ndim:
        raise ValueError(
            f"{named('channel_axis', channel_axis)} is out of range for an image with {image.ndim} "
            "axes. It counts within one image: use -1 for channels last, or 0 for channels first."
        )
    return np.moveaxis(image, channel_axis, 0)


def guess_channel_axis(shape: Shape, n_other_axes: int = 2) -> int | None:
    """Return -1 if the last axis has 1, 3 or 4 entries and follows two longer ones."""
    is_colour = (
        len(shape) > n_other_axes and shape[-1] in (1, 3, 4) and min(shape[-3:-1]) > shape[-1]
    )
    return -1 if is_colour else None


def evenly_spaced(total: int, most: int) -> list[int]:
    """Return up to ``most`` indices, each in the middle of an equal share of ``total``."""
    count = min(total, most)
    return [(2 * index + 1) * total // (2 * count) for index in range(count)]


def typical_values(windows: list[Array]) -> Array:
    """Return a median of each channel: one of its own values, or 0 if it has none."""
    middles = np.zeros(len(windows[0]), windows[0].dtype)
    for channel in range(len(middles)):
        for parts in (map(thinned, windows), windows):
            values = np.concatenate([part[channel].ravel() for part in parts])
            values = values[~np.isnan(values)]
            if values.size:
                middles[channel] = np.partition(values, values.size // 2)[values.size // 2]
                break
    return middles


def thinned(image: Array) -> Array:
    """View at most 48 evenly spaced pixels along each spatial axis."""
    return image[(slice(None), *(slice(None, None, 1 + n // 48) for n in image.shape[1:]))]


def sine_window(length: int) -> Array:
    """Return half a period of a sine, which is above zero at both ends. Its square is Hann's."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


def rounding_step(values: Array) -> float:
    """Return the step to which values were rounded, whatever their type; 0 if there is none."""
    levels = np.unique(values[np.isfinite(values)]).astype(np.float64)
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    steps = np.diff(levels)
    multiples = steps / (step := float(steps.min()))
    is_whole = np.abs(multiples - multiples.round()).max() < 0.01
    return step if is_whole and np.median(multiples) < 1.5 else 0.0
