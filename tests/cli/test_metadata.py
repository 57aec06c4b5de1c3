"""Metadata are kept, or else named as dropped."""

import io
import shlex
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps, IptcImagePlugin, PngImagePlugin

from sktframe.cli import main
from sktframe.io import formats, streaming

GREY = (np.arange(20 * 24).reshape(20, 24) % 89).astype("u1")
PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
    b'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" xmlns:dc="http://purl.org/dc/elements/1.1/">'
    b'<rdf:Description tiff:Orientation="6" dc:title="Quay">%s</rdf:Description></x:xmpmeta>'
)
XMP = PACKET % b""
IPTC = b"Photoshop 3.0\x008BIM\x04\x04\0\0\0\0\0\x0a\x1c\x02\x05\0\x05Quays"


@pytest.fixture
def dropped(capsys):
    """Denoise a file, and return the names in the warning."""

    def run(files):
        assert main(shlex.split(f"denoise {files} --sigma 9 --overwrite")) == 0
        names = capsys.readouterr().err.rpartition(": ")[2].rstrip(".\n")
        return set(names.split(", ")) - {""}

    return run


def camera(orientation=1):
    exif = Image.Exif()
    exif.update({270: "A quay", 271: "Maker", 274: orientation})
    exif[34665], exif[34853] = {33434: 0.125, 34855: 800}, {1: "N", 2: (51.0, 30.0, 0.5)}
    return exif.tobytes()


def with_chunks(pixels, *chunks):
    data = bytes(imagecodecs.png_encode(pixels))
    with open("in.png", "wb") as file:
        file.write(data[:33])
        for chunk in chunks:
            PngImagePlugin.putchunk(file, *chunk)
        file.write(data[33:])


@pytest.mark.parametrize("target", ["png", "jpg", "tif"])
@pytest.mark.parametrize("source", ["png", "jpg"])
def test_a_picture_is_turned_once(dropped, source, target):
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
    Image.fromarray(GREY).save(f"in.{source}", exif=camera(6), pnginfo=text, xmp=XMP)
    assert not dropped(f"in.{source} out.{target}")
    with Image.open(f"out.{target}") as image:
        assert b"Quay" in image.info["xmp"]
        assert ImageOps.exif_transpose(image).size == GREY.shape


def test_exif_passes_through_every_format(dropped):
    Image.fromarray(GREY).save("0.jpg", exif=camera())
    for source, target in [("0.jpg", "1.tif"), ("1.tif", "2.tif"), ("2.tif", "3.png")]:
        assert not dropped(f"{source} {target} --dtype uint8")
        with Image.open(target) as image:
            exif = image.getexif()
            assert (exif[270], exif[271]) == ("A quay", "Maker")
            assert exif.get_ifd(34665) == {33434: 0.125, 34855: 800}
            assert exif.get_ifd(34853)[2] == (51, 30, 0.5)


def test_jpeg_segments(dropped):
    file = io.BytesIO()
    Image.fromarray(GREY).save(file, "JPEG", comment=b"Low tide")
    data, iptc = file.getvalue(), b"\xff\xed" + (len(IPTC) + 2).to_bytes(2) + IPTC
    Path("in.jpg").write_bytes(data[:20] + iptc + data[20:])
    assert not dropped("in.jpg out.jpg")
    with Image.open("out.jpg") as image:
        assert image.info["comment"] == b"Low tide"
        assert IptcImagePlugin.getiptcinfo(image) == {(2, 5): b"Quays"}
    assert dropped("in.jpg out.png") == {"IPTC", "the comment"}


def test_png_chunks(dropped):
    xmp = b"XML:com.adobe.xmp" + bytes(5) + PACKET % (b" " * 70_000)
    text, unsafe = (b"tEXt", b"Title\0Quay"), (b"prIV", b"1")
    with_chunks(GREY, text, unsafe, (b"gAMA", (45455).to_bytes(4)), (b"iTXt", xmp))
    assert dropped("in.png out.png") == {"the chunk prIV"}
    assert Image.open("out.png").info["Title"] == "Quay"
    names = {"the chunk prIV", "PNG text", "the gamma", "XMP over 64 kB"}
    assert dropped("in.png out.jpg") == names


@pytest.mark.parametrize(("kind", "name"), [(b"iCCP", "ICC profile"), (b"eXIf", "EXIF")])
def test_an_unreadable_chunk_is_named(dropped, kind, name):
    with_chunks(GREY, (kind, b"name\0\0not deflate"))
    assert dropped("in.png out.png") == {f"the unreadable {name}"}


def test_tiff_tags_are_named(dropped):
    tags = [(33550, "d", 3, (1, 1, 0)), (42113, "s", 0, "0"), (65000, "H", 1, 7)]
    with tifffile.TiffWriter("in.tif") as file:
        file.write(GREY, description="A quay", extratags=tags, metadata=None)
        file.write(GREY[::2, ::2], subfiletype=1, metadata=None)
    lost = {"private tags", "overviews"}
    assert dropped("in.tif out.tif") == lost
    assert dropped("in.tif out.npy") == lost | {"geotags", "the description"}
    for kind, name in [("imagej", "ImageJ metadata"), ("ome", "OME metadata")]:
        tifffile.imwrite("in.tif", GREY, **{kind: True})
        assert dropped("in.tif out.png") == {name}


@pytest.mark.parametrize(("order", "dtype"), [("C", "<f4"), ("F", ">u2")])
def test_a_large_array_is_streamed(sktframe, monkeypatch, order, dtype):
    pixels = np.array([GREY, GREY + 1], dtype, order=order)
    np.save("in.npy", pixels)
    np.save("mask.npy", GREY == 7)
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
    with formats.reading(Path("in.npy")) as (picture,):
        assert not isinstance(picture.pixels, np.ndarray)
    sktframe("denoise in.npy out.npy --threshold 0 --dtype keep")
    assert_array_equal(np.load("out.npy"), pixels, strict=True)
    sktframe("inpaint in.npy filled.npy --mask mask.npy")
    assert_array_equal(np.load("filled.npy")[:, GREY != 7], pixels[:, GREY != 7])


@given(
    st.tuples(st.integers(1, 20), st.integers(1, 20), st.integers(1, 4)),
    st.sampled_from(["u1", "u2"]),
    st.binary(max_size=20),
    st.sampled_from(["png", "tif"]),
)
def test_any_png_comes_back(shape, dtype, title, between):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape).astype(dtype)
    with_chunks(pixels, (b"tEXt", b"Title\0" + title))
    for source, target in [("in.png", f"between.{between}"), (f"between.{between}", "out.png")]:
        with formats.reading(Path(source)) as pictures:
            formats.write(Path(target), formats.fitted(Path(target), pictures), True)
    data = Path("out.png").read_bytes()
    assert_array_equal(imagecodecs.png_decode(data).reshape(shape), pixels, strict=True)
    assert (b"Title\0" + title in data) == (between == "png")
