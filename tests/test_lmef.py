import math
from fractions import Fraction as F

import numpy as np
import pytest
from conftest import problem

import odectl
from odectl.arithmetic import DOUBLES
from odectl.methods.lmef.constructor import build


def fractions(text):
    return list(map(F, text.split()))


@pytest.mark.parametrize(
    ("asked", "coefficients", "order", "constant"),
    [
        ({"kind": "explicit", "steps": 4}, "0 55/24 -59/24 37/24 -3/8", 4, "251/720"),
        ({"a": "1,-1,0,0"}, "3/8 19/24 -5/24 1/24", 4, "-19/720"),
        ({"a": [1, 0, -1]}, "1/3 4/3 1/3", 4, "-1/90"),
        ({"kind": "bdf", "steps": 5}, "137/60 -5 5 -10/3 5/4 -1/5", 5, "-1/6"),
        ({"preset": "em4"}, "0 11/6 -2/3 5/6", 3, "5/12"),
        ({"preset": "em7"}, "0 134/45 -236/45 128/15 -236/45 134/45 0", 6, "286/945"),
        ({"preset": "bdf5-paper"}, "25/12 -4 3 -4/3 1/4", 4, "-1/5"),
    ],
)
def test_classical_methods(asked, coefficients, order, constant):
    built = odectl.lmef(**asked)
    assert (built.a if built.kind == "bdf" else built.b) == fractions(coefficients)
    assert (built.order, built.error_constant) == (order, F(constant))


@pytest.mark.parametrize(
    ("asked", "power", "terms"),
    [
        ({"preset": "em4", "fit": "trig"}, 2, fractions("-131/360 14/45 19/360")),
        ({"preset": "em4", "fit": "trig"}, 4, fractions("13/1008 -11/630 23/5040")),
        ({"preset": "em7", "fit": "trig"}, 2, [F(-286, 945) * k for k in (1, -4, 6, -4, 1, 0)]),
        ({"preset": "em7", "fit": "trig"}, 4, [F(167, 9450) * k for k in (1, -4, 6, -4, 1, 0)]),
        ({"preset": "bdf5-paper", "fit": "trig"}, 2, fractions("-1/6 7/15 -2/5 1/15 1/30")),
        ({"steps": 1, "fit": "trig"}, 4, fractions("1/240 1/240")),
        ({"preset": "em4", "fit": "exp:1:1"}, 1, fractions("5/6 -5/3 5/6")),
    ],
)
def test_series(asked, power, terms):
    assert [series[power] for series in odectl.lmef(**asked).series.values()] == terms


@pytest.mark.parametrize(
    ("asked", "factors"),
    [
        ({"preset": "em4", "fit": "trig"}, [1, 0, 1]),
        ({"preset": "em7", "fit": "trig"}, [1, 0, 1]),
        ({"preset": "em7", "fit": ["trig", "trig:1:1"]}, [1, 0, 2, 0, 1]),
        ({"preset": "bdf5-paper", "fit": "trig"}, [1, 0, 1]),
        ({"a": "1,0,-1", "fit": "exp"}, [1, 0, -1]),
        ({"steps": 4, "fit": "hyp:2"}, [1, 0, -4]),
    ],
)
def test_local_error(asked, factors):
    built = odectl.lmef(**asked)
    assert [x / built.error_constant for x in built.error_term] == factors + [0] * (built.order + 2 - len(factors))


@pytest.mark.parametrize(
    ("asked", "values"),
    [
        ({"preset": "em4", "v": 0.5}, {"b_1": 1.743154432996520, "b_2": -0.589974396460373, "b_3": 0.846819963463853}),
        (
            {"preset": "em4", "v": 1e-6},
            {"b_1": 1.8333333333329696, "b_2": -0.6666666666663555, "b_3": 0.8333333333333861},
        ),
        ({"preset": "em7", "v": 0.5}, {"b_1": 2.903215187113148, "b_2": -4.946194081785927, "b_3": 8.085957789345557}),
        ({"steps": 1, "v": 2}, {"b_0": math.tan(1) / 2}),
        ({"kind": "explicit", "steps": 1, "fit": "exp", "v": 0.7}, {"b_1": math.expm1(0.7) / 0.7}),
        ({"kind": "bdf", "steps": 1, "fit": "exp", "v": 0.7}, {"a_0": -0.7 / math.expm1(-0.7)}),
    ],
)
def test_values(asked, values):
    found = odectl.lmef(**{"fit": "trig"} | asked).values
    assert {name: found[name] for name in values} == pytest.approx(values, abs=2e-15)


