"""Measuring an image that is to be deblurred or inpainted."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktframe._core.holes import local_mean
from sktframe._core.images import rounding_step, thinned, typical_values
from sktframe._core.threads import run
from sktframe._core.tiles import Sample, has_data
from sktframe._core.typing import Array
from sktframe._core.wording import named
from sktframe.exceptions import warn
from sktframe.noise.correlation import to_spectrum, typical_power
from sktframe.noise.curve import Curve
from sktframe.noise.estimation.blocks import sample_blocks
from sktframe.noise.estimation.blurred_photons import Blur
from sktframe.noise.estimation.identification import identify, with_profile
from sktframe.noise.estimation.under_blur import Floors
from sktframe.noise.models import NoiseModel
from sktframe.noise.spec import NoiseSpec
from sktframe.preprocessing.bands import OtherBands
from sktframe.preprocessing.defects import Defects, FillValues, find_ceiling
from sktframe.preprocessing.gamma import USUAL_GAMMA, Gamma
from sktframe.preprocessing.limits import Clip, RicianBias
from sktframe.preprocessing.noise_map import LocalLevels
from sktframe.preprocessing.observations import Normalization
from sktframe.preprocessing.scaling import Scaling
from sktframe.preprocessing.state import ImageState, by_channel_groups
from sktframe.preprocessing.voids import Voids


class Tuning(NamedTuple):
    """The tuned numbers of the measurements before a restoration."""

    dark_rise: float = 1.8  # A scene is dark if its brightest noise is so many times the usual one,
    dark_photons: float = 50.0  # or if its usual pixel has fewer photons than this.
    sky_photons: float = 25.0  # More around a usual value of zero are a sky that was subtracted.
    sky_depth: float = 3.0  # The floor then lies so many noise deviations under the darkest part.
    # Of the level in the brightest parts: the least that counts as typical.
    bright_share: float = 0.8
    # The level that a wrong PSF makes deblurring meet, over the noise and over the range.
    misfit: tuple[float, float] = (5.5, 0.03)
    # With these shares of equal neighbours, the least level is so many steps of the stored values.
    rounding: tuple[tuple[float, float], tuple[float, float]] = ((0.5, 0.8), (0.55, 1.5))
    gamma_leak: float = 3e-4  # The least share of the scene's power that a wrong gamma leaks.
    # The squared step between two rows that do not meet, over the steps beside it.
    seam: float = 5.0


TUNING = Tuning()


def restoring_state(
    sample: Sample,
    spec: NoiseSpec,
    psfs: list[Array | None],
    bounds: tuple[float, float] | None = None,
    gamma: float = 1.0,
) -> ImageState:
    """Mask what the blur cannot have made, and measure the rest.

    ``psfs`` has each channel's, or None for no blur. A sample that lacks data gets no steps.
    """

    def measure(own: Sample, known: NoiseSpec, group: slice) -> ImageState:
        return _state(own, known, psfs[group], bounds, gamma)

    bands = None if any(psf is not None for psf in psfs) else OtherBands.measure(sample.windows)
    state = by_channel_groups(bands.applied_to(sample) if bands else sample, spec, measure)
    if bands:
        state = state.after(bands)
    return state if has_data(sample.windows) else replace(state, steps=[], is_blank=True)


def _state(
    sample: Sample,
    spec: NoiseSpec,
    psfs: list[Array | None],
    bounds: tuple[float, float] | None,
    gamma: float,
) -> ImageState:
    sample = (fills := FillValues.measure(sample.windows)).applied_to(sample)
    defects, is_blurred = Defects.measure(sample.windows, psfs), [p is not None for p in psfs]
    sample = defects.applied_to(sample)
    windows, centres = sample.windows, typical_values(sample.windows)
    pairs = zip(zip(*windows, strict=True), is_blurred, strict=True)
    ceilings = np.array([find_ceiling(list(own)) if blurs else np.inf for own, blurs in pairs])
    # Shadows that were cut off say nothing of what lies under them.
    blacks = np.array(
        [-find_ceiling([-plane for plane in own]) for own in zip(*windows, strict=True)]
    )
    found = identify(windows, spec, Blur(psfs, ceilings))
    # Among holes, and with no blur to take the finest detail, texture would read as a profile.
    if any(is_blurred) or not any(np.isnan(window).any() for window in windows):
        found = with_profile(found, sample, spec)
    noise = stored = _about_its_mean(found.noise)
    curve = Gamma.of(windows, gamma) if gamma != 1 and any(is_blurred) else None
    limits = bounds
    if curve:
        noise, windows = curve.noise(stored, centres), list(map(curve.linear, windows))
        centres, ceilings = curve.linear(centres), curve.linear(ceilings.astype(centres.dtype))
        limits = bounds and tuple(curve.linear(np.array(bounds)).tolist())
    channels = [list(planes) for planes in zip(*windows, strict=True)]
    floors, is_dark = np.array(list(map(_floor, noise.curves, channels))).T
    is_dark = (is_dark > 0) & is_blurred
    noise, correlation = _at_signal(noise, windows), noise.correlation
    # Priors are set for white noise, so they get the power of the frequencies that hold most.
    power = 1.0 if correlation is None else typical_power(to_spectrum(correlation)) ** 0.75
    joint = separate = Scaling.separate(windows, centres, noise.sigma * power**0.5)
    is_measured_white = not spec.has_level and correlation is None
    if len(psfs) > 1 and all(psf is psfs[0] for psf in psfs) and not is_dark.any():
        joint = separate.joint(windows, sample_blocks(windows, centres), is_measured_white)
    if not spec.has_level and any(is_blurred):
        is_even = correlation is None and noise.profile is None
        raised = separate.under_blur(windows, psfs, is_even)
        raised = _above_rounding(raised, sample.windows)
        _check_fit(noise, raised, windows, psfs)
        if not is_dark.all():
            before, separate = separate, raised
            joint = separate if joint is before else joint.under_blur(windows, psfs, is_even)
            noise = _raised(noise, before, separate, is_dark)
    covariance = None if correlation is None else correlation / power
    steps: list[Any] = [
        fills,
        Clip(np.where(is_blurred, np.maximum(floors, blacks), -np.inf), bounds),
        RicianBias(stored),
        *[Voids()] * (not any(is_blurred)),
        defects,
        LocalLevels(stored, found.centres),
        *[curve] * bool(curve),
        Normalization(noise, covariance, separate, joint, psfs, ceilings, floors, is_dark, limits),
    ]
    # Users get the noise of their own values, and under a subtracted sky, the sky's level.
    has_sky = np.isfinite(floors) & (floors < 0)
    shown = stored if curve else replace(noise, sigma=np.where(has_sky, stored.sigma, noise.sigma))
    is_blank = not (has_data(windows) and len(separate.mixing))
    return ImageState(spec.model or shown, steps, is_blank)


def ranges_of(state: ImageState) -> Array:
    """Return the range of each channel for which a state is set."""
    steps = (step for step in state.steps if isinstance(step, Normalization))
    return np.concatenate([step.separate.ranges for step in steps])


def likeliest_gamma(sample: Sample, psf: Array | None) -> float:
    """Return the usual gamma if the PSF clearly fits linear light best, and otherwise 1."""
    lowest = min(np.fmin.reduce(window, axis=None, initial=0) for window in sample.windows)
    if psf is None or lowest < 0:
        return 1.0
    curve = Gamma.of(sample.windows, USUAL_GAMMA)
    (share, error), (linear_share, linear_error) = run(
        lambda windows: Floors.of(
            [(w / curve.white).mean(axis=0) for w in windows], psf
        ).psf_error(),
        [sample.windows, map(curve.linear, sample.windows)],
    )
    # What leaks in both, as JPEG's errors do, speaks for neither.
    gap = share - 2 * max(linear_share, 0)
    return USUAL_GAMMA if gap > np.hypot(error, linear_error) + TUNING.gamma_leak else 1.0


def _about_its_mean(noise: NoiseModel) -> NoiseModel:
    """Move a profile's mean power into the level, by which the priors are set."""
    if noise.profile is None or not noise.follows_position:
        return noise
    factor = float(np.sqrt(np.mean(noise.profile**2)))
    curves = tuple(curve and curve.scaled(factor) for curve in noise.curves)
    return replace(noise, sigma=noise.sigma * factor, curves=curves, profile=noise.profile / factor)


