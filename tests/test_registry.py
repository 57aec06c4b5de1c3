"""Whatever cannot read the one list of estimators still agrees with it."""

import re
from pathlib import Path

import pytest

import sktframe
from sktframe.estimators.registry import REGISTRY, TASKS
from tests.stored.record import FITTED, UNFITTED


def test_the_package_exports_the_registry():
    functions = "denoise", "deblur", "inpaint", "despeckle", "load", "save"
    assert set(sktframe.__all__) == {*REGISTRY, "RestorationWarning", *functions}
    assert set(sktframe.__all__) <= set(dir(sktframe))
    assert all(getattr(sktframe, name).__name__ == name for name in sktframe.__all__)
    for_checkers = re.findall(r"import (\w+) as \1\b", Path(sktframe.__file__).read_text("utf-8"))
    assert set(for_checkers) == set(sktframe.__all__)


def test_the_api_page_lists_the_registry():
    page = (Path(__file__).parents[1] / "docs" / "api.rst").read_text("utf-8")
    section = page[page.index("Estimators\n---") : page.index("Frames\n---")]
    assert set(re.findall(r"^   (\w+)$", section, re.M)) == set(REGISTRY)


@pytest.mark.parametrize("cases", [FITTED, UNFITTED])
def test_the_stored_cases_cover_the_registry(cases):
    assert {type(case.estimator).__name__ for case in cases.values()} == set(REGISTRY)


def test_the_tasks_offer_the_registry():
    assert {name for task in TASKS.values() for name in task.methods.values()} == set(REGISTRY)
