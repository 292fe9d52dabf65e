"""A program written against the release gets the same answers today. Keys may be added, and none may go."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released" / "014bb05.json").read_text())
# How a run got there may change. These keep their type, and the errors among them may not grow.
ERRORS = {"error", "max_error", "error_estimate", "invariants"}
FREE = {"seconds", "elapsed", "ns", "nrs", "hmin", "hmax", "fcn", "derivatives", "jacobians", "methods", "points"}
FREE |= {"order", "trusted_digits", "last_error", "options", "ours", "message", "summary", "needs", "description"}
JUDGED = {"verdict", "band"}  # of a cell of `reproduce`: to correct one is no break
# A sweep's member has the keys of a run. These were null, for not known.
UNKNOWN = {"hmin", "hmax", "derivatives", "jacobians", "error", "max_error", "error_estimate"}
ROUND_OFF = 1e-11


def number(x):
    try:
        return None if isinstance(x, bool) else float(x)
    except (TypeError, ValueError):
        return None


def label(entry):
    """The cells of an experiment share its name."""
    return f"{entry['name']} {entry['quantity']}" if "quantity" in entry else entry["name"]


def differences(old, new, path=(), leeway=1e-7):
    keys = {part for key in path for part in str(key).split(".")}
    if type(old) is not type(new):
        yield path, old, new
    elif isinstance(old, dict):
        # Where max_steps ends a run is the steps' doing, and `error` holds it to the closed form there.
        is_cut_short = "is used up" in str(old.get("message")) and old.get("error") is not None
        for key in old:
            if "verdict" in old and key in JUDGED and type(new.get(key)) is type(old[key]):
                continue
            if "member" in old and key in UNKNOWN and old[key] in (None, "") and key in new:
                continue
            room = max(leeway, 2 * (number(old.get("error")) or 0)) if key == "final" else leeway
            if key not in new:
                yield (*path, key), "is gone"
            elif not (is_cut_short and key in ("t", "final")):
                yield from differences(old[key], new[key], (*path, key), room)
    elif keys & FREE:
        return
    elif isinstance(old, list) and old and isinstance(old[0], dict) and "name" in old[0]:  # a listing, which may grow
        yield from differences(*({label(each): each for each in listing} for listing in (old, new)), path)
    elif "__all__" in str(path):  # likewise
        yield from ((path, name, "is gone") for name in old if name not in new)
    elif isinstance(old, list) and len(old) == len(new):
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, (*path, i))
    elif number(old) is None or number(new) is None:
        yield from [(path, old, new)] if old != new else []
    elif not (
        number(new) <= 3 * number(old) + ROUND_OFF
        if keys & ERRORS
        else number(new) == pytest.approx(number(old), rel=1e-6, abs=leeway)
    ):
        yield path, old, new


@pytest.mark.optimised
def test_the_calls_of_the_release():
    as_users_run_it = os.environ | {"ODECTL_CHECKS": "0"}
    done = subprocess.run([sys.executable, HERE / "replay.py"], capture_output=True, text=True, env=as_users_run_it)
    assert done.returncode == 0, done.stderr
    today = json.loads(done.stdout)
    assert [
        difference for call in RELEASED for difference in differences(RELEASED[call], today[call], (call[:70],))
    ] == []


@pytest.mark.parametrize(
    "new",
    [{"final": {"x": 1.001}, "error": 1e-9}, {"final": {}, "error": 1e-9}, {"final": {"x": 1.0}, "error": 1e-8}],
)
def test_a_break_would_be_seen(new):
    assert list(differences({"final": {"x": 1.0}, "error": 1e-9}, new))


def test_a_cell_may_change_its_verdict_and_its_band_and_nothing_else():
    cell = {"name": "table", "quantity": "ns", "printed": "5", "verdict": "reproduced", "band": "0 9"}
    assert not list(differences([cell], [cell | {"verdict": "ours", "band": "4 6"}, cell | {"quantity": "nrs"}]))
    for change in ({"printed": "6"}, {"quantity": "nrs"}, {"verdict": None}, {"band": [4, 6]}):
        assert list(differences([cell], [cell | change]))
