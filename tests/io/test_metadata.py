"""What a file says beside its pixels still holds for the result."""

import struct
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from rasterio.control import GroundControlPoint

from sktframe.io import read, write

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

INKS = np.random.default_rng(0).integers(256, size=(32, 48, 4), dtype="u1")
GREY = INKS[..., 0]
WORLD = "10\n0\n0\n-10\n500005\n3999995\n"
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source, target):
    picture = read(source)
    write(target, picture.data, like=picture)


def new_geotiff(name, **options):
    file = rasterio.open(name, "w", "GTiff", 48, 32, 1, dtype="uint8", **options)
    file.write(GREY, 1)
    return file


def test_placed_inks_stay_inks():
    tifffile.imwrite("a.tif", INKS, photometric="separated")
    Path("a.tfw").write_text(WORLD)
    assert_array_equal(read("a.tif").data, INKS)
    copy("a.tif", "b.tif")
    assert_array_equal(tifffile.imread("b.tif"), INKS)


def test_a_cameras_settings_keep_their_types():
    (exif := Image.Exif())[34665] = {36867: "2020:01:02 03:04:05", 37380: 0.5, 41728: b"\3"}
    Image.fromarray(GREY).save("a.jpg", exif=exif)
    copy("a.jpg", "b.jpg")
    for code, kind in {36867: 2, 37380: 10, 41728: 7}.items():
        assert struct.pack(">HH", code, kind) in Path("b.jpg").read_bytes()


def test_a_nifti_extension_may_end_in_zeros():
    image = nibabel.Nifti1Image(INKS.astype("f4"), np.eye(4))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(6, b"x" * 24 + b"\0"))
    nibabel.save(image, "a.nii")
    copy("a.nii", "b.nii")
    assert_array_equal(nibabel.load("b.nii").get_fdata(), INKS)


@pytest.mark.parametrize("kind", ["Point", "Area"])
def test_control_points_stay(kind):
    points = [GroundControlPoint(y, x, 5e5 + x, 4e6 - y) for y in (0, 30) for x in (0, 40)]
    with new_geotiff("a.tif", gcps=points, crs="EPSG:32633") as file:
        file.update_tags(AREA_OR_POINT=kind)
    copy("a.tif", "b.tif")
    with rasterio.open("a.tif") as before, rasterio.open("b.tif") as after:
        old, new = ([(p.row, p.col, p.x) for p in f.gcps[0]] for f in (before, after))
        assert (old, after.tags()["AREA_OR_POINT"]) == (new, kind)


def test_the_inputs_world_file_is_spared_and_a_stale_camera_model_is_not():
    tifffile.imwrite("a.tiff", GREY)
    Path("a.tfw").write_text(WORLD)
    copy("a.tiff", "a.tif")
    assert Path("a.tfw").read_text() == WORLD
    for name in ("b.RPB", "b_rpc.txt"):
        Path(name).write_text("of another picture")
    write("b.tif", GREY)
    assert [path.name for path in Path().glob("b*")] == ["b.tif"]


def test_a_photographs_nodata_and_scale_go_with_it_and_its_statistics_do_not():
    Image.fromarray(GREY).save("a.png")
    with rasterio.open("a.png") as file:
        file.stats()
    said = Path("a.png.aux.xml").read_text()
    band = "<NoDataValue>7</NoDataValue><Scale>2</Scale></PAMRasterBand>"
    Path("a.png.aux.xml").write_text(said.replace("</PAMRasterBand>", band))
    copy("a.png", "b.png")
    with rasterio.open("b.png") as file:
        assert (file.nodata, file.scales, file.tags(1)) == (7, (2,), {})


def test_statistics_beside_a_stack_do_not_make_it_a_geotiff():
    stack = INKS.reshape(3, 2, 32, 32)
    tifffile.imwrite("a.tif", stack, metadata={"axes": "ZCYX"})
    with rasterio.open("a.tif") as file:
        file.stats()
    assert Path("a.tif.aux.xml").exists()
    assert read("a.tif").data.shape == stack.shape


def test_what_described_the_stored_numbers_goes_with_their_scale():
    said = {"axes": "CYX", "cf": 0, "c0": -100, "c1": 1, "Ranges": (100, 200) * 2, "Info": "Lens"}
    tifffile.imwrite("a.tif", np.stack([GREY] * 2).astype("u2"), imagej=True, metadata=said)
    copy("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert file.imagej_metadata["Info"] == "Lens"
        assert "Ranges" not in file.imagej_metadata
    with new_geotiff("c.tif", **PLACE) as file:
        file.scales = [0.1]
        file.update_tags(1, scale_factor=0.1, long_name="height")
    copy("c.tif", "d.tif")
    with rasterio.open("d.tif") as file:
        assert file.tags(1) == {"long_name": "height"}


def test_a_display_table_that_floats_cannot_have_is_named():
    with new_geotiff("a.tif", **PLACE) as file:
        file.write_colormap(1, {value: (value,) * 3 for value in range(256)})
    with pytest.warns(UserWarning, match="display table"):
        copy("a.tif", "b.tif")
