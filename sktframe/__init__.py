"""Fast image restoration with tight frames, as scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sktframe.estimators import registry as _registry
from sktframe.exceptions import RestorationWarning as RestorationWarning

__version__ = "1.3.0"
_FUNCTIONS = {
    **dict.fromkeys(("denoise", "deblur", "inpaint", "despeckle"), "functions"),
    **dict.fromkeys(("load", "save"), "estimators._base.saving"),
}

if TYPE_CHECKING:  # Type checkers and editors cannot read the registry.
    from sktframe.estimators._base.saving import load as load
    from sktframe.estimators._base.saving import save as save
    from sktframe.estimators.ddtf_restorer import DDTFRestorer as DDTFRestorer
    from sktframe.estimators.denoisers import DDTFDenoiser as DDTFDenoiser
    from sktframe.estimators.denoisers import ReducedDDTFDenoiser as ReducedDDTFDenoiser
    from sktframe.estimators.log_speckle import LogSpeckleDenoiser as LogSpeckleDenoiser
    from sktframe.estimators.nonlocal_deblur import NonlocalFrameDeblur as NonlocalFrameDeblur
    from sktframe.estimators.two_level import TwoLevelFrameletRestorer as TwoLevelFrameletRestorer
    from sktframe.functions import deblur as deblur
    from sktframe.functions import denoise as denoise
    from sktframe.functions import despeckle as despeckle
    from sktframe.functions import inpaint as inpaint
else:
    __all__ = [*sorted(_registry.REGISTRY), "RestorationWarning", *_FUNCTIONS]

_SUBMODULES = ("frames", "io", "metrics", "noise", "plot", "psf")


# Names load on first use, so that `sktframe --help` needs neither Numba nor scikit-learn.
def __getattr__(name: str) -> Any:
    if name in _registry.REGISTRY:
        return _registry.estimator_class(name)
    if name in _FUNCTIONS:
        return getattr(import_module(f"sktframe.{_FUNCTIONS[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"sktframe.{name}")
    raise AttributeError(f"module 'sktframe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*globals()["__all__"], *_SUBMODULES, "__version__"])
