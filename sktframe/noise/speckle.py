"""Speckle: multiplicative Gamma noise of mean 1, whose shape is the number of looks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.special import digamma, gammainccinv, poch, polygamma

from sktframe._core.images import typical_values, without_nodata
from sktframe._core.typing import Array
from sktframe._core.validation import NONE, Rule, one_of, real
from sktframe._core.wording import named
from sktframe.noise.correlation import correlate_noise, mean_correlation
from sktframe.noise.estimation.identification import read_channels
from sktframe.noise.estimation.reading import Reading
from sktframe.noise.measure import sample_image
from sktframe.noise.models import per_channel

SCALES = ("intensity", "amplitude", "db")
NODATA = real() | Rule("NaN", lambda v: isinstance(v, float | np.floating) and math.isnan(v)) | NONE
FEWEST_LOOKS, MOST_LOOKS = 0.2, 1e6

EXPONENTS = {"intensity": 1.0, "amplitude": 2.0, "db": math.log(10) / 10}
_DYNAMIC_RANGE = 35.0  # Log intensities are filtered within this of the median: 150 dB.
_DROPOUTS = 0.05  # The largest share of the pixels.
_FLOOR_DEPTH = 7.0  # A minimum this far under the median, 30 dB, is a floor and no measurement.
_NEGATIVE_SHARES = 0.4, 0.7  # Removing thermal noise leaves under 64% negative values.


def log_bias(looks: Any) -> Any:
    """Return the mean of the log of speckle."""
    return digamma(looks) - np.log(looks)


def log_deviation(looks: Any) -> Any:
    """Return the standard deviation of the log of speckle."""
    return np.sqrt(polygamma(1, looks))


def root_mean(looks: Any) -> Any:
    """Return the mean of the cube root of speckle, which is almost Gaussian."""
    return poch(looks, 1 / 3) / np.cbrt(looks)


def root_deviation(looks: Any) -> Any:
    """Return the standard deviation of the cube root of speckle, over its mean."""
    exact = poch(looks, 2 / 3) / poch(looks, 1 / 3) ** 2 - 1
    return np.sqrt(np.where(np.less(looks, 1000), exact, 1 / (9 * np.asarray(looks))))


def upper_quantile(looks: float, chance: float) -> float:
    """Return the value that speckle exceeds with this chance."""
    return float(gammainccinv(looks, chance)) / looks


def logarithm(intensity: Array) -> Array:
    """Return the log, with -inf for zero and negative values."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(intensity, 0))


def multilook(dates: Array, looks: list[float]) -> tuple[Array, Array]:
    """Return the mean of the dates that have data, and their share of all looks."""
    total, present = np.zeros((2, *dates[0].shape), np.float32)
    for date, weight in zip(dates, np.float32(np.divide(looks, sum(looks))).flat, strict=True):
        known = ~np.isnan(date)
        np.add(total, weight * date, out=total, where=known)
        present += weight * known
    return np.divide(total, present, out=np.full_like(total, np.nan), where=present > 0), present


@dataclass(frozen=True)
class BandScale:
    """The map between one band's values and its intensity, over the median of that."""

    scale: str
    centre: float = 0.0
    floor: float = -_DYNAMIC_RANGE

    @classmethod
    def measure(cls, planes: list[Array], scale: str) -> "BandScale":
        """Find a band's median and floor, and refuse data that cannot be on this scale."""
        if scale != "db" and is_mostly_negative(planes, scale):
            raise ValueError(
                f"Negative values in data make up much of the image, which cannot be {scale}. For "
                f"decibels pass {named('scale', 'db')}; if they mark missing pixels, pass their "
                f"value as {named('nodata')}."
            )
        logs = [cls(scale)._logarithm(plane)[None] for plane in planes]
        logs = [np.where(np.isfinite(log), log, np.nan) for log in logs]
        centre = float(typical_values(logs)[0])
        lowest = min(float(np.fmin.reduce(log, axis=None, initial=np.inf)) for log in logs) - centre
        floor = lowest + 1e-3 if lowest < -_FLOOR_DEPTH else -math.inf
        return cls(scale, centre, max(floor, -_DYNAMIC_RANGE))

    def _logarithm(self, plane: Array) -> Array:
        with np.errstate(divide="ignore"):
            return EXPONENTS[self.scale] * (plane if self.scale == "db" else np.log(plane.clip(0)))

    def forward(self, plane: Array) -> Array:
        """Return float32 intensities, with 0 at the floor. Only intensities can be negative.

        Values too bright for float32 become NaN, and so are left as they are.
        """
        log = self._logarithm(abs(plane) if self.scale == "intensity" else plane) - self.centre
        log[log > _DYNAMIC_RANGE] = np.nan
        relative = np.exp(np.where(log <= self.floor, -np.inf, log)).astype(np.float32)
        return np.copysign(relative, plane, dtype="f4") if self.scale == "intensity" else relative

    def backward(self, intensity: Array, dtype: Any) -> Array:
        """Return the values of positive intensities."""
        scaled = (np.log(intensity, dtype=np.float64) + self.centre) / EXPONENTS[self.scale]
        values = scaled if self.scale == "db" else np.exp(scaled)
        return np.minimum(values, np.finfo(dtype).max).astype(dtype)


