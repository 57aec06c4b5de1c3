import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from sktframe import LogSpeckleDenoiser
from sktframe.cli import restoring
from sktframe.io import streaming

DATES = np.random.default_rng(0).gamma(2, 50, (4, 2, 40, 48)).astype("f4")


def write(name, bands, east=5e5, crs="EPSG:32630", **more):
    count, height, width = bands.shape
    transform = rasterio.Affine(10, 0, east, 0, -10, 4e6)
    with rasterio.open(
        name, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **more
    ) as file:
        file.write(bands)


@pytest.mark.parametrize("kind", ["npy", "pages", "appended", "bands"])
def test_pages_or_bands_are_dates(sktframe, kind):
    dates, name = DATES[:, 0], "in.npy" if kind == "npy" else "in.tif"
    if kind == "npy":
        np.save(name, dates)
    elif kind == "bands":
        write(name, dates)
    else:
        for part in [dates] if kind == "pages" else dates:
            tifffile.imwrite(name, part, photometric="minisblack", append=True)
    sktframe(f"despeckle {name} out.npy --dates")
    result = np.moveaxis(np.load("out.npy"), -1, 0) if kind == "bands" else np.load("out.npy")
    assert_array_equal(result, LogSpeckleDenoiser(time_axis=0).fit_transform(dates))


@pytest.mark.parametrize("streamed", [False, True])
def test_files_are_dates_with_their_own_nodata(sktframe, monkeypatch, streamed):
    if streamed:
        monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
        monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)
    holed = DATES.copy()
    for index, nodata in enumerate([0, -9999, np.nan, 0]):
        holed[index, :, 5 * index : 5 * index + 8] = np.nan
        write(
            f"{index}.tif",
            np.nan_to_num(holed[index], nan=nodata),
            5e5 + index / 1e3,
            nodata=nodata,
        )
    assert sktframe("despeckle ?.tif out --dates").count("looks") == 4
    expected = LogSpeckleDenoiser(time_axis=0, channel_axis=1).fit_transform(holed)
    for index in range(4):
        with rasterio.open(f"out/{index}.tif") as file:
            assert file.transform.c == 5e5 + index / 1e3
            assert_allclose(file.read(masked=True).filled(np.nan), expected[index], rtol=1e-5)


@pytest.mark.parametrize(
    ("bands", "settings", "cause"),
    [
        (DATES[1], {"east": 5e5 + 5}, "origin or pixel size"),
        (DATES[1], {"crs": "EPSG:32631"}, "coordinate system"),
        (DATES[1, :, 1:], {}, "40x48 pixels against 2 band(s) of 39x48"),
        (DATES[1, :1], {}, "against 1 band"),
    ],
)
def test_grids_that_differ_are_refused(refusal, folder, bands, settings, cause):
    write("a.tif", DATES[0])
    write("b.tif", bands, **settings)
    (folder / "out").mkdir()
    message = refusal("despeckle a.tif b.tif out --dates")
    assert cause in message and "b.tif" in message


def test_what_is_no_series_is_refused(refusal, folder):
    np.save("one.npy", DATES[0, 0])
    np.save("two.npy", DATES[0])
    for east, date in enumerate(DATES[:, 0]):
        tags = [(33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0, 0, 0, east, 0, 0))]
        tifffile.imwrite("moving.tif", date, extratags=tags, append=True, metadata=None)
    (folder / "out").mkdir()
    assert "one date" in refusal("despeckle one.npy out --dates")
    assert "two.npy holds several" in refusal("despeckle one.npy two.npy out --dates")
    assert "absent.npy" in refusal("despeckle one.npy absent.npy out --dates")
    assert "pages differ" in refusal("despeckle moving.tif out --dates")
