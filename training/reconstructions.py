"""Instruments that compute their picture, and so filter its noise."""

from dataclasses import replace
from functools import partial

import numpy as np
from PIL import Image
from skimage.transform import iradon, radon

from sktframe._core.typing import Array
from training.draws import Draws, filtered, frequencies, gaussian_gains
from training.sensors import Sensor, noise_level


def _bones(draws: Draws, body: Array) -> Array:
    """Return two dense discs on a body's long axis, like hips. Streaks run between them."""
    places = np.indices(body.shape).reshape(2, -1) / len(body)
    weights = body.ravel().clip(0) + 1e-6
    centre = np.average(places, 1, weights)
    spreads, axes = np.linalg.eigh(np.cov(places, aweights=weights))
    offset = axes[:, 1] * spreads[1] ** 0.5 * draws.uniform(0.6, 1.6) + draws.normal(0, 0.02, 2)
    nearest = np.minimum(*(np.hypot(*(places.T - centre - k * offset).T) for k in (-1, 1)))
    inside = (0.5 + len(body) * (draws.uniform(0.04, 0.15) - nearest)).clip(0, 1)
    return inside.reshape(body.shape).astype(np.float32)


def tomograph(draws: Draws, scene: Array) -> Sensor:
    """Reconstruct from projections: faint noise, strongest within bodies, that runs in streaks."""
    side, sigma = scene.shape[-1], draws.log_uniform(5e-4, 0.05)
    angles = (np.arange(side) + draws.random()) * 180 / side
    back = partial(iradon, theta=angles, output_size=side, circle=False)
    if draws.chance(0.6):
        scene = scene * (1 + draws.uniform(0.3, 1.5) * _bones(draws, scene.mean(axis=0)))
    # Each ray's noise grows with all the matter that it passes.
    depths = radon(scene.mean(axis=0).clip(0), angles, circle=False)
    levels = np.exp(draws.uniform(0.5, 8) * depths / (depths.max() + 1e-6))
    profile = np.sqrt(back(levels**2, filter_name=None))
    levels *= 2 * sigma * side**0.5 / profile.mean()
    window = draws.weighted({"ramp": 2, "shepp-logan": 1, "cosine": 1, "hann": 1})
    gains = gaussian_gains(side, max(draws.uniform(-1, 1.2), 0))
    step = sigma * draws.log_uniform(0.01, 0.5)

    def shoot() -> Array:
        noise = [back(levels * draws.white(levels.shape), filter_name=window) for _ in scene]
        return np.round((scene + filtered(np.array(noise, np.float32), gains)) / step) * step

    return Sensor(shoot, padding=0.5, profile=profile / profile.mean())


def emission(draws: Draws, scene: Array) -> Sensor:
    """Reconstruct counts by iteration and smooth them, as in PET. No value is negative."""
    side, width = scene.shape[-1], draws.uniform(0.6, 1.8)
    smoothing = gaussian_gains(side, width, width * draws.uniform(0.6, 1.3))
    gains = smoothing * (frequencies(side)[2] + 0.03) ** draws.uniform(-0.2, 0.5)
    mean = filtered(scene, smoothing).clip(0) + 1e-7
    usual = np.quantile(mean[mean > 0.1 * mean.mean()], 0.4)
    spread = draws.log_uniform(0.06, 0.45) * (mean / usual + 0.3) ** -draws.uniform(0.1, 0.6)
    # Storing and resampling leave a faint white floor, which is not the noise that matters.
    step = usual * draws.log_uniform(1e-7, 0.02)
    ripple = draws.log_uniform(3e-4, 0.01) * draws.chance(0.35)

    def shoot() -> Array:
        fields = np.array([draws.field(gains) for _ in scene])
        shot = mean * (1 + spread * fields / 2) ** 2
        return np.round(shot / step) * step + usual * ripple * draws.white(shot.shape)

    return Sensor(shoot, padding=0.1)


def band_limited(draws: Draws, scene: Array) -> Sensor:
    """Keep a disk or a wedge of frequencies and boost some, as in SIM and in tomography."""
    down, across, radii = frequencies(scene.shape[-1])
    share = radii / draws.uniform(0.15, 0.6)
    passed = np.cos(np.pi / 2 * share.clip(0, 1)).clip(0) ** draws.uniform(0.5, 2.5)
    if draws.chance(0.35):  # Some tilts are missing.
        passed *= abs(down) <= abs(across) * draws.uniform(1, 3) + 0.01
    boost = (share + draws.log_uniform(0.01, 0.3)) ** draws.uniform(0.3, 1.3)
    if draws.chance(0.4):  # A Wiener filter, whose noise peaks near the cutoff.
        transfer = (1 - share / 1.1).clip(0)
        boost = transfer / (transfer**2 + draws.log_uniform(0.01, 0.2))
    mean, gains = filtered(scene, passed), passed * boost
    sigma = (
        mean.std() * draws.log_uniform(0.1, 4) if draws.chance(0.6) else noise_level(draws, scene)
    )
    return Sensor(
        lambda: mean + sigma * np.array([draws.field(gains) for _ in scene]), is_even=True
    )


def enlarged(draws: Draws, sensor: Sensor) -> Sensor:
    """Enlarge a corner of each shot, by interpolation or by repeating its pixels."""
    factor = draws.weighted({2: 4, 3: 1.5, 4: 1, draws.uniform(1.2, 3): 3})
    ways = Image.Resampling
    way = draws.weighted({ways.NEAREST: 2.5, ways.BILINEAR: 2, ways.BICUBIC: 2, ways.LANCZOS: 3})

    def shoot() -> Array:
        side = (shot := sensor.shoot().astype(np.float32)).shape[-1]
        corner = 0, 0, side / factor, side / factor
        return np.array([Image.fromarray(p).resize((side, side), way, corner) for p in shot])

    return replace(sensor, shoot=shoot, is_white=False)


def smoothed(draws: Draws, sensor: Sensor) -> Sensor:
    """Smooth each shot, with its noise."""
    width = draws.uniform(0.5, 1.8)

    def shoot() -> Array:
        shot = sensor.shoot()
        return filtered(shot, gaussian_gains(shot.shape[-1], width))

    return replace(sensor, shoot=shoot, is_white=False)
