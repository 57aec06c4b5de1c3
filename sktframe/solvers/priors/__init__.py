"""What is believed of a scene, as objects that remove noise. ``refine`` picks one."""

from sktframe.solvers.priors.base import FrameFilter, Prior
from sktframe.solvers.priors.groups import GroupPrior
from sktframe.solvers.priors.threshold import ThresholdPrior
from sktframe.solvers.priors.wiener import WienerPrior

PRIORS: dict[str | None, type[Prior]] = {
    None: ThresholdPrior,
    "wiener": WienerPrior,
    "nonlocal": GroupPrior,
}

__all__ = ["PRIORS", "FrameFilter", "Prior"]
