"""The maps of what an observable rests on: the kernel by two sizes, the start by size, and each process in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.influence import Influence
from gpucoag.model.typed_units import TypedUnits
from gpucoag.output.display import with_unit
from gpucoag.output.figures.layout import Draw, Layout
from gpucoag.output.figures.ripple import has_ripple, spreading_over_doublings
from gpucoag.output.figures.scales import set_log_scale
from gpucoag.output.figures.style import draw_zero_line, literal
from gpucoag.output.influence import least_resolved, middle_span
from gpucoag.output.rounding import short
from gpucoag.units.display import pretty
from gpucoag.units.typed_unit import TypedUnit

_COLOURS = "RdBu_r"
_GAIN_COLOUR = "#d6604d"  # from the two halves of that scale
_LOSS_COLOUR = "#4393c3"
_ZERO_COLOUR = "#f7f7f7"

_SHOWN_SHARE = 0.99  # of a map's weight, which its axes cover
_AXIS_MARGIN = 1.15  # a factor at each end of a logarithmic axis
_PLAIN_EXPONENTS = range(-3, 5)  # values of these decades are written out on an axis
_NARROWEST_DIAMETERS = 3  # a map of one size gets an axis that spans this ratio
_NARROWEST_SIZES = 16  # likewise
_EARLY_TIME = 0.1  # of the whole time; a process with half of its weight before then gets a logarithmic time

# The colours are logarithmic if so large a share of the weight would be paler than this share of the peak.
_PALE_WEIGHT = 0.3
_PALE = 0.1
_LINEAR_COLOURS = 0.01  # of the peak; a logarithmic scale is linear below it


@dataclass(frozen=True)
class _View:
    """The maps in the units of the figure."""

    influence: Influence
    units: TypedUnits
    is_relative: bool

    @cached_property
    def unit(self) -> TypedUnit:
        """The unit of an entry. A relative map is in shares of the observable's value."""
        if self.is_relative:
            return TypedUnit("", self.influence.value)
        return self.units.observable(self.influence.observable)

    @cached_property
    def edges(self) -> Floats:
        if self.influence.diameters is None:
            return self.influence.edges
        return self.influence.edges / self.units.length.size

    @cached_property
    def decades(self) -> Floats:
        """The width of each class. Dividing by it takes out the jumps of the grid's spacing."""
        return np.diff(np.log10(self.edges))

    @cached_property
    def spreading(self) -> Floats:
        least_rounded = 2 * self.influence.grid if self.influence.diameters is None else 0
        return spreading_over_doublings(self.influence.sizes, least_rounded)

    def size_label(self, of_whom: str = "") -> str:
        if self.influence.diameters is None:
            return f"{of_whom}size"
        return f"{of_whom}diameter ({self.units.length.symbol})"

    def density_label(self, per: str) -> str:
        return literal(f"{self.unit.symbol} per {per}".strip())


def influence_layout(answer: Answer, is_relative: bool) -> Layout:
    """Draws each map as a density, so that an area shows a part of its sum. A gain is red, and a loss is blue."""
    influence = answer.influence
    assert influence
    view = _View(influence, TypedUnits(answer.model, answer.channel_diameters), is_relative and influence.value != 0)
    maps = [("kernel", influence.kernel, _draw_kernel)]
    if influence.start.any():  # an empty start needs no panel
        maps.append(("start", influence.start, _draw_start))
    maps += [(name, entries, _draw_process) for name, entries in influence.processes.items()]

    panels: dict[str, Draw] = {}
    for name, entries, draw in maps:
        unique_name = f"process {name}" if name in panels else name  # a process may be called "start"
        panels[unique_name] = partial(_draw_titled, view=view, name=name, entries=entries, draw=draw)
    return Layout(_title(view, is_trusted=bool(answer.trusted[-1])), panels)


def _draw_titled(
    panel: Any, view: _View, name: str, entries: Floats, draw: Callable[[Any, _View, Floats], None]
) -> None:
    """Draws one map below its sum."""
    least = least_resolved(view.influence)
    total = entries.sum() if abs(entries.sum()) > least else 0
    heading = f"{name}: {short(total / view.unit.size, 3)} {view.unit.symbol}".strip()
    panel.set_title(literal(f"{heading} in all"), fontsize="medium")
    if np.abs(entries).sum() > least:
        draw(panel, view, entries / view.unit.size)
    else:
        panel.text(0.5, 0.5, "no influence", color="grey", ha="center", va="center")
        panel.set(xticks=[], yticks=[])


def _title(view: _View, is_trusted: bool) -> str:
    name = view.influence.observable
    time = view.units.time
    when = f"{view.influence.time / time.size:g} {time.symbol}".strip()
    numerator = f"∂ln({name})" if view.is_relative else f"∂({name})"
    title = f"What {name} at t = {when} rests on: {numerator}/∂ln(each piece)"
    return title if is_trusted else f"{title}; NOT TO BE TRUSTED"


