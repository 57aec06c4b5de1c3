"""Between the values that pixels mean and the numbers that a file stores."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sktframe._core.images import result_dtype
from sktframe._core.typing import Array, Shape
from sktframe._core.wording import named
from sktframe.io import roles
from sktframe.io.picture import NODATA, Format, Picture

_UNSCALED = (1.0, 0.0)
_NODATA_GAP = 1e-6  # GDAL takes floats within a relative 5e-7 of the nodata value for missing.
_NOTABLE_LOSS = 0.01  # Of the light.
# Steps along columns, rows and further axes, whose multiples fill the unit interval evenly in any
# small box. The first two are the inverse powers of the plastic number.
_DITHER_STEPS = 0.7548776662466927, 0.5698402909980532, 2**0.5, 3**0.5, 7**0.5, 11**0.5


def _held(number: float | None, dtype: np.dtype[Any]) -> Any:
    """Return a number in this type, or None if the type cannot hold it."""
    if number is None or dtype.kind == "b":
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(number)
    is_held = np.iinfo(dtype).min <= number <= np.iinfo(dtype).max and number == int(number)
    return dtype.type(number) if is_held else None


def stored_nodata(picture: Picture, value: float | None = None) -> Any:
    """Return the stored number for no data: that which means ``value``, or else the file's own.

    None if there is none, or if the pixels' type cannot hold it.
    """
    dtype, nodata = picture.pixels.dtype, picture.nodata
    if value is not None:
        nodata = (value - picture.scale[1]) / picture.scale[0]
        nodata = np.rint(nodata) if picture.scale != _UNSCALED and dtype.kind != "f" else nodata
    return _held(nodata, dtype)


def physical(picture: Picture, stored: Any) -> Any:
    """Return what some of a picture's stored numbers mean."""
    slope, intercept = picture.scale
    return stored if picture.scale == _UNSCALED else stored.astype(np.float64) * slope + intercept


def unscaled(picture: Picture) -> Picture:
    """Return the values that the pixels mean, as integers if some hold them all."""
    (slope, intercept), stored, nodata = picture.scale, picture.pixels, picture.nodata
    if picture.scale == _UNSCALED:
        return picture
    if stored.dtype.kind in "iu" and slope == 1 and intercept == int(intercept):
        limits, shift = np.iinfo(stored.dtype), int(intercept)
        for dtype in map(np.dtype, "BbHhIiQq"):
            held = np.iinfo(dtype)
            if held.min <= limits.min + shift and limits.max + shift <= held.max:
                pixels = stored.astype(dtype) + np.array(shift % 2**64).astype(dtype)
                nodata = None if nodata is None else nodata + shift
                return replace(picture, pixels=pixels, nodata=nodata, scale=_UNSCALED)
    values = physical(picture, stored)
    values = values if nodata is None else np.where(stored == nodata, np.nan, values)
    pixels = values.astype(result_dtype(stored.dtype))
    return replace(picture, pixels=pixels, nodata=None, scale=_UNSCALED)


def checked_dtype(dtype: Any) -> Any:
    """Return "auto", "keep" or the NumPy type that a caller names."""
    if isinstance(dtype, str) and dtype in ("auto", "keep"):
        return dtype
    with suppress(TypeError, ValueError, SyntaxError):
        if dtype is not None and (wanted := np.dtype(dtype)).kind in "iuf":
            return wanted.newbyteorder("=")
    raise ValueError(
        f"{named('dtype', dtype)} is not known: pass auto, keep, or a type such as float32."
    )


def retyped(picture: Picture, dtype: Any, kind: Format) -> Picture:
    """Return the picture in the type that ``dtype`` stands for; if that is new, with no pixels."""
    own = picture.pixels.dtype
    if isinstance(dtype, str):
        is_counted = own.kind == "b" or picture.role in (roles.LABELS, roles.FLAGS)
        # Readers take alpha for transparency only in the integer types.
        is_shown = picture.is_photograph or bool(picture.alpha)
        is_bound = picture.keeps_type and picture.source == kind.name
        if dtype == "keep" or is_counted or is_shown or is_bound or not kind.float_bytes:
            return picture
        size = result_dtype(own).itemsize
        dtype = np.dtype(f"f{size if own.kind == 'f' else min(size, kind.float_bytes)}")
    nodata = _held(picture.nodata, dtype) if picture.scale == _UNSCALED else None
    if picture.nodata is not None and dtype.kind == "f":
        is_kept = NODATA in kind.holds and nodata is not None and float(nodata) == picture.nodata
        nodata = nodata if is_kept else np.nan if kind.name == "TIFF" else None
    return replace(
        picture,
        pixels=np.broadcast_to(np.zeros((), dtype), picture.pixels.shape),
        scale=_UNSCALED,
        bits=None,
        nodata=np.array(nodata).item(),
    )


