"""Links, modes, full disks, signals, shells and encodings."""

import io
import os
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from sktframe import cli
from sktframe.io import formats
from sktframe.io.atomic import scratch_beside
from sktframe.io.codecs import npy

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes, limits and signals")


@pytest.fixture(autouse=True)
def _input(grey, folder):
    np.save("in.npy", grey)


@posix
def test_overwriting_keeps_the_mode_and_follows_a_link(sktframe, grey):
    Path("store").mkdir()
    Path("store/old.npy").touch(0o640)
    Path("out.npy").symlink_to("store/old.npy")
    sktframe("denoise in.npy out.npy --overwrite")
    assert Path("out.npy").is_symlink() and np.load("store/old.npy").shape == grey.shape
    assert Path("store/old.npy").stat().st_mode & 0o777 == 0o640


@posix
@pytest.mark.parametrize("name", ["out.npy", "out.tif", "out.png"])
def test_a_full_disk_is_named_with_the_users_path(sktframe, refusal, name):
    import resource

    sktframe("denoise in.npy warm.npy")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        message = refusal(f"denoise in.npy {name}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert message.endswith(f"File too large: {name}")


def test_an_unwritable_folder_is_named_with_the_users_path(refusal, monkeypatch):
    def deny(path, *settings, **more):
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(Path, "mkdir", deny)
    assert refusal("denoise in.npy out.npy").endswith("Permission denied: out.npy")


@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_signal_leaves_nothing(monkeypatch, folder, name):
    def write(*arguments):
        signal.raise_signal(getattr(signal, name))

    monkeypatch.setattr(formats, "FORMATS", [replace(npy.FORMAT, write=write)])
    monkeypatch.setattr(sys, "argv", ["sktframe", "denoise", "in.npy", "out.npy"])
    monkeypatch.setattr(os, "_exit", sys.exit)
    before = {n: signal.signal(n, signal.SIG_DFL) for n in (signal.SIGHUP, signal.SIGTERM)}
    try:
        with pytest.raises(SystemExit, match="130"):
            cli.run()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    assert [path.name for path in folder.iterdir()] == ["in.npy"]


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("denoise in.npy out.npy --sigma -1", 2),
        ("denoise in.npy out.npy --refine best", 2),
        ("deblur in.npy out.npy --psf disk:x", 2),
        ("deblur in.npy out.npy --psf points:absent.npy", 1),
        ("denoise absent.npy out.npy", 1),
    ],
)
def test_a_wrong_option_has_a_status_of_its_own(line, status):
    assert cli.main(line.split()) == status


@pytest.mark.parametrize("given", ["day2", "day2/*.npy"])
def test_folders_and_patterns_are_batches_in_any_encoding(monkeypatch, grey, given):
    Path("day2").mkdir()
    Path("day2/notes.txt").touch()
    for name in ("細胞", "z[1]"):
        np.save(f"day2/{name}.npy", grey)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert cli.main(["denoise", given, "out"]) == 0
    assert {path.stem for path in Path("out").iterdir()} == {"細胞", "z[1]"}


def test_a_folder_of_one_image_still_goes_to_a_folder(sktframe, refusal):
    sktframe("denoise . out")
    assert Path("out/in.npy").exists()
    Path("empty").mkdir()
    assert "no image files" in refusal("denoise empty results")


def test_the_preview_in_a_raw_file_is_not_taken_for_the_picture(refusal, grey):
    tifffile.imwrite("photo.NEF", grey)
    assert "LibRaw" in refusal("denoise photo.NEF out.tif")


@pytest.mark.parametrize("suffix", ["fits", "mrc", "nii.gz", "sgy"])
def test_a_missing_extra_gives_the_install_command(refusal, monkeypatch, suffix):
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    assert 'pip install "sktframe[formats]"' in refusal(f"denoise in.npy out.{suffix}")


@pytest.mark.slow
def test_compiling_is_announced_once_and_only_when_it_happens(folder):
    np.save("tiny.npy", np.random.default_rng(0).normal(size=(12, 12)))
    command = [sys.executable, "-m", "sktframe", "denoise", "tiny.npy", "out.npy", "--overwrite"]
    command += ["--sigma=1", "--max-iter=0"]
    env = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    runs = [subprocess.run(command, env=env, capture_output=True, check=True) for _ in range(2)]
    assert [run.stderr.count(b"compiling") for run in runs] == [1, 0]


@posix
def test_the_next_run_clears_what_a_killed_one_left_and_spares_a_live_one(sktframe, folder):
    script = """import os, pathlib, sktframe.io.atomic as atomic
with atomic.scratch_beside(pathlib.Path("other.npy")) as scratch:
    scratch.write_bytes(b"half")
    os.kill(os.getpid(), 9)"""
    subprocess.run([sys.executable, "-c", script], check=False)
    assert list(folder.glob("*.part"))
    with scratch_beside(Path("live.npy")) as scratch:
        scratch.write_bytes(b"half")
        sktframe("denoise in.npy out.npy")
        assert scratch.exists()
    assert {path.name for path in folder.iterdir()} == {"in.npy", "out.npy"}


@posix
def test_a_closed_output_does_not_stop_a_batch(monkeypatch, grey):
    np.save("second.npy", grey)
    reader, writer = os.pipe()
    os.close(reader)
    with suppress(BrokenPipeError), open(writer, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        status = cli.main(["denoise", "in.npy", "second.npy", "out"])
    assert status == 0 and len(list(Path("out").iterdir())) == 2


def test_a_geotiff_without_its_extra_gives_the_install_command(refusal, monkeypatch, grey):
    tifffile.imwrite("in.tif", grey, extratags=[(33550, "d", 3, (1, 1, 0))])
    monkeypatch.setattr("sktframe.io.codecs.tiff.geo.find_spec", lambda name: None)
    assert 'pip install "sktframe[geo]"' in refusal("denoise in.tif out.tif")
