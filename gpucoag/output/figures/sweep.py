"""A sweep: observables against the swept parameter, and the distribution at each of its values."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.errors import unknown_name
from gpucoag.fields.budget import ERROR_KINDS
from gpucoag.fields.field import DENSITY, OBSERVED, Aspect, Key
from gpucoag.fields.swept import Swept
from gpucoag.fields.unmeasured import budget_of
from gpucoag.output.display import Display
from gpucoag.output.figures.spectrum import set_size_axis
from gpucoag.output.figures.style import axis_label, chosen_outputs, literal, panels, time_colours, title_of
from gpucoag.output.typed_units import TypedUnits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OBSERVABLES, _SPAN_OF_LINEAR_AXIS, _LEAST_SPAN = 3, 30, 0.01


def sweep_figure(swept: Swept, observable: str | None, response: Aspect) -> "Figure":
    """With an observable, it has that one and its derivatives. The bars are total errors, as far as they are known."""
    first = swept.answers[0]
    if observable not in (None, *first.model.observables.named):
        raise unknown_name("observable", observable, first.model.observables.named)
    keys = [Key(OBSERVED, member=name) for name in first.model.leading_observables[:_OBSERVABLES]]
    if observable:
        keys = [Key(OBSERVED, member=observable), *(Key(OBSERVED, response, by, observable) for by in first.parameters)]
    figure, axes = panels(len(keys) + (not observable), title_of(first))
    units = TypedUnits(first.model, first.channel_diameters)
    for panel, key in zip(axes, keys, strict=False):
        _draw_observable(panel, swept, key, units)
    axes[0].legend(fontsize=8, frameon=False)
    if not observable:
        _draw_distributions(axes[-1], swept, units)
    return figure


def _with_unit(name: str, unit: str) -> str:
    return literal(f"{name} ({unit})" if unit else name)


def _draw_observable(panel: Any, swept: Swept, key: Key, units: TypedUnits) -> None:
    first, (_, aspect, by, name), order = swept.answers[0], key, np.argsort(swept.values)
    x = np.array([units.in_typed_unit(swept.parameter, each) for each in swept.values])[order]
    absolute = key._replace(aspect=Aspect.DERIVATIVE) if by else key
    values = np.array([each[absolute].values for each in swept.answers])
    budgets = [budget_of(each).of(name, by or None) for each in swept.answers]
    errors = np.nansum([[getattr(each, kind) for kind in ERROR_KINDS] for each in budgets], axis=1)
    symbol, size = units.observable(name)
    if aspect == Aspect.RELATIVE:
        relative = np.array([each[key].values for each in swept.answers])
        values, errors = relative, errors * np.abs(relative / np.where(values != 0, values, np.nan))
        label, size = literal(f"∂ln({name})/∂ln({by})"), 1.0
    elif by:
        per, size = units.parameter(by).symbol, size / units.parameter(by).size
        label = _with_unit(f"∂({name})/∂{by}", f"{symbol or 1} per {per}" if per else symbol)
    else:
        label = _with_unit(name, symbol)
    for output, colour in time_colours(chosen_outputs(first.model.times)).items():
        style = {"color": colour, "marker": "o", "markersize": 3}
        when = Display.of(first).when(first.model.times[output])
        panel.errorbar(x, values[order, output] / size, errors[order, output] / size, label=when, **style)
    low, high = panel.get_ylim()  # a conserved quantity should look flat
    margin = max(_LEAST_SPAN * max(abs(low), abs(high)) - (high - low), 0) / 2
    panel.set_ylim(low - margin, high + margin)
    panel.set(xlabel=_with_unit(swept.parameter, units.parameter(swept.parameter).symbol), ylabel=label)
    panel.set_xscale("log" if 0 < _SPAN_OF_LINEAR_AXIS * x[0] < x[-1] else "linear")


def _draw_distributions(panel: Any, swept: Swept, units: TypedUnits) -> None:
    from matplotlib import colormaps

    display, chosen = Display.of(swept.answers[0]), [swept.answers[each] for each in chosen_outputs(swept.answers)]
    family = next(iter(display.distributions))
    curves = [
        (each.sizes if family == DENSITY else each.channel_diameters, each.central(family)[-1]) for each in chosen
    ]
    sizes, shown = np.unique(np.hstack([own for own, _ in curves])), display.shown(Key(family))
    aligned = np.array([np.interp(sizes, *each, left=0, right=0) for each in curves])
    scale = set_size_axis(panel, sizes, aligned, family != DENSITY)[0] / sizes[0]
    colours = colormaps["plasma"](np.linspace(0.05, 0.8, len(chosen)))
    for answer, (own, values), colour in zip(chosen, curves, colours, strict=True):
        label = literal(units.parameter_text(swept.parameter, answer.model.params[swept.parameter]))
        panel.plot(own * scale, values * shown.scale, color=colour, label=label)
    panel.set(ylabel=axis_label(shown), title=display.when(chosen[0].model.times[-1]))
    panel.legend(title=literal(swept.parameter), fontsize=8, frameon=False)
