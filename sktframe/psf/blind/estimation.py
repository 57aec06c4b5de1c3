"""The blur of pictures, or a warning that it cannot be told."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sktframe._core.images import as_numbers, channels_first
from sktframe._core.psf_grid import trimmed
from sktframe._core.threads import run, use_threads
from sktframe._core.tiles import Sample
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import AUTO, NONE, each, integer, one_of
from sktframe.exceptions import warn
from sktframe.preprocessing.gamma import Gamma
from sktframe.psf.blind.crops import Crop, choose_windows
from sktframe.psf.blind.parametric import MODELS, Spectrum
from sktframe.psf.blind.selection import Selection, UnreliableBlurError, select_blur
from sktframe.psf.shapes import MAX_SIZE, resized

KINDS = ("auto", *MODELS)
FOR_VOLUMES = "For a volume, use psf.from_points, psf.widefield or psf.confocal."
MIN_SIDE, MAX_RADIUS = 48, 127  # Of a picture, and of a kernel that finds its own size.


def estimate(
    image: Any,
    kind: str = "auto",
    size: int | Sequence[int] | str = "auto",
    *,
    channel_axis: int | None = None,
) -> Array:
    """Estimate the blur of a picture from the picture alone, as ``psf="auto"`` does.

    Parameters
    ----------
    image : array-like
        One picture, at least 48 pixels a side. NaN and masked entries mean no data.
    kind : {"auto", "gaussian", "disk", "motion"}, default="auto"
        "auto" finds a kernel of any shape, or takes a family that explains the picture as well.
        The others name the family: soft optics, defocus, or straight motion.
    size : int, pair of int or "auto", default="auto"
        The shape of the result, within which the blur is sought. By default it finds its own, up
        to nearly a third of the picture's side, and to about 200 pixels.
    channel_axis : int, optional
        The axis of the channels, which share one blur.

    Returns
    -------
    ndarray
        It sums to 1. It is a single point if the picture is sharp, and also, with a warning, if
        no estimate can be trusted.

    Examples
    --------
    >>> from skimage.data import camera
    >>> from sktframe import psf
    >>> blurred = psf.blur(camera()[:256, 128:384], psf.motion(9, 0)).round()
    >>> kernel = psf.estimate(blurred, "motion")
    >>> int((kernel > kernel.max() / 2).sum())
    9
    """
    one_of(*KINDS).check("kind", kind)
    side = integer(1, MAX_SIZE)
    (AUTO | side | each("one for each axis", side)).check("size", size)
    (integer() | NONE).check("channel_axis", channel_axis)
    planes = channels_first(as_numbers(image, "image"), channel_axis)
    if planes.ndim != 3:
        raise ValueError(
            f"image must have 2 spatial axes, not {planes.ndim - 1}: pass channel_axis for colour. "
            + FOR_VOLUMES
        )
    if not isinstance(size, str) and np.size(size) not in (1, 2):
        raise ValueError(f"size must be one number or two; got {size!r}.")
    shape = None if isinstance(size, str) else tuple(np.broadcast_to(size, 2).tolist())
    with use_threads(None):
        kernel = estimate_blur([planes], [Sample.of(planes)], kind, shape)[0]
    return kernel if shape is None else resized(kernel, shape)


def estimate_blur(
    images: list[Array],
    samples: list[Sample],
    kind: str,
    shape: Shape | None = None,
    gammas: Sequence[float] = (1.0,),
) -> tuple[Array, str, float]:
    """Return the one blur of channels-first pictures, its words, and the likeliest gamma."""
    try:
        found, version, leaves_blur = _find(images, samples, kind, shape, gammas)
    except UnreliableBlurError as cause:
        warn(
            f"The blur cannot be estimated: {cause}. No blur is removed. Give the psf or "
            "its family, or estimate it on a part that has edges and is evenly blurred."
        )
        return np.ones((1, 1)), "no blur removed", gammas[0]
    if leaves_blur:
        warn(
            "The picture is probably still blurred, since all of its blur cannot be estimated. "
            f"Found: {found.description}. Give the psf, or estimate it on a part with strong edges."
        )
    kernel = trimmed(found.kernel.astype(np.float64))
    return kernel / kernel.sum(), found.description, gammas[version]


def misfit(window: Array, kernel: Array) -> float:
    """Return how much worse a kernel explains a picture than the best of any family does."""
    if window.ndim != 3 or (shortest := min(window.shape[1:])) < MIN_SIDE:
        return 0.0
    if not (crop := Crop.of(window[:3])).has_edges():
        return 0.0
    spectrum = Spectrum([crop], max(kernel.shape))
    fits = (fit(spectrum, min(shortest // 7, MAX_RADIUS)).kernel for fit in MODELS.values())
    return max(spectrum.deviance(kernel) - min(map(spectrum.deviance, fits)), 0.0)


def _find(
    images: list[Array],
    samples: list[Sample],
    kind: str,
    shape: Shape | None,
    gammas: Sequence[float],
) -> Selection:
    usable = [index for index, image in enumerate(images) if min(image.shape[1:]) >= MIN_SIDE]
    if not usable:
        raise UnreliableBlurError(f"a side of the picture has fewer than {MIN_SIDE} pixels")
    windows = choose_windows([images[i] for i in usable], [samples[i] for i in usable])
    versions = run(
        lambda g: [Crop.of(Gamma.of(windows, g).linear(w) if g != 1 else w) for w in windows],
        gammas,
    )
    kept = [index for index, crop in enumerate(versions[0]) if crop.has_edges()]
    versions = [[crops[index] for index in kept] for crops in versions]
    if not (crops := versions[0]):
        raise UnreliableBlurError("the picture has no edges that stand out from its noise")
    shortest = min(min(crop.pixels.shape) for crop in crops)
    max_radii: Shape = (min(shortest // 7, MAX_RADIUS),) * 2  # Nearly a third of the side.
    if shape is not None:
        max_radii = tuple(min((side - 1) // 2, shortest // 3) for side in shape)
    return select_blur(versions, kind, max_radii)
