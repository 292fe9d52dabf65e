"""Machine code at many digits gives the bits of Python with gmpy2, and those are MPFR's."""

import math
import random
import threading
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from itertools import count

import gmpy2
import numpy as np
import pytest
from conftest import METHODS, problem, slow
from gmpy2 import mpfr
from random_kernels import random_kernel
from test_compiler import probe_class
from test_universal import EVERY_FUNCTION, chain, compilations

import odectl
from odectl import methods
from odectl.arithmetic import MOST_COMPILED_DIGITS, Digits
from odectl.backend import host, native, provisional
from odectl.backend.binding import Source, Tables
from odectl.backend.layout import Emitter
from odectl.backend.objects import Entries
from odectl.backend.routine import Routine
from odectl.backend.wide import interpreted
from odectl.backend.wide.code import WideCode, can_link
from odectl.backend.wide.jet import Series
from odectl.errors import KernelError
from odectl.expr.functions import COSTLY, PARTIALS
from odectl.expr.graph import Graph
from odectl.kernel import Record, ceil, floor, peak, rough_power, sqrt, total, where
from odectl.readers.files import bundled
from odectl.solver.preparation import prepare
from odectl.solver.solve import solve_job

pytestmark = pytest.mark.skipif(not can_link(), reason="many digits run in Python here")
# 30 digits have products in lanes; 35 as few spare bits as there can be; 36 a limb that MPFR does not know of
DIGITS = [30, slow(36), slow(17), slow(35), slow(100), slow(37), slow(60), slow(MOST_COMPILED_DIGITS)]
NAN, INF = math.nan, math.inf


def exactly(x):
    """All that tells a number from another, down to whether Python holds it as a float."""
    if isinstance(x, np.ndarray | list):
        return list(map(exactly, x))
    if x != x:
        return "nan"
    return float(x).hex() if isinstance(x, float | int | np.generic) else (format(mpfr(x, 0), "a"), "mpfr")


def edges(arithmetic):
    one, two, eps = mpfr(1), mpfr(2), arithmetic.eps
    sizes = [mpfr(0), one, one + eps, one - eps / 2, two - eps, eps / 2, eps / 4, eps / 2 * (1 + eps), mpfr(INF)]
    sizes += [two**63, two**-64, two**-65 * 3, two**-1100, two ** (2**29), two ** (2**30 - 2), two ** -(2**30 - 2)]
    return [sign * x for x in [*sizes, 0.0, 0.1, 3.0, 5e-324, 1e308, INF] for sign in (1, -1)] + [mpfr(NAN), NAN]


def drawn(rng, bits, spread):
    """With long runs of ones and zeros, which make carries and ties."""
    mantissa = rng.getrandbits(bits) if rng.random() < 0.5 else 0
    for _ in range(rng.randrange(1, 5)):
        mantissa ^= (1 << rng.randrange(1, bits + 1)) - 1
    return rng.choice((1, -1)) * mpfr(mantissa) * mpfr(2) ** (rng.randint(-spread, spread) - bits)


class Operations(Record):
    def __init__(self, arithmetic, pairs):
        self.pairs, self.out = np.array(pairs, object), arithmetic.zeros(len(pairs), 12)

    def run(self):
        for i in range(len(self.pairs)):
            a, b, out = self.pairs[i, 0], self.pairs[i, 1], self.out[i]
            out[0], out[1], out[2], out[3] = a + b, a - b, a * b, a / b if b != 0 else float(a)
            out[4] = int(a < b) + 2 * int(a <= b) + 4 * int(a == b) + 8 * int(a != b) + 16 * int(a > b)
            out[5], out[6], out[7] = -abs(a), floor(a) + ceil(b), int(a) if abs(a) < 1e15 else 0
            out[8], out[9] = peak(self.pairs[i]), total(self.pairs[i]) + self.pairs[i] @ self.pairs[i]
            out[10], out[11] = rough_power(abs(a), -1 / (2 + i % 50)), sqrt(where(a > b, a, 0.5)) / 3


def compiled(record, arithmetic):
    WideCode(record, ["run"], arithmetic).get()("run")
    return record


