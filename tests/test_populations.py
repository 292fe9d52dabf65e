"""Sweeps of drawn members, with events and measures in lanes; and their summaries."""

import csv
import io
import math
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from conftest import problem, slow
from pytest import approx
from scipy import stats
from test_measures import BOLUS, bolus

import odectl
from odectl.arithmetic import DOUBLES
from odectl.integrate.batch import Batch
from odectl.kernel import Record
from odectl.methods.taylor.lanes import TaylorLanes
from odectl.results.reading import opened
from odectl.solver.integrator import Integrator
from odectl.solver.preparation import prepare
from odectl.studies import worker

DECAY = problem("y': -k*y", "y: a", more="parameters: {k: 1, a: 1, b: 0}\noutput: {columns: {more: y + b}}")
BALL = """parameters: {e: 0.8, wind: 0}
events:
  bounce: {when: h, direction: down, set: {h': -e*h'}, stop: 6}
  top: {when: h', direction: down}
  kick: {at: [2*e, e/2], set: {wind: wind + 1}}
measures: {high: {max: h, from: 1.5}, drift: {integral: wind}}"""


@pytest.fixture
def alone(monkeypatch):
    """The members that lanes have handed back. Any other solver fails."""
    found, solve = [], worker.Worker._solve_alone

    def counted(self, m, *rest):
        assert isinstance(self.solver, TaylorLanes)
        found.append(m)
        return solve(self, m, *rest)

    monkeypatch.setattr(worker.Worker, "_solve_alone", counted)
    monkeypatch.setattr(worker, "OneByOne", None)
    return found


def test_a_sweep_over_the_interval_runs_in_lanes(cli, alone):
    Path("bolus.yaml").write_text(BOLUS)
    done = cli(
        "sweep", "bolus.yaml", "--vary", "tau=5,7,12", "--vary", "k=0.05:0.4:9", "-o", "r.h5", "--format", "json"
    )
    for record in done.records:
        assert record["measures"] == approx(bolus(record["varied"]["k"], record["varied"]["tau"]))
    assert done.code == 0 and not alone and "warning" not in done.err
    found = odectl.read("r.h5")
    member, t, y = found.events["dose"]
    assert t[member == 9].tolist() == list(range(0, 36, 7)) and y[member == 9][1] == approx(math.exp(-0.35))
    with h5py.File("r.h5") as file, xarray.open_dataset("r.h5") as data:
        assert (file["events/dose/member"][:] == np.arange(27).repeat(found.event_count[:, 0])).all()
        assert data.measures.dims == ("member", "measure") and data.identical(
            found.to_xarray().assign_attrs(data.attrs)
        )
    done = cli("sweep", "bolus.yaml", "--vary", "tau=12,19")
    assert done.code == 2 and "for member 1 (tau = 19)" in done.err and "outside the span" in done.err


@pytest.mark.parametrize(
    "equations, initial, more",
    [
        ("h'': -9.8", "h: 10, h': 0", BALL),
        slow("x': pulse(mod(t, 3), 1, e) - x, y': abs(x - 0.3) - y", "x: 0, y: 0", "parameters: {e: 1}"),
        slow(
            "x': e, y': -y",
            "x: 0, y: 1",
            "parameters: {e: 1}\nevents: {a: {whenever: x > 1 or y > 3, set: {x: 0, y: y + 1}}, b: {when: sin(9*x)}}",
        ),
    ],
)
def test_lanes_give_what_a_run_alone_does(alone, equations, initial, more):
    loaded, e = problem(equations, initial, "0, 9", more), np.linspace(0.5, 0.95, 21)
    found = odectl.sweep(loaded, {"e": e}, points=10, jobs=1)
    some, whole = odectl.sweep(loaded, {"e": e[::-4]}, points=10).to_xarray(), found.to_xarray()
    assert not alone and len(some) > 12
    for name in set(some) - {"seconds"}:
        np.testing.assert_array_equal(some[name], whole[name][::-4], name)
    for m in (0, 11, 20):
        run = odectl.solve(loaded, set={"e": e[m]}, points=10, estimate=False)
        on_grid = np.isin(run.t, found.t)
        assert found.status[m] == run.status and found.y[m, : on_grid.sum()] == approx(run.y[on_grid], abs=1e-8)
        assert not run.measures or found.measures[m] == approx(list(run.measures.values()))
        for name, (t, y) in run.events.items():
            own = found.events[name]
            assert own.t[own.member == m] == approx(t) and own.y[own.member == m] == approx(y, abs=1e-8)


