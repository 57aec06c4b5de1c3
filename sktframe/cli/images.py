"""Between a file's pixels and the channels-first images that an estimator takes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from sktframe._core.images import is_lazy
from sktframe._core.threads import spans
from sktframe._core.typing import Array, Region, Shape
from sktframe.io.picture import Picture
from sktframe.io.streaming import Spool
from sktframe.io.values import Encoder, physical, stored_nodata

_UNDO_ORIENTATION = {6: 8, 8: 6}  # The others are their own inverses.
_PUT_PAGES = 4


@dataclass(frozen=True)
class AxisOptions:
    """What the options say of a file's axes and of its missing pixels."""

    volume: bool = False
    time: str | None = None  # The option, --time or --dates, by which one axis is time.
    channel_axis: int | None = None
    nodata: float | None = None
    mask: Array | None = None  # Marks more missing pixels.
    fill_nodata: bool = False  # Otherwise the file's own missing pixels are put back.
    fill_alpha: bool = False  # Under the mask, where the filling might else stay invisible.


def _depth_axis(axes: str) -> int:
    if not (pages := [axis for axis, name in enumerate(axes) if name not in "YXSC"]):
        raise ValueError(
            "It has a single page, or pages of different kinds, so it is no volume: "
            "leave out --volume."
        )
    return axes.index("Z") if "Z" in axes else pages[-1]


def _time_axis(axes: str, shape: Shape, taken: list[int], option: str) -> int:
    """Return the axis of time, or else the first of pages, or else that of bands."""
    free = [axis for axis, size in enumerate(shape) if size > 1 and axis not in taken]
    if option == "--time" and not (free := [axis for axis in free if axes[axis] not in "SC"]):
        raise ValueError(
            "It has a single frame, or pages of different kinds, so it is no movie: leave out "
            "--time."
        )
    if not free:
        raise ValueError(
            "It has one date, or pages of different sizes or kinds: --dates takes the pages or "
            "bands of one file, or several files."
        )
    return min(free, key=lambda axis: (axes[axis] != "T", axes[axis] in "SC"))


