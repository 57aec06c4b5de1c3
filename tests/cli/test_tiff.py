"""TIFF files mean the same afterwards, and their tags are kept or named."""

import itertools
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from sktframe.io import formats, streaming
from sktframe.io.codecs.tiff import writer
from sktframe.io.picture import Picture
from sktframe.io.streaming import Spool

GREY = (np.arange(20 * 24).reshape(20, 24) % 89).astype("u1")
SAME = "denoise in.tif out.tif --threshold 0 --dtype keep"
DTYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]


def palette(reds, greens=None):
    table = np.zeros((3, 256), "u2")
    table[:, : len(reds)] = 257 * np.array([reds, reds if greens is None else greens, reds])
    return table


def shown(path, mode="RGB", page=0):
    with Image.open(path) as image:
        image.seek(page)
        return np.asarray(image.convert(mode))


def overwrite(**values):
    with tifffile.TiffFile("in.tif", mode="r+b") as file:
        for name, value in values.items():
            file.pages.first.tags[name].overwrite(value)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("axes", ["CYX", "ZYX", "QYX", "CZYX"])
def test_a_fourth_plane_is_not_alpha(sktframe, rng, axes):
    pixels = rng.normal(size=(2, 4, 20, 24)[-len(axes) :]).astype("f4")
    stored = {"photometric": "rgb", "planarconfig": "separate"}
    tifffile.imwrite("in.tif", pixels, metadata={"axes": axes}, **stored)
    assert "alpha" not in sktframe("denoise in.tif out.tif")
    assert tifffile.imread("out.tif").std(axis=(-2, -1)).max() < 0.7


def test_what_is_copied_is_reported(sktframe, rng):
    tifffile.imwrite("in.tif", rng.normal(size=(20, 24, 4)).astype("f4"), photometric="rgb")
    assert "alpha" not in sktframe("denoise in.tif all.tif --channel-axis 2")
    assert tifffile.imread("all.tif")[..., 3].std() < 0.7
    tifffile.imwrite("in.tif", GREY > 40, append=True)
    assert "alpha copied; bilevel page copied" in sktframe(SAME)


def test_a_last_axis_of_one_stays_one_page(sktframe):
    tifffile.imwrite("in.tif", GREY[..., None])
    sktframe(SAME)
    assert_array_equal(shown("out.tif", "L"), GREY)
    assert tifffile.imread("out.tif").shape == (*GREY.shape, 1)


@pytest.mark.parametrize("n_pages", [3, 9])
def test_each_page_keeps_its_tags(sktframe, n_pages):
    with tifffile.TiffWriter("in.tif", byteorder=">") as file:
        for i in range(n_pages):
            file.write(
                GREY,
                colormap=palette(np.arange(89), np.arange(89) + 9 * i),
                description=f"page {i}",
                datetime=f"2020:01:0{i + 1} 00:00:00",
                resolution=(72 + i, 30),
                extratags=[(285, "s", 0, f"name {i}")],
                metadata=None,
            )
    sktframe(SAME)
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        for i, code in itertools.product(range(n_pages), (270, 306, 282, 285, 296)):
            assert after.pages[i].tags[code].value == before.pages[i].tags[code].value
            assert_array_equal(after.pages[i].asarray(), shown("in.tif", page=i))


def test_pages_keep_their_own_nodata(sktframe):
    for value in "35":
        tifffile.imwrite(
            "in.tif", GREY, append=True, metadata=None, extratags=[(42113, "s", 0, value)]
        )
    sktframe("denoise in.tif out.tif --sigma 20")
    for page, value in enumerate((3, 5)):
        assert_array_equal(tifffile.imread("out.tif", key=page) == value, value == GREY)


def test_a_palette_with_alpha_becomes_rgba(sktframe):
    image = Image.fromarray(GREY).convert("RGB").quantize().convert("PA")
    image.putalpha(Image.fromarray(GREY + 99))
    image.save("in.tif")
    sktframe(SAME)
    assert_array_equal(Image.open("out.tif"), shown("in.tif", "RGBA"))


def test_a_grey_ramp_keeps_its_indices(sktframe):
    table, squares = palette(2 * np.arange(89)), np.kron([[0, 88], [88, 0]], np.ones((10, 12)))
    tifffile.imwrite("in.tif", squares.astype("u1"), colormap=table)
    sktframe(SAME)
    with tifffile.TiffFile("out.tif") as file:
        assert_array_equal(file.asarray(), squares)
        assert_array_equal(file.pages.first.colormap, table)


