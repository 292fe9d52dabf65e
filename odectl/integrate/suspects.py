"""What a run has met that its error control cannot vouch for."""

from __future__ import annotations

from enum import IntEnum
from typing import TYPE_CHECKING

from odectl.integrate.state import State
from odectl.kernel import Array, maximum, peak, where

if TYPE_CHECKING:
    from odectl.integrate.driver import Driver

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


def are_all_small(peaks: Array, atol: Array) -> bool:
    return peak(peaks) > 0 and peak(where(peaks < NEAR_ATOL * atol, 0.0, 1.0)) == 0


def is_uncontrolled(driver: Driver) -> bool:
    return (
        driver.policy.controls_error
        and driver.counters.ns > 0
        and are_all_small(driver.levels.peak, driver.request.atol)
    )


def smeared(state: State) -> Array:
    """By state: its error from pulses that t cannot resolve, where that is news."""
    request = state.request
    least = maximum(LOST, request.rtol) * state.levels.peak + where(request.is_own > 0, 0.0, request.atol)
    return where(state.cells.smear > least, state.cells.smear, 0.0)


def suspects(driver: Driver) -> int:
    state = driver.method.state
    return (
        Suspect.NARROW_FEATURE * int(state.sighting.missed >= 0)
        + Suspect.DAMPED_GROWTH * int(state.symptoms.damped_at == state.symptoms.damped_at)
        + Suspect.REGROWN_STATE * int(peak(state.depths.has_regrown) > 0)
        + Suspect.EVENT * int(driver.events is not None and driver.events.actions.have_mishaps())
        + Suspect.ALL_SMALL * int(is_uncontrolled(driver))
        + Suspect.SHORT_PULSE * int(driver.events is not None and peak(smeared(state)) > 0)
    )