def _floor(curve: Curve | None, planes: list[Array]) -> tuple[float, bool]:
    """Return the value of no light, and whether the scene is too dark for Gaussian noise."""
    if not (curve and curve.gain):
        return -np.inf, False
    means = np.concatenate([local_mean(p, curve.knots[0])[~np.isnan(p)] for p in planes])
    darkest, usual, brightest = np.percentile(means, [1, 50, 100])
    low, typical, high = curve.deviation(np.array([darkest, usual, brightest]))
    # Read noise moves the line's zero below that of the data, and a baseline above it.
    zero = -curve.offset / curve.gain
    if zero > 0:
        floor = min(zero, darkest)
    elif darkest > -low and (usual > low or -zero < TUNING.sky_photons * curve.gain):
        floor = 0.0
    else:  # A sky was subtracted, so the scene goes on below zero.
        floor = max(zero, darkest - TUNING.sky_depth * low)
    return float(floor), bool(
        high > TUNING.dark_rise * typical or usual - zero < TUNING.dark_photons * curve.gain
    )


def _above_rounding(scaling: Scaling, windows: list[Array]) -> Scaling:
    """Allow for the terraces of a rounded smooth scene, which do more harm than their variance."""
    window, varies = windows[len(windows) // 2], scaling.ranges > 0
    steps = np.array([rounding_step(thinned(plane[None])) for plane in windows[0]])
    terraced = np.mean(
        [own[..., 1:] == own[..., :-1] for own in window], tuple(range(1, window.ndim))
    )
    steps *= np.interp(terraced, *TUNING.rounding)
    least = steps[varies] / scaling.ranges[varies]
    return replace(scaling, noise=np.maximum(scaling.noise, least))


def _at_signal(noise: NoiseModel, windows: list[Array]) -> NoiseModel:
    """Take the typical level of photon noise from where the light is, not from the background."""
    if not any(noise.curves) or noise.profile is not None:
        return noise
    levels = np.concatenate([noise.deviation(w).reshape(len(w), -1) for w in windows], axis=1)
    sigma = noise.sigma.copy()
    for index, curve in enumerate(noise.curves):
        known = levels[index][~np.isnan(levels[index])]
        if curve and curve.gain and known.size:
            sigma[index] = max(np.median(known), TUNING.bright_share * np.percentile(known, 99.9))
    return replace(noise, sigma=sigma)


def _raised(noise: NoiseModel, before: Scaling, after: Scaling, is_dark: Array) -> NoiseModel:
    """Return the model at the levels that deblurring meets. A level that rose much is even."""
    sigma, curves = noise.sigma.copy(), list(noise.curves)
    for row, old, new in zip(after.mixing, before.noise, after.noise, strict=True):
        index = int(np.argmax(row))
        if not is_dark[index] and new > old:
            sigma[index] = new * after.ranges[index]
            curve = curves[index]
            curves[index] = curve.scaled(new / old) if curve and new < 1.5 * old else None
    return replace(noise, sigma=sigma, curves=tuple(curves))


def _has_seam(plane: Array) -> bool:
    """Say whether one pair of rows does not meet, as in the training fold of a search."""
    steps = np.nansum(np.diff(plane, axis=0).reshape(len(plane) - 1, -1) ** 2, axis=1)
    return bool(np.any(steps[1:-1] > TUNING.seam * np.maximum(steps[:-2], steps[2:])))


def _check_fit(
    noise: NoiseModel, scaling: Scaling, windows: list[Array], psfs: list[Array | None]
) -> None:
    """Warn if the first channel has far more detail than the PSF lets through."""
    index = int(np.argmax(scaling.mixing[0])) if len(scaling.mixing) else 0
    if not len(scaling.mixing) or psfs[index] is None or not noise.sigma[index]:
        return
    noise = replace(noise, profile=None)
    loudest = max(np.fmax.reduce(noise.deviation(w)[index], axis=None) for w in windows)
    limit = max(TUNING.misfit[0] * loudest / scaling.ranges[index], TUNING.misfit[1])
    if scaling.noise[0] > limit and not any(_has_seam(scaling.forward(w)[0]) for w in windows):
        warn(
            "The psf does not fit the image, which has detail that this blur would have removed. "
            f"If that detail is coarse noise, pass {named('noise', 'correlated')}. If the psf was "
            "given, check its width, its orientation and the pixel size."
        )