def test_associated_alpha_is_divided_out(sktframe):
    pixels = np.dstack([GREY, GREY // 2, GREY // 3, GREY + 100])
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    sktframe("denoise in.tif out.png --threshold 0")
    assert_allclose(shown("out.png", "RGBA"), shown("in.tif", "RGBA").astype(int), atol=1)


@pytest.mark.parametrize("streamed", [False, True])
def test_planar_ycbcr_becomes_rgb(sktframe, monkeypatch, streamed):
    colours = np.broadcast_to(np.uint8([200, 40, 90]), (16, 24, 3))
    planes = np.moveaxis(np.asarray(Image.fromarray(colours).convert("YCbCr")), -1, 0)
    tifffile.imwrite("in.tif", planes, photometric="ycbcr", planarconfig=2, compression="jpeg")
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 0 if streamed else 10**6)
    sktframe(SAME)
    assert_allclose(shown("out.tif"), colours.astype(int), atol=3)


def test_an_unknown_extra_sample_is_copied(sktframe):
    tifffile.imwrite("in.tif", np.dstack([GREY] * 4), photometric="rgb")
    overwrite(ExtraSamples=999)
    sktframe(SAME)
    assert_array_equal(Image.open("out.tif"), Image.open("in.tif"))


def test_an_ome_set_opens_as_one(sktframe):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(2)
    )
    for z in range(2):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" '
            'SizeX="24" SizeY="20" SizeZ="2" SizeC="1" SizeT="1">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"{z}.ome.tif", GREY + z, description=xml, metadata=None)
    Path("set").mkdir()
    sktframe("denoise 0.ome.tif 1.ome.tif set --threshold 0")
    Path("0.ome.tif").unlink()
    assert_array_equal(tifffile.imread("set/1.ome.tif"), [GREY, GREY + 1])
    sktframe("denoise 1.ome.tif alone.tif --threshold 0")
    assert 'FileName="alone.tif">urn:uuid:1' in tifffile.tiffcomment("alone.tif")


def test_a_16_bit_display_table_is_kept(sktframe):
    table = palette(np.arange(256), np.zeros(256))
    tifffile.imwrite("in.tif", GREY.astype("u2"), imagej=True, colormap=table)
    sktframe(SAME)
    with tifffile.TiffFile("out.tif") as file:
        assert_array_equal(file.pages.first.colormap, table)


@pytest.mark.parametrize("options", [{"imagej": True}, {"photometric": "minisblack"}])
def test_a_stack_with_one_directory(sktframe, options):
    tifffile.imwrite("in.tif", np.stack([GREY, GREY + 1]), truncate=True, **options)
    sktframe(SAME)
    assert_array_equal(tifffile.imread("out.tif"), [GREY, GREY + 1])


@pytest.mark.parametrize(("n_pages", "is_big"), [(1400, False), (2030, False), (2050, True)])
def test_an_imagej_stack_is_classic_while_it_fits(n_pages, is_big):
    tifffile.imwrite("in.tif", GREY, imagej=True)
    with formats.reading(Path("in.tif")) as (picture,):
        kept = picture.native["TIFF"]
    kept = replace(kept, shaped=(1, 1, 1024, 1024, 1), pages=kept.pages * n_pages)
    picture = replace(picture, pixels=np.broadcast_to(np.uint16(0), (n_pages, 1024, 1024)))
    assert writer.is_big([picture], [kept]) == is_big


@pytest.mark.parametrize(("bits", "width"), [(4, 23), (12, 24), (12, 23)])
def test_packed_samples(sktframe, rng, bits, width):
    pixels = rng.integers(0, 2**bits, (20, width))
    digits = (pixels[..., None] >> np.arange(bits)[::-1]) & 1
    rows = np.packbits(digits.reshape(20, -1), axis=-1)
    tifffile.imwrite("in.tif", rows, metadata=None)
    overwrite(ImageWidth=width, BitsPerSample=bits)
    sktframe(SAME)
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.bitspersample == bits
        assert_array_equal(file.asarray(), pixels)


