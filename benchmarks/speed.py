"""Measure time and memory against peers, in the same run and with equal threads."""

import cProfile
import os
import pstats
import tempfile
import time
from collections import Counter
from functools import partial
from unittest import mock

import large
import numpy as np
from common import PRINT_PEAK_MB, SET12, add_noise, in_new_process, main, psnr, race, report
from despeckling import add_speckle
from peers import THREADS, in_process_peers, run_bm3dornl
from restoring import RESTORERS, photograph, shakes
from skimage.restoration import denoise_nl_means, richardson_lucy
from sklearn.decomposition import MiniBatchDictionaryLearning
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d
from threadpoolctl import threadpool_limits

from sktframe import DDTFDenoiser, DDTFRestorer, LogSpeckleDenoiser, ReducedDDTFDenoiser
from sktframe.solvers.grouping import Groups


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
    with threadpool_limits(2):
        t |= race({"sgemm 2": lambda: matrix @ matrix})
    rate, peak = 4 * 64**2 * noisy.size / t["one"] / 1e9, 2 * 2048**3 / t["sgemm"] / 1e9
    report(
        "fit_transform, one thread",
        f"{t['fit']:.3f} s, {t['means'] / t['fit']:.1f}x faster than non-local means",
    )
    report(
        "transform, one thread", f"{t['one']:.3f} s, {rate:.0f} nominal GFLOP/s, SGEMM {peak:.0f}"
    )
    report("two threads", f"{t['one'] / t['two']:.2f}x one; SGEMM {t['sgemm'] / t['sgemm 2']:.2f}x")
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


def against_peers(data):
    """Set12 mean PSNR at sigma 25, given; time for 512x512, fit included, two threads."""
    images, timed = [data.grey(name) for name in SET12], SET12.index("lena")
    noisy = [add_noise(image, 25) for image in images]
    ours = {
        "sktframe, no refinement": {},
        "sktframe, wiener": {"refine": "wiener"},
        "sktframe, nonlocal, 1 pass": {"refine": "nonlocal", "refine_passes": 1},
        "sktframe, nonlocal": {"refine": "nonlocal"},
    }
    methods = {
        k: DDTFDenoiser(sigma=25, n_jobs=THREADS, **v).fit_transform for k, v in ours.items()
    }
    methods |= in_process_peers(25)
    times = race({name: partial(method, noisy[timed]) for name, method in methods.items()}, 4)
    results = {name: list(map(method, noisy)) for name, method in methods.items()}
    if found := run_bm3dornl(noisy, timed, 25):
        results["bm3dornl"], times["bm3dornl"] = found
    for name, restored in results.items():
        report(name, f"{np.mean(list(map(psnr, images, restored))):.2f} dB, {times[name]:.3f} s")


def group_profile(data):
    """Where refine="nonlocal" spends one thread's time, and its kernels' nominal flop rates."""
    noisy, flops = add_noise(data.grey("lena"), 25), Counter()
    estimator = DDTFDenoiser(refine="nonlocal", n_jobs=1).fit(noisy)
    estimator.transform(noisy)

    class Counting(Groups):
        def __init__(self, guide, search, phase):
            super().__init__(guide, search, phase)
            (count, k), n = self.members.shape, np.prod(search.patch)
            flops["match_cells"] += 2 * count * n * np.prod(search.window)
            flops["filter_groups"] += count * (3 * k * k * n + k**3)  # Gram, inverse, product.

    profile = cProfile.Profile()
    with mock.patch("sktframe.solvers.denoising.Groups", Counting):
        profile.runcall(estimator.fit_transform, noisy)
    stats = pstats.Stats(profile)
    own_times = {name: row[2] for (_, _, name), row in stats.stats.items()}
    for name in ("filter_groups", "match_cells", "shrink_patches", "code_patches"):
        rate = f", {flops[name] / own_times[name] / 1e9:.0f} GFLOP/s" if flops[name] else ""
        report(name, f"{own_times[name] / stats.total_tt:.0%}{rate}")


def speckle(data):
    """512x512, one look, all defaults, against DDTFDenoiser(refine="wiener")."""
    clean = data.grey("lena")
    calls = {
        "speckle": partial(LogSpeckleDenoiser().fit_transform, add_speckle(clean**2, 1)),
        "wiener": partial(DDTFDenoiser(refine="wiener").fit_transform, add_noise(clean, 25)),
    }
    times = race(calls, 15)
    report(
        "LogSpeckleDenoiser", f"{times['speckle']:.3f} s, {times['speckle'] / times['wiener']:.2f}x"
    )


def restorers(data):
    """512x512, 19x19 PSF, two threads, as a multiple of 50 Richardson-Lucy iterations."""
    kernel = shakes(data)[0].astype(np.float32)
    blurred = photograph(np.pad(data.grey("lena"), 9, "symmetric"), kernel, 2.55)[1]
    blurred = (blurred / 255).astype(np.float32)
    calls = {r.__name__: partial(r(kernel, n_jobs=2).fit_transform, blurred) for r in RESTORERS}
    refined = DDTFRestorer(kernel, refine="nonlocal", n_jobs=2)
    calls["DDTFRestorer, refined"] = partial(refined.fit_transform, blurred)
    times = race({"richardson_lucy": lambda: richardson_lucy(blurred, kernel, 50), **calls})
    for name, seconds in times.items():
        report(name, f"{seconds:.2f} s, {seconds / times['richardson_lucy']:.2f}x")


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
    main(
        __doc__,
        [
            frame,
            dictionary,
            against_peers,
            group_profile,
            speckle,
            restorers,
            stack,
            start_up,
            *large.SECTIONS,
        ],
    )
