"""Names such as ``a.fits[SCI]``, which select planes of a file."""

import os
import re
from pathlib import Path


def split(path: Path) -> tuple[Path, str | None]:
    """Return the file, and what stands in brackets. A file of the whole name comes first."""
    match = re.fullmatch(r"(.+)\[([^\[\]]+)\]", path.name)
    if match is None or os.path.lexists(path):
        return path, None
    return path.with_name(match[1]), match[2].strip()


def file_of(path: Path) -> Path:
    """Return the file alone."""
    return split(path)[0]
