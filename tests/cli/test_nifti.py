"""NIfTI files keep their header, and nibabel reads the same values."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal

from sktframe import io, load, psf
from sktframe.cli import main
from sktframe.cli.overlays import Overlay
from sktframe.io import formats, streaming
from sktframe.io.picture import Picture

AFFINE = np.array([[0, -2, 0, 30], [1.5, 0, 0, -9], [0, 0, 3, 4], [0, 0, 0, 1]])
DTYPES = st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
SAME = "--threshold 0 --sigma 1 --dtype keep"


def save(name, data, kind=nib.Nifti1Image, order="<", **fields):
    image = kind(data, None, kind.header_class(endianness=order), dtype=data.dtype)
    image.set_qform(AFFINE, "scanner")
    image.set_sform(AFFINE + np.eye(4, k=1) / 4, "mni")
    image.header.set_xyzt_units("mm", "msec")
    image.header["descrip"] = "café %s {0}\n".encode()
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"<a>&\xff</a>"))
    content = image.to_bytes()
    header = kind.header_class(content[: image.header.sizeof_hdr], order)
    for field, value in fields.items():
        header[field] = value
    content = header.binaryblock + content[header.sizeof_hdr :]
    Path(name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    return content


def voxels(name):
    return np.asarray(nib.load(name, mmap=False).dataobj)


def loaded(name):
    with formats.reading(Path(name)) as (picture,):
        return picture


@pytest.fixture
def block(volume, rng):
    return np.rint(volume[:12, :14, :16] + rng.normal(0, 15, (12, 14, 16))).astype("i2")


@given(
    arrays.arrays(DTYPES, arrays.array_shapes(min_dims=2, max_dims=7, max_side=3)),
    st.sampled_from([nib.Nifti1Image, nib.Nifti2Image]),
    st.sampled_from("<>"),
    st.sampled_from(["a.nii", "a.nii.gz"]),
)
def test_any_file_comes_back_byte_for_byte(data, kind, order, name):
    content = save(name, data, kind, order)
    picture = loaded(name)
    assert_array_equal(picture.pixels.squeeze(), data.T.squeeze())
    formats.write(Path("b.nii"), formats.fitted(Path("b.nii"), [picture]), True)
    assert Path("b.nii").read_bytes() == content


@given(
    arrays.arrays(DTYPES | st.just("f2"), arrays.array_shapes(min_dims=2, max_dims=7, max_side=3))
)
def test_any_array_is_written_with_the_identity_affine(data):
    formats.write(Path("a.nii.gz"), [Picture(data, "YX".rjust(data.ndim, "Q"))], True)
    assert_array_equal(voxels("a.nii.gz"), data.T)
    assert_array_equal(nib.load("a.nii.gz").affine, np.eye(4))


@pytest.mark.parametrize("is_streamed", [False, True])
def test_a_scaled_series_is_unchanged_by_a_threshold_of_zero(
    sktframe, block, monkeypatch, is_streamed
):
    if is_streamed:
        monkeypatch.setattr(streaming, "STREAMED_VALUES", 100)
    series = np.stack([block, block[::-1]], -1)
    content = save("a.nii.gz", series, order=">", scl_slope=0.07, scl_inter=-3)
    sktframe(f"denoise a.nii.gz b.nii {SAME}")
    sktframe(f"denoise b.nii c.NII.GZ {SAME}")
    assert gzip.decompress(Path("c.NII.GZ").read_bytes()) == content


def test_a_volume_is_denoised_in_the_units_that_it_means(sktframe, block, volume):
    content = save("a.nii", block, scl_slope=0.01, scl_inter=5)
    sktframe("denoise a.nii b.nii --sigma 0.15 --dtype keep")
    assert np.std(voxels("b.nii") - volume[:12, :14, :16] * 0.01) < 0.1
    assert Path("b.nii").read_bytes().startswith(content[: -block.nbytes])


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((5, 4, 3), "ZYX"),
        ((5, 4, 3, 1), "ZYX"),
        ((5, 4, 3, 2), "TZYX"),
        ((5, 4, 3, 1, 3), "QZYX"),
        ((5, 4, 1), "YX"),
        ((5, 4, 1, 2), "TYX"),
    ],
)
def test_only_a_third_axis_makes_a_volume(shape, axes):
    save("a.nii", np.zeros(shape, "u1"))
    assert (loaded("a.nii").axes, loaded("a.nii").is_volume) == (axes, "Z" in axes)


@pytest.mark.parametrize("axis", range(3))
def test_one_slice_is_a_picture_whichever_way_it_lies(sktframe, grey, axis):
    save("a.nii", np.expand_dims(grey, axis))
    sktframe("denoise a.nii b.nii --sigma 20")
    sktframe("denoise a.nii b.tif --sigma 20")
    assert np.std(voxels("b.nii").squeeze() - grey.astype(float)) > 10
    assert_array_equal(tifffile.imread("b.tif").squeeze().T, voxels("b.nii").squeeze())


@pytest.mark.parametrize("names", ["RGB", "RGBA"])
def test_colour(sktframe, rng, names):
    pixels = rng.integers(0, 256, (20, 24, len(names)), "u1")
    tifffile.imwrite("a.tif", pixels, photometric="rgb")
    sktframe(f"denoise a.tif b.nii {SAME}")
    assert_array_equal(np.stack([voxels("b.nii")[name].T for name in names], -1), pixels)
    sktframe(f"denoise b.nii c.tif {SAME}")
    assert_array_equal(tifffile.imread("c.tif"), pixels)


def test_time_and_channels_go_to_their_own_axes(rng):
    pixels = rng.random((2, 3, 4, 5))
    formats.write(Path("a.nii"), [Picture(pixels, "TCYX", orientation=3)], False)
    assert_array_equal(voxels("a.nii")[::-1, ::-1, 0], pixels.transpose(3, 2, 0, 1))


def test_a_long_axis_takes_the_second_version():
    formats.write(Path("a.nii"), [Picture(np.zeros((2, 40000), "u1"), "YX")], False)
    assert isinstance(nib.load("a.nii"), nib.Nifti2Image)


def test_another_format_gets_the_values_and_what_is_dropped_is_named(block, capsys):
    Path("a.nii").write_bytes(save("a.nii", block, scl_slope=0.5, scl_inter=1) + b"tail")
    assert main(f"denoise a.nii b.npy {SAME}".split()) == 0
    assert_allclose(np.load("b.npy"), voxels("a.nii").T)
    warning = capsys.readouterr().err
    assert all(word in warning for word in ("affine", "extensions", "after the last voxel"))


def test_a_mask_lines_up(sktframe, grey):
    mask = np.zeros((*grey.shape, 1), "u1")
    mask[5:8, 30:34] = 1
    save("a.nii", np.where(mask, 0, grey[..., None])[..., None])
    save("mask.nii.gz", mask)
    sktframe("inpaint a.nii b.nii --mask mask.nii.gz")
    assert_array_equal((voxels("b.nii") != voxels("a.nii"))[..., 0], mask)


def test_a_psf_is_saved_and_read(sktframe, grey):
    save("a.nii", grey[:24, :24])
    sktframe("deblur a.nii b.nii --psf motion:5:30 --sigma 20 --save-psf psf.nii.gz")
    assert_allclose(voxels("psf.nii.gz").T, psf.motion(5, 30), atol=1e-7)
    sktframe("deblur a.nii c.nii --psf psf.nii.gz --sigma 20")
    assert_array_equal(voxels("c.nii"), voxels("b.nii"))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dim": [3, 30000, 30000, 30, 1, 1, 1, 1]}, "less data than its header claims"),
        ({"dim": [3, 12, 14, 17, 1, 1, 1, 1]}, "less data than its header claims"),
        ({"vox_offset": 1e12}, "less data than its header claims"),
        ({"dim": [3, -12, -14, 16, 1, 1, 1, 1]}, "no valid shape"),
        ({"dim": [3, 12, 14, 0, 1, 1, 1, 1]}, "empty"),
        ({"datatype": 32}, "complex"),
        ({"datatype": 1536}, "float128"),
        ({"datatype": 77}, "data type"),
        ({"magic": b"ni1"}, "pair"),
        ({"intent_code": 3002}, "CIFTI"),
    ],
)
def test_headers_that_are_refused(refusal, block, name, fields, message):
    save(name, block, **fields)
    assert message in refusal(f"denoise {name} b.nii")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("end", [100, 350, -1])
def test_a_truncated_file_is_refused(refusal, block, name, end):
    save(name, block)
    Path(name).write_bytes(Path(name).read_bytes()[:end])
    assert "truncated" in refusal(f"denoise {name} b.nii")


def test_a_wrong_checksum_is_refused(refusal, block):
    packed = gzip.compress(save("a.nii", block))
    Path("a.nii.gz").write_bytes(packed[:-8] + bytes(4) + packed[-4:])
    assert "damaged" in refusal("denoise a.nii.gz b.nii")


def test_nodata_is_not_lost(refusal, grey):
    tifffile.imwrite("a.tif", grey, extratags=[(42113, "s", 0, "0", False)])
    assert "NIfTI files cannot hold" in refusal("denoise a.tif b.nii --dtype keep")


@pytest.mark.parametrize("intent", [1002, 1003])
def test_labels_serve_only_as_a_mask(sktframe, refusal, block, intent):
    save("a.nii", block)
    save("labels.nii", (block > np.quantile(block, 0.99)) * np.int16(7), intent_code=intent)
    assert "label volume" in refusal("denoise labels.nii b.nii")
    sktframe(f"denoise a.nii b.nii {SAME} --mask labels.nii")
    labels = io.read("labels.nii")
    io.write("c.nii", labels.data * 2, like=labels)
    with pytest.raises(ValueError, match="invent other labels"):
        io.write("c.nii", labels.data * 0.9, like=labels)


@given(
    st.permutations(range(3)),
    st.tuples(*[st.sampled_from([1, -1])] * 3),
    st.sampled_from([(3, 4, 5), (4, 4, 4), (3, 4, 1), (1, 4, 5), (3, 4, 5, 2)]),
)
def test_a_mask_is_turned_onto_the_image(order, signs, shape):
    image = nib.Nifti1Image(np.arange(np.prod(shape), dtype="i2").reshape(shape), AFFINE)
    nib.save(image, "a.nii")
    nib.save(image.as_reoriented(np.c_[order, signs]), "m.nii")
    picture = loaded("a.nii")
    assert_array_equal(Overlay.mask(Path("m.nii")).on(picture), picture.pixels, strict=True)


@pytest.mark.parametrize("option", ["--mask", "--sigma"])
@pytest.mark.parametrize("change", [np.eye(4, k=3) * 0.5, AFFINE * [0.1, 0, 0, 0]])
def test_other_voxels_are_refused(refusal, block, option, change):
    nib.save(nib.Nifti1Image(block, AFFINE), "a.nii")
    nib.save(nib.Nifti1Image(abs(block), AFFINE + change), "m.nii")
    assert "resample it" in refusal(f"denoise a.nii b.nii {option} m.nii")


def test_learn_turns_a_noise_map_onto_the_image(sktframe, block):
    levels = nib.Nifti1Image(np.linspace(5, 25, block.size).reshape(block.shape), AFFINE)
    nib.save(nib.Nifti1Image(block, AFFINE), "a.nii")
    nib.save(levels.as_reoriented([[0, -1], [1, 1], [2, 1]]), "m.nii")
    sktframe("learn a.nii frame.npz --sigma m.nii")
    assert_allclose(load("frame.npz").sigma, levels.get_fdata().T)


def test_a_qform_places_a_mask_and_one_without_a_place_goes_by_index(block):
    save("a.nii", block, sform_code=0)
    mirrored = nib.load("a.nii").as_reoriented([[0, -1], [1, 1], [2, 1]])
    save("none.nii", block, sform_code=0, qform_code=0)
    nib.save(mirrored, "m.nii")
    for name in ("m.nii", "none.nii"):
        assert_array_equal(Overlay.mask(Path(name)).on(loaded("a.nii")), block.T)


def test_the_channel_axis_counts_as_in_nibabel(sktframe, refusal, block):
    series = np.stack([block, block[::-1]], -1).astype("f4")
    save("a.nii", series)
    np.save("a.npy", series.T)
    options = "--sigma 15 --refine none --max-iter 0 --overwrite --channel-axis"
    sktframe(f"denoise a.npy b.npy --volume {options} 0")
    for axis in (3, -1):
        sktframe(f"denoise a.nii b.nii {options} {axis}")
        assert_array_equal(voxels("b.nii").T, np.load("b.npy"))
    assert "(12, 14, 16, 2)" in refusal(f"denoise a.nii c.nii {options} 4")
