"""Cutting a channels-first image into sample windows and tiles."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sktframe._core.images import is_lazy, to_float, without_nodata
from sktframe._core.typing import Array, Region, Shape

SAMPLE_PIXELS = 1 << 20  # Larger images are measured on windows that add up to this.
MEASURABLE_PIXELS = 256  # With so many, an estimate of the noise is within about 10%.
NO_DATA = (
    "Every pixel of an image, or of one of its channels, is missing, so there is nothing to fill "
    "from: check the NaNs or the mask."
)
_N_WINDOWS = 16
_N_LINES = 32, 512  # The fewest and the most. Otherwise they hold about four million values.
_LATTICE = (0.6180339887, 0.4142135624, 0.7320508076)  # Irrational steps spread windows evenly.


@dataclass(frozen=True)
class TileBounds:
    """Where a block, with its halo, lies in its image. All three fields are spatial.

    Only where opposite edges meet can a block start below zero or end beyond the image.
    """

    origin: Shape
    shape: Shape
    image_shape: Shape

    @classmethod
    def whole(cls, shape: Shape) -> "TileBounds":
        """Return the bounds of a whole image."""
        return cls((0,) * len(shape), shape, shape)

    @classmethod
    def of(cls, region: Region, image_shape: Shape) -> "TileBounds":
        """Return the bounds of slices that each have a start and a stop."""
        origin = tuple(part.start for part in region)
        return cls(origin, tuple(part.stop - part.start for part in region), image_shape)

    @property
    def is_whole(self) -> bool:
        """Whether the block is the image."""
        return self.shape == self.image_shape and not any(self.origin)

    @property
    def frame(self) -> "TileBounds":
        """The bounds without their first axis, which is time."""
        return TileBounds(self.origin[1:], self.shape[1:], self.image_shape[1:])

    @property
    def region(self) -> Region | tuple[Array, ...]:
        """The block's index in the image: slices, or arrays if it wraps around an edge."""
        axes = list(zip(self.origin, self.shape, self.image_shape, strict=True))
        if all(0 <= start <= length - size for start, size, length in axes):
            return tuple(slice(start, start + size) for start, size, _ in axes)
        return np.ix_(*(np.arange(start, start + size) % length for start, size, length in axes))

    def cut(self, array: Array) -> Array:
        """Return this part of an array whose last axes are those of the image."""
        if is_lazy(array) and not isinstance((region := self.region)[0], slice):
            for axis, places in enumerate(region, array.ndim - len(region)):  # One at a time.
                array = array[(*[slice(None)] * axis, np.ravel(places))]  # type: ignore[arg-type]
            return array
        return array[(..., *self.region)]

    def within(self, outer: "TileBounds") -> "TileBounds":
        """Turn bounds within the block at ``outer`` into bounds within that block's image."""
        origin = tuple(a + b for a, b in zip(outer.origin, self.origin, strict=True))
        return TileBounds(origin, self.shape, outer.image_shape)


