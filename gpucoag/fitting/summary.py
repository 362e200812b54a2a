"""A fit for a person to read, in the units that were typed."""

import math
from collections.abc import Collection, Iterable, Iterator, Set, Sized
from typing import TYPE_CHECKING

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.curve_summary import curve_blocks
from gpucoag.fitting.fitted_curve import beside_curves
from gpucoag.formula.entries import without_index
from gpucoag.model.typed_units import TypedUnits
from gpucoag.output.blocks import Block, PrintedTable, chosen_rows
from gpucoag.output.rounding import short, to_error, with_error
from gpucoag.posing.problem import model_of
from gpucoag.spellings import on_command_line

if TYPE_CHECKING:
    from gpucoag.fitting.outcome import Fit
    from gpucoag.fitting.unfinished import UnfinishedFit

_FINEST_SHOWN = 1e-6  # as a share of the value; exact data would otherwise fill the table with digits
_ERROR_DIGITS = 2
_NEAR_ONE = 0.95  # of a correlation
_UNFINISHED_DIGITS = 4  # enough for a first guess

# These keep a fit of many unknowns within a screen or two.
_MOST_VALUES = 48
_MOST_OF_ARRAY = 16
_MOST_IN_MATRIX = 16
_MOST_PAIRS = 5
_MOST_IN_TITLE = 8  # fitted values in a figure's title


def fit_summary(fit: "Fit") -> Iterator[Block]:
    yield _headline(fit)
    if fit.dispersion is not None:
        yield f"Dispersion {fit.dispersion:.2f}, where Poisson counts have 1; deviance {fit.deviance:,.1f}."
    names = beside_curves(fit.params, fit.curves)
    if names:
        yield _values_table(fit, names)
    if len(names) > _MOST_IN_MATRIX:
        yield _strongest_correlations(fit, names)
    elif len(names) > 1:
        yield _correlation_table(fit, names)
    yield from curve_blocks(fit, _numerical_errors(fit))
    if len(fit.experiments) > 1:
        rows = [[experiment.name, len(experiment.times), f"{experiment.misfit:.2%}"] for experiment in fit.experiments]
        yield PrintedTable("Experiments", ["", "times", "misfit"], rows, left=1)
    if len(fit.params) > _MOST_IN_MATRIX or fit.curves:
        source = "--json prints" if on_command_line.get() else "The fit's attributes have"
        yield f"\n{source} every value, error and correlation."


def unfinished_summary(fit: "UnfinishedFit") -> Iterator[Block]:
    seed = "" if fit.seed is None else f", with seed {fit.seed}"
    yield f"Misfit {fit.misfit:.2%}; UNFINISHED after {fit.evaluations} evaluation(s){seed}."
    units = TypedUnits(model_of(fit.problem))
    rows = []
    for name, parameter in _shown_unknowns(fit.params, fit.problem.wrt).items():
        value = fit.params[name]
        shown = short(units.in_typed_unit(parameter, value), _UNFINISHED_DIGITS)
        rows.append([name, units.parameter(parameter).symbol, shown])
    yield PrintedTable(_with_count("Best values so far", rows, fit.params), ["", "unit", "value"], rows, left=2)


def figure_title(fit: "Fit") -> str:
    """Return the misfit, and the values that are no curve's with their standard errors."""
    title = f"Misfit {fit.misfit:.1%}"
    names = beside_curves(fit.params, fit.curves)
    if len(names) > _MOST_IN_TITLE:
        return f"{title}: {len(names):,} fitted values"
    units = TypedUnits(model_of(fit.problem))
    equations = []
    for name, parameter in _shown_unknowns(names, fit.problem.wrt).items():
        unit = units.parameter(parameter)
        value = with_error(units.in_typed_unit(parameter, fit.params[name]), fit.standard_errors[name] / unit.size)
        equation = f"{name} = {value} {unit.symbol}".strip()
        equations.append(equation.replace(" ", "\N{NO-BREAK SPACE}"))  # the title wraps only between values
    return f"{title}: {', '.join(equations)}" if equations else title


def _headline(fit: "Fit") -> str:
    text = f"Misfit {fit.misfit:.2%}"
    if math.isfinite(fit.first_misfit):
        text += f", from {fit.first_misfit:.2%} at the first guess"
    count = sum(len(experiment.times) for experiment in fit.experiments)
    counted = "times" if fit.sizes is None else "scans"
    state = "converged" if fit.converged else "DID NOT CONVERGE"
    text += f", over {count:,} {counted}; {state} in {fit.evaluations} evaluations and {fit.seconds:.3g} s"
    if fit.seed is not None:
        text += f", with seed {fit.seed}"
    return text + "."


