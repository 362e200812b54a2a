"""The entry point that sweeps."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from gpucoag import limits
from gpucoag.errors import GpucoagError, GpucoagWarning, InputError, shorten, warn
from gpucoag.output.typed_units import tidy
from gpucoag.posing.problem import Problem
from gpucoag.results.result import Result
from gpucoag.solving.solution import Solution
from gpucoag.solving.solve import solve
from gpucoag.sweeping.outcome import Sweep
from gpucoag.units.names import parse_unit
from gpucoag.units.quantity import Quantity, read_quantities

_NAMED_VALUES = 6


def sweep(
    problem: Problem,
    parameter: str,
    values: str | Iterable[Any],
    answer: Callable[[Problem], Result | Solution] = solve,
) -> Sweep:
    """Answer a problem at several values of one parameter.

    Args:
        values: Each with its unit, if the parameter has one; or a range such as `"280K, 290K, ..., 320K"`.
        answer: What to do at each value, such as `lambda each: gpucoag.run(each, seed=1)`.
    """
    said: dict[str, list[str]] = {}
    try:
        problems, answers = [], []
        for value in swept_values(parameter, values):  # all of them first, so that a bad one costs no wait
            text = _text(value)
            with _noting(text, parameter, said):
                problems.append((text, problem.replace(params={parameter: value if value.dimension else value.value})))
        for text, changed in problems:
            with _noting(text, parameter, said):
                answers.append(answer(changed))
    finally:
        for message, where in said.items():
            named = ", ".join(where[:_NAMED_VALUES]) + ", ..." * (len(where) > _NAMED_VALUES)
            warn(message if len(set(where)) == len(problems) else f"At {parameter} = {named}: {message}")
    return Sweep(parameter, tuple(answers))


def _text(value: Quantity) -> str:
    unit = parse_unit(value.typed) if value.typed else None
    return f"{(value.value - unit.offset) / unit.scale:g} {tidy(value.typed)}" if unit else f"{value.value:g}"


def swept_values(parameter: str, given: Any) -> list[Quantity]:
    values = read_quantities(f"A value of {shorten(parameter)}", given)
    if not 0 < len(values) <= limits.MAX_SWEEP:
        raise InputError(f"A sweep takes between 1 and {limits.MAX_SWEEP:,} values, not {len(values):,}.")
    units = [each for each in values if each.dimension]
    if units and any(each.dimension != units[0].dimension and (each.value or units[0].has_offset) for each in values):
        raise InputError(f"Give every value of {parameter} its unit, and all of one kind.")
    return list(dict.fromkeys(each if each.dimension or not units else replace(units[0], value=0.0) for each in values))


@contextlib.contextmanager
def _noting(value: str, parameter: str, said: dict[str, list[str]]) -> Iterator[None]:
    """Says in an error at which value it arose, and holds back the warnings."""
    with warnings.catch_warnings(record=True, action="always", category=GpucoagWarning) as caught:
        try:
            yield
        except GpucoagError as error:
            error.args = (f"At {parameter} = {value}: {error.args[0]}",)
            raise
    for message in dict.fromkeys(str(each.message) for each in caught):
        said.setdefault(message, []).append(value)
