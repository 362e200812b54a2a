"""A formula as a flat list of NumPy calls, which costs far less to run than a walk over its tree."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.formula.node import Node, schedule_of
from gpucoag.formula.operations import operation_of


class _Call(NamedTuple):
    function: Callable[..., Any]
    fetch_arguments: Callable[[list[Any]], Sequence[Any]]  # from the registers
    register: int  # which takes the result


class Evaluator:
    """Computes one formula, or the arguments of a node that only joins several.

    A result takes the register of one that is no longer needed, so that few large arrays are alive at once.
    """

    def __init__(self, root: Node, is_joined: bool) -> None:
        self._first_registers: list[Any] = []  # the numbers, and None for all else
        self._inputs: list[tuple[int, str]] = []
        self._calls: list[_Call] = []

        steps = schedule_of(root)
        result_places: tuple[int, ...] = (len(steps) - 1,)
        if is_joined:
            result_places = steps[-1].args
            steps = steps[:-1]
        registers: list[int] = []  # by step
        free: list[int] = []
        for node, args, spent in steps:
            free += [registers[place] for place in spent]
            if args and free:
                register = free.pop()
            else:  # names and numbers are loaded before the first call, so each needs a register of its own
                register = len(self._first_registers)
                self._first_registers.append(None)
            registers.append(register)

            if args:
                fetch = _fetcher([registers[place] for place in args])
                self._calls.append(_Call(operation_of(node).value, fetch, register))
            elif node.name:
                self._inputs.append((register, node.name))
            else:
                self._first_registers[register] = np.float64(node.value)
        self._results = [registers[place] for place in result_places]

    def __call__(self, values: Mapping[str, ArrayLike]) -> list[Any]:
        """Returns each formula's value, which is not broadcast. The caller sets NumPy's handling of errors."""
        registers = self._first_registers.copy()
        for register, name in self._inputs:
            registers[register] = np.asarray(values[name], dtype=np.float64)
        for function, fetch_arguments, register in self._calls:
            registers[register] = function(*fetch_arguments(registers))
        return [registers[register] for register in self._results]


def _fetcher(registers: list[int]) -> Callable[[list[Any]], Sequence[Any]]:
    if len(registers) == 1:  # a lone index would give the value itself, and no sequence
        return operator.itemgetter(slice(registers[0], registers[0] + 1))
    return operator.itemgetter(*registers)
