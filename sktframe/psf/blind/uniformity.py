"""Whether one blur serves the whole picture."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from sktframe._core.threads import run
from sktframe._core.typing import Array
from sktframe.psf.blind.crops import Crop
from sktframe.psf.blind.evidence import Evidence, is_significant
from sktframe.psf.blind.multiscale import estimate_kernel
from sktframe.psf.blind.parametric import Candidate, Spectrum, fit_motion


class Tuning(NamedTuple):
    """The tuned numbers of comparing the parts of a picture."""

    # A part gets an estimate of its own if the kernel has under this share of its best gain there,
    # or if its Gaussian width is this much greater. That costs time.
    part_share: float = 0.55
    part_sigma: float = 0.35
    part_gain: float = 0.05  # What its own kernel must add. Lower warns of uneven blur more often.
    part_edges: float = 0.15  # Of the best part's edge strength. Less, as in sky, tells nothing.
    # The log of how much more detail is lost around the middle than outwards.
    turning: float = 0.55


TUNING = Tuning()


def _turning(crop: Crop) -> float:
    """Compare the loss of fine detail along circles and radii, as under a roll or a zoom."""

    def curvatures(width: float) -> list[Array]:
        smooth = gaussian_filter(crop.pixels, width)
        down, right = np.gradient(smooth)
        (yy, xy), xx = np.gradient(down), np.gradient(right, axis=1)
        return [own**2 for own in (xx, (xx + yy) / 2 + xy, yy, (xx + yy) / 2 - xy)]

    fine, coarse, losses = curvatures(0.7), curvatures(3.0), []
    height, width = (length // 3 for length in crop.pixels.shape)
    # The eight outer ninths, with the index of the direction that points outwards in each.
    for row, column, outwards in [
        (1, 0, 0),
        (1, 2, 0),
        (0, 0, 1),
        (2, 2, 1),
        (0, 1, 2),
        (2, 1, 2),
        (0, 2, 3),
        (2, 0, 3),
    ]:
        part = np.s_[
            row * height + 3 : (row + 1) * height - 3, column * width + 3 : (column + 1) * width - 3
        ]
        radial, around = (
            fine[i][part].mean() / (coarse[i][part].mean() + 1e-30)
            for i in (outwards, outwards - 2)
        )
        losses.append(np.log((radial + 1e-30) / (around + 1e-30)))
    return abs(float(np.median(losses)))


def is_uneven(crops: list[Crop], found: Candidate, max_radius: int, min_sigma: float) -> bool:
    """Say whether the camera turned, or one crop, or half of the only one, has its own blur."""
    has_zeros = is_significant(found)
    if not has_zeros and len(crops) == 1 and _turning(crops[0]) > TUNING.turning:
        return True
    parts = crops if len(crops) > 1 else crops[0].halves()
    weakest = TUNING.part_edges * max(part.edge_strength for part in parts)
    parts = [p for p in parts if p.edge_strength > weakest and min(p.pixels.shape) >= 64]
    if len(parts) < 2:
        return False
    spectra = run(lambda part: Spectrum([part], max(found.kernel.shape)), parts)
    if has_zeros:
        gains = [spectrum.gain(found.kernel) for spectrum in spectra]
        worst, is_suspect = int(np.argmin(gains)), min(gains) < TUNING.part_share * max(gains)
    else:  # Only widths can be compared.
        sigmas = np.array([spectrum.sigma for spectrum in spectra])
        if sigmas.max() > 2 * max(sigmas.min(), min_sigma):
            return True
        worst, gains = int(sigmas.argmax()), [0.0] * len(parts)
        is_suspect = found.kernel.size == 1 and np.ptp(sigmas) > TUNING.part_sigma

    needed = np.maximum(gains, 0) + TUNING.part_gain

    def fits_better(index: int, kernel: Array) -> bool:
        own = Candidate(kernel, "", spectra[index].gain(kernel))
        return own.gain > needed[index] and Evidence([parts[index]], max(kernel.shape)).accepts(own)

    # Lines are cheap to fit, so every part gets one. Only the worst part gets a full estimate.
    lines = (fit_motion(each, max_radius, needed[i]) for i, each in enumerate(spectra))
    if any(fits_better(i, line.kernel) for i, line in enumerate(lines)):
        return True
    radii = (min(max_radius, min(parts[worst].pixels.shape) // 4),) * 2
    return bool(is_suspect) and fits_better(worst, estimate_kernel([[parts[worst]]], radii)[0])
