"""The observables that look at each particle's amounts."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.amounts import amount_name, is_linear
from gpucoag.formula.evaluation import evaluate, steadied
from gpucoag.formula.node import ONE, ZERO, Node, apply, number
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.sizes.components import Components
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace
from gpucoag.units.dimension import PURE

FRACTION_EDGES = np.linspace(0, 1, 21)
_TINY = number(1e-290)


def mass_of(components: Components, names: Iterable[str]) -> Node:
    """A particle's mass of these components."""
    amounts = (apply("mul", components.densities[name], Node("name", name=amount_name(name, "x"))) for name in names)
    return _sum(list(amounts))


def _sum(nodes: Sequence[Node]) -> Node:
    return functools.reduce(lambda first, second: apply("add", first, second), nodes)


def _entropy(masses: Sequence[Node]) -> Node:
    """Of the fractions that these masses make, times their sum."""
    whole, *parts = (apply("absorb", each, apply("log", each)) for each in (_sum(masses), *masses))
    return apply("sub", whole, _sum(parts))


def mixing_state(components: Components, groups: Sequence[Sequence[str]], entropy_name: str) -> tuple[Node, Node]:
    """The index χ of Riemer and West (2013): the formula whose sum over particles it needs, and χ from the sums.

    It is 1 where there is nothing to mix.
    """
    totals = [_sum([Node("name", name=name) for name in group]) for group in groups]
    alpha, gamma = (
        apply("add", apply("sub", apply("exp", apply("div", each, apply("add", _sum(totals), _TINY))), ONE), _TINY)
        for each in (Node("name", name=entropy_name), _entropy(totals))
    )
    return _entropy([mass_of(components, group) for group in groups]), replace(
        apply("div", alpha, gamma), dimension=PURE
    )


@dataclass(frozen=True, eq=False)
class Mixing:
    """Its columns are the formulas, each component's mass by band, and the map by band and fraction.

    Each column sums one quantity over the particles, times a factor by class.

    Attributes:
        formulas: By name, starting with each component's mass. Results do not list a name that starts with "@".
        bands: Edges: the channels of a physical problem, where columns are per decade, and otherwise sizes.
        mapped: The component by whose mass fraction the map is, if there is one.
        space: The one whose diameters the bands are in.
    """

    formulas: Mapping[str, Node]
    bands: Floats
    mapped: str | None
    space: SizeSpace

    @cached_property
    def quantities(self) -> list[Node]:
        """The formulas, and whether a particle lies in each of the map's fractions. Machines agree on their bits."""
        found = list(self.formulas.values())
        if self.mapped:
            masses = found[: len(self.space.components)]
            fraction = apply("div", self.formulas[self.mapped], _sum(masses))
            # A mode's fraction often lies on an edge, and rounding must not scatter it over both sides.
            below = [ZERO, *(apply("lt", fraction, number(edge - 1e-9)) for edge in FRACTION_EDGES[1:-1]), ONE]
            found += [apply("sub", high, low) for low, high in itertools.pairwise(below)]
        return [steadied(node, throughout=True) for node in found]

    @property
    def band_count(self) -> int:
        return len(self.bands[1:])

    @property
    def fraction_count(self) -> int:
        return len(FRACTION_EDGES) - 1 if self.mapped else 0

    @cached_property
    def mass_columns(self) -> Ints:  # BRIDGE: use observables.layout.mass_columns, which count from column 0
        """By component and band."""
        shape = len(self.space.components), len(self.bands[1:])
        return len(self.formulas) + np.arange(math.prod(shape)).reshape(shape)

    @cached_property
    def map_columns(self) -> Ints:  # BRIDGE: use observables.layout.map_columns, which count from column 0
        """By band and fraction."""
        shape = len(FRACTION_EDGES[1:]) * bool(self.mapped), len(self.bands[1:])
        return (len(self.formulas) + self.mass_columns.size + np.arange(math.prod(shape)).reshape(shape)).T

    @cached_property
    def quantity_of(self) -> Ints:
        """By column."""
        own = np.arange(len(self.quantities))
        by_band = np.append(own[: len(self.space.components)], own[len(self.formulas) :])
        return np.append(own[: len(self.formulas)], by_band.repeat(len(self.bands[1:])))

    def factors(self, keys: Ints, params: Params) -> Floats:
        """By key and column."""
        shares = self.space.bin_shares(keys, self.bands, params)
        shares = shares / np.diff(np.log10(self.bands)) if self.space.is_physical else shares
        repeats = len(self.mass_columns) + self.map_columns.shape[1]
        return np.hstack([np.ones((len(keys), len(self.formulas))), np.tile(shares, repeats)])

    def linear_table(self, keys: Ints, params: Params) -> Floats:
        """What each column gains by one particle, and by a unit of each component's amount; then by key and column.

        A column that is not linear in the amounts gains nothing.
        """
        amounts = [amount_name(name, "x") for name in self.space.components.names]
        values: dict[str, ArrayLike] = {**params, "x": self.space.sizes(keys), **dict.fromkeys(amounts, 0.0)}
        table = np.zeros((1 + len(amounts), len(keys), len(self.quantities)))
        for place, node in enumerate(self.formulas.values()):
            if is_linear(node):
                parts = [node, *(symbolic_slope(node, amount) for amount in amounts)]
                table[..., place] = [evaluate(part, values) for part in parts]
        return np.asarray(table[..., self.quantity_of] * self.factors(keys, params))
