"""Instruments' own formats, on files that their libraries write or bundle."""

import shutil
import warnings
from importlib.resources import files
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pillow_heif
import pydicom
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from pylibCZIrw import czi
from scipy.ndimage import gaussian_filter
from skimage import data

import sktframe
from sktframe.cli import main
from sktframe.io import formats, read, streaming, write
from tests.naive import rms

CLEAN = 10.0 * data.camera()[64:112, 160:224] + 500
DICOM = Path(str(files("pydicom") / "data" / "test_files"))
SERIES = DICOM / "dicomdirtests" / "98892001" / "CT5N"
NAMES = 'DAPI <"405">', "α-tubulin & co"  # noqa: RUF001

pytestmark = pytest.mark.filterwarnings("ignore:Dropped from")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["in memory", "streamed"])
def either_way(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(streaming, "STREAMED_VALUES", 100)
        monkeypatch.setattr("sktframe.cli.restoring._WHOLE_VALUES", 100)


def denoise(*words):
    return main(["denoise", *map(str, words), "--refine", "none"])


@pytest.fixture
def cells(rng):
    """Two scenes of (channel, depth, y, x)."""
    stacks = rng.normal(CLEAN, 100, (2, 2, 4, *CLEAN.shape)).astype("u2")
    with czi.create_czi("cells.czi") as file:
        for scene, channel, depth in np.ndindex(2, 2, 4):
            plane = stacks[scene, channel, depth, ..., None]
            file.write(plane, (100 * scene, 0), {"C": channel, "Z": depth}, scene=scene)
        names = dict(enumerate(["DAPI", "GFP"]))
        file.write_metadata(channel_names=names, scale_x=1e-7, scale_y=1e-7, scale_z=3e-7)
    return stacks


def test_a_czi_scene_is_selected(cells):
    picture = read("cells.czi[1]")
    assert_array_equal(picture.data, cells[1])
    assert (picture.axes, picture.is_volume, picture.channel_names) == (
        "CZYX",
        True,
        ("DAPI", "GFP"),
    )
    assert picture.spacing == pytest.approx({"Z": 0.3, "Y": 0.1, "X": 0.1})
    with pytest.raises(ValueError, match=r"no scene \[2\], but \[0\]"):
        read("cells.czi[2]")


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif", "a.ome.zarr", "a.zarr.zip", "a.h5"])
def test_axes_spacing_and_names_come_through(cells, name, either_way):
    assert denoise("cells.czi[1]", name) == 0
    before, after = read("cells.czi[1]"), read(name)
    assert (after.axes, after.is_volume, after.channel_names) == ("CZYX", True, ("DAPI", "GFP"))
    assert after.spacing == pytest.approx(before.spacing)
    assert rms(after.data - CLEAN) < 50


@pytest.mark.parametrize("name", ["a.zarr", "a.h5"])
def test_every_scene_is_restored(cells, name, either_way):
    assert denoise("cells.czi", name) == 0
    first, second = read(f"{name}[0]").data, read(f"{name}[1]").data
    assert rms(first - cells[0]) < rms(first - cells[1]) and rms(second - CLEAN) < 50


def test_scenes_of_one_file_get_names_of_their_own_and_are_selected_in_a_tiff(cells):
    assert denoise("cells.czi[0]", "cells.czi[1]", "apart") == denoise("cells.czi", "all.tif") == 0
    assert denoise("all.tif[1]", "again.ome.tif") == 0
    for number in range(2):
        assert_array_equal(
            read(f"all.tif[{number}]").data, read(f"apart/cells-{number}.ome.tif").data
        )
    again = read("again.ome.tif")
    assert (again.axes, again.channel_names) == ("CZYX", ("DAPI", "GFP"))
    assert rms(again.data - read("all.tif[1]").data) < rms(again.data - read("all.tif[0]").data)


def test_a_batch_picks_a_format_that_is_written(cells, capsys):
    assert denoise("cells.czi", "out/") == 0
    assert "cells.ome.tif" in capsys.readouterr().out
    with tifffile.TiffFile("out/cells.ome.tif") as file:
        assert file.is_ome and [series.axes for series in file.series] == ["CZYX"] * 2
    assert denoise("cells.czi", "b.czi") == 1
    assert "only read" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.ome.tif", "a.zarr", "a.h5"])
def test_names_stay_text(name, rng):
    with h5py.File("in.h5", "w") as file:
        stored = file.create_dataset("a", data=rng.random((2, 16, 16)))
        stored.attrs["channel_names"] = NAMES
        for dimension, label in zip(stored.dims, "cyx", strict=True):
            dimension.label = label
    write(name, (picture := read("in.h5")).data, like=picture)
    assert read(name).channel_names == NAMES


def ome_zarr(path, version, pixels):
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    changes = [{"type": "scale", "scale": [50, 60]}, {"type": "translation", "translation": [7, 8]}]
    levels = [{"path": name, "coordinateTransformations": changes} for name in ("s0", "s1")]
    said = {"multiscales": [{"axes": axes, "datasets": levels, "version": "0.4"}]}
    group = zarr.create_group(
        path, zarr_format=version, attributes=said if version == 2 else {"ome": said}
    )
    group.create_array("s0", data=pixels, chunks=(32, 32))
    group.create_array("s1", data=pixels[::2, ::2])


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_keeps_its_version_and_its_place_but_no_old_pixels(version, rng, either_way):
    ome_zarr("a.zarr", version, noisy := rng.normal(CLEAN, 100).astype("u2"))
    shutil.make_archive("a.zarr", "zip", ".", "a.zarr")
    assert_array_equal(read("a.zarr.zip").data, noisy)
    assert denoise("a.zarr", "b.zarr", "--report", "a.png") == 0
    group = zarr.open_group("b.zarr")
    assert group.metadata.zarr_format == version and list(group) == ["0"]
    assert "translation" in str(dict(group.attrs))
    assert read("b.zarr").spacing == pytest.approx({"Y": 0.05, "X": 0.06})
    assert_allclose(group["0"], sktframe.denoise(noisy, refine=None), rtol=1e-4)
    assert denoise("a.zarr", "b.zarr") == 1 and denoise("a.zarr", "b.zarr", "--overwrite") == 0


def test_a_folder_of_other_files_is_never_replaced(rng):
    ome_zarr("a.zarr", 3, rng.normal(CLEAN))
    Path("b.zarr").mkdir()
    Path("b.zarr/notes.txt").write_text("mine")
    assert denoise("a.zarr", "b.zarr", "--overwrite") == 1
    assert Path("b.zarr/notes.txt").read_text() == "mine"
    assert denoise("a.zarr/s1", "a.zarr", "--overwrite") == 1 and Path("a.zarr/s0").exists()
    Path("out").mkdir()
    assert denoise(DICOM / "CT_small.dcm", "out/other.dcm") == 0
    assert denoise(SERIES, "out", "--overwrite") == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["CT5N", "other.dcm"]


def test_each_command_makes_one_series():
    for name in ("a", "b"):
        assert denoise(*sorted(SERIES.iterdir())[:2], name) == 0
    found = [pydicom.dcmread(path).SeriesInstanceUID for path in sorted(Path().glob("*/*.dcm"))]
    assert found[0] == found[1] != found[2] == found[3]
    assert denoise(SERIES, "c", "--dtype", "uint8") == 1


def test_missing_parts_are_not_read_as_data():
    layout = h5py.VirtualLayout(CLEAN.shape, float)
    layout[...] = h5py.VirtualSource("gone.h5", "data", CLEAN.shape)
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    with pytest.raises(ValueError, match=r"gone\.h5"):
        read("a.h5")
    shutil.copytree(SERIES, "series")
    Path("series/last.dcm").touch()
    with pytest.raises(ValueError, match=r"last\.dcm"):
        read("series")


def test_nexus_keeps_all_but_its_old_signal(rng, either_way):
    with h5py.File("a.nxs", "w") as file:
        group = file.create_group("entry/data")
        group.attrs.update(NX_class="NXdata", signal="counts", axes=["y", "x"])
        group["counts"] = file["entry/detector/data"] = file.create_dataset(
            None, data=rng.normal(CLEAN, 100)
        )
        group["y"], group["x"], file["entry/mask"] = np.arange(48) / 2, np.arange(64), CLEAN
        group["y"].attrs["units"], group["counts"].attrs["units"] = "mm", "photons"
    assert read("a.nxs").spacing == {"Y": 500}
    assert_array_equal(read("a.nxs[/entry/mask]").data, CLEAN)
    assert denoise("a.nxs", "b.nxs") == 0
    with h5py.File("b.nxs") as file:
        counts = file["entry/data/counts"]
        assert counts == file["entry/detector/data"] and counts.attrs["units"] == "photons"
        assert rms(counts[()] - CLEAN) < 70 and np.array_equal(file["entry/mask"], CLEAN)


def test_imaris_is_read_without_its_padding(rng):
    def letters(text):
        return np.frombuffer(str(text).encode(), "S1")

    stack = rng.integers(0, 99, (4, 32, 32), "u1")
    said = {"X": 30, "Y": 20, "Z": 3, "Unit": "um", "ExtMax0": 3, "ExtMax1": 2, "ExtMax2": 1.5}
    with h5py.File("a.ims", "w") as file:
        file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"] = stack
        file.create_group("DataSetInfo/Channel 0").attrs["Name"] = letters("DNA")
        for name, value in (said | {f"ExtMin{n}": 0 for n in range(3)}).items():
            file.require_group("DataSetInfo/Image").attrs[name] = letters(value)
    assert_array_equal((picture := read("a.ims")).data, stack[:3, :20, :30])
    assert picture.spacing == pytest.approx({"Z": 0.5, "Y": 0.1, "X": 0.1})


def test_a_dicom_folder_is_one_volume_and_comes_back_derived(either_way):
    before = sorted(map(pydicom.dcmread, SERIES.iterdir()), key=lambda d: d.ImagePositionPatient[2])
    picture = read(SERIES)
    assert_array_equal(picture.data, [own.pixel_array - 1024 for own in before])
    assert picture.is_volume and picture.spacing["Z"] == pytest.approx(2500)
    assert denoise(SERIES, "out") == 0 and denoise(SERIES, "out", "--overwrite") == 0
    after = [pydicom.dcmread(Path("out", Path(own.filename).name)) for own in before]
    assert len({own.SeriesInstanceUID for own in after + before}) == 2
    assert len({own.SOPInstanceUID for own in after + before}) == 10
    for old, new in zip(before, after, strict=True):
        assert (new.StudyInstanceUID, new.ImagePositionPatient) == (
            old.StudyInstanceUID,
            old.ImagePositionPatient,
        )
        assert new.ImageType[0] == "DERIVED"
    assert 0 < rms(read("out").data - picture.data) < 30
    assert denoise(SERIES, "a.nii") == 0
    corner = np.multiply(before[0].ImagePositionPatient, [-1, -1, 1])
    assert_allclose(nibabel.load("a.nii").affine[:3, 3], corner, rtol=1e-6)


def test_slices_of_their_own_scale_and_a_gap():
    Path("pet").mkdir()
    for number, path in enumerate(sorted(SERIES.iterdir())):
        own = pydicom.dcmread(path)
        own.RescaleSlope, own.RescaleIntercept = number + 1, 0
        own.save_as(Path("pet", path.name))
    picture = read("pet")
    assert_allclose(picture.data, (read(SERIES).data + 1024) * np.arange(5, 0, -1)[:, None, None])
    write("bright", 100 * picture.data, like=picture)
    assert_allclose(read("bright").data, 100 * picture.data, atol=20)
    sorted(Path("pet").iterdir())[2].unlink()
    assert not read("pet").is_volume


@pytest.mark.parametrize(
    "name",
    [
        "CT_small",
        "MR_small_bigendian",
        "MR_small_implicit",
        "MR_small_jpeg_ls_lossless",
        "MR_small_RLE",
        "rtdose",
        "SC_rgb_rle_2frame",
        "examples_palette",
        "examples_ybr_color",
        "image_dfl",
        "examples_overlay",
    ],
)
def test_dicom_values_survive(name):
    picture = read(DICOM / f"{name}.dcm")
    write("a.dcm", picture.data, like=picture)
    assert_array_equal(read("a.dcm").data, picture.data)
    written = pydicom.dcmread("a.dcm")
    assert "IconImageSequence" not in written and written.pixel_array.size == picture.data.size


def test_heic_comes_upright_with_its_depth():
    photo = data.astronaut()[:64, 160:256].astype("u2") << 8
    pillow_heif.from_bytes("RGB;16", (96, 64), photo.tobytes()).save(
        "a.heic", quality=-1, chroma=444
    )
    assert rms(read("a.heic").data - 1.0 * photo) < 300
    assert denoise("a.heic", "a.jpg") == 0 and rms(read("a.jpg").data - photo / 257) < 6
    assert denoise("a.heic", "out/") == 0 and read("out/a.tif").data.dtype == np.uint16


def test_raw_is_denoised_as_a_mosaic_and_developed(rng, capsys):
    y, x = np.indices((128, 128))
    photo = gaussian_filter(data.astronaut()[:128, 160:288], (2, 2, 0))
    light = ((photo / 255) ** 2.2 * 200)[y, x, y % 2 + x % 2]
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0))]
    tags += [(271, "s", 0, "Test"), (50717, "H", 1, 4095)]
    for name, counts in {"clean": light, "noisy": rng.poisson(light)}.items():
        options = {"photometric": "cfa", "extratags": tags, "metadata": None}
        tifffile.imwrite(f"{name}.dng", (16 * counts).astype("u2"), **options)
        write(f"{name}.png", (picture := read(f"{name}.dng")).data, like=picture)
    assert denoise("noisy.dng", "a.png") == 0 and "mosaic" in capsys.readouterr().out
    clean, noisy, result = (1.0 * read(f"{name}.png").data for name in ("clean", "noisy", "a"))
    clean, noisy, result = (own / own.mean() for own in (clean, noisy, result))  # LibRaw brightens.
    assert result.shape == (128, 128, 3) and rms(result - clean) < 0.8 * rms(noisy - clean)
    assert denoise("noisy.dng", "a.jpg") == 0 and denoise("noisy.dng", "a.npy") == 0
    assert np.load("a.npy").shape == (128, 128)
    assert main(["deblur", "noisy.dng", "b.png"]) == 1


@pytest.mark.parametrize("name", ["cells.czi", "a.h5", "a.zarr.zip", "a.dcm", "a.heic"])
def test_truncated_files_are_named_so(name, cells):
    write("a.h5", cells)
    write("a.zarr.zip", cells[0])
    shutil.copy(DICOM / "CT_small.dcm", "a.dcm")
    pillow_heif.from_bytes("L", (512, 512), data.camera().tobytes()).save("a.heic")
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size // 2])
    with (
        pytest.raises(ValueError, match="truncated or damaged"),
        warnings.catch_warnings(action="ignore"),
    ):
        read(name)


def test_an_oversized_store_and_a_missing_extra_are_refused(cells, monkeypatch):
    zarr.create_array("a.zarr", shape=(10**6, 10**6), dtype="u1")
    with pytest.raises(ValueError, match="the limits"):
        read("a.zarr")
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"sktframe\[microscopy\]"):
        read("cells.czi")
