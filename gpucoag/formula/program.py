"""A formula as straight-line steps on sizes or a time, with all else gathered into constants."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gpucoag.formula.evaluation import prepared, steadied
from gpucoag.formula.node import SIZES, ZERO, Node, fold
from gpucoag.formula.operations import OPERATIONS, Operation, operation_of

Instruction = tuple[str, tuple[str, ...]]  # an operation's C++, and its arguments


@dataclass(frozen=True)
class Program:
    """Step i defines `v{i}` from the variables, earlier steps and constants `c[j]`.

    The steps hold no name or number of the user's, so one build serves all parameter values.
    """

    steps: tuple[Instruction, ...]
    results: tuple[str, ...]
    constants: tuple[Node | Operation, ...]  # an operation stands for the place of its data, which follow them all

    def constant_values(self, params: Mapping[str, float]) -> list[float]:
        """Returns the array `c`: the constants at these parameters, and then the data of the tables."""
        nodes = tuple(constant if isinstance(constant, Node) else ZERO for constant in self.constants)
        values = list(_values_of(nodes, tuple(params.items())))
        for place, constant in enumerate(self.constants):
            if isinstance(constant, Operation) and constant.data:
                values[place] = len(values)
                values += constant.data()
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
    constants: dict[Node | Operation, str] = {}

    def constant(node: Node | Operation) -> str:
        return constants.setdefault(node, f"c[{len(constants)}]")

    def operand(node: Node, name: str | None) -> str:
        return constant(node) if name is None else name

    def visit(node: Node, args: list[str | None]) -> str | None:
        """Returns the node's name in C++, or None if it depends on no variable."""
        if node.name in variables:
            return node.name
        if not any(args):
            return None
        data = [constant(node.operation)] if node.operation else []
        step = (operation_of(node).cpp, (*map(operand, node.args, args), *data))
        return steps.setdefault(step, f"v{len(steps)}")

    results = tuple(operand(root, fold(root, visit)) for root in map(steadied, roots))
    return Program(tuple(steps), results, tuple(constants))


def are_costly(programs: Iterable[Program]) -> bool:
    """Returns whether any calls the mathematics library, which costs more than looking up its range in a table."""
    costly = {operation.cpp for operation in OPERATIONS.values() if operation.steady}
    return any(cpp in costly for program in programs for cpp, _ in program.steps)
