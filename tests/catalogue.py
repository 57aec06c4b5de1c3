"""The one list of estimators that drives the shared tests."""

import sktframe

ESTIMATORS = {
    "ddtf": sktframe.DDTFDenoiser(),
    "reduced": sktframe.ReducedDDTFDenoiser(),
    "groups": sktframe.DDTFDenoiser(refine="nonlocal", refine_passes=2),
    "correlated": sktframe.DDTFDenoiser(noise="correlated", refine="wiener"),
    "speckle": sktframe.LogSpeckleDenoiser(),
    "nonlocal": sktframe.NonlocalFrameDeblur(),
    "two-level": sktframe.TwoLevelFrameletRestorer(),
    "ddtf-restorer": sktframe.DDTFRestorer(),
}


def fills_holes(estimator):
    return hasattr(estimator, "psf")


def is_additive(estimator):
    return not hasattr(estimator, "looks")


def strength(estimator):
    """Return the parameter that sets the smoothing, and its default."""
    name = "alpha" if fills_holes(estimator) else "threshold"
    return name, getattr(estimator, name)
