"""`whenever`, windows, counts, delays, priorities, periods that change, and families of events."""

import math
from pathlib import Path

import numpy as np
import pytest
from conftest import problem, slow

import odectl
from odectl.expr.graph import ordered
from odectl.solver.preparation import prepare


def clock(events, span="0, 10", parameters="k: 1"):
    lines = "".join(f"\n  {line.strip()}" for line in events.split(";"))
    return problem("x': 1, n': 0*k", "others: 0", span, f"parameters: {{{parameters}}}\nevents:{lines}")


def times(run):
    assert not run.stats.warnings
    return {name: pytest.approx(firings.t.tolist()) for name, firings in run.events.items()}


def test_whenever_fires_by_motion_by_a_jump_and_at_the_start():
    events = """add: {every: 2, start: 1, set: {n: n + 1}}; first: {whenever: x >= 0}; moved: {whenever: sin(x) > 0.5};
        reached: {whenever: n >= 2}; passed: {whenever: n > 2, set: {n: 0, k: k + 1}}; equal: {whenever: n == 1};
        chained: {whenever: k > 1 and n < 1}; late: {whenever: x > 0, start: 5}; crossed: {whenever: x == 4.5}"""
    assert times(odectl.solve(clock(events))) == {
        "add": [1, 3, 5, 7, 9],
        "first": [0],
        "moved": [math.pi / 6, 13 * math.pi / 6],
        "reached": [3, 9],
        "passed": [5],
        "equal": [1, 7],
        "chained": [5],
        "late": [],
        "crossed": [4.5],
    }


def test_counts_windows_lists_and_periods():
    events = """few: {every: 1, count: 3}; none: {when: x - 1, count: 0};
        window: {when: sin(pi*x), start: 2.5, until: 5.5};
        last: {every: 0.1, start: 9.1, until: 9.3};
        listed: {at: doses, start: 2}; slower: {every: k, until: 8, set: {k: 2*k}}; follows: {every: 3*k/2}"""
    assert times(odectl.solve(clock(events, parameters="k: 1, doses: [1, 4, 6]"))) == {
        "few": [0, 1, 2],
        "none": [],
        "window": [3, 4, 5],
        "last": [9.1, 9.2, 9.3],
        "listed": [4, 6],
        "slower": [0, 2, 6],
        "follows": [0, 6],
    }


def test_delays_and_priorities_also_across_a_seam(cli):
    events = """low: {at: 3, set: {n: 10*n + 1}}; late: {at: [1, 2], delay: 2, priority: 5, set: {n: 10*n + x}};
        high: {whenever: x >= 3, priority: 2, set: {n: 10*n + 2}}; faster: {every: 2/k, start: 0.5, set: {k: 2}};
        end: {when: x - 4.25, delay: n/1000, stop: true}"""
    Path("p.yaml").write_text(clock(events).text)
    whole = cli("solve", "p.yaml", "--format", "json").record
    assert (whole["final"]["n"], whole["t"]) == pytest.approx((3214, 4.25 + 3.214)) and whole["events"]["faster"] == 7
    cli("solve", "p.yaml", "--until", 3.25, "--out", "r.h5")
    resumed = cli("resume", "r.h5", "--until", 10, "--format", "json").record
    assert resumed["final"] == pytest.approx(whole["final"]) and resumed["events"] == whole["events"]


@pytest.mark.parametrize(
    "events, words",
    [
        slow("a: {whenever: n < 1, set: {n: 2}}; b: {whenever: n > 1, set: {n: 0}}", "without end"),
        slow("a: {at: 2, delay: 1 - x, set: {n: 1}}", "`delay` or `every` of a has become negative"),
        slow("a: {every: 0.001, delay: 9, set: {n: 1}}", "wait for their delay"),
        slow("a: {every: k, set: {k: k/2}}", "too short"),
    ],
)
def test_runs_that_cannot_go_on(events, words):
    with pytest.raises(odectl.SolveError, match=words):
        odectl.solve(clock(events))


