"""What the denoiser loses by being given no level, and what it takes from clean images."""

import numpy as np
from common import add_noise, report, report_gaps
from scipy import ndimage
from scorecard import SETTINGS, scored
from skimage import data as samples

from sktframe import DDTFDenoiser


def unnamed_white(data):
    """White noise on BSD68: the default over the true level."""
    for sigma in (5, 15, 25, 50):
        pairs = [(add_noise(clean, sigma), clean) for clean in data.bsd68()]
        found, warned = np.transpose([scored(*pair) for pair in pairs])
        gaps = found - [scored(*pair, sigma=sigma)[0] for pair in pairs]
        report_gaps(f"sigma {sigma}, {warned.sum():.0f} warnings", gaps)


def no_noise(data):
    """Images with no noise added, against themselves."""
    for name in ("grass", "gravel", "brick"):
        clean = getattr(samples, name)().astype(float)
        report(name, f"{scored(clean, clean + 1e-3)[0]:.1f} dB")
    # An image that comes back unchanged would score infinity.
    scores, warned = np.transpose([scored(x, x + 1e-3) for x in data.bsd68()])
    summary = f"median {np.median(scores):.1f} dB, lowest {min(scores):.1f}"
    report("BSD68", f"{summary}, {warned.sum():.0f} warnings")


def flux(data):
    """The share of their flux that spots keep, with peaks of 3, 5, 10 and 30 noise deviations."""
    points = np.zeros((512, 512))
    points[8::16, 8::16] = 1
    spots, aperture = ndimage.gaussian_filter(points, 1.3), ndimage.maximum_filter(points, 7) > 0
    for name, settings in {**SETTINGS, "wiener": {"refine": "wiener"}}.items():
        shares = []
        for peak in (3, 5, 10, 30):
            light = spots * 10 * peak / spots.max()
            counts = np.random.default_rng(0).poisson(100 + light)
            result = DDTFDenoiser(**settings).fit_transform(counts)
            shares.append(
                (result[aperture].mean() - result[~aperture].mean()) / light[aperture].mean()
            )
        report(name, " / ".join(f"{share:.2f}" for share in shares))


SECTIONS = [unnamed_white, no_noise, flux]
