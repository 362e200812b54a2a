"""Functions f(x) whose sums (f, μ) are estimated replica by replica."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, shorten
from gpucoag.formula.amounts import parameters_in
from gpucoag.formula.evaluation import evaluate, names_in_conditions
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import differenced, symbolic_slope
from gpucoag.model.derived import LARGEST, chain_rule
from gpucoag.model.mixing import Mixing
from gpucoag.model.percentiles import Percentiles
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.sizes.space import SizeSpace

MOMENTS = {"moment0": "1", "moment1": "x", "moment2": "x**2"}
LARGEST_VALUE = 1e120  # squared sums over all particles stay finite


def even_channels(smallest: float, largest: float, per_decade: int) -> Floats:
    """The edges fall on the decades, so that problems with other ranges share them."""
    low, high = (per_decade * math.log10(diameter) for diameter in (smallest, largest))
    return 10.0 ** (np.arange(math.floor(low), math.ceil(high) + 1) / per_decade)


@dataclass(frozen=True, eq=False)
class Observables:
    """The columns of a replica's values.

    First come the sums of a table over the particles: formulas, a grid's bins, and a spectrum's channels by number
    and by volume, and the cells of percentiles. The accounts of the processes follow, then the columns of `mixing`,
    the two largest particles, and derived observables.
    """

    formulas: Mapping[str, Node]
    bins: Sequence[float]
    channels: Floats  # edges in diameter; none unless the problem is physical
    accounts: Mapping[str, int]  # each one's place among the processes' entries
    processes: int
    largest: tuple[str, ...]
    derived: Mapping[str, Node]  # a percentile or a variable is one that only repeats its name, with "@" before it
    space: SizeSpace
    channel_space: SizeSpace  # the same, with the kind of diameter that the channels are in
    mixing: Mixing
    percentiles: Percentiles

    @property
    def number_columns(self) -> slice:
        first = len(self.formulas) + len(self.bins[1:])
        return slice(first, first + len(self.channels[1:]))

    @property
    def volume_columns(self) -> slice:
        return slice(self.number_columns.stop, self.number_columns.stop + len(self.channels[1:]))

    @property
    def percentile_columns(self) -> slice:
        return slice(self.volume_columns.stop, self.volume_columns.stop + self.percentiles.columns)

    @property
    def accounts_column(self) -> int:
        return int(self.percentile_columns.stop)

    @property
    def mixing_column(self) -> int:
        return self.accounts_column + self.processes * len(ACCOUNT_ENTRIES)

    @property
    def sums(self) -> int:
        """How many columns are amounts in a replica, which its volume turns into densities."""
        return self.mixing_column + len(self.mixing.quantity_of)

    @property
    def columns(self) -> int:
        return self.sums + len(LARGEST) * bool(self.largest) + len(self.derived)

    @cached_property
    def named(self) -> dict[str, int]:
        """The column of each observable that results list by name."""
        return {name: column for name, column in self.all_named.items() if not name.startswith("@")}

    @cached_property
    def all_named(self) -> dict[str, int]:
        """With the sums that only derived observables use."""
        tabulated = [*self.formulas, *self.space.bin_names(self.bins)]
        columns = {name: column for column, name in enumerate(tabulated)}
        columns |= {name: self.mixing_column + place for place, name in enumerate(self.mixing.formulas)}
        columns |= {name: self.sums + LARGEST.index(name) for name in self.largest}
        columns |= {name: self.columns - len(self.derived) + place for place, name in enumerate(self.derived)}
        return columns | {name: self.accounts_column + place for name, place in self.accounts.items()}

    @property
    def names(self) -> list[str]:
        return list(self.named)

    @cached_property
    def beyond_mean_field(self) -> list[str]:
        """The names that depend on how the components are mixed within the particles of one size."""
        found = self.mixing.beyond_mean_field
        for name, node in self.derived.items():
            found += [name] * bool(names_in(node) & set(found))
        return found

    @cached_property
    def moving_names(self) -> frozenset[str]:
        """The parameters that some column moves with."""
        nodes = [*self.formulas.values(), *self.mixing.formulas.values(), *self.derived.values()]
        own = frozenset[str]().union(*map(parameters_in, nodes))
        return own | self.space.names | self.channel_space.names

    def values(self, keys: Ints, params: Mapping[str, float]) -> Floats:
        """The table, by key and then column; NaN where a value cannot be used."""
        return np.hstack([self._evaluate(list(self.formulas.values()), keys, params), self._shares(keys, params)])

    def slopes(self, keys: Ints, params: Mapping[str, float], name: str) -> Floats:
        slopes = np.zeros((len(keys), self.accounts_column))
        if name in self.moving_names:
            nodes = [symbolic_slope(node, name) for node in self.formulas.values()]
            slopes[:, : len(nodes)] = self._evaluate(nodes, keys, params)
        if name in self.space.names | self.channel_space.names:
            slopes[:, len(self.formulas) :] = differenced(lambda moved: self._shares(keys, moved), params, name)
        return slopes

    def with_derived(
        self, sums: Mapping[str, Floats], params: Mapping[str, float], wrt: Sequence[str]
    ) -> dict[str, Floats]:
        """Adds the derived observables that have a mean field. Each array is the value and then its derivatives."""
        found = dict(sums)
        for name, node in self.derived.items():
            if names_in(node) - set(params) <= set(found) and not names_in_conditions(node) & set(found):
                values = {**{key: each[0] for key, each in found.items()}, **params}
                slopes = ({**{key: each[row] for key, each in found.items()}, by: 1.0} for row, by in enumerate(wrt, 1))
                with np.errstate(all="ignore"):
                    found[name] = np.array([evaluate(node, values), *(chain_rule(node, values, s) for s in slopes)])
        return found

    def _evaluate(self, nodes: list[Node], keys: Ints, params: Mapping[str, float]) -> Floats:
        sizes = self.space.sizes(keys)
        values = np.stack([evaluate(node, {**params, "x": sizes}) for node in nodes])
        return np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan).T

    def _shares(self, keys: Ints, params: Mapping[str, float]) -> Floats:
        """The columns of the bins, of the channels by number and by volume, and of the percentiles."""
        bins = self.space.bin_shares(keys, np.array(self.bins, dtype=np.float64), params)
        per_decade = self.channel_space.bin_shares(keys, self.channels, params) / np.diff(np.log10(self.channels))
        return np.hstack(
            [bins, per_decade, per_decade * self.space.sizes(keys)[:, None], self.percentiles.values(keys, params)]
        )

    def require_usable(self, keys: Ints, columns: Ints) -> None:
        """Complains of the first of these entries, all of which are NaN."""
        for key, column in zip(self.space.sizes(keys[:1]), columns[:1], strict=True):
            raise InputError(
                f"The observable {shorten(self.names[column])} is undefined or beyond "
                f"{LARGEST_VALUE:g} at size {key:.15g}, which occurs."
            )

    def require_finite_mixing(self, values: Floats, places: Ints) -> None:
        """`values` has some columns on its last axis, and `places` says where each lies."""
        for column, name in enumerate(self.mixing.formulas, self.mixing_column):
            if not (np.abs(values[..., places[column]]) <= LARGEST_VALUE).all():
                raise InputError(
                    f"The observable {shorten(name)} is undefined for a composition that occurs. Guard it with a "
                    "condition, as in `a(x)/b(x) if b(x) > 0 else 0`."
                )
