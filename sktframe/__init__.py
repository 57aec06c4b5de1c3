"""Fast image restoration with tight frames, as scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from sktframe.estimators.ddtf_restorer import DDTFRestorer
    from sktframe.estimators.denoisers import DDTFDenoiser, ReducedDDTFDenoiser
    from sktframe.estimators.log_speckle import LogSpeckleDenoiser
    from sktframe.estimators.nonlocal_deblur import NonlocalFrameDeblur
    from sktframe.estimators.two_level import TwoLevelFrameletRestorer
    from sktframe.io.saved import load, save

__all__ = [
    "DDTFDenoiser",
    "DDTFRestorer",
    "LogSpeckleDenoiser",
    "NonlocalFrameDeblur",
    "ReducedDDTFDenoiser",
    "TwoLevelFrameletRestorer",
    "load",
    "save",
]

# Names load on first use, so that `sktframe --help` needs neither Numba nor scikit-learn.
_HOMES = {
    "DDTFDenoiser": "estimators.denoisers",
    "DDTFRestorer": "estimators.ddtf_restorer",
    "LogSpeckleDenoiser": "estimators.log_speckle",
    "NonlocalFrameDeblur": "estimators.nonlocal_deblur",
    "ReducedDDTFDenoiser": "estimators.denoisers",
    "TwoLevelFrameletRestorer": "estimators.two_level",
    "load": "io.saved",
    "save": "io.saved",
}
_SUBMODULES = ("frames", "metrics", "noise", "plot", "psf")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"sktframe.{_HOMES[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"sktframe.{name}")
    raise AttributeError(f"module 'sktframe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, "__version__"])
