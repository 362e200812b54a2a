"""The tables of a run. Each parameter has its own, with intervals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparison, comparison_for
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import DENSITY, OBSERVED, SPREAD, Aspect, Family, Field, Key
from gpucoag.output.blocks import Block, chosen_rows
from gpucoag.output.precision import Precision
from gpucoag.output.tables.common import common_tables
from gpucoag.output.tables.layout import VISIBLE, Columns, Layout
from gpucoag.output.tables.replicas import event_table, label_table, sample_tables

_SYSTEM_SYMBOLS = {Aspect.PLUS: "μ⁺", Aspect.MINUS: "μ⁻", Aspect.VALUE: "μ"}


def run_tables(layout: Layout, bias: Answer | None) -> Iterator[Block]:
    """Yields all of them. `bias` is what an extrapolation in N has removed."""
    answer = layout.answer
    if answer.parameters:
        for parameter in answer.parameters:
            yield from _sensitivity(layout, parameter)
            yield from _removed_bias(layout, bias, parameter)
            yield label_table(answer, parameter)
    else:
        yield from _values(layout)
        yield from _removed_bias(layout, bias)

    spreads = {
        name: {"deviation": spread} for name, spread in answer.members(SPREAD).items() if _varies(answer, spread)
    }
    yield from layout.by_observable("The observables' standard deviation between replicas", spreads)
    yield from sample_tables(layout.display)
    yield from common_tables(layout)
    yield from event_table(layout.display)
    yield "\n? marks an interval that rests on too few non-zero replicas to be trusted."


def _values(layout: Layout) -> Iterator[Block]:
    """Yields the tables of a run without derivatives."""
    answer = layout.answer
    for family, shown in layout.display.distributions.items():
        yield from _distribution(layout, {shown.symbol: answer[Key(family)]})
    accounts = answer.model.observables.accounts
    means = {name: {"mean": field} for name, field in answer.members(OBSERVED).items() if name not in accounts}
    yield from layout.by_observable("Moments and observables", means)


def _sensitivity(layout: Layout, parameter: str) -> Iterator[Block]:
    """Yields the derivatives by one parameter, each beside the values in the systems behind it."""
    answer = layout.answer
    for family, shown in layout.display.distributions.items():
        key = Key(family, layout.response, parameter)
        columns = {layout.display.shown(key).symbol: answer[key]}
        for system in answer.systems(family, parameter=parameter):
            symbol = _SYSTEM_SYMBOLS[system.key.aspect]
            columns[f"of {symbol} ({shown.unit})" if shown.unit else symbol] = system
        yield from _distribution(layout, columns)
    yield from layout.by_observable("Moments and observables", _responses(layout, OBSERVED, parameter))
    yield from layout.by_observable("Their standard deviation between replicas", _responses(layout, SPREAD, parameter))


def _responses(layout: Layout, family: Family, parameter: str) -> dict[str, Columns]:
    """Returns the columns of each observable. Standard deviations that are always 0 are left out."""
    answer = layout.answer
    columns_by_name: dict[str, Columns] = {}
    for name, response in answer.members(family, layout.response, parameter).items():
        systems = answer.systems(family, name, parameter)
        if family == SPREAD and not _varies(answer, systems[0]):
            continue
        system_columns = {f"of {_SYSTEM_SYMBOLS[system.key.aspect]}": system for system in systems}
        columns_by_name[name] = {layout.response_heading(parameter): response, **system_columns}
    return columns_by_name


def _varies(answer: Answer, spread: Field) -> bool:
    """Says whether a standard deviation is worth its rows: it is not an account's, and it is not always 0."""
    return spread.key.member not in answer.model.observables.accounts and bool(np.nan_to_num(spread.values).any())


def _distribution(layout: Layout, columns: Columns) -> Iterator[Block]:
    """Yields a table for each time, and then how well a reference agrees."""
    display = layout.display
    symbol, main = next(iter(columns.items()))
    unit = display.shown(main.key).unit
    quantity = f"{symbol} in {unit}" if unit else symbol
    central = layout.answer.central(main.key.family)
    for output, time in enumerate(layout.answer.model.times):
        is_seen = np.any([np.nan_to_num(field.values[output]) != 0 for field in columns.values()], axis=0)
        seen = np.flatnonzero(is_seen)
        candidates = _telling_entries(main, output, seen, central[output], layout.row_limit)
        count = len(chosen_rows(candidates, layout.row_limit, evenly=display.axis.is_geometric))
        title = f"{quantity} at {display.when(time)}"
        if count < len(seen):
            title += f" ({count} of {len(seen):,} {display.column_name})"
        yield layout.by_size(title, columns, output, candidates)

    if comparison := comparison_for(main.key, layout.comparisons):
        assert main.estimate
        yield f"\nReference: {comparison.source}. {_agreement(main.estimate, comparison)}"


def _telling_entries(main: Field, output: int, seen: Ints, central: Floats, row_limit: int) -> Ints:
    """Returns the sizes or channels that rows are chosen from.

    If not all that were `seen` fit, the long tail of those seen once or twice is dropped. It would take half the rows.
    """
    if len(seen) <= row_limit:
        return seen
    if main.key.family == DENSITY:
        assert main.estimate
        trusted = seen[main.estimate.trusted[output, seen]]
        return trusted if len(trusted) >= row_limit else seen
    visible = np.flatnonzero(central > VISIBLE * central.max())
    return visible if len(visible) else seen


def _agreement(estimate: Estimate, comparison: Comparison) -> str:
    usable = estimate.trusted & np.isfinite(comparison.errors)
    if not usable.any():
        return ""
    low, high = (end[usable] for end in estimate.interval)
    reference = comparison.reference[usable]
    covers = (low <= reference) & (reference <= high)
    return f"It lies within {covers.mean():.0%} of the {len(covers):,} trusted intervals."


def _removed_bias(layout: Layout, bias: Answer | None, parameter: str = "") -> Iterator[Block]:
    """Yields the bias of the means, or of their derivatives if a parameter is named."""
    if bias is None:
        return
    if parameter:
        heading = f"of ∂/∂{parameter}"
        fields = bias.members(OBSERVED, Aspect.DERIVATIVE, parameter)
    else:
        heading = "of the mean"
        fields = bias.members(OBSERVED)
    title = f"The bias at N = {layout.answer.model.particles:,} that was removed"
    of_bias = replace(layout, precision=Precision.of(bias))
    yield from of_bias.by_observable(title, {name: {heading: field} for name, field in fields.items()})
