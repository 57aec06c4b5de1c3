"""The command line. Parsing imports nothing heavy, so that ``--help`` answers at once."""

import os
import signal
import sys
from collections.abc import Sequence

from sktframe.cli.parser import parse
from sktframe.cli.report import describe, say

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``sktframe`` and return its exit status."""
    request = parse(sys.argv[1:] if argv is None else argv)
    try:
        from sktframe.cli.commands import execute

        return execute(request)
    except KeyboardInterrupt:
        say("sktframe: interrupted")
        return INTERRUPTED
    except Exception as error:
        say(f"sktframe: {describe(error)}")
        return 1


def run() -> None:
    """Run `main` as a program."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So temporary files go then too.
    status = main()
    if status == INTERRUPTED:
        sys.stdout.flush()
        os._exit(status)  # A normal exit would wait for the blocks that threads are working on.
    sys.exit(status)
