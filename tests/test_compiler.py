"""The kernel compiler means what Python means, or refuses with file and line."""

import importlib.util
import re
import sys
import textwrap
from contextlib import nullcontext
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from random_kernels import random_kernel

from odectl.backend import native
from odectl.backend.compiler.unit import Unit
from odectl.backend.native import MachineCode
from odectl.errors import KernelError
from odectl.kernel import Record

pytestmark = pytest.mark.optimised
HEAD = """\
import numpy as np
from odectl.kernel import *

WEIGHTS = constant([0.0, 2.0])

class Part(Record):
    x: Real = 0.0

class Probe(Record):
    n: int = 3
    m: int = -7
    flag: bool = True
    x: Real = 0.1
    z: Real = 0.1
    out: Real = 0.0
    whole: int = 0

    def __init__(self):
        self.a, self.b, self.c = np.arange(8.0), np.arange(10.0, 18.0), np.arange(20.0, 28.0)
        self.long, self.square = np.arange(40.0) ** 2, np.arange(81.0).reshape(9, 9) % 7
        self.one, self.other = Part(), Part()

    def bump(self):
        self.long += 1
        self.n += 1
        return 2.0

    @outlined
    def copy_into(self, target, source):
        target[:] = source + 1

    def run(self):
        n, m, flag, x, z, a, b = self.n, self.m, self.flag, self.x, self.z, self.a, self.b
"""
FIRST_LINE = HEAD.count("\n") + 1
_serial = count()


def module_of(text, name=None):
    path = Path(f"{name or f'kernel{next(_serial)}'}.py").absolute()
    path.write_text(text)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    exec(compile(text, str(path), "exec"), vars(module))
    return module


def probe_class(body):
    return module_of(HEAD + textwrap.indent(body, " " * 8) + "\n").Probe


def contents(probe):
    scalars = [probe.n, probe.m, probe.flag, probe.x, probe.z, probe.out, probe.whole, probe.one.x, probe.other.x]
    return np.concatenate([scalars, probe.a, probe.b, probe.c, probe.long, probe.square.ravel()])


def both_ways(cls, **inputs):
    plain, compiled = cls(), cls()
    for probe in (plain, compiled):
        vars(probe).update({name: np.float64(x) if isinstance(x, float) else x for name, x in inputs.items()})
    machine = MachineCode(compiled, ["run"]).get()
    with np.errstate(all="ignore"):
        plain.run()
    machine("run")
    np.testing.assert_array_equal(contents(compiled), contents(plain))
    return plain


