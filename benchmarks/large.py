"""Time and memory on large images. Peak memory is read from /proc, so it needs Linux."""

import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import PRINT_PEAK_MB, in_new_process, race, report
from restoring import RESTORERS
from skimage.data import camera

from sktframe import DDTFDenoiser


def measure_memory(estimator, shape):
    """Return the seconds and the whole process's peak megabytes for one float32 image."""
    return in_new_process(f"""
import time, numpy as np, skimage.data, sktframe
image = np.random.default_rng(0).standard_normal({shape}, np.float32)
image *= 10
for top in range(0, len(image), 512):
    rows = image[top : top + 512]
    rows += np.tile(skimage.data.camera(), 16)[: len(rows), : rows.shape[1]]
estimator = sktframe.{estimator}
estimator.fit_transform(image[:200, :200])
start = time.perf_counter()
estimator.fit_transform(image)
print(time.perf_counter() - start)
{PRINT_PEAK_MB}""")


def memory(data):
    """Time and peak memory of fit_transform on float32, with all threads. Linux only."""
    cases = [("DDTFDenoiser()", (side, side)) for side in (2048, 4096, 8192)]
    cases += [('DDTFDenoiser(refine="nonlocal")', (3000, 4000))]
    cases += [(f"{r.__name__}(sktframe.psf.disk(9))", (3000, 4000)) for r in RESTORERS]
    for estimator, shape in cases:
        seconds, peak = measure_memory(estimator, shape)
        per_pixel = seconds / np.prod(shape) * 1e6
        report(f"{estimator} {shape}", f"{seconds:.1f} s, {per_pixel:.2f} s/Mpx, {peak:.0f} MB")


def noisy_tile(seed):
    return (
        1000 + 100.0 * camera() + np.random.default_rng(seed).normal(0, 200, (512, 512))
    ).astype("u2")


def streaming(data):
    """Sktframe denoise on a tiled 20,000x20,000 uint16 TIFF, against 4096x4096 in memory."""
    small = np.block([[noisy_tile(8 * row + column) for column in range(8)] for row in range(8)])
    in_memory = small.size / race({"": lambda: DDTFDenoiser().fit_transform(small)}, 15)[""]
    for compression in (None, "zlib"):
        with tempfile.TemporaryDirectory() as folder:
            source, target = (str(Path(folder) / name) for name in ("in.tif", "out.tif"))
            tifffile.imwrite(
                source, map(noisy_tile, range(40 * 40)), shape=(20_000, 20_000), dtype="u2",
                tile=(512, 512), compression=compression,
            )  # fmt: skip
            seconds, peak = in_new_process(f"""
import contextlib, io, time
from sktframe.cli import main
start = time.perf_counter()
with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
    assert main(["denoise", {source!r}, {target!r}]) == 0
print(time.perf_counter() - start)
{PRINT_PEAK_MB}""")
        share = 20_000**2 / seconds / in_memory
        report(
            f"compression {compression}", f"{seconds:.0f} s, {peak:.0f} MB, {share:.0%} of the rate"
        )


def _noisy_block(block, block_id=None):
    return np.tile(noisy_tile(block_id), (4, 4))


def workers(data):
    """8192x8192 in chunks of 2048, on a LocalCluster of one-thread workers."""
    import dask.array as da
    from distributed import Client, LocalCluster, wait

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    blocks = da.zeros((8192, 8192), chunks=2048, dtype="u2")
    blocks = blocks.map_blocks(_noisy_block, meta=np.empty((0, 0), "u2"))
    estimator, calls = DDTFDenoiser().fit(blocks), {}
    with ExitStack() as clusters:
        for count in (1, 2):
            cluster = clusters.enter_context(LocalCluster(n_workers=count, **settings))
            client = clusters.enter_context(Client(cluster))
            wait(image := client.persist(blocks))
            calls[count] = partial(estimator.transform(image).max().compute, scheduler=client)
        times = race(calls, 5)
    for count, seconds in times.items():
        report(f"{count} worker(s)", f"{seconds / blocks.size * 1e9:.0f} s a gigapixel")
    report("two workers", f"{times[1] / times[2]:.2f}x one")


SECTIONS = [memory, streaming, workers]