@pytest.mark.parametrize(
    "events, words",
    [
        ("a: {whenever: x - 1}", "6:17: `whenever` takes a condition"),
        ("a: {whenever: x > 1, when: x}", "exactly one of"),
        ("a: {at: 1, delay: 1}", "`delay` goes with `set` or `stop`"),
        ("a: {at: 1, delay: -1, stop: true}", "cannot be negative"),
        ("a: {at: 1, values: [n], set: {n: 1}}", "n is no parameter that this event sets"),
        ("a: {at: 1, count: -1}", "count: expected a count"),
        ("a: {at: 1, count: 2, stop: 3}", "would never stop"),
        ("a: {when: x, start: 3, until: 2}", "cannot come before"),
        ("a: {when: x, until: x}", "must be a constant"),
        ("a[1] for i in 1..2: {at: i}", r"duplicate event a\[1\]"),
        ("a[i] for i in 1..2: {at: i, set: {n: 1, n: 2}}", "given twice"),
    ],
)
def test_errors(events, words):
    with pytest.raises(odectl.ProblemError, match=words):
        prepare(clock(events))


def test_a_guard_that_the_start_moves_to_and_fro():
    run = odectl.solve(clock('a: {when: "t - if(t > 0, floor(t), ceil(t))"}', "0, 0.5"), max_steps=100)
    assert run.stats.t == 0.5


def test_values_that_are_staged():
    events = "a: {at: 1, delay: 2, values: [k], set: {k: x, n: 10*k + x}}"
    assert odectl.solve(clock(events, parameters="k: 7")).stats.final["n"] == pytest.approx(13)


def test_a_name_that_only_looks_like_a_family():
    assert clock("wait for x[1]: {at: 1}").model.dynamics.event_names == ["wait for x[1]"]


def cells(count):
    events = """events:
      spike[i] for i in 1..N:
        whenever: v[i] > 1
        set: {'v[i]': 0, total: total + i, 'w[j] for j in i..min(i + 1, N)': 'w[j] + 1'}
      kick[i] for i in 1..2: {at: [i/8, 1 + i/8], set: {'w[i]': 'w[i] + 100*i'}}"""
    equations = "v[i]' for i in 1..N: 1 + i/N, w[i]' for i in 1..N: 0, total': 0"
    return problem(equations, "others: 0", "0, 1.4321", f"parameters: {{N: {count}}}\n{events}")


@pytest.mark.parametrize("count", [4, slow(1000)])
def test_a_family(count):
    run, numbers = odectl.solve(cells(count), save="final"), np.arange(1, count + 1)
    spikes, v = np.divmod(1.4321 * (1 + numbers / count), 1)
    assert [run.stats.events[f"spike[{i}]"] for i in numbers] == spikes.tolist()
    w = spikes + np.append(0, spikes[:-1]) + 200 * numbers * (numbers < 3)
    assert run.y[-1] == pytest.approx([*v, *w, spikes @ numbers], abs=1e-9)


def test_a_family_is_stored_member_by_member(tmp_path, monkeypatch):
    monkeypatch.setattr("odectl.results.firings.JOINED_BYTES", 0)
    monkeypatch.setattr("odectl.results.firings.MOST_REPEATED_NAMES", 0)
    run = odectl.solve(cells(4), save="final", out=tmp_path / "first.h5")
    odectl.read(tmp_path / "first.h5").save(tmp_path / "again.h5")  # from a block for each member
    for stored in map(odectl.read, tmp_path.glob("*.h5")):
        assert stored.events["spike[4]"].t == pytest.approx([0.5, 1])
        assert all(np.array_equal(stored.events[name].y, firings.y) for name, firings in run.events.items())


def test_a_family_is_as_few_nodes_at_any_size():
    assert len(ordered(cells(10).model.dynamics.nodes)) == len(ordered(cells(1000).model.dynamics.nodes))


@pytest.mark.slow
def test_a_condition_that_falls_and_rises_at_one_instant():
    events = "events: {A: {whenever: a > 1, set: {a: 0}}, B: {whenever: b > 1, set: {b: 0, a: a + 1.5}}}"
    run = odectl.solve(problem("a': 1, b': 1", "others: 0", "0, 2.5", events))
    assert run.stats.events == {"A": 4, "B": 2} and run.stats.final["a"] == pytest.approx(0.5)


@pytest.mark.slow
def test_a_period_is_followed_alike_in_each_run_that_changes_its_method():
    more = "parameters: {p: 1}\nevents: {tick: {every: p}, faster: {at: 5.5, set: {p: 0.25}}}"
    stiff = problem("x': -1e6*(x - cos(t))", "x: 1", "0, 10", more)
    assert [odectl.solve(stiff).stats.events["tick"] for _ in range(3)] == [24] * 3
