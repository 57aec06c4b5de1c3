"""Restoring all images of one picture, in memory or block by block."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sktframe._core.images import computed, evenly_spaced, is_lazy
from sktframe._core.layout import Layout
from sktframe._core.threads import count_threads, spans
from sktframe._core.tiles import TileBounds, middle_tile, with_halo
from sktframe._core.typing import Array, Region
from sktframe.cli.images import Cut, Images, Output
from sktframe.cli.progress import progress
from sktframe.estimators._base.estimator import FEWEST_FIT_IMAGES, Estimator, tiler_of
from sktframe.estimators._run import lazy
from sktframe.estimators._run.tiler import Tick, Tiler
from sktframe.plot.report import SHOWN_PIXELS

_WHOLE_VALUES = 1 << 24  # Images of a streamed file are restored whole up to this size.
_BLOCKS = {2: (1024, 2048), 3: (96, 192, 192)}
_DATE_BLOCK = 640, 640  # Dates have a wide halo.
_SERIES_BLOCKS = {2: (100, 256, 256), 3: (100, 32, 64, 64)}
# Read together, in pictures. With more axes it is one, since its halo may take most of its memory.
_BLOCKS_PER_THREAD = 4
_READ_PAGES = 8


@dataclass(frozen=True)
class _Part:
    """What is restored together: an image of one file, or that of each date's file."""

    files: Sequence[Images]
    indices: Sequence[tuple[int, ...]]

    def originals(self) -> list[Any]:
        return [
            images.values[index] for images, index in zip(self.files, self.indices, strict=True)
        ]

    def values(self, originals: list[Any], cut: Cut | None = None) -> Any:
        each = zip(self.files, self.indices, originals, strict=True)
        dates = [images.masked(index, own[images.colours], cut) for images, index, own in each]
        if len(dates) == 1:
            return dates[0]
        return np.stack(dates, 1) if any(map(is_lazy, dates)) else np.ma.stack(dates, 1)

    def put(
        self, outs: list[Output], region: Region, originals: list[Array], restored: Array
    ) -> int:
        dates = [restored] if len(outs) == 1 else np.moveaxis(restored, 1, 0)
        for images, index, out, *pixels in zip(
            self.files, self.indices, outs, originals, dates, strict=True
        ):
            images.put(out, index, region, *pixels)
        return sum(pixels.size for pixels in originals)


def _parts(files: Sequence[Images]) -> list[_Part]:
    return [_Part(files, indices) for indices in zip(*(f.indices() for f in files), strict=True)]


def training_images(*files: Images) -> list[Any]:
    """Return evenly spaced images, as many as `fit` reads of large ones."""
    parts, most = _parts(files), lazy.FIT_BLOCKS if is_lazy(files[0].values) else FEWEST_FIT_IMAGES
    return [parts[i].values(parts[i].originals()) for i in evenly_spaced(len(parts), most)]


