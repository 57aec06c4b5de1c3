"""What is believed of a scene, as objects that remove noise. ``refine`` picks one."""

from typing import Any

from sktframe.solvers.priors.base import FrameFilter, Prior
from sktframe.solvers.priors.function import FunctionPrior
from sktframe.solvers.priors.groups import GroupPrior
from sktframe.solvers.priors.threshold import ThresholdPrior
from sktframe.solvers.priors.wiener import WienerPrior

PRIORS: dict[str | None, type[Prior]] = {
    None: ThresholdPrior,
    "wiener": WienerPrior,
    "nonlocal": GroupPrior,
}


def prior_class(refine: Any) -> type[Prior]:
    """Return the prior that ``refine`` names, or that which calls it."""
    if callable(refine):
        return type("FunctionPrior", (FunctionPrior,), {"function": staticmethod(refine)})
    return PRIORS[refine]


__all__ = ["PRIORS", "FrameFilter", "Prior", "prior_class"]
