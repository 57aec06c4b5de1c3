"""Dask arrays: fitting on a few blocks, and transforming block by block."""

from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from sktframe._core.images import evenly_spaced, is_lazy
from sktframe._core.layout import Batch, Layout
from sktframe._core.threads import spans
from sktframe._core.tiles import SAMPLE_PIXELS, TileBounds
from sktframe._core.typing import Array, Shape
from sktframe.estimators._run.tiler import Tiler
from sktframe.preprocessing.state import ImageState

FIT_BLOCKS = 8  # `fit` reads this many large images, or this many blocks of small ones.


def sampled(batch: Batch) -> Batch:
    """Return a lazy stack of small images as a few of its blocks, in memory."""
    stack = batch.images
    if not is_lazy(stack) or stack[0].size > SAMPLE_PIXELS:
        return batch
    import dask.array as da

    chosen = evenly_spaced(stack.numblocks[0], FIT_BLOCKS)
    per_block = max(1, 4 * SAMPLE_PIXELS // len(chosen) // stack[0].size)
    images = da.concatenate([stack.blocks[index][:per_block] for index in chosen]).compute()
    return Batch(batch.layout, images, images)


def transform(tiler: Tiler, batch: Batch) -> Any:
    """Return the lazy result."""
    tiler.check_shapes(batch)
    worker = Tiler(
        tiler.method, tiler.n_jobs or 1, tiler.with_errors
    )  # Dask runs blocks side by side.
    if isinstance(batch.whole, list):
        return [
            _restore_stack(worker, batch.layout, image[None])[0]
            if is_lazy(image)
            else tiler.restore(batch.layout.split(image))
            for image in batch.whole
        ]
    restored = _restore_stack(worker, batch.layout, batch.images)
    return restored.reshape(batch.whole.shape).rechunk(batch.whole.chunks)


def _restore_stack(tiler: Tiler, layout: Layout, stack: Any) -> Any:
    import dask.array as da

    meta = np.empty((0,) * stack.ndim, tiler.dtype_for(stack.dtype))
    if np.ma.isMaskedArray(stack._meta) and tiler.keeps_mask:
        meta = np.ma.MaskedArray(meta)
    images = Batch(layout, stack, stack)
    if images[0][0].size <= SAMPLE_PIXELS or images[0][0].npartitions == 1:
        whole_images = stack
        if stack[0].npartitions > 1:
            whole_images = stack.rechunk({0: "auto"} | dict.fromkeys(range(1, stack.ndim), -1))
        restored = whole_images.map_blocks(_restore_images, tiler, layout, meta=meta)
        return restored.rechunk(stack.chunks)
    results = [_restore_image(tiler, image, meta) for image in images]
    parts = spans(len(results), layout.count_views(stack[0]))
    return da.stack([layout.joined(results[slice(*part)]) for part in parts]).rechunk(stack.chunks)


def _restore_images(block: Array, tiler: Tiler, layout: Layout) -> Any:
    return tiler.restore(Batch(layout, block, block))


def _restore_image(tiler: Tiler, image: Any, meta: Array) -> Any:
    """Restore one channels-first image, with one state for all of its blocks."""
    import dask
    from dask.array.overlap import overlap

    shape, wraps = image.shape[1:], tiler.tiling.wraps
    state = dask.delayed(_measure)(tiler, tiler.sampling.parts(image), shape)
    # The state is not known yet, so the graph allows for the widest halo.
    axes = zip(tiler.halo(None), shape, image.numblocks[1:], strict=True)
    depths = [min(halo, length) if wraps or count > 1 else 0 for halo, length, count in axes]
    depth, boundary = dict(enumerate([0, *depths])), "periodic" if wraps else "none"
    # This merges chunks that are smaller than the halo, so only its own chunks tell the places.
    padded = overlap(image.rechunk({0: -1}), depth, boundary)
    places = [_places(*axis, wraps) for axis in zip(padded.chunks[1:], depths, strict=True)]
    return padded.map_blocks(
        partial(_restore_chunk, places=places, image_shape=shape),
        chunks=(len(image), *(tuple(core.stop - core.start for _, core in own) for own in places)),
        meta=meta.reshape((0,) * image.ndim),
        tiler=tiler,
        state=state,
    )


def _places(sizes: Shape, depth: int, wraps: bool) -> list[tuple[int, slice]]:
    """Return where each padded chunk starts along one axis, and where its core lies within it."""
    origins = accumulate((size - 2 * depth for size in sizes[:-1]), initial=-depth * wraps)
    return [
        (
            origin,
            slice(depth * (wraps or index > 0), size - depth * (wraps or index + 1 < len(sizes))),
        )
        for index, (origin, size) in enumerate(zip(origins, sizes, strict=True))
    ]


def _measure(tiler: Tiler, parts: list[Array], shape: Shape) -> ImageState:
    return tiler.measure_and_check(tiler.sampling.assemble(parts, shape))


def _restore_chunk(
    block: Array,
    tiler: Tiler,
    state: ImageState,
    places: list[list[tuple[int, slice]]],
    image_shape: Shape,
    block_id: Shape,
) -> Array:
    origin, core = zip(*(own[i] for own, i in zip(places, block_id[1:], strict=True)), strict=True)
    return tiler.restore_chunk(block, state, TileBounds(origin, block.shape[1:], image_shape), core)
