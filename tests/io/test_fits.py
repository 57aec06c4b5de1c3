"""FITS files, with astropy as the other reader and writer."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal

from sktframe.io import formats, streaming
from sktframe.io.picture import Picture

ARRAYS = hnp.arrays(
    st.sampled_from(["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]),
    hnp.array_shapes(min_dims=2, max_dims=4, max_side=4),
)


def rewrite(source, target, change=lambda pixels: pixels, history="done"):
    with formats.reading(source) as pictures:
        results = [
            replace(p, pixels=change(np.asarray(p.pixels)), history=history) for p in pictures
        ]
    formats.write(target, results, overwrite=True)
    return results


def assert_signed(path):
    with fits.open(path, disable_image_compression=True, do_not_scale_image_data=True) as hdus:
        assert all(hdu.verify_checksum() == hdu.verify_datasum() == 1 for hdu in hdus)


@settings(max_examples=15)
@given(ARRAYS, st.text(min_size=1, max_size=100))
def test_any_array_and_history_survive(tmp_path, array, history):
    fits.writeto(tmp_path / "a.fits", array.copy(), overwrite=True, checksum=True)
    (picture,) = rewrite(tmp_path / "a.fits", tmp_path / "b.fits", np.flip, history)
    assert picture.pixels.dtype == array.dtype
    assert_array_equal(picture.pixels, np.flip(array))
    with fits.open(tmp_path / "b.fits") as hdus:
        hdus.verify("exception")
        assert set(hdus[0].header) == {*fits.getheader(tmp_path / "a.fits"), "HISTORY"}
        assert_array_equal(hdus[0].data, np.flip(array))
    assert_signed(tmp_path / "b.fits")


@settings(max_examples=15)
@given(ARRAYS, st.sampled_from(["a.fits", "a.fits.gz", "a.fits.fz"]))
def test_any_array_is_written_anew(tmp_path, array, name):
    formats.write(tmp_path / name, [Picture(array, "QZYX"[-array.ndim :])], overwrite=True)
    assert_array_equal(fits.getdata(tmp_path / name), array)
    with formats.reading(tmp_path / name) as (picture,):
        assert_array_equal(picture.pixels, array)


@pytest.mark.parametrize(("dtype", "nodata"), [("u2", 0), ("i1", -3), ("u1", 7), ("f4", -9)])
def test_nodata_becomes_blank_or_nan(tmp_path, dtype, nodata):
    pixels = np.array([[nodata, 1], [2, 3]], dtype)
    formats.write(tmp_path / "a.fits", [Picture(pixels, "YX", nodata=nodata)], overwrite=False)
    with fits.open(tmp_path / "a.fits", do_not_scale_image_data=True) as (hdu,):
        assert_array_equal(hdu.data[0, 0], hdu.header.get("BLANK", np.nan))
    with formats.reading(tmp_path / "a.fits") as (picture,):
        assert picture.nodata == (None if dtype == "f4" else nodata)


def test_odd_cards_stay(tmp_path):
    odd = [b"OBSERVER= 'Andr\xe9'", b"exptime = 1.0.0", b"DATE OBS= 12/03/99", b"NOTE    = 'open"]
    cards = b"".join(card.ljust(80) for card in odd)
    fits.writeto(tmp_path / "a.fits", np.ones((4, 5), "i2"))
    end = b"END".ljust(80)
    content = (tmp_path / "a.fits").read_bytes().replace(end + b" " * len(cards), cards + end)
    assert cards in content
    (tmp_path / "a.fits").write_bytes(content + b"more")
    rewrite(tmp_path / "a.fits", tmp_path / "b.fits", history="")
    written = (tmp_path / "b.fits").read_bytes()
    assert all(text in written for text in (b"Andr", b"1.0.0", b"12/03/99", b"open"))
    assert not written.endswith(b"more")


def test_random_groups_are_copied_and_missing_padding_is_added(tmp_path):
    groups = fits.GroupData(np.ones((3, 2, 2), "f4"), parnames=["u"], pardata=[np.arange(3.0)])
    hdus = [fits.GroupsHDU(groups), fits.ImageHDU(np.ones((4, 5))), fits.ImageHDU(np.ones(5))]
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    content = (tmp_path / "a.fits").read_bytes()
    (tmp_path / "a.fits").write_bytes(content[:-2840])
    assert len(rewrite(tmp_path / "a.fits", tmp_path / "b.fits", history="")) == 1
    assert (tmp_path / "b.fits").read_bytes() == content


@pytest.mark.parametrize(
    ("method", "dtype", "level"),
    [
        ("RICE_1", "u2", 0),
        ("GZIP_1", "i4", 0),
        ("HCOMPRESS_1", "i2", 0),
        ("PLIO_1", "i2", 0),
        ("GZIP_2", "f8", 0),
        ("RICE_1", "f4", 32),
    ],
)
def test_tile_compression_loses_nothing(tmp_path, rng, method, dtype, level):
    array = rng.normal(500, 20, (16, 24)).astype(dtype)
    array[3, 4] = np.nan if array.dtype.kind == "f" else 0
    options = {"tile_shape": (8, 12), "quantize_level": level, "quantize_method": 1}
    hdu = fits.CompImageHDU(array, fits.Header({"OBJECT": "M13"}), "SCI", method, **options)
    hdu.writeto(source := tmp_path / "a.fits", checksum=True)
    before = fits.getdata(source)
    rewrite(source, target := tmp_path / ("b.fz" if level else "b.fits"))
    assert_array_equal(fits.getdata(target), before)
    rewrite(source, target, np.flip)
    with fits.open(target) as (_, hdu):
        assert isinstance(hdu, fits.CompImageHDU) and hdu.name == "SCI"
        assert (hdu.header["OBJECT"], list(hdu.header["HISTORY"])) == ("M13", ["done"])
        assert_array_equal(hdu.data, np.flip(before))
    assert_signed(target)


@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.CompImageHDU])
def test_large_images_are_lazy(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 10)
    monkeypatch.setattr(streaming, "CHUNK_VALUES", 21)
    array = np.arange(105, dtype="u2").reshape(3, 5, 7)
    kind(array).writeto(tmp_path / "a.fits", checksum=True)
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    with formats.reading(tmp_path / "a.fits.gz") as (picture,):
        assert not isinstance(picture.pixels, np.ndarray)
    rewrite(tmp_path / "a.fits.gz", tmp_path / "b.fits", np.flip)
    assert_array_equal(fits.getdata(tmp_path / "b.fits"), np.flip(array))
    assert_signed(tmp_path / "b.fits")


def test_more_compressed_extensions_open_the_file_no_more_often(tmp_path, monkeypatch, rng):
    opens, real_open = [], fits.open
    monkeypatch.setattr(fits, "open", lambda f, **kw: opens.append(f.name) or real_open(f, **kw))
    for count in (1, 6):
        planes = rng.integers(0, 999, (count, 8, 8), dtype="u2")
        hdus = [fits.CompImageHDU(plane, name="SCI") for plane in planes]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / f"{count}.fits")
        with formats.reading(tmp_path / f"{count}.fits") as pictures:
            assert_array_equal([picture.pixels for picture in pictures], planes)
    assert opens.count("6.fits") == opens.count("1.fits") > 0
