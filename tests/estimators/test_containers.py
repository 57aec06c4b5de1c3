import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy import units
from astropy.nddata import CCDData, NDData
from astropy.utils.masked import Masked
from numpy.testing import assert_array_equal
from PIL import Image
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sktframe
from sktframe import DDTFDenoiser, TwoLevelFrameletRestorer, metrics, noise, psf
from sktframe.estimators.registry import REGISTRY, estimator_class
from tests.catalogue import PSF

ASTROPY = {
    "CCDData": lambda values, mask: CCDData(values, mask=mask, unit="adu"),
    "NDData": lambda values, mask: NDData(values, mask=4 * mask.astype(np.uint8)),
    "Masked": Masked,
    "Quantity": lambda values, mask: Masked(values * units.adu, mask),
}
MASKED = ASTROPY | {
    "Dask": lambda values, mask: da.ma.masked_array(da.from_array(values), mask),
    "lazy NDData": lambda values, mask: NDData(da.from_array(values), mask=mask),
}


def quick(**settings):
    return DDTFDenoiser(4, **{"sigma": 5, "max_iter": 1, "max_patches": 200} | settings)


def labelled(values):
    coords = {"y": 0.5 * np.arange(len(values)), "crs": 4326}
    return xr.DataArray(values, coords, ("y", "x"), "scene", {"units": "K"})


@pytest.fixture
def image(clean, rng):
    return 50 + clean[:24, :28] + rng.normal(0, 5, (24, 28))


@pytest.fixture
def spoiled(image, rng):
    mask = rng.random(image.shape) < 0.05
    return np.ma.MaskedArray(np.where(mask, 1e6, image), mask)


@pytest.mark.parametrize("name", REGISTRY)
def test_a_data_array_comes_back_as_one(name, image):
    estimator = estimator_class(name)(max_iter=1)
    restored = estimator.fit_transform(labelled(image))
    xr.testing.assert_identical(restored, labelled(estimator.transform(image)))


@pytest.mark.parametrize("estimator", [quick(), TwoLevelFrameletRestorer(sigma=5, max_iter=1)])
def test_a_lazy_data_array_stays_lazy(estimator, image):
    given = labelled(image).chunk(12)
    assert clone(estimator).fit_transform(given).chunks == given.chunks
    fitted = clone(estimator).fit(image)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("It was computed.")):
        lazy, plain, eager = fitted.transform([given, image, labelled(image)])
    assert lazy.chunks == given.chunks and type(plain) is np.ndarray
    xr.testing.assert_identical(lazy.compute(), labelled(plain))
    xr.testing.assert_identical(eager, labelled(plain))


def test_packing_is_dropped_and_the_input_is_left_alone(image):
    given, lasting = labelled(image), {"grid_mapping": "crs", "zlib": True}
    given.encoding = {"dtype": "uint8", "scale_factor": 2.0, "_FillValue": 255, **lasting}
    restored = quick().fit_transform(given)
    assert restored.encoding == lasting
    restored.attrs["units"] = "mK"
    assert given.units == "K" and len(given.encoding) == 5


def test_set_output_takes_precedence(image):
    estimator, table = quick(image_shape=(4, 7)), labelled(image)
    assert isinstance(estimator.fit_transform(table), xr.DataArray)
    frame = estimator.set_output(transform="pandas").fit_transform(table)
    assert isinstance(frame, pd.DataFrame) and frame.shape == image.shape


@pytest.mark.parametrize("wrap", [labelled, lambda v: labelled(v).chunk(), NDData])
def test_containers_serve_as_every_argument(wrap, image):
    kernel, levels = np.array(PSF), np.full(image.shape, 5.0)

    def results(wrap):
        X = wrap(image)
        return [
            quick().fit(image).partial_fit(X).filters_,
            quick().fit(X).score(X),
            quick().fit(X).score([X], [wrap(image + 1)]),
            quick(sigma=wrap(levels)).fit_transform(image),
            TwoLevelFrameletRestorer(wrap(kernel), sigma=5, max_iter=1).fit(image).psf_,
            noise.identify(X).sigma,
            psf.blur(X, wrap(kernel)),
        ]

    for found, expected in zip(results(wrap), results(np.asarray), strict=True):
        assert_array_equal(found, expected)


