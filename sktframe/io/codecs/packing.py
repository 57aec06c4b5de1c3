"""Files that may be packed as a whole with gzip or bzip2, as archives serve them."""

import bz2
import errno
import gzip
import math
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from sktframe.io.picture import MAX_VALUES, PictureError, truncated

BEST_DEFLATE_RATIO = 1032  # A match of 258 bytes in two bits.
MAX_OTHER_BYTES = 1 << 28  # Of headers, or of what follows the data.
_PIECE_BYTES = 1 << 22
_GZIP = b"\x1f\x8b\x08"
_BZIP2 = re.compile(rb"BZh[1-9]1AY&SY")


def plain_name(path: Path) -> str:
    """Return a file's name in lower case, without ``.gz`` or ``.bz2``."""
    return re.sub(r"\.(gz|bz2)$", "", path.name.lower())


def _unpacker(path: Path) -> Any:
    with open(path, "rb") as file:
        head = file.read(10)
    return gzip if head.startswith(_GZIP) else bz2 if _BZIP2.match(head) else None


def is_packed(path: Path) -> bool:
    """Say whether a file is packed, whatever its name."""
    return _unpacker(path) is not None


def reading(path: Path) -> Any:
    """Open a file, which is unpacked as it is read."""
    return unpacker.open(path) if (unpacker := _unpacker(path)) else open(path, "rb")


def plain_head(path: Path, n_bytes: int) -> bytes:
    """Return the first bytes of a file's content, or none if they cannot be unpacked."""
    with reading(path) as file:
        try:
            return file.read(n_bytes)
        except (OSError, EOFError, zlib.error):
            return b""


@contextmanager
def writing(path: Path, name: Path, level: int) -> Iterator[Any]:
    """Open a file, which is packed if its final ``name`` ends in ``.gz`` or ``.bz2``."""
    with open(path, "wb") as file:
        if name.suffix.lower() == ".gz":
            # No name or time goes in the gzip header.
            with gzip.GzipFile("", "wb", level, file, mtime=0) as packed:
                yield packed
        elif name.suffix.lower() == ".bz2":
            with bz2.BZ2File(file, "wb") as blocks:
                yield blocks
        else:
            yield file


def _no_room() -> PictureError:
    return PictureError(
        f"There is no room to unpack it in {tempfile.gettempdir()}: set TMPDIR to another disk."
    )


class Content:
    """A file's plain bytes. They are unpacked only as far as its headers have been checked."""

    def __init__(self, plain: IO[bytes], packed: Any = None, most_bytes: float = math.inf) -> None:
        self._plain, self._packed, self._size = plain, packed, plain.seek(0, os.SEEK_END)
        self.most_bytes = most_bytes if packed else self._size  # Known without unpacking.

    @classmethod
    def of(cls, path: Path, resources: ExitStack) -> "Content":
        """Open a file for as long as ``resources``."""
        file, unpacker = resources.enter_context(reading(path)), _unpacker(path)
        if unpacker is None:
            return cls(file)
        folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="sktframe-"))
        plain = resources.enter_context(open(Path(folder, "plain"), "w+b", 0))  # noqa: SIM115
        ratio = BEST_DEFLATE_RATIO if unpacker is gzip else math.inf
        return cls(plain, file, ratio * path.stat().st_size)

    @property
    def path(self) -> Path:
        """A plain file with all that was asked for so far."""
        return Path(self._plain.name)

    def _holds(self, n_bytes: int) -> bool:
        while self._packed and self._size < n_bytes:
            if not (piece := self._packed.read(min(n_bytes - self._size, _PIECE_BYTES))):
                break
            self._plain.seek(self._size)
            try:
                n_written = self._plain.write(piece)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise _no_room() from error
                raise
            if n_written < len(piece):
                raise _no_room()
            self._size += n_written
        return n_bytes <= self._size

    def require(self, n_bytes: int) -> None:
        """Raise unless there are as many bytes as a header claims."""
        if n_bytes > self.most_bytes:
            raise truncated()
        if n_bytes > self._size:
            if n_bytes > 8 * MAX_VALUES:
                raise PictureError(
                    f"Its headers claim {n_bytes:,} bytes, but the limit is {8 * MAX_VALUES:,}."
                )
            if n_bytes - self._size > shutil.disk_usage(self.path.parent).free:
                raise _no_room()
        if not self._holds(n_bytes):
            raise truncated()

    def read(self, start: int, n_bytes: int) -> bytes:
        """Return some bytes, or fewer at the end."""
        self._holds(start + n_bytes)
        self._plain.seek(start)
        return self._plain.read(n_bytes)

    def has_tail(self, end: int) -> bool:
        """Say whether anything follows the data. Reaching the end tests the packer's checksum."""
        if self._packed and self._holds(end + MAX_OTHER_BYTES + 1):
            raise PictureError(
                f"It unpacks to over {MAX_OTHER_BYTES:,} bytes more than its headers describe: if "
                "that is right, unpack it first."
            )
        return self._size > end
