"""Imports point one way, down the table in docs/architecture.md, and no modules form a cycle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sktframe

ROOT = Path(sktframe.__file__).parent
LAYERS = [
    "__main__", "cli", "napari", "plot", "functions", "estimators", "metrics", "psf", "solvers",
    "preprocessing", "_migrations", "noise", "frames", "io", "_kernels", "_core", "exceptions",
]  # fmt: skip
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported_by(module):
    """Yield sktframe's modules that one imports, within functions and for type checkers too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("sktframe."):
            source = node.module.removeprefix("sktframe").lstrip(".")
            for alias in node.names:
                inner = f"{source}.{alias.name}".lstrip(".")
                yield from [name for name in (inner, source) if name in MODULES][:1]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    own = [name for name in MODULES if name.split(".")[0] == layer]
    used = {other.split(".")[0] for name in own for other in imported_by(name)}
    assert own and used <= set(LAYERS[LAYERS.index(layer) :])


def test_every_module_has_a_layer():
    assert {name.split(".")[0] for name in MODULES} == set(LAYERS)


def test_no_cycle():
    order = TopologicalSorter({name: set(imported_by(name)) for name in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_only_the_modules_with_a_fallback_use_numbas_private_names():
    users = {name for name, path in MODULES.items() if "numba.core" in path.read_text("utf-8")}
    assert users == {"_kernels.jit", "_kernels.cache"}
