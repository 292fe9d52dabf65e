"""From implicit equations to rates and constraints.

structure.py    how often to differentiate each equation (Pryce), so that all determine the highest derivatives
repair.py       where that is misled, a combination of equations takes the place of one (Tan, Nedialkov and Pryce)
blocks.py       the equations for those derivatives, in blocks
assembly.py     the rates, by formulas as far as that is safe
constraints.py  what the states must meet besides
"""

from __future__ import annotations

from dataclasses import replace

from odectl.expr.graph import Graph
from odectl.model.model import Model, Reduction, in_one_graph, nodes_in, with_nodes
from odectl.model.reduction import words
from odectl.model.reduction.assembly import Assembly
from odectl.model.reduction.constraints import constraints, diagonals
from odectl.model.reduction.derivatives import by_rates
from odectl.model.reduction.repair import repaired
from odectl.model.reduction.system import System, positions_read


def reduced(model: Model) -> Model:
    assert model.implicit
    system, structure = repaired(System.of(model))
    assembly, written, values = Assembly(system, structure), len(model.dynamics.states), model.values
    lower, last = diagonals(assembly)
    dynamics = replace(
        model.dynamics,
        states=assembly.states,
        rates=assembly.rates(),
        pairs=assembly.pairs(),
        constraints=constraints(assembly, lower, last, model.implicit.is_guess),
    )
    readers = nodes_in([dynamics.invariants, dynamics.exact, dynamics.events])
    meanings = dict(zip(readers, by_rates(readers, dynamics, written, system.place(0)), strict=True))
    lets = [(key, node) for key, node in model.lets if (positions_read([node]) < written).all()]
    dynamics, lets = in_one_graph([with_nodes(dynamics, lambda node: meanings.get(node, node)), lets])
    if added := len(assembly.states) - written:
        zeros = (graph := Graph()).spread(graph.zero, added)
        values = in_one_graph(replace(values, initial=[*values.initial, zeros]))
    reduction = Reduction(
        written_states=written,
        order=structure.differentiation_index,
        equations=system.written,
        sources=[*lower.sources, *last.sources],
        unknowns=[*lower.unknowns.tolist(), *last.unknowns.tolist()],
        notes=list(words.notes(assembly)),
    )
    equations = list(words.equations(assembly))
    return replace(
        model, dynamics=dynamics, values=values, equations=equations, lets=lets, implicit=None, reduction=reduction
    )
