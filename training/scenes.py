"""Scenes without noise. Each is square, and either grey or has its three colours first."""

import string
from functools import cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import distance_transform_edt, gaussian_filter
from skimage import data
from sklearn.datasets import load_sample_images

from sktframe._core.pyramid import halve
from sktframe._core.typing import Array
from training.draws import Draws, filtered, frequencies, gaussian_gains
from training.textures import cascade, grains, motifs, particles, sand, standardized

_PHOTOGRAPHS = (
    "astronaut camera cell chelsea clock coffee coins hubble_deep_field immunohistochemistry "
    "moon page retina rocket text"
)
_TEXTURES = "brick grass gravel"  # Their own noise is so far under their detail that it can stay.


@cache
def _pictures(names: str) -> list[Image.Image]:
    arrays = [getattr(data, name)() for name in names.split()]
    if names == _PHOTOGRAPHS:
        arrays += 2 * [*load_sample_images().images, data.stereo_motorcycle()[0]]
    return [Image.fromarray(array) for array in arrays]


def _crop(draws: Draws, side: int, names: str, reduction: float) -> Array:
    """Return a random part of a picture, reduced by about this factor."""
    picture = _pictures(names)[draws.integers(len(_pictures(names)))]
    size = int(min(side * reduction, *picture.size))
    left, top = (int(draws.integers(length - size + 1)) for length in picture.size)
    bands = picture.crop((left, top, left + size, top + size)).split()
    planes = np.array(
        [b.convert("F").resize((side, side), Image.Resampling.LANCZOS) for b in bands]
    )
    if size < side or (names == _PHOTOGRAPHS and size < 1.3 * side):
        planes = gaussian_filter(planes, (0, *[0.9 * side / size] * 2))  # Hides its own noise.
    planes = draws.permutation(planes) if draws.chance(0.5) else planes
    return planes[0] / 255 if len(planes) == 1 else planes / 255


def photograph(draws: Draws, side: int) -> Array:
    """Return part of a photograph, reduced or smoothed enough to be free of noise."""
    reduction = draws.log_uniform(0.25, 1.3) if draws.chance(0.4) else draws.log_uniform(1.3, 3)
    return _crop(draws, side, _PHOTOGRAPHS, reduction)


def texture(draws: Draws, side: int) -> Array:
    """Return a photographed texture, which has no flat area."""
    return _crop(draws, side, _TEXTURES, 1 if draws.chance(0.3) else draws.log_uniform(0.6, 3))


def _reduced(picture: Image.Image) -> Array:
    planes = np.asarray(picture.reduce(2), np.float32) / 255
    return planes if planes.ndim == 2 else np.moveaxis(planes, 2, 0)


def dead_leaves(draws: Draws, side: int) -> Array:
    """Return overlapping shapes of all sizes, with shading."""
    picture = Image.new("RGB", (2 * side, 2 * side), (128, 128, 128))
    pen, count = ImageDraw.Draw(picture), int(draws.log_uniform(5, 1500))
    saturation = draws.uniform(0.05, 0.8)
    colours = draws.random((count, 1)) * (1 - saturation) + saturation * draws.random((count, 3))
    radii = np.minimum(draws.log_uniform(2, 40) / draws.random(count) ** 0.5, 200)
    shapes = zip(radii, draws.random((count, 4)), (255 * colours).astype(int).tolist(), strict=True)
    for radius, (x, y, aspect, kind), colour in shapes:
        x, y = 2 * side * x, 2 * side * y
        box = x - radius, y - radius, x + radius, y + radius * (1.7 * aspect - 0.7)
        (pen.ellipse if kind < 0.6 else pen.rectangle)(box, fill=tuple(colour))
    shading = draws.log_uniform(0.003, 0.2) * draws.fractal(side, draws.uniform(1, 2))
    return _reduced(picture) * (1 + shading)


