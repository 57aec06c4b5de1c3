"""Holding BLAS to one thread, for any number of callers in any threads."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import threadpoolctl

Counts = list[tuple[Any, int]]


def _is_per_thread(library: Any) -> bool:
    """Say whether a limit binds only the thread that sets it, as some do from threadpoolctl 3.7."""
    if [int(part) for part in threadpoolctl.__version__.split(".")[:2]] < [3, 7]:
        return False
    is_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    return is_openmp or library.internal_api == "mkl"


@cache
def _libraries(per_thread: bool) -> list[Any]:
    found = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in found if _is_per_thread(library) == per_thread]


def _set(counts: Counts) -> None:
    for library, count in counts:
        # threadpoolctl 3.8 obeys only the thread that came first, but any caller may leave last.
        release = getattr(library, "clear_controlling_thread", lambda force: None)
        release(force=True)
        library.set_num_threads(count)
        release(force=True)


def _limit(per_thread: bool) -> Counts:
    """Set one thread, and return what was set before."""
    before = [(library, library.num_threads) for library in _libraries(per_thread)]
    _set([(library, 1) for library, _ in before])
    return before


class _SharedLimit:
    """The process-wide limit, which the last caller to leave lifts."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers = 0
        self.before: Counts = []

    def __enter__(self) -> None:
        with self.lock:
            if self.callers == 0:
                self.before = _limit(per_thread=False)
            self.callers += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.callers -= 1
            if self.callers == 0:
                _set(self.before)


_shared = _SharedLimit()


def _reset_after_fork() -> None:
    # The child has none of the parent's threads, so nobody else would lift their limit.
    global _shared
    if _shared.callers:
        _set(_shared.before)
    _shared = _SharedLimit()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS from competing with the kernels, and from rounding by its thread count."""
    with _shared:
        before = _limit(per_thread=True)
        try:
            yield
        finally:
            _set(before)
