import os
from pathlib import Path

import numpy as np
import pytest
from conftest import problem

import odectl
from odectl.results import plots
from odectl.studies import run_pictures
from odectl.studies.stability import region


@pytest.mark.parametrize(
    ("method", "options", "real", "imaginary", "radii"),
    [
        ("nordsieck6", {"mode": "pec"}, 0.16678, 0.132, {-0.2: 1.09179, -0.5: 1.76789, -1: 6.24318}),
        ("nordsieck6", {"mode": "pece"}, 0.74039, 0.563, {-0.2: 0.81873, -0.5: 0.61677, -1: 2.45165}),
        ("nordsieck6", {"mode": "solved"}, 8, 1.106, {-0.2: 0.81873, -0.5: 0.60653, -1: 0.36796}),
        ("vshbm", {}, 41.545, 2.241, {-1: 0.13493, -5: 0.0871, -1e9: 1.3218}),
        ("vshbm", {"ratio": 2}, None, ..., {-1: 0.13098, -5: 0.09175, -1e9: 0.7894}),
        ("vshbm", {"ratio": "1/2"}, 13.730, ..., {-1: 0.15911, -5: 0.26799, -1e9: 2.5626}),
        ("gauss-radau", {}, 61.481, 7.001, {-1: np.exp(-1)}),
        ("radau", {"order": 13}, None, None, {-1: np.exp(-1)}),
        ("taylor", {"order": 4}, 2.78529, 8**0.5, {-1: 0.375}),
        ("lmef", {"kind": "explicit", "steps": 4}, 0.3, 0.43, {-0.3: 1}),
    ],
)
def test_stability_figures(method, options, real, imaginary, radii):
    found = region(method, options)
    assert found.real == (real and pytest.approx(real, rel=1e-4))
    assert imaginary is ... or found.imaginary == (imaginary and pytest.approx(imaginary, abs=1e-3))
    assert found.radius(list(radii)) == pytest.approx(list(radii.values()), rel=2e-4)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("nordsieck6", {"mode": "pec"}),
        ("nordsieck6", {"mode": "pece"}),
        ("dop853", {}),
        ("taylor", {"order": 7}),
        ("lmef", {"steps": 4}),
    ],
)
def test_a_run_is_stable_just_inside_and_not_just_outside(cli, method, options):
    found = cli(
        "stability", method, *(f"--option={key}={value}" for key, value in options.items()), "--format", "json"
    ).record
    linear = problem("u': a*u - b*v, v': b*u + a*v", "u: 1, v: 0", "0, 3000", "parameters: {a: 0, b: 0}")

    def size(z):
        try:
            run = odectl.solve(
                linear, method=method, option=options, step=1, set={"a": z.real, "b": z.imag}, estimate=False
            )
        except odectl.SolveError as error:
            run = error.partial
        return abs(run.y[-1]).max()

    assert size(-0.98 * found["real"] + 0j) < 1e-3 < 1e3 < size(-1.04 * found["real"] + 0j)
    assert size(0.98j * found["imaginary"]) < 2 < size(1.3j * found["imaginary"])


@pytest.mark.parametrize(("method", "z"), [("vshbm", -1.5), ("gauss-radau", -2), ("radau", -1e4)])
def test_an_iterated_method_follows_its_stability_function(method, z):
    """Their iteration fails, or stability never ends, before the boundary; so compare the rate of decay inside."""
    run = odectl.solve(problem(f"y': {z}*y", "y: 1", "0, 40"), method=method, step=1, estimate=False)
    rate = abs(run["y"][-1] / run["y"][-11]) ** 0.1
    assert rate == pytest.approx(region(method).radius([z])[0], rel=0.05)


def test_every_kind_of_picture(cli, drawn):
    Path("helix.yaml").write_text("span: [0, 9]\nequations: {x': -y, y': x, z': 1}\ninitial: {x: 1, y: 0, z: 0}")
    cli("solve", "helix.yaml", "-o", "r.h5", "--plot", "0.png")
    for i, axes in enumerate((["--y", "x,z"], ["--x", "x", "--y", "z"], ["--x", "x", "--y", "y", "--z", "z"]), 1):
        assert cli("plot", "r.h5", *axes, "--plot", f"{i}.png").code == 0
    (states, steps), (chosen,), (plane,), (space,) = drawn
    for axes, curves in ((states, (np.cos, np.sin, abs)), (chosen, (np.cos, abs))):
        for line, curve in zip(axes.lines, curves, strict=True):
            t, values = line.get_data()
            assert (t[0], t[-1]) == (0, 9) and values == pytest.approx(curve(t), abs=1e-7)
    assert np.nansum(steps.lines[0].get_ydata()) == pytest.approx(9)
    x, z = plane.lines[0].get_data()
    assert x == pytest.approx(np.cos(z), abs=1e-7) and z[-1] == pytest.approx(9)
    x, y, z = space.lines[0].get_data_3d()
    assert x + 1j * y == pytest.approx(np.exp(1j * z), abs=1e-7) and z[-1] == pytest.approx(9)

    Path("fan.yaml").write_text(
        "span: [0, 1]\nequations:\n  u[i]' for i in 1..40: i\ninitial:\n  u[i] for i in 1..40: 0"
    )
    cli("solve", "fan.yaml", "--plot", "4.svg", "--no-out")
    field = drawn[-1][0].images[0].get_array().data
    assert field == pytest.approx(np.outer(range(1, 41), np.linspace(0, 1, field.shape[1])), abs=1e-9)
    cli("stability", "taylor", "--option", "order=2", "--plot", "5.png")
    edge = drawn[-1][0].collections[1].get_paths()[0].vertices @ [1, 1j]
    assert abs(1 + edge + edge**2 / 2) == pytest.approx(1, abs=1e-3) and np.ptp(edge.real) > 1.99
    assert Path("5.png").read_bytes().startswith(b"\x89PNG") and "<image" in Path("4.svg").read_text()
    done = cli("plot", "r.h5", "--y", "xx", "--plot", "6.png")
    assert done.code == 2 and "Did you mean x" in done.err and not os.path.exists("6.png")


def test_curves_are_smooth_and_keep_their_peaks():
    few = odectl.solve("harmonic")
    dense = run_pictures.smooth(few, few)
    assert len(few.t) < 60 and np.diff(dense.t).max() < 0.1 and abs(dense["x"] - np.cos(dense.t)).max() < 1e-8
    many = odectl.solve(problem("y': 1e4*(pulse(t, 0.5, 1e-4) - pulse(t, 0.5001, 1e-4))", "y: 0"), points=1_000_001)
    t, values = plots.envelope(many, lambda block: block[:, 1:], 1)
    assert len(t) < 5000 and values.max() == pytest.approx(1)
