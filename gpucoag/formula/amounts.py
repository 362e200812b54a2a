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
from gpucoag.formula.node import SIZES, Node, apply, fold, names_in, number, substituted
from gpucoag.formula.program import Program, linearise_all
from gpucoag.formula.ranges import Range

_MOST_BOXES = 64  # into which the ranges of one particle's amounts are cut
_MARGIN = 1e-9  # of those ranges, for rounding


def amount_name(component: str, size: str) -> str:
    return f"{component}@{size}"


def is_amount(name: str) -> bool:
    return "@" in name


def uses_amounts(root: Node) -> bool:
    return any(is_amount(name) for name in names_in(root))


def parameters_in(root: Node) -> frozenset[str]:
    """All names but the sizes and the amounts."""
    return frozenset(name for name in names_in(root) if "@" not in name and name not in SIZES)


def amounts_of(shares: Mapping[str, float]) -> dict[str, Node]:
    """By name, the amounts of particles in which each component has this share of the size."""
    return {
        amount_name(component, size): apply("mul", number(share), Node("name", name=size))
        for (component, share), size in itertools.product(shares.items(), SIZES)
    }


class _Part(NamedTuple):
    """A subformula, with the particles that it looks at and its degree in their amounts: 0, 1, or 2.

    All that is not linear has 2, and so has what varies in time.
    """

    node: Node
    particles: frozenset[str]
    degree: int


def _part(node: Node, args: Sequence[_Part]) -> _Part:
    if not args:
        size = node.name.rpartition("@")[2]
        return _Part(node, frozenset({size} & set(SIZES)), 2 if node.name == "t" else int("@" in node.name))
    degrees = [arg.degree for arg in args]
    if node.op in ("add", "sub", "neg") or (node.op in ("div", "where") and not degrees[node.op == "div"]):
        degree = max(degrees)
    else:
        degree = min(sum(degrees), 2) if node.op == "mul" else 2 * any(degrees)
    return _Part(node, frozenset[str]().union(*(arg.particles for arg in args)), degree)


def is_linear(root: Node) -> bool:
    """Whether its sum over particles of one size follows from their mean amounts."""
    return fold(root, _part).degree < 2


def _hoisted(root: Node, belongs: Callable[[_Part], bool], name_for: Callable[[_Part], str]) -> Node:
    """With a name in place of each largest subformula that belongs."""
    names: dict[Node, Node] = {}

    def named(part: _Part, rewritten: Node) -> Node:
        if belongs(part) and part.node not in names:
            names[part.node] = Node("name", name=name_for(part))
        return names.get(part.node, rewritten)

    def visit(node: Node, args: list[tuple[_Part, Node]]) -> tuple[_Part, Node]:
        part = _part(node, [each for each, _ in args])
        if belongs(part) or not part.particles:
            return part, node
        return part, replace(node, args=tuple(itertools.starmap(named, args)))

    return named(*fold(root, visit))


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
    def _of_particles(self) -> tuple[Node, list[_Part]]:
        return _with_names(self.root, lambda part: len(part.particles) == 1, "@particle")

    def __call__(self, sizes: Mapping[str, np.ndarray]) -> tuple[Floats, Floats]:
        """The least and the greatest value at these sizes x and y, which broadcast."""
        rest, parts = self._of_particles
        ranges = {f"@particle{place}": self._range(part, sizes) for place, part in enumerate(parts)}
        return bounds(
            rest, self.params, ranges | {name: (each, each) for name, each in sizes.items()} | {"t": (0, self.end)}
        )

    def _range(self, part: _Part, sizes: Mapping[str, np.ndarray]) -> Range:
        (size,) = part.particles
        values: dict[str, ArrayLike] = {**self.params, size: sizes[size]}
        if not part.degree:
            return (evaluate(part.node, values),) * 2
        rest, linear = _with_names(part.node, lambda each: each.degree == 1, "@linear")
        cuts = max(int(_MOST_BOXES ** (1 / max(len(linear), 1)) + 1e-9), 1)
        boxes = np.indices([cuts] * len(linear)).reshape(len(linear), cuts ** len(linear), *[1] * np.ndim(sizes[size]))
        ranges: dict[str, Range] = {size: (sizes[size][None],) * 2, "t": (0, self.end)}
        for place, (each, box) in enumerate(zip(linear, boxes, strict=True)):
            corners = [
                evaluate(each.node, values | {amount_name(name, size): own[name] * sizes[size] for name in own})
                for own in self.compositions
            ]
            low, high = np.min(corners, axis=0), np.max(corners, axis=0)
            low, high = low - _MARGIN * np.abs(low), high + _MARGIN * np.abs(high)
            ranges[f"@linear{place}"] = low + (high - low) * box / cuts, low + (high - low) * (box + 1) / cuts
        least, most = bounds(rest, self.params, ranges)
        return least.min(axis=0), most.max(axis=0)


def _with_names(root: Node, belongs: Callable[[_Part], bool], prefix: str) -> tuple[Node, list[_Part]]:
    parts: list[_Part] = []

    def name_for(part: _Part) -> str:
        parts.append(part)
        return f"{prefix}{len(parts) - 1}"

    return _hoisted(root, belongs, name_for), parts


@dataclass(frozen=True, eq=False)
class Lowered:
    """Formulas as the engines evaluate them: what depends on a size alone comes from a table by class.

    Their names are C++: `ax[i]` and `ay[i]` for the amounts, and `cx[j]` and `cy[j]` for that table's columns.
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
            return f"c{min(part.particles)}[{first_column + columns.index(part.node)}]"

        amounts = {
            amount_name(component, size): Node("name", name=f"a{size}[{place}]")
            for (place, component), size in itertools.product(enumerate(components), SIZES)
        }
        hoisted = [
            _hoisted(root, lambda part: len(part.particles) == 1 and not part.degree, name_for) for root in roots
        ]
        return cls(tuple(substituted(root, amounts) for root in hoisted), tuple(columns), first_column)

    @cached_property
    def program(self) -> Program:
        variables = tuple({name for root in self.roots for name in names_in(root) if "[" in name or name == "t"})
        return linearise_all(self.roots, variables)

    def table(self, sizes: Floats, params: Mapping[str, float]) -> Floats:
        """By size and column."""
        found = [evaluate(node, {**params, "x": sizes, "y": sizes}) for node in self.columns]
        return np.reshape(found, (len(found), len(sizes))).T

    def values(
        self, params: Mapping[str, float], time: ArrayLike, particles: Sequence[tuple[Floats, Floats]]
    ) -> list[Floats]:
        """For x, and perhaps y: their rows of the table and their amounts, each by particle first."""
        known: dict[str, ArrayLike] = {**params, "t": time}
        for size, (rows, amounts) in zip(SIZES, particles, strict=False):
            known |= {f"c{size}[{place}]": column for place, column in enumerate(rows.T)}
            known |= {f"a{size}[{place}]": column for place, column in enumerate(amounts.T)}
        return [evaluate(root, known) for root in self.roots]
