import errno
import importlib
import os
import shutil
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching, cpu, dispatcher

from sktframe._kernels import cache, jit
from sktframe._kernels.jit import on_compile

CALLER = """from sktframe._kernels.jit import kernel
from toy_callee import constant

@kernel
def answer():
    return constant()
"""
CALLEE = """from sktframe._kernels.jit import step

@step
def constant():
    return {}
"""


@pytest.fixture
def launch(tmp_path, monkeypatch):
    """Import a kernel as a new process would, and return its answer and how often it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "toy_caller.py").write_text(CALLER)

    def run(constant, after_import=lambda: None):
        (tmp_path / "toy_callee.py").write_text(CALLEE.format(constant))
        importlib.invalidate_caches()
        cache._digest.cache_clear()
        answer, calls = importlib.import_module("toy_caller").answer, []
        after_import()
        try:
            with on_compile(lambda: calls.append(None)):
                return answer(), len(calls)
        finally:
            del sys.modules["toy_caller"], sys.modules["toy_callee"]

    return run


def test_an_edited_callee_is_noticed_and_only_compiling_is_announced(launch):
    assert [launch(1), launch(1), launch(2), launch(2)] == [(1, 1), (1, 0), (2, 1), (2, 0)]


@pytest.mark.parametrize("write", [(Path, "write_bytes"), (os, "replace")])
def test_a_full_disk_runs_uncached_and_revives_no_old_code(launch, monkeypatch, write):
    def full(*args):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    launch(1)
    with monkeypatch.context() as patch:
        patch.setattr(*write, full)
        assert launch(2) == (2, 1)
    assert [launch(2), launch(2)] == [(2, 1), (2, 0)]


def test_a_folder_that_turns_unusable_runs_uncached(launch, tmp_path):
    def block():
        shutil.rmtree(tmp_path / "cache")
        (tmp_path / "cache").touch()

    assert launch(1, block) == (1, 1)


@pytest.mark.parametrize("share", [0, 0.01, 0.2, 0.6])
@pytest.mark.parametrize("is_cut", [False, True])
def test_a_damaged_cache_is_replaced(launch, tmp_path, caplog, share, is_cut):
    launch(1)
    (path,) = tmp_path.rglob("*.nbc")
    content = path.read_bytes()
    at = int(share * len(content))
    path.write_bytes(content[:at] + (b"" if is_cut else b"\xaa" * 64 + content[at + 64 :]))
    assert [launch(1), launch(1)] == [(1, 1), (1, 0)]
    assert not caplog.records


def rename(monkeypatch, module, name):
    """Give a module's classes another name for one attribute, as a later Numba might."""

    def renamed(code):
        names = tuple(f"{name}_2" if own == name else own for own in code.co_names)
        return code.replace(co_names=names)

    for kind in [kind for kind in vars(module).values() if isinstance(kind, type)]:
        for own, method in list(vars(kind).items()):
            if name in getattr(getattr(method, "__code__", None), "co_names", ()):
                monkeypatch.setattr(method, "__code__", renamed(method.__code__))
            if own == name:
                monkeypatch.setattr(kind, f"{name}_2", method, raising=False)
                monkeypatch.delattr(kind, name)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: rename(patch, caching, "_impl"),
        lambda patch: rename(patch, caching, "_cache_file"),
        lambda patch: rename(patch, caching, "_load_overload"),
        lambda patch: rename(patch, dispatcher, "_cache"),
        lambda patch: patch.setitem(sys.modules, cache.__name__, None),
        lambda patch: patch.delattr(cpu.CPUTargetOptions.__base__, "no_rewrites"),
    ],
)
def test_a_missing_private_name_costs_one_note(launch, monkeypatch, caplog, change):
    monkeypatch.setattr(jit, "_failures", [])
    monkeypatch.setattr(jit, "_has_options", jit._has_options.__wrapped__)
    change(monkeypatch)
    assert [launch(1)[0], launch(2)[0]] == [1, 2]
    assert ["older Numba" in message for message in caplog.messages] == [True]


def test_disabled_jit_is_refused_by_name(launch, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        launch(1)
