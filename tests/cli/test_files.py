"""From file to file, nothing but the noise is lost."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms, ImageOps

from sktframe import DDTFDenoiser, psf
from sktframe._core.tiles import tile_regions
from sktframe.cli import main, restoring
from sktframe.estimators._run.tiler import Tiler
from sktframe.io import streaming

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
GEO = [
    (33550, "d", 3, (10.0, 10.0, 0.0), False),
    (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0), False),
    (34735, "H", 12, (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32630), False),
    (34737, "s", 0, "WGS 84 / UTM 30N|", False),
    (42113, "s", 0, "0", False),
]
LUT = np.arange(256, dtype="u2") * np.array([[257], [0], [100]], "u2")
TIFFS = {
    "lzw": ((40, 48), "u2", {"compression": "lzw", "predictor": True}),
    "big-endian": ((40, 48), "i2", {"byteorder": ">", "extratags": GEO}),
    "float": ((40, 48), "f4", {"tile": (16, 32), "compression": "zlib", "bigtiff": True}),
    "inverted": ((40, 48), "u1", {"photometric": "miniswhite", "rowsperstrip": 7}),
    "planar": ((3, 40, 48), "u2", {"photometric": "rgb", "planarconfig": "separate"}),
    "alpha": ((40, 48, 4), "u1", {"photometric": "rgb", "iccprofile": ICC, "tile": (16, 16)}),
    "cmyk": ((40, 48, 4), "u1", {"photometric": "separated"}),
    "bands": (
        (2, 40, 48), "f8",
        {"photometric": "minisblack", "planarconfig": "separate", "extratags": GEO,
         "tile": (16, 16)},
    ),
    "pages": ((3, 40, 48), "u4", {"photometric": "minisblack", "metadata": None}),
    "imagej": (
        (3, 2, 40, 48), "u2",
        {"imagej": True, "resolution": (4, 5), "metadata": {"spacing": 0.3, "Info": "µ"}},
    ),
    "display-table": ((5, 40, 48), "u1", {"imagej": True, "colormap": LUT}),
    "ome": ((2, 5, 40, 48), "i1", {"ome": True, "metadata": {"axes": "CZYX", "PhysicalSizeZ": 2}}),
}  # fmt: skip


def described(path):
    with tifffile.TiffFile(path) as file:
        series, tags = file.series[0], file.pages.first.tags
        codes = (258, 262, 282, 283, 320, 338, 34675, 33550, 33922, 42113)
        ome = file.is_ome and 'PhysicalSizeZ="2"' in file.ome_metadata
        values = [repr(tags.valueof(code)) for code in codes]
        values += [(file.geotiff_metadata or {}).get("ProjectedCSTypeGeoKey")]
        return series.axes, series.shape, series.dtype, repr(file.imagej_metadata), ome, values


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("kind", TIFFS)
def test_tiff_files_keep_pixels_and_metadata(sktframe, kind, streamed, rng, monkeypatch):
    shape, dtype, options = TIFFS[kind]
    pixels = rng.normal(60, 8, shape).astype(dtype)
    tifffile.imwrite("in.tif", pixels, **options)
    sktframe("denoise in.tif whole.tif --dtype keep")
    if streamed:
        monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
        monkeypatch.setattr(streaming, "CHUNK_VALUES", 512)
        monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)
    sktframe("denoise in.tif same.tif --threshold 0")
    sktframe("denoise in.tif out.tif --dtype keep")
    assert described("out.tif") == described("in.tif")
    assert_array_equal(tifffile.imread("same.tif"), pixels)
    assert_array_equal(tifffile.imread("out.tif"), tifffile.imread("whole.tif"))
    assert tifffile.imread("out.tif").std() < 0.6 * pixels.std()
    assert sorted(path.suffix for path in Path().iterdir()) == [".tif"] * 4


def test_a_large_tiff_is_streamed_to_the_same_result(sktframe, noisy, monkeypatch):
    pixels = (100 * np.tile(noisy + 200, (7, 6))).astype("u2")
    pixels[500:520, 300:700] = 0
    tifffile.imwrite("in.tif", pixels, tile=(256, 256), extratags=GEO)
    sktframe("denoise in.tif whole.npy --refine none --dtype keep")
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
    monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)
    monkeypatch.setattr(Tiler, "regions", lambda _, shape, state: tile_regions(shape[1:], 1 << 17))
    sktframe("denoise in.tif out.npy --refine none --dtype keep")
    assert np.abs(np.load("out.npy") - np.load("whole.npy").astype(int)).max() <= 1
    assert_array_equal(np.load("out.npy") == 0, pixels == 0)


def test_pages_of_different_sizes_stay_in_order(sktframe, grey):
    pages = [grey, grey[::2, ::2], grey[::-1]]
    for page in pages:
        tifffile.imwrite("in.tif", page, append=True, metadata=None)
    sktframe("denoise in.tif out.tif --threshold 0")
    for number, page in enumerate(pages):
        assert_array_equal(tifffile.imread("out.tif", key=number), page)


def test_the_files_axes_say_what_is_a_channel_and_what_is_depth(sktframe, rng):
    pixels = rng.normal(100, 10, (6, 2, 20, 24)).astype("f4")
    tifffile.imwrite("in.tif", pixels, imagej=True, metadata={"axes": "ZCYX"})
    sktframe("denoise in.tif out.tif --volume --refine none")
    expected = DDTFDenoiser(spatial_ndim=3, channel_axis=1, keep_sources=True).fit_transform(pixels)
    assert_array_equal(tifffile.imread("out.tif"), expected)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("n_samples", [1, 2, 3, 4])
def test_png_depth_and_alpha(sktframe, n_samples, dtype, rng):
    pixels = rng.integers(0, np.iinfo(dtype).max, (30, 40, n_samples)).astype(dtype)
    Path("in.png").write_bytes(imagecodecs.png_encode(pixels))
    sktframe("denoise in.png same.tif --threshold 0 --dtype keep")
    sktframe("denoise same.tif out.png")
    assert_array_equal(tifffile.imread("same.tif").reshape(pixels.shape), pixels)
    result = imagecodecs.png_decode(Path("out.png").read_bytes()).reshape(pixels.shape)
    assert result.dtype == dtype
    assert np.array_equal(result[..., -1], pixels[..., -1]) == (n_samples % 2 == 0)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_palette_is_colour(sktframe, colour, suffix):
    picture = Image.fromarray(colour.astype("u1")).quantize(40)
    picture.save(f"in.{suffix}")
    sktframe(f"denoise in.{suffix} out.png --threshold 0")
    assert_array_equal(Image.open("out.png"), picture.convert("RGB"))


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize(("source", "target"), [("jpg", "png"), ("png", "tif"), ("tif", "png")])
def test_orientation_and_profile(sktframe, colour, source, target, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    picture = Image.fromarray(colour[:24, :40].astype("u1"))
    picture.save(f"in.{source}", exif=exif, icc_profile=ICC, dpi=(300, 300))
    sktframe(f"denoise in.{source} out.{target} --threshold 0")
    with Image.open(f"in.{source}") as before, Image.open(f"out.{target}") as after:
        assert after.info["icc_profile"] == ICC
        assert after.info["dpi"][0] == pytest.approx(300, abs=0.1)
        assert_array_equal(ImageOps.exif_transpose(after), ImageOps.exif_transpose(before))


def test_jpeg_output(sktframe, grey):
    Image.fromarray(grey).save("in.jpg", quality=98)
    sktframe("denoise in.jpg out.jpg")
    assert np.diff(np.float32(Image.open("out.jpg"))).std() < 0.5 * np.diff(np.float32(grey)).std()


def test_results_saturate_and_avoid_the_nodata_value(sktframe):
    squares = np.kron([[1, 255], [255, 1]], np.ones((16, 16)))
    pixels = np.rint(psf.blur(squares, psf.gaussian(0.8))).astype("u1")
    pixels[0, 0] = 0
    tifffile.imwrite("in.tif", pixels, extratags=GEO)
    sktframe("deblur in.tif out.tif --psf gaussian:1 --sigma 3 --method two-level --dtype keep")
    result = tifffile.imread("out.tif")
    assert_array_equal(result == 0, pixels == 0)
    assert_array_equal(result > 128, pixels > 128)


def test_extreme_values_survive(sktframe):
    for pixels in (np.array([[2**63 - 1, 2**60 + 1]]), np.array([[-np.inf, np.nan, 3]], "f2")):
        np.save("in.npy", pixels)
        sktframe("denoise in.npy out.npy --threshold 0 --overwrite --dtype keep")
        assert_array_equal(np.load("out.npy"), pixels, strict=True)


@pytest.mark.parametrize(
    ("kind", "suffix", "cause"),
    [("float", "png", "float32"), ("lzw", "jpg", "uint16"), ("pages", "png", "pages"),
     ("cmyk", "png", "CMYK"), ("alpha", "jpg", "transparency")],
)  # fmt: skip
def test_a_format_that_would_lose_data_is_refused(refusal, kind, suffix, cause):
    shape, dtype, options = TIFFS[kind]
    tifffile.imwrite("in.tif", np.ones(shape, dtype), **options)
    message = refusal(f"denoise in.tif out.{suffix}")
    assert cause in message and ".tif" in message


@pytest.mark.parametrize("share", [0.002, 0.4, 0.97])
@pytest.mark.parametrize("name", ["in.png", "in.jpg", "in.tif", "in.npy", "pages.tif"])
def test_truncated_files_are_refused(refusal, grey, name, share):
    if name == "in.npy":
        np.save(name, grey)
    else:
        more = {"save_all": True, "append_images": [Image.fromarray(grey)] * 2}
        Image.fromarray(grey).save(name, **(more if name == "pages.tif" else {}))
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: 8 + int(share * len(data))])
    assert "truncated or damaged" in refusal(f"denoise {name} out.tif")


def test_headers_that_claim_too_much_are_refused(refusal, grey):
    data = bytearray(imagecodecs.png_encode(grey))
    data[16:24] = struct.pack(">II", 90_000, 90_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    Path("in.png").write_bytes(data)
    assert "limits" in refusal("denoise in.png out.png")
    tifffile.imwrite("in.tif", grey, compression="zlib", metadata=None)
    with tifffile.TiffFile("in.tif", mode="r+b") as file:
        for code in (256, 257):
            file.pages.first.tags[code].overwrite(90_000)
    assert "limits" in refusal("denoise in.tif out.tif")


def test_files_that_hold_no_picture(refusal, grey):
    Image.fromarray(grey > 99).save("bilevel.png")
    np.save("objects.npy", np.array([[{}]]))
    Path("notes.png").write_text("hello")
    assert "bilevel" in refusal("denoise bilevel.png out.png")
    assert "pickled" in refusal("denoise objects.npy out.npy")
    assert "not a PNG" in refusal("denoise notes.png out.png")


def test_sharpened_points_keep_their_light_or_the_loss_is_told(rng, capsys):
    points = np.zeros((64, 64))
    points[16::32, 16::32] = 5e5
    counts = rng.poisson(psf.blur(points, psf.gaussian(1.5)).clip(0) + 20)
    tifffile.imwrite("in.tif", counts.astype("u2"))
    assert main(["deblur", "in.tif", "out.tif", "--psf=gaussian:1.5"]) == 0
    assert tifffile.imread("out.tif").sum() == pytest.approx(counts.sum(), rel=0.02)
    assert "cuts off" not in capsys.readouterr().err
    assert main(["deblur", "in.tif", "out.png", "--psf=gaussian:1.5"]) == 0
    assert "uint16 cuts off" in capsys.readouterr().err


def test_a_filled_hole_gets_the_alpha_around_it(sktframe, colour):
    pixels = np.dstack([colour[:40, :48], np.tile(255 * (np.arange(48) > 9), (40, 1))]).astype("u1")
    expected, mask = pixels[..., 3].copy(), np.zeros((40, 48), bool)
    pixels[20:26, 30:36], mask[20:26, 30:36], mask[5, :5] = 0, True, True
    Image.fromarray(pixels).save("in.png")
    Image.fromarray(mask).save("mask.png")
    sktframe("inpaint in.png out.png --mask mask.png")
    assert_array_equal(np.asarray(Image.open("out.png"))[..., 3], expected)
