"""A figure that ends up in a file or a window, in one style."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from odectl.hush import hushed
from odectl.results import drafts
from odectl.results.tables import printable

Size = tuple[float, float]  # inches

# Okabe and Ito's colours, which stay apart under colour blindness
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>Pph*"
DASHES = ("-", "--", ":", "-.", (0, (7, 1.5)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2.5)), (0, (7, 1.5, 2, 1.5)))
COLUMN = 3.4  # inches, of a journal with two columns
FLATTEST = 0.75  # height over width, which leaves a column room for its labels
LETTERS_ACROSS, LETTERS_OF_A_SAMPLE = 54, 10  # of a legend in a column
UNDER_THE_LABEL = 3.2  # lines from the axes down to a legend
LEGEND_ROW = 0.14  # inches
IN_PRINT = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
}


def is_for_print(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".pdf"


def plain(text: str) -> str:
    """A user's words, which Matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")


def line_style(number: int) -> dict[str, Any]:
    """That which so many lines before it on the same axes would leave it."""
    import matplotlib

    styles = list(matplotlib.rcParams["axes.prop_cycle"])
    return styles[number % len(styles)]


def _letters(names: Sequence[str], columns: int) -> int:
    parts = np.array_split([len(name) for name in names], columns)
    return sum(LETTERS_OF_A_SAMPLE + part.max(initial=0) for part in parts)


def legend(axes: Any, lines: Sequence[Any], names: Sequence[str], below: bool = False) -> None:
    """Beside the axes, unless the figure is only a column wide."""
    figure, columns = axes.figure, 1 + len(lines) // 13
    where: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    if (is_column := figure.get_figwidth() <= COLUMN) or below:
        from matplotlib.transforms import offset_copy

        under = offset_copy(axes.transAxes, figure, y=-UNDER_THE_LABEL * axes.xaxis.label.get_size(), units="points")
        columns = max(k for k in range(1, 5) if k == 1 or _letters(names, k) <= LETTERS_ACROSS)
        figure.set_figheight(figure.get_figheight() + is_column * LEGEND_ROW * -(-len(names) // columns))
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under, "columnspacing": 1.2}
    found = axes.legend(
        lines, ["."] * len(lines), frameon=False, fontsize="small", ncols=columns, handlelength=2.8, **where
    )
    for text, name in zip(found.get_texts(), names, strict=True):
        text.set_text(plain(name))  # only now, since Matplotlib hides names that start with an underscore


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
def canvas(path: Path | None, size: Size = (8, 5)) -> Iterator[Any]:
    """With no path, a window. A PDF is for a journal: it is a column wide, and its lines differ without colour."""
    with pages(path, size, 1) as (figure,):
        yield figure


@contextmanager
def pages(path: Path | None, size: Size, count: int) -> Iterator[list[Any]]:
    """Only a PDF can have more than one."""
    import logging

    for library in ("matplotlib", "fontTools"):
        logging.getLogger(library).setLevel(logging.ERROR)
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
    if is_for_print(path):
        size = COLUMN, COLUMN * max(size[1] / size[0], FLATTEST)
        # Seven colours and eight kinds of line: neighbours differ in both
        style |= IN_PRINT | {"axes.prop_cycle": cycler(color=PALETTE * 8) + cycler(linestyle=DASHES * 7)}
    with matplotlib.rc_context(style), hushed():
        if path is None:
            from matplotlib import pyplot

            yield [pyplot.figure(figsize=size)]
            pyplot.show()
        else:
            yield (figures := [Figure(figsize=size) for _ in range(count)])
            _save(figures, path)


def _save(figures: list[Any], path: Path) -> None:
    with drafts.replacing(path) as file:
        if not is_for_print(path):
            figures[0].savefig(file, format=path.suffix[1:].lower(), dpi=130)
            return
        from matplotlib.backends.backend_pdf import PdfPages

        with PdfPages(file) as document:
            for figure in figures:
                document.savefig(figure, dpi=600)
