"""A formula as straight-line steps on sizes or a time, with all else gathered into constants."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gpucoag.formula.evaluation import prepared, steadied
from gpucoag.formula.node import SIZES, ZERO, Node, fold
from gpucoag.formula.operations import OPERATIONS, Operation, operation_of

Instruction = tuple[str, tuple[str, ...]]  # an operation's C++, and its arguments


class Data(NamedTuple):
    """The numbers that the C++ of a table or a curve reads. `args` are the formulas that they are made from."""

    operation: Operation
    args: tuple[Node, ...]

    @classmethod
    def of(cls, node: Node) -> "Data":
        operation = operation_of(node)
        return cls(operation, node.args[1:] if operation.has_data_arguments else ())

    def values(self, params: Mapping[str, float]) -> list[float]:
        assert self.operation.data
        if not self.args:
            return self.operation.data()
        return self.operation.data(*_values_of(self.args, tuple(params.items())))


def cpp_argument_count(node: Node) -> int:
    """Returns how many of the node's first arguments its C++ takes. The others are among its data."""
    return 1 if operation_of(node).has_data_arguments else len(node.args)


@dataclass(frozen=True)
class Program:
    """Step i defines `v{i}` from the variables, earlier steps and constants `c[j]`.

    The steps hold no name or number of the user's, so one build serves all parameter values.
    """

    steps: tuple[Instruction, ...]
    results: tuple[str, ...]
    constants: tuple[Node | Data, ...]  # data follow all the constants, and their own constant is their place

    def constant_values(self, params: Mapping[str, float]) -> list[float]:
        """Returns the array `c`: the constants at these parameters, and then the data of the tables and curves."""
        nodes = tuple(constant if isinstance(constant, Node) else ZERO for constant in self.constants)
        values = list(_values_of(nodes, tuple(params.items())))
        for place, constant in enumerate(self.constants):
            if isinstance(constant, Data):
                values[place] = len(values)
                values += constant.values(params)
        return values

    @property
    def cpp(self) -> str:
        """The statements of a C++ function of its variables and the constants `c`."""
        return f"{self.cpp_steps}  return {self.results[0]};"

    @property
    def cpp_steps(self) -> str:
        steps = enumerate(self.steps)
        return "".join(f"  const double v{index} = {cpp.format(*args)};\n" for index, (cpp, args) in steps)


@functools.lru_cache(maxsize=256)
def _values_of(constants: tuple[Node, ...], params: tuple[tuple[str, float], ...]) -> tuple[float, ...]:
    return tuple(map(float, prepared(constants, dict(params))({})))


def linearise(root: Node, variables: tuple[str, ...] = SIZES) -> Program:
    return linearise_all([root], variables)


def linearise_all(roots: Iterable[Node], variables: tuple[str, ...]) -> Program:
    """Returns one program for all these formulas, in which equal steps are shared."""
    steps: dict[Instruction, str] = {}
    constants: dict[Node | Data, str] = {}

    def constant(node: Node | Data) -> str:
        return constants.setdefault(node, f"c[{len(constants)}]")

    def operand(node: Node, name: str | None) -> str:
        return constant(node) if name is None else name

    def visit(node: Node, args: list[str | None]) -> str | None:
        """Returns the node's name in C++, or None if it depends on no variable."""
        if node.name in variables:
            return node.name
        if not any(args):
            return None
        data = [constant(Data.of(node))] if node.operation else []
        operands = map(operand, node.args[: cpp_argument_count(node)], args)
        step = (operation_of(node).cpp, (*operands, *data))
        return steps.setdefault(step, f"v{len(steps)}")

    results = tuple(operand(root, fold(root, visit)) for root in map(steadied, roots))
    return Program(tuple(steps), results, tuple(constants))


def are_costly(programs: Iterable[Program]) -> bool:
    """Returns whether any calls the mathematics library, which costs more than looking up its range in a table."""
    costly = {operation.cpp for operation in OPERATIONS.values() if operation.steady}
    return any(cpp in costly for program in programs for cpp, _ in program.steps)