def _numerical_errors(fit: "Fit") -> dict[str, dict[str, float]]:
    """Return those that apply to this fit, under their columns' headings."""
    error_columns = {}
    if fit.seed is not None:
        error_columns["Monte Carlo error"] = fit.monte_carlo_errors
    is_exact_run = fit.seed is not None and model_of(fit.problem).has_exact_sizes
    has_grid = any(experiment.problem.grid for experiment in fit.experiments)
    if any(fit.grid_errors.values()) or (has_grid and not is_exact_run):
        error_columns["grid's error"] = fit.grid_errors
    if any(fit.step_errors.values()):
        error_columns["ε's error"] = fit.step_errors
    if is_exact_run:
        error_columns["time's error"] = fit.time_errors
    return error_columns


def _values_table(fit: "Fit", names: list[str]) -> PrintedTable:
    error_columns = {"standard error": fit.standard_errors, **_numerical_errors(fit)}
    units = TypedUnits(model_of(fit.problem))
    rows = []
    for name, parameter in _shown_unknowns(names, fit.problem.wrt).items():
        value = fit.params[name]
        unit = units.parameter(parameter)
        total_error = float(np.nansum([column[name] for column in error_columns.values()]))
        numbers = [units.in_typed_unit(parameter, number) for number in (value, *fit.intervals[name])]
        if total_error < abs(value):
            precision = max(total_error, _FINEST_SHOWN * abs(value)) / unit.size
            shown, low, high = (to_error(number, precision) for number in numbers)
        else:  # rounding to the error would leave nothing
            shown, low, high = (short(number, _ERROR_DIGITS) for number in numbers)
        errors = [_error_text(column[name] / unit.size) for column in error_columns.values()]
        rows.append([name, unit.symbol, shown, *errors, f"[{low}, {high}]"])
    title = _with_count("Fitted values", rows, names)
    return PrintedTable(title, ["", "unit", "value", *error_columns, "95% interval"], rows, left=2)


def _shown_unknowns(names: Collection[str], wrt: Iterable[str]) -> dict[str, str]:
    """Return the unknowns that get a row, each with its parameter. Of very many, each array has an even sample."""
    fitted = set(wrt)
    parameters = {name: parameter_in(name, fitted) for name in names}
    if len(parameters) <= _MOST_VALUES:
        return parameters
    by_array: dict[str, list[str]] = {}
    for name, parameter in parameters.items():
        by_array.setdefault(without_index(parameter), []).append(name)
    shown = []
    for entries in by_array.values():
        shown += [entries[index] for index in chosen_rows(np.arange(len(entries)), _MOST_OF_ARRAY, evenly=True)]
    return {name: parameters[name] for name in shown[:_MOST_VALUES]}


def _with_count(title: str, rows: Sized, unknowns: Sized) -> str:
    return f"{title} ({len(rows)} of {len(unknowns):,})" if len(rows) < len(unknowns) else title


def parameter_in(name: str, wrt: Set[str]) -> str:
    """Return the parameter in a name such as "wall[monday]" or "w[0][monday]", where w[0] is an array's entry."""
    while name not in wrt and "[" in name:
        name = name.rpartition("[")[0]
    return name


def _error_text(error: float) -> str:
    return "unknown" if math.isnan(error) else short(error, _ERROR_DIGITS)


def _correlation_text(correlation: float) -> str:
    """Only near ±1 is a third decimal known, and there it matters."""
    decimals = 3 if abs(correlation) > _NEAR_ONE else 2
    return f"{round(correlation, decimals) + 0.0:.{decimals}f}"


def _correlation_of(fit: "Fit", names: list[str]) -> Floats:
    is_named = np.isin(list(fit.params), names)
    return fit.correlation[np.ix_(is_named, is_named)]


def _correlation_table(fit: "Fit", names: list[str]) -> PrintedTable:
    rows = []
    for name, correlations in zip(names, _correlation_of(fit, names), strict=True):
        rows.append([name, *(_correlation_text(correlation) for correlation in correlations)])
    return PrintedTable("Correlation", ["", *names], rows, left=1)


def _strongest_correlations(fit: "Fit", names: list[str]) -> Block:
    scans = sum(len(experiment.times) for experiment in fit.experiments)
    if len(names) >= scans:  # they come from the scatter between scans, so some pairs would be near ±1 by chance
        return f"\nNo correlations are shown, since {scans:,} times are too few to tell those of {len(names):,} values."
    firsts, seconds = np.triu_indices(len(names), 1)
    correlations = _correlation_of(fit, names)[firsts, seconds]
    rows = []
    for pair in np.argsort(-np.abs(correlations), kind="stable")[:_MOST_PAIRS]:
        rows.append([names[firsts[pair]], names[seconds[pair]], _correlation_text(correlations[pair])])
    return PrintedTable(f"The strongest correlations ({len(rows)} of {len(firsts):,})", ["", "with", ""], rows, left=2)
