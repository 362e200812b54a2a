"""The tables of a solution. Each has the values, with the derivatives by all parameters or by a few of many."""

import re
from collections.abc import Iterator

import numpy as np

from gpucoag.fields.field import LOST_MASS, OBSERVED, Aspect, Family, Key
from gpucoag.fields.ranking import MOST_UNRANKED
from gpucoag.output.blocks import Block
from gpucoag.output.display import with_unit
from gpucoag.output.tables.common import common_tables
from gpucoag.output.tables.layout import VISIBLE, Layout

_RESOLVED = 1e-8  # as a share of the peak; the solver's densities are no better than that
_GROUP_SIZE = 5  # of many parameters, so many fit side by side
_SPECTRUM_IN_HEADING = re.compile(r"\(d./dlog₁₀D\)")


def solution_tables(layout: Layout) -> Iterator[Block]:
    groups = _parameter_groups(layout.answer.parameters)
    for family in layout.display.distributions:
        for parameters in groups:
            yield from _distribution(layout, family, parameters)
    for parameters in groups:
        yield from _observables(layout, parameters)
    yield from common_tables(layout)


def _parameter_groups(parameters: list[str]) -> list[list[str]]:
    """Returns the parameters that share a table."""
    if len(parameters) <= MOST_UNRANKED:
        return [parameters]
    return [parameters[first : first + _GROUP_SIZE] for first in range(0, len(parameters), _GROUP_SIZE)]


def _distribution(layout: Layout, family: Family, parameters: list[str]) -> Iterator[Block]:
    """Yields a table for each time."""
    answer = layout.answer
    keys = [Key(family)]
    for aspect in (layout.response, Aspect.DIFFERENCE):
        keys += [Key(family, aspect, parameter) for parameter in parameters]
    columns = {_heading(layout, key): answer[key] for key in keys if key in answer}

    is_geometric = layout.display.axis.is_geometric
    lost_mass = answer[Key(LOST_MASS)].values
    for output, values in enumerate(answer[Key(family)].values):
        floor = VISIBLE if is_geometric and layout.row_limit < len(values) else _RESOLVED
        title = f"{layout.display.when(answer.model.times[output])}; lost mass {lost_mass[output]:.1e}"
        if not answer.trusted[output]:
            title += "; NOT TO BE TRUSTED"
        yield layout.by_size(title, columns, output, np.flatnonzero(values > floor * values.max()))


def _heading(layout: Layout, key: Key) -> str:
    shown = layout.display.shown(key)
    symbol = _SPECTRUM_IN_HEADING.sub("", shown.symbol)  # the first column has named it
    if key.aspect == Aspect.DIFFERENCE:
        return f"{symbol}, ε = {layout.answer.divisors['epsilon'][key.parameter]:g}"
    return with_unit(symbol, shown.unit)


def _observables(layout: Layout, parameters: list[str]) -> Iterator[Block]:
    answer = layout.answer
    headings = {parameter: _response_heading(layout, parameter) for parameter in parameters}
    columns_by_name = {}
    for name in answer.model.observables.names:
        columns = {"value": answer[Key(OBSERVED, member=name)]}
        for parameter, heading in headings.items():
            columns[heading] = answer[Key(OBSERVED, layout.response, parameter, name)]
        columns_by_name[name] = columns
    return layout.by_observable("Moments and observables", columns_by_name)


def _response_heading(layout: Layout, parameter: str) -> str:
    """Returns the heading of a derivative, with the part of its unit that the parameter adds."""
    heading = layout.response_heading(parameter)
    if layout.response == Aspect.RELATIVE:
        return heading
    return with_unit(heading, layout.display.per(parameter, "").removeprefix("1 "))
