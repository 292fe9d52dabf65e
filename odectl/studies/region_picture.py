"""Regions of stability as pictures."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from odectl.kernel import Array
from odectl.results.canvas import DASHES, PALETTE, plain

if TYPE_CHECKING:
    from odectl.studies.stability import Region

ON_THE_BOUNDARY = 1 + 1e-9  # a spectral radius
LONGEST_DRAWN = 1e4  # real interval, of a stabilised method
MARGIN, FLATTEST = 1.15, 5  # around a region; its length over its height, up to which it keeps its shape
FARTHEST_DRAWN, HALF_PLANE = 100, 4.0  # |hλ|: at most, and for a region that has no size of its own


def _extent(region: Region) -> float:
    """How far from the origin its boundary goes. The imaginary axis is left out, since it may be the boundary."""
    lengths = np.geomspace(1e-2, FARTHEST_DRAWN, 120)
    is_stable = region.radius(np.outer(np.exp(1j * np.pi * np.linspace(0, 1, 12)), lengths)) <= ON_THE_BOUNDARY
    return lengths[1:][np.diff(is_stable).any(axis=0)].max(initial=0)


def _window(regions: Sequence[Region]) -> tuple[Array, Array]:
    """Points along the real axis, and up the imaginary one."""
    size = MARGIN * max(max(_extent(x), min(x.real or 0, LONGEST_DRAWN)) for x in regions) or HALF_PLANE
    if any(region.real is None for region in regions):
        return np.linspace(-size, size, 400), np.linspace(0, size, 200)
    x, y = np.linspace(-size, size / 2, 200), np.geomspace(size / 1000, size, 60)
    is_stable = np.any([region.radius(x + 1j * y[:, None]) <= ON_THE_BOUNDARY for region in regions], axis=0)
    height = MARGIN * y[is_stable.any(axis=1)].max(initial=0) or size
    return np.linspace(-size, min(size, height) / 2, 600), np.linspace(0, MARGIN * height, 150)


def draw_region(axes: Any, regions: Sequence[Region]) -> list[Any]:
    """Returns a sample of each one's line, for a legend."""
    x, y = _window(regions)
    handles = []
    for region, colour, dashes in zip(regions, cycle(PALETTE), cycle(DASHES)):
        upper = region.radius(x + 1j * y[:, None])
        radius, both = np.vstack([upper[:0:-1], upper]), np.concatenate([-y[:0:-1], y])
        axes.contourf(x, both, radius, levels=[-1, ON_THE_BOUNDARY], colors=[colour], alpha=0.25 / len(regions) ** 0.5)
        axes.contour(x, both, radius, levels=[ON_THE_BOUNDARY], colors=[colour], linewidths=1.2, linestyles=[dashes])
        handles += axes.plot([], [], color=colour, linestyle=dashes, label=region.label)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axvline(0, color="black", linewidth=0.6)
    title = f"{regions[0].label}: stable where shaded" if len(regions) == 1 else "Stable where shaded"
    axes.set(xlabel=r"Re $h\lambda$", ylabel=r"Im $h\lambda$", title=plain(title))
    axes.set_aspect("equal" if np.ptp(x) < FLATTEST * y[-1] else "auto")
    return handles
