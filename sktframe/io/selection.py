"""Names such as ``a.fits[SCI]``, which select planes or scenes of a file."""

import os
import re
from pathlib import Path


def split(path: Path) -> tuple[Path, str | None]:
    """Return the file, and what stands in brackets. A file of the whole name comes first."""
    match = re.fullmatch(r"(.+)\[([^\[\]]+)\]", str(path))  # An HDF5 path has slashes in it.
    if match is None or os.path.lexists(path) or match[1].endswith(os.sep):
        return path, None
    return Path(match[1]), match[2].strip().replace(os.sep, "/")


def file_of(path: Path) -> Path:
    """Return the file alone."""
    return split(path)[0]
