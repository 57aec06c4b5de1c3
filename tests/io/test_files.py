"""`read` gives physical values, and `write` stores them as the source did."""

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from sktframe.io import read, write

PIXELS = np.arange(600, dtype="u2").reshape(20, 30)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("suffix", ["png", "tif", "npy", "fits", "mrc", "nii.gz", "sgy"])
def test_measurements_are_written_as_floats_unless_the_type_is_kept(suffix):
    pixels = PIXELS.astype("i2" if suffix == "sgy" else "u2")
    write(f"a.{suffix}", pixels)
    picture = read(f"a.{suffix}")
    assert_array_equal(picture.data, pixels)
    write(f"b.{suffix}", picture.data + 1.7, like=picture)
    write(f"c.{suffix}", picture.data + 1.7, like=picture, dtype="keep")
    kept = read(f"c.{suffix}").data
    assert kept.dtype == pixels.dtype and set(np.unique(kept - pixels)) == {1, 2}
    assert (kept - pixels).mean() == pytest.approx(1.7, abs=0.01)
    expected = kept if suffix == "png" else np.float32(pixels + 1.7)
    assert_array_equal(read(f"b.{suffix}").data, expected, strict=True)


def test_colour_is_rounded_and_clipped_and_keeps_its_resolution(rng):
    Image.fromarray(rng.integers(256, size=(20, 30, 3), dtype="u1")).save("a.png", dpi=(254, 254))
    picture = read("a.png")
    assert (picture.axes, picture.channel_axis, picture.is_volume) == ("YXS", -1, False)
    write("a.png", 2.0 * picture.data - 100, like=picture)
    with Image.open("a.png") as written:
        assert_array_equal(written, np.clip(2.0 * picture.data - 100, 0, 255))
        assert written.info["dpi"] == pytest.approx((254, 254))


@pytest.mark.parametrize(("options", "mode"), [({}, "1"), ({"transparency": 0}, "LA")])
def test_a_png_of_one_bit_is_written_back(options, mode):
    Image.fromarray(PIXELS % 7 > 2).save("a.png", dpi=(254, 254), **options)
    picture = read("a.png")
    write("b.png", picture.data, like=picture)
    with Image.open("a.png") as source, Image.open("b.png") as written:
        assert written.mode == mode
        assert_array_equal(written.convert("LA"), source.convert("LA"))
        assert written.info["dpi"] == pytest.approx((254, 254))


def test_a_bilevel_tiff_in_which_zero_is_white_looks_the_same_as_png():
    is_black = PIXELS % 7 > 2
    tifffile.imwrite("a.tif", is_black, photometric="miniswhite")
    picture = read("a.tif")
    write("b.png", picture.data, like=picture)
    assert_array_equal(read("b.png").data, ~is_black, strict=True)


def test_scaled_fits_with_blanks_and_further_extensions():
    first = fits.PrimaryHDU(PIXELS.astype("i2"))
    first.header.update(BSCALE=0.5, BZERO=10, BLANK=7, OBJECT="M13")
    fits.HDUList([first, fits.ImageHDU(PIXELS[:9] / 3, name="OTHER")]).writeto("a.fits")
    picture = read("a.fits")
    assert_array_equal(picture.data, np.where(PIXELS == 7, np.nan, PIXELS / 2 + 10))
    write("b.fits", picture.data + 50, like=picture, dtype="keep")
    with fits.open("b.fits", do_not_scale_image_data=True) as units:
        assert (units[0].header["OBJECT"], units[0].header["BSCALE"]) == ("M13", 0.5)
        assert_array_equal(units[0].data, np.where(PIXELS == 7, 7, PIXELS + 100))
        assert_array_equal(units["OTHER"].data, PIXELS[:9] / 3)
    with pytest.warns(UserWarning, match="Dropped.*FITS header"):
        write("b.tif", picture.data, like=picture)
    assert_array_equal(tifffile.imread("b.tif"), picture.data)


def test_volumes_keep_their_geometry(rng):
    volume, affine = rng.random((6, 20, 30), "f4"), np.diag([2, 3, 4, 1])
    nibabel.save(nibabel.Nifti1Image(volume, affine), "a.nii")
    mrcfile.write("a.mrc", volume, voxel_size=1.5)
    for suffix in ("nii", "mrc"):
        picture = read(f"a.{suffix}")
        assert picture.is_volume
        write(f"b.{suffix}", 2 * picture.data, like=picture)
    assert_array_equal(nibabel.load("b.nii").affine, affine)
    assert_array_equal(nibabel.load("b.nii").get_fdata(), 2 * volume)
    with mrcfile.open("b.mrc") as file:
        assert_allclose(file.voxel_size.x, 1.5)


def test_tiff_pages_that_were_stored_one_by_one_are_one_picture():
    for page in range(3):
        tifffile.imwrite("a.tif", PIXELS + page, append=True)
    picture = read("a.tif")
    write("b.tif", picture.data + 1, like=picture)
    assert_array_equal(read("b.tif").data, [PIXELS + page for page in (1, 2, 3)])


def test_bad_input_names_its_cause_and_leaves_the_file():
    write("a.png", PIXELS)
    picture = read("a.png")
    for data, like, cause in [
        (PIXELS[1:], picture, "like has"),
        (np.where(PIXELS == 3, np.nan, PIXELS), picture, "has NaN"),
        (PIXELS / 2, None, "PNG files cannot hold"),
        (PIXELS, PIXELS, "like must be"),
        (PIXELS[0], None, "two axes"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            write("a.png", data, like=like)
    assert_array_equal(read("a.png").data, PIXELS)
    with open("c.tif", "wb") as file:
        file.write(b"no image")
    with pytest.raises(ValueError, match=r"c\.tif: It is truncated or damaged"):
        read("c.tif")


def test_a_source_that_has_changed_is_not_copied_from():
    write("a.fits", PIXELS)
    picture = read("a.fits")
    for step in (1, 2):
        write("a.fits", picture.data + step, like=picture)
    assert_array_equal(read("a.fits").data, PIXELS + 2)
    write("a.fits", np.ones((90, 90)))
    with pytest.raises(ValueError, match="has changed"):
        write("b.fits", picture.data, like=picture)


def test_segy_cannot_take_new_holes():
    write("a.sgy", PIXELS.astype("f4"))
    with pytest.raises(ValueError, match="SEG-Y cannot mark"):
        write("b.sgy", np.where(PIXELS == 3, np.nan, PIXELS), like=read("a.sgy"))
