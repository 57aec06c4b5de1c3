"""Examples for the network that reads a profile: each cell's features, and its true level."""

import numpy as np
from scipy.ndimage import uniform_filter
from threadpoolctl import threadpool_limits

from sktframe._core.typing import Array
from sktframe.noise.estimation import profile
from sktframe.noise.estimation.identification import identify
from sktframe.noise.spec import NoiseSpec
from training import sensors
from training.defects import spoil
from training.draws import Draws
from training.examples import Example, instrument
from training.scenes import KINDS, cloth, organs, scene, texture

_SIDE = 128
_SHOTS_PER_SCENE = 3
_UNEVEN = 0.7
_LEAST_PLACING = -2.5  # Images that are more surely even never reach this network.
_EVEN_KEPT = 0.4  # Most sensors without a profile would be simulated only to be dropped.
_KINDS = KINDS | {organs: 110, texture: 16, cloth: 20}


def _loudest_power(planes: Array, correlations: list[Array | None]) -> Array:
    """Return each cell's power in its loudest direction, which a threshold on streaks must meet."""
    powers = profile.band_powers(planes, correlations, (0, 0))[..., : len(profile.DIRECTIONS)]
    sums, counts = (uniform_filter(1.0 * a, (3, 3, 1), "f8") for a in (powers, powers > 0))
    return np.where(counts > 0.05, sums.clip(0) / counts.clip(0.05), 0).max(axis=-1)


def _example(draws: Draws, sensor: sensors.Sensor) -> Example | None:
    """Identify a shot as the package would, and measure two more against that model."""
    shot, first, second = (np.asarray(sensor.shoot(), np.float32) for _ in range(3))
    values = spoil(draws, shot, float(np.std(first - second)) / 2**0.5, sensor).planes
    noise, centres, uncertainty = identify([values], NoiseSpec())
    if not noise.sigma.any() or uncertainty.placing < _LEAST_PLACING:
        return None
    # One frame or one tile may be far quieter than those that gave the model, or louder.
    gain = np.exp(draws.uniform(-4, 1.2) * draws.chance(0.12), dtype=np.float32)
    planes, first, second = (
        gain * profile.components(own, noise, centres) for own in (values, first, second)
    )
    loud, correlations = profile.loud_lines(planes[0]) > 1, list(noise.correlations)
    planes, true = (np.where(loud, np.nan, own) for own in (planes, (first - second) / 2**0.5))
    seen, power = (_loudest_power(own, correlations) for own in (planes, true))
    # Clipping and padding leave less noise than the sensor made.
    power = np.where(seen > 0, np.minimum(power, 1.2 * seen), power)
    levels = np.log(power + (0.03 * gain) ** 2) / 2
    return {"rows": profile.cell_features(planes, correlations, (0, 0)), "levels": levels}


def simulate(seed: tuple[int, int], n_scenes: int) -> dict[int, Example]:
    """Return stacked examples from so many scenes, all in one group."""
    draws, found = Draws(np.random.PCG64(seed)), []
    with threadpool_limits(1):
        for _ in range(n_scenes):
            planes, subject = scene(draws, _SIDE, _KINDS)
            for _ in range(_SHOTS_PER_SCENE):
                sensor = instrument(draws, planes, subject, _UNEVEN)
                if sensor.profile is None and not draws.chance(_EVEN_KEPT):
                    continue
                example = _example(draws, sensor)
                if example and all(np.isfinite(array).all() for array in example.values()):
                    found.append(example)
    return {_SIDE: {name: np.array([e[name] for e in found], np.float16) for name in found[0]}}
