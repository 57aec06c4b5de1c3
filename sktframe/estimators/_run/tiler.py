"""The one driver of tiles and halos, for arrays, Dask's chunks and streamed files."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sktframe._core import tiles
from sktframe._core.images import computed, result_dtype, to_float
from sktframe._core.layout import Batch
from sktframe._core.progress import part, reporting
from sktframe._core.threads import use_threads
from sktframe._core.tiles import Sample, TileBounds
from sktframe._core.typing import Array, Region, Shape
from sktframe.estimators._base import errors
from sktframe.estimators._base.method import Method
from sktframe.exceptions import warn
from sktframe.preprocessing.state import ImageState

_FEWEST_TILE_PIXELS = 1 << 16  # With many channels, smaller tiles would be mostly halo.
_TILE_FRAMES = 256

Tick = Callable[[int], object]  # Gets the number of values that were just done.


def ignore(value: object) -> None:
    """Stand in for a callback."""


class Tiler:
    """Runs a method, which later changes to its estimator do not reach.

    ``with_errors`` makes results complex, with their expected errors as the imaginary part. So the
    two share one pass over the tiles, and one graph under Dask.
    """

    def __init__(self, method: Method, n_jobs: int | None, with_errors: bool = False) -> None:
        self.with_errors = with_errors
        self.method, self.n_jobs = copy.copy(method), n_jobs
        self.tiling = self.method._tiling()
        self.sampling, self.keeps_mask = self.tiling.sampling, not self.tiling.sampling.fills_holes

    def __reduce__(self) -> tuple[Any, ...]:
        return Tiler, (self.method, self.n_jobs, self.with_errors)

    def dtype_for(self, given: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the results."""
        return np.result_type(result_dtype(given), 1j if self.with_errors else 1.0)

    def check_shapes(self, batch: Batch) -> None:
        """Refuse images of a shape that the method cannot take."""
        for image in batch if isinstance(batch.whole, list) else [batch[0]]:
            self.tiling.check_shape(image.shape[1:])

    def measure_and_check(self, sample: Sample) -> ImageState:
        """Measure an image that is never whole in memory, and try the method on one window."""
        values, tile = list(sample)[len(sample.windows) // 2]
        with use_threads(self.n_jobs):
            state = self.method._measure(sample)
            for message in self.method._doubts(values, None, state, tile):
                warn(message)
        return state

    def halo(self, state: ImageState | None, has_holes: bool = False) -> Shape:
        """Return how far around itself a tile needs pixels; for no state, at most."""
        more = self.tiling.hole_reach * (has_holes or state is None)
        # The tiles of a blank image get states of their own, which are not known yet.
        halo = self.tiling.halo(None if state is None or state.is_blank else state)
        margins = np.full(len(halo), errors.REACH * self.with_errors + more)
        margins[0] *= not self.sampling.is_series
        return tuple((halo + margins).tolist())

    def regions(self, shape: Shape, state: ImageState) -> list[Region]:
        """Cut a channels-first shape into tiles that fit the method's memory."""
        cost = 1 + self.tiling.channel_cost * (shape[0] - 1)
        # Tiles that are no wider than their halo would repeat most of the work.
        fewest = max(_FEWEST_TILE_PIXELS, math.prod(2 * depth for depth in self.halo(state)))
        pixels, n_frames = max(int(self.tiling.pixels / cost), fewest), None
        if self.sampling.is_series:  # It is worked through in windows, so a tile may be long.
            n_frames = _TILE_FRAMES
            pixels = max(pixels // 16, _FEWEST_TILE_PIXELS) * min(n_frames, shape[1])
        return tiles.tile_regions(shape[1:], pixels, n_frames)

    def restore_tile(
        self, block: Any, state: ImageState, region: Region, outer: TileBounds, tick: Tick = ignore
    ) -> Array:
        """Restore a region of a block, which lies at ``outer`` in its image and may be lazy."""
        is_all = TileBounds.of(region, outer.shape).is_whole
        wraps = self.tiling.wraps and outer.is_whole and not is_all
        padded, core = tiles.with_halo(region, outer.shape, self.halo(state), wraps)
        values = to_float(pixels := computed(padded.cut(block)))
        if self.tiling.hole_reach and not is_all and self.tiling.needs_more(values):
            padded, core = tiles.with_halo(region, outer.shape, self.halo(state, True), wraps)
            values = to_float(pixels := computed(padded.cut(block)))
        tile = padded.within(outer)
        with use_threads(self.n_jobs), reporting(values[:, *core].size, tick):
            is_sampled = not (tile.is_whole and values[0].size <= tiles.SAMPLE_PIXELS)
            if state.is_blank and is_sampled and (self.keeps_mask or tiles.has_data([values])):
                state = self.method._measure(Sample([values], [tile]))
            with part(0.5 if self.with_errors else 1):
                restored = self.method._restore(values, state, tile)
            if self.with_errors:
                restored = restored.astype(self.dtype_for(values.dtype))
                restored.imag = self.method._errors(values, restored.real, state, tile)
        if np.ma.is_masked(pixels) and self.keeps_mask:
            restored = np.where(np.ma.getmaskarray(pixels), np.ma.getdata(pixels), restored)
        return restored[:, *core]

    def restore_chunk(
        self, block: Array, state: ImageState, outer: TileBounds, core: Region
    ) -> Array:
        """Restore the core of a block that has its halo around it."""
        wanted, within = block[:, *core], TileBounds.of(core, outer.shape)
        out = np.empty(wanted.shape, self.dtype_for(block.dtype))
        for place in self.regions(wanted.shape, state):
            region: Any = TileBounds.of(place, within.shape).within(within).region
            out[:, *place] = self.restore_tile(block, state, region, outer)
        if np.ma.isMaskedArray(block) and self.keeps_mask:
            return np.ma.MaskedArray(out, np.ma.getmaskarray(wanted))
        return out

    def restore(
        self, batch: Batch, tick: Tick = ignore, measured: Mapping[int, ImageState] | None = None
    ) -> Any:
        """Restore images in memory. ``measured`` holds the states that are known, by image."""
        self.check_shapes(batch)
        result = batch.empty_result(self.keeps_mask, self.dtype_for)
        messages: Counter[str] = Counter()
        with use_threads(self.n_jobs):
            for index, (image, out) in enumerate(zip(batch, result, strict=True)):
                state = (measured or {}).get(index) or self.method._measure(
                    self.sampling.read(image)
                )
                whole = TileBounds.whole(image.shape[1:])
                for region in self.regions(image.shape, state):
                    np.ma.getdata(out)[:, *region] = self.restore_tile(
                        image, state, region, whole, tick
                    )
                middle = tiles.middle_tile(
                    whole.shape, _FEWEST_TILE_PIXELS, 1 if self.sampling.is_series else None
                )
                messages.update(
                    self.method._doubts(middle.cut(image), middle.cut(out).real, state, middle)
                )
        for message, count in messages.items():
            warn(f"In {count} of {len(batch)} images: {message}" if len(batch) > 1 else message)
        return result.whole
