"""Choosing between a non-parametric kernel, a parametric one and none, and saying when in doubt."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.fft import irfftn, next_fast_len, rfftn

from sktframe._core.holes import joined_edges
from sktframe._core.psf_grid import transfer_function
from sktframe._core.threads import run
from sktframe._core.typing import Array, Shape
from sktframe.psf.blind.crops import Crop
from sktframe.psf.blind.evidence import Evidence, is_significant
from sktframe.psf.blind.multiscale import estimate_kernel
from sktframe.psf.blind.parametric import MODELS, Candidate, fit_gaussian, fit_motion
from sktframe.psf.blind.uniformity import is_uneven

_DAMPING = 0.004
_TINY = 0.2  # A kernel with more in one pixel spreads over five at most.


class Tuning(NamedTuple):
    """The tuned numbers of choosing kernels."""

    parametric_share: float = 0.85  # Of the non-parametric gain. Lower prefers disks and lines.
    min_sigma: float = 0.72  # Sharp photographs show a Gaussian blur of up to this width.
    # Blur is left if the scene's spectral slope is over this, and its edges are not that sharp.
    max_slope: tuple[float, float] = (3.1, 3.5)  # The second is for a kernel that the data confirm.
    min_sharpness: float = 2.15
    # With less spread in the edges' directions, as in bricks, wrong shapes fit a little too. So
    # the kernel's gain times that spread must then reach the second number.
    min_spread: tuple[float, float] = (0.28, 0.011)
    repeated: float = 0.5  # With more `Crop.repetition`, the spectrum is only a few peaks.
    min_body: float = 2.0  # In a disk's areas. Smaller bodies are single copies of it.
    max_undershoot: float = 0.75  # Of the range. A right kernel leaves dark parts much as they are.
    max_border: float = 0.04  # With more of its mass on its window's border, it was cut off.


TUNING = Tuning()


class UnreliableBlurError(Exception):
    """No estimate can be trusted, for the reason that the message gives."""


class Selection(NamedTuple):
    """A blur, the version of the crops that it belongs to, and whether it leaves some."""

    found: Candidate
    version: int
    leaves_blur: bool


def select_blur(versions: list[list[Crop]], kind: str, max_radii: Shape) -> Selection:
    """Return the blur of that kind which the crops share, in the likeliest of their versions."""
    if kind == "auto":
        found, version, evidence = _of_any_shape(versions, max_radii)
    else:
        found, version, evidence = _of_one_family(versions, kind, max_radii)
    if found.description.startswith("Gaussian"):
        widest = min(crop.widest_blur for crop in versions[version])
        found = fit_gaussian(evidence.spectrum, min(max_radii), widest)
    down, right = (abs(np.arange(size) - size // 2) for size in found.kernel.shape)
    border = (down[:, None] >= max(max_radii[0], 2)) | (right >= max(max_radii[1], 2))
    if found.kernel[border].sum() > TUNING.max_border:
        raise UnreliableBlurError(
            "the kernel fills its window, so the blur is too long or is a pattern"
        )
    if found.kernel.size > 1 and min(c.repetition for c in versions[version]) > TUNING.repeated:
        raise UnreliableBlurError("the picture is a repeated pattern, which hides its blur")
    if max(_undershoot(crop, found.kernel) for crop in versions[version]) > TUNING.max_undershoot:
        raise UnreliableBlurError("undoing the best kernel would take negative light")
    if is_uneven(versions[version], found, min(max_radii), TUNING.min_sigma):
        raise UnreliableBlurError("it differs across the picture")
    crops, is_confirmed = versions[version], is_significant(found)
    # Clipped lights have sharp rims, and pass for a small Gaussian, however they were smeared.
    has_lamps = not is_confirmed and any(crop.has_lamps for crop in crops)
    slope = evidence.spectrum.slope(_NO_BLUR.kernel if has_lamps else found.kernel)
    is_soft = slope > TUNING.max_slope[is_confirmed] and (has_lamps or not _has_sharp_edges(crops))
    # A kernel that only its phase speaks for is seldom the whole blur.
    by_magnitude = found._replace(gain=evidence.spectrum.gain(found.kernel))
    return Selection(found, version, is_soft or (is_confirmed and not is_significant(by_magnitude)))


def _undershoot(crop: Crop, kernel: Array) -> float:
    """Return how far under the crop's range a plain inversion of the kernel goes."""
    pixels = np.pad(crop.pixels, [(size, size) for size in kernel.shape], "symmetric")
    pixels = joined_edges(pixels, grid := tuple(next_fast_len(n + 32, True) for n in pixels.shape))
    gains = transfer_function(kernel.astype(np.float32), grid)
    sharp = irfftn(rfftn(pixels) * gains.conj() / (abs(gains) ** 2 + _DAMPING), grid) * (
        1 + _DAMPING
    )
    inner = tuple(
        slice(k + min(k, n // 4), k + n - min(k, n // 4))
        for k, n in zip(kernel.shape, crop.pixels.shape, strict=True)
    )
    low, high = np.percentile(crop.pixels, [1, 99])
    return float((low - np.percentile(sharp[inner], 1)) / (high - low + 1e-12))


_NO_BLUR = Candidate(np.ones((1, 1)), "no blur", 0.0)


def _has_sharp_edges(crops: list[Crop]) -> bool:
    return max(crop.sharpness for crop in crops) >= TUNING.min_sharpness


def _of_one_family(
    versions: list[list[Crop]], kind: str, max_radii: Shape
) -> tuple[Candidate, int, Evidence]:
    shortest = min(min(crop.pixels.shape) for crop in versions[0])
    judges = [Evidence(crops, min(2 * max(max_radii), shortest // 8)) for crops in versions]
    fits = [MODELS[kind](judge.spectrum, min(max_radii)) for judge in judges]
    version = int(np.argmax([fit.gain for fit in fits]))
    found, evidence = fits[version], judges[version]
    is_blurred = evidence.spectrum.sigma > TUNING.min_sigma and found.gain >= 0
    return found if is_blurred or evidence.accepts(found) else _NO_BLUR, version, evidence


def _of_any_shape(versions: list[list[Crop]], max_radii: Shape) -> tuple[Candidate, int, Evidence]:
    kernel, version, evidence = estimate_kernel(versions, max_radii)
    spectrum = evidence.spectrum
    # A long, nearly straight track can pass for the scene's own spectrum, but not by its phase.
    gain = max(by_magnitude := spectrum.gain(kernel), evidence.total(kernel))
    shake = Candidate(kernel, "shake of {}x{} pixels".format(*kernel.shape), gain)
    wanted = TUNING.parametric_share * by_magnitude
    fits = list((MODELS | {"motion": partial(fit_motion, wanted=wanted)}).values())
    gaussian, disk, line = run(lambda fit: fit(spectrum, min(max_radii)), fits)
    best = max(disk, line, key=lambda candidate: candidate.gain)
    is_smoothed = any(crop.is_smoothed for crop in versions[0])
    if best.gain > wanted and evidence.accepts(best):
        areas = (crop.body_area * disk.kernel.max() for crop in versions[version])
        if best is disk and max(areas) < TUNING.min_body:
            raise UnreliableBlurError("round bodies of one size look just like defocused points")
        # Smoothing away noise leaves the zeros of a tiny blur.
        return _NO_BLUR if is_smoothed and best.kernel.max() > _TINY else best, version, evidence
    spread = max(crop.spread_of_edges for crop in versions[version])
    is_told = spread > TUNING.min_spread[0] or spread * shake.gain > TUNING.min_spread[1]
    is_sharp = _has_sharp_edges(versions[version])
    if is_told and evidence.accepts(shake, needs_phase=is_sharp):
        return shake, version, evidence
    if (is_significant(shake) or is_significant(best)) and not (is_smoothed and is_sharp):
        raise UnreliableBlurError("it differs across the picture, or a repeated pattern hides it")
    if spectrum.sigma > TUNING.min_sigma and not is_smoothed:
        return disk if disk.gain > 0 else gaussian, version, evidence
    return _NO_BLUR, version, evidence