def _dithered(values: Array, origin: Shape) -> Array:
    """Round up as often as the fraction says, by thresholds that depend on the position alone."""
    thresholds: Any = 0.5
    axes = zip(origin[::-1], values.shape[::-1], _DITHER_STEPS, strict=False)
    for n_after, (start, length, step) in enumerate(axes):
        thresholds = thresholds + step * np.arange(start, start + length).reshape(
            -1, *[1] * n_after
        )
    whole = np.floor(values)
    return whole + (values - whole > thresholds % 1)


class Encoder:
    """Stores results in the type of an output picture, and counts the light that it cuts off."""

    def __init__(self, source: Picture, target: Picture, nodata: float | None = None) -> None:
        self._source, self._target, self._dtype = source, target, target.pixels.dtype
        self._nodata = stored_nodata(target, nodata)
        self._losses: list[tuple[float, float]] = []  # A list, since threads add to it.

    def __call__(self, values: Array, stored: Array, holes: Array, origin: Shape) -> Array:
        """Return a block of values as the output stores them, with nodata in the holes alone.

        ``stored`` is what the input has there, and ``origin`` is where the block starts.
        """
        source, target, dtype = self._source, self._target, self._dtype
        slope, intercept = target.scale
        numbers = values if target.scale == _UNSCALED else (values - intercept) / slope
        if dtype.kind == "f" and np.can_cast(numbers.dtype, dtype):
            result = numbers.astype(dtype)
        elif dtype.kind == "f":
            result = self._saturated(numbers, np.finfo(dtype), holes | ~np.isfinite(values))
            result = np.where(np.isinf(values), values, result).astype(dtype)
        else:
            holes = holes | np.isnan(values)
            if self._nodata is None and holes.any():
                raise ValueError(
                    f"The result has NaN or nodata, but {dtype} has no value for missing pixels "
                    "here: fill them, as inpaint does, or write floats."
                )
            result = self._saturated(np.where(holes, 0, numbers), np.iinfo(dtype), holes)
            result = np.rint(result) if target.is_photograph else _dithered(result, origin)
            result = result.astype(dtype)
        if (source.pixels.dtype, source.scale) == (dtype, target.scale):
            np.copyto(result, stored, where=values == physical(source, stored))  # With all digits.
        if self._nodata is not None:
            self._step_aside(result, numbers)
        if holes.any():
            result[holes] = np.nan if self._nodata is None else self._nodata
        return result

    def alpha(self, stored: Array) -> Array:
        """Return alpha in the output's type, in which opaque is 1 or the highest integer."""
        if stored.dtype == self._dtype:
            return stored
        old, new = (1 if t.kind == "f" else np.iinfo(t).max for t in (stored.dtype, self._dtype))
        alpha = (stored / old).clip(0, 1) * new
        return (alpha if self._dtype.kind == "f" else np.rint(alpha)).astype(self._dtype)

    def _saturated(self, numbers: Array, limits: Any, ignored: Array) -> Array:
        low, high = float(limits.min), 2**bits - 1 if (bits := self._target.bits) else limits.max
        top = float(high) if float(high) == high else np.nextafter(float(high), 0)
        numbers = numbers.astype(np.float64)
        result, counted = numbers.clip(low, top), ~ignored & np.isfinite(numbers)
        light = abs(physical(self._target, numbers[counted])).sum()
        cut = abs(self._target.scale[0] * (numbers[counted] - result[counted])).sum()
        self._losses.append((cut, light))
        return result

    def _step_aside(self, result: Array, numbers: Array) -> None:
        """Move results off the nodata value, to the side on which they truly lie."""
        nodata, dtype = self._nodata.item(), self._dtype
        if dtype.kind == "f":
            info = np.finfo(dtype)
            gap = max(max(_NODATA_GAP, float(info.eps)) * abs(nodata), float(info.tiny))
            low, high = float(info.min), float(info.max)
        else:
            gap, low, high = 1, np.iinfo(dtype).min, np.iinfo(dtype).max
        if np.isfinite(nodata):
            below, above = nodata - gap, nodata + gap
            hit = (result > max(below, low)) & (result < min(above, high)) | (result == nodata)
            sides = np.array([below if below >= low else above, above if above <= high else below])
            result[hit] = sides.astype(dtype)[(numbers[hit] >= nodata).astype(int)]

    def loss(self) -> str:
        """Say how much light the type has cut off, if that is notable."""
        cut, light = np.sum([(0, 0), *self._losses], axis=0)
        if cut <= _NOTABLE_LOSS * light:
            return ""
        return (
            f"{self._dtype.name} cuts off {cut / light:.0%} of the light: pass "
            f"{named('dtype', 'float32')}, with a format that holds floats, such as TIFF"
        )
