"""Building the estimator that a request asks for."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from sktframe.cli.arrays import naming, read_array
from sktframe.cli.parser import flag
from sktframe.cli.psfs import read_psf
from sktframe.estimators._base.estimator import ImageEstimator
from sktframe.estimators._base.restorer import RICHARDSON_LUCY
from sktframe.estimators._base.saving import load
from sktframe.estimators.choosing import configured, keeps_known_pixels
from sktframe.noise.spec import NOISE_RULES

# These describe how a stored frame was learned, or the arrays that it was learned from.
_NOT_INHERITED = (
    "patch_size", "n_filters", "max_patches", "psf", "channel_axis", "image_shape", "n_jobs",
    "verbose", "time_axis", "keep_sources",
)  # fmt: skip


def _stored_frame(path: Path) -> ImageEstimator:
    stored = load(path)
    if not hasattr(stored, "components_"):
        raise ValueError(f"{path} holds a {type(stored).__name__}, which has no learned frame.")
    return stored


def _with_arrays(parameters: dict[str, Any], ndim: int, grid: Any) -> dict[str, Any]:
    """Replace the names of files and of PSFs by their arrays."""
    parameters = dict(parameters)
    for name in ("noise_covariance", "correlation"):
        if (text := parameters.get(name, "auto")) != "auto":
            with naming(flag(name), text):
                parameters[name] = None if text.lower() == "none" else read_array(Path(text))
    if isinstance(levels := parameters.get("sigma"), tuple):  # One for each channel.
        parameters["sigma"] = np.reshape(levels, (-1, *[1] * ndim))
    if grid and not parameters.get("psf", "").lower().startswith("points:"):
        raise ValueError("--psf-grid measures the PSF in cells, so it needs --psf points:FILE.")
    if text := parameters.get("psf"):
        with naming("--psf", text):
            parameters["psf"] = read_psf(text, ndim, grid)
    return parameters


def build_estimator(request: Namespace, volume: bool) -> ImageEstimator:
    """Return an unfitted estimator for channels-first images, with its parameters checked."""
    ndim = 3 if volume else 2
    given: dict[str, Any] = {"channel_axis": 0, "spatial_ndim": ndim}
    given |= {"time_axis": 1} if request.dates else {}
    inherited: tuple[str, dict[str, Any]] = "", {}
    if request.frame:
        stored = _stored_frame(request.frame)
        if stored.spatial_ndim != ndim:
            remedy = "pass --no-volume" if volume else "pass --volume"
            raise ValueError(f"{request.frame} holds a {stored.spatial_ndim}-D frame: {remedy}.")
        # A frame's own noise or bounds would change the pixels that are not missing.
        only_fills = request.command == "inpaint" and keeps_known_pixels(request.parameters)
        left_out = {*_NOT_INHERITED, *((*NOISE_RULES, "bounds") if only_fills else ())}
        settings = {k: v for k, v in stored.get_params().items() if k not in left_out}
        inherited = type(stored).__name__, settings
        given |= {"init": stored.filters_, "max_iter": 0}
    given |= _with_arrays(request.parameters, ndim, request.psf_grid)
    return configured(request.command, request.method, given, inherited)


def idle_options(request: Namespace, estimator: ImageEstimator) -> list[str]:
    """Say which of the given options have no effect beside the others."""
    messages = []
    if "refine_passes" in request.parameters and estimator.refine != "nonlocal":
        messages.append("--refine-passes has no effect: it counts the passes of --refine nonlocal.")
    if request.frame and "init" in request.parameters:
        messages.append("The filters of --frame have no effect: --init replaces them.")
    return messages


def check_psf_pages(estimator: ImageEstimator, n_channels: int) -> None:
    """Raise unless a PSF of several pages has one for each channel, or blurs a volume."""
    kernel = getattr(estimator, "psf", None)
    if not isinstance(kernel, np.ndarray) or kernel.ndim == getattr(estimator, "spatial_ndim", 2):
        return
    if len(kernel) != n_channels:
        raise ValueError(
            f"--psf has {len(kernel)} pages, but the image has {n_channels} channel(s): give it "
            "one page for each, or pass --volume if its pages are depth."
        )


def findings(estimator: ImageEstimator, chosen: ImageEstimator | None = None) -> str:
    """Describe the noise and the blur that `fit` found, and any change of algorithm."""
    if hasattr(estimator, "looks_"):
        is_news = estimator.scale == "auto" and estimator.scale_ != "intensity"
        return f"read as {estimator.scale_}; " * is_news + f"looks {estimator.looks_:.3g}"
    parts = [estimator.blur_] if hasattr(estimator, "blur_") else []
    if chosen not in (None, estimator):
        return f"{parts[0]}, so it is only denoised; {chosen.noise_!r}"
    parts += [f"gamma {estimator.gamma_:g}"] if getattr(estimator, "gamma_", 1) != 1 else []
    parts += [estimator.solver_] if RICHARDSON_LUCY in getattr(estimator, "solver_", "") else []
    return "; ".join([*parts, repr(estimator.noise_)])
