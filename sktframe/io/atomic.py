"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def refuse_existing(path: Path) -> None:
    """Raise if something has this name."""
    if os.path.lexists(path):
        raise FileExistsError(f"{path} exists: pass --overwrite to replace it.")


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Yield a new empty file on the same disk, and remove it afterwards."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist: create it first.")
    scratch = path.with_name(f".sktframe-{secrets.token_hex(6)}.part")
    try:
        scratch.touch(exist_ok=False)
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary file, which takes the name ``path`` if nothing goes wrong."""
    with scratch_beside(path) as scratch:
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())  # A full disk may show only now.
        if not overwrite:
            refuse_existing(path)
        os.replace(scratch, path)
