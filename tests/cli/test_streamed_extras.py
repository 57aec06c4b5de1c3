"""Extensions, error bars and dates reach their files, streamed or not."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose

import sktframe as library
from sktframe.cli import restoring
from sktframe.io import streaming


@pytest.fixture(params=[False, True], autouse=True)
def is_streamed(request, folder, monkeypatch):
    if request.param:
        monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
        monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)


def test_a_fits_extension_and_its_errors(sktframe, grey):
    image = grey.astype("f4")
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image, name="SCI")]).writeto("a.fits")
    sktframe("denoise a.fits b.fits --std c.fits")
    found = [fits.getdata(name, "SCI") for name in ("b.fits", "c.fits")]
    assert_allclose(found, library.denoise(image, return_std=True), atol=1e-3)


def test_a_hole_is_filled_from_the_other_files(sktframe, grey, folder):
    holed = 2 * grey.astype("f4")
    holed[10:30, 10:30] = np.nan
    tifffile.imwrite("a.tif", holed)
    tifffile.imwrite("b.tif", grey.astype("f4"))
    sktframe("inpaint a.tif b.tif filled/ --dates")
    assert_allclose(tifffile.imread("filled/a.tif"), 2.0 * grey, atol=1)
