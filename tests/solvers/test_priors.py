"""Every task takes any prior in the table, and nothing else has to know of it."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.data import camera

import sktframe
from sktframe.solvers.priors import PRIORS, Prior
from tests.naive import rms

CLEAN = camera()[100:164, 200:264] + 20.0
STACK = np.stack([CLEAN] * 10)
BLUR = sktframe.psf.gaussian(1.0)
# Each task's function, its settings, its truth, and what spoils that.
TASKS = {
    "picture": (sktframe.denoise, {}, CLEAN, lambda t, rng: rng.normal(t, 25)),
    "volume": (sktframe.denoise, {"spatial_ndim": 3}, STACK, lambda t, rng: rng.normal(t, 25)),
    "series": (sktframe.denoise, {"time_axis": 0}, STACK, lambda t, rng: rng.normal(t, 25)),
    "speckle": (sktframe.despeckle, {}, CLEAN, lambda t, rng: rng.gamma(4, t / 4)),
    "dates": (sktframe.despeckle, {"time_axis": 0}, STACK, lambda t, rng: rng.gamma(4, t / 4)),
    "blur": (
        sktframe.deblur, {"psf": BLUR}, CLEAN,
        lambda t, rng: rng.normal(sktframe.psf.blur(t, BLUR), 15),
    ),
    "photons": (
        sktframe.deblur, {"psf": BLUR, "gain": 1.0, "offset": 0.0}, CLEAN**3 / 4e5,
        lambda t, rng: rng.poisson(sktframe.psf.blur(t, BLUR)) * 1.0,
    ),
}  # fmt: skip


class Smooth(Prior):
    reach = property(lambda self: (4,) * len(self.frame.patch))
    calls = 0

    def __call__(self, noisy, pilots=None):
        Smooth.calls += 1
        return [gaussian_filter(plane, 0.8) for plane in noisy.values]


@pytest.mark.parametrize("refine", ["smooth", "wiener", "nonlocal"])
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.filterwarnings("ignore::sktframe.RestorationWarning")
def test_any_prior_serves_any_task(task, refine, rng, monkeypatch):
    monkeypatch.setitem(PRIORS, "smooth", Smooth)
    monkeypatch.setattr(Smooth, "calls", 0)
    function, settings, truth, spoil = TASKS[task]
    image = spoil(truth, rng)
    assert rms(function(image, refine=refine, **settings) - truth) < 0.8 * rms(image - truth)
    assert bool(Smooth.calls) == (refine == "smooth")
