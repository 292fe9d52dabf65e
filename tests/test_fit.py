"""`fit`, against certified values, closed forms and SciPy."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
from conftest import problem, slow
from pytest import approx
from scipy.optimize import least_squares

import odectl
from odectl import ProblemError, SolveError

T = np.linspace(0.5, 8, 12)
DECAY = problem("y': -k*y", "y: 4", "0, 8", "parameters: {k: 1}")
ORAL = problem(
    "gut': -ka*gut, body': ka*gut - ke*body",
    "gut: dose, body: 0",
    "0, 24",
    "parameters: {ka: 1, ke: 0.1, V: 10, dose: 100}\nlet: {conc: body/V}",
)


def noisy(values, sd, seed=0):
    return np.random.default_rng(seed).normal(values, sd)


def decay_data(sd=0.02, seed=0):
    return {"t": T, "y": noisy(5 * np.exp(-0.3 * T), sd, seed)}


def oral(t, dose, ka, ke, volume):
    return dose * ka / (ka - ke) / volume * (np.exp(-ke * t) - np.exp(-ka * t))


def said(fit, *parts):
    return any(all(part in text for part in parts) for text in fit.warnings)


def agrees_with_scipy(fit, residuals, is_scaled=True, rel=1e-6):
    start = 1.01 * np.array(list(fit.estimates.values()))
    found = least_squares(residuals, start, "3-point", x_scale="jac", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    variance = 2 * found.cost / (len(found.fun) - len(start)) if is_scaled else 1
    assert list(fit.estimates.values()) == approx(found.x, rel=rel) and fit.rss == approx(2 * found.cost, rel=rel)
    errors = np.sqrt(variance * np.linalg.inv(found.jac.T @ found.jac).diagonal())
    assert list(fit.standard_errors.values()) == approx(errors, rel=100 * rel)


def boxbod(*start):
    """Of NIST's Statistical Reference Datasets."""
    model = problem("y': b2*(b1 - y)", "y: 0", "0, 10", "parameters: {{b1: {}, b2: {}}}".format(*start))
    return odectl.fit(model, {"t": [1, 2, 3, 5, 7, 10], "y": [109, 149, 149, 191, 213, 224]}, "b1,b2")


def test_a_valley_that_leads_to_infinity():
    fit = boxbod(-5, 0.1)
    assert said(fit, "may be no minimum") and not fit.converged
    assert (
        "The fit warned"
        in odectl.solve(problem("y': b1*b2", "y: 0", more="parameters: {b1: 1, b2: 1}"), config=fit).stats.warnings[0]
    )
    with pytest.raises(ProblemError, match="no minimum"):
        fit.draws(10)


@pytest.mark.parametrize("start", [(1, 1), (100, 0.75), (1000, 5), (0, 0), (1, 1e-3)])
def test_boxbod_has_the_certified_values(start):
    fit = boxbod(*start)
    assert fit.estimates == approx({"b1": 213.80940889, "b2": 0.54723748542}, rel=1e-6)
    assert fit.standard_errors == approx({"b1": 12.354515176, "b2": 0.10455993237}, rel=1e-5)
    assert fit.rss == approx(1168.0088766, rel=1e-8) and fit.converged
    assert fit.intervals["b1"] == approx(213.80940889 + np.array([-1, 1]) * 2.7764451 * 12.354515176, rel=1e-5)


def test_the_intervals_cover_the_truth():
    t, truth, hits = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 9, 12, 24]), {"ka": 1.4, "ke": 0.12, "V": 19}, []
    for seed in range(200):
        data = {"t": t, "conc": noisy(oral(t, 100, *truth.values()), 0.1, seed)}
        for stated in ({}, {"conc_sd": [0.1] * len(t)}):
            fit = odectl.fit(ORAL, data | stated, "ka,ke,V")
            hits.append([fit.intervals[name][0] <= x <= fit.intervals[name][1] for name, x in truth.items()])
    shares = np.reshape(hits, (200, -1)).mean(axis=0)
    assert (shares >= 0.9).all() and (shares <= 0.99).all()


