"""Formulas as C++ that takes several particles at once, one in each lane. See kernels/exact/functions.cuh.

The code is a template in its type of number `R`, so the same text serves a CPU's vectors and a GPU's threads.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gpucoag.formula.evaluation import evaluate, steadied
from gpucoag.formula.node import ONE, Contents, Node, apply, fold, names_in, nodes_in
from gpucoag.formula.operations import operation_of
from gpucoag.formula.program import Data, Program, cpp_argument_count

# Any other operation is evaluated lane by lane.
_SPELLINGS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0}*{1}",
    "div": "{0}/{1}",
    "neg": "-{0}",
    "abs": "lane_abs({0})",
    "sqrt": "lane_sqrt({0})",
    "floor": "lane_floor({0})",
    "mod": "{0} - {1}*lane_floor({0}/{1})",
    "min": "select({0} < {1}, {0}, select({1} <= {0}, {1}, {0} + {1}))",
    "max": "select({0} > {1}, {0}, select({1} >= {0}, {1}, {0} + {1}))",
    "where": "select({0} != 0.0, {1}, {2})",
    "absorb": "select(({0} == 0.0) | ({1} == 0.0), filled<R>(0), {0}*{1})",
    "lt": "one_if<R>({0} < {1})",
    "le": "one_if<R>({0} <= {1})",
    "eq": "one_if<R>({0} == {1})",
    "ne": "one_if<R>({0} != {1})",
    "cbrt": "lane_cbrt({0})",
    "exp": "lane_exp({0})",
    "log": "lane_log({0})",
    "log10": "lane_log({0})*0.4342944819032518",
    "pow": "lane_pow({0}, {1})",
    "steady_cbrt": "lane_snapped(lane_cbrt({0}))",
    "steady_exp": "lane_exp({0})",
    "steady_log": "lane_log({0})",
    "steady_log10": "lane_snapped(lane_log({0})*0.4342944819032518)",
    "steady_pow": "lane_snapped(lane_pow({0}, {1}))",
}
_ROUGH_SPELLINGS = {"cbrt": "rough_cbrt({0})", "exp": "rough_exp({0})"}
# Data that are made from parameters differ between the two systems, so each lane is told which constants it has.
_WITH_DATA_OF_SYSTEM = (
    "[&] {{ const double is_odd[] = {{0, 1}}; return each_lane({argument}, Constants<R>{{is_odd, is_odd + 1}}[0], "
    "[constants](double a, double b) {{ const double* c = b ? constants.odd : constants.even; "
    "return {scalar_text}; }}); }}()"
)
_ROOTS = {2: "sqrt", 3: "cbrt"}
_MODEST = 1e3  # a number within this factor of 1 may be applied later, since it cannot be what prevents an overflow
_MOST_FACTORS = 6  # of a root, that stand for a power


class ConstantTable:
    """The formulas of the parameters, and the data of tables and curves, that some functions read from one row."""

    def __init__(self) -> None:
        self._contents = Contents()
        self._places: dict[int | Data, int] = {}
        self._entries: list[Node | Data] = []

    def place(self, entry: Node | Data) -> int:
        key = self._contents.of(entry) if isinstance(entry, Node) else entry
        if key not in self._places:
            self._places[key] = len(self._entries)
            self._entries.append(entry)
        return self._places[key]

    def spelling(self, node: Node) -> str:
        return f"constants[{self.place(node)}]"

    def values(self, params: Mapping[str, float]) -> list[float]:
        return Program((), (), tuple(self._entries)).constant_values(params)


class _Value(NamedTuple):
    """A constant factor times a variable of the C++. Either may be None."""

    factor: Node | None
    variable: str | None


def _is_modest(factor: Node) -> bool:
    return not names_in(factor) and 1 / _MODEST <= abs(float(evaluate(factor, {}))) <= _MODEST


class LaneFunction:
    """Writes the body of one function, in which equal steps are shared.

    Args:
        inputs: The C++ for each name that varies.
        constant: Gives the C++ for a subformula that has none of those. By default it is read from the table.
        may_regroup: Whether to join constant factors and share reciprocals, which changes the last bits. A share of
            exactly 1 must stay so in a condition and in 1 - share, so those are never regrouped.
        is_rough: Whether functions need be good only to 1e-8.
    """

    def __init__(
        self,
        table: ConstantTable,
        inputs: Mapping[str, str],
        constant: Callable[[Node], str] | None = None,
        may_regroup: bool = True,
        is_rough: bool = False,
    ) -> None:
        self._table = table
        self._inputs = inputs
        self._constant = constant or table.spelling
        self._may_regroup = may_regroup
        self._spellings = _SPELLINGS | _ROUGH_SPELLINGS if is_rough else _SPELLINGS
        self._steps: dict[str, str] = {}
        self._contents = Contents()
        self._kept_as_typed: set[int] = set()
        self._divisions = Counter[int]()  # by divisor

    def body(self, outputs: Mapping[str, Node]) -> str:
        """Returns the statements that assign each formula to its C++ name."""
        if not outputs:
            return ""
        together = Node("together", tuple(map(steadied, outputs.values())))
        fold(together, self._survey)

        def visit(node: Node, args: list[Any]) -> Any:
            if node is together:
                return [self._name_of(value) for _, value in args]
            content = self._contents.of_node(node, [arg_content for arg_content, _ in args])
            return content, self._value(node, content, args)

        results = fold(together, visit)
        lines = [f"  R {name} = {text};\n" for text, name in self._steps.items()]
        lines += [f"  {target} = {result};\n" for target, result in zip(outputs, results, strict=True)]
        return "".join(lines)

    def _survey(self, node: Node, args: list[int]) -> int:
        if node.op == "div":
            self._divisions[args[1]] += 1
        if node.args and node.op != "together":
            delicate = node.args[: operation_of(node).conditions]
            if node.op == "sub" and any(arg.op == "number" for arg in node.args):
                delicate = node.args
            for arg in delicate:
                self._kept_as_typed.update(map(self._contents.of, nodes_in(arg)))
        return self._contents.of_node(node, args)

    def _value(self, node: Node, content: int, args: list[tuple[int, _Value]]) -> _Value:
        values = [value for _, value in args]
        if node.name in self._inputs:
            return _Value(None, self._inputs[node.name])
        if all(value.variable is None for value in values):
            return _Value(node, None)
        if self._may_regroup and content not in self._kept_as_typed:
            if node.op in ("mul", "absorb") and None in (values[0].variable, values[1].variable):
                return self._scaled(node.op, *values)
            if node.op == "mul":
                return self._product(*values)
            if node.op == "div":
                return self._quotient(values[0], values[1], is_shared=self._divisions[args[1][0]] > 1)
        if node.op == "pow" and (power := self._by_roots(*values)):
            return _Value(None, power)
        names = [self._name_of(value) for value in values[: cpp_argument_count(node)]]
        return _Value(None, self._step(self._text(node, names)))

    def _scaled(self, op: str, first: _Value, second: _Value) -> _Value:
        """Multiplies by a constant."""
        factors = [value.factor for value in (first, second) if value.factor and value.factor is not ONE]
        if not factors:
            return _Value(None, first.variable or second.variable)
        factor = apply(op, *factors) if len(factors) > 1 else factors[0]
        return _Value(factor, first.variable or second.variable)

    def _product(self, first: _Value, second: _Value) -> _Value:
        """Multiplies two variables. The small numbers that derivatives bring are left for the next constant."""
        factor = _Value(ONE, None)
        names = []
        for value in (first, second):
            if value.factor and value.variable and _is_modest(value.factor):
                factor = self._scaled("mul", factor, _Value(value.factor, None))
                names.append(value.variable)
            else:
                names.append(self._name_of(value))
        return self._scaled("mul", factor, _Value(None, self._step("*".join(sorted(names)))))

    def _quotient(self, dividend: _Value, divisor: _Value, is_shared: bool) -> _Value:
        if divisor.variable is None:
            assert divisor.factor
            return _Value(apply("div", dividend.factor or ONE, divisor.factor), dividend.variable)
        if not is_shared:
            return _Value(None, self._step(f"{self._name_of(dividend)}/{self._name_of(divisor)}"))
        reciprocal = self._step(f"1.0/{self._name_of(divisor)}")
        if dividend.variable is None:
            return _Value(dividend.factor, reciprocal)
        return self._product(dividend, _Value(None, reciprocal))

    def _by_roots(self, base: _Value, exponent: _Value) -> str | None:
        """Writes a power such as x**(2/3) with a root, which is several times as fast. Returns None for any other."""
        if exponent.variable or exponent.factor is None or names_in(exponent.factor):
            return None
        value = float(evaluate(exponent.factor, {}))
        if value.is_integer():
            return None
        order = 2 if (2 * value).is_integer() else 3
        factors = abs(value * order)
        if not (1 <= factors <= _MOST_FACTORS and factors.is_integer()):
            return None
        root = self._step(self._spellings[_ROOTS[order]].format(self._name_of(base)))
        power = self._step("*".join([root] * int(factors)))
        return power if value > 0 else self._step(f"1.0/{power}")

    def _text(self, node: Node, args: list[str]) -> str:
        if node.op in self._spellings:
            return self._spellings[node.op].format(*args)
        operation = operation_of(node)
        scalars = ["a"] if len(args) == 1 else ["a", "b"]
        if node.operation:
            scalars.append(f"c[{self._table.place(Data.of(node))}]")
        scalar_text = operation.cpp.format(*scalars)
        if operation.has_data_arguments:
            return _WITH_DATA_OF_SYSTEM.format(argument=args[0], scalar_text=scalar_text)
        if operation.steady and not node.op.startswith("steady_"):  # libraries differ in the last bit
            scalar_text = f"steady_{scalar_text}"
        return f"each_lane({args[0]}, {args[-1]}, [c = constants.even](double a, double b) {{ return {scalar_text}; }})"

    def _name_of(self, value: _Value) -> str:
        if value.factor is None or (value.factor is ONE and value.variable):
            assert value.variable
            return value.variable
        factor = self._step(self._constant(value.factor))
        if value.variable is None:
            return factor
        return self._step(f"{factor}*{value.variable}")

    def _step(self, text: str) -> str:
        return self._steps.setdefault(text, f"v{len(self._steps)}")
