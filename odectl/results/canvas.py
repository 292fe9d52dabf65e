"""A figure that ends up in a file or a window, in one style."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from odectl.hush import hushed
from odectl.results import drafts
from odectl.results.tables import printable

# Okabe and Ito's colours, which stay apart under colour blindness
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>Pph*"


def plain(text: str) -> str:
    """A user's words, which Matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")


def legend(axes: Any, lines: Sequence[Any], names: Sequence[str], outside: bool = True) -> None:
    """Names are set afterwards, since Matplotlib hides those that start with an underscore."""
    where = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if outside else {"loc": "best"}
    found = axes.legend(lines, ["."] * len(lines), frameon=False, fontsize="small", ncols=1 + len(lines) // 13, **where)
    for text, name in zip(found.get_texts(), names, strict=True):
        text.set_text(plain(name))


def has_display() -> bool:
    """And a toolkit for a window on it: without one, Matplotlib would show nothing and say nothing."""
    if sys.platform not in ("darwin", "win32") and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return False
    from matplotlib import pyplot

    try:
        pyplot.close(figure := pyplot.figure())
    except Exception:  # each toolkit has its own
        return False
    return figure.canvas.required_interactive_framework is not None


@contextmanager
def canvas(path: Path | None, size: tuple[float, float] = (8, 5)) -> Iterator[Any]:
    """With no path, a window."""
    import logging

    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {
        "axes.prop_cycle": cycler(linestyle=["-", "--", ":", "-."]) * cycler(color=PALETTE),
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.alpha": 0.25,
        "lines.linewidth": 1.2,
        "text.usetex": False,
        "svg.fonttype": "none",
        "agg.path.chunksize": 5000,
        "figure.constrained_layout.use": True,
    }
    with matplotlib.rc_context(style), hushed():
        if path is None:
            from matplotlib import pyplot

            yield pyplot.figure(figsize=size)
            pyplot.show()
        else:
            yield (figure := Figure(figsize=size))
            with drafts.replacing(path) as file:
                figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
