"""Restoring all images of one picture, in memory or block by block."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sktframe._core.images import computed, evenly_spaced, is_lazy
from sktframe._core.layout import Layout
from sktframe._core.tiles import TileBounds, middle_tile, with_halo
from sktframe._core.typing import Array, Region
from sktframe.cli.cluster import Cluster
from sktframe.cli.images import Images, Output
from sktframe.cli.progress import progress
from sktframe.estimators._base.estimator import FEWEST_FIT_IMAGES, ImageEstimator
from sktframe.estimators._run import lazy
from sktframe.estimators._run.tiler import Tiler
from sktframe.io.streaming import Spool
from sktframe.plot.report import SHOWN_PIXELS
from sktframe.preprocessing.state import ImageState

_WHOLE_VALUES = 1 << 24  # Images of a streamed file are restored whole up to this size.


@dataclass(frozen=True)
class _Part:
    """What is restored together: an image of one file, or that of each date's file."""

    files: Sequence[Images]
    indices: Sequence[tuple[int, ...]]

    def originals(self) -> list[Any]:
        return [
            images.values[index] for images, index in zip(self.files, self.indices, strict=True)
        ]

    def values(self, originals: list[Any]) -> Any:
        each = zip(self.files, self.indices, originals, strict=True)
        dates = [images.masked(index, own[images.colours]) for images, index, own in each]
        if len(dates) == 1:
            return dates[0]
        return np.stack(dates, 1) if any(map(is_lazy, dates)) else np.ma.stack(dates, 1)

    def put(
        self, outs: list[Output], region: Region, originals: list[Array], restored: Array
    ) -> None:
        if len(outs) > len(self.files):  # The errors go to the second half.
            self.put(outs[len(self.files) :], region, originals, restored.imag)
            outs, restored = outs[: len(self.files)], restored.real
        dates = [restored] if len(outs) == 1 else np.moveaxis(restored, 1, 0)
        for images, index, out, *pixels in zip(
            self.files, self.indices, outs, originals, dates, strict=True
        ):
            images.put(out, index, region, *pixels)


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
        pixels = np.asarray(out.pixels) if isinstance(out.pixels, Spool) else out.pixels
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


def restore(
    estimator: ImageEstimator,
    files: list[Images],
    outs: list[Output],
    verbose: bool,
    cluster: Cluster | None = None,
) -> None:
    """Write each file's restored pixels into its output. Several files are dates.

    As many outputs again take the expected errors.
    """
    n_jobs = estimator.n_jobs or (1 if cluster else None)  # Dask runs chunks side by side.
    tiler, layout = Tiler(estimator, n_jobs, outs[-1].is_std), Layout.of(estimator)
    with progress(sum(images.values.size for images in files), "px", verbose) as bar:
        if cluster:
            for put, restored in cluster.results(_tasks(tiler, layout, files, outs)):
                put(layout.joined(restored))
                bar.update(sum(own.size for own in restored))
            return
        for part in _parts(files):
            originals = part.originals()
            if all(map(is_lazy, originals)) and len(files) * originals[0].size > _WHOLE_VALUES:
                # A tile at a time, so that memory does not depend on Dask's order.
                for put, region, views in _tiles(tiler, layout, part, outs):
                    whole = TileBounds.whole(views[0][0].shape[1:])
                    restored = [tiler.restore_tile(*v, region, whole, bar.update) for v in views]
                    put(layout.joined(restored))
            else:
                originals = list(map(np.asarray, originals))
                restored = tiler.restore(layout.split(part.values(originals)), tick=bar.update)
                part.put(outs, (), originals, restored)


def _tiles(
    tiler: Tiler, layout: Layout, part: _Part, outs: list[Output]
) -> Iterator[tuple[Callable[[Array], None], Region, list[tuple[Any, ImageState]]]]:
    """Yield what stores each tile's result, its region, and the images with their states."""
    originals = part.originals()
    tiler.check_shapes(batch := layout.split(part.values(originals)))
    views = [(view, tiler.measure_and_check(tiler.sampling.read(view))) for view in batch]

    def put(region: Region, restored: Array) -> None:
        place = (slice(None),) * (originals[0].ndim - len(region)) + region
        part.put(outs, place, [np.asarray(own[place]) for own in originals], restored)

    for region in tiler.regions(batch[0].shape, views[0][1]):
        yield partial(put, region), region, views


def _tasks(
    tiler: Tiler, layout: Layout, files: list[Images], outs: list[Output]
) -> Iterator[tuple[Any, list[Any]]]:
    """Yield what stores each tile, and Dask's tasks for it. Workers read only Zarr themselves."""
    import dask

    is_shared = all(images.picture.source == "OME-Zarr" for images in files)
    for part in _parts(files):
        for put, region, views in _tiles(tiler, layout, part, outs):
            shape, tasks = views[0][0].shape[1:], []
            wraps = tiler.tiling.wraps and not TileBounds.of(region, shape).is_whole
            for view, state in views:
                tile, core = with_halo(region, shape, tiler.halo(state, True), wraps)
                work = partial(tiler.restore_chunk, state=state, outer=tile, core=core)
                block = tile.cut(view) if is_shared else computed(tile.cut(view))
                tasks.append(dask.delayed(work)(block))
            yield put, tasks
