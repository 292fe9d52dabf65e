"""A run that is cut anywhere and resumed has the events, switches, sliding modes and rows of the unbroken one."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from conftest import shell, slow
from hypothesis import given, settings
from hypothesis import strategies as st

import odectl
from odectl.readers.loading import from_text
from odectl.solver.integrator import integrator_for
from odectl.solver.recorder import Recorder
from odectl.solver.resume import continuation, restore
from odectl.solver.solve import solve_job

# Each with the times at which something happens, beside those of its events
PROBLEMS = {
    "crossings": (
        """span: [0, 3.9]
equations: {x': 1, z'': -pi^2*z}
initial: {x: 0, z: 0, z': pi}
events:
  line: {when: x - 1}
  clock: {when: t - 2}
  above: {when: x >= 1.5}
  wave: {when: z}
  rise: {when: z - 0.5, direction: up}
  window: {when: "mod(t, 1.25) < 0.25"}
  pulsed: {when: "pulse(t, 3, 0.5) > 0"}""",
        [3.5],
    ),
    "jumps": (
        """span: [0, 4]
parameters: {g: 8, top: inf, next: 0.75, twice: 2*g}
equations: {h'': -g, saw': 1, n': "min(twice, top)"}
initial: {h: 1, h': 0, saw: 0, n: 0}
invariants: {energy: h'^2/2 + g*h}
events:
  bounce: {when: h, direction: down, set: {h': -0.9*h'}}
  reset: {when: saw - 1.25, set: {saw: 0}}
  clock: {when: t - 2.5, set: {n: 2*n}}
  heavier: {every: 1, set: {g: g + 1}}
  listed: {at: [0.3, 2, 4], set: {n: n + 1}}
  moving: {at: next, set: {next: t + 0.75}}""",
        [],
    ),
    "friction": (
        """span: [0, 8]
equations: {x': v, v': -x - sign(v) + 0.25*t*step(t - 2)}
initial: {x: 2.5, v: 0}
events:
  turn: {when: v}
  moving: {when: v > 0}
  back: {when: v < 0}
  middle: {when: x}""",
        [2],
    ),
    "relay": (
        """span: [0, 6]
equations: {x': "if(x > sin(t), -0.8, 0.8)", on': "if(x > sin(t), 0, 1)"}
initial: {x: 0.5, on: 0}
events:
  zero: {when: x}
  half: {when: on - 1}""",
        [np.arccos(-0.8), 2 * np.pi - np.arccos(0.8)],
    ),
    "backward": (
        """span: [3, -1]
tables: {f: {x: [0, 1, 2], y: [1, 3, 2], interpolation: previous}}
equations: {x': f(t) + floor(2*t), y': abs(x) + step(t)}
initial: {x: 8, y: 0}
events:
  zero: {when: x, direction: up}
  tick: {every: 0.7}
  stairs: {when: floor(t) - 1.5}""",
        [2, 1, 0.5, 0],
    ),
    "tank": (
        """span: [0, 4]
equations: {h': "-sqrt(max(h, 0)) + step(t - 3)"}
initial: {h: 1}
events:
  dry: {when: h, direction: down}
  low: {when: h < 0.25}
solver: {nonnegative: [h]}""",
        [2, 3],
    ),
}
CASES = [
    slow(name, "taylor") if name in ("relay", "backward", "tank", "crossings") else (name, "taylor")
    for name in PROBLEMS
]
CASES += [slow("jumps", "nordsieck6"), slow("friction", "radau"), *(slow(name, "dop853") for name in PROBLEMS)]
OFFSETS = [0, *(sign * x for x in (4e-16, 2e-15, 1e-14, 1e-13, 1e-11, 1e-9, 1e-4) for sign in (1, -1))]
COMMON = {"tol": 1e-12, "every": 0.25, "estimate": False}  # the tank runs dry to within 4*sqrt(tol)


@cache
def unbroken(name, method):
    problem = from_text(PROBLEMS[name][0], name)
    return problem, odectl.solve(problem, method=method, **COMMON)


def resumed(part, until):
    part.save("r.h5")
    job = continuation(earlier := odectl.read("r.h5"), "r.h5", repr(until), "1e6")
    return solve_job(job, recorder=Recorder(job, earlier=earlier))


def cut(problem, method, **where):
    try:
        return odectl.solve(problem, method=method, **COMMON, **where)
    except odectl.SolveError as error:
        assert "max_steps" in where
        return error.partial


def assert_alike(run, whole):
    assert (run.status, run.stats.events) == (whole.status, whole.stats.events)
    assert run.t.tolist() == whole.t.tolist() and run.stats.parameters == whole.stats.parameters
    for name, firings in whole.events.items():
        assert run.events[name].t == pytest.approx(firings.t, abs=1e-5)
    assert run.y == pytest.approx(whole.y, abs=1e-6)
    assert run.invariant_error == pytest.approx(whole.invariant_error, abs=1e-6)
    assert run.carried["guards"]["sliding"] == whole.carried["guards"]["sliding"]


def seams(name, whole):
    times = [*PROBLEMS[name][1], *(t for firings in whole.events.values() for t in firings.t)]
    return sorted({float(t) for t in [*times, *whole.t[:2], whole.t[-1]]})


@pytest.mark.parametrize(("name", "method"), CASES)
@settings(max_examples=50)
@given(data=st.data())
def test_cuts_at_times_and_after_steps(name, method, data):
    problem, whole = unbroken(name, method)
    start, end = whole.t[[0, -1]].tolist()
    low, high = sorted([start, end])
    near = st.tuples(st.sampled_from(seams(name, whole)), st.sampled_from(OFFSETS)).map(sum)
    times = (near | st.floats(low, high, allow_subnormal=False)).map(lambda t: min(max(t, low), high))
    first, second = sorted([data.draw(times), data.draw(times)], reverse=end < start)
    where = data.draw(st.sampled_from([{"until": first}, {"max_steps": data.draw(st.integers(1, whole.stats.ns))}]))
    part = cut(problem, method, **where)
    if "until" in where:
        part = resumed(part, second)
    assert_alike(resumed(part, end), whole)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_cut_on_each_event_and_after_each_step(name):
    problem, whole = unbroken(name, "taylor")
    for where in [*({"until": t} for t in seams(name, whole)), *({"max_steps": n} for n in range(1, 9))]:
        assert_alike(resumed(cut(problem, "taylor", **where), whole.t[-1].item()), whole)


def test_a_cut_just_past_a_row_loses_none():
    problem, whole = unbroken("relay", "taylor")
    assert resumed(cut(problem, "taylor", until=1 + 1e-13), 6).t.tolist() == [i / 4 for i in range(25)]


@pytest.mark.parametrize("more", [[], ["--digits", 25], ["--save", "steps"]])
def test_an_event_at_the_seam_fires_once_and_the_row_there_holds_what_it_set(cli, more):
    Path("p.yaml").write_text("""span: [0, 1.5]
parameters: {top: .inf}
equations: {x': "min(1, top)"}
initial: {x: 0}
events: {cross: {when: x - 1, set: {x: 5}}}
output: {every: 0.5}""")
    assert cli("solve", "p.yaml", "--until", 1, "-o", "r.h5", *more).code == 0
    assert cli("resume", "r.h5").code == cli("resume", "r.h5", "--until", 1.5).code == 0
    run = odectl.read("r.h5")
    assert run.events["cross"].t == pytest.approx([1]) and run["x"][run.t >= 1][[0, -1]] == pytest.approx([5, 5.5])


def test_another_process_takes_up_the_sliding_mode():
    Path("p.yaml").write_text(PROBLEMS["friction"][0])
    shell("solve", "p.yaml", "-m", "taylor", "--until", 3, "-o", "r.h5", "--no-estimate")
    earlier = odectl.read("r.h5")
    with integrator_for(job := continuation(earlier, "r.h5", "8", None)) as integrator:
        restore(job, Recorder(job, earlier=earlier), integrator)
        assert integrator.state.cells.sliding.sum() == 1


def test_a_state_that_has_sunk_before_the_seam_is_still_watched():
    dip = from_text("span: [0, 60]\nequations: {y': (t/15 - 2)*y}\ninitial: {y: 1}", "dip")
    asked = {"method": "dop853", "tol": 1e-9, "estimate": False}
    whole = odectl.solve(dip, **asked)
    rising = whole.t[(whole.t > 30) & (abs(whole["y"]) > 1e-8)][0].item()
    part = odectl.solve(dip, until=rising, **asked)
    assert not part.stats.warnings and "grew back" in resumed(part, 60).stats.warnings[0]


def test_events_that_pass_unfired_are_warned_of_as_in_the_unbroken_run():
    text = """span: [0, 4]
equations: {x': -1, z': "max(t - 2, 0)", w': 1}
initial: {x: -1, z: 0, w: 0}
events:
  kick: {every: 1, start: 0.5, set: {x: 0.5 - 2*step(x)}}
  over: {when: x, direction: up}
  leaves: {when: z > 0}
  pole: {when: tan(pi*w + 1) > 0}
  grazes: {when: sin(pi*w + 0.5)^2}"""
    whole = odectl.solve(problem := from_text(text, "p"), method="taylor", **COMMON)
    found = resumed(cut(problem, "taylor", until=1.7), 4).stats.warnings
    assert sorted(found) == sorted(whole.stats.warnings) and len(found) >= 4


def test_switches_that_another_release_has_numbered_are_not_trusted():
    problem, whole = unbroken("relay", "taylor")
    part = cut(problem, "taylor", until=0.1)
    part.carried["guards"] |= {"digest": "other", "sliding": [1, 0, 0]}
    assert_alike(resumed(part, 6), whole)


@pytest.mark.parametrize("when", ["when: x - 1", "at: 1"])
def test_a_run_does_not_go_on_past_a_set_that_has_failed(cli, when):
    text = f"span: [0, 2]\nequations: {{x': 1}}\ninitial: {{x: 0}}\nevents: {{dose: {{{when}, set: {{x: log(-x)}}}}}}"
    Path("p.yaml").write_text(text)
    assert cli("solve", "p.yaml", "-o", "r.h5").code == (done := cli("resume", "r.h5", "--no-estimate")).code == 1
    assert "dose" in done.err and odectl.read("r.h5").status == "failed"


def test_an_event_that_does_not_fire_at_the_end_makes_no_other_do_so():
    events = {"cross": {"when": "x - 1"}, "never": {"when": "t - 1", "direction": "down", "set": {"x": 0}}}
    problem = {"span": [0, 1], "equations": {"x'": 1}, "initial": {"x": 0}, "events": events}
    assert odectl.solve(problem, method="taylor").stats.events == {"cross": 0, "never": 0}


@pytest.mark.parametrize("name", ["crossings", "jumps"])
def test_a_result_of_the_release_is_cut_on_an_event(name):
    """It has nothing of the guards."""
    problem, whole = unbroken(name, "taylor")
    for t in [0, 1, *(whole.events[event].t[0].item() for event in list(whole.events)[:2])]:
        part = cut(problem, "taylor", until=t)
        part.carried = {key: part.carried[key] for key in ("parameters", "first")}
        assert_alike(resumed(part, whole.t[-1].item()), whole)


@pytest.mark.parametrize("more", ["{x': 1}\ninitial: {x: 0.5}", "{x': step(t - 1)}\ninitial: {x: 0}"])
def test_in_such_a_result_a_zero_that_was_set_or_rested_on_is_no_crossing(more):
    reset = "reset: {at: 1, set: {x: 0}}, " * ("0.5" in more)
    problem = from_text(f"span: [0, 2]\nequations: {more}\nevents: {{{reset}zero: {{when: x}}}}", "p")
    part = cut(problem, "taylor", until=1)
    part.carried = {key: part.carried[key] for key in ("parameters", "first")}
    assert resumed(part, 2).stats.events["zero"] == 0
