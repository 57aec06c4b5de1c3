"""Quality of speckle removal."""

import re

import numpy as np
from common import SMALL, psnr, report, report_gaps
from denoising import search_gap
from peers import optional
from scipy.ndimage import uniform_filter
from scipy.special import digamma, polygamma

from sktframe import LogSpeckleDenoiser
from sktframe.noise import estimate_looks

PAPER = {"debias": False, "tail_correction": False, "correlation": None, "refine": None}


def add_speckle(intensity, looks):
    return intensity * np.random.default_rng(0).gamma(looks, 1 / looks, intensity.shape)


def lee(intensity, looks, size=7):
    mean = uniform_filter(intensity, size)
    variance = np.maximum(uniform_filter(intensity**2, size) - mean**2, 1e-12)
    gain = np.clip((variance - mean**2 / looks) / (1 + 1 / looks) / variance, 0, 1)
    return mean + gain * (intensity - mean)


def speckle_tables(data):
    """PSNR over Tables 1 to 3 of Zhou et al."""
    exact, defaults = [], []
    for row in data.rows("log-speckle"):
        clean, looks = data.grey(row["image"]), row["sigma"] ** -2
        noisy = add_speckle(clean, looks)
        size, init = re.fullmatch(r"[a-z]+(\d+)-(\w+)", row["method"]).groups()
        frame = {"max_iter": 0} if init == "fixed" else {"init": init}
        paper = LogSpeckleDenoiser(looks, patch_size=int(size), **frame, **PAPER)
        exact.append(psnr(clean, paper.fit_transform(noisy)) - row["psnr"])
        defaults.append(psnr(clean, LogSpeckleDenoiser().fit_transform(noisy)) - row["psnr"])
    report_gaps("the paper's algorithm", exact)
    report_gaps("defaults", defaults)


def simulated_speckle(data):
    """The small Set12 images as amplitudes: PSNR, mean intensity and looks."""
    bm3d, scenes = optional("bm3d"), [np.maximum(data.grey(name), 1) for name in SMALL]
    for looks in (1, 4):
        noisy = [add_speckle(scene**2, looks) for scene in scenes]

        def scores(results):
            return np.array([psnr(x, np.sqrt(y)) for x, y in zip(scenes, results, strict=True)])

        own = LogSpeckleDenoiser()
        results = [own.fit_transform(image) for image in noisy]
        gaps = scores(results) - scores(lee(image, looks) for image in noisy)
        report_gaps(f"{looks} look(s), {scores(results).mean():.2f} dB, over Lee 7x7", gaps)
        ratios = [y.mean() / np.mean(x**2) for x, y in zip(scenes, results, strict=True)]
        report("  mean intensity over the truth", f"{min(ratios):.3f} to {max(ratios):.3f}")
        found = [estimate_looks(image) for image in noisy]
        report("  estimated looks", f"{min(found):.2f} to {max(found):.2f}")
        gaps = [
            search_gap(own, "threshold", [2, 2.4, 2.7, 3, 4], y, lambda r, x=x: psnr(x, r**0.5))
            for x, y in zip(scenes, noisy, strict=True)
        ]
        report_gaps("  threshold by GridSearchCV, against the best", gaps)
        if bm3d:
            bias, level = digamma(looks) - np.log(looks), polygamma(1, looks) ** 0.5
            theirs = scores(np.exp(bm3d.bm3d(np.log(image) - bias, level)) for image in noisy)
            ours = scores(map(LogSpeckleDenoiser(refine="nonlocal").fit_transform, noisy))
            report_gaps('  "nonlocal" over bm3d on the debiased log', ours - theirs)
    for looks in (1, 4.4, 20):
        field = LogSpeckleDenoiser().fit_transform(add_speckle(np.ones((512, 512)), looks))
        report(f"homogeneous field of 1, {looks} look(s)", f"mean {field.mean():.3f}")


def real_speckle(data):
    """Sentinel-1 stacks: deviation of log(result / mean of the other dates), against a 7x7 box."""
    for path in sorted((data.folder / "sar").glob("*_5dates.npy")):
        amplitudes = np.load(path).astype(float)
        dates = amplitudes**2
        others = (dates.sum(axis=0) - dates) / (len(dates) - 1)

        def deviation(results, others=others):
            return np.log(results / others).std(axis=(1, 2)).mean()

        estimator = LogSpeckleDenoiser(scale="amplitude")
        results = estimator.fit_transform(amplitudes) ** 2
        change = deviation(results) / deviation(uniform_filter(dates, (1, 7, 7))) - 1
        mean = results.mean() / dates.mean()
        report(path.stem, f"{change:+.1%}, {estimator.looks_:.2f} looks, mean {mean:.3f}")


SECTIONS = [speckle_tables, simulated_speckle, real_speckle]