class Images:
    """A picture viewed as an array of (page..., channel, [time,] [depth,] row, column)."""

    def __init__(self, picture: Picture, options: AxisOptions) -> None:
        self.picture, self.options, self.fill_nodata = picture, options, options.fill_nodata
        self.is_volume, self.is_series = options.volume, options.time == "--time"
        self.nodata = stored_nodata(picture, options.nodata)
        axes = self._declared_axes(options.channel_axis)
        inner = [axes.index("Y"), axes.index("X")]
        inner = [_depth_axis(axes), *inner] if options.volume else inner
        if options.time:
            inner.insert(0, _time_axis(axes, picture.pixels.shape, inner, options.time))
        channel = [axes.index(n) for n in "SC" if n in axes and axes.index(n) not in inner][:1]
        pages = [axis for axis in range(len(axes)) if axis not in (*channel, *inner)]
        self._order, self._has_channels = (*pages, *channel, *inner), bool(channel)
        self._n_leading = len(pages)
        self.values = self.arranged(picture.pixels)
        has_samples = options.channel_axis is None and [axes.find("S")] == channel
        self.alpha = picture.alpha if has_samples else ()
        opaque = [
            index for index in range(self.values.shape[len(pages)]) if index not in self.alpha
        ]
        self.colours: Any = opaque if self.alpha else slice(None)
        self._masks = [] if options.mask is None else [self._fitted_mask(options.mask)]
        missing, fixed = (
            [] if marks is None else [self.arranged(marks)]
            for marks in (picture.missing, picture.fixed)
        )
        self._masks += missing
        self._fixed, self._kept = fixed, fixed + ([] if self.fill_nodata else missing)

    def _declared_axes(self, channel_axis: int | None) -> str:
        axes = self.picture.axes
        if channel_axis is None:
            return axes
        if len(axes) < 3 or not -len(axes) <= channel_axis < len(axes):
            shape = self.picture.pixels.shape
            raise ValueError(f"--channel-axis {channel_axis} does not fit its shape, {shape}.")
        names = list("YX".rjust(len(axes) - 1, "Q"))
        names.insert(channel_axis % len(axes), "S")
        return "".join(names)

    def _fitted_mask(self, mask: Array) -> Array:
        shape = self.values.shape
        if mask.ndim >= 2:  # A mask is drawn on the picture as it is shown.
            turn = _UNDO_ORIENTATION.get(self.picture.orientation, self.picture.orientation)
            mask = Picture(mask, "YX".rjust(mask.ndim, "Q"), orientation=turn).upright().pixels
        if mask.shape == self.picture.pixels.shape:
            return self.arranged(mask != 0)
        spatial = shape[self._n_leading + 1 :]
        if mask.shape != spatial[-max(mask.ndim, 2) :]:
            raise ValueError(f"The mask has shape {mask.shape}, but the image has {spatial}.")
        return np.broadcast_to(mask != 0, shape)

    def arranged(self, pixels: Any) -> Any:
        """View an array that is shaped like the file's pixels in this order."""
        view = pixels.transpose(self._order)
        return view if self._has_channels else view[(slice(None),) * self._n_leading + (None,)]

    def indices(self) -> Iterator[tuple[int, ...]]:
        """Yield the index of each image."""
        return np.ndindex(self.values.shape[: self._n_leading])

    def __len__(self) -> int:
        return math.prod(self.values.shape[: self._n_leading])

    def may_have_holes(self) -> bool:
        """Say whether anything marks pixels as missing."""
        if self._masks or self.nodata is not None:
            return True
        is_float = self.values.dtype.kind == "f"
        return is_float and (is_lazy(self.values) or not np.isfinite(self.values).all())

    def masked(self, index: tuple[int, ...], stored: Any) -> Any:
        """Return the values that an image without its alpha means, with missing ones masked."""
        marks = [mask[index][self.colours] for mask in self._masks + self._fixed]
        marks += [] if self.nodata is None else [stored == self.nodata]
        marks += [np.isinf(stored)] if stored.dtype.kind == "f" else []
        stored = physical(self.picture, stored)
        if not marks:
            return stored
        if is_lazy(stored):
            import dask.array as da

            marks = [da.asarray(mark).rechunk(stored.chunks) for mark in marks]
            return da.ma.masked_array(stored, reduce(np.logical_or, marks))
        missing = reduce(np.logical_or, map(np.asarray, marks))
        return np.ma.MaskedArray(stored, missing) if missing.any() else stored

    def notes(self) -> list[str]:
        """Say what is not restored."""
        return ["alpha copied" + ", but for the holes" * self.options.fill_alpha] * bool(self.alpha)

    def _alpha(self, stored: Array, index: tuple[int, ...], region: Region) -> Array:
        """Return a block's alpha. In a hole that is filled, it is that of the surroundings."""
        alpha = stored[list(self.alpha)]
        if not self.options.fill_alpha:
            return alpha
        holes = np.asarray(self._masks[0][index][region]).any(axis=0)
        if holes.all() or not holes.any():
            return alpha
        nearest = distance_transform_edt(holes, return_distances=False, return_indices=True)
        return alpha[:, *nearest]

    def put(
        self,
        out: "Output",
        index: tuple[int, ...],
        region: Region,
        original: Array,
        restored: Array,
    ) -> None:
        """Write a part of one image into the output."""
        # A few pages at a time: rounding takes several copies, and a write to a `Spool` maps its
        # surroundings, which in a deep block add up to whole pages.
        depth, restored = original.shape[1], np.ma.getdata(restored)
        corner = [part.start or 0 for part in region] or [0] * original.ndim
        alpha = self._alpha(original, index, region) if self.alpha else None
        for start, stop in spans(depth, _PUT_PAGES if original.ndim > 3 else depth):
            some = slice(None), slice(start, stop)
            stored, values = original[some][self.colours], restored[some]
            is_nodata = (
                np.zeros(stored.shape, bool) if self.nodata is None else stored == self.nodata
            )
            kept = [np.asarray(marks[index][region][some][self.colours]) for marks in self._kept]
            is_kept = reduce(np.logical_or, kept, is_nodata & (not self.fill_nodata))
            if self.nodata is not None and np.isnan(self.nodata) and not self.fill_nodata:
                is_kept |= np.isnan(stored)
            if is_kept.any():
                values = np.where(
                    is_kept, np.nan if out.is_std else physical(self.picture, stored), values
                )
            origin = (*index, corner[0], corner[1] + start, *corner[2:])
            result = out.encode(values, stored, is_kept & is_nodata, origin)
            block = np.empty(original[some].shape, result.dtype)
            block[self.colours] = result
            if alpha is not None:
                block[list(self.alpha)] = out.encode.alpha(alpha[some])
            self._store(out.pixels, block[(None,) * len(index)], origin)

    def _store(self, pixels: Any, block: Array, origin: Shape) -> None:
        """Write a block that is arranged as ``values`` are into pixels in the file's order."""
        if not self._has_channels:
            block = block.squeeze(self._n_leading)
            origin = origin[: self._n_leading] + origin[self._n_leading + 1 :]
        back = np.argsort(self._order).tolist()
        place = tuple(slice(origin[axis], origin[axis] + block.shape[axis]) for axis in back)
        (np.asarray(pixels) if isinstance(pixels, Spool) else pixels)[place] = block.transpose(back)


class Output:
    """Where the results for a picture go."""

    def __init__(self, images: Images, target: Picture, is_std: bool = False) -> None:
        self.picture, self.pixels, self.is_std = target, target.pixels, is_std
        self.encode = Encoder(images.picture, target, images.options.nodata)
