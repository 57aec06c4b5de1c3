"""MRC files on the command line."""

import io
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktframe import psf
from sktframe._core.tiles import tile_regions
from sktframe.cli import main, restoring
from sktframe.estimators._run.tiler import Tiler
from sktframe.io import streaming


@pytest.mark.parametrize(
    ("name", "ispg", "is_volume"), [("a.mrc", 1, True), ("a.mrc", 0, False), ("a.mrcs", 1, False)]
)
def test_a_volume_is_a_volume_and_a_stack_a_stack(sktframe, rng, name, ispg, is_volume):
    array = rng.normal(100, 20, (8, 16, 16)).astype("f4")
    with mrcfile.new(name, array) as old:
        old.header.ispg, old.voxel_size = ispg, 1.5
    np.save("a.npy", array)
    sktframe(f"denoise {name} b.mrc --sigma 20")
    sktframe(f"denoise a.npy b.npy --sigma 20 {'--volume' * is_volume}")
    assert mrcfile.validate("b.mrc", io.StringIO())
    with mrcfile.open("b.mrc") as new:
        assert_array_equal(new.data, np.load("b.npy"))
        assert (new.header.ispg, new.voxel_size.x) == (ispg, 1.5)
        assert "denoise" in new.get_labels()[-1]


def test_what_changes_between_formats_is_said(grey, capsys):
    np.save("a.npy", grey / 3)
    assert main(["denoise", "a.npy", "b.mrc", "--threshold", "0"]) == 0
    assert "rounded to float32" in capsys.readouterr().err
    assert mrcfile.validate("b.mrc", io.StringIO())
    assert main(["denoise", "b.mrc", "c.npy", "--threshold", "0"]) == 0
    assert "voxel size" in capsys.readouterr().err
    assert_allclose(np.load("c.npy"), grey / 3, atol=1e-4)


def test_it_serves_as_mask_and_psf(sktframe, grey):
    mrcfile.write("a.mrc", grey[:24, :24])
    mrcfile.write("psf.mrc", psf.gaussian(0.7).astype("f4"))
    mrcfile.write("mask.mrc", np.eye(24, dtype="i1"))
    sktframe("inpaint a.mrc b.mrc --mask mask.mrc --psf psf.mrc --save-psf saved.mrc")
    assert_allclose(mrcfile.read("saved.mrc"), psf.gaussian(0.7), atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "dtype", "reason"),
    [((9, 9, 3), "u1", "colour"), ((9, 9), "i4", "int32"), ((2, 2, 2, 9, 9), "f4", "four axes")],
)
def test_what_it_cannot_hold_is_named(refusal, shape, dtype, reason):
    np.save("a.npy", np.ones(shape, dtype))
    assert reason in refusal("denoise a.npy b.mrc --dtype keep")


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"nz": 2}, "truncated"),
        ({"nx": 10**6, "ny": 10**6}, "limits"),
        ({"nsymbt": 2**31 - 1}, "truncated"),
        ({"nsymbt": -4}, "damaged"),
        ({"mode": 4}, "complex"),
        ({"mode": 77}, "damaged"),
        ({"ispg": 401, "mz": 0}, "damaged"),
    ],
)
def test_false_headers_are_refused(refusal, grey, fields, reason):
    with mrcfile.new("a.mrc", grey) as old:
        for name, value in fields.items():
            old.header[name] = value
    assert reason in refusal("denoise a.mrc b.mrc")


def test_a_truncated_header_is_refused(refusal, grey):
    mrcfile.write("a.mrc", grey)
    Path("a.mrc").write_bytes(Path("a.mrc").read_bytes()[:500])
    assert "truncated" in refusal("denoise a.mrc b.mrc")


def test_a_streamed_volume_keeps_its_holes_in_place(sktframe, rng, monkeypatch):
    volume = rng.normal(100, 10, (30, 70, 40)).astype("f4")
    mask = np.zeros(volume.shape, bool)
    mask[9:21, 38:43, 18:22] = True
    volume[mask], volume[3, 60, 4] = 1e6, -7
    mrcfile.write("a.mrc", volume)
    np.save("m.npy", mask)
    options = "--volume --mask m.npy --nodata -7 --sigma 10 --max-iter 0 --n-scales 1 --refine none"
    sktframe(f"denoise a.mrc whole.npy {options}")
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
    monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)
    monkeypatch.setattr(Tiler, "regions", lambda _, shape, state: tile_regions(shape[1:], 12_000))
    sktframe(f"denoise a.mrc b.npy {options}")
    np.testing.assert_allclose(np.load("b.npy"), np.load("whole.npy"), atol=1e-3)