def before_and_after(files: list[Images], outs: list[Output], fills_holes: bool) -> tuple[Any, Any]:
    """Return the middle of the middle image, as it was and as it is now stored."""
    shape, saved = files[0].values.shape, []
    for images, out in zip(files, outs, strict=True):
        pixels = np.asarray(out.pixels)
        if is_lazy(images.values):
            import dask.array as da

            pixels = da.from_array(pixels, name=False)
        saved.append(
            Images(
                replace(
                    images.picture,
                    pixels=pixels,
                    scale=out.picture.scale,
                    nodata=out.picture.nodata,
                ),
                images.options,
            )
        )
    parts = [each[len(each) // 2] for each in map(_parts, (files, saved))]
    depth = (slice(shape[-3] // 2, shape[-3] // 2 + 1),) * files[0].is_volume
    if files[0].is_series:
        time = shape[-3 - len(depth)] // 2
        depth = slice(time, time + 1), *depth
    middle = ..., *depth, *middle_tile(shape[-2:], SHOWN_PIXELS).region
    before, after = (computed(part.values(part.originals())[middle]) for part in parts)
    return before.copy(), (np.ma.getdata(after) if fills_holes else after).copy()


def restore(estimator: Estimator, files: list[Images], outs: list[Output], verbose: bool) -> None:
    """Write each file's restored pixels into its output. Several files are dates."""
    tiler, layout = tiler_of(estimator), Layout.of(estimator)
    with progress(sum(images.values.size for images in files), "px", verbose) as bar:
        for part in _parts(files):
            originals = part.originals()
            if all(map(is_lazy, originals)) and len(files) * originals[0].size > _WHOLE_VALUES:
                _stream(tiler, layout, part, outs, bar.update)
            else:
                originals = list(map(np.asarray, originals))
                restored = tiler.restore(layout.split(part.values(originals)), tick=bar.update)
                part.put(outs, (), originals, restored)


def _cut(image: Any, tile: TileBounds) -> Any:
    """Return a block of a Dask array, which may reach around the edges."""
    for axis, (start, size) in enumerate(
        zip(tile.origin, tile.shape, strict=True), -len(tile.shape)
    ):
        length = image.shape[axis]
        wraps = start < 0 or start + size > length
        part = np.arange(start, start + size) % length if wraps else slice(start, start + size)
        image = image[(..., part, *[slice(None)] * (-1 - axis))]
    return image


def _loaded(arrays: list[Any], n_axes: int, n_threads: int) -> list[Array]:
    """Compute blocks a few pages at a time, or Dask holds whole pages of all their depth."""
    import dask

    depth, rest = max(array.shape[-n_axes] for array in arrays), [slice(None)] * (n_axes - 1)
    blocks = [np.empty(array.shape, array.dtype) for array in arrays]
    for span in spans(depth, _READ_PAGES if n_axes > 2 else depth):
        some: Any = (..., slice(*span), *rest)
        cut = [array[some] for array in arrays]
        for n, layer in enumerate(dask.compute(*cut, scheduler="threads", num_workers=n_threads)):
            blocks[n][some] = layer
    return blocks


def _stream(tiler: Tiler, layout: Layout, part: _Part, outs: list[Output], tick: Tick) -> None:
    """Compute a few blocks at a time, so that memory does not depend on Dask's order of work.

    Each is cut with its halo from the file's own chunks. Dask's overlap would first assemble all
    its neighbours, which in a volume are 26. Only the stored pixels wait for their turn.
    """
    import dask

    originals, n_threads = part.originals(), count_threads(tiler.n_jobs)
    n_axes = layout.spatial_ndim + tiler.sampling.is_series
    outer, shape = originals[0].shape[:-n_axes], originals[0].shape[-n_axes:]
    *rows, width = _BLOCKS[layout.spatial_ndim]
    block = *rows, max(width // math.prod(outer), 192)
    block = _DATE_BLOCK if layout.time_axis and layout.spatial_ndim == 2 else block
    block = _SERIES_BLOCKS[layout.spatial_ndim] if tiler.sampling.is_series else block
    values, worker = part.values(originals), replace(tiler, n_jobs=1)
    tiler.check_shapes(batch := layout.split(values))
    states = [tiler.measure_and_check(tiler.sampling.read(view)) for view in batch]
    halo = tuple(map(max, zip(*map(tiler.halo, states), strict=True)))

    def finish(region: Region, tile: TileBounds, core: Region, *stored: Any) -> int:
        padded = part.values(list(stored), lambda mask: _loaded([_cut(mask, tile)], n_axes, 1)[0])
        views = zip(layout.split(padded), states, strict=True)
        restored = [np.ma.getdata(worker.restore_part(*view, tile, core)) for view in views]
        whole, cores = (slice(None),) * len(outer) + region, [own[..., *core] for own in stored]
        return part.put(outs, whole, cores, layout.joined(restored))

    def work(regions: list[Region]) -> int:
        places = [(region, *with_halo(region, shape, halo, tiler.wraps)) for region in regions]
        cut = [_cut(image, tile) for _, tile, _ in places for image in originals]
        blocks = iter(_loaded(cut, n_axes, n_threads))
        calls = [partial(finish, *at, *itertools.islice(blocks, len(outs))) for at in places]
        tasks = [dask.delayed(call, name=f"finish-{n}")() for n, call in enumerate(calls)]
        return sum(dask.compute(*tasks, scheduler="threads", num_workers=n_threads))

    cuts = [[slice(*span) for span in spans(*axis)] for axis in zip(shape, block, strict=True)]
    regions = itertools.product(*cuts)
    count = n_threads * (_BLOCKS_PER_THREAD if n_axes == 2 else 1)
    while some := list(itertools.islice(regions, count)):
        tick(work(some))
