"""Writing a file whole or not at all."""

import itertools
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_PROBE_BYTES = 1 << 16


def is_empty(path: Path) -> bool:
    """Say whether this is a folder with nothing in it."""
    return path.is_dir() and not any(path.iterdir())


def refuse_existing(path: Path) -> None:
    """Raise if something has this name, other than an empty folder."""
    if os.path.lexists(path) and not is_empty(path):
        raise FileExistsError(f"{path} exists: pass --overwrite to replace it.")


def _lock(file: IO[bytes], wait: bool) -> None:
    """Take a lock, which the system releases however the process ends."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)


def clear_abandoned(path: Path) -> None:
    """Remove what killed runs left beside ``path``. A live run holds the lock on its own."""
    for lock in Path(os.path.realpath(path)).parent.glob(".sktframe-*.part"):
        with suppress(OSError):
            with open(lock, "r+b") as file:
                _lock(file, wait=False)
                shutil.rmtree(lock.with_suffix(".d.part"), ignore_errors=True)
            lock.unlink()


def _disk_fault(error: Exception, folder: Path) -> OSError | None:
    """Return the system's reason, if the error came from writing. Libraries hide it."""
    if (
        isinstance(error, OSError)
        and error.errno
        and folder.name.split(".")[1] in str(error.filename)
    ):
        return error
    try:
        for path in itertools.islice(filter(Path.is_file, folder.rglob("*")), 16):
            with open(path, "ab") as file:
                file.write(bytes(_PROBE_BYTES))
                file.flush()
                os.fsync(file.fileno())
    except OSError as fault:
        return fault
    return None


@contextmanager
def scratch_beside(path: Path, may_be_folder: bool = False) -> Iterator[Path]:
    """Yield a path of the same name in a private folder on the same disk, and remove both."""
    real = Path(os.path.realpath(path))
    if not real.parent.is_dir():
        folder = real.parent if path.is_symlink() else path.parent
        raise FileNotFoundError(f"The folder {folder} does not exist: create it first.")
    if real.exists() and not (real.is_file() or (may_be_folder and real.is_dir())):
        raise FileExistsError(f"{path} is not a regular file, so it cannot be replaced.")
    lock = real.with_name(f".sktframe-{secrets.token_hex(6)}.part")
    folder = lock.with_suffix(".d.part")
    try:
        with open(lock, "xb") as file:
            with suppress(OSError):  # Some file systems have no locks.
                _lock(file, wait=True)
            folder.mkdir(0o700)
            yield folder / path.name
    except Exception as error:
        if fault := _disk_fault(error, folder):
            raise OSError(fault.errno, fault.strerror, str(path)) from error
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            lock.unlink()


def _copy_access(old: Path, new: Path) -> None:
    if hasattr(os, "chown"):
        for owner in (-1, old.stat().st_uid):  # The group may be ours to give, and the owner not.
            with suppress(OSError):
                os.chown(new, owner, old.stat().st_gid)
    with suppress(OSError):  # Some file systems have no modes.
        shutil.copymode(old, new)


@contextmanager
def writing(
    path: Path, overwrite: bool, stale: Sequence[Path] = (), may_be_folder: bool = False
) -> Iterator[Path]:
    """Yield a temporary name, whose file takes the place of ``path`` if nothing goes wrong.

    Sidecars that are written beside it then take the place of the ``stale`` ones.
    """
    with scratch_beside(path, may_be_folder) as scratch:
        yield scratch
        if not scratch.is_dir():
            with open(scratch, "rb+") as file:
                # NumPy and GDAL say nothing if their last buffer does not fit, so try a byte more.
                size = file.seek(0, os.SEEK_END)
                file.write(b"\0")
                file.truncate(size)
                os.fsync(file.fileno())  # A full disk may show only now.
        if not overwrite:
            refuse_existing(path)
        real, old = Path(os.path.realpath(path)), scratch.with_name(f".{scratch.name}.old")
        if path.exists() and path.is_dir() == scratch.is_dir():
            _copy_access(path, scratch)
        if path.exists() and (path.is_dir() or scratch.is_dir()):  # No rename replaces a folder.
            real.rename(old)
        os.replace(scratch, real)
        for sidecar in stale:
            sidecar.unlink(missing_ok=True)
        for sidecar in set(scratch.parent.iterdir()) - {old}:
            shutil.move(sidecar, path.with_name(sidecar.name))
