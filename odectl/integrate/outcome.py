"""Why the driver, or a part of it, returns."""

from enum import IntEnum, auto


class Outcome(IntEnum):
    FINE = 0  # nothing to report

    # The run goes on once Python has done what is asked
    PAUSED = auto()  # the budget is spent, and no row is owed
    FULL = auto()  # a buffer must be emptied
    CHANGE_METHOD = auto()
    NO_DERIVATIVE = auto()
    CHANGE_SLIDING = auto()
    ASSIST = auto()
    NO_ROOM = auto()  # for the past
    NEEDS_STEP = auto()  # from the lanes

    # It has ended
    DONE = auto()
    STOPPED = auto()
    INTERRUPTED = auto()

    # It has failed
    NOT_FINITE = auto()
    BAD_ASSIGNMENT = auto()
    STEP_TOO_SMALL = auto()
    TOO_MANY_STEPS = auto()
    DIVERGED = auto()
    NEGATIVE = auto()
    PILE_UP = auto()
    CRAWLING = auto()
    AMBIGUOUS_SLIDING = auto()
    REFUSED = auto()
    ENDLESS = auto()
    BAD_TIME = auto()
    TOO_MANY_DELAYED = auto()
    CASCADE = auto()
    LOOKS_AHEAD = auto()
    FORGOTTEN = auto()
    INCONSISTENT = auto()
    CONTRADICTED = auto()
    AMBIGUOUS_JUMP = auto()
    GRAZING = auto()


OUTCOMES = tuple(Outcome)  # by number, which is quicker than a call
REQUESTS = frozenset(
    (Outcome.CHANGE_METHOD, Outcome.NO_DERIVATIVE, Outcome.CHANGE_SLIDING, Outcome.ASSIST, Outcome.NO_ROOM)
)
PAUSES = frozenset((Outcome.PAUSED, Outcome.FULL))
UNFINISHED = REQUESTS | PAUSES | {Outcome.FINE, Outcome.NEEDS_STEP}
COMPLETE = frozenset((Outcome.DONE, Outcome.STOPPED))
FAILURES = frozenset(Outcome) - UNFINISHED - COMPLETE - {Outcome.INTERRUPTED}
