"""The command line. Parsing imports nothing heavy, so that ``--help`` answers at once."""

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial

from sktframe.cli.messages import UsageError, as_option, describe, say
from sktframe.cli.parser import parse

INTERRUPTED = 130
_COMPILING = "sktframe: compiling for this machine, which later runs will not repeat ..."
_YOUNG_OBJECTS = 500_000  # Imports make nearly so many, and collecting among them is in vain.


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``sktframe`` and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.closed:
        sys.stdout.reconfigure(errors="backslashreplace")  # A file's name may not fit its encoding.
    request = parse(sys.argv[1:] if argv is None else argv)
    try:
        from sktframe._core.wording import spelled_by
        from sktframe._kernels.jit import on_compile
        from sktframe.cli.commands import execute

        with on_compile(cache(partial(say, _COMPILING))), spelled_by(as_option):
            return execute(request)
    except KeyboardInterrupt:
        say("sktframe: interrupted")
        return INTERRUPTED
    except Exception as error:
        say(f"sktframe: {describe(error)}")
        return 2 if isinstance(error, UsageError) else 1


def run() -> None:
    """Run `main` as a program."""
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):  # So temporary files go then too.
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    gc.set_threshold(_YOUNG_OBJECTS)
    status = main()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    # All files are closed. A normal exit would wait for threads, and take every module apart.
    os._exit(status)
