"""Reading a level that follows position.

Edges and texture raise the power in every band, as louder noise does, so a small network tells
them apart. It sees nearby cells of 4x4 pixels alone, on a grid that is fixed to the whole image,
and so the tiles of a large image agree. The folder ``training`` makes its weights.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from sktframe._core.holes import fill_smoothly
from sktframe._core.images import evenly_spaced
from sktframe._core.pyramid import double, halve
from sktframe._core.tiles import TileBounds
from sktframe._core.typing import Array, Shape
from sktframe.noise.correlation import filter_level, halved_noise
from sktframe.noise.estimation.features import LARGEST_VALUE
from sktframe.noise.estimation.network import stored_weights
from sktframe.noise.models import NoiseModel

REACH = {2: 52, 3: 16}  # For pictures and for volumes.
DISTANCES = 1, 2, 4, 2, 1  # In cells, at which each layer looks at its neighbours.
_CELLS = 64  # Along each axis of the profile that stands for an image of many windows.
_FAINTEST = 1e-7  # Of the model's power.

# A band is a run of second differences, each given by its step down and across.
Band = tuple[Shape, ...]
DOWN, ACROSS = (1, 0), (0, 1)
DIRECTIONS: list[Band] = [(DOWN,), (ACROSS,), ((1, 1),), ((1, -1),)]
_CORNER: Band = DOWN, ACROSS
_SCALES: list[list[Band]] = [
    [*DIRECTIONS, _CORNER, 2 * _CORNER, (DOWN, DOWN), (ACROSS, ACROSS)],
    [*DIRECTIONS, _CORNER],
    [(DOWN,), (ACROSS,), _CORNER],
]


class Tuning(NamedTuple):
    """The tuned numbers of reading a profile."""

    # Correlated noise may run in streaks of another direction than the model's, and stay.
    correlated_margin: float = 1.08
    slices: int = 7  # Those of a volume that share a level.
    line: int = 95  # The pixels along a row or a column that give its level,
    loud_line: float = 1.7  # if that is so many times its neighbours'.


TUNING = Tuning()


def _bend(planes: Array, step: Shape) -> Array:
    """Return the second difference along a step in the last two axes."""
    (down, across), (height, width) = step, planes.shape[-2:]
    padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(1, 1)] * 2, "reflect")
    before, after = (
        padded[..., 1 + k * down :, 1 + k * across :][..., :height, :width] for k in (-1, 1)
    )
    return before + after - 2 * planes


def _level(band: Band, correlation: Array | None) -> float:
    return filter_level(reduce(_bend, band, np.pad([[1.0]], len(band) + 1)), correlation)


def _cell_means(values: Array, origin: Shape, scale: int) -> Array:
    """Return the mean of each cell's known values, which are at that scale of the pyramid."""
    if (missing := np.isnan(values)).any():
        sums, shares = (
            _cell_means(part, origin, scale)
            for part in (np.where(missing, 0, values), np.float32(1) * ~missing)
        )
        return sums / shares.clip(_FAINTEST)
    for level in range(scale, 2):
        values = halve(values, (origin[0] >> level, origin[1] >> level))
    return values


def band_powers(planes: Array, correlations: list[Array | None], origin: Shape) -> Array:
    """Return each cell's powers at three scales, in units of the noise's, with the bands last."""
    total: Any = 0
    for plane, correlation in zip(planes, correlations, strict=True):
        powers, sizes = [], []
        for scale, bands in enumerate(_SCALES):
            for band in bands:
                detail = reduce(_bend, band, plane) / _level(band, correlation)
                powers.append(_cell_means(detail * detail, origin, scale))
                if len(band) == 2 and not scale:  # Beside the power, this shows sparse detail.
                    sizes.append(_cell_means(abs(detail), origin, scale) ** 2)
            deviation, correlation = halved_noise(correlation, 2)
            plane = halve(plane, (origin[0] >> scale, origin[1] >> scale)) / deviation
        total = total + np.stack(powers + sizes, axis=-1)
    return total / len(planes)


def cell_features(planes: Array, correlations: list[Array | None], origin: Shape) -> Array:
    """Return what the network sees of components with unit noise. A change needs new weights."""
    amplitudes = np.log(band_powers(planes, correlations, origin) + _FAINTEST) / 2
    holes = _cell_means(np.float32(1) * np.isnan(planes[0]), origin, 0)[..., None]
    colour = [_level(band, correlations[0]) / _level(band, None) for band in _SCALES[-1]]
    model = np.log([*colour, 2 * halved_noise(correlations[0], 2)[0], len(planes) ** -0.5])
    constants = np.broadcast_to(model, (*holes.shape[:-1], len(model)))
    return np.concatenate([amplitudes.clip(-8, 8), 3 * holes, constants], -1, dtype=np.float32)


