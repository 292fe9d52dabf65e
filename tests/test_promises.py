"""What released programs and stored files rely on. Add to these lists; never take away."""

import inspect
import math
import shutil
from pathlib import Path

import pytest
import typer

import odectl
from odectl.cli.application import application

STORED = Path(__file__).parent / "format1"
SHARED = """--method -m --tol --rtol --atol --step --h0 --hmax --policy --max-steps --digits --option --set --until
--every --points --save --config --format """
WRITING = "--out -o --no-out --plot --quiet -q "
ASKING = WRITING + "--method --tol --rtol --atol --hmax --max-steps --option --set --config --format "
FLAGS = {
    "solve": SHARED + WRITING + "--estimate --no-estimate --accuracy --checkpoint --sensitivity",
    "compare": SHARED + WRITING + "--from",
    "sweep": SHARED + WRITING + "--vary --from --jobs --scheduler --lanes --no-lanes",
    "check": SHARED,
    "reproduce": "--plot --format --quiet",
    "lmef": "--kind --a --steps --preset --fit --series --v --digits --closed-form --format",
    "stability": "--option --plot --format",
    "plot": "--x --y --z --plot",
    "show": "--format",
    "resume": "--until --max-steps --estimate --no-estimate --out -o --checkpoint --plot --format --quiet",
    "fit": ASKING + "--data --free --time --observe --log --starts --seed --jobs --scheduler",
    "steady": ASKING + "--vary --column",
    "lyapunov": ASKING + "--count --skip --until",
    "methods": "--option --format",
    "problems": "--format",
}
RECORD = """status message warnings problem method rtol atol step parameters t final ns nrs hmin hmax fcn derivatives
jacobians error max_error error_estimate invariants events points output seconds """
KEYS = {
    "solve harmonic --no-out": RECORD + "digits trusted_digits methods options label start nominal_order",
    "compare harmonic -m taylor --tol 1e-6": RECORD + "order label error_trusted error_doubt",
    "methods bs3": "order embedded_order a_stable symplectic failed_condition coefficients",
    "sweep harmonic --vary omega=1 --no-out": RECORD + "member varied",
    "reproduce gauss-radau-figure1": "name quantity printed ours verdict band why",
    "stability dop853": "method options real imaginary",
    "lmef": "kind steps fits a b order error_constant error_term local_error series roots v values warnings",
}
ARGUMENTS = {
    "load": "problem",
    "read": "path",
    "solve": "problem config estimate accuracy out settings",
    "compare": "problem config out settings",
    "sweep": "problem vary from_ jobs scheduler lanes config out settings",
    "lmef": "kind a steps preset fit series v digits closed_form",
}
METHODS = """auto nordsieck6 vshbm gauss-radau lmef tseries tmultistep taylor dop853 radau
scipy-rk45 scipy-dop853 scipy-radau scipy-bdf scipy-lsoda
euler rk4 bs3 dopri5 tsit5 gauss2 gauss4 gauss6 verlet yoshida4 yoshida6 yoshida8
ab2 ab3 ab4 ab5 ab6 am2 am3 am4 am5 am6 bdf1 bdf2 bdf3 bdf4 bdf5 bdf6"""


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    parameters = typer.main.get_command(application()).commands[command].params
    assert {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)} >= set(FLAGS[command].split())


@pytest.mark.parametrize("command", KEYS)
def test_json_keys(cli, command):
    assert set(cli(*command.split(), "--format", "json").records[0]) >= set(KEYS[command].split())


def test_names(cli):
    assert {record["name"] for record in cli("methods", "--format", "json").records} >= set(METHODS.split())
    assert set(odectl.__all__) >= {*ARGUMENTS, "Problem", "Run", "Sweep", "ProblemError", "SolveError"}
    assert all(getattr(odectl, name) for name in odectl.__all__)
    for name, arguments in ARGUMENTS.items():
        assert set(inspect.signature(getattr(odectl, name)).parameters) >= set(arguments.split())


def test_results_of_format_1_open_whole():
    plain, events, digits, sweep, study = (
        odectl.read(STORED / f"{name}.h5") for name in ("plain", "events", "digits", "sweep", "compare")
    )
    assert plain["radius"] == pytest.approx([0.5, 1.5, 0.5]) and plain.invariant_error.shape == (3, 1)
    assert events.events["full"].t == pytest.approx([1]) and events.tables["inflow"] == (["0", "2"], ["0", "4"])
    assert digits.y_digits[-1, 0].startswith("5.4030230586813971740093660")
    assert sweep.y[:, -1, 0] == pytest.approx([math.cos(1), math.cos(2)]) and sweep.status.tolist() == ["ok", "ok"]
    assert [record["label"] for record in study] == ["dop853", "dop853"]


def test_stored_answers_open_whole(cli):
    names = ("fit", "steady", "lyapunov", "sensitivity")
    fit, steady, spectrum, run = (odectl.read(STORED / f"{name}.h5") for name in names)
    assert fit.estimates["k"] == pytest.approx(math.log(2)) and fit.to_pandas().fitted.tolist() == pytest.approx([2, 1])
    assert steady.points[-1]["final"] == {"y": 0} and steady.to_pandas().leading_real.iloc[-1] == -2
    assert spectrum.exponents == pytest.approx([-1]) and run["dy/dk"][-1] == pytest.approx(-8 * math.exp(-2))
    for name in names:
        assert (
            cli("plot", STORED / f"{name}.h5", "--plot", "p.png").code == cli("show", STORED / f"{name}.h5").code == 0
        )


@pytest.mark.parametrize(
    ("name", "state", "value"),
    [("plain", "x", 0.5), ("events", "level", 4 + 4 * (4 * math.pi - 2) - 1), ("digits", "x", 1)],
)
def test_results_of_format_1_go_on(cli, name, state, value):
    shutil.copy(STORED / f"{name}.h5", "r.h5")
    assert float(cli("resume", "r.h5", "--until", "4*pi", "--format", "json").record["final"][state]) == pytest.approx(
        value
    )
