import errno
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import sktframe as package
from sktframe import psf
from sktframe.cli import main
from sktframe.cli.options import COMMANDS
from sktframe.estimators.registry import TASKS
from sktframe.io import formats
from sktframe.io.codecs import png
from tests.naive import rms


@pytest.fixture(autouse=True)
def photo(folder, grey):
    Image.fromarray(grey).save("in.png")
    np.save("in.npy", grey.astype(float))


def test_help_has_examples_and_imports_nothing_heavy():
    script = """import sys, sktframe.cli
try: sktframe.cli.main(["deblur", "--help"])
except SystemExit: print({"numba", "sklearn", "numpy"} & set(sys.modules))"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "examples:" in printed and printed.endswith("set()\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_parameter_is_an_option(name):
    classes = [getattr(package, method) for method in TASKS[name].methods.values()]
    parameters = {key for estimator in classes for key in estimator().get_params()}
    general = {"channel_axis", "image_shape", "spatial_ndim", "verbose", "nodata", "time_axis"}
    assert parameters - general == set(COMMANDS[name].options)


def test_demo(sktframe):
    printed = sktframe("demo --output pictures")
    noisy, denoised, blurred, deblurred = (
        float(line.split()[2]) for line in printed.splitlines() if "PSNR" in line
    )
    assert denoised > noisy + 3.5 and deblurred > blurred + 3
    assert Image.open("pictures/demo.png").width > 1000


def test_denoise_gives_the_estimators_result_and_prints_the_noise(sktframe, grey):
    printed = sktframe("denoise in.png --refine wiener out.png --patch-size 4,6")
    estimator = package.DDTFDenoiser((4, 6), refine="wiener", keep_sources=True)
    error = Image.open("out.png") - estimator.fit_transform(grey).clip(0, 255)
    assert abs(error).max() < 1 and abs(error.mean()) < 0.01
    assert f"sigma {estimator.sigma_:.4g}" in printed


@pytest.mark.parametrize("given", ["motion:5:30", "psf.csv", "psf.npy", "psf.png"])
def test_every_kind_of_psf(sktframe, grey, given):
    kernel = psf.motion(5, 30)
    np.savetxt("psf.csv", kernel, delimiter=";", encoding="utf-16", header="shake")
    np.save("psf.npy", kernel)
    Image.fromarray(np.rint(65535 * kernel / kernel.max()).astype("u2")).save("psf.png")
    sktframe(f"deblur in.npy out.npy --psf {given} --bounds -5,none --regularizer two-level")
    expected = package.TwoLevelFrameletRestorer(kernel, bounds=(-5, None)).fit_transform(grey)
    assert rms(np.load("out.npy") - expected) < 0.2


@pytest.mark.parametrize(
    ("method", "options", "settings"),
    [
        ("nonlocal", "--bounds 40,200", {"bounds": (40, 200)}),
        ("two-level", "--bounds 0,none --regularizer tv",
         {"bounds": (0, None), "regularizer": "tv"}),
        ("ddtf", "--method ddtf --refine nonlocal --bounds none,200",
         {"refine": "nonlocal", "bounds": (None, 200)}),
        ("nonlocal", "--noise poisson-gaussian --gain 2 --offset 90",
         {"noise": "poisson-gaussian", "gain": 2, "offset": 90}),
        ("nonlocal", "--noise-covariance c.npy", {"noise_covariance": [[90, 400, 90]]}),
    ],
)  # fmt: skip
def test_deblur_gives_the_estimators_result(sktframe, grey, method, options, settings):
    np.save("c.npy", [[90, 400, 90]])
    printed = sktframe(f"deblur in.npy out.npy --psf box:3 {options}")
    estimator = getattr(package, TASKS["deblur"].methods[method])(psf.box(3), **settings)
    assert_allclose(np.load("out.npy"), estimator.fit_transform(1.0 * grey), atol=1e-3)
    solver = "richardson-lucy; " * ("gain" in settings)
    assert printed.endswith(f": {solver}{estimator.noise_!r}\n")


def test_a_gaussian_with_a_width_for_each_axis(sktframe, volume, rng):
    kernel = psf.gaussian((2, 1, 0.5), (9, 5, 3))
    stack = psf.blur(volume[:12, :20, :20], kernel) + rng.normal(0, 2, (12, 20, 20))
    np.save("stack.npy", stack)
    sktframe("deblur stack.npy out.npy --volume --psf gaussian:2,1,.5:9,5,3")
    expected = package.DDTFRestorer(kernel, spatial_ndim=3).fit_transform(stack)
    assert_allclose(np.load("out.npy"), expected, atol=1e-3)


@pytest.mark.parametrize("name", ["pages.tif", "pages.npy", "last.npy", "rgb.png"])
def test_a_psf_for_each_channel(sktframe, colour, rng, name):
    pages = np.stack([psf.gaussian(width, 7) for width in (0.6, 1, 1.5)])
    pages = np.rint(255 * pages / pages.max()).astype("u1")
    last, image = np.moveaxis(pages, 0, -1), colour[:32, :36] + rng.normal(0, 3, (32, 36, 3))
    tifffile.imwrite("pages.tif", pages, photometric="minisblack")
    Image.fromarray(last).save("rgb.png")
    for path, values in {"pages.npy": pages, "last.npy": last, "colour.npy": image}.items():
        np.save(path, values)
    sktframe(f"deblur colour.npy out.npy --psf {name} --method two-level")
    kernel = last.mean(-1) if name == "rgb.png" else last
    expected = package.TwoLevelFrameletRestorer(kernel, channel_axis=-1).fit_transform(image)
    assert_allclose(np.load("out.npy"), expected, atol=1e-2)


@pytest.mark.parametrize("options", ["", "--refine nonlocal"])
@pytest.mark.parametrize(
    "settings", [{}, {"sigma": 0}, {"sigma": 9, "bounds": (50, 99)}, {"noise": "poisson-gaussian"}]
)
def test_inpaint_with_a_frame_changes_only_the_holes(sktframe, grey, rng, settings, options):
    holes = rng.random(grey.shape) < 0.1
    np.save("mask.npy", holes)
    package.save(package.DDTFRestorer(**settings).fit(grey), "frame.npz")
    sktframe(f"inpaint in.npy out.npy --mask mask.npy --frame frame.npz {options}")
    assert_array_equal(np.load("out.npy") != grey, holes)


@pytest.mark.parametrize("options", ["--sigma 20", "--noise white", "--gain 1 --offset 300"])
def test_inpaint_removes_noise_that_is_stated(sktframe, grey, clean, rng, options):
    np.save("mask.npy", rng.random(grey.shape) < 0.1)
    sktframe(f"inpaint in.npy out.npy --mask mask.npy {options}")
    assert rms(np.load("out.npy") - clean[:48, :64]) < 0.6 * rms(grey - clean[:48, :64])


def test_inpaint_changes_only_the_holes(sktframe, clean, rng):
    truth, holes = clean[:48, :64].astype("u1"), rng.random((48, 64)) < 0.3
    Image.fromarray(truth * ~holes).save("holed.png")
    Image.fromarray(holes).save("mask.png")
    sktframe("inpaint holed.png out.png --mask mask.png")
    result = np.float64(Image.open("out.png"))
    assert_array_equal(result[~holes], truth[~holes])
    assert rms(result - truth) < 5


@pytest.mark.parametrize("dtype", [bool, "u1"])
def test_a_mask_counts_by_its_stored_values(sktframe, rng, dtype):
    image, holes = rng.normal(size=(32, 32)), rng.random((32, 32)) < 0.1
    np.save("holed.npy", image)
    tifffile.imwrite("mask.tif", holes.astype(dtype), photometric="miniswhite")
    sktframe("inpaint holed.npy out.npy --mask mask.tif")
    assert_array_equal(np.load("out.npy") != image, holes)


def test_an_empty_mask_gets_a_warning(capsys, grey):
    np.save("mask.npy", 0 * grey)
    assert main(["inpaint", "in.png", "out.png", "--mask", "mask.npy"]) == 0
    assert "marks no pixel" in capsys.readouterr().err


def test_pages_written_one_by_one_make_a_volume(sktframe, rng):
    stack = rng.normal(size=(6, 24, 20))
    np.save("stack.npy", stack)
    for page in stack:
        tifffile.imwrite("pages.tif", page, append=True)
    for names in ("stack.npy expected.npy", "pages.tif out.npy", "pages.tif out.tif"):
        sktframe(f"denoise {names} --volume")
    assert_array_equal(np.load("out.npy"), np.load("expected.npy"))
    assert_array_equal(tifffile.imread("out.tif", key=range(6)), np.load("expected.npy"))


@pytest.mark.parametrize("shape", [(20, 24), (1, 20, 24)])
def test_every_page_of_a_mask_counts(sktframe, rng, shape):
    stack, holes = rng.normal(size=(5, *shape)), rng.random((5, *shape)) < 0.1
    for page, mask in zip(stack, holes, strict=True):
        tifffile.imwrite("pages.tif", page, append=True)
        tifffile.imwrite("mask.tif", mask.astype("u1"), append=True)
    sktframe("inpaint pages.tif out.tif --mask mask.tif")
    assert_array_equal(
        tifffile.imread("out.tif", key=range(5)).reshape(stack.shape) != stack, holes
    )


def test_despeckle(sktframe, rng):
    field = 10 * np.log10(rng.gamma(4, 0.01, (64, 64)))
    field[:9] = -9999
    np.save("db.npy", field)
    assert "looks 4" in sktframe("despeckle db.npy out.npy --scale db --nodata -9.999e3 --looks 4")
    assert_array_equal(np.load("out.npy")[:9], -9999)
    assert np.load("out.npy")[9:].std() < 0.5


@pytest.mark.parametrize("options", ["", "--n-filters 9 --threshold 3"])
def test_a_learned_frame_is_used_as_it_is(sktframe, grey, options):
    sktframe(f"learn in.png in.npy frame.npz --patch-size 5 {options}")
    sktframe("denoise in.npy out.npy --frame frame.npz --no-keep-sources")
    assert_allclose(np.load("out.npy"), package.load("frame.npz").transform(1.0 * grey), atol=1e-3)
    sktframe("deblur in.png out.png --frame frame.npz --psf box:3")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise absent.png out.png", "No such file"),
        ("denoise in.png out.gif", ".tif"),
        ("denoise in.png in.png", "--overwrite"),
        ("denoise in.png in.npy out.png", "folder"),
        ("denoise in.png nowhere/out.png", "does not exist"),
        ("denoise in.png out.png --sigma -1", "sigma"),
        ("denoise in.png out.png --refine best", "wiener"),
        ("denoise in.png out.png --noise white --gain 2", "--noise poisson-gaussian"),
        ("denoise in.png out.png --bogus", "--bogus"),
        ("denoise in.png out.png --volume", "single page"),
        ("denoise in.png out.png --frame frame.pkl", "not written by sktframe.save"),
        ("deblur pages.npy out.npy --volume", "points:FILE"),
        ("deblur in.png out.png --psf points", "points:FILE"),
        ("deblur in.png out.png --psf points:absent.tif", "No such file"),
        ("deblur in.png out.png --psf widefield:1.4:0.5", "widefield:NA:WAVELENGTH:VOXEL"),
        ("deblur in.png out.png --psf confocal:1.4:0.5:.2,.1,.1", "--volume"),
        ("deblur in.png out.png --save-psf out.png", "another name"),
        ("deblur in.png out.png --save-psf psf.jpg", "cannot hold"),
        ("deblur in.png out.png --save-psf pages.npy", "--overwrite"),
        ("inpaint in.png out.png --save-psf psf.npy", "no PSF to save"),
        ("deblur in.png out.png --psf disk:x", "disk:RADIUS"),
        ("deblur in.png out.png --psf disk:1,5", "disk:RADIUS"),
        ("deblur in.png out.png --psf gaussian:2,1,1", "--volume"),
        ("deblur in.png out.png --psf gaussian:2,1:3,3,3", "each of the same"),
        ("deblur in.png out.png --psf pages.npy", "2 pages, but the image has 1"),
        ("deblur in.png out.png --psf box:3 --refine median", "nonlocal"),
        ("deblur in.png out.png --psf box:99", "larger than"),
        ("deblur in.png out.png --psf box:3 --method ddtf --n-levels 2", "does not apply"),
        ("inpaint in.png out.png", "--mask"),
        ("inpaint in.png out.png --mask small.npy", "shape"),
        ("learn in.png in.npy", ".npz"),
    ],
)
def test_a_mistake_gets_one_line(refusal, line, cause):
    Path("frame.pkl").write_bytes(pickle.dumps(package.DDTFDenoiser()))
    np.save("small.npy", np.ones((2, 2)))
    np.save("pages.npy", np.ones((2, 5, 5)))
    assert cause in refusal(line)


def test_one_bad_file_does_not_stop_a_batch(capsys):
    Path("bad.png").write_bytes(b"")
    assert main(["denoise", "in.png", "bad.png", "in.npy", "in.png", "results"]) == 1
    assert sorted(path.name for path in Path("results").iterdir()) == ["in.npy", "in.png"]
    errors = capsys.readouterr().err
    assert "bad.png" in errors and "earlier input" in errors


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_write_leaves_the_old_file(refusal, monkeypatch, failure):
    def write_half(path, pictures):
        path.write_bytes(b"half")
        raise failure

    before = Path("in.png").read_bytes()
    monkeypatch.setattr(formats, "FORMATS", [replace(png.FORMAT, write=write_half)])
    assert refusal("denoise in.png in.png --overwrite").endswith(("interrupted", "space left"))
    assert Path("in.png").read_bytes() == before


@pytest.mark.parametrize("command", ["denoise", "deblur"])
def test_options_that_conflict_are_a_usage_error(command, capsys):
    assert main([command, "absent.png", "out.png", "--noise", "white", "--gain", "2"]) == 2
    assert "--gain is set" in capsys.readouterr().err
