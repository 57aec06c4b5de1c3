"""Dask arrays: fitting on a few blocks, and transforming block by block."""

import copy
from typing import Any

import numpy as np

from sktframe._core.images import evenly_spaced, is_lazy, result_dtype, to_float
from sktframe._core.threads import use_threads
from sktframe._core.tiles import SURVEY_PIXELS, survey_regions
from sktframe._core.typing import Array
from sktframe.estimators.layout import Batch

FIT_BLOCKS = 8  # `fit` reads this many large images, or this many blocks of small ones.


def sampled(batch: Batch) -> Batch:
    """Return a lazy stack of small images as a few of its blocks, in memory."""
    stack = batch.images
    if not is_lazy(stack) or stack[0].size > SURVEY_PIXELS:
        return batch
    import dask.array as da

    chosen = evenly_spaced(stack.numblocks[0], FIT_BLOCKS)
    per_block = max(1, 4 * SURVEY_PIXELS // len(chosen) // stack[0].size)
    images = da.concatenate([stack.blocks[index][:per_block] for index in chosen]).compute()
    return Batch(batch.layout, images, images)


def transform(estimator: Any, batch: Batch, measure_now: bool = False) -> Any:
    """Return the lazy result. With ``measure_now``, its parts can be computed apart at no cost."""
    # A copy is safe from later changes. Dask runs blocks side by side, so each takes one thread.
    worker = copy.copy(estimator)
    worker.n_jobs, worker.verbose = estimator.n_jobs or 1, False
    if isinstance(batch.whole, list):
        return [
            _restore_stack(worker, batch, image[None], measure_now)[0]
            if is_lazy(image)
            else estimator.transform(image)
            for image in batch.whole
        ]
    restored = _restore_stack(worker, batch, batch.images, measure_now)
    return restored.reshape(batch.whole.shape).rechunk(batch.whole.chunks)


def _restore_stack(worker: Any, batch: Batch, stack: Any, measure_now: bool) -> Any:
    import dask.array as da

    meta = np.empty((0,) * stack.ndim, result_dtype(stack.dtype))
    if np.ma.isMaskedArray(stack._meta) and not worker._fills_holes:
        meta = np.ma.MaskedArray(meta)
    images = Batch(batch.layout, stack, stack)
    if images[0][0].size <= SURVEY_PIXELS or images[0][0].npartitions == 1:
        whole_images = stack
        if stack[0].npartitions > 1:
            whole_images = stack.rechunk({0: "auto"} | dict.fromkeys(range(1, stack.ndim), -1))
        restored = whole_images.map_blocks(_restore_images, worker, batch.layout, meta=meta)
        return restored.rechunk(stack.chunks)
    results = [_restore_image(worker, image, meta, measure_now) for image in images]
    axis = batch.layout.channel_axis
    results = [result[0] if axis is None else np.moveaxis(result, 0, axis) for result in results]
    return da.stack(results).rechunk(stack.chunks)


def _restore_images(block: Array, worker: Any, layout: Any) -> Array:
    return worker._transform(Batch(layout, block, block))


def _restore_image(worker: Any, image: Any, meta: Array, measure_now: bool) -> Any:
    """Restore one channels-first image, with one state for all of its blocks."""
    import dask

    windows = [image[(slice(None), *region)] for region in survey_regions(image.shape[1:])]
    state = dask.delayed(_measure)(worker, windows)
    if measure_now:
        state = dask.delayed(state.compute(), traverse=False)
    image, wraps = image.rechunk({0: -1}), worker._wraps()
    depths = [
        min(depth, length) * (wraps or count > 1)
        for depth, length, count in zip(
            worker._halo(), image.shape[1:], image.numblocks[1:], strict=True
        )
    ]
    return image.map_overlap(
        _restore_chunk,
        depth=dict(enumerate([0, *depths])),
        boundary="periodic" if wraps else "none",
        meta=meta.reshape((0,) * image.ndim),
        worker=worker,
        state=state,
    )


def _measure(worker: Any, windows: list[Array]) -> Any:
    with use_threads(worker.n_jobs):
        return worker._measure([to_float(window) for window in windows])


def _restore_chunk(block: Array, worker: Any, state: Any) -> Array:
    out = np.empty(block.shape, result_dtype(block.dtype))
    with use_threads(worker.n_jobs):
        worker._restore_tiles(block, state, False, out, lambda pixels: None)
    if np.ma.isMaskedArray(block) and not worker._fills_holes:
        return np.ma.MaskedArray(out, np.ma.getmaskarray(block))
    return out
