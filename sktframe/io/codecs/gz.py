"""Files that may be gzipped as a whole, as FITS and NIfTI files often are."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

BEST_DEFLATE_RATIO = 1032  # A match of 258 bytes in two bits.
_SIGNATURE = b"\x1f\x8b"


def plain_head(head: bytes, n_bytes: int) -> bytes:
    """Return the first bytes of a file's content, or none if its gzip stream is damaged."""
    if not head.startswith(_SIGNATURE):
        return head[:n_bytes]
    try:
        return zlib.decompressobj(wbits=31).decompress(head, n_bytes)
    except zlib.error:
        return b""


def is_gzipped(path: Path) -> bool:
    """Say whether a file is gzipped, whatever its name."""
    with open(path, "rb") as file:
        return file.read(2) == _SIGNATURE


def reading(path: Path) -> Any:
    """Open a file, through gzip if need be."""
    return gzip.open(path) if is_gzipped(path) else open(path, "rb")


@contextmanager
def writing(path: Path, name: Path, level: int) -> Iterator[Any]:
    """Open a file, through gzip if its final ``name`` ends in ``.gz``."""
    with open(path, "wb") as file:
        if name.suffix.lower() == ".gz":
            # No name or time goes in the gzip header.
            with gzip.GzipFile("", "wb", level, file, mtime=0) as gzipped:
                yield gzipped
        else:
            yield file
