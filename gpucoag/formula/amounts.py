"""Formulas that use a particle's amounts of its components.

An amount is a part of the particle's size, so the amounts add up to it. A formula knows one by a name such as "bc@x".
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import SIZES, Contents, Node, apply, fold, names_in, number, substituted, symbol
from gpucoag.formula.program import Program, linearise_all
from gpucoag.formula.ranges import Range

_MOST_BOXES = 64  # into which the ranges of one particle's amounts are cut
_MARGIN = 1e-9  # of those ranges, for rounding

# A subformula's degree in the amounts.
_CONSTANT = 0
_LINEAR = 1
_NONLINEAR = 2  # all that varies in time counts as this too


def amount_name(component: str, size: str) -> str:
    return f"{component}@{size}"


def is_amount(name: str) -> bool:
    return "@" in name


def uses_amounts(root: Node) -> bool:
    return any(is_amount(name) for name in names_in(root))


def parameters_in(root: Node) -> frozenset[str]:
    """Returns all names but the sizes and the amounts."""
    return frozenset(name for name in names_in(root) if not is_amount(name) and name not in SIZES)


def amounts_of(shares: Mapping[str, float]) -> dict[str, Node]:
    """Returns, by name, the amounts of particles in which each component has this share of the size."""
    return {
        amount_name(component, size): apply("mul", number(share), symbol(size))
        for (component, share), size in itertools.product(shares.items(), SIZES)
    }


class _Part(NamedTuple):
    """A subformula, with the particles ("x" and "y") that it looks at and its degree in their amounts."""

    node: Node
    particles: frozenset[str]
    degree: int


def _part(node: Node, args: Sequence[_Part]) -> _Part:
    """Classifies a node, given the classes of its arguments."""
    if not args:
        return _leaf(node)
    particles = frozenset[str]().union(*(arg.particles for arg in args))
    return _Part(node, particles, _degree(node.op, [arg.degree for arg in args]))


def _leaf(node: Node) -> _Part:
    if is_amount(node.name):
        _, _, size = node.name.rpartition("@")
        return _Part(node, frozenset({size} & set(SIZES)), _LINEAR)
    if node.name in SIZES:
        return _Part(node, frozenset({node.name}), _CONSTANT)
    return _Part(node, frozenset(), _NONLINEAR if node.name == "t" else _CONSTANT)


def _degree(op: str, degrees: Sequence[int]) -> int:
    """Returns the degree of an operation's result, from those of its arguments."""
    if op in ("add", "sub", "neg"):
        return max(degrees)
    if op == "mul":
        return min(sum(degrees), _NONLINEAR)
    if op == "div" and degrees[1] == _CONSTANT:
        return degrees[0]
    if op == "where" and degrees[0] == _CONSTANT:
        return max(degrees)
    return _CONSTANT if max(degrees) == _CONSTANT else _NONLINEAR


def is_linear(root: Node) -> bool:
    """Returns whether the formula's sum over particles of one size follows from their mean amounts."""
    return fold(root, _part).degree <= _LINEAR


def _is_of_one_particle(part: _Part) -> bool:
    return len(part.particles) == 1


def _is_of_one_size(part: _Part) -> bool:
    return len(part.particles) == 1 and part.degree == _CONSTANT


def _is_linear_part(part: _Part) -> bool:
    return part.degree == _LINEAR


def _hoisted(root: Node, belongs: Callable[[_Part], bool], name_for: Callable[[_Part], str]) -> Node:
    """Returns the formula with a name in place of each largest subformula that belongs."""
    symbols: dict[Node, Node] = {}

    def replacement(part: _Part, rewritten: Node) -> Node:
        if not belongs(part):
            return rewritten
        if part.node not in symbols:
            symbols[part.node] = symbol(name_for(part))
        return symbols[part.node]

    def visit(node: Node, args: list[tuple[_Part, Node]]) -> tuple[_Part, Node]:
        part = _part(node, [arg_part for arg_part, _ in args])
        if belongs(part) or not part.particles:
            return part, node
        return part, replace(node, args=tuple(itertools.starmap(replacement, args)))

    return replacement(*fold(root, visit))


def _with_names(root: Node, belongs: Callable[[_Part], bool], prefix: str) -> tuple[Node, dict[str, _Part]]:
    """Returns the hoisted formula, and the subformula that each of its new names stands for."""
    parts: dict[str, _Part] = {}

    def name_for(part: _Part) -> str:
        name = f"{prefix}{len(parts)}"
        parts[name] = part
        return name

    return _hoisted(root, belongs, name_for), parts


def parts_of_one_particle(root: Node) -> tuple[Node, list[Node]]:
    """Takes out of a kernel the largest subformulas that look at one particle, and returns them as formulas of x.

    The kernel that is returned knows part i of its two particles as "@x{i}" and "@y{i}".
    """
    names = [name for name in names_in(root) if name == "y" or name.endswith("@y")]
    as_x = {name: symbol(name[:-1] + "x") for name in names}
    parts: list[Node] = []
    contents = Contents()
    places: dict[int, int] = {}

    def name_for(part: _Part) -> str:
        node = substituted(part.node, as_x)
        content = contents.of(node)
        if content not in places:
            places[content] = len(parts)
            parts.append(node)
        (particle,) = part.particles
        return f"@{particle}{places[content]}"

    return _hoisted(root, _is_of_one_particle, name_for), parts


