"""Turning arguments into a request."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from sktframe import __version__
from sktframe.cli.options import COMMANDS, OPTIONS, Command
from sktframe.estimators.registry import TASKS

_FILE_OPTIONS = ("psf", "noise_covariance", "correlation")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could clash with a later option.
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def flag(parameter: str) -> str:
    """Return a parameter's name as an option."""
    return "--" + parameter.replace("_", "-")


def _value(text: str) -> Any:
    if "," in text:
        return tuple(_value(part.strip()) for part in text.split(","))
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return None if text.lower() == "none" else text.lower()


def _value_or_file(text: str) -> Any:
    value = text if text.endswith("]") else _value(text)  # As in a.fits[ERR,2].
    return Path(text) if isinstance(value, str) and value != "auto" else value


def _counts(text: str) -> tuple[int, ...]:
    parts = text.lower().replace("x", ",").split(",")
    if not all(part.strip().isdecimal() for part in parts):
        raise argparse.ArgumentTypeError(f"write whole numbers, such as 3,3; got {text!r}")
    return tuple(map(int, parts))


def _examples(lines: Sequence[str]) -> str:
    return "examples:\n" + "\n".join(f"  sktframe {line}" for line in lines)


def _add_arguments(parser: argparse.ArgumentParser, name: str, command: Command) -> None:
    add = parser.add_argument
    parser.set_defaults(
        save_psf=None, psf_grid=None, report=None, std=None, dates=False, time=False
    )
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="image files, or folders of them; a.fits[SCI] or a.czi[2] selects a plane or a scene",
    )
    if name == "learn":
        add("output", type=Path, metavar="FRAME.npz", help="the file to write")
        parser.set_defaults(frame=None)
    else:
        add("output", metavar="OUTPUT", help="a file, or a folder for several inputs")
        add(
            "--dtype",
            default="auto",
            metavar="TYPE",
            help="auto: floats for measurements, and a photograph's own; keep; or such as uint16",
        )
        add("--scheduler", metavar="ADDRESS", help="restore on the Dask cluster at this address")
        add("--frame", type=Path, metavar="FILE", help="use a frame from `sktframe learn`")
        add(
            "--report",
            type=Path,
            metavar="FILE.png",
            help="draw what was removed; a folder for a batch",
        )
    if name in ("denoise", "despeckle"):
        add(
            "--std",
            type=Path,
            metavar="FILE",
            help="write each pixel's expected error, as floats; a folder for a batch",
        )
    if "psf" in command.options:
        add("--save-psf", type=Path, metavar="FILE", help="write the PSF; a folder for a batch")
        add(
            "--psf-grid",
            type=_counts,
            metavar="ROWS,COLUMNS",
            help="with --psf points:FILE, for a blur that varies: measure it in so many cells",
        )
    if name in ("despeckle", "inpaint"):
        add(
            "--dates",
            action="store_true",
            help="the files, or one file's pages or bands, are dates",
        )
    if name == "denoise":
        add(
            "--time",
            action=argparse.BooleanOptionalAction,
            help="treat pages as frames in time; by default only where the file says so",
        )
        parser.set_defaults(time=None)
    add(
        "--method",
        choices=("auto", *TASKS[name].methods),
        default="auto",
        help="auto, the default, is the first that suits the data and the options",
    )
    add(
        "--mask", type=Path, metavar="FILE", help="an image that is not zero where data are missing"
    )
    add(
        "--nodata",
        type=float,
        metavar="V",
        help="the value of missing pixels, in place of the file's own",
    )
    add(
        "--volume",
        action=argparse.BooleanOptionalAction,
        help="treat pages as depth; by default only where the file says so",
    )
    add(
        "--channel-axis", type=int, metavar="N", help="the channels' axis, if the file does not say"
    )
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--verbose", action="store_true", help="show a progress bar on short work too")
    if psf := TASKS[name].defaults.get("psf"):
        parser.set_defaults(psf=psf)
    group = parser.add_argument_group(
        "parameters of the method", argument_default=argparse.SUPPRESS
    )
    for parameter in command.options:
        placeholder, text = OPTIONS[parameter]
        if placeholder is None:
            group.add_argument(flag(parameter), action=argparse.BooleanOptionalAction, help=text)
        else:
            convert = str if parameter in _FILE_OPTIONS else _value
            convert = _value_or_file if parameter == "sigma" else convert
            group.add_argument(flag(parameter), type=convert, metavar=placeholder, help=text)


def _joined(argv: Sequence[str]) -> list[str]:
    """Attach negative values to their options, since argparse takes -3e38 for an option."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-(\.?\d|inf)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the request, with the estimator's ``parameters`` in a dictionary."""
    examples = ["demo", *(f"{name} {command.examples[0]}" for name, command in COMMANDS.items())]
    parser = _Parser(
        prog="sktframe", description="Restore images with tight frames.", epilog=_examples(examples)
    )
    parser.add_argument("--version", action="version", version=f"sktframe {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    summary = "Restore a bundled photograph and draw the result."
    commands.add_parser(
        "demo", help=summary, description=summary, epilog=_examples(["demo --output pictures"])
    ).add_argument(
        "--output", type=Path, default="sktframe-demo", metavar="DIR", help="by default %(default)s"
    )
    for name, command in COMMANDS.items():
        epilog = _examples([f"{name} {example}" for example in command.examples])
        own = commands.add_parser(
            name, help=command.summary, description=command.summary, epilog=epilog
        )
        _add_arguments(own, name, command)
    words = _joined(argv) or ["--help"]
    if words[0] not in COMMANDS:
        return parser.parse_args(words)
    request = commands.choices[words[0]].parse_intermixed_args(words[1:])
    request.parameters = {name: value for name, value in vars(request).items() if name in OPTIONS}
    request.command = words[0]
    return request
