"""How every kernel is compiled. Numba's private names only add speed, and none is required."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, NoReturn

import numba
from numba import njit
from numba.extending import is_jitted

# NumPy's error model drops the zero-division checks that stop vectorisation.
_PUBLIC: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# Without the runtime there is no reference counting, whose atomics make threads contend.
_KERNEL = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_STEP = {**_KERNEL, "no_cpython_wrapper": True}
_INLINED = {**_STEP, "forceinline": True}
_kernels: set[Callable[..., Any]] = set()  # Those with a cache.
_failures: list[Exception] = []


def _note(error: Exception) -> None:
    """Say once that speed is lost. A warning would stop programs that make warnings errors."""
    if not _failures:
        logging.getLogger("sktframe").warning(
            f"sktframe: Numba {numba.__version__} has changed inside ({error}), so kernels may be "
            "compiled in every run. Results are the same. For speed, upgrade sktframe or install "
            "an older Numba."
        )
    _failures.append(error)


@cache
def _has_options() -> bool:
    """Say whether Numba knows the private options. It would refuse one only on the first call."""
    try:
        from numba.core.cpu import CPUTargetOptions

        for name in _INLINED:
            getattr(CPUTargetOptions, name)
    except (ImportError, AttributeError) as error:
        _note(error)
        return False
    return True


def _compiled(function: Callable[..., Any], private: dict[str, Any]) -> Any:
    return njit(**_PUBLIC, **(private if _has_options() else {}))(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, with a disk cache wherever one can be written."""
    compiled = _compiled(function, _KERNEL)
    if not is_jitted(compiled):
        return _refuse_interpreter  # On the call, so that what needs no kernel still works.
    # Numba's public cache is no way out: it would run old callees, and crash on a damaged file.
    if _has_options():  # Code that needs the runtime cannot be loaded without the compiler.
        try:
            from sktframe._kernels.cache import KernelCache

            if not hasattr(compiled, "_cache"):
                raise AttributeError("its dispatchers have no _cache")
            with suppress(RuntimeError, OSError):  # No folder can be written.
                compiled._cache = KernelCache(function, _note)
            _kernels.add(compiled)
        except Exception as error:
            _note(error)
    return compiled


def _refuse_interpreter(*args: Any, **kwargs: Any) -> NoReturn:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but sktframe's kernels run only when compiled: unset it."
    )


def _without_literals(compiled: Any) -> Any:
    """Compile once for all constant arguments, and not once for each. LLVM folds them anyway."""
    if is_jitted(compiled):
        try:
            template, plain = compiled.get_call_template, numba.types.unliteral
        except AttributeError as error:
            _note(error)
            return compiled
        vars(compiled)["get_call_template"] = lambda args, kws: template(
            tuple(map(plain, args)), kws
        )
    return compiled


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return _without_literals(_compiled(function, _STEP))


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into its callers, so that its vectors stay in registers."""
    return _without_literals(_compiled(function, _INLINED))


def _announcing(callback: Callable[[], object]) -> Any:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if (started.data or {}).get("dispatcher") in _kernels:
                callback()

        def on_end(self, ended: Any) -> None:
            pass

    return event.install_listener("numba:compile", Announcer())


@contextmanager
def on_compile(callback: Callable[[], object]) -> Iterator[None]:
    """Call back before each kernel that the cache lacks is compiled, on the compiling thread."""
    with ExitStack() as listeners:
        with suppress(Exception):  # Only the announcement is lost.
            listeners.enter_context(_announcing(callback))
        yield