def log_levels(
    weights: Mapping[str, Any], cells: Any, relu: Callable[[Any], Any], join: Callable[..., Any]
) -> Any:
    """Run the network on ``(plane, y, x, feature)``, in NumPy or, for training, in PyTorch."""

    def dense(name: str, inputs: Any) -> Any:
        outputs = inputs.reshape(-1, inputs.shape[-1]) @ weights[name] + weights[f"{name}_bias"]
        return outputs.reshape(*inputs.shape[:-1], -1)

    def neighbours(axis: int, distance: int) -> Any:
        lines = cells.swapaxes(0, axis)
        padded = join([lines[:distance], lines, lines[-distance:]], 0)
        return (padded[: len(lines)] + padded[-len(lines) :]).swapaxes(0, axis)

    cells = dense("embed", relu(dense("input", cells)))
    for index, distance in enumerate(DISTANCES):
        seen = join([cells, neighbours(1, distance), neighbours(2, distance)], -1)
        cells = cells + dense(f"update{index}", relu(dense(f"look{index}", seen)))
    return dense("level", cells)[..., 0]


def loud_lines(plane: Array) -> Array:
    """Return by how much each pixel's row or column is noisier than those beside it, or 1."""
    factors, plane = np.ones_like(plane), np.nan_to_num(plane)
    for step, along, across in ((ACROSS, 1, 0), (DOWN, 0, 1)):
        roots = uniform_filter1d(np.sqrt(abs(_bend(plane, step))), TUNING.line, along, np.float64)
        lines = np.moveaxis(roots, across, 0)
        padded = np.pad(lines, [(4, 4), (0, 0)], "reflect")
        # The quieter of each pair of neighbours: a step in the level has none on both sides.
        before, after = (
            reduce(np.minimum, (padded[k : k + len(lines)] for k in side))
            for side in (range(4), range(5, 9))
        )
        ratios = np.moveaxis(lines / (np.maximum(before, after) * 1.05 + 1e-9), 0, across) ** 2
        factors *= np.where(ratios > TUNING.loud_line, ratios.clip(1, 1e3), 1)
    return factors


def components(values: Array, noise: NoiseModel, centres: Array) -> Array:
    """Return the model's components, whose noise would be 1 without a profile."""
    noisy = noise.sigma > 0
    stable = noise.stabilize(values, centres)[noisy].clip(-LARGEST_VALUE, LARGEST_VALUE)
    return np.tensordot(np.linalg.pinv(noise.mixing[noisy]), stable, 1).astype(np.float32)


def read_profile(values: Array, tile: TileBounds, noise: NoiseModel, centres: Array) -> Array:
    """Return the factor on the model's level at each pixel of a block, for all its channels.

    A volume is read slice by slice.
    """
    planes, (top, left) = components(values, noise, centres), tile.origin[-2:]
    correlations, lines = list(noise.correlations), np.ones(1, np.float32)
    if planes.ndim == 3:
        lines = loud_lines(planes[0])
        planes = np.where(lines > 1, np.nan, planes)[:, None]
    else:
        correlations = [own if own is None else own[len(own) // 2] for own in correlations]
    cells = cell_features(planes, correlations, (top, left))
    logs = log_levels(stored_weights("profile"), cells, lambda a: a.clip(0), np.concatenate)
    levels = np.exp(uniform_filter1d(logs, TUNING.slices, 0).clip(-7, 7))
    if correlations[0] is not None:
        levels *= TUNING.correlated_margin
    halves = (top % 2 + planes.shape[2] + 1) // 2, (left % 2 + planes.shape[3] + 1) // 2
    levels = double(double(levels, (top // 2, left // 2), halves), (top, left), planes.shape[2:])
    return (levels * lines).reshape(1, *values.shape[1:])


def sampled_profile(
    windows: list[Array], tiles: list[TileBounds], noise: NoiseModel, centres: Array
) -> Array:
    """Return the profile of a whole image, or on a coarse grid what its windows suggest."""
    if len(windows) == 1 and tiles[0].is_whole:
        return read_profile(windows[0], tiles[0], noise, centres)
    shape = tiles[0].image_shape
    grid = [min(-(-n // 4), _CELLS) for n in shape]
    sums, counts = np.zeros((2, *grid))
    for index in evenly_spaced(len(windows), 16):
        places = zip(tiles[index].origin, tiles[index].shape, shape, grid, strict=True)
        cells = np.ix_(*((a + np.arange(size)) % n * count // n for a, size, n, count in places))
        np.add.at(sums, cells, read_profile(windows[index], tiles[index], noise, centres)[0] ** 2)
        np.add.at(counts, cells, 1)
    means = (sums / counts.clip(1)).astype(np.float32)
    return np.sqrt(fill_smoothly(means, counts == 0))[None]
