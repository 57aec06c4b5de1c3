"""What ``X`` is: splitting it into images, and giving results the same layout."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from sktframe._core.caching import cached
from sktframe._core.containers import unwrapped
from sktframe._core.images import as_numbers, channels_first, is_lazy
from sktframe._core.typing import Array, Shape


@dataclass(frozen=True)
class Layout:
    """The parameters that say how to read ``X``."""

    spatial_ndim: int = 2
    channel_axis: int | None = None
    image_shape: Sequence[int] | None = None
    time_axis: int | None = None
    dates_are_channels: bool = False  # Otherwise time comes after the channels, as one more axis.

    @classmethod
    def of(cls, estimator: Any) -> "Layout":
        """Return an estimator's layout."""
        names = "spatial_ndim", "channel_axis", "image_shape", "time_axis"
        given = {name: getattr(estimator, name) for name in names if hasattr(estimator, name)}
        return cls(**given, dates_are_channels=getattr(estimator, "_dates_are_channels", False))

    @property
    def frame_channel_axis(self) -> int | None:
        """The axis of the channels, counted within one frame."""
        if self.channel_axis is None or self.time_axis is None:
            return self.channel_axis
        channel, time = (axis % self.image_ndim for axis in self._outer_axes())
        return channel - (time < channel)

    @property
    def image_ndim(self) -> int:
        """The number of axes of one image."""
        return self.spatial_ndim + (self.channel_axis is not None) + (self.time_axis is not None)

    def _outer_axes(self) -> list[int]:
        """Return the axes of an image that are not spatial, dates last."""
        axes = {"channel_axis": self.channel_axis, "time_axis": self.time_axis}
        given = {name: axis for name, axis in axes.items() if axis is not None}
        for name, axis in given.items():
            if not -self.image_ndim <= axis < self.image_ndim:
                raise ValueError(f"{name}={axis} does not fit an image of {self.image_ndim} axes.")
        if len({axis % self.image_ndim for axis in given.values()}) < len(given):
            raise ValueError("time_axis and channel_axis name the same axis: give each its own.")
        return list(given.values())

    def count_views(self, image: Array) -> int:
        """Return how many views an image has: one, or with dates, one for each channel."""
        axes = self._outer_axes() if self.dates_are_channels else []
        return image.shape[axes[0]] if len(axes) == 2 else 1

    def view(self, image: Array, index: int) -> Array:
        """Return a part that is restored by itself, with its channels or its dates first."""
        if self.time_axis is None:
            return channels_first(image, self.channel_axis)
        axes = self._outer_axes()
        moved = np.moveaxis(image, axes, range(len(axes)))
        if self.dates_are_channels:
            return moved[index] if len(axes) == 2 else moved
        return moved if len(axes) == 2 else moved[None]

    def joined(self, views: list[Array]) -> Array:
        """Return the image that has these views."""
        axes = self._outer_axes()
        whole = np.stack(views)
        whole = whole[(0,) * (whole.ndim - self.image_ndim)]
        return np.moveaxis(whole, range(len(axes)), axes) if axes else whole

    def split(self, X: Any, name: str = "X") -> "Batch":
        """Check ``X`` and view it as images."""
        if self.image_shape is not None:
            table = as_numbers(X, name)
            return Batch(self, table, table.reshape(len(table), *self._row_shape(table, name)))
        if self._is_list(X):
            images = [as_numbers(image, name) for image in X]
            for image in images:
                if image.ndim != self.image_ndim:
                    raise ValueError(f"An entry of {name} {self._describe_mismatch(image.shape)}")
                self._refuse_undeclared_colour(image, name)
            return Batch(self, images, images)
        array = as_numbers(X, name)
        if array.ndim not in (self.image_ndim, self.image_ndim + 1):
            raise ValueError(f"{name} {self._describe_mismatch(array.shape)}")
        self._refuse_undeclared_colour(array, name)
        return Batch(self, array, array[None] if array.ndim == self.image_ndim else array)

    def _is_list(self, X: Any) -> bool:
        ragged = isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
        if not (isinstance(X, list | tuple) or ragged) or len(X) == 0:
            return False
        # Nested lists of numbers spell one image; arrays with two axes or more are images.
        if isinstance(X[0], list | tuple):
            return as_numbers(X[0]).ndim >= self.image_ndim
        return np.ndim(unwrapped(X[0])) >= 2

    def _describe_mismatch(self, shape: Shape) -> str:
        dates = "" if self.time_axis is None else f", time_axis={self.time_axis}"
        return (
            f"has shape {shape}, but an image has {self.image_ndim} axes with "
            f"spatial_ndim={self.spatial_ndim}{dates} and channel_axis={self.channel_axis}, and "
            "a stack has one more. Reshape your data, or set channel_axis for colour, "
            "spatial_ndim=3 for volumes or image_shape for flattened rows."
        )

    def _refuse_undeclared_colour(self, array: Array, name: str) -> None:
        if self.image_ndim == 2 and array.ndim == 3 and array.shape[-1] in (3, 4):
            raise ValueError(
                f"{name} has shape {array.shape}, which looks like a colour image: pass "
                "channel_axis=-1. If it is a stack of narrow grey images, pass them as a list."
            )

    def _row_shape(self, table: Array, name: str) -> Shape:
        shape = [int(size) for size in self.image_shape]  # type: ignore[union-attr]
        if len(shape) != self.image_ndim or shape.count(-1) > 1:
            raise ValueError(
                f"image_shape={self.image_shape} must have {self.image_ndim} entries, counting "
                "the axes of channels and of dates, and at most one of them may be -1."
            )
        if table.ndim != 2:
            raise ValueError(
                f"With image_shape, {name} must be a 2-D table with one image a row, not of shape "
                f"{table.shape}. Reshape your data, or leave image_shape=None."
            )
        if -1 in shape:
            shape[shape.index(-1)] = table.shape[1] // -math.prod(shape)
        if math.prod(shape) != table.shape[1]:
            raise ValueError(
                f"{name} has {table.shape[1]} feature(s) a row, which does not fit "
                f"image_shape={self.image_shape}."
            )
        return tuple(shape)


