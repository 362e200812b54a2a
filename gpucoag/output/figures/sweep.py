"""A sweep: observables against the swept parameter, and the distribution at each of its values."""

from functools import partial
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import unknown_name
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, OBSERVED, Aspect, Key
from gpucoag.fields.ranking import shown_parameters
from gpucoag.fields.swept import Swept
from gpucoag.fields.unmeasured import budget_of
from gpucoag.output.display import Display, with_unit
from gpucoag.output.figures.layout import Draw, Layout, panel_name
from gpucoag.output.figures.scales import scale_to_curves, set_log_scale
from gpucoag.output.figures.spectrum import set_size_axis
from gpucoag.output.figures.style import add_panel_legend, axis_label, chosen_outputs, literal, time_colours, title_of
from gpucoag.output.figures.units import FigureUnits

_MOST_RANKED = 3  # of many parameters
_MOST_OBSERVABLES = 3  # with the distribution they fill two rows
_LOG_SPAN = 30  # the swept axis is logarithmic where its last value exceeds its first by this ratio
_LEAST_HEIGHT = 0.01  # of the vertical axis, as a share of its values, so that a conserved quantity looks flat


def sweep_layout(swept: Swept, is_relative: bool, observable: str | None) -> Layout:
    """Draws one observable with its derivatives, or else the leading observables and the distribution.

    The bars are total errors, as far as they are known. A band is one standard deviation from the parameters.
    """
    first = swept.answers[0]
    response = Aspect.RELATIVE if is_relative else Aspect.DERIVATIVE
    parameters = []
    if observable is None:
        keys = [Key(OBSERVED, member=name) for name in first.model.leading_observables[:_MOST_OBSERVABLES]]
    elif observable in first.model.observables.named:
        keys = [Key(OBSERVED, member=observable)]
        parameters = shown_parameters(first, _MOST_RANKED, observable)
        keys += [Key(OBSERVED, response, parameter, observable) for parameter in parameters]
    else:
        raise unknown_name("observable", observable, first.model.observables.named)

    units = FigureUnits.of(first)
    panels: dict[str, Draw] = {}
    for key in keys:
        name = key.member if observable is None else panel_name("value", key.parameter)
        panels[name] = partial(_draw_observable, swept=swept, key=key, units=units)
    if observable is None:
        panels["size distribution"] = partial(_draw_distributions, swept=swept, units=units)
    return Layout(title_of(first, len(parameters)), panels)


def _draw_observable(panel: Any, swept: Swept, key: Key, units: FigureUnits) -> None:
    """Draws a curve for each of a few times."""
    order = np.argsort(swept.values)
    x = np.array([units.in_typed_unit(swept.parameter, value) for value in swept.values])[order]
    shown = units.shown(key)
    values = np.array([answer[key].values for answer in swept.answers])[order] * shown.scale
    errors = np.array([_known_error(answer, key) for answer in swept.answers])[order] * shown.scale

    first = swept.answers[0]
    outputs = chosen_outputs(first.model.times)
    for output, colour in time_colours(outputs).items():
        when = units.when(first.model.times[output])
        panel.errorbar(x, values[:, output], errors[:, output], label=when, color=colour, marker="o", markersize=3)
        if key.aspect == Aspect.VALUE and all(answer.from_params for answer in swept.answers):
            by_value = [answer.from_params[key.member].standard_deviation[output] for answer in swept.answers]
            deviations = np.array(by_value)[order] * shown.scale
            band = values[:, output] - deviations, values[:, output] + deviations
            panel.fill_between(x, *band, color=colour, alpha=0.2, linewidth=0)

    scale_to_curves(panel, values.T[outputs], is_signed=not (values[:, outputs] > 0).all())
    low, high = panel.get_ylim()
    if panel.get_yscale() == "log":  # these curves have no tails that could be left out
        panel.autoscale(axis="y")
    elif panel.get_yscale() == "linear":
        margin = max(_LEAST_HEIGHT * max(abs(low), abs(high)) - (high - low), 0) / 2
        panel.set_ylim(low - margin, high + margin)
    swept_label = with_unit(swept.parameter, units.parameter(swept.parameter).symbol)
    panel.set(xlabel=literal(swept_label), ylabel=axis_label(shown))
    if 0 < _LOG_SPAN * x[0] < x[-1]:
        set_log_scale(panel.xaxis)


def _known_error(answer: Answer, key: Key) -> Floats:
    """Returns the sum of the known errors of an observable or of one of its derivatives, by time."""
    by_kind = budget_of(answer).by_kind(key.member, key.parameter or None)
    error: Floats = np.nansum(list(by_kind.values()), axis=0)
    if key.aspect != Aspect.RELATIVE:
        return error
    derivative = answer[key._replace(aspect=Aspect.DERIVATIVE)].values
    return np.asarray(error * np.abs(answer[key].values / np.where(derivative != 0, derivative, np.nan)))


def _draw_distributions(panel: Any, swept: Swept, units: FigureUnits) -> None:
    """Draws the distribution at the last time, for a few of the swept values."""
    from matplotlib import colormaps

    answers = [swept.answers[index] for index in chosen_outputs(swept.answers)]
    display = Display.of(answers[0])
    family = next(iter(display.distributions))
    is_spectrum = family != DENSITY
    shown = units.shown(Key(family))
    sizes = [answer.channel_diameters if is_spectrum else answer.sizes for answer in answers]
    curves = [answer.central(family)[-1] for answer in answers]

    # The axis must cover them all, and each has its own sizes.
    all_sizes = np.unique(np.hstack(sizes))
    aligned = np.array(
        [np.interp(all_sizes, x, curve, left=0, right=0) for x, curve in zip(sizes, curves, strict=True)]
    )
    set_size_axis(panel, all_sizes, aligned, units.size)

    colours = colormaps["plasma"](np.linspace(0.05, 0.8, len(answers)))
    for answer, x, curve, colour in zip(answers, sizes, curves, colours, strict=True):
        label = literal(units.parameter_text(swept.parameter, answer.model.params[swept.parameter]))
        panel.plot(x / units.size.size, curve * shown.scale, color=colour, label=label)
    scale_to_curves(panel, aligned * shown.scale, is_signed=False)
    panel.set(ylabel=axis_label(shown), title=units.when(answers[0].model.times[-1]))
    add_panel_legend(panel, literal(swept.parameter))
