"""Sources keep their light, none is invented, and error bars cover the errors."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, label
from skimage import data

from sktframe import DDTFDenoiser, LogSpeckleDenoiser, denoise, despeckle
from sktframe._core.tiles import tile_regions
from sktframe.cli import main
from sktframe.estimators._run import lazy
from sktframe.estimators._run.tiler import Tiler
from sktframe.preprocessing.whitening import Components
from sktframe.solvers.denoise.sources import give_back

CLEAN = data.camera()[60:252, 160:352] + 10.0


def spots(shape, width, rng):
    """Return spots with a peak of 1, 24 pixels apart, and their apertures."""
    grid = np.indices(shape).T
    places = np.argwhere(np.all(grid % 24 == 12, axis=-1).T)
    squares = np.min([np.sum((grid - rng.uniform(p - 1, p + 1)) ** 2, -1).T for p in places], 0)
    return np.exp(-4 * np.log(2) * squares / width**2), squares < (1.3 * width) ** 2


@pytest.mark.parametrize("width", [2, 3, 5])
@pytest.mark.parametrize("kind", ["bright", "dark on a slope", "photons", "correlated", "volume"])
def test_spots_keep_their_light(kind, width, rng):
    shape = (24, 96, 96) if kind == "volume" else (168, 168)
    (light, near), noise = spots(shape, width, rng), rng.normal(size=shape)
    coarse = gaussian_filter(noise, 0.7)
    ground, added = {
        "dark on a slope": (0.3 * np.arange(shape[-1]), noise - 5 * light),
        "photons": (25, rng.poisson(25 + 25 * light) - 25),
        "correlated": (0, coarse / coarse.std() + 8 * light),
    }.get(kind, (0, noise + 5 * light))
    result = denoise(ground + added, spatial_ndim=len(shape))
    assert 0.85 < (result - ground)[near].sum() / added[near].sum() < 1.05


def test_noise_has_hardly_any_source(rng):
    noise, found = rng.normal(size=(2000, 2000)).astype("f4"), np.zeros((1, 2000, 2000), "f4")
    give_back(Components.of_step(noise, 0), found)
    assert label(abs(found) > 2)[1] < 4


def test_noise_that_is_coarser_than_its_model_has_hardly_any_source(rng):
    noise = gaussian_filter(rng.normal(size=(1000, 1000)), 1.5).astype("f4")
    noise = 0.6 * noise / noise.std() + rng.normal(size=noise.shape).astype("f4")
    give_back(Components.of_step(noise, 0), found := np.zeros((1, *noise.shape), "f4"))
    assert label(abs(found) > 1)[1] < 500  # Judged by the model alone, it has over 2,000.


def coarse(clean, rng):
    field = gaussian_filter(rng.normal(size=clean.shape), 0.7, axes=(-2, -1))
    return clean + 20 * field / field.std()


STACK = np.array([np.roll(CLEAN[:96, :96], step, 1) for step in range(12)])
CASES = {
    "white": (denoise, CLEAN, lambda c, rng: rng.normal(c, 25), {}),
    "uneven": (denoise, CLEAN, lambda c, rng: rng.normal(c, np.linspace(5, 30, 192)), {}),
    "photons": (denoise, CLEAN, lambda c, rng: 4.0 * rng.poisson(c / 4), {}),
    "correlated": (denoise, CLEAN, coarse, {}),
    "colour": (denoise, data.astronaut()[:128, 160:288], lambda c, rng: rng.normal(c, 25), {}),
    "volume": (denoise, STACK, lambda c, rng: rng.normal(c, 25), {"spatial_ndim": 3}),
    "series": (denoise, STACK, lambda c, rng: rng.normal(c, 25), {"time_axis": 0}),
    "speckle": (despeckle, CLEAN, lambda c, rng: rng.gamma(4, c / 4), {}),
    "dates": (despeckle, STACK[:1].repeat(4, 0), lambda c, rng: rng.gamma(1, c), {"time_axis": 0}),
    "db": (
        despeckle, 10 * np.log10(CLEAN),
        lambda c, rng: c + 10 * np.log10(rng.gamma(4, 1 / 4, c.shape)), {"scale": "db"},
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_error_bars_cover_the_errors(case, rng):
    function, clean, spoil, settings = CASES[case]
    noisy = spoil(clean, rng)
    result, std = function(noisy, return_std=True, **settings)
    assert_array_equal(result, function(noisy, **settings))
    assert 0.9 < np.mean(abs(result - clean) < 1.96 * std) < 0.98


@pytest.mark.parametrize("estimator", [DDTFDenoiser(), LogSpeckleDenoiser()])
def test_error_bars_do_not_depend_on_tiles_or_containers(estimator, rng, monkeypatch):
    noisy = rng.gamma(9, np.tile(CLEAN, (1, 3)) / 9).astype("f4")
    noisy[5, 7] = np.nan
    result, std = estimator.fit(noisy).transform(noisy, return_std=True)
    assert std.dtype == "f4" and np.argwhere(np.isnan(std)).tolist() == [[5, 7]]
    labelled = estimator.transform([xr.DataArray(noisy, dims=("y", "x"))], return_std=True)
    assert labelled[1][0].dims == ("y", "x")
    monkeypatch.setattr(lazy, "SAMPLE_PIXELS", 0)
    monkeypatch.setattr(Tiler, "regions", lambda _, shape, state: tile_regions(shape[1:], 40_000))
    for given in (noisy, da.from_array(noisy, (192, 300))):
        for found, whole in zip(estimator.transform(given, True), (result, std), strict=True):
            assert np.nanmean(abs(np.asarray(found) - whole)) < 0.01


def test_the_command_writes_error_bars(rng, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    noisy = rng.normal(CLEAN + 100, 20).astype("u2")
    noisy[:9, :9] = 0
    tifffile.imwrite("a.tif", noisy)
    assert (
        main(["denoise", "a.tif", "b.tif", "--nodata", "0", "--std", "s.tif", "--report", "r.png"])
        == 0
    )
    expected = denoise(np.where(noisy, noisy, np.float32(np.nan)), return_std=True)[1]
    assert_allclose(tifffile.imread("s.tif")[9:], expected[9:], atol=1e-3)
    assert main(["denoise", "a.tif", "c.tif", "--std", "s.png"]) == 1
    assert "--std s.png" in capsys.readouterr().err and not (tmp_path / "c.tif").exists()


def test_a_hot_pixel_does_not_become_a_spot(rng):
    noisy, hot = rng.normal(size=(256, 256)), np.s_[16::32, 16::32]
    noisy[hot] = 9
    added = denoise(noisy, sigma=1) - denoise(noisy, sigma=1, keep_sources=False)
    assert abs(added[17::32, 16::32]).mean() < 0.05
