"""Reads the sections of a problem file."""

from __future__ import annotations

import re
from pathlib import Path

from odectl.arithmetic import DOUBLES
from odectl.errors import nearest
from odectl.expr.graph import HELD, STATE, Graph, Node, ordered
from odectl.spec import document, limits
from odectl.spec.document import Item
from odectl.spec.events import Event, event_fields, read_event
from odectl.spec.families import Entry, check_functions, collect, entries, expand
from odectl.spec.layers import file_layer
from odectl.spec.problem import Constants, Model, Problem
from odectl.spec.scope import Definitions, Key, Rule, Scope
from odectl.spec.syntax import Term, parse_expression, parse_head
from odectl.spec.tables import Stored, Table, read_table

KEYS = (
    *("name", "description", "time", "span", "parameters", "functions", "let", "tables", "equations", "initial"),
    *("invariants", "exact", "reference", "events", "output", "solver"),
)


def override_entry(name: str, value: Item, time: str) -> Entry:
    left = Item(name, value.source)
    return parse_head(left, time), left, value


def same_terms(a: Term, b: Term) -> bool:
    return [(term.kind, term.value) for term in a.walk()] == [(term.kind, term.value) for term in b.walk()]


class Reader:
    def __init__(self, text: str, source: str, folder: Path, stored: Stored, overrides: dict[str, Item]) -> None:
        self.text, self.source, self.folder, self.stored, self.overrides = text, source, folder, stored, overrides
        self.root = document.parse(text, source)
        self.sections = self.root.fields("problem file", KEYS)
        for key in ("equations", "span", "initial"):
            if not self.sections.get(key, Item("", "")).content:
                raise self.sections.get(key, self.root).error(
                    f"`{key}` is missing: a problem needs span, equations and initial."
                )
        self.known = Definitions(self._time())
        self.shape = Scope(self.known, Graph(), {})
        self.changed = False

    def _time(self) -> str:
        if "time" not in self.sections:
            return "t"
        item = self.sections["time"]
        term = parse_expression(item, "time (the name of the independent variable; its range is `span`)")
        if term.kind != "name" or term.args or term.value[1]:
            raise item.error("time: expected the name of the independent variable, such as t. Its range is `span`.")
        return term.value[0]

    def _entries(self, section: str) -> list[Entry]:
        return entries(self.sections.get(section), section, self.known.time)

    def read(self) -> Problem:
        span = self._span()
        self._constants()
        tables = self._tables()
        self._equations()
        initial = self._initial(span[0])
        model = self._model(tables)
        reference = {} if self.changed else self._by_state("reference")
        name = (
            self.sections["name"].text("name")
            if self.sections.get("name", Item("", "")).content
            else Path(self.source).stem
        )
        about = self.sections.get("description")
        problem = Problem(
            name=name,
            description=about.text("description") if about and about.content else "",
            text=self.text,
            source=self.source,
            folder=self.folder,
            definitions=self.known,
            model=model,
            span=span,
            initial=initial,
            reference=reference,
            settings=file_layer(self.sections),
            warnings=[],
            overrides=self.overrides,
        )
        Constants(problem, DOUBLES).checked(list(reference.values()), "reference")
        labelled(problem.settings.get("columns"), "columns", model.scope)
        problem.warnings = self._unused(problem)
        return problem

    def _span(self) -> list[Rule]:
        ends = self.sections["span"].items("span")
        if len(ends) != 2:
            raise self.sections["span"].error(
                f"span: expected [start, end], got {len(ends)} values. Decimals take a point."
            )
        return [Rule(parse_expression(end, "span"), end) for end in ends]

    def _fresh(self, key: Key, left: Item) -> None:
        """A name has one meaning."""
        known = self.known
        for what, names in (("a parameter", known.parameters), ("a let", known.lets), ("a state", known.states)):
            if key in names:
                raise left.error(f"duplicate: {key} is already defined as {what}.")
        if str(key) == known.time:
            raise left.error(f"{key} is the independent variable. Choose another name, or rename that with `time:`.")

    def _constants(self) -> None:
        """Functions, parameters and lets. Plain names come first, since the loops of families read them."""
        known = self.known
        sections = {"parameters": self._entries("parameters"), "let": self._entries("let")}
        for head, left, right in self._entries("functions") + [
            e for e in sections["let"] if e[0].arguments is not None
        ]:
            names = tuple(arg.value[0] for arg in head.arguments or () if arg.kind == "name" and not arg.args)
            if (
                head.arguments is None
                or len(set(names)) != len(head.arguments)
                or head.indices
                or head.primes
                or head.loops
            ):
                raise left.error("expected a function with distinct arguments, such as f(a, b).")
            if head.name in known.functions:
                raise left.error(f"duplicate: the function {head.name} is given twice.")
            known.functions[head.name] = names, Rule(parse_expression(right, left.content, juxtapose=True), right)
        check_functions(known)
        for head, left, _ in sections["parameters"] + sections["let"]:
            if head.primes:
                raise left.error(f"{left.content} is a derivative: it belongs under `equations` or `initial`.")
        for head, left, _ in sections["parameters"]:
            if head.arguments is not None:
                raise left.error(f"{left.content} is a function: it belongs under `functions`.")
        for families in (False, True):
            for what, rules in (("parameters", known.parameters), ("let", known.lets)):
                chosen = [
                    e for e in sections[what] if bool(e[0].indices or e[0].loops) == families and e[0].arguments is None
                ]
                collect(chosen, what, self.shape, rules, self._fresh)
            self._apply_overrides(known.parameters)

    def _apply_overrides(self, rules: dict[Key, Rule]) -> None:
        names = {key.name for key in rules}
        for name, value in self.overrides.items():
            entry = override_entry(name, value, self.known.time)
            given = dict(expand(entry, "--set", self.shape)) if entry[0].name in names else {}
            if value.is_list and rules is self.known.parameters and Key(entry[0].name) not in rules:
                for key in [key for key in rules if key.name == entry[0].name and key not in given]:
                    del rules[key]
                self.changed |= any(key not in rules for key in given)
                rules |= {key: rule for key, rule in given.items() if key not in rules}
            for key in given.keys() & rules.keys():
                self.changed |= not same_terms(rules[key].term, given[key].term)
                rules[key] = given[key]

    def _tables(self) -> dict[str, Table]:
        def constant(item: Item) -> Node:
            rule = Rule(parse_expression(item, "table"), item)
            if (node := self.shape.resolve(rule)).depends:
                raise rule.error("a table's entries must be constants.")
            return node

        tables: dict[str, Table] = {}
        for head, left, right in self._entries("tables"):
            if head.name in tables or head.name in self.known.functions:
                raise left.error(f"duplicate: {head.name} is given twice.")
            table = read_table(head.name, right, self.folder, self.stored, constant)
            table.start = sum(other.size for other in tables.values())
            tables[head.name] = self.known.tables[head.name] = table
        return tables

    def _equations(self) -> None:
        known = self.known

        def declare(key: Key, left: Item) -> None:
            if not key.primes:
                raise left.error(
                    f"an equation needs a derivative on the left: {key}'. Plain definitions go under `let`."
                )
            if key.primes > limits.DERIVATIVE_ORDER or len(known.states) + key.primes > limits.STATES:
                raise left.error(f"past the limit of {limits.STATES} states, or of order {limits.DERIVATIVE_ORDER}.")
            for primes in range(key.primes):
                state = key._replace(primes=primes)
                if state in known.states:
                    raise left.error(f"duplicate: {state} already has an equation.")
                self._fresh(state, left)
                known.states[state] = len(known.states)

        found = self._entries("equations")
        for head, left, _ in found:
            if head.arguments is not None and [arg.value for arg in head.arguments] != [(known.time, 0)]:
                raise left.error(f"expected a derivative such as {head.name}' on the left.")
        collect(found, "equations", self.shape, known.equations, declare)
        if not known.states:
            raise self.sections["equations"].error("there are no equations: every loop is empty.")

    def _is_state(self, key: Key, left: Item) -> None:
        if key not in self.known.states:
            hint = nearest(str(key), map(str, list(self.known.states)[:20_000]))
            reason = ": its equation gives it" if key in self.known.equations else ""
            raise left.error(f"{key} is not a state{reason}.{'' if reason else hint}")

    def _initial(self, start: Rule) -> dict[Key, Rule]:
        found = self._entries("initial")
        for head, left, _ in found:
            if head.arguments is not None:
                scope, written = Scope(self.known, Graph(), {}, self.shape), head.arguments
                if len(written) != 1 or scope.resolve(Rule(written[0], left)) is not scope.resolve(start):
                    raise left.error(
                        f"initial values hold at the span's start, {start.item.content}. Write just the name."
                    )
        initial = collect(found, "initial", self.shape, check=self._is_state)
        self._apply_overrides(initial)
        for name, value in self.overrides.items():
            for key, _ in expand(override_entry(name, value, self.known.time), "--set", self.shape):
                if key not in initial and key not in self.known.parameters:
                    hint = nearest(str(key), map(str, [*self.known.parameters, *initial][:20_000]))
                    raise value.error(f"`{key}` is neither a parameter nor a state of this problem.{hint}")
        if missing := [str(key) for key in self.known.states if key not in initial]:
            listed = ", ".join(missing[:8]) + (f" and {len(missing) - 8} more" if missing[8:] else "")
            raise self.sections["initial"].error(f"missing initial value for {listed}.")
        return initial

    def _by_state(self, section: str) -> dict[int, Rule]:
        rules = collect(self._entries(section), section, self.shape, check=self._is_state)
        return {self.known.states[key]: rule for key, rule in rules.items()}

    def _assignments(self) -> dict[str, tuple[Item, dict[Key, Rule]]]:
        def settable(key: Key, left: Item) -> None:
            if key not in self.known.parameters:
                self._is_state(key, left)

        found: dict[str, tuple[Item, dict[Key, Rule]]] = {}
        for left, item in self.sections["events"].pairs("events") if "events" in self.sections else []:
            name = left.text("events")
            if name in found or "/" in name or name == "." or not name.isprintable():
                raise left.error(
                    f"duplicate event {name}." if name in found else "an event's name is plain text without `/`."
                )
            written = entries(event_fields(name, item).get("set"), "set", self.known.time)
            found[name] = item, collect(written, "set", self.shape, check=settable)
        return found

    def _model(self, tables: dict[str, Table]) -> Model:
        known, graph = self.known, Graph()
        states = [graph.input("y", i, STATE) for i in range(len(known.states))]
        assignments = self._assignments()
        assigned = {key for _, rules in assignments.values() for key in rules if key in known.parameters}
        followers = self._followers(assigned)
        inputs = {
            key: graph.input("p", i, HELD) for i, key in enumerate(k for k in known.parameters if k not in followers)
        }
        scope = Scope(known, graph, inputs, self.shape)
        rates = []
        for key, i in known.states.items():
            higher = key._replace(primes=key.primes + 1)
            rates.append(states[i + 1] if higher in known.states else scope.named(higher))
        invariants = labelled(self.sections.get("invariants"), "invariants", scope)
        exact = {}
        for i, rule in self._by_state("exact").items():
            exact[i] = scope.resolve(rule)
            if exact[i].depends & STATE:
                raise rule.error(
                    f"an exact solution is a function of {known.time} and the parameters, not of the states."
                )
        events: list[Event] = [read_event(name, item, scope, rules) for name, (item, rules) in assignments.items()]
        for key in known.lets:  # a slip in a let that nothing reads is still a slip
            if not key.indices:
                scope.named(key)
        if clash := assigned & self.shape.nodes.keys():
            raise self.sections["events"].error(
                f"an event cannot set {clash.pop()}: it shapes the equations or a table."
            )
        return Model(scope, states, rates, inputs, invariants, exact, events, tables)

    def _followers(self, assigned: set[Key]) -> set[Key]:
        """Parameters that are defined by one that an event sets. They follow it."""
        if not assigned:
            return set()
        graph = Graph()
        scope = Scope(
            self.known, graph, {key: graph.input("set", i, HELD) for i, key in enumerate(assigned)}, self.shape
        )
        nodes = {key: scope.named(key) for key in self.known.parameters if key not in assigned}
        return {key for key, node in nodes.items() if any(part.op == "input" for part in ordered([node]))}

    def _unused(self, problem: Problem) -> list[str]:
        constants = Constants(problem, DOUBLES)
        timed = [rule for event in problem.model.events for rule in (event.every, event.start, *event.at) if rule]
        for rule in [*problem.span, *problem.initial.values(), *self.known.parameters.values(), *timed]:
            constants.scope.resolve(rule)
        used = {key.name for scope in (constants.scope, problem.model.scope, self.shape) for key in scope.used}
        settings = " ".join(
            str(self.sections[key].plain()) for key in ("solver", "output", "reference") if key in self.sections
        )
        used |= set(re.findall(r"\w+", settings))
        unused = {key.name: rule for key, rule in self.known.parameters.items() if key.name not in used}
        return [
            f"The parameter {name} ({rule.item.place()}) is unused: nothing reads it." for name, rule in unused.items()
        ]


def labelled(section: Item | None, what: str, scope: Scope) -> dict[str, Node]:
    """Invariants or columns. A label is any text, or a family such as `d[i] for i in 1..N`."""
    found: dict[str, Node] = {}
    for left, right in section.pairs(what) if section else []:
        if " for " in left.content and "[" in left.content:
            rules = {str(key): rule for key, rule in expand((parse_head(left, ""), left, right), what, scope.shape)}
        else:
            rules = {left.text(what): Rule(parse_expression(right, f"{what}: {left.content}", juxtapose=True), right)}
        for label, rule in rules.items():
            if label in found or not label.isprintable():
                raise left.error(
                    f"duplicate: {label} is given twice." if label in found else "a name must be plain text."
                )
            found[label] = scope.resolve(rule)
    return found
