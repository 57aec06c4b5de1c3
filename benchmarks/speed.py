"""Measure time and memory against peers, in the same run and with equal threads."""

import time
from functools import partial

import calls
import large
import numpy as np
import starting
from common import THREADS, add_noise, main, psnr, race, report
from despeckling import add_speckle
from restoring import RESTORERS, shaken_lena
from skimage.restoration import richardson_lucy
from sklearn.decomposition import MiniBatchDictionaryLearning
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d
from threadpoolctl import threadpool_limits

from sktframe import DDTFDenoiser, DDTFRestorer, LogSpeckleDenoiser, ReducedDDTFDenoiser


def restorers(data):
    """512x512, 19x19 PSF, fit included, as a multiple of 50 Richardson-Lucy iterations."""
    blurred, kernel = shaken_lena(data, 512)
    estimators = {restorer.__name__: restorer(kernel, n_jobs=THREADS) for restorer in RESTORERS}
    estimators["DDTFRestorer, refined"] = DDTFRestorer(kernel, refine="nonlocal", n_jobs=THREADS)
    rivals = {name: partial(e.fit_transform, blurred) for name, e in estimators.items()}
    times = race({"richardson_lucy": partial(richardson_lucy, blurred, kernel, 50), **rivals}, 4)
    for name, seconds in times.items():
        report(name, f"{seconds:.2f} s, {seconds / times['richardson_lucy']:.2f}x")


def frame(data):
    """The fitted frame at 512x512: its flop rate against SGEMM, its threads, and 20 filters."""
    noisy = add_noise(data.grey("lena"), 25).astype(np.float32)
    one, two = (DDTFDenoiser(n_jobs=n).fit(noisy) for n in (1, 2))
    reduced = ReducedDDTFDenoiser(n_filters=20, n_jobs=1).fit(noisy)
    matrix = np.ones((2048, 2048), np.float32)
    with threadpool_limits(1):
        t = race({"sgemm": lambda: matrix @ matrix})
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


def speckle(data):
    """512x512, one look, all defaults, against DDTFDenoiser(refine="wiener")."""
    clean = data.grey("lena")
    rivals = {
        "speckle": partial(LogSpeckleDenoiser().fit_transform, add_speckle(clean**2, 1)),
        "wiener": partial(DDTFDenoiser(refine="wiener").fit_transform, add_noise(clean, 25)),
    }
    times = race(rivals, 15)
    report(
        "LogSpeckleDenoiser", f"{times['speckle']:.3f} s, {times['speckle'] / times['wiener']:.2f}x"
    )


if __name__ == "__main__":
    main(
        __doc__,
        [
            *calls.SECTIONS,
            restorers,
            frame,
            dictionary,
            speckle,
            *starting.SECTIONS,
            *large.SECTIONS,
        ],
    )