class Lines(NamedTuple):
    """Evenly spaced whole rows and whole columns of each channel and slice."""

    rows: Array
    columns: Array

    @classmethod
    def of(cls, image: Array) -> "Lines":
        """View them in a channels-first image."""
        counts = [np.clip(4 * SAMPLE_PIXELS * n // image.size, *_N_LINES) for n in image.shape[-2:]]
        down, across = (-(-n // int(c)) for n, c in zip(image.shape[-2:], counts, strict=True))
        return cls(image[..., ::down, :], image[..., ::across])


@dataclass(frozen=True)
class Sample:
    """The windows that stand for an image, as floats in memory, and their bounds."""

    windows: list[Array]
    tiles: list[TileBounds]
    lines: Lines | None = None  # Only on request, since they run through all of a file.
    is_series: bool = False  # Whether windows with the same bounds are frames that follow in time.

    @classmethod
    def of(cls, image: Array) -> "Sample":
        """Read the windows of a channels-first picture or volume."""
        return Sampling().read(image)

    def frames(self) -> "Sample":
        """Return the frames of a sample of a series, whose lines are their means over time."""
        windows = [frame for window in self.windows for frame in window.swapaxes(0, 1)]
        tiles = [tile.frame for tile in self.tiles for _ in range(tile.shape[0])]
        means = [np.ma.masked_invalid(part).mean(1).filled(np.nan) for part in self.lines or ()]
        return Sample(windows, tiles, Lines(*means) if means else None, True)

    def of_channels(self, group: slice) -> "Sample":
        """Return the sample of a run of channels."""
        lines = self.lines and Lines(*(part[group] for part in self.lines))
        return replace(self, windows=[window[group] for window in self.windows], lines=lines)

    @classmethod
    def pooled(cls, samples: Iterable["Sample"]) -> "Sample":
        """Treat all channels of several small images as windows of one grey image."""
        windows, tiles = [], []
        for sample in samples:
            for window, tile in sample:
                windows += [plane[None] for plane in window]
                tiles += [tile] * len(window)
        return cls(windows, tiles)

    @property
    def is_measurable(self) -> bool:
        """Whether it has enough pixels for an estimate of the noise."""
        return sum(math.prod(tile.shape) for tile in self.tiles) >= MEASURABLE_PIXELS

    def __iter__(self) -> Iterator[tuple[Array, TileBounds]]:
        return zip(self.windows, self.tiles, strict=True)


@dataclass(frozen=True)
class Sampling:
    """How images are sampled. The windows depend on an image's shape alone."""

    with_lines: bool = False
    is_series: bool = False  # Whether the first axis after the channels is time.
    nodata: float | None = None  # One more value that means no data.
    fills_holes: bool = False  # Then every channel needs data, which are sought if need be.

    def parts(self, image: Array) -> list[Array]:
        """View all that a sample of a channels-first image holds, without reading it."""
        windows = [tile.cut(image) for tile in sample_tiles(image.shape[1:], self.is_series)]
        if self.is_series:
            image = image[:, :: -(-image.shape[1] // _N_WINDOWS)]
        return [*windows, *Lines.of(image)] if self.with_lines else windows

    def assemble(self, parts: Iterable[Array], shape: Shape) -> Sample:
        """Return the sample from what `parts` gave for an image of this shape, less channels."""
        arrays = [without_nodata(to_float(part), self.nodata) for part in parts]
        tiles = sample_tiles(shape, self.is_series)
        lines = arrays[len(tiles) :]
        return Sample(arrays[: len(tiles)], tiles, Lines(*lines) if lines else None)

    def read(self, image: Array) -> Sample:
        """Read the sample of a channels-first image."""
        parts = self.parts(image)
        if is_lazy(image):
            import dask

            parts = list(dask.compute(*parts))
        sample = self.assemble(parts, image.shape[1:])
        for channel in range(len(image) if self.fills_holes else 0):
            if not has_data([window[channel : channel + 1] for window in sample.windows]):
                tile = _first_with_data(image[channel])
                sample = Sample([*sample.windows, to_float(tile.cut(image))], [*sample.tiles, tile])
        return sample


def has_data(windows: list[Array]) -> bool:
    """Say whether every channel has some pixel that is not missing."""
    return all(any(not np.isnan(w[c]).all() for w in windows) for c in range(len(windows[0])))


def _first_with_data(plane: Array) -> TileBounds:
    for region in tile_regions(plane.shape, SAMPLE_PIXELS):
        if has_data([to_float(plane[region][None])]):
            return TileBounds.of(region, plane.shape)
    raise ValueError(NO_DATA)


def _divide(shape: Shape, pixels: int, n_frames: int | None = None) -> list[int]:
    """Return how many parts each axis needs for parts of at most ``pixels``.

    With ``n_frames`` the first axis is time, and a part has at most so many frames.
    """
    if n_frames is not None:
        count = -(-shape[0] // n_frames)
        return [count, *_divide(shape[1:], max(pixels // -(-shape[0] // count), 1))]
    counts = [1] * len(shape)
    while math.prod(sizes := [-(-n // c) for n, c in zip(shape, counts, strict=True)]) > pixels:
        counts[sizes.index(max(sizes))] += 1
    return counts


def sample_tiles(shape: Shape, is_series: bool = False) -> list[TileBounds]:
    """Return the parts of an image that stand for all of it."""
    if math.prod(shape) <= SAMPLE_PIXELS:
        return [TileBounds.whole(shape)]
    n_frames = max(2, SAMPLE_PIXELS // _N_WINDOWS // math.prod(shape[1:])) if is_series else None
    counts = _divide(shape, SAMPLE_PIXELS // _N_WINDOWS, n_frames)
    sizes = tuple(-(-n // count) for n, count in zip(shape, counts, strict=True))
    steps = dict(zip(np.argsort(counts)[::-1], (1 / _N_WINDOWS, *_LATTICE), strict=False))
    tiles = []
    for index in range(_N_WINDOWS):
        shares = [(index + 0.5) * steps[axis] % 1 for axis in np.arange(len(shape))]
        starts = [round(p * (n - size)) for p, n, size in zip(shares, shape, sizes, strict=True)]
        tiles.append(TileBounds(tuple(starts), sizes, shape))
    return tiles


def middle_tile(shape: Shape, pixels: int, n_frames: int | None = None) -> TileBounds:
    """Return a part of at most ``pixels`` in the middle of an image."""
    counts = _divide(shape, pixels, n_frames)
    sizes = tuple(-(-n // count) for n, count in zip(shape, counts, strict=True))
    return TileBounds(
        tuple((n - size) // 2 for n, size in zip(shape, sizes, strict=True)), sizes, shape
    )


def tile_regions(shape: Shape, pixels: int, n_frames: int | None = None) -> list[Region]:
    """Cut an image into near-equal tiles of at most ``pixels``."""
    cuts = [
        [slice(n * i // count, n * (i + 1) // count) for i in range(count)]
        for n, count in zip(shape, _divide(shape, pixels, n_frames), strict=True)
    ]
    return list(itertools.product(*cuts))


def with_halo(region: Region, shape: Shape, halo: Shape, wrap: bool) -> tuple[TileBounds, Region]:
    """Return the bounds of a tile with its halo, and where the tile lies in that block."""
    outer, core = [], []
    for part, length, depth in zip(region, shape, halo, strict=True):
        start, stop = part.start - depth, part.stop + depth
        if not wrap:
            start, stop = max(start, 0), min(stop, length)
        outer.append(slice(start, stop))
        core.append(slice(part.start - start, part.stop - start))
    return TileBounds.of(tuple(outer), shape), tuple(core)


def covering_regions(shape: Shape, tile: Shape, overlap: float = 0.0) -> list[Region]:
    """Cover an image with equal tiles, spread evenly, that overlap by at least this share."""
    lines = []
    for length, size in zip(shape, tile, strict=True):
        spare = max(length - size, 0)
        gaps = math.ceil(spare / size / (1 - overlap))
        starts = [index * spare // max(gaps, 1) for index in range(gaps + 1)]
        lines.append([slice(start, start + size) for start in starts])
    return list(itertools.product(*lines))
