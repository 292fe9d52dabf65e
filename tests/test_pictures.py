"""What the pictures show, against closed forms."""

import os
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

TURNS = """span: [0, 20]
parameters: {a: 1}
let: {size: a*exp(-t/10)}
equations: {x': -y, y': x, slow': -slow/10, tiny': 1e-6}
initial: {x: 1, y: 0, slow: a, tiny: 0}
events: {round: {when: y, direction: up}}
measures: {least: {min: slow}}"""


@pytest.fixture
def turns():
    Path("turns.yaml").write_text(TURNS)
    return "turns.yaml"


def test_panels_log_axes_and_data(cli, drawn, turns):
    cli("solve", turns, "-o", "r.h5", "--plot", "0.png")
    assert [len(axes.lines) for axes in drawn[0]] == [3, 1, 1] and drawn[0][1].get_ylabel() == "tiny"
    done = cli("plot", "r.h5", "--y", "x,tiny", "--logx", "--logy", "--plot", "1.png")
    assert (drawn[1][0].get_xscale(), drawn[1][0].get_yscale()) == ("log", "log") and "below zero" in done.err
    Path("seen.csv").write_text("Time (h);Size;size_sd;other\n1;0,9;0,1;5\n2;;;6\n3;0,7;0,2;7\n")
    done = cli("plot", "r.h5", "--data", "seen.csv", "--plot", "2.png")
    ((curve, points),), (bars,) = (axes.lines for axes in drawn[2]), drawn[2][0].collections
    assert curve.get_ydata() == approx(np.exp(-curve.get_xdata() / 10)) and "does not show: other" in done.err
    assert np.array(points.get_ydata(), float) == approx([0.9, np.nan, 0.7], nan_ok=True)
    assert bars.get_segments()[-1] == approx(np.array([[3, 0.5], [3, 0.9]]))
    for flags in ("--data seen.csv --y x", "--event nothing", "--at 1", "--y nothing", "--event round --y size"):
        assert cli("plot", "r.h5", *flags.split(), "--plot", "3.png").code == 2 and not os.path.exists("3.png")


def test_firings_bands_and_histograms(cli, drawn, turns):
    times = 2 * np.pi * np.arange(1, 4)
    cli("solve", turns, "-o", "r.h5")
    cli("plot", "r.h5", "--event", "round", "--plot", "0.png")
    assert drawn[0][0].collections[0].get_offsets().data == approx(np.array([np.exp(-times / 10), times * 1e-6]).T)
    cli("sweep", turns, "--vary", "a=uniform(1,2)", "--sample", 400, "--points", 5, "--column", "s=size", "-o", "s.h5")
    cli("plot", "s.h5", "--event", "round", "--y", "slow", "--plot", "1.png")
    a, slow = drawn[1][0].collections[0].get_offsets().data.reshape(400, 3, 2).T
    assert slow == approx(a * np.exp(-times / 10)[:, None]) and drawn[1][0].get_xlabel() == "a"
    cli("plot", "s.h5", "--y", "s,least", "--plot", "2.png")
    band, histogram = drawn[2]
    assert band.lines[0].get_ydata() == approx(np.median(a[0]) * np.exp(-np.linspace(0, 2, 5)))
    assert band.collections[1].get_paths()[0].vertices[:, 1].max() == approx(np.percentile(a[0], 95))
    counts, edges, _ = histogram.patches[0].get_data()
    assert counts.sum() == 400 and edges[-1] == approx(a.max() * np.exp(-2))


def test_bands_say_that_members_have_stopped_and_look_past_outliers(cli, drawn):
    Path("p.yaml").write_text(
        "span: [0, 1]\nequations: {y': -1}\ninitial: {y: 1}\nevents: {end: {when: y, stop: true}}"
    )
    Path("who.csv").write_text("y\n1e9\n" + "".join(f"{k / 50}\n" for k in range(1, 100)))
    done = cli("sweep", "p.yaml", "--from", "who.csv", "--points", 9, "--until", 0.99, "--no-out", "--plot", "0.png")
    assert "49, by an event" in done.out and "an event stops 49" in done.err and 2 < drawn[0][0].get_ylim()[1] < 5


def test_fields_by_their_indices(cli, drawn):
    Path("f.yaml").write_text(
        "span: [0, 2]\nequations:\n  u[i,j]' for i in 1..6, j in 0..4: 10*i + j\n  v[i]' for i in 3..32: i\n"
        "initial: {others: 0}"
    )
    cli("solve", "f.yaml", "--save", "final", "-o", "r.h5")
    cli("plot", "r.h5", "--at", "1/2,2", "--plot", "0.png")
    early, late, profiles, _ = drawn[0]
    right = 10 * np.arange(1, 7) + np.arange(5)[:, None]
    assert early.images[0].get_array().data == approx(right / 2) and late.images[0].get_extent() == [
        0.5,
        6.5,
        -0.5,
        4.5,
    ]
    assert np.array(profiles.lines[0].get_data()) == approx(np.outer([1, 0.5], range(3, 33)))
    cli("plot", "r.h5", "--y", "v", "--plot", "1.png")
    (image,) = drawn[1][0].images
    assert image.get_extent()[2:] == [2.5, 32.5] and image.get_array().data[:, -1] == approx(2 * np.arange(3, 33))
    assert "outside the run" in cli("plot", "r.h5", "--at", 3, "--plot", "2.png").err
