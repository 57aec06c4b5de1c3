"""The estimators that drive the shared tests: each registered one, and some variants."""

import sktframe
from sktframe import psf
from sktframe.estimators.registry import REGISTRY, estimator_class

# Lopsided, so that a flipped or transposed PSF shows.
PSF = [[0.0, 0.05, 0.0], [0.02, 0.75, 0.1], [0.0, 0.08, 0.0]]

ESTIMATORS = {name: estimator_class(name)() for name in REGISTRY} | {
    "groups": sktframe.DDTFDenoiser(refine="nonlocal", refine_passes=2),
    "correlated": sktframe.DDTFDenoiser(noise="correlated", refine="wiener"),
    "photons": sktframe.DDTFDenoiser(noise="poisson-gaussian"),
    "blur": sktframe.TwoLevelFrameletRestorer(PSF),
    "blur-photons": sktframe.DDTFRestorer(PSF, noise="poisson-gaussian", patch_size=4),
    "blur-groups": sktframe.TwoLevelFrameletRestorer(PSF, refine="nonlocal", max_iter=10),
}
# For slow tests of what the method hardly touches. One variant stands for both blur and photons.
FEWER = [name for name in ESTIMATORS if name not in ("photons", "blur", "blur-groups")]


def has_psf(estimator):
    return getattr(estimator, "psf", None) is not None


def blurred(estimator, scene, channel_axis=None):
    """Return a scene under the blur that the estimator undoes, if any."""
    if not has_psf(estimator):
        return scene
    return psf.blur(scene, estimator.psf, channel_axis=channel_axis)


def fills_holes(estimator):
    return hasattr(estimator, "psf")


def is_additive(estimator):
    return not hasattr(estimator, "looks")


def strength(estimator):
    """Return the parameter that sets the smoothing, and its default."""
    name = "alpha" if fills_holes(estimator) else "threshold"
    return name, getattr(estimator, name)
