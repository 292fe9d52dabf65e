"""What lies exactly on a threshold, for an instant or for good."""

import math
from pathlib import Path

import pytest
from conftest import problem, slow
from pytest import approx

import odectl

METHODS = ["taylor", slow("dop853"), slow("radau")]
ON_THE_CLOCK = {
    "t == 1 or t == 2": [1, 2],
    "t != 2": [0, 2],
    "x != 2 and t > 1": [1, 2],
    "t != 0": [0],
    "if(t > 0, 1, 0) > 0.5": [0],
    "mod(t, 1.5) != 0": [0, 1.5, 3],
    "mod(3 - t, 1.5) == 0": [0, 1.5, 3],
    "ceil(t) == t": [0, 1, 2, 3],
    "fmod(t - 3, 2) == 0": [1, 3],
    "sign(x - 2) == 1": [2],
    "min(x, 2) >= 2": [2],
    "min(x, 2) > 2": [],
    "max(2 - x^2, 0) == 0": [math.sqrt(2)],
    "max(1.3 - exp(x), 0) <= 0": [math.log(1.3)],
    "clip(sin(2*x), -0.5, 0.5) >= 0.5": [math.pi / 12, 13 * math.pi / 12],
    "t > 2 and sqrt(1 - x) == 5": [],
    "sqrt(1 - x) > 5": [],
    "sqrt(x - 1) > 1": [2],
}


def watched(conditions, span="0, 3.5", more=""):
    lines = "".join(f'\n  e{k}: {{whenever: "{x}", set: {{n: n + 1}}{more}}}' for k, x in enumerate(conditions))
    return problem("x': 1, n': 0", "others: 0", span, f"events:{lines}")


@pytest.mark.parametrize("method", METHODS)
def test_conditions_all_together(method):
    run = odectl.solve(watched(ON_THE_CLOCK), method=method)
    found = {x: run.events[f"e{k}"].t.tolist() for k, x in enumerate(ON_THE_CLOCK)}
    assert found == {x: approx(times, abs=1e-9) for x, times in ON_THE_CLOCK.items()}


@pytest.mark.parametrize("condition", ON_THE_CLOCK)
def test_a_condition_alone_and_across_a_seam(cli, condition):
    Path("p.yaml").write_text(watched([condition]).text)
    assert cli("solve", "p.yaml", "-o", "whole.h5").code == cli("solve", "p.yaml", "--until", 2, "-o", "r.h5").code == 0
    assert cli("resume", "r.h5", "--until", 3.5).code == 0
    for run in map(odectl.read, ("whole.h5", "r.h5")):
        assert run.events["e0"].t.tolist() == approx(ON_THE_CLOCK[condition], abs=1e-9) and not run.stats.warnings


@pytest.mark.parametrize("condition", ["max(x - 1, 0) > 0", "max(1 - x, 0) <= 0", "x == 1 and t > 0"])
def test_sensitivities_at_the_edge_of_a_plateau(condition):
    more = f'parameters: {{w: 2}}\nevents: {{e: {{whenever: "{condition}", set: {{n: t}}}}}}'
    run = odectl.solve(problem("x': w, n': 0", "others: 0", "0, 1", more), sensitivity="w")
    assert run.stats.sensitivities["n"]["w"] == approx(-1 / 4)


def test_when_fires_at_both_edges_of_a_plateau():
    events = 'events: {on: {when: "max(0, t - 1) > 0"}, off: {when: "max(0, 1.5 - x)"}}'
    run = odectl.solve(problem("x': 1", "x: 0", "0, 2", events))
    assert [run.events[name].t.tolist() for name in ("on", "off")] == [[1], approx([1.5])] and not run.stats.warnings


def test_instants_backward():
    assert odectl.solve(watched(["mod(t, 24) == 0"], "72, 1")).events["e0"].t.tolist() == [72, 48, 24]


def test_a_firing_lapses_in_a_gap():
    assert odectl.solve(watched(["t != 2"], "0, 4", ", lapses: true, delay: 3")).stats.final["n"] == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_state_that_is_set_to_a_threshold_is_on_it(method):
    """f is 0, 1, 2, 3 and then 2, each for one unit of time."""
    areas = {"f == 1": 1, "f >= 1": 4, "f > 1": 3, "floor(f)": 8, "ceil(f)": 8, "round(f/2)": 5, "mod(f, 2) == 0": 3}
    areas |= {"steps(f)": 3 + 5 + 7 + 5, "max(2 - t, 0) == 0": 3, "floor(max(2 - t, 0))": 1}
    rates = ", ".join(f'x{k}\': "{formula}"' for k, formula in enumerate(areas))
    more = """tables: {steps: {x: [0, 1, 2, 3], y: [0, 3, 5, 7], interpolation: previous}}
events:
  up: {at: [1, 2, 3], set: {f: f + 1}}
  down: {at: 4, set: {f: 2}}
  even: {whenever: "mod(f, 2) == 0 and t > 0.5"}"""
    run = odectl.solve(problem(f"f': 0, {rates}", "others: 0", "0, 5", more), method=method)
    assert dict(zip(areas, run.y[-1, 1:], strict=True)) == approx(areas)
    assert run.events["even"].t.tolist() == [0.5, 2, 4]


@pytest.mark.parametrize("method", ["taylor", "dop853", slow("radau")])
def test_a_tank_that_has_run_dry_is_at_zero(method):
    tank = problem(
        """h': "if(h > 0, -k, 0)", dry': h == 0, s': sign(h)""", "h: 1, others: 0", "0, 4", "parameters: {k: 1}"
    )
    for k in (0.3, 0.7, 1, 1.9):
        assert odectl.solve(tank, method=method, set={"k": k}).y[-1, 1:] == approx([4 - 1 / k, 1 / k])
