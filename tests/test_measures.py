"""Measures against closed forms."""

import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
import xarray
from conftest import problem, slow
from pytest import approx

import odectl
from odectl.solver.monitor import Monitor
from odectl.solver.preparation import prepare
from odectl.solver.solve import solve_job

# x = exp(-t/10) sin t
DAMPED = problem("x'': -x'/5 - 1.01*x", "x: 0, x': 1", "0, 12")
CREST = math.atan(10)
BOLUS = """
span: [0, 36]
parameters: {k: 0.1, tau: 12}
equations: {c': -k*c}
initial: {c: 0}
events: {dose: {every: tau, set: {c: c + 1}}}
measures:
  peak: {max: c, from: tau, to: 2*tau}
  when: {argmax: c, from: tau, to: 2*tau}
  trough: {min: c, from: tau, to: 2*tau}
  lowest: {argmin: c}
  last: {max: c}
  after: {value: c, at: 2*tau}
  area: {integral: c, from: 1, to: 2*tau}
  above: {integral: c > 0.5, to: tau}
"""


def damped(t, m=math):
    return m.exp(-t / 10) * m.sin(t)


def damped_area(t, m=math):
    return -m.exp(-t / 10) * (m.sin(t) / 10 + m.cos(t)) * 100 / 101


def bolus(k=0.1, tau=12, end=36):
    left, doses = math.exp(-k * tau), math.ceil(end / tau)
    return {
        "peak": 1 + left,
        "when": tau,
        "trough": (1 + left) * left,
        "lowest": tau,
        "last": (1 - left**doses) / (1 - left),
        "after": 1 + left + left**2,
        "area": (math.exp(-k) - left + (1 + left) * (1 - left)) / k,
        "above": min(tau, math.log(2) / k),
    }


def still(span="0, 10", more=""):
    """x = t, in so few steps that they show nothing of a formula."""
    return problem("x': 1", "x: 0", span, more)


@pytest.mark.parametrize(
    "method",
    ["taylor", "dop853", "radau", *map(slow, ("nordsieck6", "gauss-radau", "vshbm", "tseries", "scipy-lsoda"))],
)
def test_each_statistic(method):
    asked = {name: {name: "x"} for name in ("max", "min", "argmax", "argmin", "integral")}
    asked |= {"mean": {"mean": "x", "from": 1, "to": 5}, "value": {"value": "x^2", "at": 7}}
    asked |= {"edge": {"max": "x", "from": 2, "to": 6}}
    settings = {"method": method, "tol": 1e-11, "save": "final", "estimate": False}
    run = odectl.solve(DAMPED, measures=asked, **settings)
    right = [damped(CREST), damped(CREST + math.pi), CREST, CREST + math.pi, damped_area(12) - damped_area(0)]
    right += [(damped_area(5) - damped_area(1)) / 4, damped(7) ** 2, damped(2)]
    assert list(run.measures.values()) == approx(right, abs=2e-8) and not run.stats.warnings
    assert odectl.solve(DAMPED, **settings).stats.final == run.stats.final


@pytest.mark.parametrize("method", ["auto", slow("nordsieck6")])
def test_a_window_holds_the_events_at_its_start_and_not_those_at_its_end(cli, method):
    Path("bolus.yaml").write_text(BOLUS)
    record = cli("solve", "bolus.yaml", "-m", method, "-o", "r.h5", "--format", "json").record
    assert record["measures"] == approx(bolus(), rel=1e-7) and not record["warnings"]
    assert "measure trough" in cli("show", "r.h5").out and record["estimates"]["measures"] < 1e-6
    with xarray.open_dataset("r.h5") as data:
        assert data.measures.sel(measure="peak") == record["measures"]["peak"]
    record = cli("solve", "bolus.yaml", "-m", method, "--set", "tau=0.1", "--until", 0.3, "--format", "json")
    assert record.code == 2 and "bolus.yaml:14" in record.err and "outside the span [0, 0.3]" in record.err


def test_formulas_that_do_more_than_the_steps_see():
    right = {
        "integral: sin(200*x)^2": 5 - math.sin(4000) / 800,
        "integral: exp(-((x - 3.3)/1e-4)^2)": 1e-4 * math.sqrt(math.pi),
        "argmax: 1 + 1e-12/((x - 7.7)^2 + 1e-12)": 7.7,
        "integral: (x - 4.1)^2 < 1e-8": 2e-4,
        "integral: floor(x) + abs(x - 2)": 45 + 34,
        "max: mod(x, 3)": 3,
        "argmin: abs(x - pi)": math.pi,
        "integral: 1/sqrt(x)": 2 * math.sqrt(10),
        "integral: x*log(x)": 50 * math.log(10) - 25,
        "integral: 'if(x > 5, sqrt(x - 5), 0)'": 2 / 3 * 5**1.5,
        "argmax: -((x - 5)^2 - 1e-2)^2 + 1e-7*x": 5.1 + 1.25e-6,
        "integral: ramp(x)": 1 + 9,
    }
    lines = "".join(f"\n  m{i}: {{{text}}}" for i, text in enumerate(right))
    run = odectl.solve(still(more=f"tables: {{ramp: {{x: [0, 1, 1, 10], y: [2, 0, 1, 1]}}}}\nmeasures:{lines}"))
    assert list(run.measures.values()) == approx(list(right.values()), rel=2e-7) and run.stats.ns < 10
    assert not run.stats.warnings


