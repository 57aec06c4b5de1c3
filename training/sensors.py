"""Instruments. Each takes a scene and returns a function that shoots it once more.

The true noise is the difference of two shots, so an instrument needs no formula for it.
"""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from sktframe._core.typing import Array
from training.draws import Draws, filtered, frequencies, gaussian_gains


@dataclass(frozen=True)
class Sensor:
    """A source of shots, with their channels first, and what is known exactly of their noise."""

    shoot: Callable[[], Array]
    is_white: bool = False
    is_even: bool = False
    is_linear: bool = False
    padding: float = 0.07  # The chance that a constant surrounds the field of view.
    profile: Array | None = None  # A factor on the level at each place. The flags leave it aside.


def through_jpeg(planes: Array, quality: int, subsampling: int) -> Array:
    """Store values from 0 to 1 as JPEG, and read them again."""
    pixels, file = (255 * planes).round().clip(0, 255).astype(np.uint8), io.BytesIO()
    picture = Image.fromarray(pixels[0] if len(pixels) == 1 else np.dstack(list(pixels)))
    picture.save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.moveaxis(np.atleast_3d(np.asarray(Image.open(file), np.float32)), 2, 0) / 255


def _colouring(draws: Draws, side: int) -> Array:
    """Return the gains of a filter that correlates noise and keeps its variance."""
    down, across, radii = frequencies(side)
    width = draws.log_uniform(0.3, 1.7)
    kind = draws.weighted(
        {"round": 4.5, "oblong": 3.5, "taps": 3.5, "cut": 2, "ramp": 1, "pink": 0.7}
    )
    if kind == "round":
        gains = gaussian_gains(side, width)
    elif kind == "oblong":
        angle = draws.uniform(0, np.pi) if draws.chance(0.5) else draws.integers(2) * np.pi / 2
        gains = gaussian_gains(side, width, width * max(draws.uniform(-0.3, 1), 0), angle)
    elif kind == "taps":  # A detector that lags, or a shift by part of a pixel.
        phase = (down, across, down + across, down - across)[draws.integers(4)]
        decay = min(draws.uniform(0.1, 1.4), 1)
        taps = range(draws.integers(2, 5))
        gains = np.abs(sum(decay**k * np.exp(2j * np.pi * k * phase) for k in taps))
    elif kind == "cut":  # Interpolation.
        edge, order = draws.uniform(0.15, 0.5), draws.uniform(3, 10)
        gains = 1 / (1 + (radii / edge) ** order)
    elif kind == "ramp":  # Tomography, or sharpening.
        gains = (radii + draws.log_uniform(0.02, 0.5)) ** 0.5 * gaussian_gains(side, width - 0.3)
    else:
        gains = (radii + draws.log_uniform(0.03, 0.2)) ** -draws.uniform(0.2, 1)
    powers = gains**2 / np.mean(gains**2)
    if draws.chance(0.2):  # Blotches, as a camera leaves when it smooths its colours.
        blotches = 1 / (1 + (radii / draws.log_uniform(0.03, 0.12)) ** draws.uniform(2, 4))
        powers = powers * (1 + draws.log_uniform(0.5, 6) * blotches)
    powers = powers + draws.log_uniform(0.01, 1) ** 2 * draws.chance(0.5)
    return np.sqrt(powers / powers.mean()).astype(np.float32)


def _slight_colouring(draws: Draws, side: int) -> Array:
    """Return the gains of a detector whose neighbouring pixels share a little of their signal."""
    down, across, _ = frequencies(side)
    first, second = draws.uniform(0, 0.25, 2).tolist()
    return (1 + first * np.cos(2 * np.pi * down)) * (1 + second * np.cos(2 * np.pi * across))


def noise_level(draws: Draws, scene: Array) -> float:
    """Draw a deviation for a scene of about 0 to 1."""
    if draws.chance(0.25):  # Relative to the detail, however faint that is.
        return (float(np.abs(np.diff(scene)).mean()) + 1e-4) * draws.log_uniform(0.1, 10)
    return draws.log_uniform(0.001, 0.5) if draws.chance(0.5) else draws.log_uniform(0.015, 0.25)


def noiseless(draws: Draws, scene: Array) -> Sensor:
    """Add nothing."""
    return Sensor(scene.copy, is_white=True, is_even=True)


def faint(draws: Draws, scene: Array) -> Sensor:
    """Add white noise far under the scene's contrast, which may follow the brightness."""
    power = draws.weighted({0: 2, 0.5: 1, 1: 2})
    levels = (scene.clip(0) / scene.mean()) ** power * scene.std((1, 2), keepdims=True)
    levels *= draws.log_uniform(0.015, 0.3)
    return Sensor(lambda: scene + levels * draws.white(scene.shape), True, not power, power == 0.5)


