"""The estimators that drive the shared tests: each registered one, and some variants."""

import sktframe
from sktframe.estimators.registry import REGISTRY, estimator_class

ESTIMATORS = {name: estimator_class(name)() for name in REGISTRY} | {
    "groups": sktframe.DDTFDenoiser(refine="nonlocal", refine_passes=2),
    "correlated": sktframe.DDTFDenoiser(noise="correlated", refine="wiener"),
}


def fills_holes(estimator):
    return hasattr(estimator, "psf")


def is_additive(estimator):
    return not hasattr(estimator, "looks")


def strength(estimator):
    """Return the parameter that sets the smoothing, and its default."""
    name = "alpha" if fills_holes(estimator) else "threshold"
    return name, getattr(estimator, name)
