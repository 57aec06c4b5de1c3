"""What the widget asks of the four functions, apart from any window."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sktframe import functions
from sktframe._core.progress import listening
from sktframe._core.typing import Array, Region
from sktframe.estimators.log_speckle import LogSpeckleDenoiser
from sktframe.noise import identify
from sktframe.noise.models import NoiseModel

MAX_VALUES = 1 << 31  # Of a layer, whose results are held in memory.
PAGES, DEPTH, TIME, CHANNELS = "separate", "depth", "time", "channels"
_WORDS = {DEPTH: ("z", "depth"), TIME: ("t", "time"), CHANNELS: ("c", "ch", "channel", "channels")}


def guessed_roles(labels: list[str], scale: list[float]) -> list[str]:
    """Say what each axis before the last two is, by its label, or else by its spacing."""
    roles = [
        next((role for role, words in _WORDS.items() if label.lower() in words), PAGES)
        for label in labels[:-2]
    ]
    if roles and DEPTH not in roles and roles[-1] == PAGES and scale[-3] != 1:
        roles[-1] = DEPTH
    return roles


@dataclass(frozen=True)
class Request:
    """A task on a layer's pixels. ``roles`` are those of the axes before the rows."""

    task: str
    data: Any
    roles: list[str]
    is_rgb: bool = False
    strength: float = 1.0  # A factor on the noise that is found, or ``alpha``.
    holes: Any = None  # Shaped like the last axes of the data, without colour.
    with_errors: bool = False
    settings: dict[str, Any] = field(default_factory=dict)

    def within(self, region: Region) -> "Request":
        """Return the request for a part of the layer."""
        holes = None if self.holes is None else self.holes[region[len(region) - self.holes.ndim :]]
        return replace(self, data=self.data[region], holes=holes, with_errors=False)


@dataclass
class Result:
    """The restored pixels, their expected error if it was asked for, and any warnings."""

    restored: Array
    errors: Array | None = None
    messages: list[str] = field(default_factory=list)


def _stronger(noise: NoiseModel, factor: float) -> NoiseModel:
    curves = tuple(curve and curve.scaled(factor) for curve in noise.curves)
    return replace(noise, sigma=noise.sigma * factor, curves=curves)


def _restored(request: Request, image: Array, holes: Any, axes: dict[str, Any]) -> list[Array]:
    task, settings = request.task, request.settings | axes
    if task == "deblur":
        if holes is not None:
            image = np.where(holes, np.float32(np.nan), image)
        return [functions.deblur(image, alpha=request.strength, **settings)]
    if task == "inpaint":
        return [functions.inpaint(image, holes, alpha=request.strength, **settings)]
    if request.strength != 1:
        is_series = "time_axis" in axes
        frame = (
            image.take(image.shape[axes["time_axis"]] // 2, axes["time_axis"])
            if is_series
            else image
        )
        layout = {name: value for name, value in axes.items() if name != "time_axis"}
        if task == "denoise":
            noise = identify(frame, channel_axis=axes["channel_axis"])
            settings["noise"] = _stronger(noise, request.strength)
        else:
            found = LogSpeckleDenoiser(scale="auto", **layout).fit(frame)
            settings |= {"looks": found.looks_ / request.strength**2, "scale": found.scale_}
    found = getattr(functions, task)(image, return_std=request.with_errors, **settings)
    return list(found) if request.with_errors else [found]


def _arrangement(request: Request) -> tuple[list[int], int, dict[str, Any]]:
    """Return an order of the axes with the separate ones first, their count, and the keywords."""
    roles = [PAGES if (r, request.task) == (TIME, "deblur") else r for r in request.roles]
    roles += ["rows", "columns", *[CHANNELS] * request.is_rgb]
    for role in (DEPTH, TIME, CHANNELS):
        if roles.count(role) > 1:
            raise ValueError(f"Only one axis can be {role}: set the others to {PAGES}.")
    roles = [
        PAGES if n == 1 and r in _WORDS else r
        for r, n in zip(roles, request.data.shape, strict=True)
    ]
    ranks = [PAGES, CHANNELS, TIME, DEPTH, "rows", "columns"]
    order = sorted(range(len(roles)), key=lambda axis: ranks.index(roles[axis]))
    axes = {"channel_axis": 0 if CHANNELS in roles else None, "spatial_ndim": 2 + (DEPTH in roles)}
    axes |= {"time_axis": int(CHANNELS in roles)} if TIME in roles else {}
    return order, roles.count(PAGES), axes


def _holes(request: Request, shape: tuple[int, ...]) -> Array | None:
    if request.holes is None:
        return None
    holes, spatial = np.asarray(request.holes) != 0, shape[: len(shape) - request.is_rgb]
    if holes.shape != spatial[-holes.ndim :]:
        raise ValueError(f"The labels have shape {holes.shape}, but the image has {spatial}.")
    return np.broadcast_to(holes[..., None] if request.is_rgb else holes, shape)


def run(request: Request, report: Callable[[float], object]) -> Result:
    """Carry out a request. ``report`` gets the share that is done, and may raise to end it."""
    if (size := math.prod(request.data.shape)) > MAX_VALUES:
        raise ValueError(
            f"The layer has {size:,} values, but the limit is {MAX_VALUES:,}: the command line "
            "streams larger files."
        )
    (order, n_pages, axes), data, done = _arrangement(request), np.asarray(request.data), 0
    holes = _holes(request, data.shape)
    outputs = np.empty((1 + request.with_errors, *data.shape), np.result_type(data.dtype, "f4"))

    def tick(count: int) -> None:
        nonlocal done
        done += count
        report(done / size)

    with warnings.catch_warnings(record=True, action="always") as caught, listening(tick):
        for page in np.ndindex(data.transpose(order).shape[:n_pages]):
            report(done / size)
            own = None if holes is None else holes.transpose(order)[page]
            found = _restored(request, data.transpose(order)[page], own, axes)
            for output, values in zip(outputs, found, strict=True):
                output.transpose(order)[page] = values
    said = [str(own.message) for own in caught if issubclass(own.category, UserWarning)]
    return Result(
        outputs[0], outputs[1] if request.with_errors else None, list(dict.fromkeys(said))
    )
