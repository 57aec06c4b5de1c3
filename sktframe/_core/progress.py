"""How far a long computation has come. Solvers mark their parts, and a caller may listen."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")
_caller = threading.local()


@dataclass
class _Meter:
    tick: Callable[[int], object]
    end: float  # Of the innermost part.
    done: float = 0.0


@contextmanager
def listening(tick: Callable[[int], object]) -> Iterator[None]:
    """Tell ``tick`` of each value that this thread restores. What it raises ends the work."""
    _caller.listener = tick
    try:
        yield
    finally:
        _caller.listener = None


@contextmanager
def reporting(total: int, tick: Callable[[int], object]) -> Iterator[None]:
    """Call ``tick`` with numbers that add up to ``total``, as this thread finishes parts."""
    listener = getattr(_caller, "listener", None)
    both = tick if listener is None else lambda count: (tick(count), listener(count))
    outer, _caller.meter = getattr(_caller, "meter", None), _Meter(both, total)
    try:
        with part(1):
            yield
    finally:
        _caller.meter = outer


@contextmanager
def part(share: float) -> Iterator[None]:
    """Mark the work inside as this share of what is left of the enclosing part."""
    if (meter := getattr(_caller, "meter", None)) is None:
        yield
        return
    outer_end = meter.end
    meter.end -= (1 - share) * (outer_end - meter.done)
    try:
        yield
        if count := int(meter.end) - int(meter.done):
            meter.tick(count)
        meter.done = meter.end
    finally:
        meter.end = outer_end


def tracked(items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items, each as an equal share of what is left of the enclosing part."""
    for index, item in enumerate(items):
        with part(1 / (len(items) - index)):
            yield item
