"""Files that are packed with gzip or bzip2."""

import bz2
import gzip

import mrcfile
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from sktframe.io import packing, read, write

PIXELS = np.arange(240, dtype="f4").reshape(4, 6, 10)
PACKERS = {"gz": gzip, "bz2": bz2}
pytestmark = pytest.mark.parametrize("packer", PACKERS)


def packed(path, packer, change=lambda content: content):
    target = path.with_name(f"{path.name}.{packer}")
    target.write_bytes(PACKERS[packer].compress(change(path.read_bytes())))
    return target


@pytest.mark.parametrize("suffix", ["fits", "map", "mrc", "mrcs", "nii"])
def test_a_packed_file_is_as_the_plain_one(tmp_path, packer, suffix):
    write(source := tmp_path / f"a.{suffix}", PIXELS)
    plain, picture = read(source), read(packed(source, packer))
    assert_array_equal(picture.data, PIXELS)
    assert picture.is_volume == plain.is_volume
    write(first := tmp_path / f"b.{suffix}", PIXELS + 1, like=plain)
    write(second := tmp_path / f"b.{suffix}.{packer}", PIXELS + 1, like=picture)
    assert PACKERS[packer].decompress(second.read_bytes()) == first.read_bytes()


def test_what_follows_a_map_is_named(tmp_path, packer):
    mrcfile.write(tmp_path / "a.map", PIXELS)
    like = read(packed(tmp_path / "a.map", packer, lambda content: content + b"more"))
    with pytest.warns(UserWarning, match="data after the picture"):
        write(tmp_path / "b.map", PIXELS, like=like)
    assert (tmp_path / "b.map").read_bytes().endswith(PIXELS.tobytes())


@pytest.mark.parametrize("suffix", ["fits", "map", "nii"])
def test_unpacking_stops_soon_after_the_data(tmp_path, monkeypatch, packer, suffix):
    monkeypatch.setattr(packing, "MAX_OTHER_BYTES", 5000)
    write(source := tmp_path / f"a.{suffix}", PIXELS)
    with pytest.raises(ValueError, match="more than its headers describe"):
        read(packed(source, packer, lambda content: content + bytes(10**5)))


def test_a_claim_is_checked_before_unpacking(tmp_path, packer):
    header = fits.PrimaryHDU(PIXELS[0]).header
    header.update(NAXIS1=10**5, NAXIS2=10**5)
    header.tofile(tmp_path / "a.fits")
    with pytest.raises(ValueError, match="limits"):
        read(packed(tmp_path / "a.fits", packer))


@pytest.mark.parametrize("suffix", ["fits", "map"])
def test_a_stream_that_was_cut_is_refused(tmp_path, packer, suffix):
    write(path := tmp_path / f"a.{suffix}.{packer}", PIXELS)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def test_other_formats_are_to_be_unpacked(tmp_path, packer):
    write(tmp_path / "a.tif", PIXELS[0])
    with pytest.raises(ValueError, match="unpack it first"):
        read(packed(tmp_path / "a.tif", packer))
