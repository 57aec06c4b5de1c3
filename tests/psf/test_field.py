"""A blur that varies across the image."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import sktframe
from sktframe import DDTFRestorer, NonlocalFrameDeblur, TwoLevelFrameletRestorer, psf
from sktframe._core.field import FieldOperator, PlacedField
from sktframe._core.tiles import TileBounds, tile_regions
from sktframe.cli import main
from sktframe.estimators._run.tiler import Tiler
from tests.naive import rms

CLEAN = data.camera()[60:252, 160:352] * 1.0
WIDTHS = 1 + np.add.outer(*[np.linspace(-1, 1, 3) ** 2] * 2) / 2
FIELD = psf.Field([[psf.gaussian(width, 13) for width in row] for row in WIDTHS])


@pytest.mark.parametrize("shape", [(30, 41), (12, 15, 14)])
def test_the_operator_has_its_adjoint_and_keeps_the_light(shape, rng):
    field = psf.Field(rng.random((2, 3, 2)[: len(shape)] + (5, 4, 3)[: len(shape)]))
    operator = FieldOperator(PlacedField(field, TileBounds.whole(shape)), shape, (0, 0, 0), "f8")
    x, y = rng.random((2, *shape))
    assert np.vdot(operator.convolve(x), y) == pytest.approx(np.vdot(x, operator.correlate(y)))
    assert operator.convolve(x).sum() == pytest.approx(x.sum())


def test_each_point_is_spread_by_the_kernels_around_it(rng):
    field, image = psf.Field(rng.random((1, 2, 5, 5)), ([0], [10, 30])), rng.random((20, 40))
    right = np.interp(np.arange(40), (10, 30), (0, 1))
    parts = zip(field.kernels[0], (1 - right, right), strict=True)
    expected = sum(ndimage.convolve(image * share, kernel) for kernel, share in parts)
    assert_allclose(psf.blur(image, field), expected)


@pytest.mark.parametrize("has_photons", [False, True])
@pytest.mark.parametrize("restorer", [NonlocalFrameDeblur, TwoLevelFrameletRestorer, DDTFRestorer])
def test_each_part_is_as_good_as_with_its_own_kernel(restorer, has_photons, rng):
    blurred = psf.blur(CLEAN / 8, FIELD)
    given = rng.poisson(blurred) if has_photons else rng.normal(blurred, 0.25)
    errors = restorer(FIELD).fit_transform(given) - CLEAN / 8
    for cell, part in ((0, 0), np.s_[:64, :64]), ((1, 1), np.s_[64:128, 64:128]):
        own = restorer(FIELD.kernels[cell]).fit_transform(given) - CLEAN / 8
        assert rms(errors[part]) < 1.06 * rms(own[part])


def test_tiles_know_their_place_in_the_field(rng, monkeypatch):
    given = rng.normal(psf.blur(CLEAN, FIELD), 2)
    whole = sktframe.deblur(given, FIELD)
    monkeypatch.setattr(Tiler, "regions", lambda _, shape, state: tile_regions(shape[1:], 10_000))
    assert rms(sktframe.deblur(given, FIELD) - CLEAN) < 1.03 * rms(whole - CLEAN)


def test_a_field_is_stored(tmp_path):
    field = psf.Field(FIELD.kernels, ([0, 20, 50], [5, 30, 60]))
    fitted = DDTFRestorer(field).fit(given := psf.blur(CLEAN[:64, :64], field).round())
    sktframe.save(fitted, tmp_path / "a.npz")
    for copy in sktframe.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(fitted)):
        assert_array_equal(copy.transform(given), fitted.transform(given))


def test_a_field_is_measured_on_stars(rng, tmp_path, monkeypatch):
    sky = np.full((288, 288), 50.0)
    sky[48::96, 36::96] = sky[48::96, 60::96] = 1e5
    np.save(tmp_path / "stars.npy", stars := rng.poisson(psf.blur(sky, FIELD)))
    found = psf.from_points(stars, 13, grid=(3, 3))
    assert_allclose(found.kernels.max((2, 3)), FIELD.kernels.max((2, 3)), rtol=0.2)
    monkeypatch.chdir(tmp_path)
    options = "--psf points:stars.npy --psf-grid 3,3 --save-psf field.npy --report a.png"
    assert main(f"deblur stars.npy a.npy {options}".split()) == 0
    assert main(["deblur", "stars.npy", "b.npy", "--psf", "field.npy"]) == 0
    assert_allclose(np.load("a.npy"), np.load("b.npy"))
    assert main(["deblur", "stars.npy", "c.npy", "--psf", "disk:2", "--psf-grid", "3,3"]) == 2


def test_mistakes_are_named(rng):
    with pytest.raises(ValueError, match="four for a picture"):
        psf.Field(np.ones((3, 5, 5)))
    with pytest.raises(ValueError, match="rising"):
        psf.Field(FIELD.kernels, ([0, 1, 2], [2, 1, 0]))
    with pytest.raises(ValueError, match=r"cell \(0, 0\)"):
        psf.from_points(rng.normal(size=(64, 64)), grid=(2, 2))
