"""What a caller says of the noise."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktframe._core.images import as_doubles, channels_first
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ARRAY, AUTO, Rule, one_of, real
from sktframe._core.wording import named
from sktframe.exceptions import warn
from sktframe.noise.correlation import as_array, checked_autocovariance
from sktframe.noise.models import NoiseModel, overall_sigma

# A reduction of a DataArray, such as its std(), is an array without axes.
_LEVEL = Rule(
    real(0).wording,
    lambda v: real(0).accepts(np.asanyarray(v)[()] if getattr(v, "ndim", None) == 0 else v),
)
_ALIASES = {"gaussian": "white", "poisson": "poisson-gaussian"}
IS_MODEL = Rule(
    "a NoiseModel from sktframe.noise.identify",
    lambda v: isinstance(v, NoiseModel),
    typed="",
)
_KINDS = ("auto", "white", "poisson-gaussian", "correlated", "rician", *_ALIASES)
MOSAIC = "mosaic"
CHANNELS = one_of("auto", "joint", "separate")
# Only the denoisers keep a mosaic's colours apart.
IS_MOSAIC = Rule(
    "'mosaic', alone or as in 'mosaic+poisson',",
    one_of(MOSAIC, *(f"{MOSAIC}+{kind}" for kind in _KINDS)).accepts,
)
NOISE_RULES = {
    "noise": one_of(*_KINDS) | IS_MODEL,
    "sigma": AUTO | _LEVEL | ARRAY,
    "gain": AUTO | real(0),
    "offset": AUTO | real(),
    "noise_covariance": AUTO | ARRAY,
}
# The named kind to which each of these belongs. All go with "auto".
_OWNERS = {
    "gain": "poisson-gaussian",
    "offset": "poisson-gaussian",
    "noise_covariance": "correlated",
}
_LOUD, _LOUDEST = 5.0, 1e6  # Times the usual level. The second keeps squares within float32.


@dataclass(frozen=True)
class NoiseSpec:
    """A kind of noise, and those parts of its model that need no estimate."""

    kind: str = "auto"
    sigma: float | None = None
    gain: float | None = None
    offset: float | None = None
    correlation: Array | None = None
    is_white: bool = False
    # A level for each pixel: its mean for each channel, or for all, and the factors on those.
    sigmas: Array | None = None
    profile: Array | None = None
    model: NoiseModel | None = None  # A whole one, which leaves nothing to estimate.
    is_mosaic: bool = False  # Otherwise that is judged from the pixels.
    channels: str = "auto"

    @classmethod
    def parse(cls, settings: dict[str, Any], ndim: int, channel_axis: int | None) -> "NoiseSpec":
        """Read the parameters that `NOISE_RULES` names; those left out count as "auto"."""
        kind = settings.get("noise", "auto")
        given = {k: v for k, v in settings.items() if k in NOISE_RULES and not isinstance(v, str)}
        if model := given.pop("noise", None):
            if given:
                raise ValueError(
                    f"{next(iter(given))} is set, but noise is a NoiseModel, which is used as it "
                    "is: pass only one of them."
                )
            return cls(sigma=overall_sigma(model.sigma), is_white=True, model=model)
        is_mosaic, kind = kind.startswith(MOSAIC), kind.removeprefix(MOSAIC).lstrip("+") or "auto"
        kind = _ALIASES.get(kind, kind)
        for name, owner in _OWNERS.items():
            if name in given and kind not in ("auto", owner):
                raise ValueError(
                    f"{named(name)} is set, but {named('noise', kind)} has none: pass "
                    f"{named('noise', owner)}, or {named('noise', 'auto')}, with which all parts "
                    "of a model combine."
                )
        gain, offset = (float(given[n]) if n in given else None for n in ("gain", "offset"))
        is_white = kind in ("white", "poisson-gaussian")
        spec = cls(kind, gain=gain, offset=offset, is_white=is_white, is_mosaic=is_mosaic)
        if "sigma" in given:
            spec = spec._with_sigma(given["sigma"], ndim, channel_axis)
        if "noise_covariance" in given:
            covariance = checked_autocovariance(given["noise_covariance"], ndim, "noise_covariance")
            sigma = math.sqrt(covariance.max()) if spec.sigma is None else spec.sigma
            spec = replace(spec, sigma=sigma).with_correlation(covariance / covariance.max())
        return spec

    def _with_sigma(self, given: Any, ndim: int, channel_axis: int | None) -> "NoiseSpec":
        spec = replace(self, is_white=self.kind != "correlated")
        if ARRAY.accepts(given):
            if self.counts_photons:
                raise ValueError(
                    f"An array for {named('sigma')} is each pixel's whole level, so photon noise "
                    f"cannot be added to it: leave out {named('gain')} and {named('offset')}, and "
                    f"pass {named('noise', 'auto')}."
                )
            levels = _checked_levels(given, ndim, channel_axis)
            means = np.array([_usual_level(plane) for plane in levels])
            profile = (levels.T / np.where(means > 0, means, 1)).T.clip(0, _LOUDEST)
            peak = float(levels.max()) or 1.0
            return replace(spec, sigma=peak, sigmas=means, profile=profile.astype(np.float32, "C"))
        if self.offset is not None:
            warn(
                f"{named('sigma', given)} is ignored, because {named('offset', self.offset)} "
                "already gives the variance at a signal of zero: pass only one of them."
            )
            return spec
        sigma = float(given)
        return replace(spec, sigma=sigma, offset=sigma * sigma if self.counts_photons else None)

    def of_channel(self, index: int) -> "NoiseSpec":
        """Return what is known of one channel."""
        if self.sigmas is None:
            return self
        return replace(self, sigma=float(self.sigmas[index % len(self.sigmas)]))

    def of_channels(self, group: slice) -> "NoiseSpec":
        """Return what is known of a run of channels, which are restored together."""
        sigmas, profile = (
            own if own is None or len(own) == 1 else own[group]
            for own in (self.sigmas, self.profile)
        )
        model = self.model and self.model.of_channels(group)
        return replace(self, sigmas=sigmas, profile=profile, model=model, channels="joint")

    def with_correlation(self, correlation: Array | None) -> "NoiseSpec":
        """Fix the spectrum. None, like a single 1, is white."""
        is_white = correlation is None or correlation.size == 1
        return replace(self, correlation=None if is_white else correlation, is_white=is_white)

    @property
    def counts_photons(self) -> bool:
        """Whether the variance is a line in the signal."""
        return self.kind == "poisson-gaussian" or self.gain is not None or self.offset is not None

    @property
    def has_level(self) -> bool:
        """Whether the noise's strength is given."""
        if self.counts_photons:
            return self.gain is not None and self.offset is not None
        return self.sigma is not None

    @property
    def sets_scale(self) -> bool:
        """Whether the level is that of the whole noise, before its spectrum is measured."""
        return self.has_level or self.counts_photons or self.kind == "rician"

    @property
    def seeks_spectrum(self) -> bool:
        """Whether the spectrum is left to be identified."""
        return not self.is_white and self.correlation is None

    @property
    def seeks_white_level(self) -> bool:
        """Whether the level is left to be identified, and the noise may be white and even."""
        is_plain = self.kind in ("auto", "white") and self.correlation is None
        return is_plain and not (self.has_level or self.counts_photons)

    @property
    def is_complete(self) -> bool:
        """Whether nothing is left to estimate."""
        return self.has_level and not self.seeks_spectrum

    def check_shape(self, shape: Shape) -> None:
        """Raise unless a model or a level for each pixel fits this shape, channels first."""
        profile = self.profile
        if self.is_mosaic and (len(shape) != 3 or shape[0] != 1 or profile is not None):
            raise ValueError(
                f"{named('noise', MOSAIC)} is for pictures of one channel, with one level or none: "
                f"pass {named('noise', 'auto')} for colour, volumes and an array of levels."
            )
        if self.model is not None:
            profile = None if self.model.follows_position else self.model.profile
            count = 1 if self.model.is_mosaic else len(self.model.sigma)
            ndim = as_array(self.model.correlation, len(shape) - 1).ndim
            if (count, ndim) != (shape[0], len(shape) - 1):
                raise ValueError(
                    f"noise is a model of {count} channel(s) and {ndim} spatial axes, but the "
                    f"image has {shape[0]} and {len(shape) - 1}: identify it on one of this kind."
                )
        sizes: Shape = () if profile is None else profile.shape
        if any(size not in (1, length) for size, length in zip(sizes, shape, strict=False)):
            pixels = f" of shape {sizes[1:]}" * (math.prod(sizes[1:]) > 1)
            raise ValueError(
                f"{named('sigma')} has levels for {sizes[0]} channel(s){pixels}, which do not "
                f"broadcast to an image with {shape[0]} channel(s) of shape {shape[1:]}."
            )


def _usual_level(levels: Array) -> float:
    """Return the root mean square, in which pixels that are marked as useless count little."""
    if not levels.any():
        return 0.0
    median = float(np.median(levels[levels > 0]))
    return median * float(np.sqrt(np.mean(np.minimum(levels / median, _LOUD) ** 2)))


def _checked_levels(given: Any, ndim: int, channel_axis: int | None) -> Array:
    """Return a level for each pixel, with its channels first."""
    levels = as_doubles(given, "sigma")
    n_axes = ndim + (channel_axis is not None)
    if levels.ndim > n_axes:
        raise ValueError(
            f"{named('sigma')} has shape {levels.shape}, but one image has only {n_axes} axes."
        )
    if not (np.isfinite(levels).all() and levels.min() >= 0):
        raise ValueError(f"{named('sigma')} must be finite and not negative at every pixel.")
    if channel_axis is not None and levels.ndim == ndim and levels.shape[-1] > 4:
        return levels[None]  # One map for all channels, wherever their axis is.
    return channels_first(levels[(None,) * (n_axes - levels.ndim)], channel_axis)
