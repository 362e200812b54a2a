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
from gpucoag.output import atomic
from gpucoag.output.blocks import abridged
from gpucoag.units.display import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
_DPI = 120

# In inches. At this width the text can be read in a README.
_WIDTH = 8
_HEIGHT_OF_TITLE_AND_LEGEND = 0.9
_ROW_HEIGHT = 2.9
_SINGLE_PANEL_HEIGHT = 4

# In characters
_LEGEND_WIDTH = 100
_LEGEND_HANDLE_WIDTH = 8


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


def panels(count: int, title: str, columns: int = 2) -> tuple["Figure", list[Any]]:
    """Returns a new figure and its panels, row by row."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    row_height = _SINGLE_PANEL_HEIGHT if count == 1 else _ROW_HEIGHT
    figure = Figure(figsize=(_WIDTH, _HEIGHT_OF_TITLE_AND_LEGEND + row_height * rows), layout="constrained")
    figure.suptitle(literal(title), wrap=True)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: "Figure") -> None:
    """Adds one legend below all panels, where it hides no data."""
    handles_by_label = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        handles_by_label.update(dict(zip(labels, handles, strict=True)))
    labels = list(handles_by_label)
    figure.legend(
        handles_by_label.values(), labels, loc="outside lower center", ncols=_legend_columns(labels), frameon=False
    )


def _legend_columns(labels: Sequence[str]) -> int:
    """Puts all labels in one row if they fit. Otherwise a few long ones get two columns, and many get four."""
    if sum(len(label) + _LEGEND_HANDLE_WIDTH for label in labels) < _LEGEND_WIDTH:
        return len(labels)
    return 2 if len(labels) <= 4 else 4


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    try:
        with atomic.replacing(require_figure_path(path)) as staged:
            figure.savefig(staged, dpi=_DPI)
    except OSError as error:
        raise GpucoagError(f"Could not write {path}: {error.strerror}.") from None