@pytest.mark.parametrize(
    "codec", ["zlib", "lzw", "packbits", "zstd", "lzma", "jpeg", "png", "lerc"]
)
def test_a_short_file_that_claims_much_is_refused_at_once(refusal, codec):
    tifffile.imwrite("in.tif", GREY, compression=codec, metadata=None)
    overwrite(ImageWidth=40_000, ImageLength=40_000, RowsPerStrip=40_000)
    start = time.process_time()
    assert "truncated or damaged" in refusal(SAME)
    assert time.process_time() - start < 1


@pytest.mark.parametrize("codec", ["zlib", "lzw", "packbits", "zstd", "lzma", "jpeg", "lerc"])
def test_the_most_compressible_files_are_read(codec):
    tifffile.imwrite("in.tif", np.zeros((2048, 2048), "u1"), compression=codec, rowsperstrip=2048)
    with formats.reading(Path("in.tif")) as (picture,):
        assert not picture.pixels.any()


def spooled(pixels):
    spool = Spool(Path("spool.npy"), pixels.shape, pixels.dtype)
    np.asarray(spool)[...] = pixels
    return spool


@given(
    st.sampled_from(["YX", "YXS", "SYX", "QYX", "ZYX", "TZYX", "ZYXS", "QQYX"]),
    st.lists(st.integers(1, 5), min_size=4, max_size=4),
    st.sampled_from(DTYPES),
    st.sampled_from("<>"),
    st.sampled_from([None, 0, 99]),
    st.booleans(),
)
def test_pictures_of_other_formats_come_back(axes, sizes, dtype, order, nodata, is_large):
    shape = tuple(sizes[: len(axes)])
    pixels = np.random.default_rng(0).integers(0, 100, shape).astype(order + dtype)
    source = spooled(pixels) if is_large else pixels
    formats.write(Path("out.tif"), [Picture(source, axes, nodata=nodata)], True)
    assert_array_equal(tifffile.imread("out.tif"), pixels)
    with formats.reading(Path("out.tif")) as (picture,):
        assert (picture.axes, picture.nodata, picture.alpha) == (axes, nodata, ())


@given(
    st.tuples(st.integers(1, 3), st.integers(2, 40), st.integers(2, 40)),
    st.sampled_from([1, 2, 5]),
    st.sampled_from(DTYPES),
    st.fixed_dictionaries(
        {
            "byteorder": st.sampled_from("<>"),
            "bigtiff": st.booleans(),
            "compression": st.sampled_from([None, "zlib", "lzw", "packbits"]),
            "tile": st.sampled_from([None, (16, 32)]),
            "planarconfig": st.sampled_from(["contig", "separate"]),
            "description": st.text("abc <&", min_size=1),
        }
    ),
    st.booleans(),
)
def test_any_layout_comes_back(shape, n_samples, dtype, options, is_large):
    if n_samples == 1:
        options = options | {"planarconfig": None}
    elif options["planarconfig"] == "contig":
        shape = (*shape, n_samples)
    else:
        shape = (shape[0], n_samples, *shape[1:])
    pixels = np.random.default_rng(0).integers(0, 100, shape).astype(dtype)
    tifffile.imwrite("in.tif", pixels, photometric="minisblack", **options)
    with formats.reading(Path("in.tif")) as (picture,):
        picture = replace(picture, pixels=spooled(picture.pixels)) if is_large else picture
    formats.write(Path("out.tif"), [picture], True)
    assert_array_equal(tifffile.imread("out.tif"), pixels, strict=True)
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert after.tiff == before.tiff
        for name in ("shaped", "compression", "tile", "description", "description1"):
            assert getattr(after.pages.first, name) == getattr(before.pages.first, name)


@pytest.mark.parametrize(
    ("line", "is_volume"),
    [("denoise", True), ("deblur --psf box:3", True), ("deblur", False),
     ("deblur --psf box:3 --method nonlocal", False), ("denoise --sigma map.npy", False)],
)  # fmt: skip
def test_slices_with_a_spacing_are_a_volume_for_methods_that_take_one(
    sktframe, volume, rng, line, is_volume
):
    stack = rng.normal(volume[:8], 9).astype("f4")
    np.save("map.npy", np.full(stack.shape[1:], 9))
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZYX", "spacing": 0.2})
    sktframe(f"{line} in.tif out.tif")
    sktframe(f"{line} in.tif told.tif --{'no-' * (not is_volume)}volume")
    assert_array_equal(tifffile.imread("out.tif"), tifffile.imread("told.tif"))
