"""Constraints on parameters and fitted attributes, declared as data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from sktframe._core.containers import unwrapped
from sktframe._core.wording import is_python, named


class ParameterError(ValueError, TypeError):
    """A parameter has a wrong type or value."""


@dataclass(frozen=True)
class Rule:
    """A test of one value, and its wording for the error. ``a | b`` accepts either."""

    wording: str
    accepts: Callable[[Any], bool]
    typed: str | None = None  # The wording for a command line, if it differs. Empty for an object.

    def __or__(self, other: "Rule") -> "Rule":
        typed = (rule.wording if rule.typed is None else rule.typed for rule in (self, other))
        return Rule(
            f"{self.wording} or {other.wording}",
            lambda v: self.accepts(v) or other.accepts(v),
            " or ".join(filter(None, typed)),
        )

    def check(self, name: str, value: Any) -> None:
        """Raise `ParameterError` unless the value is accepted."""
        if not self.accepts(value):
            shown = f"an array of shape {value.shape}" if getattr(value, "ndim", 0) else repr(value)
            subject, wording = f"The {name!r} parameter", self.wording
            if not is_python():
                subject, wording = named(name), self.typed or wording
                shown = "'none'" if value is None else shown
            raise ParameterError(f"{subject} must be {wording}. Got {shown}.")


def _ranged(noun: str, kind: type, low: float, high: float) -> Rule:
    def accepts(value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, kind):
            return False
        number: Any = value
        return bool(low <= number <= high and abs(number) < math.inf)

    if high < math.inf:
        return Rule(f"{noun} from {low} to {high}", accepts)
    return Rule(f"{noun} >= {low}" if low > -math.inf else noun, accepts)


def real(low: float = -math.inf, high: float = math.inf) -> Rule:
    """Accept finite numbers in a closed range."""
    return _ranged("a finite number", Real, low, high)


def integer(low: float = -math.inf, high: float = math.inf) -> Rule:
    """Accept integers in a closed range."""
    return _ranged("an integer", Integral, low, high)


def one_of(*options: str | None) -> Rule:
    """Accept the given strings, and None if it is among them."""
    wording = " or ".join(map(repr, options))
    typed = " or ".join(repr(option or "none") for option in options)
    return Rule(wording, lambda v: isinstance(v, str | None) and v in options, typed)


def each(wording: str, rule: Rule) -> Rule:
    """Accept a non-empty sequence whose entries all follow ``rule``."""

    def accepts(value: Any) -> bool:
        is_sequence = isinstance(value, tuple | list) or getattr(value, "ndim", 0) == 1
        return is_sequence and len(value) > 0 and all(map(rule.accepts, value))

    return Rule(wording, accepts)


NONE = one_of(None)
AUTO = one_of("auto")
POSITIVE = Rule("a finite number > 0", lambda v: real(0).accepts(v) and v > 0)
BOOLEAN = Rule("a boolean", lambda v: isinstance(v, bool | np.bool_))
ARRAY = Rule(
    "an array",
    lambda v: isinstance(v, list | tuple) or getattr(unwrapped(v), "ndim", 0) > 0,
    typed="",
)
ANYTHING = Rule("anything", lambda v: True)
FINITE = Rule(
    "a finite array",
    lambda v: isinstance(v, np.ndarray) and v.dtype.kind == "f" and bool(np.isfinite(v).all()),
)
RANDOM_STATE = (
    integer(0)
    | NONE
    | Rule(
        "a NumPy random generator",
        lambda v: isinstance(v, np.random.RandomState | np.random.Generator),
        typed="",
    )
)
