"""Which channels show one structure, as colours and bands do, and which do not, as stains."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.images import typical_values
from sktframe._core.typing import Array
from sktframe.noise.correlation import filter_level
from sktframe.noise.estimation.features import in_steps, typical_step
from sktframe.noise.estimation.identification import read_channels
from sktframe.noise.estimation.sample import sample_views
from sktframe.noise.spec import NoiseSpec

_N_COLOURS = 3
_FEW_CROPS = 4
_BANDS = (3, 7), (7, 15)  # Differences of means over so many pixels a side.


class Tuning(NamedTuple):
    """The tuned numbers of telling colours from stains."""

    shared_noise: float = 0.4  # The correlation of the finest detail, which a camera gives it.
    # That of the scene's detail in neighbouring channels: of two, seldom colours, and of more.
    shared_scene: tuple[float, float] = (0.95, 0.4)
    doubt: float = 0.3  # Times the noise's power. A fainter scene may be anything.


TUNING = Tuning()


def _band(crops: Array, fine: int, coarse: int) -> Array:
    first, second = (uniform_filter(crops, side, axes=(-2, -1)) for side in (fine, coarse))
    return first - second


def _moments(crops: Array, fine: int, coarse: int) -> tuple[Array, Array]:
    """Return each channel's power in a band, and its product with the next channel."""
    holes = uniform_filter(1.0 * np.isnan(crops).any(axis=0), coarse, axes=(-2, -1)) > 1e-6
    detail = _band(np.nan_to_num(crops), fine, coarse)[:, ~holes].astype(np.float64)
    count = max(detail.shape[1], 1)
    return np.sum(detail**2, axis=1) / count, np.sum(detail[1:] * detail[:-1], axis=1) / count


def _agreement(powers: Array, products: Array, slack: Array) -> float:
    """Return the correlation of neighbouring channels: the least of colours, or a typical one."""
    powers, slack = powers + slack + 1e-12, np.sqrt(slack[1:] * slack[:-1]) + 1e-12
    pairs = (abs(products) + slack) / np.sqrt(powers[1:] * powers[:-1])
    return float(np.min(pairs) if len(powers) == _N_COLOURS else np.median(pairs))


def _share_structure(windows: list[Array]) -> bool:
    if not (views := sample_views(windows)):
        return True
    centres, crops = typical_values(windows), views[-1].crops
    crops = crops[:, :: -(-crops.shape[1] // _FEW_CROPS)]
    steps = np.array(list(map(typical_step, crops)))
    if np.count_nonzero(steps) < 2:
        return True
    crops, centres, steps = (own[steps > 0] for own in (crops, centres, steps))
    least = TUNING.shared_scene[len(windows[0]) > 2]
    crops = np.array([in_steps(c - a, s) for c, a, s in zip(crops, centres, steps, strict=True)])
    moments = [_moments(crops, *band) for band in _BANDS]
    seen = min(_agreement(*own, 0 * steps) for own in moments)
    finest = _agreement(*_moments(crops, 1, 3), 0 * steps)
    if seen > least or finest > max(seen, TUNING.shared_noise):
        return True
    readings = read_channels(list(crops.swapaxes(0, 1)), 0 * steps)  # Noise may hide the scene.
    for (powers, products), band in zip(moments, _BANDS, strict=True):
        taps = _band(np.pad(np.ones((1, 1)), band[1] // 2), *band)
        noise = np.array([r.sigma * filter_level(taps, r.correlation) for r in readings]) ** 2
        if _agreement((powers - noise).clip(0), products, TUNING.doubt * noise) < least:
            return False
    return True


def channel_groups(windows: list[Array], spec: NoiseSpec) -> list[slice]:
    """Return the runs of channels that are restored together."""
    count = len(windows[0])
    cuts = list(range(count + 1))
    if spec.channels == "joint" or count == 1:
        cuts = [0, count]
    elif spec.channels == "auto" and spec.model is not None:
        used = spec.model.mixing != 0
        cuts = [k for k in cuts if not (used[:k].any(axis=0) & used[k:].any(axis=0)).any()]
    elif spec.channels == "auto":
        colours = _N_COLOURS if count == _N_COLOURS + 1 else count  # A fourth may be alpha.
        if _share_structure([window[:colours] for window in windows]):
            cuts = sorted({0, colours, count})
    return [slice(*pair) for pair in pairwise(cuts)]
