"""Restoring all images of one picture, in memory or block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktframe._core.images import computed, evenly_spaced, is_lazy
from sktframe._core.layout import Layout
from sktframe._core.tiles import TileBounds, middle_tile
from sktframe._core.typing import Array, Region
from sktframe.cli.images import Images, Output
from sktframe.cli.progress import progress
from sktframe.estimators._base.estimator import FEWEST_FIT_IMAGES, ImageEstimator
from sktframe.estimators._run import lazy
from sktframe.estimators._run.tiler import Tick, Tiler
from sktframe.plot.report import SHOWN_PIXELS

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


def restore(
    estimator: ImageEstimator, files: list[Images], outs: list[Output], verbose: bool
) -> None:
    """Write each file's restored pixels into its output. Several files are dates.

    As many outputs again take the expected errors.
    """
    tiler, layout = Tiler(estimator, estimator.n_jobs, outs[-1].is_std), Layout.of(estimator)
    with progress(sum(images.values.size for images in files), "px", verbose) as bar:
        for part in _parts(files):
            originals = part.originals()
            if all(map(is_lazy, originals)) and len(files) * originals[0].size > _WHOLE_VALUES:
                _stream(tiler, layout, part, outs, bar.update)
            else:
                originals = list(map(np.asarray, originals))
                restored = tiler.restore(layout.split(part.values(originals)), tick=bar.update)
                part.put(outs, (), originals, restored)


def _stream(tiler: Tiler, layout: Layout, part: _Part, outs: list[Output], tick: Tick) -> None:
    """Read, restore and store a tile at a time, so that memory does not depend on Dask's order."""
    originals = part.originals()
    tiler.check_shapes(batch := layout.split(part.values(originals)))
    views = [(view, tiler.measure_and_check(tiler.sampling.read(view))) for view in batch]
    whole = TileBounds.whole(batch[0].shape[1:])
    for region in tiler.regions(batch[0].shape, views[0][1]):
        restored = [tiler.restore_tile(*view, region, whole, tick) for view in views]
        place = (slice(None),) * (originals[0].ndim - len(region)) + region
        part.put(
            outs, place, [np.asarray(own[place]) for own in originals], layout.joined(restored)
        )
