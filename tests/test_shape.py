"""The rules of docs/architecture.md that import-linter cannot hold."""

import ast
import inspect
import re
from collections import defaultdict
from pathlib import Path

import pytest
from conftest import METHODS

import odectl
from odectl import methods
from odectl.integrate import records
from odectl.integrate.abilities import Feature
from odectl.integrate.request import Request
from odectl.solver.matching import HAS

PACKAGE = Path(odectl.__file__).parent
SOURCES = {path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
RECORDS = {
    name.lower()
    for name, kind in vars(records).items()
    if inspect.isclass(kind) and kind.__module__ == records.__name__
}
RECORDS.add(Request.__name__.lower())


def written_records(source):
    """Those to which, or to whose arrays, something is assigned. A record goes by its class's name everywhere."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
            path = re.sub(r"\[.*", "", ast.unparse(node)).split(".")
            if len(path) > 1 and path[-2] in RECORDS:
                yield path[-2]


def test_each_record_has_one_writer_beside_its_own_methods():
    writers = defaultdict(set)
    for name, source in SOURCES.items():
        for record in written_records(source):
            writers[record].add(name.removeprefix("integrate/"))
    assert writers == {
        "stepping": {"driver.py"},
        "symptoms": {"health.py"},
        "sighting": {"lookout.py"},
        "depths": {"troughs.py"},
        "cells": {"switching.py"},
        "search": {"crossings.py"},
        "schedule": {"actions.py"},
        "turns": {"timing.py"},
        "truths": {"conditions.py"},
        "kinks": {"knots.py"},
        "queue": {"waiting.py"},
        "drift": {"output.py"},
        "readings": {"meter.py"},
        "cursor": {"output.py"},
    }


@pytest.mark.parametrize("name", [*methods.own(), *methods.SCIPY])
def test_a_method_is_named_only_in_its_own_files_and_by_auto(name):
    own = "scipy" if name in methods.SCIPY else name.replace("-", "_")
    allowed = (f"methods/{own}.py", f"methods/{own}/", f"methods/_{own}_", "solver/auto.py")
    # `odectl lmef` and `odectl.lmef` are named after the method, and build it
    allowed += ("__init__.py", "cli/application.py", "cli/lmef.py", "studies/construction.py") if name == "lmef" else ()
    allowed += ("methods/__init__.py",) if name in methods.SCIPY else ()
    pattern = re.compile(rf"(?<![\w-]){re.escape(name)}(?![\w-])")
    assert [path for path, source in SOURCES.items() if pattern.search(source) and not path.startswith(allowed)] == []


def test_every_feature_can_be_told_and_every_method_says_its_order():
    assert set(HAS) == set(Feature)
    assert all(method.orders() for method in METHODS)
