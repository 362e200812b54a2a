"""A sweep: observables against the swept parameter, and the distribution at each of its values."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import unknown_name
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, OBSERVED, Aspect, Key
from gpucoag.fields.ranking import shown_parameters
from gpucoag.fields.swept import Swept
from gpucoag.fields.unmeasured import budget_of
from gpucoag.output.display import Display, with_unit
from gpucoag.output.figures.spectrum import set_size_axis
from gpucoag.output.figures.style import axis_label, chosen_outputs, literal, panels, time_colours, title_of
from gpucoag.output.typed_units import TypedUnits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_RANKED = 3  # of many parameters
_MOST_OBSERVABLES = 3  # with the distribution they fill two rows
_LOG_SPAN = 30  # the swept axis is logarithmic where its last value exceeds its first by this ratio
_LEAST_HEIGHT = 0.01  # of the vertical axis, as a share of its values, so that a conserved quantity looks flat


def sweep_figure(swept: Swept, observable: str | None, response: Aspect) -> "Figure":
    """Draws one observable with its derivatives, or else the leading observables and the distribution.

    The bars are total errors, as far as they are known. A band is one standard deviation from the parameters.
    """
    first = swept.answers[0]
    parameters = []
    if observable is None:
        keys = [Key(OBSERVED, member=name) for name in first.model.leading_observables[:_MOST_OBSERVABLES]]
        panel_count = len(keys) + 1
    elif observable in first.model.observables.named:
        keys = [Key(OBSERVED, member=observable)]
        parameters = shown_parameters(first, _MOST_RANKED, observable)
        keys += [Key(OBSERVED, response, parameter, observable) for parameter in parameters]
        panel_count = len(keys)
    else:
        raise unknown_name("observable", observable, first.model.observables.named)

    figure, axes = panels(panel_count, title_of(first, len(parameters)))
    units = TypedUnits(first.model, first.channel_diameters)
    for panel, key in zip(axes, keys, strict=False):
        _draw_observable(panel, swept, key, units)
    axes[0].legend(fontsize=8, frameon=False)
    if observable is None:
        _draw_distributions(axes[-1], swept, units)
    return figure


def _draw_observable(panel: Any, swept: Swept, key: Key, units: TypedUnits) -> None:
    """Draws a curve for each of a few times."""
    order = np.argsort(swept.values)
    x = np.array([units.in_typed_unit(swept.parameter, value) for value in swept.values])[order]
    label, unit_size = _label_and_unit_size(key, units)
    values = np.array([answer[key].values for answer in swept.answers])[order] / unit_size
    errors = np.array([_known_error(answer, key) for answer in swept.answers])[order] / unit_size

    first = swept.answers[0]
    for output, colour in time_colours(chosen_outputs(first.model.times)).items():
        when = Display.of(first).when(first.model.times[output])
        panel.errorbar(x, values[:, output], errors[:, output], label=when, color=colour, marker="o", markersize=3)
        if key.aspect == Aspect.VALUE and all(answer.from_params for answer in swept.answers):
            by_value = [answer.from_params[key.member].standard_deviation[output] for answer in swept.answers]
            deviations = np.array(by_value)[order] / unit_size
            band = values[:, output] - deviations, values[:, output] + deviations
            panel.fill_between(x, *band, color=colour, alpha=0.2, linewidth=0)

    low, high = panel.get_ylim()
    margin = max(_LEAST_HEIGHT * max(abs(low), abs(high)) - (high - low), 0) / 2
    panel.set_ylim(low - margin, high + margin)
    swept_label = with_unit(swept.parameter, units.parameter(swept.parameter).symbol)
    panel.set(xlabel=literal(swept_label), ylabel=literal(label))
    panel.set_xscale("log" if 0 < _LOG_SPAN * x[0] < x[-1] else "linear")


def _known_error(answer: Answer, key: Key) -> Floats:
    """Returns the sum of the known errors of an observable or of one of its derivatives, by time."""
    by_kind = budget_of(answer).by_kind(key.member, key.parameter or None)
    error: Floats = np.nansum(list(by_kind.values()), axis=0)
    if key.aspect != Aspect.RELATIVE:
        return error
    derivative = answer[key._replace(aspect=Aspect.DERIVATIVE)].values
    return np.asarray(error * np.abs(answer[key].values / np.where(derivative != 0, derivative, np.nan)))


def _label_and_unit_size(key: Key, units: TypedUnits) -> tuple[str, float]:
    """Returns an axis's label, and the size of its unit in SI units."""
    if key.aspect == Aspect.RELATIVE:
        return f"∂ln({key.member})/∂ln({key.parameter})", 1.0
    unit = units.observable(key.member)
    if key.aspect == Aspect.VALUE:
        return with_unit(key.member, unit.symbol), unit.size
    per = units.parameter(key.parameter)
    symbol = f"{unit.symbol or 1} per {per.symbol}" if per.symbol else unit.symbol
    return with_unit(f"∂({key.member})/∂{key.parameter}", symbol), unit.size / per.size


def _draw_distributions(panel: Any, swept: Swept, units: TypedUnits) -> None:
    """Draws the distribution at the last time, for a few of the swept values."""
    from matplotlib import colormaps

    answers = [swept.answers[index] for index in chosen_outputs(swept.answers)]
    display = Display.of(answers[0])
    family = next(iter(display.distributions))
    is_spectrum = family != DENSITY
    shown = display.shown(Key(family))
    sizes = [answer.channel_diameters if is_spectrum else answer.sizes for answer in answers]
    curves = [answer.central(family)[-1] for answer in answers]

    # The axis must cover them all, and each has its own sizes.
    all_sizes = np.unique(np.hstack(sizes))
    aligned = np.array(
        [np.interp(all_sizes, x, curve, left=0, right=0) for x, curve in zip(sizes, curves, strict=True)]
    )
    size_scale = set_size_axis(panel, all_sizes, aligned, is_spectrum)[0] / all_sizes[0]

    colours = colormaps["plasma"](np.linspace(0.05, 0.8, len(answers)))
    for answer, x, curve, colour in zip(answers, sizes, curves, colours, strict=True):
        label = literal(units.parameter_text(swept.parameter, answer.model.params[swept.parameter]))
        panel.plot(x * size_scale, curve * shown.scale, color=colour, label=label)
    panel.set(ylabel=axis_label(shown), title=display.when(answers[0].model.times[-1]))
    panel.legend(title=literal(swept.parameter), fontsize=8, frameon=False)
