import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from sktframe import DDTFDenoiser, frames

TIGHT = {
    "dct": lambda image: frames.DCTFrame(8),
    "dct-oblong": lambda image: frames.DCTFrame((3, 5)),
    "haar": lambda image: frames.HaarFrame(4),
    "haar-odd": lambda image: frames.HaarFrame(7),
    "framelet-1": lambda image: frames.LinearFramelet(1),
    "framelet-3": lambda image: frames.LinearFramelet(3),
    "directional": lambda image: frames.DirectionalHaarFrame(),
    "two-level": lambda image: frames.TwoLevelFrame(),
    "learned": lambda image: DDTFDenoiser(sigma=0.3).fit(image).frame_,
    "learned-framelet": lambda image: DDTFDenoiser(7, init="framelet", sigma=0.3).fit(image).frame_,
    "partition": lambda image: frames.TightNonlocalFrame.from_image(image),
    "labels": lambda image: frames.TightNonlocalFrame((image > 0).astype(int)),
}
ALL = {
    **TIGHT,
    "reflection": lambda image: frames.NonlocalFrame(image),
    "mean": lambda image: frames.NonlocalFrame(image, 3, operator="mean"),
}


@pytest.mark.parametrize("shape", [(19, 22), (2, 5)])
@pytest.mark.parametrize("name", TIGHT)
def test_perfect_reconstruction(name, shape, rng):
    image = rng.normal(size=shape)
    frame = TIGHT[name](image)
    assert_allclose(frame.synthesis(frame.analysis(image)), image, atol=1e-12)


@pytest.mark.parametrize("name", ALL)
def test_synthesis_is_the_adjoint(name, rng):
    image, other = rng.normal(size=(2, 17, 20))
    frame = ALL[name](other)
    coefficients = rng.normal(size=frame.analysis(image).shape)
    expected = np.vdot(image, frame.synthesis(coefficients))
    assert np.vdot(frame.analysis(image), coefficients) == pytest.approx(expected, abs=1e-10)


def test_analysis_is_a_periodic_correlation(rng):
    image, filters = rng.normal(size=(9, 10, 11)), rng.normal(size=(2, 3, 3, 5))
    expected = [ndimage.correlate(image, taps, mode="wrap") for taps in filters]
    assert_allclose(frames.PatchFrame(filters).analysis(image), expected, atol=1e-12)


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match="2-D image"):
        frames.DCTFrame().analysis(np.ones(5))
    with pytest.raises(ValueError, match="64 bands"):
        frames.DCTFrame().synthesis(np.ones((3, 5, 5)))
    with pytest.raises(ValueError, match="limit"):
        frames.DCTFrame(1000)
