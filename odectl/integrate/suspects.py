"""What a run has met that its error control cannot vouch for."""

from __future__ import annotations

from enum import IntEnum
from typing import TYPE_CHECKING

from odectl.kernel import peak

if TYPE_CHECKING:
    from odectl.integrate.driver import Driver


class Suspect(IntEnum):
    """A sweep stores their sum for each member, so the numbers must stay."""

    NARROW_FEATURE = 1
    DAMPED_GROWTH = 2
    REGROWN_STATE = 4
    EVENT = 8


def suspects(driver: Driver) -> int:
    state = driver.method.state
    return (
        Suspect.NARROW_FEATURE * int(state.sighting.missed >= 0)
        + Suspect.DAMPED_GROWTH * int(state.symptoms.damped_at == state.symptoms.damped_at)
        + Suspect.REGROWN_STATE * int(peak(state.depths.has_regrown) > 0)
        + Suspect.EVENT * int(driver.events is not None and driver.events.has_mishaps())
    )