@pytest.mark.optimised
@pytest.mark.parametrize("digits", DIGITS)
def test_operations(digits):
    arithmetic, rng = Digits(digits), random.Random(digits)
    with arithmetic.active():
        pairs = [(a, b) for a in edges(arithmetic) for b in edges(arithmetic)]
        for spread in [0, 1, 3, 40, arithmetic.bits] * 500:
            a, b = (drawn(rng, arithmetic.bits, spread) for _ in range(2))
            pairs += [(a, b), (a, a * (1 + b * arithmetic.eps))]
        (plain := Operations(arithmetic, pairs)).run()
        found = compiled(Operations(arithmetic, pairs), arithmetic)
        assert [(pair, a, b) for pair, a, b in zip(pairs, *map(exactly, (found.out, plain.out))) if a != b] == []  # noqa: B905


class Cauchy(Emitter):
    def emit(self, unit, factors, terms, out):
        series = Series(unit, *factors.shape)
        with unit.code.loop(0, terms) as k:
            for i in range(2):
                series.put(i, k, factors.at((i, k)))
        for i in range(2):
            out.put(series.cauchy(0, 1 - i, terms), (i,))


class Products(Record):
    def __init__(self, arithmetic, pairs):
        self.counts, self.cauchy = np.array([len(a) for a, _ in pairs]), Cauchy()
        self.series, self.out = arithmetic.zeros(len(pairs), 2, max(self.counts)), arithmetic.zeros(len(pairs), 2)
        for i, pair in enumerate(pairs):
            self.series[i, :, : self.counts[i]] = pair

    def run(self):
        for i in range(len(self.counts)):
            self.cauchy(self.series[i], self.counts[i], self.out[i])


@pytest.mark.optimised
@pytest.mark.parametrize("digits", DIGITS)
def test_a_cauchy_product_is_rounded_once(digits):
    arithmetic, rng = Digits(digits), random.Random(digits)
    with arithmetic.active():
        one, half_ulp = mpfr(1), arithmetic.eps / 2
        growth = [one / math.factorial(k) for k in range(40)]
        pairs = [([], []), (growth, [x * (-1) ** k for k, x in enumerate(growth)]), ([mpfr(0)] * 3, [-one] * 3)]
        pairs += [([one, half_ulp, tip * half_ulp**3], [one] * 3) for tip in (-1, 0, 1)]  # a tie, and beside it
        for spread in [0, 2, 20, 60, arithmetic.bits, 450] * 100:
            terms = rng.choice((1, 2, 3, 8, 39))
            pairs.append([[drawn(rng, arithmetic.bits, spread) for _ in range(terms)] for _ in range(2)])
        wild = [([one, x], [one, y]) for x, y in ((mpfr(INF), one), (mpfr(NAN), one), (mpfr(2) ** (2**30 - 2), one))]
        found = compiled(Products(arithmetic, pairs + wild), arithmetic).out

        def rounded(a, b):
            return mpfr(sum(gmpy2.mpq(x) * gmpy2.mpq(y) for x, y in zip(a, b[::-1], strict=True)))

        assert found[: len(pairs)].tolist() == [[rounded(a, b), rounded(a, a)] for a, b in pairs]
        assert found[-3, 0] == found[-1, 1] == INF and found[-2, 0] != found[-2, 0] and found[-1, 0] == wild[-1][0][1]


def _exprel_slope(x):
    return (gmpy2.exp(x) - gmpy2.expm1(x) / x) / x if x else mpfr(0.5)


def _kepler(e, mean):
    low, high = mean - 1, mean + 1
    for _ in range(gmpy2.get_context().precision if mean else 0):
        middle = (low + high) / 2
        low, high = (low, middle) if middle - e * gmpy2.sin(middle) > mean else (middle, high)
    return (low + high) / 2


# What MPFR does not round at once: the truth, and the most ulps. docs/trust.md states these.
COMPOSED = {
    "exprel": (lambda x: gmpy2.expm1(x) / x if x else mpfr(1), 2),
    "exprel_slope": (_exprel_slope, 16),
    "kepler_E": (_kepler, 8),
    Fraction(-63): (lambda x: x**-63, 63),
    Fraction(3, 2): (lambda x: x**1.5, 2.5),
    Fraction(-15, 2): (lambda x: x**-7.5, 8.5),
}


