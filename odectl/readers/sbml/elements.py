"""From libSBML's model to a network."""

from __future__ import annotations

from typing import Any

from odectl.errors import Place, ProblemError, nearest
from odectl.readers.sbml import mathml
from odectl.readers.sbml.comp import LOCAL
from odectl.readers.sbml.mathml import ONE, ZERO, Math, apply, name, number, product, quotient
from odectl.readers.sbml.network import Event, Function, Network, Quantity, Reaction, Share


class Elements:
    """A flattened model has lost its lines."""

    def __init__(self, model: Any, source: str, is_flattened: bool) -> None:
        self.is_flattened, self.level = is_flattened, model.getLevel()
        self.network = network = Network(source, model.getId() or model.getName(), model.getName())
        self.quantities, self.functions = network.quantities, network.functions
        # Once, since each pass through a list of libSBML's makes its objects anew
        reactions = [(x, list(x.getListOfReactants()), list(x.getListOfProducts())) for x in model.getListOfReactions()]
        references = (x for reaction, used, made in reactions for x in (reaction, *used, *made))
        others = (*model.getListOfFunctionDefinitions(), *model.getListOfEvents())
        network.taken |= {x.getId() for x in (*others, *references)}
        self.assigned = {x.getSymbol() for x in model.getListOfInitialAssignments() if x.isSetMath()}
        self.assigned |= {x.getVariable() for x in model.getListOfRules() if x.isAssignment() and x.isSetMath()}
        self._read_values(model)
        self._read_functions(model)
        for reaction, *sides in reactions:
            self._read_reaction(reaction, sides, model)
        self._read_rules(model)
        self._read_events(model)
        self._check_names()

    def place(self, element: Any) -> Place:
        return Place(self.network.source, 0 if self.is_flattened else element.getLine(), 1)

    def _twice(self, key: str, element: Any) -> ProblemError:
        return ProblemError(f"the id {key} is given twice.", self.place(element))

    def _math(self, element: Any) -> Math | None:
        node = element.getMath() if element is not None else None
        if node is None and self.level == 1 and hasattr(element, "getFormula") and element.getFormula().strip():
            raise ProblemError(f"cannot read the formula `{element.getFormula()[:80]}`.", self.place(element))
        return None if node is None else mathml.read(node, self.place(element))

    def _add(self, key: str, element: Any, start: Math | None, **more: Any) -> Quantity:
        if key in self.quantities or key in self.functions:
            raise self._twice(key, element)
        label = element.getName() if self.level > 1 and element.getName() != key else ""
        found = self.quantities[key] = Quantity(self.place(element), label, start, **more)
        return found

    def _known(self, key: str, element: Any) -> Quantity:
        if key not in self.quantities:
            raise ProblemError(f"nothing has the id `{key}`.{nearest(key, self.quantities)}", self.place(element))
        return self.quantities[key]

    def _changed(self, key: str, element: Any) -> Quantity:
        """By a rule or an event."""
        if (found := self._known(key, element)).is_constant:
            self.network.warnings.append(f"{key} is marked as constant, but is changed at {self.place(element)}.")
            found.is_constant = False
        return found

    def _read_values(self, model: Any) -> None:
        has_constants = self.level > 1
        for x in model.getListOfCompartments():
            size = number(x.getSize()) if x.isSetSize() or self.level == 1 else None
            self._add(x.getId(), x, size, is_constant=has_constants and x.getConstant())
        self.network.compartments = set(self.quantities)
        for x in model.getListOfParameters():
            value = number(x.getValue()) if x.isSetValue() else None
            self._add(x.getId(), x, value, is_constant=has_constants and x.getConstant())
        for x in model.getListOfSpecies():
            self._read_species(x, model)

    def _read_species(self, x: Any, model: Any) -> None:
        if (room := model.getCompartment(x.getCompartment())) is None:
            raise ProblemError(f"there is no compartment `{x.getCompartment()}`.", self.place(x))
        is_amount, size = x.getHasOnlySubstanceUnits() or room.getSpatialDimensionsAsDouble() == 0, name(room.getId())
        found = self._add(x.getId(), x, None, is_species=True, is_constant=x.getConstant())
        found.compartment, found.reacts = None if is_amount else room.getId(), not x.getBoundaryCondition()
        if x.isSetInitialAmount() and x.isSetInitialConcentration():
            raise ProblemError(f"{x.getId()} has both an initial amount and a concentration.", self.place(x))
        if x.isSetInitialAmount():
            found.amount = number(x.getInitialAmount())
            found.start = found.amount if is_amount or found.amount == ZERO else quotient(found.amount, size)
        elif x.isSetInitialConcentration():
            found.start = product(number(x.getInitialConcentration()), size if is_amount else ONE)
        if factor := x.getConversionFactor() or model.getConversionFactor():
            found.factor = name(factor)

    def _read_functions(self, model: Any) -> None:
        for x in model.getListOfFunctionDefinitions():
            if x.getId() in self.functions or x.getId() in self.quantities:
                raise self._twice(x.getId(), x)
            if x.getBody() is not None:
                arguments = [x.getArgument(i).getName() for i in range(x.getNumArguments())]
                self.functions[x.getId()] = Function(arguments, mathml.read(x.getBody(), self.place(x)), self.place(x))

    def _read_reaction(self, x: Any, sides: list[list[Any]], model: Any) -> None:
        law, key = x.getKineticLaw(), x.getId()
        if (rate := self._math(law)) is None:
            if model.getPlugin("fbc") is not None:
                advice = "Models of the package `fbc` are for flux balance analysis, which odectl does not do."
                raise ProblemError(f"the reaction {key} has no kinetic law. {advice}", self.place(x))
            self.network.warnings.append(f"The reaction {key} ({self.place(x)}) has no kinetic law, and does not run.")
        own = {}
        for local in (law.getListOfLocalParameters() if self.level > 2 else law.getListOfParameters()) if law else ():
            if local.getId() in own:
                raise self._twice(local.getId(), local)
            written = local.getId().removesuffix(LOCAL) if self.is_flattened else local.getId()
            own[local.getId()] = name(renamed := self.network.unused(f"{key}_{written}"))
            self._add(renamed, local, number(local.getValue()) if local.isSetValue() else None, is_constant=True)
        self._add(key, x, None, rule=rate.replaced(own) if rate else ZERO).place = self.place(law or x)
        used, made = ([self._share(each) for each in side] for side in sides)
        if rate:
            self.network.reactions.append(Reaction(key, used, made, x.isSetFast() and x.getFast(), self.place(x)))

    def _share(self, x: Any) -> Share:
        if not self._known(x.getSpecies(), x).is_species:
            raise ProblemError(f"{x.getSpecies()} is no species.", self.place(x))
        is_given = x.isSetStoichiometry() or self.level < 3
        count = quotient(number(x.getStoichiometry()), number(x.getDenominator())) if is_given else None
        formula = self._math(x.getStoichiometryMath()) if x.isSetStoichiometryMath() else None
        if not (formula or count or x.getId() in self.assigned):
            self.network.warnings.append(
                f"The stoichiometry of {x.getSpecies()} ({self.place(x)}) is not given, and is taken as 1."
            )
        if not x.isSetId():
            return Share(x.getSpecies(), formula or count or ONE)
        self._add(x.getId(), x, count or ONE, rule=formula, is_constant=self.level < 3 or x.getConstant())
        return Share(x.getSpecies(), name(x.getId()))

    def _read_rules(self, model: Any) -> None:
        started = set[str]()
        for x in model.getListOfInitialAssignments():
            if math := self._math(x):
                if x.getSymbol() in started:
                    raise ProblemError(f"{x.getSymbol()} has two initial assignments.", self.place(x))
                started.add(x.getSymbol())
                (found := self._known(x.getSymbol(), x)).start, found.amount, found.place = math, None, self.place(x)
        for x in model.getListOfRules():
            if (math := self._math(x)) and x.isAlgebraic():
                self.network.algebraic.append((math, self.place(x)))
            elif math:
                if (found := self._changed(x.getVariable(), x)).rule or found.rate:
                    raise ProblemError(f"{x.getVariable()} has two rules.", self.place(x))
                found.rule, found.rate = (None, math) if x.isRate() else (math, None)
                found.place = self.place(x)

    def _read_events(self, model: Any) -> None:
        for k, x in enumerate(model.getListOfEvents(), 1):
            if (trigger := self._math(x.getTrigger())) is None:
                continue
            event = Event(self.place(x), trigger, {}, self._math(x.getDelay()), self._math(x.getPriority()))
            event.keeps_values = x.getUseValuesFromTriggerTime()
            event.lapses, event.fires_at_start = (
                not x.getTrigger().getPersistent(),
                not x.getTrigger().getInitialValue(),
            )
            for each in x.getListOfEventAssignments():
                if math := self._math(each):
                    if each.getVariable() in event.sets:
                        raise ProblemError(f"this event sets {each.getVariable()} twice.", self.place(each))
                    if self._changed(each.getVariable(), each).rule:
                        raise ProblemError(
                            f"{each.getVariable()} has a rule, so no event can set it.", self.place(each)
                        )
                    event.sets[each.getVariable()] = math
            if x.getId() in self.network.events:
                raise self._twice(x.getId(), x)
            self.network.events[x.getId() or self.network.unused(f"event_{k}")] = event
        for k, x in enumerate(model.getListOfConstraints(), 1):
            if math := self._math(x):
                which = "a constraint" if self.is_flattened else f"the constraint in line {x.getLine()}"
                warning = f"{which} of the model does not hold, so SBML takes what follows as void"
                self.network.events[self.network.unused(f"constraint_{k}")] = Event(
                    self.place(x), apply("not", math), warning=warning
                )

    def _check_names(self) -> None:
        bodies = [(x.body, x.place, set(x.arguments)) for x in self.functions.values()]
        for math, place, known in (*((math, place, None) for math, place in self.network.formulas()), *bodies):
            for part in math.walk():
                if part.op == "name" and part.text not in self.quantities and part.text not in (known or ()):
                    raise ProblemError(f"nothing has the id `{part.text}`.{nearest(part.text, self.quantities)}", place)
                if part.op == "call" and part.text not in self.functions:
                    raise ProblemError(
                        f"there is no function `{part.text}`.{nearest(part.text, self.functions)}", place
                    )
                if part.op == "call" and len(part.args) != (count := len(self.functions[part.text].arguments)):
                    raise ProblemError(f"{part.text} takes {count} arguments, and gets {len(part.args)}.", place)
