"""Find tuned constants again: each is varied alone, on the images that it was tuned on."""

from unittest import mock

import numpy as np
from common import SMALL, add_noise, main, psnr, report
from restoring import aligned_psnr, photograph, really_shaken, shakes
from scorecard import scored

from sktframe import DDTFDenoiser, NonlocalFrameDeblur, TwoLevelFrameletRestorer

GREY = ["cameraman", "house", "monarch", "parrot"]
NOISE_CONSTANTS = {
    "solvers.adaptation.ADAPTATION.threshold": [(1.0, 1.0), (0.9, 1.6), (0.8, 1.6), (0.9, 2.0)],
    "solvers.adaptation.ADAPTATION.coarse_share": [(0.7, 0.7), (0.7, 1.0), (0.5, 1.0)],
    "solvers.adaptation.ADAPTATION.per_frequency": [0.0, 0.2, 0.4],
    "solvers.adaptation.ADAPTATION.per_scale": [1.0, 1.05, 1.1],
    "solvers.adaptation.ADAPTATION.half_flat": [0.15, 0.35, 0.7],
    "solvers.denoising._FRAME_TEMPER": [(1.0, 0.01), (0.6, 0.01)],
}
KINDS = ["phone", "confocal", "two_photon", "widefield", "widefield_faint", "oct"]
BLUR_CONSTANTS = {
    "psf.blind.cartoon._PRICES": [(0.08, 0.04), (0.12, 0.065), (0.2, 0.1)],
    "psf.blind.cartoon._SOFTENING": [0.2, 0.33, 0.5],
    "psf.blind.evidence._ROUNDS": [8, 16, 32],
    "psf.blind.evidence._SPREAD": [1.0, 1.1, 1.25],
    "psf.blind.taps._PEAK": [4.0, 6.0, 100.0],
}
GROUP_CONSTANTS = {
    "solvers.passes._FALL": [1.0, 1.2, 1.4],
    "solvers.passes._FLAT": [0.0, 0.04, 0.1],
    "solvers.passes._OVERSHOOT": [0.0, 0.1, 0.2],
    "solvers.passes._STRIDE": [4, 7],
}
FRAMELET_CONSTANTS = {
    "solvers.bregman._EARLY_RADIUS": [0.4, 0.6, 1.0],
    "solvers.bregman._RELAXATION": [1.0, 1.25, 1.5],
}


def vary(constants, measure):
    for name, values in constants.items():
        for value in values:
            with mock.patch(f"sktframe.{name}", value):
                report(f"{name} = {value}", " / ".join(f"{score:.2f}" for score in measure()))


def noise(data):
    """Mean PSNR on real noise: phone / confocal / two-photon / widefield / faint / OCT."""
    sets = [data.pairs(f"pairs/tune/{kind}/*").values() for kind in KINDS]
    vary(NOISE_CONSTANTS, lambda: [np.mean([scored(*pair)[0] for pair in pairs]) for pairs in sets])


def blur(data):
    """Mean PSNR with an estimated PSF: really shaken photographs / GREY, shaken, with 1% noise."""
    pairs = zip(map(data.grey, GREY), shakes(data), strict=True)
    sets = [really_shaken(data), [photograph(clean, kernel, 2.55) for clean, kernel in pairs]]

    def score(clean, blurred, *_):
        return aligned_psnr(clean, TwoLevelFrameletRestorer("auto").fit_transform(blurred))

    vary(BLUR_CONSTANTS, lambda: [np.mean([score(*case) for case in cases]) for cases in sets])


def groups(data):
    """Mean PSNR of refine="nonlocal" on the small Set12 images, at sigma 15 / 25 / 50."""

    def score(clean, sigma):
        denoiser = DDTFDenoiser(sigma=sigma, refine="nonlocal")
        return psnr(clean, denoiser.fit_transform(add_noise(clean, sigma)))

    images = list(map(data.grey, SMALL))
    vary(GROUP_CONSTANTS, lambda: [np.mean([score(x, s) for x in images]) for s in (15, 25, 50)])


def framelet(data):
    """Mean PSNR of NonlocalFrameDeblur on GREY, shaken, with 1% noise."""
    pairs = zip(map(data.grey, GREY), shakes(data), strict=True)
    cases = [(*photograph(clean, kernel, 2.55), kernel) for clean, kernel in pairs]

    def measure():
        return [np.mean([psnr(x, NonlocalFrameDeblur(k).fit_transform(y)) for x, y, k in cases])]

    vary(FRAMELET_CONSTANTS, measure)


if __name__ == "__main__":
    main(__doc__, [noise, blur, groups, framelet])
