"""The places in a formula where two dimensions must agree, and what is known of each side.

`dimensions.py` refuses what is certainly wrong, and gives up at a bare number. This goes on past bare numbers, and
keeps track of them, so that a caller can judge whether they could make up for a difference.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, fold, names_in, nodes_in
from gpucoag.units.dimension import PURE, Dimension

# The numbers of geometry and of counting, as in pi/6 or 2*k. Any other may well be a measured value without its unit.
_PLAIN_NUMBERS = frozenset({1, 2, 3, 4, 6, 8, 0.25, 0.5, 0.75, 1.5})
_EXPONENTS = {"neg": 1, "abs": 1, "sqrt": 1 / 2, "cbrt": 1 / 3}
_COMPARISONS = ("lt", "le", "eq", "ne")
_OF_LIKE_TERMS = ("add", "sub", "min", "max", "mod", "where")
_OF_PURE_NUMBERS = ("exp", "erf", "sin", "cos", "tanh")
_LOGARITHMS = ("log", "log10")


class Factor(NamedTuple):
    """A factor that states its dimension: a name, or the node of a number with a unit, a table or a built-in."""

    source: str | Node
    dimension: Dimension


@dataclass(frozen=True)
class Term:
    """What is known of a product.

    Attributes:
        dimension: That of the factors together.
        factors: Those whose dimension is stated, and is not that of a pure number.
        numbers: The magnitudes of its bare numbers, and of its parameters that have no unit.
        is_open: Whether it holds a coefficient that may have any dimension.
    """

    dimension: Dimension = PURE
    factors: frozenset[Factor] = frozenset()
    numbers: frozenset[float] = frozenset()
    is_open: bool = False

    @classmethod
    def stated(cls, source: str | Node, dimension: Dimension) -> "Term":
        if dimension == PURE:
            return cls()
        return cls(dimension, frozenset({Factor(source, dimension)}))

    @classmethod
    def coefficient(cls, value: float) -> "Term":
        return cls(numbers=frozenset({abs(value)}), is_open=True)

    @property
    def is_number(self) -> bool:
        """Whether it is made of bare numbers alone, and so may stand for a value of any dimension."""
        return bool(self.numbers) and not self.factors

    def __mul__(self, other: "Term") -> "Term":
        return Term(
            dimension=self.dimension * other.dimension,
            factors=self.factors | other.factors,
            numbers=self.numbers | other.numbers,
            is_open=self.is_open or other.is_open,
        )

    def __pow__(self, exponent: float) -> "Term":
        return replace(self, dimension=self.dimension**exponent)

    def __truediv__(self, other: "Term") -> "Term":
        return self * other**-1


UNKNOWN = Term(is_open=True)


class Place(Enum):
    """Where in a formula two dimensions must agree."""

    SUM = auto()  # also min, max, mod, and the branches of a condition
    COMPARISON = auto()
    ARGUMENT = auto()  # of a function such as exp, or an exponent
    LOGARITHM = auto()
    BUILT_IN = auto()  # the formula of a built-in function against its stated dimension
    RESULT = auto()


class Balance(NamedTuple):
    """Two terms that must have one dimension. Unless they are summed or compared, the second is what is wanted."""

    place: Place
    node: Node
    first: Term
    second: Term

    @property
    def ratio(self) -> Term:
        return self.first / self.second


class Analysis(NamedTuple):
    """A formula's own term, and the balances within it from the leaves up."""

    term: Term
    balances: tuple[Balance, ...]


def analyse(root: Node, of_names: Mapping[str, Term]) -> Analysis:
    """Follows the dimensions through a formula. A name that is not listed may have any dimension."""
    return _analysed(root, frozenset((name, of_names.get(name, UNKNOWN)) for name in names_in(root)))


@functools.lru_cache(maxsize=256)
def _analysed(root: Node, of_names: frozenset[tuple[str, Term]]) -> Analysis:
    """A sweep or a user's loop poses the same formulas many times."""
    walk = _Walk(dict(of_names))
    term = fold(root, walk.visit)
    return Analysis(term, tuple(walk.balances))


class _Walk:
    """Gives each node of one formula its term, and lists the balances on the way."""

    def __init__(self, of_names: Mapping[str, Term]) -> None:
        self._of_names = of_names
        self.balances: list[Balance] = []

    def visit(self, node: Node, parts: list[Term]) -> Term:
        term = self._operated(node, parts) if parts else self._leaf(node)
        if node.dimension is None:
            return term
        stated = Term.stated(node, node.dimension)
        if parts:
            self.balances.append(Balance(Place.BUILT_IN, node, term, Term(node.dimension)))
        return stated

    def _leaf(self, node: Node) -> Term:
        if node.name:
            return self._of_names[node.name]
        return Term(numbers=frozenset({abs(node.value)}), is_open=abs(node.value) not in _PLAIN_NUMBERS)

    def _operated(self, node: Node, parts: list[Term]) -> Term:
        if node.op == "mul":
            return parts[0] * parts[1]
        if node.op == "div":
            return parts[0] / parts[1]
        if node.op in _EXPONENTS:
            return parts[0] ** _EXPONENTS[node.op]
        if node.op == "curve":  # its first value stands for them all
            return parts[1]
        if node.op == "pow":
            return self._power(node, *parts)
        if node.op in _COMPARISONS:
            self.balances.append(Balance(Place.COMPARISON, node, *parts))
            return Term()
        if node.op in _OF_LIKE_TERMS:
            self.balances.append(Balance(Place.SUM, node, *parts[-2:]))
            return _better_known(node, *parts[-2:])
        if node.op in _LOGARITHMS:
            self.balances.append(Balance(Place.LOGARITHM, node, parts[0], Term()))
            return Term()
        if node.op in _OF_PURE_NUMBERS:
            self.balances.append(Balance(Place.ARGUMENT, node, parts[0], Term()))
            return Term(is_open=node.op == "exp" and _may_hold_coefficient(node.args[0], parts[0]))
        return UNKNOWN

    def _power(self, node: Node, base: Term, exponent: Term) -> Term:
        self.balances.append(Balance(Place.ARGUMENT, node, exponent, Term()))
        if not base.factors and _may_hold_coefficient(node.args[1], exponent):
            return UNKNOWN
        if not names_in(node.args[1]):
            return base ** float(evaluate(node.args[1], {}))
        if base.dimension == PURE:
            return base
        return replace(base, is_open=True)


def _may_hold_coefficient(exponent: Node, term: Term) -> bool:
    """Whether an exponent may hold the logarithm of a value with a unit, as in exp(a - b/T) or 10**log_k."""
    if term.is_open and not term.factors:
        return True
    return any(node.op in ("add", "sub", *_LOGARITHMS) for node in nodes_in(exponent))


def _better_known(node: Node, first: Term, second: Term) -> Term:
    """Returns the one of two like terms that says more about their dimension."""
    best = min(first, second, key=lambda term: (term.is_open, term.is_number, not term.factors, bool(term.numbers)))
    if not best.is_number or not (first.is_open or second.is_open):
        return best
    # A number beside an unknown term has that term's dimension. Only in 1 + a is that plainly none.
    if node.op in ("add", "sub") and best.numbers == {1}:
        return best
    return first if first.is_open else second
