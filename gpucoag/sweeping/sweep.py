"""The entry point that sweeps."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from gpucoag import limits
from gpucoag.errors import GpucoagError, InputError, Interrupted, collected_warnings, shorten, warn
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.result import Result
from gpucoag.running.signals import signal_of
from gpucoag.solving.solution import Solution
from gpucoag.solving.solve import solve
from gpucoag.sweeping.outcome import Sweep
from gpucoag.sweeping.resuming import as_begun, saved_answers
from gpucoag.units.quantity import Quantity, read_quantities

_MOST_NAMED_VALUES = 6  # in one warning


def sweep(
    problem: Problem,
    parameter: str,
    values: str | Iterable[Any],
    answer: Callable[[Problem], Result | Solution] = solve,
    *,
    resume: Sweep | None = None,
) -> Sweep:
    """Answer a problem at several values of one parameter.

    Args:
        values: The values, each with its unit if the parameter has one; or a range such as `"280K, 290K, ..., 320K"`.
        answer: What to do at each value, such as `lambda problem: gpucoag.run(problem, seed=1)`.
        resume: An earlier sweep of the same problem, whose answers are taken as they are.

    Raises:
        Interrupted: On Ctrl-C. Its `sweep` has the values that were finished, and can be given as `resume`.
    """
    quantities = swept_values(parameter, values)
    messages = _Messages(parameter)
    problems = []
    answers: dict[float, Result | Solution] = {}
    try:
        # All problems are posed first, so that a bad value costs no wait.
        for quantity in quantities:
            with messages.at(quantity):
                problems.append(at_value(problem, parameter, quantity))
        if resume is not None:
            answers = saved_answers(resume, parameter, problems, is_tuned=True)
            problems = [as_begun(changed, answers.values()) for changed in problems]
        keys = [model_of(changed).params[parameter] for changed in problems]
        for key, quantity, changed in zip(keys, quantities, problems, strict=True):
            if key not in answers:
                with messages.at(quantity):
                    answers[key] = answer(changed)
    except KeyboardInterrupt as stop:
        interrupted = stop if isinstance(stop, Interrupted) else Interrupted(None, signal_of(stop))
        if answers:
            interrupted.sweep = Sweep(parameter, tuple(answers.values()))
        raise interrupted from None
    finally:
        messages.give_warnings(value_count=len(problems))
    return Sweep(parameter, tuple(answers[key] for key in keys))


def at_value(problem: Problem, parameter: str, quantity: Quantity) -> Problem:
    return problem.replace(params={parameter: quantity if quantity.dimension else quantity.value})


def swept_values(parameter: str, values: Any) -> list[Quantity]:
    """Read the values of a sweep, without repeats. Among values with a unit, a bare 0 takes that unit."""
    quantities = read_quantities(f"A value of {shorten(parameter)}", values)
    if not 0 < len(quantities) <= limits.MAX_SWEEP:
        raise InputError(f"A sweep takes between 1 and {limits.MAX_SWEEP:,} values, not {len(quantities):,}.")
    with_unit = [quantity for quantity in quantities if quantity.dimension]
    if with_unit:
        quantities = [_in_unit_of(with_unit[0], quantity, parameter) for quantity in quantities]
    return list(dict.fromkeys(quantities))


def _in_unit_of(example: Quantity, quantity: Quantity, parameter: str) -> Quantity:
    """Require a value to have the example's dimension. Only 0 may lack it, unless that is ambiguous, as with °C."""
    is_plain_zero = quantity.value == 0 and not example.has_offset
    if quantity.dimension != example.dimension and not is_plain_zero:
        raise InputError(f"Give every value of {parameter} its unit, and all of one kind.")
    return quantity if quantity.dimension else replace(example, value=0.0)


class _Messages:
    """Says at which values errors and warnings arose. Warnings are held back, so that each is given only once."""

    def __init__(self, parameter: str) -> None:
        self._parameter = parameter
        self._values_by_warning: dict[str, list[str]] = {}

    @contextlib.contextmanager
    def at(self, quantity: Quantity) -> Iterator[None]:
        """Attribute what is raised or warned of in this block to one value."""
        value = quantity.as_typed
        with collected_warnings() as messages:
            try:
                yield
            except GpucoagError as error:
                error.args = (f"At {self._parameter} = {value}: {error.args[0]}",)
                raise
        for text in dict.fromkeys(messages):
            self._values_by_warning.setdefault(text, []).append(value)

    def give_warnings(self, value_count: int) -> None:
        """Give the warnings that were held back. One that did not arise at every value names its values."""
        for text, values in self._values_by_warning.items():
            if len(set(values)) == value_count:
                warn(text)
                continue
            named = ", ".join(values[:_MOST_NAMED_VALUES])
            if len(values) > _MOST_NAMED_VALUES:
                named += ", ..."
            warn(f"At {self._parameter} = {named}: {text}")