def _draw_kernel(panel: Any, view: _View, entries: Floats) -> None:
    if has_ripple(entries, entries @ view.spreading.T, view.decades):
        entries = view.spreading @ entries @ view.spreading.T
        _mark_as_averaged(panel)
    densities = entries / np.outer(view.decades, view.decades)
    _draw_mesh(panel, view.edges, view.edges, densities, entries, view.density_label("decade²"))
    limits = _size_limits(view, np.abs(entries).sum(axis=0))
    panel.set(xlim=limits, ylim=limits)
    panel.set(xlabel=view.size_label(), ylabel=view.size_label("partner's "))
    set_log_scale(panel.xaxis)
    set_log_scale(panel.yaxis)


def _draw_start(panel: Any, view: _View, entries: Floats) -> None:
    densities = entries / view.decades
    label = view.density_label("decade")
    exponent = math.floor(math.log10(np.abs(densities).max()))
    if exponent not in _PLAIN_EXPONENTS:  # Matplotlib would put the power where the title is
        densities = densities / 10.0**exponent
        label = f"10{pretty(str(exponent))} {label}"
    panel.stairs(np.maximum(densities, 0), view.edges, fill=True, color=_GAIN_COLOUR)
    panel.stairs(np.minimum(densities, 0), view.edges, fill=True, color=_LOSS_COLOUR)
    draw_zero_line(panel)
    limits = _size_limits(view, entries)
    panel.set(xlim=limits, xlabel=view.size_label(), ylabel=label)
    set_log_scale(panel.xaxis)


def _draw_process(panel: Any, view: _View, entries: Floats) -> None:
    """Time runs to the right and size upwards, as in a plot of measured scans."""
    if has_ripple(entries, entries @ view.spreading.T, view.decades):
        entries = entries @ view.spreading.T
        _mark_as_averaged(panel)
    unit = view.units.time
    times = view.influence.time_edges / unit.size
    by_time = np.abs(entries).sum(axis=1)
    early_weight = np.interp(_EARLY_TIME * times[-1], times[1:], by_time.cumsum())
    first, last = middle_span(by_time, times, _SHOWN_SHARE)
    last = min(_AXIS_MARGIN * last, times[-1])
    if early_weight > by_time.sum() / 2:
        times = times[1:]  # a logarithmic axis has no room for the first interval, which holds little
        entries = entries[1:]
        widths = np.diff(np.log10(times))
        per = "decade²"
        time_limits = (max(first, times[0]), max(last, times[1]))
        panel.set(xlim=time_limits)
        set_log_scale(panel.xaxis)
    else:
        widths = np.diff(times)
        per = f"decade and {unit.symbol or 'time'}"
        panel.set(xlim=(0, last))
    densities = entries / np.outer(widths, view.decades)
    _draw_mesh(panel, times, view.edges, densities, entries, view.density_label(per))
    limits = _size_limits(view, np.abs(entries).sum(axis=0))
    panel.set(ylim=limits, xlabel=literal(with_unit("time", unit.symbol)), ylabel=view.size_label())
    set_log_scale(panel.yaxis)


def _mark_as_averaged(panel: Any) -> None:
    panel.set_title(f"{panel.get_title()}\n(averaged over doublings of size)", fontsize="medium")


def _draw_mesh(panel: Any, x_edges: Floats, y_edges: Floats, densities: Floats, entries: Floats, label: str) -> None:
    """Draws densities by x and y, with white for 0. The entries are the weights that the cells hold."""
    from matplotlib.colors import Normalize, SymLogNorm

    peak = np.abs(densities).max()
    pale_weight = np.abs(entries)[np.abs(densities) < _PALE * peak].sum()
    has_spike = pale_weight > _PALE_WEIGHT * np.abs(entries).sum()
    norm = SymLogNorm(_LINEAR_COLOURS * peak, vmin=-peak, vmax=peak) if has_spike else Normalize(-peak, peak)
    # In a PDF or an SVG, a million cells must be one image and not a million shapes.
    mesh = panel.pcolormesh(x_edges, y_edges, densities.T, cmap=_COLOURS, norm=norm, rasterized=True)
    colour_bar = panel.figure.colorbar(mesh, ax=panel, label=label)
    if has_spike:
        decade = 10 ** np.floor(np.log10(peak))
        colour_bar.set_ticks(decade * np.array([-1, -0.1, 0, 0.1, 1]))
    else:
        colour_bar.formatter.set_powerlimits((-3, 5))
        colour_bar.formatter.set_useMathText(True)
    panel.grid(visible=False)
    panel.set_facecolor(_ZERO_COLOUR)


def _size_limits(view: _View, by_size: Floats) -> tuple[float, float]:
    low, high = middle_span(by_size, view.edges, _SHOWN_SHARE)
    narrowest = _NARROWEST_SIZES if view.influence.diameters is None else _NARROWEST_DIAMETERS
    margin = max(_AXIS_MARGIN, (narrowest * low / high) ** 0.5)
    if view.influence.diameters is None:
        lowest = max(low / margin, view.edges[0])  # nothing lies below the monomer
        return lowest, max(high * margin, lowest * narrowest)
    return low / margin, high * margin
