"""Measuring an image that is to be despeckled, and bringing its bands to intensities near 1."""

from dataclasses import dataclass

import numpy as np

from sktframe._core.images import thinned, without_nodata
from sktframe._core.typing import Array
from sktframe.noise import speckle
from sktframe.noise.speckle import BandScale, Speckle
from sktframe.preprocessing.state import Block, ImageState, Step
from sktframe.preprocessing.whitening import signal_deviation


@dataclass(frozen=True)
class Band:
    """The speckle of one band or date, or of the dates' mean."""

    looks: float
    snr: float  # The standard deviation of the scene's logarithm, over the speckle's.

    @classmethod
    def measure(cls, planes: list[Array], looks: float) -> "Band":
        """Describe windows of intensity."""
        logs = speckle.logarithm(np.concatenate([thinned(p[None]).ravel() for p in planes]))
        return cls(looks, signal_deviation(logs[np.isfinite(logs)] / speckle.log_deviation(looks)))


@dataclass(frozen=True)
class Intensities(Block):
    """The bands that have speckle, each over its median, with NaN for no data."""

    channels: list[int]  # Which of the image's they are.
    correlation: Array | None
    bands: list[Band]
    mean: Band | None  # If the bands are dates of one scene.


@dataclass(frozen=True)
class IntensityScaling(Step):
    """Convert amplitudes or decibels. Where a result is NaN, the input is kept."""

    scales: dict[int, BandScale]  # By channel.
    nodata: float | None
    correlation: Array | None
    bands: list[Band]
    mean: Band | None

    def forward(self, block: Block) -> Intensities:
        """See `Step`."""
        values = without_nodata(block.values, self.nodata)
        planes = np.array([scale.forward(values[index]) for index, scale in self.scales.items()])
        return Intensities(
            planes, block.tile, list(self.scales), self.correlation, self.bands, self.mean
        )

    def backward(self, result: Array, before: Block, after: Block) -> Array:
        """See `Step`."""
        values = before.values.copy()
        for (index, scale), plane in zip(self.scales.items(), result, strict=True):
            np.copyto(values[index], scale.backward(plane, values.dtype), where=~np.isnan(plane))
        return values


def _mean_of_dates(windows: list[Array], looks: list[float], is_too_small: bool) -> Band:
    """Measure the mean's looks. They fall short of the sum where dates share their speckle."""
    pairs = [speckle.multilook(window, looks) for window in windows]
    shares = np.concatenate([present[present > 0] for _, present in pairs])
    usual, total = np.quantile(shares, 0.5, method="lower"), sum(looks)
    means = [np.where(present >= usual, mean, np.nan) for mean, present in pairs]
    if not is_too_small:
        found = Speckle.estimate([mean[None] for mean in means]).looks[0] / usual
        total = float(np.clip(found, max(looks), total))
    return Band.measure(means, total)


def despeckling_state(
    intensities: list[Array],
    scales: list[BandScale],
    noise: Speckle,
    nodata: float | None,
    are_dates: bool,
    is_too_small: bool,
) -> ImageState:
    """Describe the bands of a sample that `speckle.as_intensities` has converted."""
    bands = {}
    for index, looks in enumerate(noise.looks.tolist()):
        planes = [window[index] for window in intensities]
        if np.isfinite(looks) and any(np.any((plane > 0) & (plane != 1)) for plane in planes):
            bands[index] = Band.measure(planes, looks)
    mean = None
    if are_dates and len(bands) > 1:
        dates = [window[list(bands)] for window in intensities]
        mean = _mean_of_dates(dates, [band.looks for band in bands.values()], is_too_small)
    used = {index: scales[index] for index in bands}
    step = IntensityScaling(used, nodata, noise.correlation, list(bands.values()), mean)
    return ImageState(noise, [step], not bands)
