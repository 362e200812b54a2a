"""What all figures share."""

import os
from collections.abc import Sequence, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.errors import GpucoagError, InputError, visible
from gpucoag.fields.answer import Answer
from gpucoag.output import atomic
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
_MOST_TIMES = 6
_FORMATS = (".png", ".svg", ".pdf")


def literal(text: str) -> str:
    """Users' text, safe from being read as mathematics or as control characters."""
    return "\n".join(map(visible, text.split("\n"))).replace("$", r"\$")


def axis_label(shown: Shown) -> str:
    separator = "\n" if "∂" in shown.symbol else " "
    return literal(f"{shown.symbol}{separator}({shown.unit})" if shown.unit else shown.symbol)


def title_of(answer: Answer) -> str:
    spec = answer.model.spec
    return f"{', '.join(filter(None, (spec.kernel, spec.shape)))}: {answer.caption}"


def chosen_outputs(times: Sized) -> list[int]:
    return np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(np.int64)).tolist()  # type: ignore[no-any-return]


def time_colours(outputs: Sequence[int]) -> dict[int, Any]:
    from matplotlib import colormaps

    return dict(zip(outputs, colormaps["viridis"](np.linspace(0.2, 0.75, len(outputs))), strict=True))


def require_figure_path(path: str | os.PathLike[str]) -> Path:
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"The figure {path} must end in one of {', '.join(_FORMATS)}.")
    atomic.require_writable(path, overwrite=True)
    return path


def panels(count: int, title: str, columns: int = 2) -> tuple["Figure", list[Any]]:
    """A grid 8 inches wide, whose text can be read at the width of a README."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(8, 0.9 + (4 if count == 1 else 2.9) * rows), layout="constrained")
    figure.suptitle(literal(title), wrap=True)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for each in axes:
        each.grid(alpha=0.25)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: "Figure") -> None:
    """One legend below all panels, where it hides no data."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = len(entries) if sum(len(label) + 8 for label in entries) < 100 else 2 if len(entries) < 5 else 4
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    try:
        with atomic.replacing(require_figure_path(path)) as staged:
            figure.savefig(staged, dpi=120)
    except OSError as error:
        raise GpucoagError(f"Could not write {path}: {error.strerror}.") from None