class Evaluation(Record):
    def __init__(self, arithmetic, routine, arguments):
        self.routine, self.arguments = routine, np.array(arguments, object)
        self.out = arithmetic.zeros(*self.arguments.shape[:1], len(routine._outputs[0]))

    def run(self):
        for i in range(len(self.out)):
            self.routine(self.arguments[i], self.out[i])


@pytest.mark.parametrize("digits", [30, slow(17), slow(36), slow(100)])
def test_every_function_against_mpfr(digits):
    arithmetic, graph, rng = Digits(digits), Graph(), random.Random(digits)
    x, y = graph.input("y", 0), graph.input("y", 1)
    arities = {name: rule.__code__.co_argcount - 1 for name, rule in PARTIALS.items() if name not in COSTLY}
    arities |= {"floor": 1, "sign": 1}
    nodes = {name: graph.node(name, *(x, y)[:arity]) for name, arity in arities.items()}
    nodes |= {name: x**name for name in COMPOSED if isinstance(name, Fraction)}
    routine = Routine([Source("y", 2)], [list(nodes.values())], arithmetic, Tables(arithmetic.zeros(0)))
    with arithmetic.active():
        usual = [[drawn(rng, arithmetic.bits, spread) for _ in range(2)] for spread in [0, 0, 3, 12] * 25]
        hard = [arithmetic.pi() * k / 2 for k in (1, 2, 10**6)] + [mpfr(10) ** 40, mpfr(710), mpfr(-746)]
        hard += [a for a in edges(arithmetic) if not 2**64 < abs(a) < INF and not 0 < abs(a) < 2**-80]
        arguments = usual + [[a, b] for a in hard for b in (mpfr(0), mpfr(-0.5), a)]
        (plain := Evaluation(arithmetic, routine, arguments)).run()
        found = compiled(Evaluation(arithmetic, routine, arguments), arithmetic).out
        assert exactly(found) == exactly(plain.out)
    with gmpy2.context(precision=3 * arithmetic.bits):
        for name, values in zip(nodes, found.T, strict=True):
            truth, most = COMPOSED.get(name) or (vars(gmpy2).get(name, pow), 0.5)
            truth = {"floor": gmpy2.rint_floor, "sign": lambda a: mpfr(gmpy2.sign(a))}.get(name, truth)
            for args, value in zip(arguments, values, strict=True):
                if any(isinstance(a, float) or not gmpy2.is_finite(a) for a in args) or (
                    name == "atan2" and not args[0]
                ):
                    continue
                if name == "kepler_E" and not (
                    abs(args[0]) < 0.8 and abs(args[1]) > 1e-9
                ):  # else it is ill-conditioned
                    continue
                right = truth(*args[: arities.get(name, 1)])
                if gmpy2.is_regular(right):
                    assert abs(value - right) <= most * mpfr(2) ** (gmpy2.get_exp(right) - arithmetic.bits), (
                        name,
                        args,
                    )
                else:
                    assert value == right or (value != value and right != right), (name, args)


@pytest.mark.parametrize("seed", [*range(8), *map(slow, range(8, 150))])
def test_random_kernels(seed):
    kind, arithmetic = probe_class(random_kernel(seed)), Digits(30)
    arrays = ("a", "b", "c", "long", "square")

    def contents(n, m, x, run):
        probe = kind()
        vars(probe).update({name: arithmetic.array(getattr(probe, name)) / 3 for name in arrays})
        vars(probe).update(n=n, m=m, flag=n > 0, x=mpfr(x), z=mpfr("0.1"))
        run(probe)
        scalars = [probe.n, probe.m, probe.x, probe.z, probe.out, probe.whole, probe.one.x, probe.other.x]
        return exactly([scalars, *(getattr(probe, name) for name in arrays)])

    with arithmetic.active():
        for given in [(3, -7, 0.3), (0, 2, -1.7), (-2, 5, NAN)]:
            assert contents(*given, lambda probe: compiled(probe, arithmetic)) == contents(*given, kind.run)


class InPlace(Record):
    def __init__(self, arithmetic):
        graph, self.y = Graph(), arithmetic.array([1, 2])
        a, b = graph.input("y", 0), graph.input("y", 1)
        self.swap = Routine([Source("y", 2)], [[b, graph.select(b, a, b)]], arithmetic, Tables(arithmetic.zeros(0)))

    def run(self):
        self.swap(self.y, self.y)


