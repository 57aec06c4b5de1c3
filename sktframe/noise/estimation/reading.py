"""The noise of one channel or component, as the network reads it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from sktframe._core.typing import Array
from sktframe.noise.correlation import LAGS, as_array, with_reach
from sktframe.noise.estimation.bands import BAND_RADII, autocovariance
from sktframe.noise.estimation.blocks import ENOUGH_BLOCKS, Blocks
from sktframe.noise.estimation.components import channel_companion
from sktframe.noise.estimation.features import Role, cut_blocks, describe
from sktframe.noise.estimation.network import FAINTEST, predict
from sktframe.noise.estimation.sample import View
from sktframe.noise.estimation.white import band_powers, white_sigma

_FINE = BAND_RADII > 0.45  # Where noise that is said to be white is measured.
# In doubt noise counts as white, since a faint correlation gains the filters less than it costs.
_WHITE_ODDS = -2.0
_FLAT = 0.45  # So does photon noise whose log amplitudes have this range, as crosstalk gives.
_MISSED = 0.6  # A view of a volume with less of the next one's level has missed the noise.


@dataclass(frozen=True)
class Reading:
    """The noise's level in each block, its spectrum, and how sure those are."""

    sigma: float  # The root mean square over the blocks. 0 if there is no noise.
    means: Array = field(default_factory=lambda: np.zeros(1))  # Of the blocks.
    levels: Array = field(default_factory=lambda: np.ones(1))  # Each block's, in sigmas.
    weights: Array = field(default_factory=lambda: np.ones(1))  # The blocks'. They sum to 1.
    correlation: Array | None = None
    blocks: Array | None = None  # Their pixels, in sigmas, if the noise is white.
    fine_share: float = 1.0  # The amplitude at the highest frequencies, in sigmas.
    evenness: float = math.inf  # The log odds of one level at every brightness,
    linearity: float = 0.0  # and of a variance that is a line in the brightness.
    stripes: tuple[float, float] = (0.0, 0.0)  # Of columns and of rows, in sigmas.
    error: float = 0.0  # The expected error in the log of the noise's amplitude.
    too_high: float = 0.0  # The chance that sigma is grossly too high,
    too_low: float = 0.0  # and that it is grossly too low.
    placing: float = -math.inf  # The log odds of a level that also follows position.

    def at_level(self, sigma: float) -> "Reading":
        """Return the reading with a level that is sure. Its pixels stay what they are."""
        blocks = None if self.blocks is None else self.blocks * (self.sigma / sigma)
        return replace(self, sigma=sigma, blocks=blocks, too_high=0.0, too_low=0.0)

    def as_white(self) -> "Reading":
        """Keep only the white noise that the highest frequencies leave room for."""
        return replace(self, sigma=self.sigma * self.fine_share, correlation=None, fine_share=1.0)


def _has_even_ground(blocks: Array) -> bool:
    """Say whether much of the image has exactly its lowest or its highest value."""
    ends = (end.reduce(blocks, axis=None) for end in (np.fmin, np.fmax))
    return any(np.mean(blocks == end) > 0.25 for end in ends)


def _fullest_blocks(crops: Array) -> Array | slice:
    """Leave out blocks with far more holes than others have, whose smooth filling has no noise."""
    if not (missing := np.isnan(crops)).any():
        return np.s_[:]
    holes = cut_blocks(missing).mean(axis=(1, 2))
    return holes <= np.sort(holes)[:ENOUGH_BLOCKS][-1] + 0.25


def _read_view(crops: Array, index: int, role: Role) -> Reading:
    companion = None
    if role == Role.CHANNEL:
        companion = channel_companion(crops, index)
        if not np.nan_to_num(companion).any():  # The other channels are constant or empty.
            role, companion = Role.GREY, None
    elif role != Role.GREY:
        companion = crops[int(index == 0)]
    features = describe(crops[index], role, companion, _fullest_blocks(crops[index]))
    if not features.unit:
        return Reading(0.0)
    found = predict(features.rows)
    weights = expit(found.usable) ** 2 + 1e-6
    weights /= weights.sum()
    levels = np.exp(found.levels)
    level = math.sqrt(weights @ levels**2)
    if level < 1.5 * FAINTEST and _has_even_ground(features.blocks):
        return Reading(0.0)
    is_white = found.is_white > _WHITE_ODDS or (found.is_linear > 0 and np.ptp(found.bands) < _FLAT)
    bands = np.zeros_like(found.bands) if is_white else found.bands
    covariance = np.ones((1, 1)) if is_white else autocovariance(bands)
    deviation = math.sqrt(covariance.max())
    stripes = np.exp(found.stripes + weights @ found.levels) / (level * deviation)
    return Reading(
        features.unit * level * deviation,
        features.means,
        levels / level,
        weights,
        None if is_white else covariance / covariance.max(),
        features.blocks / level if is_white else None,
        math.sqrt(np.mean(np.exp(2 * bands[_FINE]))) / deviation,
        float(found.is_even),
        float(found.is_linear),
        (float(stripes[0]), float(stripes[1])),
        float(np.average(np.exp(found.band_errors), weights=np.exp(2 * bands))),
        float(expit(found.too_high)),
        float(expit(found.too_low)),
        float(found.follows_position),
    )


def _in_volume(views: list[View], readings: list[Reading]) -> Reading:
    """Trust the view with the least noise, since a scene can only add to it.

    One far under the others took filtered noise for the scene, and then the surer of those counts.
    The correlation along the third axis comes from the view that agrees best.
    """
    ranked, index = sorted(zip(views, readings, strict=True), key=lambda pair: pair[1].sigma), 0
    if len(ranked) == 3 and ranked[0][1].sigma <= _MISSED * ranked[1][1].sigma:
        index = 1 + (ranked[2][1].error < ranked[1][1].error)
    (view, best), lags = ranked.pop(index), LAGS[3]
    ranked.sort(key=lambda pair: abs(pair[1].sigma - best.sigma))
    third = 3 - sum(view.axes)
    line = np.eye(2 * lags + 1)[lags]
    for other_view, other in ranked[:1]:
        if other.correlation is not None:
            near = with_reach(other.correlation, (lags, lags))
            line = near.take(lags, axis=1 - other_view.axes.index(third))
    plane = with_reach(as_array(best.correlation, 2), (lags, lags))
    correlation = np.moveaxis(np.multiply.outer(line, plane), 0, third)
    is_white = np.count_nonzero(correlation) == 1
    return replace(best, correlation=None if is_white else correlation, stripes=(0.0, 0.0))


def read(views: list[View], index: int, role: Role, ndim: int) -> Reading:
    """Read one channel of a picture or a volume that has ``ndim`` axes."""
    readings = [_read_view(view.crops, index, role) for view in views]
    return readings[0] if ndim == 2 else _in_volume(views, readings)


def read_thin(blocks: Blocks) -> Reading:
    """Measure white noise in an image that is too thin for the network's blocks."""
    sigma = white_sigma(blocks.where(blocks.usable()).unclipped())
    blocks = blocks.where(blocks.usable(sparse_counts=True))
    if not sigma:
        return Reading(0.0)
    texture, powers, _ = band_powers(blocks)
    # Noise is independent in the two bands, so weights from one do not bias the other.
    weights = 1 / (1 + (texture / (np.quantile(texture, 0.75) + 1e-300)) ** 4)
    levels = np.sqrt(powers) * (blocks.scale / sigma)
    return Reading(
        sigma, blocks.scale * blocks.values.mean(axis=1), levels, weights / weights.sum()
    )
