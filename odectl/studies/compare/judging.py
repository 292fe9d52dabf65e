"""What a comparison's records show: where an error means something, the order, and the fastest method."""

from __future__ import annotations

import math
from typing import Any

from odectl.arithmetic import log10, working
from odectl.results.record import COMPLETE

Record = dict[str, Any]

CLEAR = 5  # times the reference's own doubt, for an error to be trusted
NO_DIGIT = 0.1  # of the final state: an error that large has stopped following the step, as in chaos
# ...unless the state has all but vanished, and the error is within so many atol, and below this
ATOLS, VANISHED = 1e3, 1e-3
FEWEST_ROUNDINGS = 100  # of the state, or one for each step: an error of that size may be round-off
AS_EXPECTED = 0.2  # a slope this near to the method's order shows that it is not
FLAT = 0.5  # no method has a lower order
LEAST_RATIO = 1.15  # of two steps, for a slope between them


def is_complete(record: Record) -> bool:
    return record["status"] in COMPLETE


def step_of(record: Record) -> float | None:
    """For an adaptive run, the mean one."""
    if record["step"] or record.get("start") is None or not record["ns"]:
        return record["step"]
    return abs(float(record["t"]) - float(record["start"])) / record["ns"]


def _size(record: Record) -> float:
    return max((math.inf if x is None else abs(float(x)) for x in record["final"].values()), default=0.0)


def has_digits(record: Record) -> bool:
    if record["error"] is None:
        return False
    atol = max(map(float, record["atol"].values() if isinstance(record["atol"], dict) else [record["atol"]]))
    return float(record["error"]) < max(NO_DIGIT * _size(record), min(ATOLS * atol, VANISHED))


def _roundings(record: Record) -> float:
    """Its error, in roundings of the state, as a power of ten."""
    return math.log10(float(record["error"]) / (_size(record) or 1e-300)) - log10(working(record["digits"]).eps)


def shows_order(record: Record) -> bool:
    """Its error is not the reference's, nor chaos, nor the round-off that its steps must gather."""
    if not (record["error_trusted"] and 0 < float(record["error"]) < NO_DIGIT * _size(record)):
        return False
    return _roundings(record) > math.log10(max(record["ns"], FEWEST_ROUNDINGS)) / 2


def _may_be_round_off(record: Record) -> bool:
    return _roundings(record) < math.log10(max(record["ns"], FEWEST_ROUNDINGS))


def judged(record: Record, doubt: float | None, before: Record | None) -> Record:
    """`doubt` is how far the reference may be off, and `before` the record of the row above."""
    error = record["error"] if is_complete(record) else None
    is_trusted = error is not None and (doubt is None or float(error) > CLEAR * doubt)
    record = record | {"error": error, "error_trusted": is_trusted}
    return record | {"order": _order(before, record) if before else None, "error_doubt": doubt}


def _order(earlier: Record, record: Record) -> float | None:
    """A method that chooses its order has none to show."""
    both = earlier, record
    is_one_method = all(earlier.get(key) == record.get(key) for key in ("label", "nominal_order"))
    is_steady = bool(earlier["step"]) == bool(record["step"]) and (record.get("nominal_order") or record["step"])
    if not (is_one_method and is_steady and all(map(shows_order, both)) and all(map(step_of, both))):
        return None
    shrink = math.log((step_of(earlier) or 1) / (step_of(record) or 1))
    gain = math.log(float(earlier["error"])) - math.log(float(record["error"]))
    if abs(shrink) < math.log(LEAST_RATIO) or gain / shrink < FLAT:
        return None
    is_as_expected = abs(gain / shrink - (record.get("nominal_order") or math.inf)) < AS_EXPECTED
    return gain / shrink if is_as_expected or not any(map(_may_be_round_off, both)) else None


def _bound(record: Record) -> float:
    """What its error is known to be under."""
    if not has_digits(record):
        return math.inf
    return float(record["error"]) if record["error_trusted"] else (CLEAR + 1) * (record.get("error_doubt") or math.inf)


def fastest(records: list[Record]) -> list[tuple[float, Record]]:
    """For some accuracies, the quickest run that is known to have reached it."""
    usable = [(bound, record) for record in records if (bound := _bound(record)) <= NO_DIGIT]
    if not usable:
        return []
    exponents = [math.ceil(math.log10(bound)) for bound, _ in usable if bound] or [-16]
    loosest, tightest = max(exponents), min(exponents)
    spacing = max(2, math.ceil((loosest - tightest) / 6))
    return [
        (10.0**k, min((each for bound, each in usable if bound <= 10.0**k), key=lambda each: each["seconds"]))
        for k in range(tightest, loosest + 1, spacing)[::-1]
    ]