@dataclass(frozen=True)
class Batch:
    """``X`` as a sequence of channels-first views. Dates take the place of channels."""

    layout: Layout
    whole: Any  # An array or a list, shaped as the caller gave it.
    images: Any  # The same data, indexed by image.

    @cached
    def _ends(self) -> Sequence[int]:
        """How many views there are up to and with each image."""
        if isinstance(self.images, list):
            return list(accumulate(map(self.layout.count_views, self.images)))
        step = self.layout.count_views(self.images[0])
        return range(step, step * len(self.images) + 1, step)

    def __len__(self) -> int:
        return self._ends[-1]

    def __getitem__(self, index: int) -> Array:
        number = bisect_right(self._ends, index)
        return self.layout.view(self.images[number], index - self._ends[number])

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    @property
    def arrays(self) -> list[Array]:
        """The arrays that the caller gave."""
        return self.whole if isinstance(self.whole, list) else [self.whole]

    @property
    def is_lazy(self) -> bool:
        """Whether any of the data is a Dask array."""
        return any(map(is_lazy, self.arrays))

    def empty_result(self, keep_mask: bool, dtype_for: Callable[[Any], Any]) -> "Batch":
        """Allocate a result with this layout."""
        results = []
        for array in self.arrays:
            result = np.empty(array.shape, dtype_for(array.dtype))
            if keep_mask and isinstance(array, np.ma.MaskedArray):
                mask = np.ma.getmaskarray(array).copy()
                result = np.ma.MaskedArray(result, mask, fill_value=array.fill_value)
            results.append(result)
        if isinstance(self.whole, list):
            return Batch(self.layout, results, results)
        return Batch(self.layout, results[0], results[0].reshape(self.images.shape))
