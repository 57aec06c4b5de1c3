"""A saved result keeps its values, in the type that suits its kind of file."""

import nibabel
import numpy as np
import pytest
import rasterio
import segyio
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import uniform_filter

from sktframe.io import read, write

COUNTS = np.random.default_rng(0).integers(1, 200, (64, 80))
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def geotiff(bands, **options):
    count, height, width = bands.shape
    file = rasterio.open("a.tif", "w", "GTiff", width, height, count, dtype=bands.dtype, **options)
    file.write(bands)
    return file


@pytest.mark.parametrize(
    ("stored", "written"),
    [("u1", "f4"), ("i2", "f4"), ("f2", "f4"), ("f4", "f4"), ("i4", "f8"), ("f8", "f8")],
)
def test_a_measurement_gets_floats_that_hold_its_type(stored, written):
    write("a.tif", COUNTS.astype(stored))
    write("b.tif", 1e3 * COUNTS - 5000.25, like=read("a.tif"))
    assert_array_equal(
        tifffile.imread("b.tif"), (1e3 * COUNTS - 5000.25).astype(written), strict=True
    )


def test_a_photograph_keeps_its_type_and_is_rounded_plainly():
    write("a.tif", colour := np.dstack([COUNTS] * 3).astype("u2"))
    write("b.tif", colour + 0.4, like=read("a.tif"))
    assert_array_equal(tifffile.imread("b.tif"), colour, strict=True)


def test_a_mask_stays_a_mask():
    geotiff(COUNTS[None].astype("i2"), nodata=0, **PLACE).close()
    write("b.tif", COUNTS > 99, like=read("a.tif"))
    assert_array_equal(read("b.tif").data, np.uint8(COUNTS > 99), strict=True)


@given(st.floats(0, 3))
def test_rounding_keeps_the_local_mean(level):
    write("a.tif", np.full((4, 64, 80), level), dtype="uint16")
    counts = tifffile.imread("a.tif").astype(float)
    assert abs(counts - level).max() < 1
    assert abs(uniform_filter(counts, (1, 8, 8))[:, 4:-4, 4:-4] - level).max() < 0.1
    assert counts.mean() == pytest.approx(level, abs=0.002)


def test_light_that_is_cut_off_is_counted():
    with pytest.warns(UserWarning, match="uint8 cuts off 75% of the light"):
        write("a.png", np.full((8, 8), 1020.0), dtype=np.uint8)


@pytest.mark.parametrize(
    ("data", "dtype", "cause"),
    [(COUNTS, "short floats", "not known"), (COUNTS, "complex64", "not known"),
     (np.where(COUNTS > 9, COUNTS, np.nan), "uint8", "no value for missing")],
)  # fmt: skip
def test_a_type_that_cannot_serve_is_refused(data, dtype, cause):
    with pytest.raises(ValueError, match=cause):
        write("a.npy", data, dtype=dtype)


@pytest.mark.parametrize("dtype", ["auto", "keep"])
@pytest.mark.parametrize("scales", [(0.01, 0.01), (0.01, 0.5)])
def test_a_geotiffs_scale_and_holes(dtype, scales):
    bands = np.stack([COUNTS, COUNTS.T.reshape(COUNTS.shape)]).astype("i2")
    with geotiff(bands, nodata=7, interleave="band", **PLACE) as file:
        file.scales, file.offsets, file.descriptions = scales, (-3, -3), ("VV", "VH")
    expected = np.where(bands == 7, np.nan, bands * np.reshape(scales, (2, 1, 1)) - 3)
    assert_allclose((picture := read("a.tif")).data, expected, atol=1e-5)
    write("b.tif", picture.data + 2, like=picture, dtype=dtype)
    with rasterio.open("b.tif") as file:
        stored = file.read(masked=True).astype(float).filled(np.nan)
        assert_allclose(stored * file.scales[0] + file.offsets[0], expected + 2, atol=1e-5)
        assert (file.crs, file.transform, file.descriptions) == (*PLACE.values(), ("VV", "VH"))


@pytest.mark.parametrize("nodata", [0, -9999, -(2.0**100)])
def test_floats_never_land_on_nodata(nodata):
    geotiff(COUNTS[None].astype("f4"), nodata=nodata, **PLACE).close()
    write("b.tif", np.where(COUNTS == 5, np.nan, nodata), like=read("a.tif"))
    with rasterio.open("b.tif") as file:
        assert_array_equal(file.read_masks(1) == 0, COUNTS == 5)


@pytest.mark.parametrize("dtype", ["auto", "keep"])
def test_imagejs_calibration(dtype):
    line = {"cf": 0, "c0": -100.0, "c1": 0.5, "vunit": "HU"}
    tifffile.imwrite("a.tif", COUNTS.astype("u2"), imagej=True, metadata=line)
    assert_array_equal((picture := read("a.tif")).data, COUNTS / 2 - 100)
    write("b.tif", picture.data + 3, like=picture, dtype=dtype)
    assert_array_equal(read("b.tif").data, COUNTS / 2 - 97)


def test_ome_states_the_new_type():
    metadata = {"axes": "YX", "SignificantBits": 12, "PhysicalSizeX": 0.25}
    tifffile.imwrite("a.ome.tif", COUNTS.astype("u2"), metadata=metadata)
    write("b.ome.tif", COUNTS * 99.5, like=read("a.ome.tif"))
    pixels = tifffile.xml2dict(tifffile.tiffcomment("b.ome.tif"))["OME"]["Image"]["Pixels"]
    assert (pixels["Type"], pixels["PhysicalSizeX"]) == ("float", 0.25)
    assert "SignificantBits" not in pixels


def test_scaled_nifti_becomes_plain_floats():
    image = nibabel.Nifti1Image(COUNTS.astype("i2"), np.diag([2, 3, 4, 1]))
    image.header.set_slope_inter(0.5, 7)
    nibabel.save(image, "a.nii")
    write("b.nii", read("a.nii").data * 1e3, like=read("a.nii"))
    assert_array_equal(nibabel.load("b.nii").get_fdata(), (COUNTS / 2 + 7) * 1e3)


@pytest.mark.parametrize("order", ["big", "little"])
def test_segy_of_integers_becomes_floats_between_the_same_headers(order, rng):
    spec = segyio.spec()
    spec.tracecount, spec.samples, spec.format, spec.endian = 64, range(80), 3, order
    with segyio.create("a.sgy", spec) as file:
        file.trace = COUNTS.astype("i2")
    old = np.fromfile("a.sgy", "u1")
    old[:3200], old[3300:3500] = rng.integers(1, 256, 3200), rng.integers(256, size=200)
    old[3600:].reshape(64, -1)[:, 120:240] = rng.integers(256, size=(64, 120))
    old.tofile("a.sgy")
    write("b.sgy", COUNTS / 4, like=read("a.sgy"))
    assert_array_equal(read("b.sgy").data, COUNTS / 4)
    new = np.fromfile("b.sgy", "u1")
    assert set(np.flatnonzero(new[:3600] != old[:3600])) <= {3224, 3225}
    assert_array_equal(new[3600:].reshape(64, -1)[:, :240], old[3600:].reshape(64, -1)[:, :240])
