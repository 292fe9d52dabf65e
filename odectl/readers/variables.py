"""Names of parameters and states whose values may change while the machine code stays."""

from __future__ import annotations

from collections.abc import Sequence

from odectl.errors import Place, ProblemError, nearest
from odectl.model.names import Key
from odectl.readers.constants import Constants
from odectl.readers.document import Item
from odectl.readers.families import Line, expand
from odectl.readers.numbers import split_list
from odectl.readers.syntax import parse_head

AT_THE_START = "(0)"  # after a state's name, as tables have it


def varied_key(constants: Constants, name: str, place: Place, settings: Sequence[Key] = (), advice: str = "") -> Key:
    """Of one of them, or one of these settings."""
    if len(keys := _keys(constants, name, place)) != 1:
        raise ProblemError(f"expected one name, got `{name}`. A family is varied element by element.", place)
    return _checked(constants, keys[0], place, settings, advice)


def variables(constants: Constants, name: str, place: Place) -> list[Key]:
    """A family's bare name stands for its elements."""
    definitions, keys = constants.definitions, _keys(constants, name.removesuffix(AT_THE_START), place)
    if len(keys) == 1 and not keys[0].indices:
        families = (key for names in (definitions.parameters, definitions.states) for key, _ in names.families)
        keys = [x.at(i) for x in families if x.stem[:2] == keys[0].stem[:2] for i in range(x.size)] or keys
    dynamics = constants.problem.model.dynamics
    for key in keys:
        _checked(constants, key, place, (), "")
        if key in dynamics.parameters and dynamics.is_follower[dynamics.parameters.find(key)]:
            raise ProblemError(f"{key} follows a parameter that an event sets. Name the ones that define it.", place)
    return keys


def listed_variables(constants: Constants, item: Item, what: str) -> list[Key]:
    """From names with commas between them, or a list of such."""
    parts = [item] if item.is_text else item.items(what)
    names = [(name, part.place()) for part in parts for name in split_list(part.text(what)) if name]
    keys = [key for name, place in names for key in variables(constants, name, place)]
    if not keys:
        raise item.error(f"{what}: expected names of parameters or states.")
    return list(dict.fromkeys(keys))


def _keys(constants: Constants, name: str, place: Place) -> list[Key]:
    left = Item(constants.problem.own_name(name), str(place))
    line = Line(parse_head(left, constants.definitions.time), left, Item("0", ""))
    return [entry.key.at(i) for entry in expand(line, place.source, constants.scope) for i in range(entry.key.size)]


def _checked(constants: Constants, key: Key, place: Place, settings: Sequence[Key], advice: str) -> Key:
    problem, definitions = constants.problem, constants.definitions
    if key in definitions.parameters and problem.reading.is_shaping(key):
        reason = "it shapes the equations (the number of states, an index or a table), and they are compiled once"
        raise ProblemError(f"{key} cannot be varied: {reason}. Loop over `odectl solve --set {key}=...`.", place)
    if key not in definitions.parameters and key not in definitions.states and key not in settings:
        hint = nearest(str(key), map(str, settings))
        hint = hint or definitions.suggestion(key, definitions.parameters, definitions.states)
        others = "".join(f", nor `{each}`" for each in settings)
        raise ProblemError(f"`{key}` is no parameter or state of {problem.name}{others}.{hint}{advice}", place)
    return key