def white(draws: Draws, scene: Array) -> Sensor:
    """Add white Gaussian noise of one level."""
    sigma = noise_level(draws, scene) * np.exp(
        draws.chance(0.3) * 0.4 * draws.white((len(scene), 1, 1))
    )
    return Sensor(lambda: scene + sigma * draws.white(scene.shape), is_white=True, is_even=True)


def gaussian(draws: Draws, scene: Array) -> Sensor:
    """Add Gaussian noise with any spectrum, whose level may follow the brightness in any way."""
    side, sigma = scene.shape[-1], noise_level(draws, scene)
    kind = draws.weighted({"even": 8, "linear": 1.7, "curved": 2.5, "toned": 1})
    gains = None if kind != "even" and draws.chance(0.3) else _colouring(draws, side)
    levels: Array = np.array(sigma, np.float32)
    if kind == "linear":
        levels = sigma * np.sqrt(scene + draws.log_uniform(0.01, 1))
    elif kind == "curved":
        logs = np.cumsum(draws.normal(0, 0.55, 5))
        levels = sigma * np.exp(np.interp(scene, np.linspace(0, 1, 5), logs - logs.mean()))
    mixing = np.eye(len(scene)) + draws.chance(0.3) * draws.normal(0.3, 0.4, (len(scene),) * 2)
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    gamma, lift = draws.uniform(1.5, 2.6), draws.log_uniform(0.005, 0.2)

    def shoot() -> Array:
        noise = np.tensordot(mixing.astype(np.float32), draws.white(scene.shape), 1)
        noise = levels * (noise if gains is None else filtered(noise, gains))
        if kind == "toned":
            return (scene**gamma + lift + noise / 2).clip(0) ** (1 / gamma)
        return scene + noise

    return Sensor(shoot, gains is None, kind == "even", kind == "linear")


def photons(draws: Draws, scene: Array) -> Sensor:
    """Count photons, perhaps through a multiplier, and add read noise."""
    side, peak = scene.shape[-1], draws.log_uniform(0.05, 5000)
    peak = draws.log_uniform(3, 200) if draws.chance(0.4) else peak
    rates = peak * (scene + draws.log_uniform(1e-3, 0.4))
    read = draws.log_uniform(0.02, 5) * draws.chance(0.75)
    excess = draws.log_uniform(0.7, 20) * draws.chance(0.5)
    colouring = draws.weighted({None: 6, _slight_colouring: 2.5, _colouring: 1.5})
    gains = None if colouring is None else colouring(draws, side)

    def shoot() -> Array:
        counts = draws.poisson(rates).astype(np.float32)
        if excess:
            counts = draws.standard_gamma(excess * counts, dtype=np.float32) / excess
        counts += read * draws.white(scene.shape)
        return (counts if gains is None else rates + filtered(counts - rates, gains)) / peak

    return Sensor(shoot, gains is None, is_linear=True)


def sky(draws: Draws, scene: Array) -> Sensor:
    """Shoot stars on a bright sky, and perhaps resample the frame, as surveys do."""
    side, ground = scene.shape[-1], draws.log_uniform(0.03, 10)
    mottle = float(np.median(np.abs(scene[..., 3:] - scene[..., :-3]))) + 1e-4
    sigma = mottle * draws.log_uniform(0.03, 3) if draws.chance(0.7) else noise_level(draws, scene)
    levels = sigma * np.sqrt(1 + scene / ground)
    gains = gaussian_gains(side, draws.uniform(0.25, 1.1)) if draws.chance(0.5) else None

    def shoot() -> Array:
        shot = scene + levels * draws.white(scene.shape)
        return shot if gains is None else filtered(shot, gains)

    return Sensor(shoot, gains is None, is_linear=True)


def speckle(draws: Draws, scene: Array) -> Sensor:
    """Image with coherent waves, as an intensity, a root of it, or a logarithm."""
    side, looks = scene.shape[-1], int(draws.log_uniform(1, 5))
    gains = _colouring(draws, side) if draws.chance(0.3) else None
    if gains is None and draws.chance(0.55):
        gains = gaussian_gains(side, *draws.uniform(0.2, 0.9, 2).tolist())
    many = draws.log_uniform(1, 2000) if draws.chance(0.5) else 1
    power = draws.weighted({0: 5, 1 / 3: 3, 1 / 2: 1, 1: 1})
    decades = draws.uniform(0.3, 3)
    intensity = (scene + draws.log_uniform(0.01, 0.3)) ** 2
    intensity = intensity if draws.chance(0.5) else 10 ** (decades * (scene.clip(0, 1.5) - 1))

    def shoot() -> Array:
        if gains is None:
            factor = np.asarray(draws.standard_gamma(many, scene.shape, np.float32))
        else:
            factor = np.square(filtered(draws.white((2 * looks, *scene.shape)), gains)).sum(axis=0)
        shot = intensity * (factor / factor.mean() + 1e-5)
        return shot**power if power else 1 + np.log10(shot) / (decades + 2)

    return Sensor(shoot, gains is None, is_even=not power)


