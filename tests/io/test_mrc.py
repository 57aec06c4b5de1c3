"""MRC files, with mrcfile as the other reader and writer."""

import io
import struct
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_allclose, assert_array_equal

from sktframe.io import formats, streaming
from sktframe.io.picture import Picture

ARRAYS = hnp.arrays(
    st.sampled_from([order + kind for order in "<>" for kind in ("i1", "i2", "u2", "f2", "f4")]),
    hnp.array_shapes(min_dims=2, max_dims=4, min_side=2, max_side=4),
    elements=st.integers(0, 127),
)


def rewrite(source, target, history=""):
    with formats.reading(source) as (picture,):
        pixels = np.asarray(picture.pixels)
    formats.write(target, [replace(picture, pixels=pixels, history=history)], overwrite=True)
    return picture


def patch(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


@settings(max_examples=15)
@given(ARRAYS, st.binary(max_size=40), st.permutations([1, 2, 3]), st.text(min_size=1))
def test_all_but_statistics_and_labels_stay(tmp_path, array, extended, order, history):
    with mrcfile.new(source := tmp_path / "a.mrc", array, overwrite=True) as old:
        old.voxel_size, old.header.origin = (1.5, 2, 3), (4, 5, 6)
        old.header.mapc, old.header.mapr, old.header.maps = order
        old.set_extended_header(np.frombuffer(extended, "V1"))
        old.reset_header_stats()
    picture = rewrite(source, target := tmp_path / "b.mrc", history)
    assert picture.is_volume == (array.ndim > 2)
    with mrcfile.open(source) as old, mrcfile.open(target) as new:
        changed = {
            name for name in old.header.dtype.names if (old.header[name] != new.header[name]).any()
        }
        assert changed <= {"dmin", "dmax", "dmean", "rms", "nlabl", "label"}
        values = array.astype(float)
        statistics = [new.header[name] for name in ("dmin", "dmax", "dmean", "rms")]
        assert_allclose(statistics, [values.min(), values.max(), values.mean(), values.std()], 1e-6)
        assert new.get_labels()[:-1] == old.get_labels()
        assert new.header.label[1].decode("ascii").isprintable()
    assert target.read_bytes()[1024:] == source.read_bytes()[1024:]


@settings(max_examples=15)
@given(ARRAYS, st.booleans())
def test_any_array_is_written_anew(tmp_path, array, is_volume):
    picture = Picture(array, "QZYX"[-array.ndim :], is_volume=is_volume)
    formats.write(tmp_path / "a.mrc", [picture], overwrite=True)
    with mrcfile.open(tmp_path / "a.mrc") as new:
        assert_array_equal(new.data, array)
        assert new.is_volume() == (is_volume and array.ndim == 3)


def test_turned_bytes_are_written_upright(tmp_path):
    array = np.arange(200, 212, dtype="u1").reshape(3, 4)
    formats.write(tmp_path / "a.mrc", [Picture(array, "YX", orientation=6)], overwrite=False)
    assert_array_equal(mrcfile.read(tmp_path / "a.mrc"), np.rot90(array, -1))


def test_a_large_map_is_lazy_and_its_statistics_span_all_pieces(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 10)
    monkeypatch.setattr(streaming, "CHUNK_VALUES", 21)
    mrcfile.write(tmp_path / "a.mrc", np.sort(rng.random(105, "f4")).reshape(3, 5, 7))
    assert not isinstance(rewrite(tmp_path / "a.mrc", tmp_path / "b.mrc").pixels, np.ndarray)
    assert mrcfile.validate(tmp_path / "b.mrc", io.StringIO())


@pytest.mark.parametrize(("dtype", "name"), [("<i2", "a.rec"), (">i2", "a.map")])
def test_old_headers_keep_their_origin(tmp_path, dtype, name):
    array = np.arange(24, dtype=dtype).reshape(2, 3, 4)
    mrcfile.write(source := tmp_path / name, array)
    patch(source, 208, struct.pack(f"{dtype[0]}3f", 1, 2, 3))
    assert_array_equal(rewrite(source, tmp_path / "b.mrc").pixels, array)
    assert (tmp_path / "b.mrc").read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    ("offset", "data", "value"),
    [
        (152, struct.pack("=2i", 1146047817, 0), 200),
        (152, struct.pack("=2i", 1146047817, 1), -56),
        (76, struct.pack("=2f", 200, 200), 200),
        (0, b"", -56),
    ],
)
def test_bytes_are_signed_unless_the_header_says_otherwise(tmp_path, offset, data, value):
    mrcfile.write(tmp_path / "a.mrc", np.full((3, 4), -56, "i1"))
    patch(tmp_path / "a.mrc", offset, data)
    assert rewrite(tmp_path / "a.mrc", tmp_path / "b.mrc").pixels[0, 0] == value
    assert (mrcfile.read(tmp_path / "b.mrc") == -56).all()


def test_no_label_is_overwritten(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", np.ones((3, 4), "f4")) as old:
        for number in range(9):
            old.add_label(str(number))
    with formats.reading(tmp_path / "a.mrc") as (picture,):
        (dropped,) = formats.write(tmp_path / "b.mrc", [replace(picture, history="done")], True)
    assert "ten labels" in dropped
    assert (tmp_path / "b.mrc").read_bytes() == (tmp_path / "a.mrc").read_bytes()