@pytest.mark.parametrize("log", [False, True])
def test_experiments_with_stated_errors(log):
    t, dose = np.tile([4, 1, 1, 12, 0.5, 24], 2), np.repeat([200, 50], 6)
    sd = 0.05 * (exact := oral(t, dose, 1.4, 0.12, 19))
    data = {"hour": t, "dose": dose, "c": (c := noisy(exact, sd)), "C Sd": sd}
    fit = odectl.fit(ORAL, pandas.DataFrame(data), "ka,ke,V", time="hour", observe={"c": "body/V"}, log=log)
    assert (fit.experiments, fit.observations, fit.warnings) == (2, 12, [])
    agrees_with_scipy(
        fit, lambda x: (np.log(oral(t, dose, *x) / c) * c if log else oral(t, dose, *x) - c) / sd, is_scaled=False
    )
    rows = fit.to_pandas()
    assert rows.fitted.to_numpy() == approx(oral(rows.t, rows.dose, *fit.estimates.values()).to_numpy(), rel=1e-7)


def test_initial_values_are_free_or_set_by_a_column():
    data = decay_data()
    agrees_with_scipy(odectl.fit(DECAY, data, "k,y"), lambda x: x[1] * np.exp(-x[0] * T) - data["y"])
    first = np.where(np.arange(len(T)) % 2, 1.0, 3.0)
    y = noisy(first * np.exp(-0.3 * T), 0.01)
    agrees_with_scipy(odectl.fit(DECAY, {"t": T, "y(0)": first, "y": y}, "k"), lambda x: first * np.exp(-x * T) - y)


def test_the_time_of_an_event_is_found():
    model = problem(
        "y': -k*y", "y: 1", "0, 8", "parameters: {k: 1, lag: 2.4}\nevents: {dose: {at: lag, set: {y: y + 2}}}"
    )
    curve = lambda k, lag: np.exp(-k * T) + 2 * (lag < T) * np.exp(-k * (T - lag))  # noqa: E731
    y = noisy(curve(0.5, 2.2), 0.01)
    agrees_with_scipy(odectl.fit(model, {"t": T, "y": y}, "k,lag"), lambda x: curve(*x) - y)


def test_delays_and_constraints_go_by_differences():
    t = np.linspace(0.2, 1.5, 9)
    lagged = odectl.load(
        {"span": [0, 2], "parameters": {"a": 0.5, "tau": 1}, "equations": {"y'": "-a*y(t - tau)"}, "history": {"y": 1}}
    )
    curve = lambda a, tau: 1 - a * t + (a * np.maximum(t - tau, 0)) ** 2 / 2  # noqa: E731
    y = noisy(curve(0.9, 0.8), 0.002)
    fit = odectl.fit(lagged, {"t": t, "y": y}, "a,tau")
    assert fit.jacobians == "by differences"
    agrees_with_scipy(fit, lambda x: curve(*x) - y, rel=1e-5)
    equations = ["y' = -z", "z + z^3 = k*y + (k*y)^3"]
    tied = {"span": [0, 8], "parameters": {"k": 1}, "equations": equations, "initial": {"y": 5}, "guess": {"z": 1}}
    data = decay_data()
    agrees_with_scipy(odectl.fit(tied, data, "k"), lambda x: 5 * np.exp(-x * T) - data["y"], rel=1e-5)


def test_a_trial_that_blows_up_is_a_rejected_step():
    model, t = problem("y': k*y^2", "y: 1", "0, 1", "parameters: {k: 0}"), np.linspace(0.1, 1, 10)
    assert odectl.fit(model, {"t": t, "y": 1 / (1 - 0.97 * t)}, "k").estimates["k"] == approx(0.97, rel=1e-8)
    with pytest.raises(SolveError, match="cannot start from k = 2.*t = 0.5"):
        odectl.fit(model, {"t": t, "y": t}, "k", set={"k": 2})


def test_what_the_data_do_not_determine_has_no_standard_error():
    model = problem("y': -a*b*y, z': -c*z", "y: 4, z: 1", "0, 8", "parameters: {a: 1, b: 1e-3, c: 1}")
    fit, plain = odectl.fit(model, decay_data(), "a,b,c,y"), odectl.fit(DECAY, decay_data(), "k,y")
    assert said(fit, "do not determine a and b", "told apart") and said(fit, "do not determine c:")
    assert fit.standard_errors == {"a": None, "b": None, "c": None, "y": approx(plain.standard_errors["y"])}
    assert fit.estimates["a"] * fit.estimates["b"] == approx(plain.estimates["k"])
    assert fit.intervals["a"] is None and fit.correlations["a"]["y"] is None


