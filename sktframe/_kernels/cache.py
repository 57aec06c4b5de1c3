"""Numba's disk cache, made to notice every edit and to survive a failing disk.

It leans on Numba's private names. Where one has gone, `KernelCache` raises or calls back.
"""

import hashlib
import os
import pickle
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_SEAL_BYTES = hashlib.sha256().digest_size


@cache
def _digest(folder: Path) -> str:
    """Hash all source in a folder."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob("[!.]*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Files:
    """One kernel's entries, a file each. A stale or damaged one counts as absent."""

    def __init__(self, stem: Path, stamp: object) -> None:
        self._stem, self._stamp = stem, repr(stamp).encode()

    def _path(self, key: Any) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:12]}.nbc")

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).digest()

    def save(self, key: Any, data: Any) -> None:
        path, content = self._path(key), dumps((key, data))
        scratch = path.with_suffix(f".{secrets.token_hex(4)}")  # Others may be reading or writing.
        try:
            scratch.write_bytes(self._seal(content) + content)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        # Before anything is unpickled, since LLVM aborts the process on damaged code.
        if stored[:_SEAL_BYTES] != self._seal(content := stored[_SEAL_BYTES:]):
            return None
        own_key, data = pickle.loads(content)
        return data if own_key == key else None


class KernelCache(FunctionCache):
    """A cache keyed on all source beside the function, since callees are compiled into it."""

    def __init__(
        self, function: Callable[..., Any], on_failure: Callable[[Exception], None]
    ) -> None:
        super().__init__(function)
        folder = Path(function.__code__.co_filename).parent
        stamp = numba.__version__, self._impl.locator.get_source_stamp(), _digest(folder)
        del self._cache_file  # This raises if Numba would not use the one below.
        self._cache_file = _Files(Path(self.cache_path, self._impl.filename_base), stamp)
        self._on_failure = on_failure

    def _tried(self, call: Callable[[], Any]) -> Any:
        try:
            with suppress(OSError):
                return call()
        except Exception as error:
            self._on_failure(error)
        return None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load compiled code without first loading the compiler, which takes far longer."""
        return self._tried(lambda: self._load_overload(sig, target_context))

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store compiled code, if the disk takes it."""
        self._tried(lambda: FunctionCache.save_overload(self, sig, data))
