"""What a survey samples: the formulas of the measures, and the switches and hazards in them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from odectl.backend.program import plainest
from odectl.expr.graph import Node, copied, ordered
from odectl.expr.hazards import Kind, hazards
from odectl.expr.limits import with_limits
from odectl.expr.switches import SWITCHING, with_hidden_switches
from odectl.expr.vectors import starts_of
from odectl.integrate.arguments import ROOMS
from odectl.integrate.equations import Equations

BITS = 62  # that tell formulas apart. Those that share one are only watched for longer than they need


class Surveyed:
    """The rows are the elements of `smooth`: the distinct formulas, the switches' guards, the hazards' arguments.

    By row, `owners` has a bit for each formula that it belongs to.
    """

    def __init__(self, equations: Equations, written: Sequence[Node]) -> None:
        plain = plainest([copied(written, equations.graph)], equations.arithmetic)[0]
        nodes, denominators = with_limits(with_hidden_switches(plain), equations.arithmetic)
        bits = {node: 1 << (i % BITS) for i, node in enumerate(dict.fromkeys(nodes))}
        switches, arguments = defaultdict[Node, int](int), defaultdict[tuple[Kind, Node], int](int)
        for formula, bit in bits.items():
            for node in ordered([formula]):
                if node.op in SWITCHING and node.varies:
                    switches[node] |= bit
            for hazard in hazards([formula], [], denominators):
                arguments[hazard.kind, hazard.argument] |= bit

        self.formulas, self.switches = list(bits), list(switches)
        self.smooth = [*bits, *(switch.args[0] for switch in switches), *(node for _, node in arguments)]
        owners = [*bits.values(), *switches.values(), *arguments.values()]
        self.owners = np.repeat(owners, [node.size for node in self.smooth]).astype(np.int64)
        rooms = [ROOMS[kind] for kind, node in arguments for _ in range(node.size)]
        self.rooms = np.reshape(rooms, (-1, 2)).astype(float)
        first_row = dict(zip(bits, starts_of([node.size for node in bits]), strict=False))
        self.row_of = np.concatenate([first_row[node] + np.arange(node.size) for node in nodes])  # by measure
        self.states = np.unique(np.hstack([[], *(node.where for node in ordered(nodes) if node.kind == "y")]))

    def cells_at_levels(self) -> list[Node]:
        """Those that any values of the guards are in, given as the input `level`."""
        graph, firsts = self.switches[0].graph, starts_of([switch.size for switch in self.switches])
        return [
            graph.apply(switch.op, graph.input("level", np.arange(first, first + switch.size)), value=switch.value)
            for switch, first in zip(self.switches, firsts, strict=False)
        ]
