"""The observables that look at each particle's amounts."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.amounts import amount_name, is_linear
from gpucoag.formula.evaluation import evaluate, steadied
from gpucoag.formula.node import ONE, ZERO, Node, apply, number, symbol, total
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.sizes.components import Components
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace
from gpucoag.units.dimension import PURE

FRACTION_EDGES = np.linspace(0, 1, 21)
_EDGE_MARGIN = 1e-9  # a mode's fraction often lies on an edge, and rounding must not scatter it over both sides
_TINY = number(1e-290)  # added to both parts of a ratio that would be 0/0


def mass_of(components: Components, names: Iterable[str]) -> Node:
    """Returns the formula for a particle's mass of these components."""
    return total([apply("mul", components.densities[name], symbol(amount_name(name, "x"))) for name in names])


class MixingState(NamedTuple):
    """The mixing state index χ of Riemer and West (2013), in two steps."""

    entropy: Node  # a particle's mixing entropy times its mass, which is summed over the particles
    chi: Node  # from that sum and the components' total masses; it is 1 where there is nothing to mix


def mixing_state(components: Components, groups: Sequence[Sequence[str]], entropy_name: str) -> MixingState:
    """Returns the formulas of χ for these groups of components. It knows the summed entropy by `entropy_name`."""
    group_totals = [total([symbol(name) for name in group]) for group in groups]
    whole_mass = apply("add", total(group_totals), _TINY)

    def diversity_less_one(weighted_entropy: Node) -> Node:
        diversity = apply("exp", apply("div", weighted_entropy, whole_mass))
        return apply("add", apply("sub", diversity, ONE), _TINY)

    of_particles = diversity_less_one(symbol(entropy_name))
    of_bulk = diversity_less_one(_weighted_entropy(group_totals))
    return MixingState(
        entropy=_weighted_entropy([mass_of(components, group) for group in groups]),
        chi=replace(apply("div", of_particles, of_bulk), dimension=PURE),
    )


def _weighted_entropy(masses: Sequence[Node]) -> Node:
    """Returns M ln M - Σ m ln m, which is the entropy of the masses' fractions times their sum M."""
    return apply("sub", _times_log(total(masses)), total([_times_log(mass) for mass in masses]))


def _times_log(mass: Node) -> Node:
    return apply("absorb", mass, apply("log", mass))


class AggregateSums(NamedTuple):
    """The names of the formulas that give an aggregate's area, and its number of primaries."""

    area: str
    primaries: str


@dataclass(frozen=True, eq=False)
class Mixing:
    """The sums over the particles' records: formulas, masses by band, the fraction map, and totals by band.

    Each column sums one quantity over the particles, times a factor by class. Arrays that are by column have the
    columns of `ColumnLayout.mixing`.

    Attributes:
        formulas: By name, starting with each component's mass. Results do not list a name that starts with "@".
        bands: Edges: the channels of a physical problem, where columns are per decade, and otherwise sizes.
        mapped: The component by whose mass fraction the map is, if there is one.
        space: The size space whose diameters the bands are in.
        properties: The formulas that are a property's total.
        aggregate_sums: None unless the particles are aggregates.
    """

    formulas: Mapping[str, Node]
    bands: Floats
    mapped: str | None
    space: SizeSpace
    properties: tuple[str, ...] = ()
    aggregate_sums: AggregateSums | None = None

    @property
    def totalled(self) -> tuple[str, ...]:
        """The formulas beside the masses that are also summed by band."""
        return tuple(dict.fromkeys([*self.properties, *(self.aggregate_sums or ())]))

    @property
    def ratio_count(self) -> int:
        """How many ratios by channel there are: an aggregate has its primaries' diameter, and their number."""
        return 2 if self.aggregate_sums else 0

    @property
    def band_count(self) -> int:
        return len(self.bands[1:])

    @property
    def fraction_count(self) -> int:
        return len(FRACTION_EDGES) - 1 if self.mapped else 0

    @cached_property
    def quantities(self) -> list[Node]:
        """The formulas, and whether a particle lies in each of the map's fractions. Machines agree on their bits."""
        return [steadied(node, throughout=True) for node in (*self.formulas.values(), *self._fraction_indicators())]

    def _fraction_indicators(self) -> list[Node]:
        """Returns, for each interval of mass fraction, a formula that is 1 within it and 0 outside."""
        if not self.mapped:
            return []
        whole_mass = total([self.formulas[name] for name in self.space.components.names])
        fraction = apply("div", self.formulas[self.mapped], whole_mass)
        is_below = [apply("lt", fraction, number(edge - _EDGE_MARGIN)) for edge in FRACTION_EDGES[1:-1]]
        return [apply("sub", high, low) for low, high in itertools.pairwise([ZERO, *is_below, ONE])]

    @cached_property
    def quantity_of(self) -> Ints:
        """By column, the place in `quantities` of what it sums."""
        formulas = np.arange(len(self.formulas))
        masses = np.arange(len(self.space.components))
        fractions = len(self.formulas) + np.arange(self.fraction_count)
        totals = np.array([list(self.formulas).index(name) for name in self.totalled], dtype=np.int64)
        return np.concatenate([formulas, np.concatenate([masses, fractions, totals]).repeat(self.band_count)])

    def factors(self, keys: Ints, params: Params) -> Floats:
        """Returns, by key and column, what multiplies the quantity: 1, or the class's share in the column's band."""
        shares = self.space.bin_shares(keys, self.bands, params)
        if self.space.is_physical:
            shares = shares / np.diff(np.log10(self.bands))
        banded_quantities = len(self.space.components) + self.fraction_count + len(self.totalled)
        return np.hstack([np.ones((len(keys), len(self.formulas))), np.tile(shares, banded_quantities)])

    def linear_table(self, keys: Ints, params: Params) -> Floats:
        """Returns what each column gains by one particle, and by a unit of each component's amount.

        Those make the first axis, and the key and the column follow. A column that is not linear in the amounts
        gains nothing.
        """
        amounts = [amount_name(name, "x") for name in self.space.components.names]
        inputs: dict[str, ArrayLike] = {**params, "x": self.space.sizes(keys), **dict.fromkeys(amounts, 0.0)}
        table = np.zeros((1 + len(amounts), len(keys), len(self.quantities)))
        for quantity, node in enumerate(self.formulas.values()):
            if is_linear(node):
                coefficients = [node, *(symbolic_slope(node, amount) for amount in amounts)]
                table[..., quantity] = [evaluate(coefficient, inputs) for coefficient in coefficients]
        return np.asarray(table[..., self.quantity_of] * self.factors(keys, params))
