"""Messages of one line."""

import os
import re
import sys
from importlib.util import find_spec

_PYTHON_ADVICE = re.compile(r"""pass (scale|noise|stripes)=['"]([\w-]+)['"]""")


class UsageError(ValueError):
    """An option is wrong."""


def say(message: str) -> None:
    """Write one line to standard error, with advice in terms of options."""
    line = _PYTHON_ADVICE.sub(r"pass --\1 \2", " ".join(message.split()))
    print(line.replace("level as sigma", "level as --sigma"), file=sys.stderr, flush=True)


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
