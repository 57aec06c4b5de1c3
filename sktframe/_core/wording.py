"""How a message spells a parameter: as Python does, or as the program that runs us does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Speller = Callable[[str, Any], str]  # Given a parameter, and its value or an ellipsis.

_spellers: list[Speller] = []  # Not one for each thread, since the pool's threads speak too.


@contextmanager
def spelled_by(speller: Speller) -> Iterator[None]:
    """Let messages name the options of a command line, in place of parameters."""
    _spellers.append(speller)
    try:
        yield
    finally:
        _spellers.pop()


def is_python() -> bool:
    """Say whether the reader can follow advice that needs Python."""
    return not _spellers


def named(parameter: str, value: Any = ...) -> str:
    """Spell a parameter, alone or with a value."""
    if _spellers:
        return _spellers[-1](parameter, value)
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    return parameter if value is ... else f"{parameter}={value!r}"


def in_python(advice: str) -> str:
    """Return the last part of a message, if the reader can follow it."""
    return f" In Python, {advice}" * is_python()
