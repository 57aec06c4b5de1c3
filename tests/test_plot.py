import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from sktframe import DDTFDenoiser, plot


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_filters_and_convergence(noisy, volume):
    denoiser = DDTFDenoiser().fit(noisy)
    assert plot.plot_filters(denoiser).images[0].get_array().shape == (73, 73)
    assert_allclose(plot.plot_convergence(denoiser).lines[0].get_ydata(), denoiser.objective_)
    cubes = DDTFDenoiser(spatial_ndim=3).fit(volume).filters_
    assert plot.plot_filters(cubes).get_title() == "64 filters"


def test_comparison_states_psnr(clean):
    figure = plot.plot_comparison({"Off by one": clean + 1}, clean=clean.astype("uint8"))
    assert figure.axes[0].get_title() == "Off by one (48.1 dB)"


def test_unfitted_is_refused():
    with pytest.raises(NotFittedError):
        plot.plot_filters(DDTFDenoiser())


def test_noise_shows_the_level_and_each_spectrum(colour, rng):
    denoiser = DDTFDenoiser(gain=4, offset=0, channel_axis=-1).fit(4 * rng.poisson(colour / 4))
    level, *spectra, _ = plot.plot_noise(denoiser).axes
    brightness, deviation = level.lines[0].get_data()
    assert_allclose(deviation**2, 4 * brightness, atol=1e-6)
    assert len(spectra) == 3
    with pytest.raises(TypeError, match="identify"):
        plot.plot_noise(colour)
