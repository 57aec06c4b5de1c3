"""Messages of one line."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TextIO

from sktframe.cli.options import OPTIONS
from sktframe.cli.parser import flag
from sktframe.exceptions import RestorationWarning

_NAMES = "|".join([*OPTIONS, "channel_axis", "nodata", "dtype"])
# The library's messages mention a parameter in quotes, with a value, or by a name that is no
# English word. A name within a file's path is left alone.
_PARAMETER = re.compile(
    rf"(?:[Tt]he )?'({_NAMES})'(?: parameter)?"
    rf"""|(?<![\w/\\.-])({_NAMES})=(?:['"]([\w+-]+)['"])?"""
    rf"|(?<![\w/\\.'-])((?=[a-z]+_|sigma\b(?! [\d-]))(?:{_NAMES}))(?![\w/\\-]|\.\w)"
)
_FOR_PYTHON = " In Python, "  # It opens the last part of a message, whose advice needs Python.


class UsageError(ValueError):
    """An option is wrong."""


def _as_option(match: re.Match[str]) -> str:
    option = flag(match[1] or match[2] or match[4])
    return f"{option} {match[3] or ''}" if match[2] else option


def _print(text: str, stream: TextIO | None) -> None:
    """Print, unless the stream is closed. The work matters more than the word of it."""
    if stream:
        with suppress(OSError, ValueError):
            print(text, file=stream, flush=True)


def tell(text: str) -> None:
    """Write to standard output."""
    _print(text, sys.stdout)


def say(message: str) -> None:
    """Write one line to standard error, with options in place of Python's parameters."""
    line = " ".join(message.split()).partition(_FOR_PYTHON)[0].replace("=None", "='none'")
    line = line.replace("spatial_ndim=3", "--volume").replace("spatial_ndim=2", "--no-volume")
    _print(_PARAMETER.sub(_as_option, line), sys.stderr)


@contextmanager
def showing_warnings(source: Path | None = None) -> Iterator[None]:
    """Print each warning on one line, anew for each file. A doubt about a result names its file."""

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        is_doubt = source and issubclass(category, RestorationWarning)
        say(f"sktframe: warning: {f'{source}: ' if is_doubt else ''}{message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def describe(error: BaseException) -> str:
    """Return an error's cause, or raise it again if SKTFRAME_DEBUG asks for a traceback."""
    if os.environ.get("SKTFRAME_DEBUG"):
        raise error
    if isinstance(error, MemoryError):
        advice = ' Large files are streamed after pip install "sktframe[dask]".'
        return "Out of memory." + ("" if find_spec("dask") else advice)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    if isinstance(error, ValueError | TypeError | OSError):
        return getattr(error, "typed", "") or str(error)
    return f"{type(error).__name__}: {error} (SKTFRAME_DEBUG=1 shows where)"
