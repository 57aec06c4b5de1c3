"""The noise model: what one image's noise is, and how to bring it to unit variance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array
from sktframe.noise.correlation import correlate_noise, describe_correlation
from sktframe.noise.curve import ANSCOMBE, Curve, are_equal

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
        A factor on the level for each pixel, which broadcasts to the image.
    rician : ndarray of shape (n_channels,) or None
        For magnitude images, the deviation of the real and of the imaginary part.
    is_mosaic : bool
        Whether the channels are the four phases of a 2x2 colour mosaic.
    extent : pair of float
        The range of brightness that the image showed.
    """

    sigma: Array
    curves: tuple[Curve | None, ...]
    mixing: Array
    correlations: tuple[Array | None, ...]
    profile: Array | None = None
    rician: Array | None = None
    is_mosaic: bool = False
    extent: tuple[float, float] = (0.0, 1.0)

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
        whole = np.broadcast_to(self.profile, (len(self.profile), *tile.image_shape))
        return replace(self, profile=tile.cut(whole))

    def deviation(self, signal: Array) -> Array:
        """Return the noise's standard deviation on a noise-free ``signal``."""
        levels = np.empty(np.shape(signal))
        for channel, curve in enumerate(self.curves):
            levels[channel] = curve.deviation(signal[channel]) if curve else self.sigma[channel]
        return levels if self.profile is None else levels * self.profile

    def variance(self, signal: Array) -> Array:
        """Return the noise's variance on a noise-free ``signal``."""
        return self.deviation(signal) ** 2

    def stabilize(self, values: Array, centres: Array) -> Array:
        """Map values to a scale on which the noise has the variance 1 at every brightness.

        Each channel's entry in ``centres`` goes to 0. A ``profile`` is not divided out.
        """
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
        result = change * per_channel(self.sigma, values)
        result += values
        for channel, curve in enumerate(self.curves):
            if curve:
                result[channel] = curve.apply(values[channel], change[channel], undoes_tone_curve)
        return result

    def simulate(self, values: Array, white: Array) -> Array:
        """Turn white noise of unit variance into noise like that on ``values``."""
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
        parts.append(describe_correlation(self.correlation))
        covariance = self.mixing @ self.mixing.T
        if np.abs(np.triu(covariance, 1)).max() > _SHARED:
            parts.append("shared by channels")
        return ", ".join(parts + ["in a 2x2 mosaic"] * self.is_mosaic)

    def _describe_level(self) -> list[str]:
        curves = [curve for curve in self.curves if curve]
        if self.profile is not None:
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


def photon_model(gain: Array, offset: Array, centres: Array) -> NoiseModel:
    """Return noise of variance ``gain * signal + offset``, given the image's typical values."""
    sigma, curves = np.sqrt(np.maximum(gain * centres + offset, 0)), []
    for channel, centre in enumerate(centres.tolist()):
        curve = None
        if gain[channel] > _WEAKEST_GAIN * sigma[channel]:
            curve = Curve.line(float(gain[channel]), float(offset[channel]), centre)
            sigma[channel] = curve.typical(centre)
        curves.append(curve)
    return independent_model(sigma, curves)


class SimpleModel(ABC):
    """A `NoiseModel` that is given by fewer numbers."""

    sigma: Array

    @abstractmethod
    def _model(self, ones: Array) -> NoiseModel:
        """Return the same noise as a `NoiseModel`, with a channel for each of ``ones``."""

    def completed(self) -> NoiseModel:
        """Return it as a `NoiseModel`, with the channels that ``sigma`` has."""
        return self._model(np.ones(np.size(self.sigma)))

    def stabilize(self, values: Array, centres: Array) -> Array:
        """Map channels-first values to a scale on which the noise has unit variance."""
        ones = np.ones(len(values))
        return self._model(ones).stabilize(values, centres * ones)

    def apply(self, values: Array, change: Array) -> Array:
        """Return ``values`` after a ``change`` on the stabilised scale."""
        model = self._model(np.ones(len(values)))
        return model.apply(values, np.broadcast_to(change, values.shape))

    def simulate(self, values: Array, white: Array) -> Array:
        """Turn white noise of unit variance into noise like that on ``values``."""
        return self._model(np.ones(len(values))).simulate(values, white)


@dataclass(frozen=True)
class GaussianNoise(SimpleModel):
    """The `NoiseModel` whose level does not depend on the signal.

    Attributes
    ----------
    sigma : ndarray of shape (n_channels,)
        Standard deviations. A channel with zero is free of noise, and is left alone.
    correlation : ndarray or None
        The autocorrelation, centred on its peak of 1. None for white noise.
    """

    sigma: Array
    correlation: Array | None = None

    def _model(self, ones: Array) -> NoiseModel:
        return independent_model(self.sigma * ones, correlation=self.correlation)


@dataclass(frozen=True)
class PoissonGaussianNoise(SimpleModel):
    """The `NoiseModel` of photon and read noise, with variance ``gain * signal + offset``.

    It is stabilised by the generalised Anscombe transform, and brought back by the closed-form
    unbiased inverse of Mäkitalo and Foi.

    Attributes
    ----------
    gain, offset : ndarray of shape (n_channels,)
        The offset is negative when the sensor adds a baseline to its counts.
    sigma : ndarray of shape (n_channels,)
        The standard deviation at a typical brightness.
    """

    gain: Array
    offset: Array
    sigma: Array
    correlation: None = None

    @classmethod
    def around(cls, centres: Array, gain: Array, offset: Array) -> "PoissonGaussianNoise":
        """Return the model of an image whose typical values are ``centres``."""
        variance = np.maximum(gain * centres + offset, 0) + ANSCOMBE * gain**2
        return cls(gain, offset, np.sqrt(variance))

    def _model(self, ones: Array) -> NoiseModel:
        return photon_model(self.gain * ones, self.offset * ones, 0 * ones)
