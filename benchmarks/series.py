"""Movies, cubes of many bands, and tables."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import PRINT_PEAK_MB, THREADS, add_noise, in_new_process, main, psnr, race, report
from scipy.signal import lfilter
from skimage.data import camera
from sklearn.datasets import load_digits

from sktframe import DDTFDenoiser

SETTINGS = {
    "default": {},
    "two passes": {"refine": "nonlocal", "refine_passes": 2},
    "five passes": {"refine": "nonlocal"},
}


def read_series(data, name):
    with np.load(data.folder / "series" / f"{name}.npz") as file:
        return file[file.files[0]].astype(float)


def videos(data):
    """Noise of sigma 25, with no level given: frame by frame, and with time_axis."""
    for name in ("video_bikes", "video_bunny"):
        clean = read_series(data, name)
        for label, settings in SETTINGS.items():
            methods = (DDTFDenoiser(time_axis=axis, **settings) for axis in (None, 0))
            scores = [psnr(clean, m.fit_transform(add_noise(clean, 25))) for m in methods]
            report(f"{name}, {label}", "{:.2f}, {:.2f}".format(*scores))


def calcium_movie(rng):
    """Return a movie, its photon counts, and a function that sums the rises at its spikes."""
    y, x = np.indices((64, 64))
    cells = np.array([np.hypot(y - a, x - b) < 3.5 for a, b in rng.uniform(6, 58, (20, 2))])
    spikes = (rng.random((20, 100)) < 0.015) & (np.arange(100) > 2)
    truth = 1 + np.tensordot(1.5 + 1.5 * lfilter([1], [1, -0.85], 1.0 * spikes).T, cells, 1)
    counts, (cell, time) = rng.poisson(truth), np.nonzero(spikes)
    return truth, counts, lambda movie: np.sum((movie[time] - movie[time - 2]) * cells[cell])


def transients(data):
    """Five simulated calcium movies: the share of a rise that is kept, and the gain in dB."""
    for label, settings in list(SETTINGS.items())[:2]:
        results = []
        for rng in map(np.random.default_rng, range(5)):
            truth, counts, rise = calcium_movie(rng)
            result = DDTFDenoiser(time_axis=0, **settings).fit_transform(counts)
            gain = psnr(truth, result) - psnr(truth, DDTFDenoiser().fit_transform(counts))
            results.append((rise(result) / rise(truth), gain))
        for name, values in (("mean", np.mean(results, 0)), ("worst", np.min(results, 0))):
            report(f"{label}, {name}", "{:.2f}, {:+.1f} over frame by frame".format(*values))


def mp_pca(cube, side, step):
    """Denoise bands as Veraart et al. do, in overlapping blocks."""
    total, weights = np.zeros_like(cube), np.zeros((*cube.shape[:-1], 1))
    starts = [np.unique(np.r_[0 : n - side : step, n - side]) for n in cube.shape[:-1]]
    for corner in np.stack(np.meshgrid(*starts), -1).reshape(-1, len(starts)):
        block = tuple(slice(at, at + side) for at in corner)
        pixels = cube[block].reshape(-1, cube.shape[-1])
        mean = pixels.mean(axis=0)
        values, vectors = np.linalg.eigh(np.cov(pixels.T, bias=True))
        counts = np.arange(1, len(values) + 1)
        means = np.cumsum(values) / counts
        variance = means[values - values[0] <= 4 * np.sqrt(counts / len(pixels)) * means][-1]
        kept = vectors[:, values >= variance * (1 + (len(values) / len(pixels)) ** 0.5) ** 2]
        weight = 1 / (1 + kept.shape[1])
        total[block] += weight * ((pixels - mean) @ kept @ kept.T + mean).reshape(cube[block].shape)
        weights[block] += weight
    return total / weights


def bands(data):
    """Real cubes with added noise: the gain over MP-PCA, as channels and as time."""
    cases = {
        "hyperspectral_jasper": ((75, 150), 16, 4),
        "diffusion_102": ((60, 150), 5, 1),
        "diffusion_21": ((300, 900), 5, 2),
    }
    for name, (sigmas, side, step) in cases.items():
        clean = read_series(data, name)
        for sigma in sigmas:
            noisy, ndim = add_noise(clean, sigma), clean.ndim - 1
            peer = psnr(clean, mp_pca(noisy, side, step))
            methods = [
                DDTFDenoiser(spatial_ndim=ndim, **{a: -1}) for a in ("channel_axis", "time_axis")
            ]
            gains = [psnr(clean, method.fit_transform(noisy)) - peer for method in methods]
            report(f"{name}, sigma {sigma}", "{:+.2f}, {:+.2f}".format(*gains))


def digits(data):
    """The squared error on a third of scikit-learn's digits, after a fit on the rest."""
    clean = load_digits().data
    for sigma in (1, 2, 4):
        noisy = add_noise(clean, sigma)
        result = DDTFDenoiser(image_shape=(8, 8)).fit(noisy[:1200]).transform(noisy[1200:])
        report(f"sigma {sigma}", f"{np.mean((result - clean[1200:]) ** 2):.2f}")


def frame_time(data):
    """The time for each of 16 frames of 512x512, over that of one frame alone."""
    noisy = add_noise(np.tile(read_series(data, "video_bikes"), (1, 2, 2))[..., :512], 25)
    for label, settings in SETTINGS.items():
        method = partial(DDTFDenoiser, n_jobs=THREADS, **settings)
        calls = {
            "alone": partial(method().fit_transform, noisy[0]),
            "series": partial(method(time_axis=0).fit_transform, noisy),
        }
        times = race(calls, 2)
        report(label, f"{times['series'] / len(noisy) / times['alone']:.1f}x")


def movie_memory(data):
    """Streaming a 512x512 uint16 TIFF movie, unrefined. Linux only."""
    rng = np.random.default_rng(0)
    for count in (300, 900, 2700):
        with tempfile.TemporaryDirectory() as folder:
            source, target = (str(Path(folder) / name) for name in ("in.tif", "out.tif"))
            frames = (rng.normal(1000 + 10.0 * camera(), 200).astype("u2") for _ in range(count))
            tifffile.imwrite(source, frames, shape=(count, 512, 512), dtype="u2")
            seconds, peak = in_new_process(f"""
import contextlib, io, time
from sktframe.cli import main
start = time.perf_counter()
with contextlib.redirect_stdout(io.StringIO()):
    assert main(["denoise", {source!r}, {target!r}, "--time", "--refine", "none"]) == 0
print(time.perf_counter() - start)
{PRINT_PEAK_MB}""")
        report(f"{count} frames", f"{seconds:.0f} s, {peak:.0f} MB")


if __name__ == "__main__":
    main(__doc__, [videos, transients, bands, digits, frame_time, movie_memory])
