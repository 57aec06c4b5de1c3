"""The noise model: what one image's noise is, and how to bring it to unit variance."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from importlib import import_module
from itertools import compress
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe.noise.correlation import correlate_noise, describe_correlation
from sktframe.noise.curve import Curve, are_equal

_WEAKEST_GAIN = 1e-7  # Of the deviation. Below it, photon noise is noise of one level.
_SHARED = 0.3  # Channels whose noise correlates more are said to share it.


def per_channel(numbers: Array, like: Array) -> Array:
    """Shape one number a channel to broadcast against ``like``, in its precision."""
    return np.asarray(numbers, like.dtype).reshape(-1, *[1] * (like.ndim - 1))


def overall_sigma(sigmas: Array) -> float:
    """Return the root mean square over the channels that have noise."""
    return math.hypot(*sigmas) / math.sqrt(int(np.count_nonzero(sigmas)) or 1)


@dataclass(frozen=True, repr=False, eq=False)
class NoiseModel:
    """One image's noise: its level at each brightness, its spectrum, and what channels share.

    The noise is a mix of independent *components*, each of unit variance and with a correlation of
    its own, times the level of each channel. Methods take arrays with their channels first.
    `identify` returns a model, and a fitted estimator has one as ``noise_``.

    Attributes
    ----------
    sigma : ndarray of shape (n_channels,)
        Standard deviations at a typical brightness. A channel with zero is left alone.
    curves : tuple
        For each channel, how the level follows the signal, or None if it does not.
    mixing : ndarray of shape (n_channels, n_components)
        Each channel's noise, over its level, in terms of the components.
    correlations : tuple of ndarray or None
        Each component's autocorrelation, centred on its peak of 1. None for white noise.
    profile : ndarray or None
        A factor on the level at each place, with the channels' axis first; None where it is even.
        It broadcasts to the image, or for a large one is a coarse grid that spans it.
    rician : ndarray of shape (n_channels,) or None
        For magnitude images, the deviation of the real and of the imaginary part.
    is_mosaic : bool
        Whether the channels are the four phases of a 2x2 colour mosaic.
    extent : pair of float
        The range of brightness that the image showed.
    follows_position : bool
        Whether the profile was identified. An image of another shape then gets its own.
    """

    sigma: Array
    curves: tuple[Curve | None, ...]
    mixing: Array
    correlations: tuple[Array | None, ...]
    profile: Array | None = None
    rician: Array | None = None
    is_mosaic: bool = False
    extent: tuple[float, float] = (0.0, 1.0)
    follows_position: bool = False

    @classmethod
    def gaussian(cls, sigma: Any, correlation: Array | None = None) -> "NoiseModel":
        """Return noise whose level does not depend on the signal.

        Parameters
        ----------
        sigma : float or array-like of shape (n_channels,)
            Standard deviations. A channel with zero is left alone.
        correlation : ndarray, optional
            The autocorrelation, centred on its peak of 1.

        Returns
        -------
        NoiseModel
        """
        return independent_model(np.array(sigma, np.float64, ndmin=1), correlation=correlation)

    @classmethod
    def photons(cls, gain: Any, offset: Any = 0.0, typical: Any = 0.0) -> "NoiseModel":
        """Return photon and read noise, of variance ``gain * signal + offset``.

        Parameters
        ----------
        gain, offset : float or array-like of shape (n_channels,)
            The offset is negative when the sensor adds a baseline to its counts.
        typical : float or array-like of shape (n_channels,), default=0
            The brightness at which ``sigma`` is given.

        Returns
        -------
        NoiseModel
        """
        gain, offset, typical = np.array(
            np.broadcast_arrays(gain, offset, typical), np.float64
        ).reshape(3, -1)
        sigma, curves = np.sqrt(np.maximum(gain * typical + offset, 0)), []
        for channel, centre in enumerate(typical.tolist()):
            curve = None
            if gain[channel] > _WEAKEST_GAIN * sigma[channel]:
                curve = Curve.line(float(gain[channel]), float(offset[channel]), centre)
                sigma[channel] = curve.typical(centre)
            curves.append(curve)
        return independent_model(sigma, curves)

    @property
    def correlation(self) -> Array | None:
        """The autocorrelation of all components together. None if all are white."""
        arrays = [array for array in self.correlations if array is not None]
        if not arrays:
            return None
        shares = np.sum(self.mixing**2, axis=0) / np.sum(self.mixing**2)
        mean = np.zeros_like(arrays[0])
        for share, array in zip(shares, self.correlations, strict=True):
            mean += 0 if array is None else share * array
        mean.flat[mean.size // 2] = 1
        return mean

    def at(self, tile: TileBounds) -> "NoiseModel":
        """Return the model of a part of the image, which differs only in its ``profile``."""
        if self.profile is None:
            return self
        profile = self.profile
        axes = zip(tile.origin, tile.shape, tile.image_shape, profile.shape[1:], strict=True)
        for axis, (start, size, length, count) in enumerate(axes, 1):
            if not (count == length == size and start == 0):
                profile = profile.take((start + np.arange(size)) % length * count // length, axis)
        return replace(self, profile=profile)

    def of_channels(self, group: slice) -> "NoiseModel":
        """Return the model of a run of channels."""
        used: Any = self.mixing[group].any(axis=0)
        profile = (
            self.profile if self.profile is None or len(self.profile) == 1 else self.profile[group]
        )
        is_even = self.follows_position and bool(np.all(profile == 1))
        return replace(
            self,
            sigma=self.sigma[group],
            curves=self.curves[group],
            mixing=self.mixing[group][:, used],
            correlations=tuple(compress(self.correlations, used)),
            profile=None if is_even else profile,
            rician=None if self.rician is None else self.rician[group],
            follows_position=self.follows_position and not is_even,
        )

    def _check_channels(self, values: Array) -> None:
        if np.shape(values)[:1] != self.sigma.shape:
            raise ValueError(
                f"The model has {len(self.sigma)} channel(s), which come first, but the array has "
                f"shape {np.shape(values)}: for a grey picture, pass image[None]."
            )

    def deviation(self, signal: Array) -> Array:
        """Return the noise's standard deviation on a noise-free ``signal``."""
        self._check_channels(signal)
        levels = np.empty(np.shape(signal))
        for channel, curve in enumerate(self.curves):
            levels[channel] = curve.deviation(signal[channel]) if curve else self.sigma[channel]
        profile = self.at(TileBounds.whole(levels.shape[1:])).profile
        return levels if profile is None else levels * profile

    def variance(self, signal: Array) -> Array:
        """Return the noise's variance on a noise-free ``signal``."""
        return self.deviation(signal) ** 2

    def stabilize(self, values: Array, centres: Array) -> Array:
        """Map values to a scale on which the noise has the variance 1 at every brightness.

        Each channel's entry in ``centres`` goes to 0. A ``profile`` is not divided out.
        """
        self._check_channels(values)
        with np.errstate(over="ignore"):
            stable = np.subtract(values, per_channel(centres, values), order="C")
            stable /= per_channel(np.where(self.sigma > 0, self.sigma, np.inf), values)
            for channel, curve in enumerate(self.curves):
                if curve:
                    stable[channel] = curve.stabilize(values[channel], float(centres[channel]))
        return stable

    def apply(self, values: Array, change: Array, undoes_tone_curve: bool = False) -> Array:
        """Return ``values`` after a denoising ``change`` on the stabilised scale.

        It keeps the mean, unless it is to undo the darkening that noise causes under a tone curve.
        """
        self._check_channels(values)
        result = change * per_channel(self.sigma, values)
        result += values
        for channel, curve in enumerate(self.curves):
            if curve:
                result[channel] = curve.apply(values[channel], change[channel], undoes_tone_curve)
        return result

    def simulate(self, values: Array, white: Array) -> Array:
        """Turn white noise of unit variance into noise like that on ``values``."""
        self._check_channels(values)
        components = np.zeros((len(self.correlations), *white.shape[1:]))
        for index, correlation in enumerate(self.correlations):
            components[index] = correlate_noise(white[index], correlation)
        return np.tensordot(self.mixing, components, 1) * self.deviation(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and are_equal(astuple(self), astuple(other))

    def __repr__(self) -> str:
        if not self.sigma.any():
            return "no noise"
        sigma = overall_sigma(self.sigma if self.rician is None else self.rician)
        kind = "noise" if self.rician is None else "Rician noise"
        parts = [f"{kind} sigma {sigma:.4g}", *self._describe_level()]
        if self.follows_position and self.profile is not None:
            low, high = np.percentile(self.profile, [2, 98])
            parts.append(f"times {low:.2g} to {high:.2g} with position")
        parts.append(describe_correlation(self.correlation))
        covariance = self.mixing @ self.mixing.T
        if np.abs(np.triu(covariance, 1)).max() > _SHARED:
            parts.append("shared by channels")
        return ", ".join(parts + ["in a 2x2 mosaic"] * self.is_mosaic)

    def _describe_level(self) -> list[str]:
        curves = [curve for curve in self.curves if curve]
        if self.profile is not None and not self.follows_position:
            varies = self.profile[0].size > 1
            return [f"given for each {'pixel' if varies else 'channel'}"]
        if not curves or self.rician is not None:
            return []
        if len(curves) == np.count_nonzero(self.sigma) and all(curve.gain for curve in curves):
            gain, offset = np.mean([(curve.gain, curve.offset) for curve in curves], axis=0)
            return [f"gain {gain:.4g}", f"offset {offset:.4g}"]
        # A line's knots are arbitrary, and a channel without a curve has its one level.
        levels = np.concatenate(
            [
                curve.deviation(np.array(self.extent) if curve.gain else curve.knots)
                if curve
                else [sigma]
                for curve, sigma in zip(self.curves, self.sigma, strict=True)
                if sigma
            ]
        )
        return [f"from {levels.min():.3g} to {levels.max():.3g} with brightness"]


def independent_model(
    sigma: Array, curves: Sequence[Curve | None] = (), correlation: Array | None = None
) -> NoiseModel:
    """Return noise that the channels do not share."""
    mixing, correlations = np.eye(len(sigma)), (correlation,) * len(sigma)
    return NoiseModel(sigma, tuple(curves) or (None,) * len(sigma), mixing, correlations)


def side_by_side(models: Sequence[NoiseModel]) -> NoiseModel:
    """Return one model for runs of channels that share no noise."""
    if len(models) == 1:
        return models[0]
    profiles = [model.profile for model in models if model.profile is not None]
    shape = np.broadcast_shapes(*(profile.shape[1:] for profile in profiles))
    each = [
        np.broadcast_to(np.float32(1) if m.profile is None else m.profile, (len(m.sigma), *shape))
        for m in models
    ]
    ricians = [model.rician for model in models if model.rician is not None]
    return NoiseModel(
        np.concatenate([model.sigma for model in models]),
        sum((model.curves for model in models), ()),
        block_diag(*(model.mixing for model in models)),
        sum((model.correlations for model in models), ()),
        np.concatenate(each) if profiles else None,
        np.concatenate(ricians) if ricians else None,
        extent=(min(m.extent[0] for m in models), max(m.extent[1] for m in models)),
        follows_position=any(model.follows_position for model in models),
    )


def __getattr__(name: str) -> Any:
    """Find the classes that old pickles name."""
    if not name.startswith("_"):
        migrations = import_module("sktframe._migrations")
        if name in migrations.RETIRED_NOISE_CLASSES:
            return migrations.RetiredNoise
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