def test_a_routine_may_write_over_its_inputs_and_code_may_be_loaded_twice():
    with (arithmetic := Digits(30)).active():
        code = WideCode(record := InPlace(arithmetic), ["run"], arithmetic)
        assert [(code.get()("run"), record.y.tolist())[1] for _ in range(2)] == [[2, 1], [1, 2]]


@pytest.mark.slow
def test_large_numbers_are_not_on_the_stack():
    many = problem('"u[i]\' for i in 1..500": -u[i]^2*i/7', '"u[i] for i in 1..500": 1', "0, 0.01")
    job, runs = replace(prepare(many, digits=300, tol=1e-8, save="final"), compiles_at_once=True), []
    usual = threading.stack_size(256 * 1024)
    (thread := threading.Thread(target=lambda: runs.append(solve_job(job)))).start()
    threading.stack_size(usual)
    thread.join()
    assert runs[0].y[-1, -1] == pytest.approx(1 / (1 + 5 / 7))


@contextmanager
def changing(monkeypatch, is_on):
    """Between Python and machine code, at every third step. What the compiler refuses is an error here."""
    others = {}

    def improve(self, _):
        if is_on:
            others[self], self._code = self._code, others.get(self) or self._tailored.get()

    with monkeypatch.context() as patched:
        patched.setattr(interpreted.FirstInPython, "improve", improve)
        patched.setattr(interpreted, "MOST_NODES", -1)  # so it makes no change of its own
        patched.setattr("odectl.solver.integration.next_budget", lambda budget, spent: 3)
        patched.setattr("odectl.solver.integrator._idle", {})
        yield others


def all_of(run):
    rows, log = (
        np.concatenate([*each.blocks(), np.zeros((0, each.width), "S")]).tolist() for each in (run.rows, run.log)
    )
    return run.stats.record() | {"seconds": 0}, rows, log, run.carried


def assert_same_bits(loaded, monkeypatch, **settings):
    job = prepare(loaded, **{"digits": 24, "tol": 1e-12, "max_steps": 150} | settings)
    with changing(monkeypatch, False):
        plain = solve_job(job)
    with changing(monkeypatch, True) as calls:
        changed = solve_job(job)
    assert calls and plain.stats.ns > 1 and all_of(changed) == all_of(plain)


OSCILLATOR = problem("x'': -4*x + x^3/10 + sin(t)", "x: 1, x': 0", "0, 3", "events: {up: {when: x - 0.5}}")
QUICK = ("taylor", "radau", "lmef")
NATIVE = [each.name if each.name in QUICK else slow(each.name) for each in METHODS if each.compiles]


@pytest.mark.parametrize("method", NATIVE)
def test_every_method(method, monkeypatch):
    steps = {} if "adaptive" in methods.find(method).policies else {"step": 0.05, "tol": None}
    assert_same_bits(OSCILLATOR, monkeypatch, method=method, points=7, **steps)


def test_every_function_switches_and_a_table(monkeypatch):
    assert_same_bits(EVERY_FUNCTION, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(bundled("problems")) - {"brusselator_1d"}))
def test_bundled_problems(name, monkeypatch):
    assert_same_bits(name, monkeypatch, method="auto", policy="adaptive")


@pytest.mark.slow
def test_a_sparse_stiff_system(monkeypatch):
    assert_same_bits(chain(60), monkeypatch, method="radau", max_steps=30)


class Counting(Record):
    count: int = 0

    def run(self):
        self.count += 1


class Refused(Counting):
    def run(self):
        self.count += int(np.ones(1).sum())


@pytest.fixture
def code_for(monkeypatch, tmp_path):
    """With a cache of its own, and a clock by which each call in Python takes a tenth of a second."""
    monkeypatch.setenv("ODECTL_CACHE", str(tmp_path))
    monkeypatch.setattr(native, "_loaded", {})
    monkeypatch.setattr(provisional, "perf_counter", count(step=0.1).__next__)
    return lambda record, digits=30: interpreted.FirstInPython(record, ["run"], Digits(digits), False)


def is_compiled_after(code, calls, seconds_to_go):
    for _ in range(calls):
        code("run")
        code.improve(seconds_to_go)
    return isinstance(code._code, Entries)


