"""Files that may be packed as a whole with gzip or bzip2, as archives serve them."""

import bz2
import errno
import gzip
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sktframe.io.picture import BEST_DEFLATE_RATIO, PictureError, truncated

MAX_OTHER_BYTES = 1 << 28  # Of what the headers do not describe.
_PIECE_BYTES = 1 << 22
_PACKERS: dict[str, Any] = {".gz": gzip, ".bz2": bz2}
_STARTS = {gzip: re.compile(b"\x1f\x8b\x08"), bz2: re.compile(rb"BZh[1-9]1AY&SY")}


def plain_name(path: Path) -> str:
    """Return a file's name without ``.gz`` or ``.bz2``."""
    return path.stem if path.suffix.lower() in _PACKERS else path.name


def packer_of(path: Path) -> Any:
    """Return the module that unpacks a file, whatever its name, or None."""
    with open(path, "rb") as file:
        head = file.read(10)
    return next((packer for packer, start in _STARTS.items() if start.match(head)), None)


def reading(path: Path) -> Any:
    """Open a file, which is unpacked as it is read."""
    return packer.open(path) if (packer := packer_of(path)) else open(path, "rb")


def pack(plain: Path, path: Path) -> None:
    """Replace a file by a packed one. Noise packs little better at slower levels."""
    packer = _PACKERS[path.suffix.lower()]
    with open(plain, "rb") as source, packer.open(path, "wb", 1) as target:
        shutil.copyfileobj(source, target, _PIECE_BYTES)
    plain.unlink()


def _check_claim(path: Path, plain: Path, claimed: int) -> None:
    size = plain.stat().st_size
    if packer_of(path) is gzip and claimed > BEST_DEFLATE_RATIO * path.stat().st_size:
        raise truncated()
    if claimed - size > shutil.disk_usage(plain.parent).free:
        raise OSError(errno.ENOSPC, "")
    if size > claimed + MAX_OTHER_BYTES:
        raise PictureError(
            f"It unpacks to over {MAX_OTHER_BYTES:,} bytes more than its headers describe: if "
            "that is right, unpack it first."
        )


@contextmanager
def unpacked(path: Path, extent: Callable[[Path], int]) -> Iterator[Path]:
    """Yield a plain copy, which grows only as far as the headers in it have been checked."""
    with tempfile.TemporaryDirectory(prefix="sktframe-") as folder:
        plain, claimed = Path(folder, plain_name(path)), 0
        try:
            with reading(path) as source, open(plain, "wb") as file:
                while file.write(source.read(_PIECE_BYTES)):
                    if file.tell() > claimed:
                        file.flush()
                        _check_claim(path, plain, claimed := extent(plain))
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise PictureError(
                f"There is no room to unpack it in {tempfile.gettempdir()}: set TMPDIR to another "
                "disk."
            ) from error
        yield plain