@pytest.mark.parametrize(
    ("body", "out"),
    [
        ("self.out = (n - 4)//2", -1),
        ("self.out = (n - 4) % 2", 1),
        ("self.out = m//n + 10*(m % n) + 100*(7//-n) + 1000*(7 % -n)", -3 + 20 - 300 - 2000),
        ("i = -1\nfor i in range(n):\n    pass\nself.out = i", 2),
        ("i = -1\nfor i in range(n - 3):\n    pass\nself.out = i", -1),
        ("for i in range(n):\n    n += 1\n    i += 5\n    self.out += i", 18),
        ("self.out = n or 5", 3),
        ("for name in ('x', 'z'):\n    setattr(self, name, getattr(self, 'b')[n])\nself.out = self.x + self.z", 26),
        ("self.out = (n - 3 or 5) + 10*(n and 4) + 100*(x - z and 9)", 45),
        ("a[4:12] = 7\nself.out = total(a) + b[0]", 44),
        ("a[n + 1 : n + 9] = 7\nself.out = total(a[m:n]) + len(a[n:1])", 3),
        ("b[n - 4] = 7\nself.out = b[7] + a[7]", 14),
        ("r = a\nr = b\nr[0] = 1\nself.out = b[0]", 1),
        ("r = b + 0.0\nif flag:\n    r = a.copy()\nr[0] = 9\nself.out = r[0] + a[0]", 9),
        ("r = a + 0.0\ns = r\nr = r + 1\nself.out = s[1]", 1),
        ("r, s = a + 0.0, b + 0.0\nfor _ in range(n):\n    r, s = s, r\nself.out = r[0]", 10),
        ("r = a\nfor _ in range(n):\n    r += 1\nself.out = a[0]", 3),
        ("self.long[1:] = self.long[:-1]\nself.out = self.long[-1]", 38**2),
        ("self.long[:] = self.long[::-1]\nself.out = self.long[-1]", 0),
        ("self.copy_into(self.long[1:], self.long[:-1])\nself.out = self.long[-1]", 38**2 + 1),
        ("self.square[:] = self.square @ self.square\nself.out = self.square[8, 8]", 60),
        ("self.square[:] = self.square - self.square[0]\nself.out = self.square[1, 0]", 2),
        ("self.out = ((self.long + 0) * self.bump())[2]", 8),
        ("self.out = 5 < n < self.bump()", 0),
        ("self.out = n**3 + x**0", 28),
        ("for k in unroll(5):\n    if k == 1:\n        continue\n    if k == n:\n        break\n    self.out += k", 2),
        ("self.out = x*x - z*z", 0),
        ("square = z*z\nself.out = x*x - square", 0),
        ("self.square[0, 0] = INF\nself.out = finite((WEIGHTS @ self.square[:2])[0])", 0),
    ],
)
def test_it_means_what_python_means(body, out):
    assert both_ways(probe_class(body)).out == out


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("for i in range(n):\n    pass\nself.out = i", 2, "may have no value"),
        ("r = b\nif flag:\n    r = a\nr[0] = 1", 3, "chosen at run time"),
        ("r = a if flag else b", 0, "chosen at run time"),
        ("if flag:\n    part = self.one\nelse:\n    part = self.other\npart.x = 1", 4, "chosen at run time"),
        ("a[8] = 7", 0, "out of bounds"),
        ("r = a + 0.0\ns = r\nif flag:\n    r = r + 1\nr[0] = 5", 4, "chosen at run time"),
        ("r = a + 0.0\nfor i in range(n):\n    r = self.square[i, :8]", 1, "chosen at run time"),
        ("if flag:\n    q = 1\nself.out = q", 2, "may have no value"),
        ("for i in range(n):\n    if i:\n        self.out = q\n    q = i", 2, "may have no value"),
        ("s = 0\nfor i in range(n):\n    s += x", 1, "Start it from 0.0"),
        ("self.whole = x", 0, "does not fit"),
        ("self.a = b", 0, "stays where it is"),
        ("a[:] = self.long", 0, "do not match"),
        ("if a:\n    pass", 0, "no truth value"),
        ("self.out = (x > 0) + (z > 0)", 0, "truth values"),
        ("self.out = x // 2", 0, "whole numbers"),
        ("self.out = n is m", 0, "use `==`"),
        ("self.out = a.sum()", 0, "attribute `sum`"),
        ("self.out = np.sum(a)", 0, "cannot call `sum`. Use the words"),
        ("self.unheard_of = x", 0, "annotate it in its class"),
        ("setattr(self, 'a', b)", 0, "a constant or an array"),
        ("print(x)", 0, "cannot call"),
        ("self.out = a[x]", 0, "whole number"),
        ("self.out = missing", 0, "not defined"),
        ("self.run()", 0, "calls itself"),
        ("for v in a:\n    pass", 0, "expected a tuple"),
        ("try:\n    pass\nfinally:\n    pass", 0, "not in the kernel language"),
    ],
)
def test_the_rest_is_refused_with_its_place(body, line, words):
    with pytest.raises(KernelError, match=rf"kernel\d+\.py:{FIRST_LINE + line}:\d+: .*{re.escape(words)}"):
        MachineCode(probe_class(body)(), ["run"]).get()


@pytest.mark.parametrize("checks", ["0", "1"])
@pytest.mark.parametrize(
    ("body", "raised"),
    [
        ("a[n + 5] = 7", IndexError),
        ("b[m - 2] = 7", IndexError),
        ("self.copy_into(a, self.square[n*n, :8])", IndexError),
        ("a[:n] = b[: n + 1]", ValueError),
        ("self.whole = 1//(n - 3)", ZeroDivisionError),
        ("self.whole = int(x*INF)", OverflowError),
        ("assert n < 0", AssertionError),
    ],
)
def test_what_python_raises_at_run_time_is_raised(body, raised, checks, monkeypatch):
    """Kernels from outside the package are checked in every run."""
    monkeypatch.setenv("ODECTL_CHECKS", checks)
    cls = probe_class(body)
    with pytest.raises(raised):
        cls().run()
    probe = cls()
    with pytest.raises(KernelError, match=rf"\.py:{FIRST_LINE}:"):
        MachineCode(probe, ["run"]).get()("run")
    assert (contents(probe) == contents(cls())).all()


@pytest.mark.parametrize("seed", range(60))
def test_random_kernels(seed):
    cls = probe_class(random_kernel(seed))
    for n, m, flag, x in [(3, -7, True, 0.3), (0, 2, False, -1.7), (-2, 5, True, np.nan), (6, -1, False, 0.0)]:
        both_ways(cls, n=n, m=m, flag=flag, x=x, z=0.1, out=0.0)


