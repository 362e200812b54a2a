"""Which observable a column's heading stands for."""

import re
from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from gpucoag.reading.cells import Sheet
from gpucoag.reading.column_units import STATISTIC_ENDING, split_heading
from gpucoag.reading.headings import split_unit
from gpucoag.reading.logs import holds_times
from gpucoag.reading.tables.table import Column, Table

ERROR_ENDINGS = ("_error", "_sigma", "_std", "_uncertainty")

_SEARCHED_ROWS = 50  # the header is among them
_TOTAL_NUMBER = re.compile(
    r"(total|tot\.?|cpc)?[\s_]*(particle)?[\s_]*(number|num\.?|n)?[\s_]*(conc\.?|concentration)|"
    r"total[\s_]*(number|n|count)|n[\s_]*tot(al)?"
)
# The whole heading is tried first, since a name may itself end in brackets, as log(x) does.
_HEADING_FORMS = (
    re.compile(r"(?P<name>.*)(?P<unit>)"),
    re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]"),
    re.compile(r"(?P<name>.*?)\s+(?:in|/)\s+(?P<unit>.*)"),
    re.compile(r"(?P<name>.*?)[\s,]+(?![cC]$)(?P<unit>\S+)"),  # "Pump C" is not in °C
)


class Match(IntEnum):
    """How closely a heading fits an observable, from the closest on."""

    EXACT = 0
    OTHER_CASE = 1
    DESCRIPTION = 2  # as "Total Conc." is for moment0


class Label(NamedTuple):
    """What a heading says of an observable's column."""

    names: tuple[str, ...]  # as the problem spells them, perhaps with an ending for an error; several if ambiguous
    unit: str
    match: Match


def mentions_observables(top: Sheet, names: Collection[str]) -> bool:
    """Look at the first rows alone, so that a long series of scans is not split into cells twice."""
    rows = top.rows[:_SEARCHED_ROWS]
    if any(any(map(_means_total_number, row)) for row in rows):
        return True
    text = "\n".join(" ".join(row).lower() for row in rows)
    if top.delimiter == " " and _TOTAL_NUMBER.search(text):  # a heading's words are then in cells of their own
        return True
    endings = "|".join(ERROR_ENDINGS)
    return any(re.search(rf"(?<!\w){re.escape(name.lower())}({endings})?(?![^\W_])", text) for name in names)


def column_labels(table: Table, names: Collection[str]) -> dict[Column, Label]:
    """Label the columns that hold an observable or its error. A column gives way to one that fits more closely."""
    labels = {}
    for column in table.columns:
        if label := _label(column, names):
            labels[column] = label
    return {column: label for column, label in labels.items() if not _gives_way(label, labels.values())}


def _gives_way(label: Label, all_labels: Collection[Label]) -> bool:
    return any(other.names == label.names and other.match < label.match for other in all_labels)


def _label(column: Column, names: Collection[str]) -> Label | None:
    labels = []
    for form in _HEADING_FORMS:
        parts = form.fullmatch(column.text.strip())
        if parts and (label := _label_by_name(parts["name"], parts["unit"], names)):
            labels.append(label)
    name, unit = split_heading(column.text)
    if label := _label_by_name(name.replace(" ", "_"), unit, names):  # "T error" is T_error
        labels.append(label)
    elif label := _label_by_name(STATISTIC_ENDING.sub("", name), unit, names):
        labels.append(label._replace(match=max(label.match, Match.OTHER_CASE)))  # "T_Avg (K)" gives way to "T (K)"
    if holds_times(column):  # the times `t` are not the observable `T`
        labels = [label for label in labels if label.match is Match.EXACT]
    if labels:
        return min(labels, key=lambda label: label.match)
    if "moment0" in names and _means_total_number(column.text):
        _, unit = split_unit(column.text)
        return Label(("moment0",), unit, Match.DESCRIPTION)
    return None


def _label_by_name(written: str, unit: str, names: Collection[str]) -> Label | None:
    """The letter case of an error's ending does not count."""
    if written in names:
        return Label((written,), unit, Match.EXACT)
    in_other_case = []
    for name in names:
        for ending in ("", *ERROR_ENDINGS):
            if written.lower() != (name + ending).lower():
                continue
            if written.startswith(name):
                return Label((name + ending,), unit, Match.EXACT)
            in_other_case.append(name + ending)
    if not in_other_case:
        return None
    return Label(tuple(dict.fromkeys(in_other_case)), unit, Match.OTHER_CASE)


def _means_total_number(heading: str) -> bool:
    name, _ = split_unit(heading)
    return _TOTAL_NUMBER.fullmatch(name.strip()) is not None
