import math
import shutil
import subprocess
from fractions import Fraction as F

import mpmath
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
    assert r"b_{1} &= \frac{11}{6} - \frac{131}{360} v^{2}" in cli(*asked, "--format", "latex").out
    assert cli("lmef", "--a", "1,4,-5").code == 2


def evaluated(formula, point):
    names = {"v" if name == "v" else f"v_{name}": x for name, x in point.items()}
    return eval(formula.replace("^", "**") if "v" in formula else f"mpf(1)*{formula}", vars(mpmath) | names)


def residuals(built, coefficients, point):
    """Of the method with h = 1, on every t^m e^(qt) that it should be exact on."""
    given = {
        f"{letter}_{j}": mpmath.mpf(x.numerator) / x.denominator
        for letter in "ab"
        for j, x in enumerate(getattr(built, letter))
    }
    c, rates = given | coefficients, []
    for kind, ratio, level in (fit.split(":") for fit in built.fits):
        q = point[ratio] if ratio in point else point["v"] * F(ratio).numerator / F(ratio).denominator
        rates += [q * unit for unit in {"trig": (1j, -1j), "hyp": (1, -1), "exp": (1,)}[kind]] * (int(level) + 1)
    rates += [0] * (built.steps + 1 + (built.kind == "implicit") - len(rates))
    for i, q in enumerate(rates):
        m = rates[:i].count(q)
        yield sum(
            (c[f"a_{j}"] - c[f"b_{j}"] * (q + mpmath.mpf(m) / t)) * t**m * mpmath.exp(q * t)
            for j, t in enumerate(range(built.steps + 1, 0, -1))
        )


@pytest.mark.parametrize(
    "asked",
    [
        {"preset": "em4", "fit": "trig"},
        {"preset": "em7", "fit": "trig:1:2"},
        {"preset": "em7", "fit": "trig:w1,trig:w2:1"},
        {"preset": "bdf5-paper", "fit": "trig:2/3,trig:2"},
        {"preset": "bdf5-paper", "fit": "hyp:w,exp:-1/2:1"},
        {"steps": 3, "fit": "trig:W,exp:q,exp:2"},
        {"steps": 3, "fit": "trig,trig:1.01"},
        {"a": "1,0,-1", "fit": "trig:w,exp:w"},
    ],
)
def test_closed_forms_and_values_are_exact_on_what_is_fitted(asked):
    texts = dict(zip(odectl.lmef(**asked, series=0).frequencies, ["0.3", "-0.5", "0.7"], strict=False))
    built = odectl.lmef(**asked, series=0, v=texts, digits=50, closed_form=True)
    with mpmath.workdps(70):
        point = {name: mpmath.mpf(text) for name, text in texts.items()}
        closed = {name: evaluated(formula, point) for name, formula in built.closed_form.items()}
        assert max(map(abs, residuals(built, closed, point))) < 1e-55
        assert max(abs(closed[name] - mpmath.mpf(built.values[name])) for name in closed) < 1e-47


@pytest.mark.parametrize(
    ("asked", "name", "formula"),
    [
        ({"steps": 1, "fit": "trig"}, "b_0", "tan(v/2)/v"),
        ({"steps": 1, "fit": "hyp:q"}, "b_1", "tanh(v_q/2)/v_q"),
        ({"kind": "explicit", "steps": 1, "fit": "exp"}, "b_1", "(exp(v) - 1)/v"),
        ({"kind": "bdf", "steps": 1, "fit": "exp"}, "a_0", "v*exp(v)/(exp(v) - 1)"),
        ({"preset": "em7", "fit": "trig"}, "b_6", "0"),
        ({"steps": 2}, "b_2", "-1/12"),
    ],
)
def test_closed_forms_are_short(asked, name, formula):
    assert odectl.lmef(**asked, closed_form=True).closed_form[name] == formula


def test_the_series_in_several_frequencies_is_that_of_the_closed_form():
    built = odectl.lmef("bdf", steps=4, fit="trig:w,exp:q,exp", series=6, closed_form=True)
    with mpmath.workdps(120):
        point = {name: mpmath.mpf(n) / 10**8 for name, n in zip(built.frequencies, (2, 3, 5), strict=True)}
        for name, terms in built.series_terms.items():
            summed = sum(math.prod(map(pow, point.values(), p)) * x.numerator / x.denominator for p, x in terms.items())
            assert abs(summed - evaluated(built.closed_form[name], point)) < 1e-50