@pytest.mark.parametrize("how", [{}, {"method": "dop853"}, slow({"digits": 20})])
def test_more_firings_than_a_log_holds_and_members_that_fail(how):
    ticks = problem("y': 1", "y: 0", more="parameters: {gap: 1}\nevents: {tick: {every: gap}}")
    fine = 20 if "digits" in how else 20_000
    found = odectl.sweep(ticks, {"gap": [f"1/{fine}", "-1", "0.5"]}, estimate=False, **how)
    assert found.status.tolist() == ["ok", "failed", "ok"] and "expected a positive time" in found.stats.message
    member, t, y = found.events["tick"]
    assert t == approx([*np.linspace(0, 1, fine + 1), 0, 0.5, 1]) == y[:, 0] and set(member[-3:]) == {2}
    with pytest.raises(odectl.ProblemError, match="only the counts"):
        odectl.sweep(ticks, "gap=0.5,1", firings=False, estimate=False, **how).to_pandas(events="tick")


def test_draws_follow_their_laws_and_depend_on_the_seed_alone():
    laws = {"k": "lognormal(2, 0.3)", "a": "normal(1, 1/4)", "b": "uniform(-1, 3)"}
    found = odectl.sweep(DECAY, laws, sample=20_000, seed=7)
    right = stats.lognorm(0.3, scale=2), stats.norm(1, 0.25), stats.uniform(-1, 4)
    assert min(stats.kstest(found[name], law.cdf).pvalue for name, law in zip(laws, right, strict=True)) > 0.01
    assert abs(np.corrcoef(found.varied.T) - np.eye(3)).max() < 0.03
    fewer = odectl.sweep(DECAY, {"b": [0, 1], "a": laws["a"]}, sample=50, seed=7, jobs=1)
    assert (fewer["a"].reshape(2, 50) == found["a"][:50]).all() and fewer.stats.grouped_by == ["b"]
    assert not np.isin(odectl.sweep(DECAY, laws, sample=50, seed=8)["a"], found["a"]).any()
    (row,) = (each for each in found.stats.percentiles if each["name"] == "final y")
    levels = [row[key] for key in ("min", "5%", "25%", "50%", "75%", "95%", "max")]
    assert levels == approx(np.percentile(found["a"] * np.exp(-found["k"]), [0, 5, 25, 50, 75, 95, 100]))


def test_a_step_with_too_much_in_it_is_handed_back(alone):
    more = "parameters: {k: 1}\nmeasures: {y: {integral: sin(k*t)^2}}"
    found = odectl.sweep(problem("y': 1", "y: 1", "0, 10", more), {"k": (k := np.array([1, 3e3, 2]))}, jobs=1)
    assert alone == [1] and found["measures.y"] == approx(5 - np.sin(20 * k) / (4 * k)) and found["y"] == approx(11)


def test_all_that_a_run_remembers_is_parked_or_is_not_for_lanes():
    job = prepare(problem("h'': -9.8", "h: 10, h': 0", "0, 9", BALL + "\ninvariants: {any: h}"))
    integrator = Integrator(job)
    lanes = worker.lanes_of(job, integrator, Batch(integrator.state.sizes, DOUBLES, 1, np.zeros(0), None), True)
    parked = {id(slot.record) for slot in (*lanes.pit.slots, *lanes.pit.observed)}
    others = {name for name, x in vars(integrator.state).items() if isinstance(x, Record) and id(x) not in parked}
    loaded, the_lanes_own = {"request", "position", "tables"}, {"budget", "counters", "symptoms", "sighting", "depths"}
    assert others == loaded | the_lanes_own | {"queue", "pending", "kinks"}  # which delays need


def test_large_sweeps_are_ranked_and_listed_in_shares(monkeypatch):
    monkeypatch.setattr("odectl.results.percentiles.MOST_NUMBERS", 500)
    monkeypatch.setattr("odectl.results.sweep_sheets.MOST_HELD", 100)
    monkeypatch.setattr("odectl.results.sweep_file.BLOCK_BYTES", 10_000)
    more = "parameters: {k: 1}\nevents:\n  at[i] for i in 1..2: {at: i*k}"
    odectl.sweep(problem("y': k", "y: 0", more=more), "k=0:1:2001", out="r.h5", estimate=False)
    (row,) = odectl.read("r.h5").stats.percentiles
    with opened("r.h5") as found:
        fired = found.to_pandas(events="at")
    assert row["count"] == approx(500, abs=3) and [row["25%"], row["95%"]] == approx([0.25, 0.95], abs=0.01)
    assert len(fired) == 2001 + 1001 and fired.k.tolist() == approx(fired.member / 2000)
    assert fired.t.tolist() == approx(fired.k * fired.event.str[3].astype(int))


def test_values_that_read_another_varied_name():
    assert "reads the problem's own a" in odectl.sweep(DECAY, ["k=a/2,a", "a=a,2*a"]).stats.warnings[0]


def test_log_ranges():
    assert odectl.sweep(DECAY, "b=1e-3:1e3:7:log")["b"].tolist() == [1e-3, 1e-2, 0.1, 1, 10, 100, 1000]
    assert odectl.sweep(DECAY, "b=-8:-1:4:log")["b"] == approx([-8, -4, -2, -1])