@dataclass(frozen=True, eq=False)
class CompositionBounds:
    """The range of a formula over all mixtures of some compositions.

    What is linear in a particle's amounts has its extremes at those compositions. The rest need not, as the Fuchs
    kernel shows, so interval arithmetic bounds it: on small boxes for each particle, and then for the pair.

    Attributes:
        compositions: Each one's shares of the size, by component.
        end: The range holds at all times from 0 to this one.
    """

    root: Node
    params: Mapping[str, float]
    compositions: Sequence[Mapping[str, float]]
    end: float

    @cached_property
    def _of_particles(self) -> tuple[Node, dict[str, _Part]]:
        return _with_names(self.root, _is_of_one_particle, "@particle")

    def __call__(self, sizes: Mapping[str, np.ndarray]) -> tuple[Floats, Floats]:
        """Returns the least and the greatest value at these sizes x and y, which broadcast."""
        outer, parts = self._of_particles
        ranges = {name: self._range(part, sizes) for name, part in parts.items()}
        ranges |= {name: (values, values) for name, values in sizes.items()}
        ranges["t"] = (0, self.end)
        return bounds(outer, self.params, ranges)

    def _range(self, part: _Part, sizes: Mapping[str, np.ndarray]) -> Range:
        """Returns the range of a subformula of one particle, by that particle's size."""
        (particle,) = part.particles
        size = sizes[particle]
        if part.degree == _CONSTANT:
            value = evaluate(part.node, {**self.params, particle: size})
            return value, value

        # The range of each linear part is cut into equal pieces. A box is one piece of each, along a new first axis.
        outer, linear_parts = _with_names(part.node, _is_linear_part, "@linear")
        cuts = _cuts_per_axis(len(linear_parts))
        boxes = np.array(list(itertools.product(range(cuts), repeat=len(linear_parts))))
        ranges: dict[str, Range] = {particle: (size[None], size[None]), "t": (0, self.end)}
        for axis, (name, linear_part) in enumerate(linear_parts.items()):
            low, high = self._linear_range(linear_part.node, particle, size)
            piece = np.expand_dims(boxes[:, axis], tuple(range(1, 1 + size.ndim)))
            ranges[name] = (low + (high - low) * piece / cuts, low + (high - low) * (piece + 1) / cuts)
        least, most = bounds(outer, self.params, ranges)
        return least.min(axis=0), most.max(axis=0)

    def _linear_range(self, node: Node, particle: str, size: np.ndarray) -> Range:
        """Returns the range of a formula that is linear in one particle's amounts, from the compositions themselves."""
        corners = []
        for composition in self.compositions:
            amounts = {amount_name(component, particle): share * size for component, share in composition.items()}
            corners.append(evaluate(node, {**self.params, particle: size, **amounts}))
        low = np.min(corners, axis=0)
        high = np.max(corners, axis=0)
        return low - _MARGIN * np.abs(low), high + _MARGIN * np.abs(high)


def _cuts_per_axis(axes: int) -> int:
    """Returns into how many pieces each axis can be cut, without making more than `_MOST_BOXES` boxes."""
    if not axes:
        return 1
    return int(_MOST_BOXES ** (1 / axes) + 1e-9)  # an exact root may be rounded down


@dataclass(frozen=True, eq=False)
class Lowered:
    """Formulas as the engines evaluate them: what depends on a size alone comes from a table by class.

    Their names are C++: `ax[i]` and `ay[i]` for the amounts, and `cx[j]` and `cy[j]` for that table's columns.

    Attributes:
        columns: The formulas of the columns that these roots add to the table.
        first_column: Where those begin in it.
    """

    roots: tuple[Node, ...]
    columns: tuple[Node, ...]
    first_column: int

    @classmethod
    def of(cls, roots: Sequence[Node], components: Sequence[str], first_column: int) -> "Lowered":
        columns: list[Node] = []

        def name_for(part: _Part) -> str:
            if part.node not in columns:
                columns.append(part.node)
            (particle,) = part.particles
            return f"c{particle}[{first_column + columns.index(part.node)}]"

        amounts = {
            amount_name(component, size): symbol(f"a{size}[{place}]")
            for (place, component), size in itertools.product(enumerate(components), SIZES)
        }
        lowered = [substituted(_hoisted(root, _is_of_one_size, name_for), amounts) for root in roots]
        return cls(tuple(lowered), tuple(columns), first_column)

    @cached_property
    def program(self) -> Program:
        names = {name for root in self.roots for name in names_in(root)}
        variables = tuple(name for name in names if "[" in name or name == "t")
        return linearise_all(self.roots, variables)

    def table(self, sizes: Floats, params: Mapping[str, float]) -> Floats:
        """Returns its part of the table, by size and column."""
        columns = [evaluate(node, {**params, "x": sizes, "y": sizes}) for node in self.columns]
        return np.reshape(columns, (len(columns), len(sizes))).T

    def values(
        self, params: Mapping[str, float], time: ArrayLike, particles: Sequence[tuple[Floats, Floats]]
    ) -> list[Floats]:
        """Evaluates each root.

        `particles` has one pair for x, and perhaps one for y: the rows of the table and the amounts, by particle first.
        """
        inputs: dict[str, ArrayLike] = {**params, "t": time}
        for size, (rows, amounts) in zip(SIZES, particles, strict=False):
            inputs |= {f"c{size}[{place}]": column for place, column in enumerate(rows.T)}
            inputs |= {f"a{size}[{place}]": column for place, column in enumerate(amounts.T)}
        return [evaluate(root, inputs) for root in self.roots]
