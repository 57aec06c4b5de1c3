"""Messages of one line."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TextIO

from sktframe.cli.parser import flag
from sktframe.exceptions import RestorationWarning


class UsageError(ValueError):
    """An option is wrong."""


def as_option(parameter: str, value: Any) -> str:
    """Spell a parameter as its option, with a value unless that is an ellipsis."""
    if parameter == "spatial_ndim":
        return "--no-volume" if value == 2 else "--volume"
    words = ["none"] if value is None else value if isinstance(value, tuple) else [value]
    return flag(parameter) + ("" if value is ... else " " + ",".join(map(str, words)))


def _print(text: str, stream: TextIO | None) -> None:
    """Print, unless the stream is closed. The work matters more than the word of it."""
    if stream:
        with suppress(OSError, ValueError):
            print(text, file=stream, flush=True)


def tell(text: str) -> None:
    """Write to standard output."""
    _print(text, sys.stdout)


def say(message: str) -> None:
    """Write one line to standard error."""
    _print(" ".join(message.split()), sys.stderr)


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
        return str(error)
    return f"{type(error).__name__}: {error} (SKTFRAME_DEBUG=1 shows where)"
