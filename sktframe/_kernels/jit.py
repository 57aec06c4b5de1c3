"""The compiler options that every kernel shares."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Without the runtime there is no reference counting, whose atomics make threads contend.
# NumPy's error model drops the zero-division checks that stop vectorisation.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, with a disk cache wherever one can be written."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return njit(**_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into its callers, so that its vectors stay in registers."""
    return njit(forceinline=True, **_INTERNAL)(function)
