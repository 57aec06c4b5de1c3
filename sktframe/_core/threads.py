"""The one thread pool, safe under concurrent callers and after a fork."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numba

from sktframe._core.blas import serial_blas

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_POOL_THREADS = 256  # Threads start on demand, so the ceiling costs nothing.
_caller = threading.local()
_pool: ThreadPoolExecutor


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MAX_POOL_THREADS, thread_name_prefix="sktframe")


_start_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_pool)  # A child has no threads.


def count_threads(n_jobs: int | None) -> int:
    """Turn ``n_jobs`` into a thread count; negative values count back from all, as in joblib."""
    available: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    if n_jobs is None:
        return available
    return int(n_jobs) if n_jobs > 0 else max(1, available + 1 + int(n_jobs))


def current_threads() -> int:
    """Return the number of threads that the calling thread may use."""
    return getattr(_caller, "threads", 1)


@contextmanager
def use_threads(n_jobs: int | None) -> Iterator[None]:
    """Let `run` use ``n_jobs`` threads, and hold BLAS to one meanwhile."""
    before = current_threads()
    try:
        _caller.threads = count_threads(n_jobs)
        with serial_blas():
            yield
    finally:
        _caller.threads = before


def run(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Return ``[work(task) for task in tasks]``, computed on the pool.

    The caller works too, so a busy pool cannot stall it and Ctrl-C lands between two tasks.
    """
    threads = current_threads()
    n_helpers = min(threads, len(tasks)) - 1
    if n_helpers <= 0:
        return [work(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting = list(reversed(range(len(tasks))))

    def drain() -> None:
        _caller.threads = threads // (n_helpers + 1)  # Its share, for tasks that run tasks.
        while True:
            try:
                index = waiting.pop()
            except IndexError:
                return
            results[index] = work(tasks[index])

    helpers = []
    try:
        with suppress(RuntimeError):  # No new threads, as at interpreter exit: work alone.
            for _ in range(n_helpers):
                helpers.append(_pool.submit(drain))
        drain()
    finally:
        _caller.threads = threads
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results


def spans(length: int, step: int) -> list[tuple[int, int]]:
    """Cut ``range(length)`` into ``(start, stop)`` pairs of ``step``, the last one shorter."""
    return [(start, min(start + step, length)) for start in range(0, length, step)]


def run_alternating(work: Callable[[Task], object], tasks: Sequence[Task]) -> None:
    """Run the even tasks, then the odd ones, for bands that write into their neighbours."""
    run(work, tasks[::2])
    run(work, tasks[1::2])
