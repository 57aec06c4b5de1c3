"""Which estimator runs for a task, and with which settings. The functions and commands share it."""

from typing import Any

import numpy as np

from sktframe._core.images import computed, rounding_step, with_nan
from sktframe._core.layout import Layout
from sktframe._core.tiles import middle_tile
from sktframe._core.validation import one_of
from sktframe._core.wording import named
from sktframe.estimators._base.estimator import ImageEstimator, check_parameters
from sktframe.estimators.registry import TASKS, estimator_class
from sktframe.noise.spec import NOISE_RULES

_GAMMA_VALUES = 1 << 18
_LAYOUT = "channels", "channel_axis", "image_shape", "n_jobs", "verbose"


def _parameters(name: str) -> dict[str, Any]:
    return estimator_class(name)().get_params()


def _is(value: Any, default: Any) -> bool:
    return value is default or (np.isscalar(value) and value == default)


def keeps_known_pixels(given: dict[str, Any]) -> bool:
    """Say whether these settings ask `inpaint` for no more than filling the holes."""
    defaults = dict.fromkeys(NOISE_RULES, "auto") | dict.fromkeys(("sigma", "noise", "psf"))
    return all(_is(given.get(name, default), default) for name, default in defaults.items())


def _method(task: str, method: str, given: dict[str, Any], preferred: str) -> str:
    """Return the method that was named, or else the first that takes all that was given."""
    methods = TASKS[task].methods
    one_of("auto", *methods).check("method", method)
    if method == "auto":
        suitable = [m for m, name in methods.items() if set(given) <= set(_parameters(name))]
        method = min(suitable or methods, key=lambda own: methods[own] != preferred)
    for name in sorted(set(given) - set(_parameters(methods[method]))):
        if name == "spatial_ndim":
            raise ValueError(f"{named('method', method)} takes no volumes: pass {named(name, 2)}.")
        if any(name in _parameters(other) for other in methods.values()):
            raise TypeError(f"{named(name)} does not apply to {named('method', method)}.")
        raise TypeError(
            f"{name!r} is not a keyword: see the parameters of sktframe.{methods[method]}."
        )
    return method


def configured(
    task: str, method: str, given: dict[str, Any], inherited: tuple[str, dict[str, Any]] = ("", {})
) -> ImageEstimator:
    """Return the unfitted estimator for a task, with its parameters checked.

    ``inherited`` names a class, which is preferred, and settings that replace its defaults.
    """
    unset = {"spatial_ndim": 2} | dict.fromkeys(("sigma", "noise") * (task == "inpaint"))
    given = {k: v for k, v in given.items() if not (k in unset and _is(v, unset[k]))}
    name = TASKS[task].methods[_method(task, method, given, inherited[0])]
    defaults = TASKS[task].defaults if task != "inpaint" or keeps_known_pixels(given) else {}
    settings = defaults | (inherited[1] if name == inherited[0] else {}) | given
    check_parameters(estimator := estimator_class(name)(**settings))
    return estimator


def usual_gamma(image: Any, spatial_ndim: int) -> str | None:
    """Return the default of `deblur`: 8 bits, in any type, may lie under a camera's tone curve."""
    part = image[middle_tile(image.shape, _GAMMA_VALUES).region]
    values = np.asarray(computed(with_nan(part)))
    step = rounding_step(values)
    is_8_bit = step and np.nanmin(values) >= 0 and np.nanmax(values) < 255.5 * step
    return "auto" if is_8_bit and spatial_ndim == 2 else None


def denoiser_for_sharp(restorer: ImageEstimator, images: Any) -> ImageEstimator | None:
    """Return the denoiser to which `deblur` hands images in which its restorer found no blur.

    It does not if they have holes to fill, or if the settings ask for the restorer's own prior.
    """
    if not (hasattr(restorer, "blur_") and restorer.psf_.size == 1):
        return None
    if restorer.alpha != 1 or restorer.bounds is not None:
        return None
    if any(computed(np.isnan(with_nan(a)).any()) for a in Layout.of(restorer).split(images).arrays):
        return None
    settings = restorer.get_params()
    return configured(
        "denoise", "auto", {name: settings[name] for name in (*NOISE_RULES, *_LAYOUT)}
    )
