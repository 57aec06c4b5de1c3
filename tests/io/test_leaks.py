"""Nothing of the old pixels survives, in the output or beside it."""

import struct
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

from sktframe.io import read, write

PHOTO = np.random.default_rng(0).integers(256, size=(32, 48, 3), dtype="u1")
SECRET = b"TheOldPicture" * 9
RESOURCE = b"8BIM" + struct.pack(">HHI", 1036, 0, len(SECRET) + 1) + SECRET + b"\0"
PLACE = rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def packet(attributes=b"", content=b""):
    return (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:xmp="http://ns.adobe.com/xap/1.0/" '
        b'xmlns:GImage="http://ns.google.com/photos/1.0/image/" xmp:Label="Quay" %s>%s</x:xmpmeta>'
    ) % (attributes, content)


def segment(marker, body):
    return {"extra": struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body}


def exif(tags, settings):
    (found := Image.Exif()).update({**tags, 34665: settings})
    return {"exif": found.tobytes()}


def chunk(kind, body):
    (info := PngImagePlugin.PngInfo()).add(kind, body)
    return {"pnginfo": info}


HIDING_PLACES = {
    "photoshop.jpg": segment(0xED, b"Photoshop 3.0\0" + RESOURCE),
    "unknown.jpg": segment(0xE5, SECRET),
    "extended.jpg": segment(0xE1, b"http://ns.adobe.com/xmp/extension/\0" + SECRET),
    "thumbnails.jpg": {"xmp": packet(content=b"<xmp:Thumbnails>%s</xmp:Thumbnails>" % SECRET)},
    "original.jpg": {"xmp": packet(b'GImage:Data="%s"' % SECRET)},
    "note.jpg": exif({}, {0x927C: SECRET}),
    "resources.jpg": exif({34377: RESOURCE}, {34855: 800}),
    "private.png": chunk(b"mkBt", SECRET),
    "profile.png": chunk(b"tEXt", b"Raw profile type 8bim\0" + SECRET),
    "photoshop.tif": {"tiffinfo": {34377: RESOURCE}},
    "preview.tif": {"tiffinfo": {33723: b"\x1c\x02\xca\0\x75" + SECRET}},
}


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("name", [*HIDING_PLACES, "trailing.jpg", "trailing.png"])
def test_what_may_show_the_picture_is_dropped_and_named(name, suffix):
    Image.fromarray(PHOTO).save(name, **HIDING_PLACES.get(name, {}))
    if name.startswith("trailing"):
        Path(name).write_bytes(Path(name).read_bytes() + SECRET)
    assert SECRET in Path(name).read_bytes()
    with pytest.warns(UserWarning, match="Dropped"):
        write(f"out.{suffix}", PHOTO, like=read(name))
    written = Path(f"out.{suffix}").read_bytes()
    assert SECRET not in written
    assert (b"Quay" in written) == ("xmp" in HIDING_PLACES.get(name, {}))


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_exif_keeps_its_accents_and_follows_the_turn(suffix):
    name = "Zoë".encode()
    Image.fromarray(PHOTO).save("a.jpg", **exif({274: 6, 315: name}, {0xA002: 48, 0xA003: 32}))
    write(f"b.{suffix}", read("a.jpg").data, like=read("a.jpg"))
    assert name in Path(f"b.{suffix}").read_bytes()
    with Image.open(f"b.{suffix}") as image:
        assert image.getexif().get_ifd(34665)[0xA002] == image.width == 32


def test_a_fits_thumbnail_goes():
    planes = [
        fits.ImageHDU(PHOTO[::4, ::4, 0], name="Thumbnail"),
        fits.ImageHDU(PHOTO[0], name="DQ"),
    ]
    fits.HDUList([fits.PrimaryHDU(PHOTO[..., 0]), *planes]).writeto("a.fits")
    with pytest.warns(UserWarning, match="thumbnail"):
        write("b.fits", PHOTO[..., 1], like=read("a.fits"))
    with fits.open("b.fits") as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "DQ"]


@pytest.mark.parametrize("target", ["a.tif", "b.tif"])
def test_sidecars_move_into_the_file_and_stale_ones_go(target):
    options = {"crs": "EPSG:32633", "transform": PLACE, "PROFILE": "BASELINE", "TFW": "YES"}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False, TIFF_USE_OVR=True):
        for name in {"a.tif", target}:
            with rasterio.open(name, "w", "GTiff", 48, 32, 1, dtype="uint8", **options) as file:
                file.write(PHOTO[..., 0], 1)
                file.write_mask(PHOTO[..., 1] > 9)
                file.update_tags(1, STATISTICS_MAXIMUM=255, SENSOR="C-band")
            with rasterio.open(name, "r+") as file:
                file.build_overviews([2])
    picture = read("a.tif")
    with pytest.warns(UserWarning, match="overviews"):
        write(target, picture.data / 2, like=picture)
    assert [path.name for path in Path().glob(f"{target[0]}.*")] == [target]
    with rasterio.open(target) as file:
        assert (file.crs, file.transform) == ("EPSG:32633", PLACE)
        assert file.tags(1) == {"SENSOR": "C-band"}
        assert_array_equal(file.read_masks(1) > 0, PHOTO[..., 1] > 9)


@pytest.mark.parametrize("target", ["a.png", "a.tif", "b.jpg"])
def test_a_photographs_world_file_goes_with_it(target):
    Image.fromarray(PHOTO).save("a.png")
    Path("a.wld").write_text("10\n0\n0\n-10\n500005\n3999995\n")
    write(target, PHOTO, like=read("a.png"))
    for name in ("a.png", target):
        with rasterio.open(name) as file:
            assert file.transform == PLACE


def test_reduced_pages_go():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(PHOTO)
        file.write(PHOTO[::4, ::4], subfiletype=1)
    with pytest.warns(UserWarning, match="overviews"):
        write("b.tif", PHOTO, like=read("a.tif"))
    with tifffile.TiffFile("b.tif") as file:
        assert len(file.pages) == 1
