"""What it means for fast reactions to be in balance."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

from odectl.readers.sbml.mathml import Math, apply, name, number, product, quotient, total
from odectl.readers.sbml.network import Network, Reaction

Changes = dict[object, Fraction]  # by species, and by a share that is no plain number


def balances(network: Network) -> list[tuple[Reaction, Math]]:
    """Those whose changes are independent, each with the rate that is zero in balance.

    One that is a combination of others, as a backward reaction is, adds its rate to theirs. Gauss's elimination finds
    those: a row holds a reaction's changes, and under the reactions' own keys what it has been combined from.
    """
    fast = [x for x in network.reactions if x.is_fast]
    pivots, rates = list[tuple[object, Changes]](), dict[int, list[Math]]()
    for k, reaction in enumerate(fast):
        row = _changes(reaction, network) | {k: Fraction(1)}
        for pivot, other in pivots:
            if factor := row.get(pivot, 0) / other[pivot]:
                row = {key: x for key in row | other if (x := row.get(key, 0) - factor * other.get(key, 0))}
        if left := [key for key in row if not isinstance(key, int)]:
            pivots.append((left[0], row))
            rates[k] = [name(reaction.id)]
        else:
            for j in (j for j in rates if j in row):
                rates[j].append(_times(-row[j], name(reaction.id)))
    return [(fast[k], total(*terms)) for k, terms in rates.items()]


def _changes(reaction: Reaction, network: Network) -> Changes:
    found: Changes = defaultdict(Fraction)
    for shares, sign in ((reaction.used, -1), (reaction.made, 1)):
        for share in (x for x in shares if network.quantities[x.species].reacts):
            is_plain = share.number.op == "number"
            found[share.species if is_plain else share] += sign * (Fraction(share.number.text) if is_plain else 1)
    return {key: x for key, x in found.items() if x}


def _times(factor: Fraction, rate: Math) -> Math:
    size = quotient(product(number(abs(factor.numerator)), rate), number(factor.denominator))
    return apply("neg", size) if factor < 0 else size