def magnitude(draws: Draws, scene: Array) -> Sensor:
    """Take the magnitude of complex noise and signal, over one or several coils, as in MRI."""
    side, sigma = scene.shape[-1], draws.log_uniform(0.001, 0.2)
    gains = _colouring(draws, side) if draws.chance(0.5) else None
    body = scene * (draws.fractal(side, 3) > draws.uniform(-3, 0.7))
    n_coils = 1 if draws.chance(0.7) else int(draws.integers(2, 5))

    def shoot() -> Array:
        parts = sigma * draws.white((2 * n_coils, *scene.shape))
        parts = parts if gains is None else filtered(parts, gains)
        parts[0] += body
        return np.linalg.norm(parts, axis=0)

    return Sensor(shoot, gains is None, padding=0.25)


def _profile(draws: Draws, side: int) -> Array:
    down, across = np.indices((side, side)) / side - draws.uniform(0.2, 0.8, (2, 1, 1))
    kind = draws.weighted({"bowl": 2, "bump": 2, "field": 2, "panels": 3, "lines": 1.5})
    contrast, radii = math.log(draws.log_uniform(1.5, 12)), np.hypot(down, across)
    if kind == "bowl":  # Vignetting that was divided out.
        return 1 + math.expm1(contrast) * (2 * radii) ** draws.uniform(1.5, 3)
    if kind == "bump":  # Parallel MRI.
        return 1 + math.expm1(contrast) * np.exp(-((radii / draws.uniform(0.12, 0.45)) ** 2))
    if kind == "field":
        return np.exp(contrast / 4 * draws.fractal(side, draws.uniform(2.2, 3.5)))
    if kind == "panels":  # A mosaic of exposures, or frames that differ.
        levels = np.exp(contrast * draws.random((2, 2)).round(int(draws.integers(2))))
        return levels[1 * (down > 0) * draws.chance(0.6), 1 * (across > 0)]
    traces = np.exp(contrast * (draws.random(side) < draws.uniform(0.02, 0.3)))
    traces *= np.exp(draws.uniform(0, 0.4) * draws.white((side,)))
    return np.rot90(np.tile(traces, (side, 1)), int(draws.integers(2)))


def uneven(draws: Draws, sensor: Sensor, scene: Array) -> Sensor:
    """Let the noise that a sensor adds to a scene follow position."""
    profile = _profile(draws, scene.shape[-1])
    profile = (profile / np.sqrt(np.mean(profile**2))).astype(np.float32)
    mean = scene + np.mean(sensor.shoot() - scene)
    return replace(sensor, shoot=lambda: mean + profile * (sensor.shoot() - mean), profile=profile)


def blocky(draws: Draws, scene: Array) -> Sensor:
    """Compress so hard that the errors are the noise. Each shot has its own grid of blocks."""
    quality, scene = int(draws.uniform(4, 25)), scene[: 3 if len(scene) == 3 else 1]

    def shoot() -> Array:
        shift = draws.integers(16, size=2)
        return np.roll(through_jpeg(np.roll(scene, shift, (1, 2)), quality, 2), -shift, (1, 2))

    return Sensor(shoot)


def compressed(draws: Draws, sensor: Sensor) -> Sensor:
    """Store each shot as JPEG."""
    quality, subsampling = int(draws.uniform(45, 98)), int(draws.integers(3))
    return Sensor(
        lambda: through_jpeg(sensor.shoot(), quality, subsampling), profile=sensor.profile
    )


def stored_as_colour(sensor: Sensor) -> Sensor:
    """Repeat a grey shot in three channels."""
    return replace(sensor, shoot=lambda: sensor.shoot().repeat(3, axis=0))


def quantized(draws: Draws, sensor: Sensor) -> Sensor:
    """Round each shot to about eight bits."""
    steps = 255 if draws.chance(0.7) else draws.log_uniform(60, 1000)
    return replace(sensor, shoot=lambda: np.round(sensor.shoot() * steps) / steps)