def test_a_rate_that_is_too_fast_for_the_data():
    t = np.arange(2.0, 24, 2)
    for seed in range(6):
        fit = odectl.fit(ORAL, {"t": t, "conc": noisy(oral(t, 100, 30, 0.12, 19), 0.05, seed)}, "ka,ke,V")
        assert said(fit, "ka", "less well than its interval says" if seed == 4 else "determine")


def test_a_bound():
    fit = odectl.fit(DECAY, data := decay_data(), {"k": (0.4, 2), "y": None})
    shape = np.exp(-0.4 * T)
    assert fit.estimates == {"k": 0.4, "y": approx(shape @ data["y"] / (shape @ shape), rel=1e-7)}
    assert said(fit, "k sits on its lower bound") and fit.converged and fit.intervals["k"][0] == 0.4
    assert said(odectl.fit(DECAY, data, "k=0:0.5,y"), "k = 1 lies outside its bounds")


def test_errors_that_are_too_small_and_tolerances_that_are_too_loose():
    assert said(odectl.fit(DECAY, decay_data() | {"y_sd": [0.002] * len(T)}, "k,y"), "misses the data by")
    exact = {"t": T, "y": 5 * np.exp(-0.3 * T), "y_sd": [1e-7] * len(T)}
    assert said(odectl.fit(DECAY, exact, "k,y", method="radau", tol=1e-2), "error of the integration")
    assert not odectl.fit(DECAY, exact, "k,y", rtol=1e-11).warnings
    assert said(odectl.fit(DECAY, {"t": [1], "y": [2]}, "k"), "no more observations")


SPRING = problem("x'': -w^2*x", "x: 1, x': 0", "0, 8", "parameters: {w: 0.5}")
SWINGS = {"t": T**1.1, "x": noisy(np.cos(3 * T**1.1), 0.02)}


def are_alike(a, b):
    mine, theirs = ([(x["starts"], x["rss"], x["estimates"]["w"]) for x in fit.minima] for fit in (a, b))
    return np.array(mine) == approx(np.array(theirs), rel=1e-9)


def test_starts_find_the_best_of_several_minima():
    assert odectl.fit(SPRING, SWINGS, "w=0.2:5").rss > 1
    fit = odectl.fit(SPRING, SWINGS, "w=0.2:5", starts=30)
    assert fit.estimates["w"] == approx(3, abs=0.01) and said(fit, "different minima") and len(fit.minima) > 2
    assert are_alike(odectl.fit(SPRING, SWINGS, "w=0.2:5", starts=30, jobs=1), fit)
    assert not odectl.fit(DECAY, decay_data(), "k=0.01:3,y", starts=10).warnings


def test_two_minima_that_fit_alike():
    t = np.array([0.5, 1, 2, 4, 8, 12, 24])
    fit = odectl.fit(ORAL, {"t": t, "conc": noisy(oral(t, 100, 1.4, 0.12, 19), 0.05)}, "ka,ke,V", starts=20)
    assert said(fit, "fits about as well") and fit.minima[0]["estimates"]["ka"] == approx(
        fit.minima[1]["estimates"]["ke"], rel=1e-4
    )


@pytest.mark.parametrize("where", ["processes", slow("cluster")])
def test_starts_elsewhere(where, monkeypatch):
    own = odectl.fit(SPRING, SWINGS, "w=0.2:5", starts=6)
    if where == "processes":
        monkeypatch.setattr("odectl.studies.fit.starts.WORTH_PROCESSES", 0)
        assert are_alike(odectl.fit(SPRING, SWINGS, "w=0.2:5", starts=6, jobs=2), own)
        return
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert are_alike(odectl.fit(SPRING, SWINGS, "w=0.2:5", starts=6, scheduler=cluster.scheduler_address), own)


def test_threads_share_a_problem():
    def estimate(seed):
        return odectl.fit(DECAY, decay_data(seed=seed), "k,y").estimates["k"]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(estimate, range(30))) == approx(list(map(estimate, range(30))), rel=1e-12)


FILE = """span: [0, 8]
parameters: {k: 1, gain: 1, offset: 0}
equations: {y': -k*y}
initial: {y: 5}
fit: {data: signal.csv, time: hour, free: {k: [0, 2], gain: }, observe: {signal: gain*y + offset}}
"""