@pytest.mark.parametrize("v", ["1e-30", "1e-8", "0.001", "0.05"])
def test_the_series_and_the_solution_round_alike(v):
    scheme = build(None, None, None, "em7", ["trig", "trig:2"])
    summed = sum(term * F(v) ** s for s, term in enumerate(scheme.series(24)))
    assert scheme.values(float(v), DOUBLES) == pytest.approx(summed.astype(float), rel=3e-16, abs=1e-35)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"a": "1,-2,1"}, "root 1 on the unit circle is multiple"),
        ({"a": "1,4,-5"}, "root -5"),
        ({"a": "1,1"}, "1 is no root"),
        ({"a": "0,1,-1"}, "a_0 is zero"),
        ({"kind": "bdf", "steps": 7}, "modulus 1.0222"),
        ({"kind": "explicit", "a": "1,-1", "fit": "trig"}, "fewer fits"),
        ({"steps": 1, "fit": "trig", "v": "pi"}, "singular"),
        ({"preset": "em7", "fit": ["trig", "trig:2"], "v": "2*pi/3"}, "singular"),
        ({"kind": "bdf", "steps": 2, "fit": "trig", "v": 1.6}, "root condition"),
        ({"fit": "trug"}, "Did you mean trig"),
        ({"a": "1,x"}, "expected a number"),
    ],
)
def test_refusals(asked, words):
    with pytest.raises(odectl.ProblemError, match=words):
        odectl.lmef(**asked)


def test_a_removable_singularity_is_no_pole():
    at, near = (odectl.lmef(preset="em7", fit="trig", v=v).values["b_1"] for v in ("pi", "pi + 1e-7"))
    assert at == pytest.approx(near, rel=1e-5)


def test_weak_instability_is_a_warning():
    built = odectl.lmef(preset="em4")
    assert sorted((root.growth for root in built.roots[1:]), key=np.imag) == pytest.approx(
        [-1 / 12 - 5j / 12, -1 / 12 + 5j / 12]
    )
    assert "weakly unstable" in built.warnings[0] and not odectl.lmef(steps=5).warnings
    assert (
        "weakly unstable"
        in odectl.solve("harmonic", method="lmef", step=0.01, until=1, option={"preset": "em4"}).stats.warnings[0]
    )


@pytest.mark.parametrize("frequency", ["omega", "omega*sqrt(x^2 + (x'/omega)^2)"])
def test_a_fit_is_exact_also_beyond_the_series(frequency):
    options = {"steps": 2, "frequency": frequency}
    run = odectl.solve("harmonic", method="lmef", step=0.25, until=5, set={"omega": 3}, option=options, estimate=False)
    assert run.stats.max_error < 1e-12


def test_bdf_takes_a_stiff_problem_with_long_steps():
    stiff = problem("y': -1e5*(y - cos(t)) - sin(t)", "y: 1", "0, 5", "exact: {y: cos(t)}")
    assert odectl.solve(stiff, method="lmef", step=0.05, option={"kind": "bdf", "steps": 5}).stats.max_error < 1e-10


def test_refusals_when_running():
    with pytest.raises(odectl.ProblemError, match="needs a frequency"):
        odectl.solve("harmonic", method="lmef", step=0.1, option={"fit": "trig"})
    with pytest.raises(odectl.ProblemError, match="singular"):
        odectl.solve("harmonic", method="lmef", step="pi", option={"steps": 1, "frequency": 1})
    with pytest.raises(odectl.SolveError, match="does not converge"):
        odectl.solve(problem("y': y^2", "y: 1", "0, 2"), method="lmef", step=0.3, option={"steps": 1})


def test_the_command(cli):
    asked = ["lmef", "--preset", "em4", "--fit", "trig", "--v", "0.5"]
    record = cli(*asked, "--digits", 30, "--format", "json").record
    assert record["b"] == ["0", "11/6", "-2/3", "5/6"] and record["values"]["b_1"].startswith("1.7431544329965")
    assert "5/12 h^4 (y^(4) + ω^2 y^(2))" in cli(*asked).out
    assert r"b_{1} &=& \frac{11}{6} - \frac{131}{360} v^{2}" in cli(*asked, "--format", "latex").out
    assert cli("lmef", "--a", "1,4,-5").code == 2
