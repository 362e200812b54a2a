"""The summary's table of what an observable rests on."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.influence import Influence
from gpucoag.output.blocks import Block, PrintedTable
from gpucoag.output.display import with_unit
from gpucoag.output.influence import least_resolved, middle_places, middle_span
from gpucoag.output.rounding import short, to_error
from gpucoag.output.summary.view import View

_MIDDLE_SHARE = 0.8  # of a map's weight, whose place the table gives
_DIGITS = 3
_ROUGHEST = 0.25  # a relative error that still leaves one digit
_MOST_CANCELLED = 0.1  # a map's parts of each sign are given if the smaller is above this share of the larger
_MEANING = "Each sum is the derivative by the logarithm of a factor on the whole. Its error is not measured."


class _Map(NamedTuple):
    name: str
    entries: Floats


def influence_blocks(view: View) -> Iterator[Block]:
    """Yields a row for each map, with its sum and where its weight lies. Without maps it yields nothing."""
    influence = view.answer.influence
    if influence is None:
        return
    places = [_place_of_kernel, _place_of_start, *(_place_of_process for _ in influence.processes)]
    rows = []
    for (name, entries), place_of in zip(_maps(influence), places, strict=True):
        is_resolved = np.abs(entries).sum() > least_resolved(influence)
        place = place_of(view, influence, entries) if is_resolved else ""
        rows.append([name, place, *_sum_cells(view, influence, entries)])
    header = ["", f"{_MIDDLE_SHARE:.0%} of the weight lies at", _sum_heading(view, influence), "∂ln/∂ln"]
    yield PrintedTable(_title(view, influence), header, rows, left=2)
    yield from _cancellations(view, influence)
    yield _MEANING


def sweep_influence_blocks(views: Sequence[View], swept_parameter: str) -> Iterator[Block]:
    """Yields the maps' sums as ∂ln/∂ln, with a row for each value of the swept parameter that has maps."""
    mapped = [(view, view.answer.influence) for view in views if view.answer.influence]
    if not mapped:
        return
    rows = []
    for view, influence in mapped:
        value = view.units.in_typed_unit(swept_parameter, view.answer.model.params[swept_parameter])
        rows.append([f"{value:g}", *(_sum_cells(view, influence, entries)[1] for _, entries in _maps(influence))])
    view, influence = mapped[0]
    header = [view.parameter_heading(swept_parameter), *(name for name, _ in _maps(influence))]
    yield PrintedTable(f"{_title(view, influence)}, as ∂ln/∂ln", header, rows)
    yield _MEANING


def _maps(influence: Influence) -> list[_Map]:
    processes = [_Map(name, entries) for name, entries in influence.processes.items()]
    return [_Map("kernel", influence.kernel), _Map("start", influence.start), *processes]


def _title(view: View, influence: Influence) -> str:
    title = f"What {influence.observable} at t = {view.time_text(-1)} rests on"
    if view.answer.model.spec.grid is None:
        return f"{title} (on a grid of {influence.grid})"
    return title


def _sum_heading(view: View, influence: Influence) -> str:
    return with_unit("sum", view.units.observable(influence.observable).symbol)


def _sum_cells(view: View, influence: Influence, entries: Floats) -> list[str]:
    """Returns a map's sum in the user's unit, and over the observable's value."""
    total = float(entries.sum())
    if abs(total) <= least_resolved(influence):
        total = 0.0
    mark = "" if view.answer.trusted[-1] else "?"
    relative = total / influence.value if influence.value else np.nan
    return [_amount_text(view, influence, total) + mark, _rounded(view, influence, relative) + mark]


def _amount_text(view: View, influence: Influence, amount: float) -> str:
    return _rounded(view, influence, amount / view.units.observable(influence.observable).size)


def _rounded(view: View, influence: Influence, number: float) -> str:
    """A map's error is not measured, but it is taken to be no more precise than its observable."""
    error = view.error(influence.observable, "", output=-1).known
    share = min(error / abs(influence.value), _ROUGHEST) if influence.value else 0
    return to_error(number, share * abs(number), _DIGITS)


def _cancellations(view: View, influence: Influence) -> Iterator[str]:
    """Yields a line for each map whose sum hides parts of both signs."""
    for name, entries in _maps(influence):
        gain = float(entries[entries > 0].sum())
        loss = -float(entries[entries < 0].sum())
        if min(gain, loss) > max(_MOST_CANCELLED * max(gain, loss), least_resolved(influence)):
            parts = f"{_amount_text(view, influence, gain)} and {_amount_text(view, influence, -loss)}"
            yield f"The map of {name} has parts of both signs, which sum to {parts}."


def _place_of_kernel(view: View, influence: Influence, entries: Floats) -> str:
    """Returns the sizes of the smaller and of the larger partner."""
    by_smaller_and_larger = 2 * np.triu(np.abs(entries), 1) + np.diag(np.abs(entries.diagonal()))
    smaller = _sizes_text(view, influence, by_smaller_and_larger.sum(axis=1))
    larger = _sizes_text(view, influence, by_smaller_and_larger.sum(axis=0))
    return f"{smaller} with {larger}"


def _place_of_start(view: View, influence: Influence, entries: Floats) -> str:
    return _sizes_text(view, influence, entries)


def _place_of_process(view: View, influence: Influence, entries: Floats) -> str:
    unit = view.units.time
    begin, end = middle_span(np.abs(entries).sum(axis=1), influence.time_edges / unit.size, _MIDDLE_SHARE)
    times = f"{_number_text(begin)} to {_number_text(end)} {unit.symbol}".strip()
    return f"{_sizes_text(view, influence, np.abs(entries).sum(axis=0))}, t = {times}"


def _sizes_text(view: View, influence: Influence, by_size: Floats) -> str:
    """Returns a text such as "20 to 85 nm", "sizes 3 to 40" or "size 1"."""
    places = sorted(set(middle_places(by_size, _MIDDLE_SHARE)))
    if influence.diameters is None:
        noun = "size" if len(places) == 1 else "sizes"
        return f"{noun} {' to '.join(_number_text(size) for size in influence.sizes[places])}"
    unit = view.units.length
    return (
        f"{' to '.join(_number_text(diameter / unit.size) for diameter in influence.diameters[places])} {unit.symbol}"
    )


def _number_text(value: float) -> str:
    """Rounds a size or a time, and keeps it free of an exponent up to a million."""
    return short(float(short(value, _DIGITS)), 6)
