"""Time and memory on large images. Peak memory is read from /proc, so it needs Linux."""

import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np
import tifffile
from astropy.io import fits
from common import PRINT_PEAK_MB, THREADS, in_new_process, race, report
from restoring import RESTORERS, shaken_lena
from skimage.data import camera

from sktframe import DDTFDenoiser, NonlocalFrameDeblur, deblur, denoise, despeckle, inpaint, io, psf


def scaling(data):
    """NonlocalFrameDeblur at ten times the pixels of 512x512, in a process of its own."""
    (small, kernel), (large, _) = (shaken_lena(data, side) for side in (512, 1619))
    # This fills the cache, so that the compiler's memory is not counted.
    NonlocalFrameDeblur(kernel, n_jobs=THREADS).fit_transform(small)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "images.npz")
        np.savez(path, small, large, kernel)
        idle, before, seconds, after, peak = in_new_process(f"""
import timeit, numpy as np, sktframe
small, large, kernel = np.load({path!r}).values()
restore = sktframe.NonlocalFrameDeblur(kernel, n_jobs={THREADS}).fit_transform
restore(small[:96, :96])
{PRINT_PEAK_MB}
for image in (small, large, small):
    print(timeit.timeit(lambda: restore(image), number=1))
{PRINT_PEAK_MB}""")
    base = min(before, after)
    report("512x512, then 1619x1619", f"{base:.2f} s, {seconds:.1f} s, {seconds / base:.1f}x")
    for label, megabytes in {"the whole process": peak, "its rise": peak - idle}.items():
        report(
            f"peak memory, {label}",
            f"{megabytes:.0f} MB, {1e6 * megabytes / large.size:.0f} bytes a pixel",
        )


def _calls(data, side):
    blurred, kernel = shaken_lena(data, side)
    clean = np.pad(data.grey("lena"), (0, side - 512), "symmetric") + 1
    rng = np.random.default_rng(0)
    noisy, uneven = (rng.normal(clean, sigma) for sigma in (25, np.linspace(5, 30, side)))
    speckled, holes = clean**2 * rng.exponential(size=clean.shape), rng.random(clean.shape) < 0.5
    widths = 1 + np.add.outer([1, 0, 1], [1, 0, 1]) / 2
    field = psf.Field([[psf.gaussian(width, 13) for width in row] for row in widths])
    ramp = rng.normal(0, np.linspace(0, 0.04, side), clean.shape)
    return {
        "denoise": partial(denoise, noisy),
        "denoise, error bars": partial(denoise, noisy, return_std=True),
        "denoise, a profile": partial(denoise, uneven),
        "denoise, both": partial(denoise, uneven, return_std=True),
        "despeckle": partial(despeckle, speckled),
        "despeckle, error bars": partial(despeckle, speckled, return_std=True),
        "inpaint": partial(inpaint, clean, holes),
        "inpaint, a profile": partial(inpaint, uneven, holes, sigma="auto"),
        "deblur": partial(deblur, blurred, kernel),
        "deblur, blind": partial(deblur, blurred),
        "deblur, a profile": partial(deblur, blurred + ramp, kernel),
        "deblur, a field": partial(deblur, rng.normal(psf.blur(clean, field), 2), field),
    }


def growth(data):
    """The four functions at ten times the pixels of 512x512."""
    small, large = _calls(data, 512), _calls(data, 1619)
    for name in small:
        few, many = race({"small": small[name], "large": large[name]}, 2).values()
        report(name, f"{few:.2f} s, {many:.1f} s, {many / few:.1f}x")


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


def stack(data):
    """64x256x256 photon counts with a widefield PSF as large, each in a process of its own."""
    script = """
import time, numpy as np
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy
from sktframe import DDTFRestorer
rng, radii = np.random.default_rng(0), np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2))
pupils = [(radii < 0.22) * np.exp(20j * z * radii**2) for z in range(-32, 32)]
planes = abs(np.fft.ifft2(pupils)) ** 2
kernel = np.fft.fftshift(planes, (1, 2)).astype("f4") / np.float32(np.sum(planes))
scene = 10 + 1000 * (ndimage.gaussian_filter(rng.normal(size=kernel.shape), 3) > 0.06).astype("f4")
counts = rng.poisson(signal.fftconvolve(scene, kernel, "same").clip(0)).astype("f4")
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""
    own, megabytes = in_new_process(
        script.format("DDTFRestorer(kernel, spatial_ndim=3).fit_transform(counts)") + PRINT_PEAK_MB
    )
    (peer,) = in_new_process(script.format("richardson_lucy(counts, kernel, 10, clip=False)"))
    report("50 Richardson-Lucy steps, from the time of 10", f"{5 * peer:.0f} s")
    report("DDTFRestorer", f"{own:.0f} s, {own / peer / 5:.2f}x, {megabytes:.0f} MB")


def noisy_tile(seed):
    return (
        1000 + 100.0 * camera() + np.random.default_rng(seed).normal(0, 200, (512, 512))
    ).astype("u2")


def streaming(data):
    """Unrefined denoising of a tiled 20,000x20,000 uint16 TIFF, against 4096x4096 in memory."""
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
    assert main(["denoise", {source!r}, {target!r}, "--refine", "none"]) == 0
print(time.perf_counter() - start)
{PRINT_PEAK_MB}""")
        share = 20_000**2 / seconds / in_memory
        report(
            f"compression {compression}", f"{seconds:.0f} s, {peak:.0f} MB, {share:.0%} of the rate"
        )


def tomograms(data):
    """Peak memory on MRC volumes, the last ten times the second, without the solver."""
    for side in (330, 440, 948):  # The first is too small to hold a block with all of its halo.
        with tempfile.TemporaryDirectory() as folder:
            source, target = (str(Path(folder) / name) for name in ("in.mrc", "out.mrc"))
            mrcfile.write(source, np.random.default_rng(0).standard_normal((side,) * 3, "f4"))
            (peak,) = in_new_process(f"""
import contextlib, io
from sktframe.cli import main
options = "--sigma 1 --threshold 0 --max-iter 0 --n-jobs {THREADS}".split()
with contextlib.redirect_stdout(io.StringIO()):
    assert main(["denoise", {source!r}, {target!r}, *options]) == 0
{PRINT_PEAK_MB}""")
        report(f"{side}x{side}x{side}", f"{peak:.0f} MB")


def extensions(data):
    """Reading FITS files with 100 and 400 pairs of SCI and DQ."""
    pixels = noisy_tile(0)[:8, :8]
    for kind in (fits.ImageHDU, fits.CompImageHDU):
        with tempfile.TemporaryDirectory() as folder:
            paths = {count: Path(folder) / f"{count}.fits" for count in (100, 400)}
            for count, path in paths.items():
                hdus = [kind(pixels, name=name) for name in ("SCI", "DQ") * count]
                fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
            few, many = race({n: partial(io.read, path) for n, path in paths.items()}, 1).values()
        report(kind.__name__, f"{few:.2f} s, {many:.2f} s, {many / few:.1f}x")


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


SECTIONS = [scaling, growth, memory, stack, streaming, tomograms, extensions, workers]
