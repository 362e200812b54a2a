"""One of the experiments of a fit, as the user gives it."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.model.model import Model
from gpucoag.posing.arguments import READING_KEYS
from gpucoag.posing.copies import changed_model
from gpucoag.units.quantity import Role, read_quantity

Ranges = Sequence[tuple[Any, Any]]


@dataclass(frozen=True)
class Experiment:
    """Measurements, and what is their own in a fit of several. What is None here is taken from the arguments of `fit`.

    Args:
        data: In any form that `fit` takes.
        name: By default the file's name, or the experiment's number.
        params: Its own values: fixed ones, or first guesses for the parameters that are fitted for each experiment.
        initial: Its own start. If neither it nor the problem has one, its first scan is the start.
        concentration: Of its start.
        uncertainty: As for `fit`, and so are the rest.
        reading: The options for its file, such as `{"size_unit": "nm"}`.
    """

    data: Any
    _: KW_ONLY
    name: str | None = None
    params: Mapping[str, Any] | None = None
    initial: Any = None
    concentration: Any = None
    uncertainty: Any = None
    time_zero: Any = None
    keep_times: Ranges | None = None
    drop_times: Ranges | None = None
    keep_sizes: Ranges | None = None
    drop_sizes: Ranges | None = None
    reading: Mapping[str, Any] | None = None


def experiments_of(data: Any, model: Model, shared: Mapping[str, Any]) -> list[Experiment]:
    """Each with a name of its own, and with the `shared` value wherever it has none."""
    given = data if isinstance(data, list | tuple) else [data]
    if data is None:
        given = [_from_table(table) for table in model.fit_keys.get("experiments", ())]
    if not given:
        raise InputError("A fit needs data. Give --data FILE, or a list of [[experiments]] in the problem file.")
    found = [each if isinstance(each, Experiment) else Experiment(each) for each in given]
    stems = [each.name or (Path(each.data).stem if isinstance(each.data, str | os.PathLike) else "") for each in found]
    return [
        replace(
            each,
            **{key: value for key, value in shared.items() if getattr(each, key) is None and key != "reading"},
            name=stem if stem and stems.count(stem) == 1 else f"{stem}{number}",
            reading={**shared["reading"], **(each.reading or {})},
        )
        for number, (each, stem) in enumerate(zip(found, map(str, stems), strict=True), 1)
    ]


def _from_table(table: Mapping[str, Any]) -> Experiment:
    known = [each.name for each in dataclasses.fields(Experiment) if each.name != "reading"]
    for key in table:
        if key not in (*known, *READING_KEYS):
            raise unknown_name("key of an experiment:", key, [*known, *READING_KEYS])
    own = {key: value for key, value in table.items() if key in known}
    return Experiment(**own, reading={key: value for key, value in table.items() if key in READING_KEYS})


def model_for(experiment: Experiment, model: Model) -> Model:
    changes = {key: getattr(experiment, key) for key in ("params", "initial", "concentration")}
    changes = {key: value for key, value in changes.items() if value is not None}
    return changed_model(model, particles=model.particles, **changes) if changes else model


def kept(values: Floats, keep: Ranges | None, drop: Ranges | None, role: Role) -> Flags:
    """Which values lie in a range to keep, if there is any, and in none to drop. Both ends belong to a range."""

    def inside(ranges: Any) -> Flags:
        found, listed = np.zeros(len(values), dtype=bool), checks.listed(ranges)
        for ends in listed if len(checks.listed(listed[0])) > 1 else [listed]:
            low, high = read_range("A window", ends, role)
            found |= (values >= low - 1e-9 * abs(low)) & (values <= high + 1e-9 * abs(high))
        return found

    return (inside(keep) if keep else np.ones(len(values), dtype=bool)) & ~(inside(drop) if drop else np.False_)


def read_range(title: str, given: Any, role: Role | None) -> tuple[float, float]:
    """An end that is left open is infinite."""
    ends = checks.listed(given)
    if len(ends) != 2:
        raise InputError(f"{title} has a lower and an upper value, not {shorten(given)}.")
    low, high = (
        open_end
        if end is None or str(end).strip().lstrip("+-") in ("", "inf")
        else read_quantity(title, end, role).value
        for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if low > high:
        raise InputError(f"{title} has its lower value first, unlike {shorten(given)}.")
    return low, high
