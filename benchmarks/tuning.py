"""Vary each tuned number alone, and print how the mean scores in dB move on the tuning cases."""

import sys
import warnings
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from unittest import mock

import numpy as np
import tuning_cases as cases
from common import main, report

FACTORS = 0.7, 1.4
# The modules whose `Tuning` record each set of cases judges.
SECTIONS = {
    "groups": (cases.white_noise, "solvers.priors.group_passes"),
    "real_noise": (
        cases.real_noise,
        "solvers.denoise.multiscale solvers.priors.adaptation solvers.priors.base "
        "solvers.priors.groups "
        "noise.estimation.curves noise.estimation.identification "
        "estimators._base.frame_denoiser",
    ),
    "speckle": (
        cases.speckle,
        "solvers.despeckle.log_frame solvers.despeckle.radiometry solvers.despeckle.dates",
    ),
    "nonlocal_frame": (
        partial(cases.restoration, name="NonlocalFrameDeblur"),
        "solvers.restore.nonlocal_frame solvers.restore.framelet solvers.restore.engine",
    ),
    "two_level": (
        cases.measured_kernels,
        "solvers.restore.two_level noise.estimation.under_blur noise.estimation.white",
    ),
    "learned_frame": (
        partial(cases.restoration, name="DDTFRestorer"),
        "solvers.restore.learned_frame",
    ),
    "group_prior": (
        partial(cases.restoration, name="DDTFRestorer", refine="nonlocal"),
        "solvers.restore.refinement",
    ),
    "photons": (
        cases.photon_counts,
        "solvers.restore.richardson_lucy "
        "noise.estimation.blurred_photons preprocessing.for_restoring",
    ),
    "blind": (
        cases.unknown_kernels,
        "psf.blind.tuning psf.blind.crops psf.blind.parametric psf.blind.evidence "
        "psf.blind.selection psf.blind.uniformity",
    ),
    "series": (
        cases.movies,
        "solvers.denoise.series solvers.denoise.tubes solvers.denoise.alignment",
    ),
    "points": (cases.stars, "psf.points.tuning"),
}


def scaled(value, factor):
    """Scale a number, or those in a tuple or a dictionary. Searches and stages are left alone."""
    if isinstance(value, int):
        return max(round(factor * value), 1)
    if type(value) is dict:
        return {key: scaled(entry, factor) for key, entry in value.items()}
    if type(value) is tuple:
        return tuple(scaled(entry, factor) for entry in value)
    return round(factor * value, 10) if isinstance(value, float) else value


def vary(score, modules, data):
    before = score(data)
    report("", " / ".join(f"{name} {np.mean(scores):.2f}" for name, scores in before.items()))
    for name in modules.split():
        record = import_module(f"sktframe.{name}").TUNING
        for field, value in record._asdict().items():
            # Group sizes come in sixes, which scaling would break.
            others = [] if field == "series" else [scaled(value, factor) for factor in FACTORS]
            for other in (other for other in others if other != value):
                with replaced(record, record._replace(**{field: other})):
                    gaps = [np.subtract(own, before[kind]) for kind, own in score(data).items()]
                means = " / ".join(f"{gap.mean():+.2f}" for gap in gaps)
                label = f"{name.split('.')[-1]}.{field} = {other}"
                report(label, f"{means}, worst {min(map(min, gaps)):+.2f}")


@contextmanager
def replaced(record, other):
    """Put another record in its place, in every module that has imported it."""
    with ExitStack() as patches:
        for name, module in list(sys.modules.items()):
            if name.startswith("sktframe.") and vars(module).get("TUNING") is record:
                patches.enter_context(mock.patch.object(module, "TUNING", other))
        yield


def section(name, score, modules):
    run = partial(vary, score, modules)
    run.__name__, run.__doc__ = name, getattr(score, "func", score).__doc__
    return run


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, [section(name, *entry) for name, entry in SECTIONS.items()])