def is_mostly_negative(planes: list[Array], scale: str) -> bool:
    """Say whether more values are negative than the removal of thermal noise explains."""
    if not any((plane < 0).any() for plane in planes):
        return False
    values = np.concatenate([plane[abs(plane) > 0] for plane in planes], dtype=np.float64)
    share, mean, deviation = np.mean(values < 0), values.mean(), values.std()
    # Intensities at the noise floor have a positive mean, and a long bright tail.
    is_floor = scale == "intensity" and mean > max(0.02 * deviation, np.median(values))
    return bool(share >= _NEGATIVE_SHARES[bool(is_floor)])


def _relative_deviation(reading: Reading, centre: float) -> float:
    """Return the noise's deviation over the mean, in the typical block."""
    means = reading.means + centre
    if not (reading.sigma and (lit := means > 0).any()):
        return 0.0
    if reading.blocks is not None:  # On an edge the level follows the root mean square.
        spreads = np.nan_to_num(reading.blocks.var(axis=(1, 2)) - reading.levels**2).clip(0)
        means = np.hypot(means, reading.sigma * np.sqrt(spreads))
    ratios = reading.sigma * reading.levels[lit] / means[lit]
    return float(np.quantile(ratios, 0.5, weights=reading.weights[lit], method="inverted_cdf"))


@dataclass(frozen=True)
class Speckle:
    """One image's speckle.

    Attributes
    ----------
    looks : ndarray of shape (n_channels,)
        The equivalent number of looks. Infinite for a band without speckle.
    correlation : ndarray or None
        The autocorrelation, centred on its peak of 1. None if neighbours are independent.
    """

    looks: Array
    correlation: Array | None = None

    @classmethod
    def estimate(cls, intensities: list[Array]) -> "Speckle":
        """Measure windows of intensity, on cube roots, whose speckle is almost Gaussian."""
        # A few dark pixels are dropouts. Many are the noise floor, and belong to the speckle.
        dark = (
            0 if np.mean([np.mean(window <= 0) for window in intensities]) > _DROPOUTS else np.nan
        )
        roots = [np.cbrt(np.where(window <= 0, dark, window)) for window in intensities]
        centres = typical_values(roots)
        readings = read_channels(roots, centres)
        deviations = np.array(list(map(_relative_deviation, readings, centres)))
        correlation = mean_correlation([r.correlation for r in readings if r.sigma])
        table = np.geomspace(MOST_LOOKS, FEWEST_LOOKS, 200)
        levels = np.log(np.maximum(deviations, 1e-9)), np.log(root_deviation(table))
        return cls(np.exp(np.interp(*levels, np.log(table), left=np.inf)), correlation)

    def simulate(self, roots: Array, white: Array) -> Array:
        """Turn white noise of unit variance into noise like that on cube roots of intensity."""
        window = (1, *[5] * (roots.ndim - 1))
        known = uniform_filter(1.0 * ~np.isnan(roots), window)
        means = uniform_filter(np.nan_to_num(roots), window) / np.maximum(known, 1e-3)
        deviations = root_deviation(np.minimum(self.looks, MOST_LOOKS))
        return correlate_noise(white, self.correlation) * means * per_channel(deviations, roots)


def as_intensities(windows: list[Array], scale: str) -> tuple[list[BandScale], list[Array]]:
    """Return each band's scale, and the windows as relative intensities."""
    scales = [BandScale.measure(list(planes), scale) for planes in zip(*windows, strict=True)]
    return scales, [
        np.array([s.forward(p) for s, p in zip(scales, w, strict=True)]) for w in windows
    ]


def overall_looks(looks: Array) -> float:
    """Return the looks of the mean variance, over the bands or images that have speckle."""
    finite = looks[np.isfinite(looks)]
    return float(1 / np.mean(1 / finite)) if finite.size else math.inf


def estimate_looks(
    image: Any,
    scale: str = "intensity",
    *,
    nodata: float | None = None,
    channel_axis: int | None = None,
) -> float:
    """Estimate the equivalent number of looks, from the most homogeneous parts of one image.

    Correlation between neighbouring pixels is estimated too, so it does not bias the result.

    Parameters
    ----------
    image : array-like
        Two or three spatial axes. NaN and masked entries mean no data.
    scale : {"intensity", "amplitude", "db"}, default="intensity"
        What the values are.
    nodata : float, optional
        One more value that means no data.
    channel_axis : int, optional
        The axis of the bands, whose speckle variances are averaged.

    Returns
    -------
    float
        Infinite if no speckle is found.

    Examples
    --------
    >>> import numpy as np
    >>> from sktframe.noise import estimate_looks
    >>> round(estimate_looks(np.random.default_rng(0).gamma(4, 0.01, (256, 256))))
    4
    """
    one_of(*SCALES).check("scale", scale)
    NODATA.check("nodata", nodata)
    windows = [
        without_nodata(window, nodata) for window in sample_image(image, channel_axis).windows
    ]
    return overall_looks(Speckle.estimate(as_intensities(windows, scale)[1]).looks)