def fibres(draws: Draws, side: int) -> Array:
    """Return curved lines, as in a cytoskeleton, in fur or in twigs."""
    picture = Image.new("L", (2 * side, 2 * side))
    pen, spread = ImageDraw.Draw(picture), draws.log_uniform(0.1, 6)
    direction, length = draws.uniform(0, 2 * np.pi), draws.log_uniform(2, 25)
    for _ in range(int(draws.log_uniform(5, 600))):
        angles = draws.normal(direction, spread) + np.cumsum(draws.normal(0, 0.2, 10))
        steps = length * np.column_stack([np.cos(angles), np.sin(angles)])
        points = draws.uniform(0, 2 * side, 2) + np.cumsum(steps, axis=0) - 5 * steps[0]
        pen.line(points.ravel().tolist(), int(draws.integers(255)), int(draws.integers(1, 5)))
    lines = gaussian_filter(_reduced(picture), draws.log_uniform(0.3, 2.5))
    return lines + draws.log_uniform(0.01, 1) * gaussian_filter(lines, 6)


def clouds(draws: Draws, side: int) -> Array:
    """Return a fractal, as in terrain or a nebula."""
    return np.exp(draws.log_uniform(0.05, 1) * draws.fractal(side, draws.uniform(1.1, 2.4)))


def cells(draws: Draws, side: int) -> Array:
    """Return mottled bodies on a dark ground, as in fluorescence or in tomography."""
    bodies = draws.fractal(side, draws.uniform(1.5, 3)) - draws.uniform(-1.5, 1.8)
    mottle = draws.log_uniform(0.02, 0.7) * draws.fractal(side, draws.uniform(0.6, 1.6))
    bodies = bodies.clip(0, draws.log_uniform(0.03, 3)) * np.exp(mottle)
    return gaussian_filter(bodies, draws.log_uniform(0.4, 3))


def _oval(draws: Draws, side: int) -> Array:
    down, across = np.indices((side, side)) / side - draws.uniform(0.4, 0.6, (2, 1, 1))
    return np.hypot(down * draws.uniform(1, 2.2), across)


def organs(draws: Draws, side: int) -> Array:
    """Return nested bodies in air, as in a tomogram: strong edges, and faint detail within."""
    radii = _oval(draws, side)
    depth = draws.uniform(0.2, 0.7) - radii + draws.log_uniform(0.01, 0.1) * draws.fractal(side, 3)
    layers = np.searchsorted(np.cumsum(draws.exponential(0.04, draws.integers(1, 5))) - 0.04, depth)
    body = np.r_[0, draws.uniform(0.05, 1, 4)][layers]
    for _ in range(draws.integers(1, 4)):
        inner = np.tanh(8 * (draws.fractal(side, draws.uniform(1.6, 3)) - draws.uniform(0, 2)))
        body *= 1 + draws.choice([-1, 1]) * draws.log_uniform(0.003, 0.3) * inner
    body += draws.log_uniform(1e-3, 0.02) * np.exp(0.5 * draws.fractal(side, 2.5))
    return gaussian_filter(body, draws.log_uniform(0.6, 1.8))


def cloth(draws: Draws, side: int) -> Array:
    """Return a photograph with patches of folded stripes, almost as fine as the pixels."""
    planes = photograph(draws, side)
    for _ in range(draws.integers(1, 4)):
        angle, (down, across) = draws.uniform(0, np.pi), np.indices((side, side))
        along = down * np.sin(angle) + across * np.cos(angle)
        along += draws.log_uniform(0.3, 12) * draws.fractal(side, draws.uniform(2.3, 3.5))
        stripes = np.sin(2 * np.pi * along / draws.log_uniform(2.3, 7))
        stripes = np.tanh(draws.log_uniform(0.5, 2.5) * stripes)
        cover = np.tanh(8 * (draws.fractal(side, 3) - draws.uniform(0, 1))) + 1
        planes = planes * (1 + draws.log_uniform(0.03, 0.4) * cover * stripes)
    return planes