def test_what_has_no_value_is_null_with_a_warning():
    more = """events: {end: {when: x - 6, stop: true}}
measures:
  whole: {mean: x}
  late: {value: x, at: 8}
  cut: {integral: x, to: 7}
  root: {max: sqrt(x - 1)}
  falls: {min: log(x)}
  pole: {integral: 1/(x - 2.5)^2}
  steep: {max: tan(x)}
  beside: {min: 1/(x - 2.5)^2}"""
    run = odectl.solve(still(more=more), estimate=False)
    assert run.measures["whole"] == approx(3) and np.isnan([run.measures[x] for x in ("late", "cut", "root")]).all()
    assert run.stats.measures["falls"] is None
    said = " ".join(run.stats.warnings)
    assert "late has no value: the run stopped at t = 6" in said and "with cut" in said
    assert "root has no value: its formula is not finite near t = 0" in said and "pole cannot be trusted" in said
    assert "with steep." in said and "beside" not in said and run.measures["beside"] == approx(1 / 3.5**2)


def test_a_formula_that_makes_much_of_a_state_without_digits():
    more = "measures: {sign: {integral: x > 0}, size: {value: log(x), at: 200}, plain: {min: x}}"
    (warning,) = odectl.solve(problem("x': -x", "x: 1", "0, 200", more), estimate=False).stats.warnings
    assert "sign cannot be trusted" in warning and warning.endswith("with size.")
    held = problem("x': -1", "x: 1", "0, 3", "measures: {change: {integral: x'}}")
    assert "right side" in odectl.solve(held, nonnegative="x").stats.warnings[0]


def test_windows_that_begin_and_end_on_a_switch():
    more = """parameters: {tau: 5.6}
output: {columns: {rate: "pulse(mod(t, tau), 0, 0.5)", twice: 2*rate}}
measures:
  on: {min: twice/2, from: 3*tau, to: 3*tau + 0.5}
  off: {max: rate, from: 3*tau + 0.5, to: 4*tau}
  then: {value: rate, at: 3*tau}
  singular: {integral: log(x)*rate, to: 0.5}"""
    found = odectl.sweep(problem("x': pulse(mod(t, tau), 0, 0.5)", "x: 0", "0, 5*tau", more), "tau=4:12:81")
    assert found.measures == approx(np.tile([1, 0, 1, (math.log(0.5) - 1) / 2], (81, 1))) and not found.stats.warnings


def test_a_switch_costs_nothing_outside_its_window():
    more = "measures: {top: {max: x}, wild: {mean: sin(1e12*x) > 0, to: 1e-10}}"
    assert odectl.solve(still(more=more)).measures == approx({"top": 10, "wild": 16 * math.pi / 100})


def test_a_failed_run_keeps_the_measures_that_it_has_covered():
    with pytest.raises(odectl.SolveError) as failure:
        odectl.solve(problem("y': y^2", "y: 1", "0, 2", "measures: {early: {max: y, to: 0.5}, all: {max: y}}"))
    assert failure.value.partial.stats.measures == {"early": approx(2), "all": None}


def test_the_duty_of_a_relay_that_slides_is_not_given_in_silence():
    relay = problem("x': if(x < 1, 3, -1)", "x: 0", "0, 5", "measures: {duty: {mean: x < 1}, level: {mean: x}}")
    run = odectl.solve(relay, estimate=False)
    assert run.measures["level"] == approx(1 - 1 / 30) and len(run.stats.warnings) == 1
    assert "duty cannot be trusted" in run.stats.warnings[0]


def test_of_equal_peaks_the_first_stands():
    more = "measures: {a: {argmax: x}, b: {argmin: x'^2}, c: {argmin: abs(x')}, d: {argmin: exp(-t)*(1.001 - x)^3}}"
    run = odectl.solve(problem("x'': -x", "x: 0, x': 1", "0, 60", more))
    assert (
        list(run.measures.values()) == approx([math.pi / 2] * 3 + [18.5 * math.pi], abs=1e-3) and not run.stats.warnings
    )
    run = odectl.solve(problem("x'': -x + 1e-10*x'", "x: 0, x': 1", "0, 18", "measures: {last: {argmax: x}}"))
    assert "Little is known of the measure last" in run.stats.warnings[0] and run.stats.trusted_digits == 0