def saved(text=None):
    Path("lab").mkdir(exist_ok=True)
    Path("lab/decay.yaml").write_text(FILE)
    rows = "".join(f"{t};{y}\n".replace(".", ",") for t, y in zip(T, 2 * decay_data()["y"] + 1, strict=True))
    Path("lab/signal.csv").write_text(text or f"Hour (h);Signal\n{rows}")
    return "lab/decay.yaml"


def test_the_command_and_what_its_result_feeds(cli, drawn):
    record = cli("fit", saved(), "--set", "offset=1", "-o", "f.h5", "--plot", "f.png", "--format", "json").record
    plain = odectl.fit(DECAY, decay_data(), "k,y").estimates
    assert record["estimates"] == approx({"k": plain["k"], "gain": plain["y"] / 2.5}) and not record["warnings"]
    above, below = drawn[0]
    assert (above.get_ylabel(), below.get_ylabel()) == ("Signal", "residual")
    assert above.lines[0].get_ydata()[0] == approx(2 * plain["y"] + 1)
    assert cli("show", "f.h5", "--format", "json").record == record and "standard error" in cli("show", "f.h5").out
    assert cli("show", "f.h5", "--rows", "--format", "csv").out.startswith("t,column,observed,sd,fitted,residual\n")
    assert cli("plot", "f.h5", "--logy", "--plot", "g.pdf").code == 0 and cli("resume", "f.h5").code == 2
    with xarray.open_dataset("f.h5", engine="h5netcdf") as file:
        assert float(file.estimate.sel(variable="k")) == record["estimates"]["k"]
    run = cli("solve", "lab/decay.yaml", "--config", "f.h5", "-o", "r.h5", "--format", "json").record
    assert run["parameters"] == record["estimates"] | {"offset": 1}
    assert "only that of `odectl fit`" in cli("solve", "lab/decay.yaml", "--config", "r.h5").err
    members = odectl.sweep("lab/decay.yaml", from_="f.h5", sample=4000)
    assert members["k"].std() == approx(record["standard_errors"]["k"], rel=0.05)
    assert np.corrcoef(members["k"], members["gain"])[0, 1] == approx(record["correlations"]["k"]["gain"], abs=0.03)
    assert members.stats.parameters["offset"] == 1
    assert pickle.loads(pickle.dumps(odectl.read("f.h5"))).estimates == record["estimates"]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("hour,signal\n1,2\n2,1.o\n", "", "signal.csv:3:3: column signal: expected a number, got `1.o`"),
        ("hour,signal\n1,2\n,1\n", "", "signal.csv:3:1: column hour: this cell is empty"),
        ("hour,signal\n1,2\n-1,1\n", "", "signal.csv:3:1: column hour: -1 lies before the start"),
        ("hour,signal,signal_sd\n1,2,1\n2,1,0\n", "", "signal.csv:3:1: column signal_sd: expected a standard dev"),
        ("hour,signal\n1,2\n2,0\n", "--log", "signal.csv:3:1: column signal: --log needs values above zero"),
        ("hour,signal,k\n1,2,1\n", "", "k is free, and this column sets it"),
        ("hour,signal,y,Y\n1,2,1,1\n", "", "two columns are named `y`"),
        ("hour,sig\n1,2\n", "", "unknown column of"),
        ("hour,signal (mM),signal_sd (%)\n1,2,5\n", "", "must be in the unit of signal (mM)"),
        (None, "--free k=0:1,k", "k is named twice"),
        (None, "-m rk4", "rk4 does not control its error"),
        (None, "--free kk", "Did you mean k?"),
        (None, "--free k=2:1", "lower bound of k must be below"),
        (None, "--free k=2", "expected bounds as in k=0:10"),
        (None, "--observe signal=gian*y", "Did you mean gain?"),
        (None, "--seed 3", "nothing is drawn"),
        (None, "--jobs 2", "Give --starts"),
    ],
)
def test_bad_input(cli, text, flags, message):
    outcome = cli("fit", saved(text), *flags.split())
    assert outcome.code == 2 and message in outcome.err


def test_nothing_in_the_data_is_passed_over_in_silence():
    fit = odectl.fit(saved("hour,signal,gian,note\n1,2,1,a\n2,#DIV/0!,1,b\n3,,1,\n4,1,1,\n5,0.5,1,\n"))
    assert (
        fit.observations == 3 and said(fit, "column gian", "Did you mean gain?") and said(fit, "line 3, column signal")
    )
    with pytest.raises(ProblemError, match="needs the data"):
        odectl.fit(DECAY, free="k")