def test_a_reduced_data_array_is_a_level(image):
    restored = quick(sigma=labelled(np.full((2, 2), 5.0)).mean()).fit_transform(image)
    assert_array_equal(restored, quick().fit_transform(image))


@pytest.mark.parametrize("kind", ASTROPY)
def test_astropy_masks_are_missing_data(kind, spoiled):
    given = ASTROPY[kind](spoiled.data, spoiled.mask)
    for estimator in (quick(), TwoLevelFrameletRestorer(sigma=5, max_iter=1)):
        expected = estimator.fit_transform(spoiled)
        for found in (estimator.fit_transform(given), *estimator.transform([given])):
            assert type(found) is type(expected)
            assert_array_equal(np.ma.getdata(found), np.ma.getdata(expected))
            assert_array_equal(np.ma.getmaskarray(found), np.ma.getmaskarray(expected))


@pytest.mark.parametrize("kind", MASKED)
def test_functions_honour_every_mask(kind, image, spoiled):
    given = MASKED[kind](spoiled.data, spoiled.mask)
    assert metrics.psnr(image, given) == metrics.psnr([given], [image]) == 300
    assert metrics.ssim(given, image) == pytest.approx(1)
    assert noise.identify(given).sigma == noise.identify(spoiled).sigma
    with pytest.raises(ValueError, match="missing pixels"):
        psf.blur(given, PSF)
    with pytest.raises(ValueError, match="psf is not finite"):
        psf.blur(image, given)
    with pytest.raises(ValueError, match="sigma must be finite"):
        quick(sigma=given).fit(image)


def test_dask_chunks_may_be_astropy_arrays(image, spoiled):
    given = da.from_array(Masked(spoiled.data, spoiled.mask), 12, name=False, asarray=False)
    assert metrics.psnr(image, given) == 300


def test_neither_library_is_imported():
    script = """import sys
from sktframe.metrics import psnr
psnr([[0, 1]], [[1, 1]])
assert not {"xarray", "astropy", "dask"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("chunks", [((0, 2, 0, 1, 0), 24, 28), (1, (0, 24), (14, 0, 14))])
def test_empty_chunks(chunks, image):
    stack = np.stack([image, image + 1, 2 * image])
    restored = quick().fit_transform(da.from_array(stack, chunks))
    assert_array_equal(restored, quick().fit_transform(stack))


def test_scorers_look_through_nested_pipelines_and_searches(colour, rng):
    clean = colour[:32, :20]
    noisy = clean + rng.normal(0, 5, clean.shape)
    inner = make_pipeline(quick(channel_axis=-1), "passthrough").fit(noisy)
    search = GridSearchCV(inner, {}, cv=2, scoring=metrics.psnr_scorer).fit(noisy, clean)
    expected = metrics.ssim(clean, inner.transform(noisy), channel_axis=-1)
    for step in (inner, search, FrozenEstimator(inner)):
        assert metrics.ssim_scorer(make_pipeline(make_pipeline(step)), noisy, clean) == expected


def test_a_mask_is_laid_over_by_names_and_coordinates(noisy):
    image = xr.DataArray(noisy[:48, :48], {"y": np.arange(48)[::-1]}, ("y", "x"))
    holes = xr.zeros_like(image, bool)
    holes[5:9, 30:40] = True
    assert_array_equal(sktframe.inpaint(image, holes.sortby("y").T) != image, holes)
    with pytest.raises(ValueError, match="transpose it"):
        sktframe.denoise(image, sigma=abs(image).T)


def test_attributes_of_the_old_values_go(noisy):
    image = xr.DataArray(noisy, attrs={"units": "K", "valid_range": (7500, 65535)})
    assert sktframe.denoise(image).attrs == {"units": "K"}


def test_a_container_that_converts_to_a_masked_array_keeps_its_mask(noisy):
    class Variable:
        def __array__(self, dtype=None, copy=None):
            return np.ma.masked_equal(np.where(np.eye(48), -9999, noisy[:48, :48]), -9999)

    assert sktframe.inpaint(Variable()).min() > -100


def test_a_palette_is_colour(colour):
    image = Image.fromarray(colour.astype("u1")).quantize()
    assert_array_equal(sktframe.denoise(image), sktframe.denoise(image.convert("RGB")))
