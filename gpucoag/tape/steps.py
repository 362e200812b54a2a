"""The steps of a tape. An address is a place in its array of values, or in its array of tangents."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gpucoag.formula.operations import OPERATIONS, STEADY_NAMES
from gpucoag.tape.maps import LinearMap

NEGLIGIBLE = 1e-100  # smaller entries of a state count as 0, since they would bring subnormal numbers, which are slow

# The work of the compiled code, in about nanoseconds.
STEP_WORK = 10
_ENTRY_WORK = 0.3
_LIBRARY_CALL_WORK = 15


class Stage(IntEnum):
    """When a value must be computed anew."""

    CONSTANT = 0
    TIME = 1
    STATE = 2
    SLOPE = 3  # with the state, but only where derivatives are wanted


class Function(NamedTuple):
    """What a step computes from up to three vectors.

    Attributes:
        code: Its name in C++.
        cpp: For one entry, with {0}, {1} and {2} for the arguments; empty if kernels/solver/machine.cpp has it.
        work: Of one entry, in about nanoseconds.
    """

    code: str
    value: Callable[..., Any]
    cpp: str = ""
    work: float = _ENTRY_WORK


def _functions_of_formulas() -> dict[str, Function]:
    """The solver needs no equal bits on all machines, so the library's functions stand for the steady ones."""
    functions = {}
    for name, operation in OPERATIONS.items():
        if name not in STEADY_NAMES.values():
            work = _LIBRARY_CALL_WORK if operation.steady else _ENTRY_WORK
            functions[name] = Function(f"OPERATION_{name.upper()}", operation.value, operation.cpp, work)
    return functions | {steady_name: functions[name] for name, steady_name in STEADY_NAMES.items()}


FUNCTIONS = _functions_of_formulas()
FINITE = Function("FINITE", lambda a: np.where(np.isfinite(a), a, 0.0), "{0} - {0} == 0 ? {0} : 0.0")
FILL = Function("FILL", lambda a: a[:1])
ALL_SO_FAR = Function("ALL_SO_FAR", np.logical_and.accumulate)
TABLE_CODES = ("TABLE_OF_ONE", "TABLE_OF_TWO")


def table_function(value: Callable[..., Any], argument_count: int) -> Function:
    """Returns the function that looks up a user's table."""
    return Function(TABLE_CODES[argument_count - 1], value, work=_LIBRARY_CALL_WORK)


class FunctionStep(NamedTuple):
    """Sets its target to a function of the vectors at these addresses.

    Attributes:
        table: The address of the table that it looks up, if it does.
        table_slopes: The arguments by which that table is differentiated, as bits.
    """

    function: Function
    target: int
    arguments: tuple[int, ...]
    length: int
    table: int | None = None
    table_slopes: int = 0

    @property
    def work(self) -> float:
        return STEP_WORK + self.function.work * self.length


class MapStep(NamedTuple):
    """Adds a linear map of its source to its target. Both are values, or both are tangents.

    Attributes:
        source_value: The address of the source's value, if the step acts on tangents.
        is_weak: Whether the stepper's approximate Jacobian leaves the step out.
    """

    map: LinearMap
    target: int
    source: int
    coefficients: int
    source_value: int = 0
    is_weak: bool = False

    @property
    def work(self) -> float:
        return STEP_WORK + self.map.work


class Seed(NamedTuple):
    """Adds values to the tangents of one row. They are a derivative by that row's parameter at a fixed state."""

    row: int
    target: int
    coefficients: int
    length: int


Step = FunctionStep | MapStep
