"""FITS files on the command line."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from sktframe import DDTFDenoiser, load, psf
from sktframe.cli import main


def test_images_are_restored_and_the_rest_is_copied(grey, capsys):
    header = fits.Header({"CRVAL1": 250.4, "DATAMIN": -1, "DATAMAX": -1})
    hdus = [
        fits.PrimaryHDU(),
        fits.ImageHDU(grey.astype("u2"), header, "SCI"),
        fits.ImageHDU(grey.astype("f4"), name="ERR"),
        fits.ImageHDU(grey, name="DQ"),
        fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])]),
    ]
    fits.HDUList(hdus).writeto("a.fits", checksum=True)
    assert main(["denoise", "a.fits", "b.fits", "--sigma", "20"]) == 0
    said = capsys.readouterr()
    assert "restored [SCI]; copied [ERR] [DQ]" in said.out
    assert "in [ERR] describe the data before restoration" in said.out
    assert "warning" not in said.err
    with fits.open("a.fits") as old, fits.open("b.fits") as new:
        assert all(hdu.verify_checksum() == 1 for hdu in new)
        same = [np.array_equal(a.data, b.data) for a, b in zip(old, new, strict=True)]
        assert same == [True, False, True, True, True]
        header, data = new["SCI"].header, new["SCI"].data
        assert (header["DATAMIN"], header["DATAMAX"]) == (data.min(), data.max())
        assert header["CRVAL1"] == 250.4
        assert "denoise" in header["HISTORY"][0]


def test_scaling_and_blank_are_kept(sktframe, grey):
    hdu = fits.PrimaryHDU(grey.astype("i2"))
    hdu.data[5:8, 5:8] = -99
    hdu.header.update(BSCALE=0.25, BZERO=10.0, BLANK=-99)
    hdu.writeto("a.fits")
    sktframe("denoise a.fits b.fits --threshold 0 --dtype keep")
    sktframe("denoise a.fits b.npy --threshold 0")
    assert Path("b.fits").read_bytes()[2880:] == Path("a.fits").read_bytes()[2880:]
    assert np.isnan(fits.getdata("b.fits")).sum() == 9
    assert_array_equal(fits.getdata("b.fits"), fits.getdata("a.fits"))
    assert_allclose(np.load("b.npy"), fits.getdata("a.fits"), atol=1e-4)


def test_quantised_floats_come_back_the_same(sktframe, noisy):
    fits.CompImageHDU(noisy[:48, :64].astype("f4"), quantize_method=1).writeto("a.fz")
    sktframe("denoise a.fz b.fz --threshold 0")
    assert_array_equal(fits.getdata("b.fz"), fits.getdata("a.fz"))


def test_colour_goes_there_and_back(sktframe, refusal, colour):
    rgb = colour[:32, :40].astype("u1")
    Image.fromarray(rgb).save("a.png")
    sktframe("denoise a.png b.fits --threshold 0")
    sktframe("denoise b.fits c.png --threshold 0")
    assert_array_equal(fits.getdata("b.fits"), np.moveaxis(rgb, -1, 0))
    assert_array_equal(Image.open("c.png"), rgb)
    Image.fromarray(rgb).convert("RGBA").save("alpha.png")
    assert "cannot hold alpha" in refusal("denoise alpha.png d.fits")


def test_it_serves_as_mask_and_psf(sktframe, grey):
    fits.writeto("a.fits", grey[:24, :24])
    fits.writeto("psf.fits", psf.gaussian(0.7))
    fits.ImageHDU(np.eye(24, dtype="u1"), name="MASK").writeto("mask.fits")
    sktframe("inpaint a.fits b.fits --mask mask.fits --psf psf.fits --save-psf saved.fits")
    assert_allclose(fits.getdata("saved.fits"), psf.gaussian(0.7), atol=1e-6)


@pytest.mark.parametrize("length", [100, 3000, 8644, 9000, 11530])
def test_truncated_files_are_refused(refusal, grey, length):
    fits.HDUList([fits.PrimaryHDU(grey), fits.ImageHDU(np.ones(9))]).writeto("a.fits")
    Path("a.fits").write_bytes(Path("a.fits").read_bytes()[:length])
    assert "truncated" in refusal("denoise a.fits b.fits")


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (fits.PrimaryHDU, "NAXIS2", 10**7),
        (fits.PrimaryHDU, "NAXIS2", -48),
        (fits.PrimaryHDU, "BITPIX", 12),
        (fits.CompImageHDU, "ZNAXIS2", 10**7),
    ],
)
def test_false_headers_are_refused(refusal, grey, kind, name, value):
    kind(grey).writeto("a.fits")
    content = bytearray(Path("a.fits").read_bytes())
    at = content.index(f"{name:8}=".encode())
    content[at : at + 80] = fits.Card(name, value).image.encode()
    Path("a.fits").write_bytes(content)
    assert "damaged" in refusal("denoise a.fits b.fits")


def test_a_spectrum_is_no_image(refusal):
    fits.writeto("a.fits", np.ones(9))
    assert "no image" in refusal("denoise a.fits b.fits")


@pytest.fixture
def exposure(grey):
    """Two chips, of which the second has flagged pixels."""
    flags, hdus = np.zeros((2, *grey.shape), "i2"), [fits.PrimaryHDU()]
    flags[1, 4:7, 9:12] = 16
    for version, bad in enumerate(flags, 1):
        variance = np.where(bad, np.nan, 400)
        planes = {"SCI": np.where(bad, 9e3, grey), "VAR": variance, "WHT": variance, "DQ": bad}
        hdus += [fits.ImageHDU(v, name=name, ver=version) for name, v in planes.items()]
    fits.HDUList([*hdus, fits.ImageHDU(psf.gaussian(0.7), name="PSF")]).writeto("a.fits")


def changed(name):
    with fits.open("a.fits") as old, fits.open(name) as new:
        pairs = zip(old[1:], new[1:], strict=True)
        return [(a.name, a.ver) for a, b in pairs if a.data.tobytes() != b.data.tobytes()]


def test_options_select_planes(sktframe, exposure):
    sktframe("inpaint a.fits b.fits --mask a.fits[DQ]")
    assert changed("b.fits") == [("SCI", 2)] and fits.getdata("b.fits", "SCI", 2).max() < 300
    assert "sigma 20," in sktframe("denoise *.fits[1] out/ --sigma a.fits[VAR,2] --refine none")
    assert changed("out/a.fits") == [("SCI", 1)]
    sktframe("deblur a.fits[1] c.fits --psf a.fits[PSF] --method ddtf --save-psf p.npy")
    assert_allclose(np.load("p.npy"), psf.gaussian(0.7), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ("--mask a.fits", "a.fits[DQ,1]"),
        ("--sigma a.fits[VAR]", "a.fits[VAR,1]"),
        ("--sigma a.fits", "a.fits[VAR,1]"),
        ("--sigma a.fits[WHT,1]", "weights"),
        ("--mask a.fits[BAD]", "choose among"),
    ],
)
def test_a_wrong_plane_is_refused(refusal, exposure, options, cure):
    assert cure in refusal(f"inpaint a.fits b.fits {options}")


def test_an_image_is_not_its_own_mask(refusal, grey):
    fits.writeto("a.fits", grey)
    assert "its own --mask" in refusal("inpaint a.fits b.fits --mask a.fits")


def test_one_plane_with_holes_is_enough_to_inpaint(sktframe, grey):
    planes = [grey / 1, np.where(np.eye(*grey.shape), np.nan, grey)]
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(p, name="SCI") for p in planes)]).writeto(
        "a.fits"
    )
    sktframe("inpaint a.fits b.fits")
    assert_array_equal(fits.getdata("b.fits", 1), grey)
    assert np.isfinite(fits.getdata("b.fits", 2)).all()


def test_a_lone_companion_is_restored_with_a_warning_unless_it_is_named(grey, capsys):
    fits.ImageHDU(grey, name="WHT").writeto("a.fits")
    for name, is_said in {"a.fits": True, "a.fits[WHT]": False}.items():
        assert main(["denoise", name, "b.fits", "--threshold=0", "--overwrite"]) == 0
        assert ("holds weights" in capsys.readouterr().err) == is_said


def test_bayerpat_holds_for_its_own_file_alone(sktframe, grey, capsys):
    fits.writeto("a.fits", grey, fits.Header({"BAYERPAT": "RGGB"}))
    fits.writeto("b.fits", grey)
    lines = sktframe("denoise a.fits b.fits out --noise poisson --refine none").splitlines()
    assert ["mosaic" in line for line in lines] == [True, False] and "gain" in lines[0]
    assert main(["inpaint", "a.fits", "c.fits", "--nodata", "0"]) == 1
    assert "colours would be mixed" in capsys.readouterr().err


def test_learn_obeys_bayerpat_and_its_frame_serves_any_file(sktframe, grey, capsys):
    fits.writeto("a.fits", grey, fits.Header({"BAYERPAT": "RGGB"}))
    fits.writeto("b.fits", grey)
    assert "mosaic" in sktframe("learn a.fits frame.npz")
    expected = DDTFDenoiser(noise="mosaic").partial_fit([grey])
    assert_array_equal(load("frame.npz").filters_, expected.filters_)
    lines = sktframe("denoise a.fits b.fits out --frame frame.npz").splitlines()
    assert ["mosaic" in line for line in lines] == [True, False]
    sktframe("learn a.fits b.fits both.npz")
    assert load("both.npz").noise == "auto"
    assert main(["learn", "a.fits", "speckle.npz", "--method", "speckle"]) == 1
    assert "a.fits: By its header" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rows", "order", "is_said"),
    [(slice(2, 5), "", True), (slice(2, 5), "TOP-DOWN", False), (slice(22, 26), "", False)],
)
def test_the_top_of_a_png_mask_is_the_first_row(grey, capsys, rows, order, is_said):
    mask = np.zeros_like(grey)
    mask[rows, 8:11] = 1
    fits.writeto("a.fits", np.where(mask, 9e3, grey), fits.Header({"ROWORDER": order}))
    Image.fromarray(mask).save("m.png")
    assert main(["inpaint", "a.fits", "b.fits", "--mask", "m.png"]) == 0
    assert ("flip it" in capsys.readouterr().err) == is_said
    assert fits.getdata("b.fits").max() < 300


@pytest.mark.parametrize("option", ["", "--channel-axis 0"])
def test_a_cube_of_three_planes_goes_to_png(sktframe, colour, option):
    rgb = colour[:32, :40].astype("u1")
    fits.writeto("a.fits", np.moveaxis(rgb, -1, 0))
    sktframe(f"denoise a.fits b.png --threshold 0 {option}")
    assert_array_equal(Image.open("b.png"), rgb)
