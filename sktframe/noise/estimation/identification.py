"""Identifying an image's noise: first each channel's level, then its components' spectra."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from sktframe._core.holes import local_mean
from sktframe._core.images import evenly_spaced, thinned, typical_values
from sktframe._core.threads import run
from sktframe._core.tiles import Sample
from sktframe._core.typing import Array
from sktframe._core.wording import named
from sktframe.noise import mosaic
from sktframe.noise.correlation import with_stripes
from sktframe.noise.curve import Curve
from sktframe.noise.estimation.blocks import sample_blocks
from sktframe.noise.estimation.blurred_photons import Blur
from sktframe.noise.estimation.components import MANY_CHANNELS, principal_axes, unshared_levels
from sktframe.noise.estimation.curves import fit_curve, fit_photons, sparse_line
from sktframe.noise.estimation.features import LARGEST_VALUE, Role
from sktframe.noise.estimation.profile import sampled_profile
from sktframe.noise.estimation.reading import Reading, read, read_thin
from sktframe.noise.estimation.sample import View, sample_views
from sktframe.noise.models import NoiseModel, independent_model, overall_sigma, per_channel
from sktframe.noise.rician import rician_curve, rician_sigma
from sktframe.noise.spec import NoiseSpec

_SQUARABLE = 1e-140, 1e140  # Beyond these levels a variance overflows, so no line is fitted.
_N_CHANGES = 32

Level = tuple[float, Curve | None]  # The typical deviation, and how it follows brightness.


class Tuning(NamedTuple):
    """The tuned numbers of identification."""

    accepted_risk: float = 0.04  # Beyond this chance of a level that is far too high,
    caution: float = 3.0  # its logarithm is lowered by so many times the excess.
    # Noise with less than this `Reading.fine_share` has no white floor to show its level, which
    # the scene then raises. It is lowered by the second number, in logs.
    floorless: tuple[float, float] = (0.05, 0.12)
    named_quantile: float = 0.85  # Of the blocks' levels, if one is named for uneven noise.
    faint_stripes: float = 0.3  # Times the level. Fainter ones are as often lines of the scene.
    # What a channel does not share is its noise, unless it is so many times the first reading.
    unshared: float = 1.4
    empty: float = 1e-3  # A component this much quieter than the others, as in grey stored as RGB.
    # In doubt the simpler curve counts: one level from these log odds, without and with a profile,
    even: tuple[float, float] = (-0.5, 1.5)
    linear: float = -1.0  # and a line from these.
    placing: float = -0.3  # The log odds from which the level may follow position.
    uneven: float = 0.14  # The least deviation of its logarithm that chance does not give.
    misled: float = 1.3  # Frames mislead if their level is off that of their steps by this factor.


TUNING = Tuning()


class Uncertainty(NamedTuple):
    """What the estimator says of the first component, beyond the model."""

    error: float = 0.0  # Its own expected error, in the log of the level.
    too_high: float = 0.0  # See `Reading`.
    too_low: float = 0.0
    stripes: float = 0.0  # Their deviation, in units of the rest of the noise.
    placing: float = -math.inf  # See `Reading`.


class Identified(NamedTuple):
    """A noise model, and what else was learned in reading it."""

    noise: NoiseModel
    centres: Array  # The channels' typical values.
    uncertainty: Uncertainty


def read_channels(windows: list[Array], centres: Array) -> list[Reading]:
    """Read each channel's noise. The blocks' means are relative to ``centres``."""
    if views := sample_views(windows):
        with np.errstate(over="ignore"):
            views = [view.mapped(lambda own: own - per_channel(centres, own)) for view in views]
        role, ndim = Role.CHANNEL if len(centres) > 1 else Role.GREY, windows[0].ndim - 1
        readings = run(lambda index: read(views, index, role, ndim), range(len(centres)))
    else:
        readings = [read_thin(blocks) for blocks in sample_blocks(windows, centres)]
    return [
        reading.at_level(level) if level < TUNING.unshared * reading.sigma else reading
        for reading, level in zip(readings, unshared_levels(windows).tolist(), strict=True)
    ]


def _completed(reading: Reading, spec: NoiseSpec) -> Reading:
    """Impose a spectrum that the caller names. Otherwise lower an unsure level, and add stripes."""
    if spec.is_white:
        return reading.as_white()
    if spec.correlation is not None:
        return replace(reading, correlation=spec.correlation)
    # Noise that is left can be seen, but lost detail cannot.
    risk = max(reading.too_high - TUNING.accepted_risk, 0)
    doubt = TUNING.floorless[1] * (reading.fine_share < TUNING.floorless[0])
    reading = replace(reading, sigma=reading.sigma * math.exp(-TUNING.caution * risk - doubt))
    # Stripes that outweigh the noise may be the scene's own, and stay unless they are named.
    most = np.inf if spec.kind == "correlated" else 1.0
    columns, rows = (
        level if TUNING.faint_stripes < level < most else 0.0 for level in reading.stripes
    )
    if not (columns or rows):
        return reading
    factor, correlation = with_stripes(reading.correlation, columns, rows)
    return replace(reading, sigma=reading.sigma * factor, correlation=correlation)


def _photon_level(reading: Reading, centre: float, spec: NoiseSpec) -> Level:
    """Fit the gain and the offset, keeping any that is given."""
    gain, offset, unit = spec.gain, spec.offset, reading.sigma
    if unit and not spec.has_level:
        through = None if offset is None else (-centre / unit, offset / unit / unit)
        slope, at_centre = fit_photons(reading, None if gain is None else gain / unit, through)
        gain = slope * unit if gain is None else gain
        offset = at_centre * unit * unit - gain * centre if offset is None else offset
    model = NoiseModel.photons(gain or 0.0, offset or 0.0, centre)
    return float(model.sigma[0]), model.curves[0]


def _level(reading: Reading, centre: float, spec: NoiseSpec) -> Level:
    is_squarable = not reading.sigma or _SQUARABLE[0] < reading.sigma < _SQUARABLE[1]
    if spec.counts_photons and is_squarable:
        return _photon_level(reading, centre, spec)
    means, deviations = reading.means + centre, reading.sigma * reading.levels
    if spec.kind == "rician" and spec.profile is None:
        sigma = spec.sigma
        sigma = rician_sigma(means, deviations, reading.weights) if sigma is None else sigma
        return sigma, rician_curve(sigma) if sigma else None
    if spec.sigma is not None:
        return spec.sigma, None
    if not reading.sigma or (reading.evenness > TUNING.even[reading.placing > TUNING.placing]):
        return reading.sigma, None
    if spec.kind != "auto":  # One level for uneven noise. Too low costs more than too high.
        level = np.quantile(
            deviations, TUNING.named_quantile, weights=reading.weights, method="inverted_cdf"
        )
        return float(level), None
    if reading.linearity > TUNING.linear and is_squarable:
        return _photon_level(reading, centre, spec)
    curve = fit_curve(means, deviations, reading.weights)
    return curve.typical(centre), curve


def _with_one_kind(readings: list[Reading]) -> list[Reading]:
    """Let all channels vote on the kind of curve.

    Separate choices differ by chance, and the components would then mix signal into the noise.
    """
    odds = [(reading.evenness, reading.linearity) for reading in readings if reading.sigma]
    evenness, linearity = np.mean(odds or [(0, 0)], axis=0).tolist()
    return [replace(r, evenness=evenness, linearity=linearity) for r in readings]


def _components(
    model: NoiseModel, windows: list[Array], centres: Array, spec: NoiseSpec
) -> tuple[Array, list[Reading]] | None:
    """Return the principal axes of the noisy channels, and a reading of each component.

    None if there are no pixels that several such channels share.
    """
    noisy, ndim = np.flatnonzero(model.sigma), windows[0].ndim - 1
    if noisy.size < 2:
        return None

    def stabilized(crops: Array) -> Array:
        values = model.stabilize(crops, centres)[noisy]
        return values.clip(-LARGEST_VALUE, LARGEST_VALUE).astype(np.float32, copy=False)

    views = [view.mapped(stabilized) for view in sample_views(windows)]
    if not views:
        rows = [window.reshape(len(window), 1, 1, -1) for window in windows]
        return principal_axes(stabilized(np.concatenate(rows, axis=-1))), []
    if np.isnan(views[-1].crops).any(axis=0).all():
        return None
    axes = principal_axes(views[-1].crops)
    if spec.is_complete:
        return axes, []
    views = [View(v.axes, np.tensordot(axes.astype(np.float32), v.crops, 1)) for v in views]
    roles = [Role.FIRST_COMPONENT, *[Role.LATER_COMPONENT] * (noisy.size - 1)]
    return axes, run(lambda index: read(views, index, roles[index], ndim), range(noisy.size))


def _mixed(
    model: NoiseModel, axes: Array, levels: Array, correlations: list[Array | None], spec: NoiseSpec
) -> NoiseModel:
    """Return the model whose stabilised channels are a mix of components with these levels."""
    kept = np.flatnonzero(levels > TUNING.empty * levels.max(initial=0))
    mixing = np.zeros((len(model.sigma), kept.size))
    mixing[model.sigma > 0] = axes[kept].T * levels[kept]
    factors = np.linalg.norm(mixing, axis=1)
    mixing /= np.where(factors > 0, factors, 1)[:, None]
    model = replace(model, mixing=mixing, correlations=tuple(correlations[i] for i in kept))
    if spec.sets_scale or any(curve and curve.gain for curve in model.curves):
        return model
    # Components hold less texture than channels do, so their levels correct the channels', unless
    # a gain was measured.
    pairs = zip(model.curves, factors.tolist(), strict=True)
    curves = tuple(curve.scaled(factor) if curve and factor else None for curve, factor in pairs)
    return replace(model, sigma=model.sigma * factors, curves=curves)


def _extent(windows: list[Array]) -> tuple[float, float]:
    values = np.concatenate([thinned(window).ravel() for window in windows])
    values = values[~np.isnan(values)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)


def settled(spec: NoiseSpec, sample: Sample) -> NoiseSpec:
    """Say whether an image is a colour mosaic, and refuse one that does not fit what is known."""
    spec.check_shape((len(sample.windows[0]), *sample.tiles[0].image_shape))
    if spec.model is not None:
        return replace(spec, is_mosaic=spec.model.is_mosaic)
    is_mosaic = spec.is_mosaic or (spec.profile is None and mosaic.is_mosaic(sample.windows))
    return replace(spec, is_mosaic=is_mosaic)


def identify(windows: list[Array], spec: NoiseSpec, blur: Blur | None = None) -> Identified:
    """Complete what is known of the noise. The channels of a mosaic are its four sites.

    An image that is to be restored has a ``blur``, if only that of no PSF.
    """
    if blur is None:
        return _identified(windows, spec)
    found = _identified(windows, spec := blur.narrowed(spec, windows))
    if blur.spectrum_misleads(windows, spec, found.noise, found.centres):
        found = _identified(windows, spec := spec.with_correlation(None))
    return found._replace(noise=blur.corrected(windows, spec, found.noise, found.centres))


def identify_in_place(sample: Sample, spec: NoiseSpec) -> Identified:
    """Identify noise whose level may also follow position. A series is read as its frames."""
    if not spec.is_complete and (sites := mosaic.wide_sites(sample.windows)):
        return identify(
            sites, spec if spec.correlation is not None else spec.with_correlation(None)
        )
    found = identify(sample.windows, spec)
    if sample.is_series and not spec.has_level and (changes := _changes(sample)):
        # The frames themselves show better how the level follows brightness, unless they mislead.
        other = identify(changes, spec)
        first, second = (overall_sigma(own.noise.sigma) for own in (found, other))
        if second and not 1 / TUNING.misled < first / second < TUNING.misled:
            found = other._replace(centres=found.centres)
    return with_profile(found, sample, spec)


def with_profile(found: Identified, sample: Sample, spec: NoiseSpec) -> Identified:
    """Add what the level owes to position, if that is anything."""
    is_free = spec.kind == "auto" and not spec.sets_scale
    if not (is_free and found.noise.sigma.any() and found.uncertainty.placing > TUNING.placing):
        return found
    profile = sampled_profile(sample.windows, sample.tiles, found.noise, found.centres)
    if np.log(profile).std() < TUNING.uneven and not sample.is_series:  # Brightness explains it.
        return found
    return found._replace(noise=replace(found.noise, profile=profile, follows_position=True))


def _changes(sample: Sample) -> list[Array]:
    """Return the steps between frames, in which the scene cancels, on the frames' brightness."""
    pairs = [
        (a, b)
        for (a, here), (b, there) in pairwise(sample)
        if here == there and not np.array_equal(a, b, equal_nan=True)
    ]
    changes = []
    for first, second in (pairs[index] for index in evenly_spaced(len(pairs), _N_CHANGES)):
        centre = typical_values([first])
        means = [
            local_mean(a / 2 + b / 2, c) for a, b, c in zip(first, second, centre, strict=True)
        ]
        brightness = gaussian_filter(means, 3, axes=range(1, first.ndim))
        changes.append(brightness + (second - first) / 2**0.5)
    return changes


