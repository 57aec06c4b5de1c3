"""Which planes of a FITS file are pictures, and what `write` does with the others."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from sktframe import DDTFDenoiser, deblur
from sktframe.io import formats, read, write

RNG = np.random.default_rng(0)
SKY, OTHER_SKY = RNG.normal(90, 6, (2, 40, 50)).astype("f4")
ROWS, COLUMNS = np.indices(SKY.shape)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.fits"


def save(path, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)


def restored(path):
    with formats.reading(path) as pictures:
        return [picture.name for picture in pictures]


@pytest.mark.parametrize(
    "cards",
    [
        *({"EXTNAME": name} for name in ("ERR", "var_poisson", "FLUX_ERR", "CHIP1.ERR", "UNCERT")),
        *({"EXTNAME": name} for name in ("IVAR", "INVVAR", "WHT", "STAT", "ANDMASK", "GROUPDQ")),
        *({"EXTNAME": name} for name in ("EXPMAP", "WAVELENGTH")),
        {"HDUCLAS2": "ERROR"},
        {"HDUCLAS2": "QUALITY", "EXTNAME": "SCI"},
        {"HDUCLAS2": "EXPOSURE"},
        {"EXTTYPE": "VARIANCE"},
        {"PRODTYPE": "wtmap"},
        {"UTYPE": "StdDevUncertainty"},
        {"EXTNAME": "B2"},
    ],
)
def test_the_header_tells_a_companion(path, cards):
    science = fits.ImageHDU(SKY, fits.Header({"ERRDATA": "B2"}), "CCD1")
    save(path, fits.ImageHDU(OTHER_SKY, fits.Header(cards)), science)
    assert restored(path) == ["CCD1"]
    assert_array_equal(read(path).data, SKY)


@pytest.mark.parametrize(
    ("pixels", "is_science"),
    [
        (np.ones_like(SKY), False),
        (RNG.choice([0, 4, 16, 512], SKY.shape), False),
        (RNG.choice([70.0, 80, 90], SKY.shape, p=[0.1, 0.2, 0.7]), False),
        ((ROWS // 10 * 5 + COLUMNS // 10), False),
        (1.2 + 0.01 * COLUMNS + 1e-5 * COLUMNS**2, False),
        (1 / (SKY + 25), False),
        (np.sqrt(SKY), False),
        (OTHER_SKY, True),
        (SKY, True),
        (np.where(COLUMNS < 40, 0, OTHER_SKY), True),
        (np.where(ROWS > 8, np.nan, OTHER_SKY), True),
        (RNG.poisson(0.2, SKY.shape), True),
        (RNG.poisson(3, SKY.shape) * 1.7, True),
    ],
)
def test_the_content_tells_a_plane_without_a_name(path, pixels, is_science):
    save(path, fits.ImageHDU(SKY), fits.ImageHDU(pixels))
    assert restored(path) == ["1", "2"][: 1 + is_science]


def test_a_file_that_names_its_science_planes_names_them_all(path):
    free_text = fits.Header({"FILETYPE": "single exposure"})
    planes = [fits.ImageHDU(SKY, free_text, "FLUX", ver=version) for version in (1, 2)]
    save(path, *planes, fits.ImageHDU(OTHER_SKY, name="BARSHADOW"))
    assert restored(path) == ["FLUX,1", "FLUX,2"]


def test_planes_are_selected_and_written_back(path):
    pairs = [(name, version) for version in (1, 2) for name in ("SCI", "ERR")]
    save(path, *(fits.ImageHDU(SKY + n, name=k, ver=v) for n, (k, v) in enumerate(pairs)))
    for selector, shift in {"err": 1, "SCI, 2": 2, "4": 3}.items():
        assert_array_equal(read(f"{path}[{selector}]").data, SKY + shift)
    target, like = path.with_name("b.fits"), read(f"{path}[SCI,2]")
    with pytest.warns(UserWarning, match=r"\[ERR,1\] \[ERR,2\] describe the data before"):
        write(target, OTHER_SKY, like=like)
    for index, pixels in enumerate([SKY, SKY + 1, OTHER_SKY, SKY + 3], 1):
        assert_array_equal(fits.getdata(target, index), pixels)
    with pytest.raises(ValueError, match=r"no image \[0\]: choose among \[SCI,1\]"):
        read(f"{path}[0]")


def test_brackets_may_belong_to_the_name_and_select_only_where_there_is_a_choice(tmp_path):
    write(tmp_path / "a.npy", SKY)
    with pytest.raises(ValueError, match="nothing to select"):
        read(tmp_path / "a.npy[1]")
    (tmp_path / "a.npy").rename(tmp_path / "a.npy[1]")
    assert_array_equal(read(tmp_path / "a.npy[1]").data, SKY)


@pytest.mark.parametrize("dtype", ["f4", "u2"])
def test_a_plain_file_holds_the_result_exactly(path, dtype):
    source, result = path.with_name("a.fits.fz"), OTHER_SKY.astype(dtype)
    fits.CompImageHDU(SKY.astype(dtype), fits.Header({"OBJECT": "M1"})).writeto(
        source, checksum=True
    )
    write(path, result, like=read(source))
    with fits.open(path) as hdus:
        hdus.verify("exception")
        assert type(hdus[1]) is fits.ImageHDU and hdus[1].header["OBJECT"] == "M1"
        assert not [name for name in hdus[1].header if name.startswith(("Z", "TFORM"))]
        assert_array_equal(hdus[1].data, result)


def test_hdus_that_have_moved_are_not_copied_from_their_old_place(path):
    save(path, fits.CompImageHDU(SKY, name="SCI"), fits.ImageHDU(ROWS, name="DQ"))
    write(path, OTHER_SKY, like=(like := read(path)))
    write(path, SKY, like=like, dtype="float64")
    assert_array_equal(fits.getdata(path, "DQ"), ROWS)


def test_three_planes_are_the_colours_of_a_png(path):
    cube = RNG.integers(256, size=(3, 8, 9), dtype="u1")
    fits.writeto(path, cube)
    with pytest.warns(UserWarning, match="Dropped"):
        write(path.with_name("b.png"), cube, like=read(path))
    assert_array_equal(read(path.with_name("b.png")).data, np.moveaxis(cube, 0, -1))


@pytest.mark.parametrize(
    ("pixels", "pattern", "noise"),
    [(SKY, "GRBG", "mosaic"), (SKY, "NONE", "auto"), ([SKY] * 3, "RGGB", "auto")],
)
def test_bayerpat_reaches_the_denoiser(path, pixels, pattern, noise):
    fits.writeto(path, np.array(pixels), fits.Header({"BAYERPAT": pattern}))
    picture = read(path)
    assert picture.noise == noise
    fitted = DDTFDenoiser(noise=picture.noise, max_iter=0).fit(picture.data)
    assert fitted.noise_.is_mosaic == (noise == "mosaic")


def test_what_cannot_be_a_mosaic_is_refused():
    for settings in ({"channel_axis": 0}, {"spatial_ndim": 3}, {"sigma": SKY}):
        with pytest.raises(ValueError, match="pictures of one channel"):
            DDTFDenoiser(noise="mosaic", **settings).fit(np.array([SKY] * 8))
    with pytest.raises(ValueError, match="'noise' parameter"):
        deblur(SKY, noise="mosaic")