def test_a_short_job_loads_no_compiler_until_it_has_come_often(code_for, monkeypatch):
    with monkeypatch.context() as patched:
        patched.delattr(host, "llvm")
        assert not any(is_compiled_after(code_for(Counting()), 1, 0.1) for _ in range(5))
    assert is_compiled_after(code_for(Counting()), 0, 0.0)


def test_a_long_job_is_compiled_early_and_found_at_once(code_for):
    with compilations() as made:
        assert not is_compiled_after(code := code_for(record := Counting()), 1, 100.0)
        assert is_compiled_after(code, 2, 100.0) and record.count == 3 and made == [1]
        assert is_compiled_after(code_for(Counting()), 0, 0.0) and made == [1]
        assert not is_compiled_after(code_for(Counting(), digits=31), 0, 0.0)


def test_python_runs_what_cannot_be_compiled(code_for, monkeypatch):
    with pytest.raises(KernelError, match="cannot call"):
        is_compiled_after(code_for(Refused()), 9, 100.0)
    monkeypatch.setenv("ODECTL_CHECKS", "0")
    assert not is_compiled_after(code_for(record := Refused()), 9, 100.0) and record.count == 9
    assert not is_compiled_after(code_for(Counting(), digits=MOST_COMPILED_DIGITS + 1), 40, 100.0)
    monkeypatch.setattr(interpreted, "can_link", bool)
    assert not is_compiled_after(code_for(record := Counting()), 9, 100.0) and record.count == 9


def test_sweeps_and_resume_in_machine_code(cli, monkeypatch):
    monkeypatch.setattr(interpreted, "COMPILING", -INF)
    loaded = problem("y': -k*y", "y: 1", "0, 1", "parameters: {k: 1}")
    with compilations() as made, gmpy2.context(precision=200):
        swept = odectl.sweep(loaded, vary={"k": [1, 2]}, digits=41, jobs=1)
        assert [abs(mpfr(str(y)) - gmpy2.exp(-k)) < 1e-39 for k, (y,) in enumerate(swept.final_digits, 1)] == [True] * 2
        odectl.solve(loaded, digits=41, out="half.h5")
        final = cli("resume", "half.h5", "--until", 3, "--format", "json").record["final"]
        assert made and abs(mpfr(final["y"]) - gmpy2.exp(-3)) < 1e-39


def test_floor_of_what_is_no_number():
    with Digits(30).active():
        assert floor(mpfr(INF)) == INF and floor(mpfr(NAN)) != floor(mpfr(NAN))


def test_states_beyond_the_range_of_doubles(cli):
    with gmpy2.context(precision=200):
        for rate in (1, -1):
            run = odectl.solve(problem(f"y': {rate}*y", "y: 1", "0, 1000"), digits=20, estimate=True, out="far.h5")
            assert abs(mpfr(run.stats.final["y"]) / gmpy2.exp(1000 * rate) - 1) < 1e-16 and not run.stats.warnings
            assert gmpy2.is_regular(mpfr(run.stats.error_estimate)) and cli("plot", "far.h5").code == 0
    (warning,) = odectl.solve(problem("y': -y", "y: 1", "0, 1300"), digits=20).stats.warnings
    (beyond,) = odectl.solve(problem("y': -y", "y: 1e-3000"), digits=20, atol=0).stats.warnings
    assert "below 1e-500" in warning and "--atol 0" in warning and "Rescale" in beyond


@pytest.mark.slow
@pytest.mark.parametrize(
    "equations, more",
    [
        ("x': -x(t - 0.01 - x^2)", "events: {e: {whenever: x < 0.5, delay: 0.25, priority: 1, set: {x: 1}}}"),
        ("x': a, a*cos(t) - b*sin(t): -x, a*sin(t) + b*cos(t): step(t - 1)", "guess: {a: 0, b: 0}"),
        ("x': besselj(0.5, t + 1) - lambertw(x)*besselk(1, 2 + x) + gamma(1 + t)/9 - lgamma(2 + x)", ""),
    ],
)
def test_delays_constraints_and_costly_functions(equations, more, monkeypatch):
    assert_same_bits(problem(equations, "x: 1", "0, 2", more), monkeypatch, method="radau", tol=1e-8)