def specimen(draws: Draws, side: int) -> Array:
    """Return one body on a black ground, with detail down to single pixels, as in a coarse scan."""
    radii = np.hypot(*(np.indices((side, side)) / side - draws.uniform(0.35, 0.65, (2, 1, 1))))
    depth = draws.uniform(0.2, 0.5) - radii + draws.log_uniform(0.01, 0.06) * draws.fractal(side, 3)
    kind = draws.weighted({cascade: 3, ridges: 2, texture: 1, fibres: 1, None: 3})
    rough = draws.fractal(side, draws.uniform(0.6, 1.6)) if kind is None else kind(draws, side)
    tissue = np.exp(draws.log_uniform(0.04, 0.6) * standardized(rough).clip(-3, 3))
    veins = np.abs(draws.fractal(side, draws.uniform(1.1, 2))) < draws.uniform(0, 0.25)
    tissue *= 1 + veins * draws.uniform(-0.8, 5) * (np.tanh(draws.fractal(side, 2)) + 1) / 2
    rind = draws.log_uniform(0.01, 0.5) * (np.abs(depth + 0.04) < draws.uniform(-0.01, 0.02))
    body = gaussian_filter(tissue * ((depth > 0) + rind), draws.log_uniform(0.3, 1.3))
    ghost = draws.log_uniform(1e-3, 0.05) * draws.chance(0.6)
    return body + ghost * np.roll(body, side // 2, 0)


def waves(draws: Draws, side: int) -> Array:
    """Return fringes, rings, a lattice or a weave, which may light another scene."""
    down, across = np.indices((side, side), np.float32)
    pattern, period = np.zeros((side, side), np.float32), draws.log_uniform(2.5, 24)
    bend = draws.log_uniform(0.02, 8) * draws.fractal(side, 2.8)
    for _ in range(draws.integers(1, 4)):
        angle = draws.uniform(0, np.pi) if draws.chance(0.8) else draws.integers(2) * np.pi / 2
        path = np.cos(angle) * down + np.sin(angle) * across
        if draws.chance(0.2):
            path = np.hypot(down - draws.uniform(0, side), across - draws.uniform(0, side))
        pattern += np.sin(2 * np.pi * path / (period * draws.uniform(0.9, 1.3)) + bend)
    pattern = np.tanh(draws.log_uniform(0.1, 3) * pattern)
    pattern /= np.abs(pattern).max()
    if draws.chance(0.4):
        pattern *= 0.5 + 0.5 * np.tanh(1 + 2 * draws.fractal(side, 2))
    lit = photograph(draws, side) if draws.chance(0.4) else 1
    return lit * (1 + draws.uniform(0.1, 1) * pattern)


def ridges(draws: Draws, side: int) -> Array:
    """Return a pattern of one pitch, as in a fingerprint or a domain wall; or contour lines."""
    pitch, radii = draws.log_uniform(0.03, 0.3), frequencies(side)[2]
    if draws.chance(0.55):
        ring = np.exp(-np.minimum((draws.uniform(2, 8) * (radii / pitch - 1)) ** 2, 30))
        field = draws.field(
            ring * gaussian_gains(side, 0, draws.random() ** 3 / pitch, draws.uniform(0, 3))
        )
    else:
        terrain = draws.fractal(side, draws.uniform(1.8, 3))
        field = np.sin(terrain * 3 * pitch / (np.abs(np.diff(terrain)).mean() + 1e-6))
    pattern = np.tanh(draws.log_uniform(0.5, 8) * (field + draws.normal(0, 0.4)))
    pattern += draws.log_uniform(0.02, 0.7) * draws.fractal(side, 2.3)
    return pattern - pattern.min()


def tiles(draws: Draws, side: int) -> Array:
    """Return small even cells, as in a bar code, a mosaic or a polished metal."""
    pixels = np.indices((side, side), np.float32)
    if draws.chance(0.5):
        seeds = draws.random((side, side)) < draws.log_uniform(2.5, 16) ** -2
        down, across = distance_transform_edt(~seeds, return_distances=False, return_indices=True)
    else:
        angle = draws.uniform(0, np.pi) * draws.chance(0.4)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        sizes = np.exp(draws.uniform(0.6, 2.6, (2, 1, 1)))
        sizes[1] = sizes[int(draws.integers(2))]
        sizes = sizes.round() if draws.chance(0.5) else sizes
        down, across = (np.tensordot(turn, pixels, 1) // sizes).astype(int) % side
        if draws.chance(0.5):  # A checkerboard.
            return (down + across) % 2 + 0.1
    values = draws.random((side, side))[down, across]
    return values > 0.5 if draws.chance(0.4) else values


def echoes(draws: Draws, side: int) -> Array:
    """Return layers seen through a wavelet, as in a seismic section."""
    width, dip = draws.log_uniform(0.8, 4), draws.normal(0, 0.2) * draws.chance(0.6)
    gains = gaussian_gains(side, width, draws.log_uniform(1.5, 25), dip)
    section = draws.field(gains * np.abs(frequencies(side)[0]) ** draws.uniform(1, 2.2))
    strength = draws.field(gaussian_gains(side, draws.log_uniform(2, 12), 25))
    section *= np.exp(draws.uniform(0, 0.8) * draws.chance(0.7) * strength)
    return section - section.min()


def stars(draws: Draws, side: int) -> Array:
    """Return points, from a few to so many that the faint ones merge into a mottled ground."""
    density = draws.log_uniform(3e-4, 0.05) if draws.chance(0.35) else draws.log_uniform(0.02, 3)
    count, fine = int(density * side**2) + 1, int(draws.integers(1, 3))
    fluxes = (1 + draws.pareto(draws.uniform(0.7, 1.6), count)).clip(0, 1e4)
    points = np.bincount(draws.integers((fine * side) ** 2, size=count), fluxes, (fine * side) ** 2)
    # On a finer grid, stars that are narrower than a pixel fall anywhere within it.
    width = draws.log_uniform(0.5, 2.2 if fine == 1 else 1.3)
    field = gaussian_filter(points.astype(np.float32).reshape(fine * side, -1), width)
    field = field if fine == 1 else halve(field, (0, 0))
    field += draws.uniform(0, 0.3) * gaussian_filter(field, 2 * width)
    field *= np.exp(draws.uniform(0, 0.6) * draws.fractal(side, draws.uniform(1.4, 2.2)))  # Dust.
    field /= np.quantile(field, 0.998) + 1e-3 * field.max()
    return field + draws.log_uniform(1e-3, 0.1) * np.exp(
        draws.uniform(0, 0.2) * draws.fractal(side, 2)
    )


def print_(draws: Draws, side: int) -> Array:
    """Return lines of text and rules, on an exactly even ground."""
    picture, size = Image.new("L", (side, side)), int(draws.log_uniform(8, 30))
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(size)
    pen.fontmode = "L" if draws.chance(0.8) else "1"
    for top in range(0, side, int(size * draws.log_uniform(1.05, 3))):
        letters = draws.choice(list(string.ascii_lowercase + "ABCT123      "), 2 * side // size)
        pen.text((2, top), "".join(letters), 255, font)
    for _ in range(draws.integers(6) * draws.chance(0.5)):
        pen.line(draws.uniform(0, side, 4).tolist(), int(draws.integers(255)), 1)
    page = np.asarray(picture, np.float32) / 255
    return 1 - page * draws.uniform(0.5, 1) if draws.chance(0.7) else page


def dithered(draws: Draws, side: int) -> Array:
    """Return a photograph in black and white dots, by error diffusion."""
    grey = photograph(draws, side).reshape(-1, side, side).mean(axis=0).clip(0, 1)
    return np.asarray(Image.fromarray(np.uint8(255 * grey)).convert("1"), np.float32)


def uptake(draws: Draws, side: int) -> Array:
    """Return a body with warm organs and a few hot lesions, as a tracer shows it."""
    body = _oval(draws, side) + 0.03 * draws.fractal(side, 3) < draws.log_uniform(0.28, 1.0)
    warm = draws.uniform(0.3, 3) * (
        draws.fractal(side, draws.uniform(2, 3)) > draws.uniform(0, 1.5)
    )
    hot = (draws.field(gaussian_gains(side, draws.uniform(2, 7))) - draws.uniform(1.6, 2.8)).clip(
        0, 0.3
    )
    return body * (1 + warm + draws.log_uniform(5, 60) * hot) + draws.log_uniform(1e-9, 0.03)


def plain(draws: Draws, side: int) -> Array:
    """Return a wall or a ramp, with at most a few even bodies in front."""
    down, across = np.indices((side, side), np.float32) / side
    slopes = draws.normal(0, draws.log_uniform(0.01, 2), 2) * draws.chance(0.7)
    wall = slopes[0] * down + slopes[1] * across
    wall += draws.log_uniform(0.01, 1) - wall.min()
    for y, x, radius, value in draws.random((draws.integers(4), 4)):
        wall[np.hypot(down - y, across - x) < radius / 2] = value
    return wall


KINDS = {
    photograph: 34,
    texture: 8,
    dead_leaves: 9,
    fibres: 6,
    clouds: 4,
    cells: 8,
    organs: 8,
    specimen: 9,
    grains: 3,
    cascade: 10,
    motifs: 6,
    waves: 5,
    ridges: 4,
    tiles: 6,
    sand: 10,
    particles: 2.5,
    dithered: 1.2,
    uptake: 13,
    echoes: 4,
    stars: 12,
    print_: 4,
    plain: 6,
    cloth: 3,
}


def _roughened(draws: Draws, planes: Array) -> Array:
    """Lay a fine texture over much of a scene, as sand, bark or foliage would."""
    side, kind = planes.shape[-1], draws.weighted({texture: 2, cascade: 2, grains: 2, fibres: 1})
    rough = kind(draws, side)
    rough = standardized(rough - gaussian_filter(rough, draws.log_uniform(1, 6))).clip(-3, 3)
    cover = np.tanh(draws.log_uniform(0.7, 5) * (draws.fractal(side, 2.5) + draws.uniform(-0.5, 2)))
    return planes * np.exp(draws.log_uniform(0.02, 0.25) * (1.1 + cover) * rough)


def scene(draws: Draws, side: int, kinds: dict[Any, float] = KINDS) -> tuple[Array, object]:
    """Return three planes of a random scene, mostly within 0 and 1, and its kind."""
    kind = draws.weighted(kinds)
    planes = np.asarray(kind(draws, side), np.float32)
    if planes.ndim == 2:
        hues = np.array([draws.fractal(side, 2) for _ in range(3)]) if draws.chance(0.5) else 0
        planes = planes * draws.uniform(0.4, 1, (3, 1, 1)) * np.exp(draws.uniform(0, 0.2) * hues)
    if kind in (photograph, dead_leaves, clouds) and draws.chance(0.15):
        planes = _roughened(draws, planes)
    planes = np.rot90(planes, int(draws.integers(4)), (1, 2)).astype(np.float32)
    if kind is tiles and draws.chance(0.55):
        planes = gaussian_filter(planes, (0, *[draws.uniform(0.3, 1.2)] * 2))
    elif draws.chance(0.04):  # The camera moved.
        down, across = np.multiply(frequencies(side)[:2], draws.normal(0, 6, (2, 1, 1)))
        planes = filtered(planes, np.sinc(down + across).astype(np.float32))
    elif kind not in (stars, dithered, uptake) and draws.chance(0.2):
        planes = gaussian_filter(planes, (0, *[draws.log_uniform(0.5, 3.5)] * 2))
    elif kind in (photograph, texture) and draws.chance(0.15):
        planes = planes + draws.random() * (planes - filtered(planes, gaussian_gains(side, 1)))
    planes = planes.clip(0)
    planes /= np.quantile(planes[:, ::2, ::2], 0.998) + 1e-3 * planes.max() + 1e-9
    if kind not in (stars, organs, specimen, uptake) and draws.chance(0.3):
        contrast, ground = (
            draws.log_uniform(0.03, 1),
            draws.random() * draws.uniform(0.3, 1, (3, 1, 1)),
        )
        planes = contrast * planes + (1 - contrast) * ground
    return planes.astype(np.float32), kind
