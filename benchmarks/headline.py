"""Measure the README's figures: held-out images, real noise and real blur, beside the peers."""

import csv
from functools import cache, partial
from pathlib import Path

import numpy as np
import peers
import scorecard
from common import PUBLISHED, THREADS, add_noise, main, psnr, race, report
from restoring import aligned_psnr, really_shaken, variants

from sktframe import DDTFDenoiser

MEASUREMENTS = Path(__file__).parents[1] / "docs" / "time_against_psnr.csv"
SIGMA = PUBLISHED["bsd68"]["sigma"]
SETTINGS = {
    "default": {},
    "wiener": {"sigma": SIGMA, "refine": "wiener"},
    "nonlocal, 1 pass": {"sigma": SIGMA, "refine": "nonlocal", "refine_passes": 1},
    "nonlocal": {"sigma": SIGMA, "refine": "nonlocal"},
}


def _mean_psnr(images, method):
    return np.mean([psnr(clean, method(add_noise(clean, SIGMA))) for clean in images])


def bsd68(data):
    """All of BSD68 at sigma 25. The default is given nothing, and the others sigma."""
    images = data.bsd68()
    more = {
        "nonlocal, 10 passes": SETTINGS["nonlocal"] | {"refine_passes": 10},
        "two passes, nothing given": scorecard.SETTINGS["two passes"],
        "nonlocal, nothing given": {"refine": "nonlocal"},
    }
    for name, settings in (SETTINGS | more).items():
        report(name, f"{_mean_psnr(images, DDTFDenoiser(**settings).fit_transform):.3f} dB")
    for name, figure in PUBLISHED["bsd68"]["mean"].items():
        report(f"{name}, as published", f"{figure:.2f} dB")


def against_peers(data):
    """Every sixth BSD68 image at sigma 25; time for 512x512, fit included. Writes to docs/."""
    images, timed = data.bsd68()[::6], add_noise(data.grey("lena"), SIGMA)
    methods = {
        f"sktframe, {name}": DDTFDenoiser(n_jobs=THREADS, **settings).fit_transform
        for name, settings in SETTINGS.items()
    }
    methods |= {name: partial(peer, sigma=SIGMA) for name, peer in peers.denoisers().items()}
    times = race({name: partial(method, timed) for name, method in methods.items()}, 4)
    scores = {name: _mean_psnr(images, method) for name, method in methods.items()}
    if found := peers.run_bm3dornl([add_noise(x, SIGMA) for x in images], timed, SIGMA):
        results, times["bm3dornl"] = found
        scores["bm3dornl"] = np.mean(list(map(psnr, images, results)))
    for name, score in scores.items():
        report(name, f"{score:.2f} dB, {times[name]:.3f} s")
    with open(MEASUREMENTS, "w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["method", "psnr", "seconds", "threads"])
        writer.writerows([k, f"{v:.2f}", f"{times[k]:.4f}", THREADS] for k, v in scores.items())


def climb(score, start, ratio):
    """Return the setting in a geometric series that scores no less than its two neighbours."""
    step = 0
    while True:
        best = max((step, step - 1, step + 1), key=lambda n: score(start * ratio**n))
        if best == step:
            return start * ratio**step
        step = best


def report_best(label, cases, score, start, ratio, each=False):
    """Report a peer at the setting that is best for all the cases, and perhaps for each alone.

    The search sees the references, which a user would not have.
    """
    scores = [cache(partial(score, *case)) for case in cases]
    best = climb(lambda setting: np.mean([s(setting) for s in scores]), start, ratio)
    report_scores(f"{label} {best:.3g}, the best for all", [s(best) for s in scores])
    if each:
        report_scores("  the best for each", [s(climb(s, best, ratio)) for s in scores])


def report_scores(label, scores):
    report(label, f"{np.mean(scores):.2f} dB ({' '.join(f'{score:.2f}' for score in scores)})")


def _real_noise(pairs, **layout):
    report_scores("input", [psnr(clean, noisy) for noisy, clean in pairs])
    for name, settings in scorecard.SETTINGS.items():
        denoise = DDTFDenoiser(**layout, **settings).fit_transform
        report_scores(name, [psnr(clean, denoise(noisy).clip(0, 255)) for noisy, clean in pairs])


def _real_noise_peers(pairs, start, each):
    for name, peer in peers.denoisers().items():

        def score(noisy, clean, sigma, peer=peer):
            return psnr(clean, peer(noisy, sigma).clip(0, 255))

        report_best(f"{name}, sigma", pairs, score, start, 1.5, each)


def _held_out_photographs(data):
    return list(data.pairs("camera/polyu_*").values())[1::2]


def _confocal_frames(data):
    return list(data.pairs("microscopy/fmd_*").values())


def camera(data):
    """Seven PolyU photographs, some used in tuning, against many frames' mean. Nothing given."""
    _real_noise(_held_out_photographs(data), channel_axis=-1)


def camera_peers(data):
    """The peers on the same photographs, with the level searched on them in steps of 1.5x."""
    _real_noise_peers(_held_out_photographs(data), 15, each=False)


def confocal(data):
    """Real confocal frames against means of many frames. Nothing given."""
    _real_noise(_confocal_frames(data))


def confocal_peers(data):
    """The peers on the same frames, with the level searched on them in steps of 1.5x."""
    _real_noise_peers(_confocal_frames(data), 15, each=True)


def real_shake(data):
    """Really shaken photographs, with measured kernels. Some constants were tuned on these."""
    cases = really_shaken(data)
    report_scores("input", [aligned_psnr(x, y) for x, y, _ in cases])
    for label, make in variants():
        report_scores(label, [aligned_psnr(x, make(k).fit_transform(y)) for x, y, k in cases])


def real_shake_peers(data):
    """Scikit-image on the same photographs and kernels, with its setting searched on them."""
    cases = really_shaken(data)
    for label, peer, start in [
        ("Richardson-Lucy, count", peers.richardson_lucy, 32),
        ("Wiener, balance", peers.wiener, 0.004),
    ]:

        def score(clean, blurred, kernel, setting, peer=peer):
            return aligned_psnr(clean, peer(blurred, kernel, setting))

        report_best(label, cases, score, start, 1.5, each=True)
    scores = [aligned_psnr(x, peers.unsupervised_wiener(y, k)) for x, y, k in cases]
    report_scores("unsupervised Wiener", scores)


if __name__ == "__main__":
    main(
        __doc__,
        [
            bsd68,
            against_peers,
            camera,
            camera_peers,
            confocal,
            confocal_peers,
            real_shake,
            real_shake_peers,
        ],
    )
