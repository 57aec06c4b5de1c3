"""The one table of methods and defaults. It imports no estimator, so ``--help`` can read it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from sktframe.estimators._base.estimator import ImageEstimator

# The module of each estimator.
REGISTRY = {
    "DDTFDenoiser": "denoisers",
    "ReducedDDTFDenoiser": "denoisers",
    "LogSpeckleDenoiser": "log_speckle",
    "NonlocalFrameDeblur": "nonlocal_deblur",
    "TwoLevelFrameletRestorer": "two_level",
    "DDTFRestorer": "ddtf_restorer",
}


class Task(NamedTuple):
    """What a function and the command of the same name offer."""

    methods: dict[str, str]  # The estimator of each. "auto" takes the first that suits.
    defaults: dict[str, Any]  # Where they differ from the estimators', which are the papers'.


_DENOISERS = {"ddtf": "DDTFDenoiser", "reduced": "ReducedDDTFDenoiser"}
_DESPECKLERS = {"speckle": "LogSpeckleDenoiser"}
_RESTORERS = {
    "nonlocal": "NonlocalFrameDeblur",
    "two-level": "TwoLevelFrameletRestorer",
    "ddtf": "DDTFRestorer",
}
TASKS = {
    "denoise": Task(_DENOISERS, {"refine": "nonlocal", "refine_passes": 2, "keep_sources": True}),
    "deblur": Task(_RESTORERS, {"psf": "auto"}),
    "inpaint": Task({"ddtf": "DDTFRestorer", **_RESTORERS}, {"sigma": 0}),
    "despeckle": Task(_DESPECKLERS, {"scale": "auto"}),
    "learn": Task(_DENOISERS | _DESPECKLERS, {}),
}


def estimator_class(name: str) -> "type[ImageEstimator]":
    """Import a registered class."""
    return getattr(import_module(f"sktframe.estimators.{REGISTRY[name]}"), name)
