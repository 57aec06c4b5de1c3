"""What the denoiser loses by being given no level, and what it takes from clean images."""

from itertools import product

import numpy as np
from astropy.io import fits
from common import add_noise, report, report_gaps
from imageio.v3 import imread
from scipy import ndimage
from scorecard import scored
from skimage import data as samples

from sktframe import denoise, despeckle
from sktframe.noise import identify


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


def _lone_spots(shape, width, rng):
    """Return spots with a peak of 1, far apart at random places, and those places."""
    lines = [range(24, side - 23, 48) for side in shape]
    places = np.array(list(product(*lines))) + rng.uniform(-8, 8, (np.prod([*map(len, lines)]), 2))
    squares = [np.sum((np.indices(shape).T - place) ** 2, axis=-1).T for place in places]
    return sum(np.exp(-4 * np.log(2) * own / width**2) for own in squares), places, squares


def flux(data):
    """Lone spots under `denoise`: the light kept, and in brackets the error of their centroids."""
    rng, shape = np.random.default_rng(0), (384, 384)
    coarse = ndimage.gaussian_filter(rng.normal(size=shape), 0.7)
    ccd = fits.getdata(data.folder / "astronomy" / "m13_raw_frame.fits")[:384, :384] * 1.0
    cells = data.pairs("pairs/report/confocal/*")["BPAE_G"][0] * 1.0
    grounds = {"white": rng.normal(size=shape), "photons": rng.poisson(20, shape) * 1.0}
    grounds |= {"correlated": coarse, "CCD frame": ccd, "confocal frame": cells}
    report("", "peaks of 3 / 5 / 10 / 30 noise deviations")
    for (name, ground), width in product(grounds.items(), (2, 3, 5)):
        spots, places, squares = _lone_spots(ground.shape, width, rng)
        plain, columns = denoise(ground), []
        levels = identify(ground).deviation(plain[None])[0]
        for peak in (3, 5, 10, 30):
            light = peak * levels * spots
            added = rng.poisson(light) if name == "photons" else light
            found = denoise(ground + added) - plain
            each = [found * (own < (1.3 * width) ** 2) for own in squares]
            kept = np.sum(each) / light[np.min(squares, axis=0) < (1.3 * width) ** 2].sum()
            centroids = [ndimage.center_of_mass(own.clip(1e-12)) for own in each]
            columns.append(f"{kept:.2f} ({np.median(np.hypot(*(centroids - places).T)):.2f})")
        report(f"{name}, width {width}", " / ".join(columns))


def error_bars(data):
    """BSD68: the share of errors within 1.96 deviations; true over predicted error, by fifths."""
    rng = np.random.default_rng(0)

    def coarse(clean):
        field = ndimage.gaussian_filter(rng.normal(size=clean.shape), 0.7)
        return clean + 20 * field / field.std()

    cases = {
        "white, sigma 10": (denoise, lambda clean: rng.normal(clean, 10)),
        "white, sigma 25": (denoise, lambda clean: rng.normal(clean, 25)),
        "photons": (denoise, lambda clean: 4.0 * rng.poisson(clean / 4)),
        "correlated": (denoise, coarse),
        "speckle, 1 look": (despeckle, lambda clean: rng.gamma(1, clean)),
        "speckle, 4 looks": (despeckle, lambda clean: rng.gamma(4, clean / 4)),
    }
    pictures = [imread(path) + 1.0 for path in sorted(data.folder.glob("bsd68/*.png"))]
    runs = {name: (f, [(spoil(c), c) for c in pictures]) for name, (f, spoil) in cases.items()}
    for kind in sorted(path.name for path in data.folder.glob("pairs/report/*")):
        runs[kind] = denoise, data.pairs(f"pairs/report/{kind}/*").values()
    for name, (function, pairs) in runs.items():
        found = [(*function(noisy, return_std=True), clean) for noisy, clean in pairs]
        errors, stds = np.hstack([[(x - clean).ravel(), std.ravel()] for x, std, clean in found])
        if name not in cases:  # A mean of many shots still has noise, which is no error of ours.
            own = [
                identify(clean, channel_axis=None if clean.ndim == 2 else -1) for _, clean in pairs
            ]
            levels = [
                np.full(c.size, np.mean(m.sigma)) for m, (_, c) in zip(own, pairs, strict=True)
            ]
            stds = np.hypot(stds, np.concatenate(levels))
        fifths = np.array_split(np.argsort(stds), 5)
        ratios = [np.linalg.norm(errors[own]) / np.linalg.norm(stds[own]) for own in fifths]
        report(name, f"{np.mean(abs(errors) < 1.96 * stds):.3f}; {np.round(ratios, 2)}")


SECTIONS = [unnamed_white, no_noise, flux, error_bars]
