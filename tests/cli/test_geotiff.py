"""What GDAL takes for missing in a GeoTIFF stays missing."""

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_array_equal
from rasterio.windows import Window

from sktframe.cli import restoring
from sktframe.io import streaming

SHAPE = (32, 48)
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


@pytest.fixture(params=["whole", "streamed"])
def either_way(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
        monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)


def created(count=1, dtype="float32", **options):
    place = {"crs": "EPSG:32630", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    return rasterio.open(
        "in.tif", "w", "GTiff", *SHAPE[::-1], count, dtype=dtype, **place, **options
    )


def assert_same_scene():
    with rasterio.open("in.tif") as before, rasterio.open("out.tif") as after:
        assert (after.crs, after.transform) == (before.crs, before.transform)
        assert_array_equal(after.read_masks(), before.read_masks())
        assert_array_equal(after.read(), before.read())


@pytest.mark.parametrize("nodata", [float(np.finfo("f4").min), np.nan])
def test_tiles_that_a_sparse_file_leaves_out(sktframe, either_way, rng, nodata):
    with created(sparse_ok=True, nodata=nodata, **TILES) as scene:
        scene.write(rng.normal(size=(1, 16, 32)), window=Window(0, 0, 32, 16))
    sktframe("denoise in.tif out.tif --threshold 0")
    assert_same_scene()


@pytest.mark.parametrize(
    ("count", "options"),
    [(1, {"compress": "lerc"}), (2, {"compress": "lerc_deflate", **TILES}),
     (3, {"compress": "lerc_zstd", "interleave": "band"})],
)  # fmt: skip
def test_nan_under_lerc(sktframe, rng, count, options):
    pixels = rng.normal(size=(count, *SHAPE))
    pixels[:, 3:20, :17] = pixels[0, 25, 30] = np.nan
    with created(count, **options) as scene:
        scene.write(pixels)
    sktframe("denoise in.tif out.tif --threshold 0")
    assert_same_scene()


def test_an_internal_mask_is_kept_until_it_is_filled(sktframe, either_way, rng):
    pixels, valid = rng.normal(100, 5, (2, *SHAPE)).astype("u1"), np.ones(SHAPE, bool)
    pixels[:, 5:9, 7:12] = valid[5:9, 7:12] = 0
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), created(2, "uint8", **TILES) as scene:
        scene.write(pixels)
        scene.write_mask(valid)
        scene.build_overviews([2, 16])
    sktframe("denoise in.tif out.tif --threshold 0")
    assert_same_scene()
    sktframe("inpaint in.tif filled.tif")
    with rasterio.open("filled.tif") as scene:
        assert scene.read_masks().all() and not scene.subdatasets
        assert scene.read().min() > 70


@pytest.mark.parametrize(("text", "value"), [("-1.#INF", -np.inf), ("1.#QNAN", np.nan)])
def test_nodata_as_windows_prints_it(sktframe, rng, text, value):
    pixels = rng.normal(size=SHAPE).astype("f4")
    pixels[3, 4] = value
    tifffile.imwrite("in.tif", pixels, extratags=[(42113, "s", 0, text)])
    sktframe("denoise in.tif out.tif")
    assert_array_equal(tifffile.imread("out.tif")[3, 4], value)
