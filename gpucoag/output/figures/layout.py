"""A figure as named panels, of which all are drawn, or one into the user's axes."""

import operator
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpucoag.errors import InputError, shorten, some_of, unknown_name
from gpucoag.output.figures.style import add_legend, add_panel_legend, panels, require_figure_path, save

if TYPE_CHECKING:
    from gpucoag.output.figures.notebook_figure import NotebookFigure

_COLUMN_GAP = 0.06  # of the figure's width, which keeps a label apart from the panel or colour bar to its left

Draw = Callable[[Any], None]  # draws one panel into Matplotlib's axes


@dataclass(frozen=True)
class Layout:
    """What a figure shows.

    Attributes:
        panels: What draws each panel, by the panel's name and row by row.
        wide: The panel that takes a whole row of two columns, if any.
    """

    title: str
    panels: dict[str, Draw]
    columns: int = 2
    wide: str | None = None


def panel_name(quantity: str, parameter: str = "") -> str:
    """Returns a name such as "number", or "number/df" for a derivative."""
    return f"{quantity}/{parameter}" if parameter else quantity


def render(layout: Layout, path: str | os.PathLike[str] | None, panel: str | int | None = None, ax: Any = None) -> Any:
    """Draws as `gpucoag.plot` describes. Returns a new figure, or else `ax`."""
    if path is not None:
        require_figure_path(path)
    if ax is not None:
        _require_axes(ax)
        _chosen(layout, 0 if panel is None else panel)(ax)
        add_panel_legend(ax)
        if path is not None:
            save(ax.figure.figure, path)  # the axes may lie in a subfigure
        return ax

    if panel is not None:
        layout = Layout(layout.title, {"": _chosen(layout, panel)})
    figure = _new_figure(layout)
    if path is None:
        figure.show_after_cell()
    else:
        save(figure, path)
    return figure


def _new_figure(layout: Layout) -> "NotebookFigure":
    names = list(layout.panels)
    figure, axes = panels(len(names) if layout.wide is None else len(names) + 1, layout.title, layout.columns)
    if layout.wide is not None:
        place = names.index(layout.wide)
        axes.pop(place + 1).remove()
        axes[place].set_subplotspec(axes[place].get_gridspec()[place // layout.columns, :])
    figure.set_layout_engine("constrained", wspace=_COLUMN_GAP)
    for panel, draw in zip(axes, layout.panels.values(), strict=True):
        draw(panel)
    add_legend(figure)
    return figure


def _chosen(layout: Layout, panel: str | int) -> Draw:
    if isinstance(panel, str):
        if panel not in layout.panels:
            raise unknown_name("panel", panel, layout.panels)
        return layout.panels[panel]
    try:
        return list(layout.panels.values())[operator.index(panel)]
    except (IndexError, TypeError):
        raise InputError(
            f"The panel must be a number from 0 to {len(layout.panels) - 1} or a name, not {shorten(panel)}. "
            f"This figure has {some_of(list(layout.panels))}."
        ) from None


def _require_axes(ax: Any) -> None:
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, not {type(ax).__name__}. To fill several, call plot for each, with "
            "its panel."
        )