def test_the_words_that_round_in_their_own_way():
    body = "self.out = rough_power(x, -1/7)\na[:] = b @ self.square[:8, :8]\n"
    body += "b[:] = combination(WEIGHTS, self.square[:2, :8])"
    cls = probe_class(body)
    for x in (1e-200, 0.3, 7e40):
        probe = cls()
        probe.x, probe.square[0, 1], expected = x, np.nan, np.arange(10.0, 18.0) @ cls().square[:8, :8]
        MachineCode(probe, ["run"]).get()("run")
        assert probe.out == pytest.approx(x ** (-1 / 7), rel=0.03)
        assert np.isnan(probe.a[1]) and probe.a[2:] == pytest.approx(expected[2:])
        assert (probe.b == 2 * probe.square[1, :8]).all()


def test_a_constant_cannot_be_changed_behind_the_machine_code():
    probe = probe_class("self.out = a[1]")()
    MachineCode(probe, ["run"]).get()
    with pytest.raises(KernelError, match="cannot be bound anew"):
        probe.a = np.ones(8)
    probe = type(probe).__mro__[1]()
    probe.b = probe.a[:4]
    with pytest.raises(KernelError, match="shares its memory"):
        MachineCode(probe, ["run"]).get()


CACHED = """\
import helpers
from helpers import twice
from odectl.kernel import Record

class Cached(Record):
    offset = 100
    n: int = 1

    def run(self):
        return twice(self.n) + helpers.EXTRA + self.offset
"""


def test_the_cache_covers_all_that_is_inlined(monkeypatch):
    compiled = []
    monkeypatch.setattr(native, "on_compile", lambda: nullcontext(compiled.append(1)))

    def answer(helpers, change=lambda helpers, cached: None):
        modules = module_of(helpers, "helpers"), module_of(CACHED, "cached")
        change(*modules)
        return MachineCode(modules[1].Cached(), ["run"]).get()("run"), len(compiled)

    text = "FACTOR, EXTRA = 2, 10\ndef twice(n):\n    return FACTOR*n\n"
    assert answer(text) == answer(text) == (112, 1)
    assert answer(text.replace("FACTOR*n", "FACTOR*n + 1")) == (113, 2)
    assert answer(text, lambda helpers, _: setattr(helpers, "FACTOR", 3)) == (113, 3)
    assert answer(text, lambda helpers, _: setattr(helpers, "EXTRA", 20)) == (122, 4)
    assert answer(text, lambda _, cached: setattr(cached.Cached, "offset", 0)) == (12, 5)
    monkeypatch.setattr(native, "_sources", native._sources.__wrapped__)
    monkeypatch.setattr(native, "_loaded", {})  # as in a new process
    assert answer(text) == answer(text) == (112, 6)
    monkeypatch.setattr(native, "VERSION", "99")
    assert answer(text) == (112, 7)
    with pytest.raises(KernelError, match="helpers.py has changed since twice was imported"):
        answer(text, lambda *_: Path("helpers.py").write_text(text.replace("FACTOR*n", "FACTOR*n - 100")))
    other = text.replace("FACTOR*n", "FACTOR*n + 1")
    assert answer(other)[0] == 113
    with pytest.raises(KernelError, match="has changed"):  # though the cache has code for the file as it is now
        answer(text, lambda *_: Path("helpers.py").write_text(other))


class Asserting(Record):
    """Its bytecode is not that of its file, since pytest rewrites `assert`."""

    n: int = 2

    def run(self):
        assert self.n > 0
        return self.n


def test_an_unchanged_file_is_not_called_changed(monkeypatch):
    monkeypatch.setattr("odectl.backend.sources.CLOCK_SLACK", 0)
    assert MachineCode(Asserting(), ["run"]).get()("run") == 2


def test_large_work_arrays_are_not_on_the_stack(monkeypatch, cli):
    frames, export = [], Unit.export

    def measured(self, name, body):
        export(self, name, body)
        frames.extend(8 * sum(map(int, re.findall(r"alloca \[(\d+)", text))) for text in self.module.parts.values())

    monkeypatch.setattr(Unit, "export", measured)
    monkeypatch.setattr(native, "_loaded", {})
    monkeypatch.setenv("ODECTL_CACHE", "cache")
    for arguments in ("solve brusselator_1d --until 1", "sweep pleiades -m taylor --vary x[1]=3,4 --until 0.1"):
        assert cli(*arguments.split(), "--no-out").code == 0
    assert 0 < max(frames) < 64 * 1024


def test_a_method_that_forgets_to_return_its_number():
    text = (
        HEAD
        + """        self.out = self.size()

    def size(self) -> Real:
        return 1.0

class Forgetful(Probe):
    def size(self):
        self.x = 2.0
"""
    )
    with pytest.raises(KernelError, match=rf":{FIRST_LINE + 7}:9: size must return a number"):
        MachineCode(module_of(text).Forgetful(), ["run"]).get()