def test_the_estimate_covers_them():
    asked = {"small": {"value": "1e6*(x - exp(-t/10)*sin(t)) + 1", "at": 7}}
    run = odectl.solve(DAMPED, measures=asked, method="dop853", tol=1e-8)
    assert run.stats.error_estimate == approx(abs(run.measures["small"] - 1), rel=0.2)
    assert run.stats.least_trusted == "the measure small"
    assert odectl.solve(DAMPED, measures=asked, method="dop853", accuracy=1e-6).measures["small"] == approx(1, abs=1e-6)


def test_backward_families_and_labels():
    family = {
        "span": [2, 0],
        "parameters": {"a": 1},
        "equations": {"u[i]' for i in 1..3": "a*i"},
        "initial": {"u": 0},
        "events": {"twice": {"at": 1, "set": {"a": 2}}},
        "output": {"columns": {"the rate": "a"}},
        "measures": {
            "low[i] for i in 1..3": {"min": "u[i]", "to": "i/4"},
            "along": {"integral": "the rate"},
            "against": {"integral": "the rate", "from": 0.5, "to": 2},
        },
    }
    run = odectl.solve(family)
    assert [*run["low"], run["along"], run["against"]] == approx([-2.5, -4, -4.5, -3, 2])


@pytest.mark.parametrize("digits", [40, slow(120)])
def test_at_many_digits(digits):
    asked = {"t": {"argmax": "x"}, "area": {"integral": "abs(x)", "to": 4}}
    found = odectl.solve(DAMPED, measures=asked, digits=digits, until=4, estimate=False).stats.measures
    with mpmath.workdps(digits + 10):
        area = 2 * damped_area(mpmath.pi, mpmath) - sum(damped_area(mpmath.mpf(t), mpmath) for t in (0, 4))
        errors = [abs(mpmath.mpf(found["t"]) - mpmath.atan(10)), abs(mpmath.mpf(found["area"]) - area)]
    assert max(errors) < 10.0 ** (4 - digits)


def test_a_resumed_run_has_those_of_an_unbroken_one(cli):
    Path("bolus.yaml").write_text(BOLUS)
    cut = cli("solve", "bolus.yaml", "--hmax", 1, "--max-steps", 17, "-o", "r.h5", "--format", "json").record
    assert cut["measures"]["above"] == approx(bolus()["above"]) and cut["measures"]["area"] is None
    assert cli("resume", "r.h5", "--max-steps", 999, "--format", "json").record["measures"] == approx(bolus())
    assert cli("resume", "r.h5", "--until", 50, "--format", "json").record["measures"] == approx(bolus(end=50))


def test_a_run_that_is_interrupted_inside_a_step(cli):
    class Impatient(Monitor):
        interrupted = property(lambda self: self.pauses > 0)
        pauses = 0

    def count(_):
        monitor.pauses += 1

    job, monitor = prepare(still(more="measures: {top: {max: x}, area: {integral: sin(3e4*x)^2}}"), h0=10), Impatient()
    solve_job(job, monitor=monitor, progress=count).save("r.h5")
    cut = odectl.read("r.h5")
    assert cut.stats.t == 0 < (reached := cut.carried["measures"]["reached"][0]) < 10
    assert "already reached" in cli("resume", "r.h5", "--until", reached / 2).err
    assert cli("resume", "r.h5", "--format", "json").record["measures"] == approx(
        {"top": 10, "area": 5 - math.sin(6e5) / 12e4}, rel=1e-9
    )


@pytest.mark.slow
def test_the_past_and_algebraic_unknowns():
    lagging = problem("x': -x(t - 1)", "x: 1", "0, 2", "measures: {area: {integral: x(t - 1)}, low: {min: x}}")
    assert odectl.solve(lagging).measures == approx({"area": 1.5, "low": -0.5})
    more = "guess: {z: 0}\nmeasures: {top: {max: z}, when: {argmax: z}}"
    implicit = problem("x': cos(t), z + z^3: 2*x", "x: 0", "0, 3", more)
    assert odectl.solve(implicit).measures == approx({"top": 1, "when": math.pi / 2}, abs=1e-6)


@pytest.mark.parametrize(
    "text, words",
    [
        ("{max: x, from: -1}", "from -1, reaches outside the span [0, 10]"),
        ("{value: x, at: 11}", "`at` is 11"),
        ("{mean: x, from: 5, to: 2}", "lies after `to`"),
        ("{max: x, to: 0/0}", "outside"),
        ("{max: x, to: -inf}", "outside"),
        ("{max: x, from: 1/0}", "outside"),
        ("{max: x, to: x}", "must be a constant"),
        ("{max: x, min: x}", "exactly one of"),
        ("max(x)", "exactly one of"),
        ("{maximum: x}", "Did you mean max"),
        ("{value: x}", "needs the time"),
        ("{max: x, at: 1}", "`at` goes with `value`"),
        ("{max: z}", "z"),
    ],
)
def test_bad_measures(text, words):
    with pytest.raises(odectl.ProblemError, match="test.yaml:5") as error:
        odectl.solve(still(more=f"measures:\n  m: {text}"))
    assert words in str(error.value)
