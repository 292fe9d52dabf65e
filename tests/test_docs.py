"""The manual is true: its commands run, its links lead somewhere, and the wheel works on its own."""

import os
import re
import runpy
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from conftest import posix

import odectl

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@posix
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_command_runs(page):
    """`sh` and `python` blocks run in order. A block that starts with a file's name is saved first."""
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    text = page.read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if named := re.match(r"(?:#|<!--) (\w+\.(?:yaml|xml))", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language in ("sh", "python"):
            command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            done = subprocess.run(command, capture_output=True, text=True, env=environment)
            assert done.returncode == 0, done.stderr
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()


@posix
def test_the_wheel_runs_the_main_job_from_an_empty_folder(tmp_path):
    site, empty = tmp_path / "site", tmp_path / "empty"
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], check=True)
    empty.mkdir()
    # -S leaves out the hook of an editable install, so that only the wheel can be found; and there is no compiler.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")]), "PATH": ""}
    for arguments in (
        "solve kepler.yaml --method nordsieck6",
        "solve heated_room --config quick --no-out",
        "reproduce",
    ):
        subprocess.run(
            [sys.executable, "-S", site / "bin" / "odectl", *arguments.split()], cwd=empty, env=environment, check=True
        )
    assert os.listdir(empty) == ["kepler_nordsieck6_1e-10.h5"]


def test_the_method_of_the_architecture_page(monkeypatch):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    printed, segmented = re.findall(r"^```py\w*\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert printed == (ROOT / "tests" / "released" / "heun.txt").read_text()
    (path := Path("page.py").absolute()).write_text(printed + segmented)
    method = runpy.run_path(str(path))["SegmentedHeun"]
    monkeypatch.setattr("odectl.methods.find", lambda *_: method)
    growth = {"span": [0, 1], "equations": {"y'": "y"}, "initial": {"y": 1}}
    for digits in (None, 20):
        run = odectl.solve(growth, method="heun", step=1, points=3, digits=digits, estimate=False)
        assert run["y"].tolist() == [1, 1 + 1 / 2 + 1 / 8, 2.5]
