"""What all figures share."""

import math
import os
from collections.abc import Sequence, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.errors import GpucoagError, InputError, visible
from gpucoag.fields.answer import Answer
from gpucoag.fields.ranking import is_ranked, ranking_note
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.output import atomic
from gpucoag.output.blocks import abridged
from gpucoag.units.display import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpucoag.output.figures.notebook_figure import NotebookFigure

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers do the same in grey.
METHOD_STYLES: dict[str, dict[str, Any]] = {
    "independent": {"color": "#D55E00", "marker": "o"},
    "single": {"color": "#CC79A7", "marker": "^"},
    "double": {"color": "#0072B2", "marker": "s"},
    "tangent": {"color": "#009E73", "marker": "D"},
    "plain": {"color": "#E69F00", "marker": "v"},
}
REFERENCE_STYLE: dict[str, Any] = {"color": "black", "linewidth": 1}
_MOST_TIMES = 6  # more curves than that cannot be told apart
_FORMATS = (".png", ".svg", ".pdf")
_DPI = 150

# In inches. At this width the text can be read in a README.
_WIDTH = 8
_HEIGHT_OF_TITLE_AND_LEGEND = 0.9
_ROW_HEIGHT = 2.9
_SINGLE_PANEL_HEIGHT = 4

_LEGEND_SHARE = 0.98  # of the figure's width, which the legend may fill


def literal(text: str) -> str:
    """Returns users' text in a form that is not read as mathematics or as control characters."""
    lines = [visible(line) for line in text.split("\n")]
    return "\n".join(lines).replace("$", r"\$")


def axis_label(shown: Shown) -> str:
    """Returns a symbol with its unit. A derivative's is long, so its unit gets a line of its own."""
    if not shown.unit:
        return literal(shown.symbol)
    separator = "\n" if "∂" in shown.symbol else " "
    return literal(f"{shown.symbol}{separator}({shown.unit})")


def unitless(symbol: str) -> Shown:
    return Shown(symbol, unit="", scale=1.0)


def title_of(answer: Answer, derivatives: int = 0) -> str:
    """Returns a figure's title. `derivatives` is how many it draws, which is said if they were chosen from many."""
    spec = answer.model.spec
    kernel = abridged(answer.model.kernel)
    if answer.model.kernel not in BUILT_IN:
        kernel = f"K = {kernel}"
    problem = f"{kernel}, {spec.shape}" if spec.shape else kernel
    title = f"{problem}: {answer.caption}"
    if derivatives and is_ranked(answer):
        title += f"; {ranking_note(answer, derivatives)}"
    return title


def chosen_outputs(times: Sized) -> list[int]:
    """Returns the indices of a few of the times, evenly spread from the first to the last."""
    indices = np.linspace(0, len(times) - 1, _MOST_TIMES).round()
    return sorted({int(index) for index in indices})


def time_colours(outputs: Sequence[int]) -> dict[int, Any]:
    """Returns a colour for each output, from dark to light. The palest end of the map is left out."""
    from matplotlib import colormaps

    colours = colormaps["viridis"](np.linspace(0.2, 0.75, len(outputs)))
    return dict(zip(outputs, colours, strict=True))


def draw_zero_line(panel: Any) -> None:
    panel.axhline(0, color="grey", linewidth=0.6)


def require_figure_path(path: str | os.PathLike[str]) -> Path:
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"The figure {path} must end in one of {', '.join(_FORMATS)}.")
    atomic.require_writable(path, overwrite=True)
    return path


def panels(count: int, title: str, columns: int = 2) -> tuple["NotebookFigure", list[Any]]:
    """Returns a new figure and its panels, row by row."""
    from gpucoag.output.figures.notebook_figure import NotebookFigure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    row_height = _SINGLE_PANEL_HEIGHT if count == 1 else _ROW_HEIGHT
    height = _HEIGHT_OF_TITLE_AND_LEGEND + row_height * rows
    figure = NotebookFigure(figsize=(_WIDTH, height), layout="constrained")
    figure.suptitle(literal(title), wrap=True)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: "Figure") -> None:
    """Adds one legend below the panels that have none of their own. It has as few rows as the figure's width allows."""
    entries = _legend_entries([panel for panel in figure.axes if not panel.get_legend()])
    for rows in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / rows)
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
        if columns == 1 or legend.get_window_extent().width <= _LEGEND_SHARE * figure.bbox.width:
            return
        legend.remove()


def add_panel_legend(panel: Any, title: str | None = None) -> None:
    """Adds a legend within one panel. An earlier legend's title is kept."""
    entries = _legend_entries([panel])
    if title is None and panel.get_legend():
        title = panel.get_legend().get_title().get_text()
    if entries:
        panel.legend(entries.values(), entries, title=title, fontsize="small", frameon=False)


def _legend_entries(axes: Sequence[Any]) -> dict[str, Any]:
    """Returns the first handle of each label."""
    entries: dict[str, Any] = {}
    for panel in axes:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    try:
        with atomic.replacing(require_figure_path(path)) as staged:
            figure.savefig(staged, dpi=_DPI)
    except OSError as error:
        raise GpucoagError(f"Could not write {path}: {error.strerror}.") from None