def _identified(windows: list[Array], spec: NoiseSpec) -> Identified:
    centres = typical_values(windows)
    if spec.model is not None:
        return Identified(spec.model, centres, Uncertainty())
    if spec.kind == "rician" and (centres < 0).any():
        raise ValueError(
            f"{named('noise', 'rician')} is for magnitudes, but this image is mostly negative: "
            f"pass the values as they were before any shift, or {named('noise', 'auto')}."
        )
    readings = (
        [Reading(0.0)] * len(centres) if spec.is_complete else read_channels(windows, centres)
    )
    readings = [_completed(reading, spec) for reading in _with_one_kind(readings)]
    specs = [spec.of_channel(index) for index in range(len(readings))]
    if spec.kind in ("auto", "poisson-gaussian") and spec.gain is spec.offset is spec.sigma is None:
        for index in np.flatnonzero([reading.sigma for reading in readings]):
            if line := sparse_line([window[index] for window in windows]):
                specs[index] = replace(spec, gain=line[0], offset=line[1])
                readings[index] = Reading(readings[index].sigma)
    placing = float(np.mean([r.placing for r in readings if r.sigma] or -math.inf))
    sigmas, curves = zip(*map(_level, readings, centres.tolist(), specs), strict=True)
    model = independent_model(np.array(sigmas, np.float64), curves)
    readings = [readings[index] for index in np.flatnonzero(model.sigma)]
    axes, parts = _components(model, windows, centres, spec) or (np.eye(len(readings)), [])
    readings = [_completed(reading, spec) for reading in parts] or readings
    levels = np.array([r.sigma if parts else 1.0 for r in readings])
    if len(levels) >= MANY_CHANNELS:  # What so many share is the scene.
        levels[:] = np.median(levels)
    model = _mixed(model, axes, levels, [reading.correlation for reading in readings], spec)
    first = readings[0] if readings else Reading(0.0)
    uncertainty = Uncertainty(
        first.error, first.too_high, first.too_low, max(first.stripes), placing
    )
    rician = model.sigma if spec.kind == "rician" else None
    model = replace(model, profile=spec.profile, rician=rician, is_mosaic=spec.is_mosaic)
    return Identified(replace(model, extent=_extent(windows)), centres, uncertainty)
