"""Measure time and memory against peers, in the same run and with equal threads."""

import os
import tempfile
import time
from functools import partial

import numpy as np
from common import PRINT_PEAK_MB, add_noise, in_new_process, main, psnr, race, report
from restoring import RESTORERS, photograph, shakes
from skimage.restoration import denoise_nl_means, richardson_lucy
from sklearn.decomposition import MiniBatchDictionaryLearning
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d
from threadpoolctl import threadpool_limits

from sktframe import DDTFDenoiser, ReducedDDTFDenoiser


def frame(data):
    """512x512, sigma 25, noise estimated."""
    noisy = add_noise(data.grey("lena"), 25).astype(np.float32)
    one, two = (DDTFDenoiser(n_jobs=n).fit(noisy) for n in (1, 2))
    reduced = ReducedDDTFDenoiser(n_filters=20, n_jobs=1).fit(noisy)
    matrix = np.ones((2048, 2048), np.float32)
    with threadpool_limits(1):
        t = race(
            {
                "fit": lambda: one.fit_transform(noisy),
                "means": lambda: denoise_nl_means(noisy, 5, 6, h=20, sigma=25),
                "sgemm": lambda: matrix @ matrix,
            }
        )
        t |= race(
            {
                "one": lambda: one.transform(noisy),
                "two": lambda: two.transform(noisy),
                "reduced": lambda: reduced.transform(noisy),
            },
            repeats=40,
        )
    rate, peak = 4 * 64**2 * noisy.size / t["one"] / 1e9, 2 * 2048**3 / t["sgemm"] / 1e9
    report(
        "fit_transform, one thread",
        f"{t['fit']:.3f} s, {t['means'] / t['fit']:.1f}x faster than non-local means",
    )
    report(
        "transform, one thread", f"{t['one']:.3f} s, {rate:.0f} nominal GFLOP/s, SGEMM {peak:.0f}"
    )
    report("two threads", f"{t['one'] / t['two']:.2f}x one")
    report("20 filters", f"{t['reduced'] / t['one']:.2f} of the full frame's time")


def _dictionary_denoise(noisy, sigma):
    """Denoise as K-SVD does: 256 atoms, and OMP down to the noise level."""
    from sklearn.linear_model import orthogonal_mp_gram

    patches = extract_patches_2d(noisy, (8, 8)).reshape(-1, 64)
    means = patches.mean(axis=1, keepdims=True)
    patches = patches - means
    sample = patches[np.random.default_rng(0).choice(len(patches), 20_000, replace=False)] / sigma
    atoms = (
        MiniBatchDictionaryLearning(256, alpha=3, max_iter=3, random_state=0)
        .fit(sample)
        .components_
    )
    energy, bound = np.sum(patches**2, axis=1), 64 * (1.15 * sigma) ** 2
    busy = energy > bound
    codes = orthogonal_mp_gram(
        atoms @ atoms.T, atoms @ patches[busy].T, tol=bound, norms_squared=energy[busy]
    )
    patches[~busy], patches[busy] = 0, codes.T @ atoms
    return reconstruct_from_patches_2d((patches + means).reshape(-1, 8, 8), noisy.shape)


def dictionary(data):
    """Barbara, sigma 20, one thread: MiniBatchDictionaryLearning with OMP, in place of K-SVD."""
    clean = data.grey("barbara")
    noisy, ours = add_noise(clean, 20), DDTFDenoiser(sigma=20, n_jobs=1)
    with threadpool_limits(1):
        start = time.perf_counter()
        theirs = _dictionary_denoise(noisy, 20)
        seconds = time.perf_counter() - start
    own = race({"": lambda: ours.fit_transform(noisy)})[""]
    report("dictionary", f"{psnr(clean, theirs):.2f} dB, {seconds:.1f} s")
    report(
        "DDTFDenoiser", f"{psnr(clean, ours.transform(noisy)):.2f} dB, {seconds / own:.0f}x faster"
    )


def restorers(data):
    """512x512, 19x19 PSF, two threads, as a multiple of 50 Richardson-Lucy iterations."""
    kernel = shakes(data)[0].astype(np.float32)
    blurred = photograph(np.pad(data.grey("lena"), 9, "symmetric"), kernel, 2.55)[1]
    blurred = (blurred / 255).astype(np.float32)
    calls = {r.__name__: partial(r(kernel, n_jobs=2).fit_transform, blurred) for r in RESTORERS}
    times = race({"richardson_lucy": lambda: richardson_lucy(blurred, kernel, 50), **calls}, 3)
    for name, seconds in times.items():
        report(name, f"{seconds:.2f} s, {seconds / times['richardson_lucy']:.2f}x")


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
    cases += [(f"{r.__name__}(sktframe.psf.disk(9))", (3000, 4000)) for r in RESTORERS]
    for estimator, shape in cases:
        seconds, peak = measure_memory(estimator, shape)
        per_pixel = seconds / np.prod(shape) * 1e6
        report(f"{estimator} {shape}", f"{seconds:.1f} s, {per_pixel:.2f} s/Mpx, {peak:.0f} MB")


def start_up(data):
    """The first call in a process, less the second."""
    script = """
import time, numpy as np
from sktframe import DDTFDenoiser
image = np.random.default_rng(0).normal(size=(128, 128))
for _ in range(2):
    start = time.perf_counter()
    DDTFDenoiser().fit_transform(image)
    print(time.perf_counter() - start)"""
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "from the cache"):
            first, second = in_new_process(script, env={**os.environ, "NUMBA_CACHE_DIR": cache})
            report(label, f"{first - second:.2f} s")


if __name__ == "__main__":
    main(__doc__, [frame, dictionary, restorers, memory, start_up])