@pytest.mark.parametrize("method", [{"preset": "em7"}, {"kind": "bdf", "steps": 5}, {"a": "1,0,0,0,-1"}])
def test_names_agree_with_ratios(method):
    def at_twice(terms, length):
        return [sum(x * 2**j for (i, j), x in terms.items() if i + j == s) for s in range(length)]

    named = odectl.lmef(**method, fit="trig:w1:1,exp:w2", v="w2=1/4, w1=1/8")
    ratios = odectl.lmef(**method, fit="trig:1:1,exp:2", v=1 / 8)
    assert {name: at_twice(terms, 11) for name, terms in named.series_terms.items()} == ratios.series
    assert at_twice(named.error_terms, named.order + 2) == ratios.error_term
    assert named.values == ratios.values


@pytest.mark.parametrize(("v", "limit"), [("w1=0.5,w2=-0.5", "trig:1:1"), ("w1=0,w2=0.5", "trig")])
def test_frequencies_that_meet_give_the_limit(v, limit):
    assert odectl.lmef(fit="trig:w1,trig:w2", v=v).values == odectl.lmef(fit=limit, v=0.5).values


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"fit": "trig:2w"}, "or a name such as w1"),
        ({"fit": r"trig:\alpha"}, "or a name such as w1"),
        ({"fit": "trig:pi"}, "cannot name a frequency"),
        ({"fit": "trig:w,trig:w:1"}, "fitted twice"),
        ({"fit": "trig:p,trig:q,trig:r"}, "has room for 5"),
        ({"steps": 9, "fit": [f"exp:q{i}" for i in range(7)]}, "at most 6"),
        ({"fit": "trig:p,trig:q", "v": "p=1"}, "no value for q"),
        ({"fit": "trig:p,trig:q", "v": 0.5}, "no value for p, q"),
        ({"fit": "trig:p,trig:q", "v": "p=1,q=2,3"}, "without a name"),
        ({"fit": "trig:p,trig:q", "v": "p=1,r=2"}, "unknown frequency"),
        ({"fit": "trig:p,trig:q", "v": "p=1,q=2,p=3"}, "p twice"),
        ({"fit": "trig:p,trig:q", "v": "p=1,q=2*pi-1"}, "singular"),
        ({"fit": "trig,trig:1e99", "closed_form": True}, "fewer digits"),
        ({"fit": "exp:p,exp:q,exp:r", "series": 200}, r"Use --series \d+ or less"),
    ],
)
def test_refusals_of_names(asked, words):
    with pytest.raises(odectl.ProblemError, match=words):
        odectl.lmef(**asked)


@pytest.mark.slow
def test_too_large_a_closed_form_is_refused():
    with pytest.raises(odectl.ProblemError, match="too large"):
        odectl.lmef(steps=24, fit="trig:p:3,trig:q:3,exp:r:5", series=0, closed_form=True)


def test_running_needs_ratios():
    with pytest.raises(odectl.ProblemError, match="give ratios"):
        odectl.solve("harmonic", method="lmef", step=0.1, option={"fit": "trig:w", "frequency": 1})


def test_the_command_with_names(cli):
    asked = ["lmef", "--preset", "em7", "--fit", "trig:w1", "--fit", "trig:w2", "--v", "w1=0.3,w2=0.5", "--closed-form"]
    assert "286/945 h^7 (y^(7) + (w1^2 + w2^2) y^(5) + w1^2 w2^2 y^(3))" in cli(*asked).out
    record = cli(*asked, "--format", "json").record
    assert record["series_terms"]["b_1"]["v_w2^2"] == "-286/945" and record["point"] == {"w1": 0.3, "w2": 0.5}
    assert evaluated(record["closed_form"]["b_1"], record["point"]) == pytest.approx(record["values"]["b_1"])
    assert "closed_form.b_1" in cli(*asked, "--format", "csv").out


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_stays_inside_the_page(cli, tmp_path):
    requests = [
        "--preset em7 --fit trig:w1 --fit trig:w2:1 --closed-form --v w1=0.3,w2=1e-9 --digits 120",
        "--kind bdf --steps 4 --fit trig:input --fit exp:W_MW_MW_MW --fit exp:-1 --closed-form --series 3",
        "--steps 1 --fit trig --series 80",
        "--steps 16",
    ]
    body = "".join(cli("lmef", *asked.split(), "--format", "latex").out for asked in requests)
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    log = subprocess.check_output(["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, text=True)
    assert "Overfull" not in log and r"\input" not in body
