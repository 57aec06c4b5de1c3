"""Training examples: the features of a simulated plane, and the truth about its noise."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import fft2
from scipy.ndimage import uniform_filter
from scipy.special import expit
from threadpoolctl import threadpool_limits

from sktframe._core.typing import Array
from sktframe.noise.estimation.bands import BAND_RADII, FIRST_NODES, node_weights, power_spectrum
from sktframe.noise.estimation.components import channel_companion, principal_axes
from sktframe.noise.estimation.features import Role, cut_blocks, describe, typical_step
from sktframe.noise.estimation.network import FAINTEST
from training import reconstructions, sensors
from training.camera import camera
from training.defects import spoil
from training.draws import Draws
from training.scenes import dithered, organs, print_, sand, scene, specimen, stars, uptake

Example = dict[str, Array]

_SIDES = {128: 62, 192: 26, 256: 10, 384: 2}
_SMALL_SIDES = (20, 32, 48, 64, 96)  # Cut from larger shots, whose spectrum is known better.
_SENSORS = {
    sensors.noiseless: 5,
    sensors.white: 19,
    sensors.gaussian: 19,
    sensors.photons: 22,
    sensors.speckle: 9,
    sensors.magnitude: 3,
    sensors.blocky: 1.5,
    reconstructions.tomograph: 1,
    reconstructions.emission: 1,
    reconstructions.band_limited: 4,
    camera: 36,
}
_USUAL_SENSORS = {  # With their chance.
    stars: (sensors.sky, 0.6),
    print_: (sensors.noiseless, 0.25),
    organs: (reconstructions.tomograph, 0.55),
    uptake: (reconstructions.emission, 0.9),
    dithered: (sensors.noiseless, 0.6),
    sand: (sensors.faint, 0.65),
    specimen: (sensors.magnitude, 0.55),
}
_SHOTS_PER_SCENE = 2
_FAINTEST_STRIPES = 0.1  # Times the level.
_NOTABLE_PROFILE = 0.17  # The deviation of its logarithm.


@dataclass(frozen=True)
class _Plane:
    values: Array
    noise: Array
    lost: Array
    stripes: Array
    sensor: sensors.Sensor
    role: Role = Role.GREY
    companion: Array | None = None


def _channels(draws: Draws, planes: Array) -> Array:
    """Return a colour scene as it is, in grey, or as the bands of a spectrometer."""
    count = draws.weighted({1: 84, 2: 1, 3: 10, 4: 2, 9: 3})
    if count in (1, 3):
        return planes if count == 3 else planes.mean(axis=0, keepdims=True)
    mixing = draws.dirichlet([1, 1, 1], count) * draws.uniform(0.3, 1, (count, 1))
    return np.tensordot(mixing.astype(np.float32), planes, 1)


def instrument(
    draws: Draws, planes: Array, subject: object, uneven: float = 0.17
) -> sensors.Sensor:
    """Draw a sensor for a scene. ``uneven`` is the chance of a profile on a plain one."""
    kind = draws.weighted(_SENSORS)
    if subject in _USUAL_SENSORS and draws.chance(_USUAL_SENSORS[subject][1]):
        kind = _USUAL_SENSORS[subject][0]
    if kind is camera:
        sensor = camera(draws, planes)
        return reconstructions.enlarged(draws, sensor) if draws.chance(0.02) else sensor
    planes = _channels(draws, planes)
    sensor = kind(draws, planes)
    if kind in (sensors.sky, sensors.blocky, reconstructions.tomograph, reconstructions.emission):
        return sensor
    if kind in (sensors.white, sensors.gaussian, sensors.photons):
        if draws.chance(uneven):
            sensor = sensors.uneven(draws, sensor, planes)
        elif kind is not sensors.gaussian and subject is not sand and draws.chance(0.13):
            change = reconstructions.enlarged if draws.chance(0.75) else reconstructions.smoothed
            sensor = change(draws, sensor)
    if len(planes) in (1, 3) and draws.chance(0.1):
        sensor = sensors.compressed(draws, sensor)
    elif draws.chance(0.3):
        sensor = sensors.quantized(draws, sensor)
    return sensors.stored_as_colour(sensor) if len(planes) == 1 and draws.chance(0.015) else sensor


def _planes(draws: Draws, sensor: sensors.Sensor) -> Iterator[_Plane]:
    """Shoot, and yield planes as identification would meet them."""
    shot = np.asarray(sensor.shoot(), np.float32)
    noise = (shot - sensor.shoot().astype(np.float32)) / math.sqrt(2)
    sigmas = noise.std(axis=(1, 2), keepdims=True)
    spoiled = spoil(draws, shot, float(sigmas.mean()), sensor)
    values = spoiled.planes - np.nanmedian(spoiled.planes[:, ::5, ::5], axis=(1, 2), keepdims=True)
    index = int(draws.integers(len(values)))
    plane = _Plane(values[index], noise[index], spoiled.lost[index], spoiled.stripes, sensor)
    if len(values) == 1:
        yield plane
        return
    if draws.chance(0.15):
        yield replace(plane, values=values.mean(axis=0), noise=noise.mean(axis=0))
    if draws.chance(0.15):
        yield plane
    else:
        yield replace(
            plane, role=Role.CHANNEL, companion=channel_companion(values[:, None], index)[0]
        )
    # The channels' levels are known only roughly when their components are formed.
    levels = np.maximum(sigmas, 2 * FAINTEST * max(map(typical_step, values)) + 1e-9)
    error = draws.normal(0, 0.12) if draws.chance(0.7) else draws.normal(0.2, 0.7)
    scales = levels * np.exp(error + 0.1 * draws.white(sigmas.shape))
    axes = principal_axes((values / scales)[:, None]) / scales.ravel()
    values, noise = (np.tensordot(axes.astype(np.float32), array, 1) for array in (values, noise))
    for index in {0 if draws.chance(0.7) else 1, int(draws.integers(1, len(values)))}:
        yield _Plane(
            values[index],
            noise[index],
            spoiled.lost.mean(axis=0) > 0.5,
            spoiled.stripes * abs(axes[index].sum()),
            replace(sensor, is_linear=False),
            Role.LATER_COMPONENT if index else Role.FIRST_COMPONENT,
            values[int(index == 0)],
        )


def _step_variances(noise: Array) -> Array:
    """Return half the squared step to a neighbour, whose mean is the square of the level."""
    down, across = (np.square(noise - np.roll(noise, 1, axis)) for axis in (0, 1))
    return (down + across) / 4


def _true_bands(plane: _Plane, variances: Array) -> Array:
    if plane.sensor.is_white or not variances.any():
        return np.zeros(len(BAND_RADII))
    even = plane.noise / np.sqrt(uniform_filter(variances, 21).clip(0) + 0.1 * variances.mean())
    taper = np.sin(np.pi * (np.arange(len(even), dtype=np.float32) + 0.5) / len(even)) ** 0.7
    even = (even - even.mean()) * np.outer(taper, taper)
    powers = np.abs(fft2(even)) ** 2 / even.size / _step_variances(even).mean() + 1e-3
    weights, bands = node_weights(len(even)), np.zeros(len(BAND_RADII))
    for _ in range(3):  # Until the interpolated spectrum has the measured power around each node.
        ratios = weights.T @ (powers / power_spectrum(bands, len(even))) @ weights
        bands += np.log(ratios / np.outer(*[weights.sum(axis=0)] * 2)).ravel()[FIRST_NODES] / 2
    return bands


def _examples(draws: Draws, plane: _Plane) -> Iterator[Example]:
    variances = _step_variances(plane.noise)
    bands, sensor, side = _true_bands(plane, variances), plane.sensor, len(variances)
    profile = np.ones_like(variances) if sensor.profile is None else sensor.profile
    if sensor.is_even:
        variances = profile**2 * (variances.mean() / np.mean(profile**2))
    for size in [side] + [int(draws.choice(_SMALL_SIDES))] * draws.chance(0.3):
        top, left = draws.integers(side - size + 1, size=2)
        part = np.s_[None, top : top + size, left : left + size]
        companion = None if plane.companion is None else plane.companion[part]
        features = describe(plane.values[part], plane.role, companion)
        local, lost, missing = (
            cut_blocks(array[part]).mean(axis=(1, 2))
            for array in (variances, plane.lost, np.isnan(plane.values))
        )
        usable = (lost < 0.08) & (missing < 0.9)
        if not (features.unit and usable.any()):
            continue
        with np.errstate(all="ignore"):  # A plane may be all but empty. It is dropped later.
            local = np.maximum(local, 0.03 * np.median(local)) / features.unit**2
        levels = np.log(local + FAINTEST**2) / 2
        stripes = plane.stripes / features.unit / np.exp(levels[usable].mean())
        is_placed = expit(30 * (np.log(profile[part[1:]]).std() - _NOTABLE_PROFILE))
        yield {
            "rows": features.rows,
            "levels": levels,
            "usable": usable,
            "bands": bands,
            "stripes": np.log(np.hypot(stripes, _FAINTEST_STRIPES)),
            "kinds": np.array([is_placed, sensor.is_white, sensor.is_even, sensor.is_linear]),
        }


def simulate(seed: tuple[int, int], n_scenes: int) -> dict[int, Example]:
    """Return stacked examples from so many scenes, by their number of blocks."""
    draws, found = Draws(np.random.PCG64(seed)), defaultdict(list)
    with threadpool_limits(1):
        for _ in range(n_scenes):
            planes, subject = scene(draws, draws.weighted(_SIDES))
            for _ in range(_SHOTS_PER_SCENE):
                for plane in _planes(draws, instrument(draws, planes, subject)):
                    for example in _examples(draws, plane):
                        if all(np.isfinite(array).all() for array in example.values()):
                            found[len(example["rows"])].append(example)
    return {
        count: {name: np.array([e[name] for e in examples], np.float16) for name in examples[0]}
        for count, examples in found.items()
    }
