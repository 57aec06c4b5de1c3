"""The commands share the functions' defaults, speak of options, and draw a report."""

import re

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import sktframe as library
from sktframe.cli import figures, main, restoring
from sktframe.cli.options import COMMANDS, OPTIONS
from sktframe.io import streaming


@pytest.fixture(autouse=True)
def image(folder, grey):
    np.save("a.npy", grey.astype("f4"))
    return grey.astype("f4")


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("denoise", "--threshold 2.7"),
        ("denoise", "--method ddtf --refine nonlocal"),
        ("denoise", "--method auto --refine-passes 2 --sigma auto --noise auto --no-volume"),
        ("despeckle", "--method speckle --refine wiener --threshold 2.7"),
        ("deblur --psf disk:2", "--method nonlocal --alpha 1 --refine none --sigma auto"),
        ("inpaint --nodata 100", "--method ddtf --gain auto --alpha 1"),
    ],
)
def test_an_option_at_its_default_changes_nothing(sktframe, command, options):
    sktframe(f"{command} a.npy b.npy")
    sktframe(f"{command} a.npy c.npy {options}")
    assert_array_equal(np.load("b.npy"), np.load("c.npy"))


@pytest.mark.parametrize(
    "settings", [{"threshold": 3}, {"method": "reduced"}, {"n_filters": 9}, {"refine": None}]
)
def test_an_option_is_the_functions_keyword(sktframe, image, settings):
    ((name, value),) = settings.items()
    sktframe(f"denoise a.npy b.npy --{name.replace('_', '-')} {value}")
    assert_array_equal(np.load("b.npy"), library.denoise(image, **settings))
    assert (np.load("b.npy") != library.denoise(image)).any()


@pytest.mark.parametrize("command", ["denoise", "deblur", "despeckle"])
@pytest.mark.filterwarnings("ignore::sktframe.RestorationWarning")
def test_a_command_and_its_function_agree(sktframe, image, command):
    sktframe(f"{command} a.npy b.npy")
    assert_array_equal(np.load("b.npy"), getattr(library, command)(image))


@pytest.mark.parametrize("other", ["--refine wiener", "--refine none"])
def test_passes_that_are_not_run_get_a_warning(other, capsys):
    assert main(f"denoise a.npy b.npy --refine-passes 3 {other}".split()) == 0
    assert "--refine-passes has no effect" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("denoise --refine-passes 0", "--refine-passes must be"),
        (
            "denoise --noise white --gain 2",
            "--gain is set, but --noise white has none: pass --noise pois",
        ),
        ("denoise --method reduced --n-filters 99", "lower it, or raise --patch-size"),
        ("denoise --random-state x", "--random-state must be an integer >= 0 or 'none'. Got"),
        ("deblur --psf gaussian:-1", "gaussian:-1: SIGMA must be"),
        ("deblur --psf widefield:5:0.5:0.1,0.1", "INDEX"),
        ("deblur --psf disk:2 --max-iter 900000", "--max-iter times --n-rounds"),
    ],
)
def test_errors_name_options(refusal, line, named):
    message = refusal(f"{line} a.npy b.npy")
    assert named in message and "_" not in message


PYTHON = re.compile(r"[a-z]_[a-z]|[a-z]=|None|Python|NumPy|numpy|NoiseModel|\bX\b|(?<!-)\binit\b")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_refused_by_its_own_name(refusal, command):
    for name in (name for name in COMMANDS[command].options if OPTIONS[name][0]):
        option = "--" + name.replace("_", "-")
        message = refusal(f"{command} a.npy b.npz {option} wrong")
        assert option in message and not PYTHON.search(message)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("denoise a.npy --threshold none", "--threshold must be a finite number >= 0. Got 'none'."),
        ("denoise a.npy --sigma a.npy --gain 2", "leave out --gain and --offset"),
        ("denoise a.npy --frame frame.npz --patch-size 4", "leave --patch-size auto"),
        ("denoise a.npy --frame frame.npz --init haar", "--init replaces them"),
        ("denoise large.npy --patch-size 32 --max-patches none", "--max-patches none asks for"),
        ("denoise thin.npy --refine none", "for a volume, pass --volume."),
        ("despeckle large.npy --scale intensity", "as --nodata."),
        ("despeckle a.npy --correlation a.npy", "--correlation has shape"),
        ("despeckle a.npy --correlation ramp.npy", "--correlation must be finite"),
    ],
)
def test_the_librarys_advice_is_given_in_options(sktframe, rng, capsys, line, named):
    np.save("large.npy", rng.normal(size=(400, 400)))
    np.save("thin.npy", rng.normal(size=(32, 32, 6)))
    np.save("ramp.npy", np.arange(9.0).reshape(3, 3))
    sktframe("learn a.npy frame.npz --max-iter 0")
    main([*line.split(), "b.npy"])
    message = capsys.readouterr().err
    assert named in message and not PYTHON.search(message)


def test_learn_takes_a_noise_map_beside_an_image_that_is_sampled(sktframe, image):
    large = np.tile(image, (23, 17))
    levels = np.broadcast_to(np.linspace(10, 30, large.shape[1]), large.shape)
    np.save("large.npy", large)
    np.save("levels.npy", levels)
    sktframe("learn large.npy frame.npz --sigma levels.npy")
    expected = library.DDTFDenoiser(sigma=levels).partial_fit(large)
    assert_array_equal(library.load("frame.npz").filters_, expected.filters_)


def test_a_short_last_axis_gets_the_warning_too(rng, capsys):
    np.save("c.npy", rng.normal(size=(32, 32, 6)))
    assert main(["denoise", "c.npy", "b.npy", "--refine", "none"]) == 0
    assert capsys.readouterr().err.count("pass --channel-axis -1") == 1


def test_a_files_name_is_not_taken_for_a_parameter(refusal):
    assert "n_jobs.tif" in refusal("denoise n_jobs.tif b.npy")


@pytest.mark.parametrize(
    "line",
    [
        "denoise stack.tif b.tif",
        "denoise stack.tif b.tif --volume --refine none",
        "despeckle stack.tif b.tif --dates",
        "deblur a.npy b.tif --psf disk:2",
        "inpaint stack.tif b.tif --nodata 0",
    ],
)
@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.slow
def test_a_report_shows_the_input_and_the_stored_result(
    sktframe, grey, line, is_streamed, monkeypatch
):
    tifffile.imwrite("stack.tif", np.array([grey + np.uint16(page) for page in range(5)]))
    if is_streamed:
        monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
        monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)
    drawn, plot = [], figures.plot_report
    monkeypatch.setattr(figures, "plot_report", lambda *a: drawn.extend(a[:2]) or plot(*a))
    sktframe(f"{line} --report r.png")
    before, after = (np.reshape(array, (-1, *grey.shape)) for array in drawn)
    stored = tifffile.imread("b.tif").reshape(-1, *grey.shape)
    assert_array_equal(before[len(before) // 2], grey + np.uint16(len(stored) // 2))
    assert_array_equal(after[len(after) // 2], stored[len(stored) // 2])
    with Image.open("r.png") as figure:
        assert figure.width > 1000


def test_a_report_that_cannot_be_written_is_refused_first(refusal, folder):
    (folder / "r.png").touch()
    assert "--overwrite" in refusal("denoise a.npy b.npy --report r.png")
    assert "end in .png" in refusal("denoise a.npy b.npy --report r.pdf")
    assert "no folder" in refusal("denoise a.npy b.npy --report far/r.png")
    assert "an output" in refusal("denoise a.npy b.png --report b.png")