def test_headers_that_may_mean_something_else():
    text = "Operator,Bob\nTemperature,25\n\nhour,signal,OFFSET,y,Dose\n1,2,1,,5 mg\n2,1.5,1,,5 mg\n4,1.2,1,,5 mg\n"
    fit = odectl.fit(saved(text))
    assert (fit.observations, fit.conditions) == (3, ["offset"])
    assert said(fit, "OFFSET is taken for offset") and said(fit, "y is empty") and said(fit, "Dose", "not used")
    assert odectl.solve("lab/decay.yaml", config=fit).stats.parameters["offset"] == 1


@pytest.mark.parametrize("free", ["k=0:,lag=0:", "k,lag"])
def test_a_lag_that_starts_at_zero(free):
    model = problem("x': 10*pulse(t, lag, 2) - k*x", "x: 0", "0, 8", "parameters: {k: 0.1, lag: 0}")
    x = 50 * (np.exp(-0.2 * np.maximum(T - 2.4, 0)) - np.exp(-0.2 * (T - 0.4)))
    assert odectl.fit(model, {"t": T, "x": x}, free).estimates == approx({"k": 0.2, "lag": 0.4}, rel=1e-7)


def test_differences_at_an_estimate_of_zero():
    model = problem("y': b - k*y", "y: 5", "0, 8", "parameters: {k: 1, b: 0.1}")
    held = problem("y': b - k*y", "y: 5", "0, 8", "parameters: {k: 1, b: 0.1}\nsolver: {nonnegative: true}")
    data = {"t": T, "y": 5 * np.exp(-0.3 * T), "y_sd": [0.02] * len(T)}
    exact, differences = (odectl.fit(each, data, "k,b") for each in (model, held))
    assert differences.jacobians != exact.jacobians and differences.standard_errors == approx(
        exact.standard_errors, rel=1e-3
    )
    assert not odectl.fit(model, {"t": T, "y": data["y"]}, "k,b").warnings


def test_the_tolerance_is_not_taken_for_noise():
    usual, loose = (odectl.fit(DECAY, decay_data(), "k,y", tol=tol) for tol in (None, 1e-3))
    assert loose.standard_errors == approx(usual.standard_errors, rel=0.01)


def test_columns_of_very_different_size():
    model = problem("y': -k*y, z': -q*z", "y: 1e6, z: 1", "0, 8", "parameters: {k: 1, q: 1}")
    data = {"t": T, "y": noisy(1e6 * np.exp(-0.3 * T), 1e3), "z": noisy(np.exp(-0.6 * T), 1e-3)}
    fit = odectl.fit(model, data, "k,q")
    assert fit.estimates["q"] == approx(0.6, rel=0.01) and said(fit, "Give NAME_sd columns")
    assert said(odectl.fit(model, data | {"z_sd": [1e-3] * len(T)}, "k,q"), "Only some observed columns")


def test_draws_follow_a_curved_valley():
    model = problem("y': -A*exp(-E/T)*y", "y: 1", "0, 8", "parameters: {A: 1e7, E: 5000, T: 300}")
    t, kelvin = np.tile(T, 3), np.repeat([295, 300, 305], len(T))
    y = noisy(np.exp(-1e8 * np.exp(-6000 / kelvin) * t), 0.01)
    fit = odectl.fit(model, {"t": t, "T": kelvin, "left": y}, "A=0:,E", observe="left=y")
    members = odectl.sweep(model, from_=fit, sample=1000)
    rises = [
        ((np.exp(-a * np.exp(-e / kelvin) * t) - y) ** 2).sum() - fit.rss
        for a, e in zip(members["A"], members["E"], strict=True)
    ]
    assert np.median(rises) / fit.sigma**2 == approx(2 * np.log(2), rel=0.5) and not members.stats.warnings
    assert (members["left"] == members["y"]).all()


def test_settings_that_a_fit_cannot_use_and_starts_that_fail():
    model = problem("y': k*y^2", "y: 1", "0, 1", "parameters: {k: 0.1}\nsolver: {method: rk4, step: 0.1, digits: 20}")
    fit = odectl.fit(model, {"t": T / 8, "y": noisy(1 / (1 - T / 16), 0.01)}, "k=0.1:10", starts=8)
    assert said(fit, "`digits`", "not used") and said(fit, "choice of steps") and said(fit, "starts led to no minimum")
