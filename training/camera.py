"""A colour camera, from the sensor's mosaic to the stored picture."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter

from sktframe._core.typing import Array
from training.draws import Draws, filtered, frequencies, gaussian_gains
from training.sensors import Sensor, through_jpeg

Stage = Callable[[Array], Array]
_LUMA = np.array([0.3, 0.59, 0.11], np.float32)


def _demosaicer(draws: Draws, sites: Array) -> Stage:
    """Interpolate each colour, and let the others lend it a share of their detail."""
    down, across = (np.cos(2 * np.pi * f) for f in frequencies(sites.shape[-1])[:2])
    square, cross = (1 + down) * (1 + across), 1 + (down + across) / 2
    sharing, is_guided = draws.uniform(0.5, 1.2) * draws.chance(0.6), draws.chance(0.7)
    follows_edges = draws.chance(0.4)

    def demosaic(raw: Array) -> Array:
        green = filtered(raw * sites[1], cross)
        near = [(np.roll(raw, 1, axis), np.roll(raw, -1, axis)) for axis in (0, 1)]
        bends = [2 * raw - np.roll(raw, 2, axis) - np.roll(raw, -2, axis) for axis in (0, 1)]
        if follows_edges:
            pairs = list(zip(near, bends, strict=True))
            steps = [abs(a - b) + abs(bend) for (a, b), bend in pairs]
            guesses = [(a + b) / 2 + sharing * bend / 4 for (a, b), bend in pairs]
            green = np.where(sites[1], raw, np.where(steps[0] < steps[1], *guesses))
        else:
            green += (1 - sites[1]) * sharing * (bends[0] + bends[1]) / 8
        red, blue = filtered((raw - is_guided * green) * sites[::2], square) + is_guided * green
        return np.array([red, green, blue])

    return demosaic


def _noise_reducer(draws: Draws, side: int) -> Stage:
    """Damp the fine scales of the colours much and of luminance less, then sharpen."""
    radii = frequencies(side)[2]
    edge, order = draws.log_uniform(0.025, 0.25), draws.uniform(1.1, 3)
    colour_gains = 1 / (1 + (radii / edge) ** order) * gaussian_gains(side, draws.uniform(0, 1.2))
    kept, softening = draws.log_uniform(0.12, 1), gaussian_gains(side, draws.uniform(0, 0.8))
    low_pass = 1 / (1 + (radii / draws.log_uniform(0.02, 0.3)) ** draws.uniform(1, 2.5))
    softening = softening * (1 + draws.uniform(0, 1.5) * (1 - gaussian_gains(side, 1)))
    spares_edges, tolerance = draws.chance(0.7), draws.log_uniform(2, 12)

    def reduce_noise(picture: Array) -> Array:
        luma = np.tensordot(_LUMA, picture, 1)
        smooth = filtered(luma, low_pass)
        detail, share = luma - smooth, kept
        if spares_edges:
            energy = uniform_filter(detail * detail, 5).clip(0) + 1e-12
            share = kept + (1 - kept) / (
                1 + (tolerance * np.median(energy[::4, ::4]) / energy) ** 2
            )
        return filtered(smooth + share * detail, softening) + filtered(picture - luma, colour_gains)

    return reduce_noise


def camera(draws: Draws, scene: Array) -> Sensor:
    """Shoot through a Bayer mosaic, and develop the picture as a phone or a camera might."""
    side, is_finished = scene.shape[-1], draws.chance(0.5)
    light = scene.clip(0, 1.2) ** 2.2 * draws.log_uniform(0.05, 1.1)
    gain = draws.log_uniform(5e-5, 8e-3 if is_finished else 3e-2)
    read = gain * draws.log_uniform(0.3, 6)
    balance = np.array([draws.uniform(1.2, 2.6), 1, draws.uniform(1.2, 2.6)], "f4")[:, None, None]
    sites = np.zeros(scene.shape, np.float32)
    sites[0, ::2, ::2] = sites[1, ::2, 1::2] = sites[1, 1::2, ::2] = sites[2, 1::2, 1::2] = 1
    matrix = np.eye(3) + draws.uniform(0, 1.1) * (np.eye(3) - draws.dirichlet([3, 6, 3], 3))
    exposure = (np.tensordot(np.linalg.inv(matrix), light, 1).clip(0) / balance * sites).sum(axis=0)
    deviations = np.sqrt(gain * exposure + read**2).astype(np.float32)
    demosaic, reduce_noise = _demosaicer(draws, sites), _noise_reducer(draws, side)
    floor, contrast = 0 if draws.chance(0.6) else -1, draws.uniform(0, 0.6)
    is_linear, is_compressed = not is_finished and draws.chance(0.12), draws.chance(0.7)
    quality, subsampling = int(draws.uniform(68, 100)), int(draws.integers(3))

    def shoot() -> Array:
        raw = exposure.astype(np.float32) + deviations * draws.white((side, side))
        picture = demosaic(raw.clip(floor, 1) * (balance * sites).sum(axis=0))
        if is_linear:  # As on a microscope.
            return picture / (light.max() + 3 * read)
        picture = np.tensordot(matrix.astype(np.float32), picture, 1).clip(0, 1)
        picture = np.where(picture < 0.003, 12.92 * picture, 1.055 * picture ** (1 / 2.4) - 0.055)
        picture += contrast * (picture * picture * (3 - 2 * picture) - picture)
        if is_finished:
            picture = reduce_noise(picture)
            if is_compressed:
                return through_jpeg(picture, quality, subsampling)
        return np.round(255 * picture.clip(0, 1)) / 255

    return Sensor(shoot)
