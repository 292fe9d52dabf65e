"""What a run has met that its error control cannot vouch for."""

from __future__ import annotations

from enum import IntEnum

from odectl.integrate.state import State
from odectl.kernel import Array, maximum, peak, where

NEAR_ATOL = 100  # times atol: a state that small has two digits at best
LOST = 1e-6  # of a state: an error that no tolerance can mend is news from here on, if it is above rtol too


class Suspect(IntEnum):
    """A sweep stores their sum for each member, so the numbers must stay."""

    NARROW_FEATURE = 1
    DAMPED_GROWTH = 2
    REGROWN_STATE = 4
    EVENT = 8
    ALL_SMALL = 16
    SHORT_PULSE = 32
    LOST_KINK = 64
    LOOSE_CONSTRAINT = 128
    MEASURE = 256
    DRIFT = 512


def are_all_small(peaks: Array, atol: Array) -> bool:
    return peak(peaks) > 0 and peak(where(peaks < NEAR_ATOL * atol, 0.0, 1.0)) == 0


def is_uncontrolled(state: State, controls_error: bool) -> bool:
    return controls_error and state.counters.ns > 0 and are_all_small(state.levels.peak, state.request.atol)


def smeared(state: State) -> Array:
    """By state: its error from pulses that t cannot resolve, where that is news."""
    request = state.request
    least = maximum(LOST, request.rtol) * state.levels.peak + where(request.is_own > 0, 0.0, request.atol)
    return where(state.cells.smear > least, state.cells.smear, 0.0)


def suspects(state: State, controls_error: bool, has_events: bool, has_mishaps: bool) -> int:
    return (
        Suspect.NARROW_FEATURE * int(state.sighting.missed >= 0)
        + Suspect.DAMPED_GROWTH * int(state.symptoms.damped_at == state.symptoms.damped_at)
        + Suspect.REGROWN_STATE * int(peak(state.depths.has_regrown) > 0)
        + Suspect.EVENT * int(has_mishaps)
        + Suspect.ALL_SMALL * int(is_uncontrolled(state, controls_error))
        + Suspect.LOST_KINK * int(state.kinks.lost_at == state.kinks.lost_at)
        + Suspect.LOOSE_CONSTRAINT * int(state.symptoms.loose_at == state.symptoms.loose_at)
        + Suspect.SHORT_PULSE * int(has_events and peak(smeared(state)) > 0)
    )
