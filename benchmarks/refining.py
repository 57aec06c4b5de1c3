"""Quality of the refinements and of the noise models."""

import numpy as np
from common import SET12, SMALL, add_noise, psnr, report, report_gaps
from denoising import denoised_psnr, search_gap, set12
from peers import optional
from scipy.ndimage import gaussian_filter
from skimage import color
from skimage import data as samples

from sktframe import DDTFDenoiser


def refinements(data):
    """Set12, mean PSNR at sigma 15 / 25 / 50."""
    for label, settings in {
        '"wiener"': {"refine": "wiener"},
        '"nonlocal", one pass': {"refine": "nonlocal", "refine_passes": 1},
        '"nonlocal"': {"refine": "nonlocal"},
        '"nonlocal", sigma="auto"': {"refine": "nonlocal", "sigma": "auto"},
    }.items():
        means = [
            set12(data, DDTFDenoiser(**{"sigma": s, **settings}), s).mean() for s in (15, 25, 50)
        ]
        report(label, " / ".join(f"{mean:.2f}" for mean in means))


def against_bm3d(data):
    """Sigma 25, given: "nonlocal" over bm3d, on scikit-image's samples and in colour."""
    if (bm3d := optional("bm3d")) is None:
        return
    grey = [samples.brick(), samples.coins(), samples.moon(), samples.page(), samples.grass()]
    grey += [255 * color.rgb2gray(picture) for picture in (samples.astronaut(), samples.chelsea())]
    ours = DDTFDenoiser(sigma=25, refine="nonlocal")
    gaps = [denoised_psnr(ours, x, 25) - psnr(x, bm3d.bm3d(add_noise(x, 25), 25)) for x in grey]
    report_gaps("scikit-image's samples", gaps)
    for name, clean in data.colour().items():
        theirs = psnr(clean, 255 * bm3d.bm3d_rgb(add_noise(clean, 25) / 255, 25 / 255))
        own = denoised_psnr(ours.set_params(channel_axis=-1), clean, 25)
        report(name, f"{own:.2f} dB, bm3d_rgb {theirs:.2f}")


def add_smooth_noise(clean, sigma):
    noise = gaussian_filter(add_noise(0 * clean, 1), 0.7)
    return clean + sigma * noise / noise.std()


def correlated(data):
    """Set12, sigma 25: the default over the white model, both with nothing given."""
    for refine in (None, "wiener", "nonlocal"):
        for label, degrade in [("smoothed by 0.7 pixels", add_smooth_noise), ("white", add_noise)]:
            models = [DDTFDenoiser(noise=kind, refine=refine) for kind in ("auto", "white")]
            scores = np.array([
                [psnr(x, model.fit_transform(degrade(x, 25))) for model in models]
                for x in map(data.grey, SET12)
            ])  # fmt: skip
            mean = f"{scores[:, 0].mean():.2f} dB"
            report_gaps(f"{refine}, {label}: {mean}", scores[:, 0] - scores[:, 1])


def model_search(data):
    """The threshold chosen with no clean image under each noise model, against the grid's best."""
    degradations = {
        "correlated": lambda clean: add_smooth_noise(clean, 25),
        "poisson-gaussian": lambda clean: 8.0 * np.random.default_rng(0).poisson(clean / 8),
    }
    for noise, degrade in degradations.items():
        estimator, grid = DDTFDenoiser(noise=noise), [1.5, 2.0, 2.4, 2.7, 3.0, 3.5, 4.5]
        gaps = [
            search_gap(estimator, "threshold", grid, degrade(x), lambda y, x=x: psnr(x, y))
            for x in map(data.grey, SMALL)
        ]
        report_gaps(noise, gaps)


SECTIONS = [refinements, against_bm3d, correlated, model_search]