def test_the_summary_has_percentiles_failures_and_trust(cli):
    Path("p.yaml").write_text("span: [0, 1]\nequations: {y': y^2}\ninitial: {y: 0}\nmeasures: {top: {max: y}}")
    done = cli(
        "sweep", "p.yaml", "--vary", "y=uniform(0, 1.1)", "--sample", 200, "-m", "dop853", "--tol", 1e-6, "-o", "r.h5"
    )
    found = odectl.read("r.h5")
    start, is_sound = found["y(0)"], found["y(0)"] < 1
    assert done.code == 1 and found.stats.failures == np.flatnonzero(~is_sound).tolist()
    (line,) = (line.split() for line in done.out.splitlines() if line.startswith("top"))
    assert float(line[4]) == approx(np.median((start / (1 - start))[is_sound]), rel=1e-3) and line[-1] == str(
        is_sound.sum()
    )
    assert "trust about" in done.out and cli("show", "r.h5").out == done.out
    errors = abs(found["y"] - start / (1 - start))
    assert all(0.3 < error / errors[int(m)] < 3 for m, error in found.stats.estimates.items() if error > 1e-12)
    assert found.stats.error_estimate > errors[is_sound].max() / 3


def test_a_sweep_warns_as_its_runs_would():
    found = odectl.sweep("lorenz", "x=1,2", until=60)
    assert "No digit of" in found.stats.warnings[0] and found.stats.trusted_digits == 0
    assert odectl.sweep("lorenz", "x=1,2", until=60, estimate=False).stats.error_estimate is None
    more = "parameters: {k: 0}\ninvariants: {size: y}\nexact: {y: exp(-k*t) + 1e-3}"
    found = odectl.sweep(problem("y': -k*y", "y: 1", more=more), "k=0,1", points=3)
    assert [record["warnings"] for record in found.records()] == [[], ["An invariant drifted."]]
    assert found.error == approx(1e-3) and found.invariant_error[1, :, 0] == approx(np.exp(-found.t) - 1)


def test_labels_stay_text(cli):
    names = ["007", "=1+1", "O’Neil; A–B", "NA"]
    Path("who.csv").write_text("k;ID;note\n" + "".join(f'{k};"{name}";x\n' for k, name in enumerate(names)))
    Path("p.yaml").write_text(DECAY.text, encoding="utf-8")
    done = cli(
        "sweep", "p.yaml", "--from", "who.csv", "--label", "ID", "--vary", "a=1,2", "-o", "r.h5", "--format", "json"
    )
    assert [record["labels"]["ID"] for record in done.records[::2]] == names == odectl.read("r.h5")["ID"][::2].tolist()
    for more in ([], ["--rows"]):
        rows = list(csv.DictReader(io.StringIO(cli("show", "r.h5", *more, "--format", "csv").out)))
        assert [row["ID" if more else "labels.ID"] for row in rows[::2]] == ["007", "'=1+1", *names[2:]]
    Path("who.csv").write_text("ID,k\nA,1\n#2,2\n")
    assert "who.csv:3:1: is this a label" in cli("sweep", "p.yaml", "--from", "who.csv", "--label", "ID").err
    Path("who.csv").write_text("ID,k\nA,1\nB,2\nTotal,3\n")
    assert "who.csv:4:1: the last row is a total" in cli("sweep", "p.yaml", "--from", "who.csv", "--label", "ID").err
    Path("who.csv").write_text("ID,k\nnone,0\npartial,1\ntotal,2\n")
    assert len(cli("sweep", "p.yaml", "--from", "who.csv", "--label", "ID", "--format", "json").records) == 3


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--vary e=weibull(1,2) --sample 5", "unknown distribution `weibull`"),
        ("--vary e=gamma(1,2) --sample 5", "lognormal(MEDIAN, SIGMA)"),
        ("--vary e=normal(1) --sample 5", "expected normal(MEAN, SD)"),
        ("--vary e=normal(1,,2) --sample 5", "expected normal(MEAN, SD)"),
        ("--vary e=lognormal(1,1000) --sample 5", "too large"),
        ("--vary e=-1e308:1e308:3", "too wide"),
        ("--vary e=lognormal(0,1) --sample 5", "MEDIAN > 0"),
        ("--vary e=uniform(0,1)", "needs --sample"),
        ("--vary e=uniform(0,1) --sample 0", "whole number"),
        ("--vary e=uniform(0,1) --sample 5 --seed -1", "--seed"),
        ("--vary e=0:1:5 --sample 5", "nothing is drawn"),
        ("--vary tol=normal(1e-6,1e-6) --sample 5", "expected tolerances"),
        ("--vary e=0:1:5:log", "neither may be 0"),
        ("--vary e=1:2:5:ln", "A:B:N:log"),
        ("--vary e=0,0.1 --label ID", "no such table"),
        ("--from who.csv --label name", "unknown column"),
        ("--from who.csv", "give --label"),
        ("--vary e=0,0.1 --column r=zz", "zz"),
    ],
)
def test_bad_members(cli, flags, words):
    Path("who.csv").write_text("number,e\n1,0.1\n")
    done = cli("sweep", "kepler", *flags.split())
    assert done.code == 2 and words in done.err and len(list(Path().iterdir())) == 1
