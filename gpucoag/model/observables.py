"""The observables of a problem: sums (f, μ) of functions f over the particles, and formulas of those sums."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, shorten
from gpucoag.formula.amounts import is_linear, parameters_in
from gpucoag.formula.evaluation import evaluate, names_in_conditions
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import differenced, evaluated_slopes, symbolic_slope
from gpucoag.model.channel_ratios import ChannelRatio, channel_ratios
from gpucoag.model.columns import LARGEST, ColumnLayout, width
from gpucoag.model.mixing import Mixing
from gpucoag.model.percentiles import Percentiles
from gpucoag.recent import Recent
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace
from gpucoag.units.message_units import MessageUnits

MOMENTS = {"moment0": "1", "moment1": "x", "moment2": "x**2"}
LARGEST_VALUE = 1e120  # squared sums over all particles stay finite
_HIDDEN = "@"  # begins the names that results do not list, and no user's name can
_MOST_CACHED_SHARES = 2**18  # entries of one table, which is 2 MB

_recent_share_tables: Recent[Floats] = Recent(capacity=4)


def hidden_name(name: str, part: str = "") -> str:
    """Returns the name of the unlisted input behind a variable, a percentile or a mixing state index.

    An average has several, which `part` tells apart.
    """
    return f"{_HIDDEN}{name}{_HIDDEN}{part}" if part else _HIDDEN + name


def listed_name(name: str) -> str:
    """Returns what messages call an observable: its own name, or that of the one that it is a hidden input of."""
    return name.split(_HIDDEN)[1] if name.startswith(_HIDDEN) else name


def even_channels(smallest: float, largest: float, per_decade: int) -> Floats:
    """Returns edges that cover these diameters. They fall on the decades, so that other problems share them."""
    first = math.floor(per_decade * math.log10(smallest))
    last = math.ceil(per_decade * math.log10(largest))
    return 10.0 ** (np.arange(first, last + 1) / per_decade)


class Obstacle(Enum):
    """A reason why the mean-field equation cannot give an observable."""

    LARGEST = auto()  # it needs one of the largest particles, which is no sum
    PROBABILITY = auto()  # it has a condition on an observable, so its mean is a probability
    MIXING = auto()  # it needs more than the mean composition of each size


class Account(NamedTuple):
    """One entry in the account of a process."""

    process: int  # its place in the model
    entry: str  # one of `ACCOUNT_ENTRIES`


@dataclass(frozen=True, kw_only=True)
class Observable:
    """One named column of a replica's values.

    Attributes:
        is_sum: Whether it is an amount in a replica, which the replica's volume turns into a density.
        obstacles: Why it has no mean field. A derived observable inherits those of its inputs.
    """

    name: str
    column: int
    is_sum: bool
    obstacles: frozenset[Obstacle] = frozenset()

    @property
    def has_mean_field(self) -> bool:
        """Whether the solver can give it."""
        return not self.obstacles


@dataclass(frozen=True, eq=False, kw_only=True)
class Observables:
    """All that a problem observes. `observables[name]` gives one observable, and `layout` the groups of columns.

    Attributes:
        formulas: By name, the functions of the size x that are summed over the particles. Some may be hidden.
        bins: The edges of a grid's bins. On whole sizes the bins are among the formulas.
        channels: The spectrum's edges in diameter, in m. There are none unless the problem is physical.
        accounts: By name, the entries of the processes' accounts that results list.
        processes: How many processes there are.
        largest: Those of `LARGEST` that are wanted.
        derived: By name, formulas of earlier observables. That of a percentile or a variable is its `hidden_name`.
        channel_space: The same as `space`, with the kind of diameter that the channels are in.
        parameters: The names that the user gave to parameters. In a derived formula they hide observables.
        variables: The names of the problem's variables.
    """

    formulas: Mapping[str, Node]
    bins: Sequence[float]
    channels: Floats
    accounts: Mapping[str, Account]
    processes: int
    largest: tuple[str, ...]
    derived: Mapping[str, Node]
    space: SizeSpace
    channel_space: SizeSpace
    mixing: Mixing
    percentiles: Percentiles
    parameters: frozenset[str] = frozenset()
    variables: tuple[str, ...] = ()

    @cached_property
    def layout(self) -> ColumnLayout:
        return ColumnLayout.of(
            formulas=len(self.formulas),
            bins=len(self.bins[1:]),
            channels=len(self.channels[1:]),
            percentile_cells=self.percentiles.columns,
            processes=self.processes,
            mixed_formulas=len(self.mixing.formulas),
            components=len(self.space.components),
            bands=self.mixing.band_count,
            fractions=self.mixing.fraction_count,
            totals=len(self.mixing.totalled),
            ratios=self.mixing.ratio_count,
            has_largest=bool(self.largest),
            derived=len(self.derived),
            variables=len(self.variables) if self.space.is_exact else 0,
            piloted_laws=1 + self.processes if self.space.is_exact else 0,
        )

    @cached_property
    def channel_ratios(self) -> dict[str, ChannelRatio]:
        return channel_ratios(self.layout, self.mixing)

    def __getitem__(self, name: str) -> Observable:
        return self._by_name[name]

    @cached_property
    def listed(self) -> tuple[Observable, ...]:
        """The observables that results list, in their order."""
        return tuple(self[name] for name in self.named)

    @property
    def names(self) -> list[str]:
        """The names that results list, in their order."""
        return list(self.named)

    @cached_property
    def named(self) -> dict[str, int]:
        """The column of each observable that results list."""
        return {name: column for name, column in self.all_named.items() if not name.startswith(_HIDDEN)}

    @cached_property
    def all_named(self) -> dict[str, int]:
        """The column of each observable, including the sums that only derived observables use."""
        layout = self.layout
        columns = _numbered(list(self.formulas), layout.formulas)
        columns |= _numbered(self.space.bin_names(self.bins), layout.bins)
        columns |= _numbered(list(self.mixing.formulas), layout.mixed_formulas)
        columns |= {name: layout.largest.start + LARGEST.index(name) for name in self.largest}
        columns |= _numbered(list(self.derived), layout.derived)
        columns |= {name: layout.account(*account) for name, account in self.accounts.items()}
        return columns

    @cached_property
    def _by_name(self) -> dict[str, Observable]:
        obstacles = self._obstacles()
        return {
            name: Observable(
                name=name,
                column=column,
                is_sum=self.layout.is_sum(column),
                obstacles=frozenset(obstacles.get(name, ())),
            )
            for name, column in self.all_named.items()
        }

    def _obstacles(self) -> dict[str, set[Obstacle]]:
        """Returns, by name, the reasons why an observable has no mean field."""
        obstacles = {name: {Obstacle.LARGEST} for name in self.largest}
        for name, node in self.mixing.formulas.items():
            if not is_linear(node):
                obstacles[name] = {Obstacle.MIXING}
                # The solver's model leaves out the index chi, but keeps its hidden sum and the formulas that use it.
                obstacles[listed_name(name)] = {Obstacle.MIXING}
        for name, node in self.derived.items():
            reasons = set()
            for input_name in names_in(node) - self.parameters:
                reasons |= obstacles.get(input_name, set())
            if self._is_probability(node):
                reasons.add(Obstacle.PROBABILITY)
            obstacles[name] = reasons
        return obstacles

    def _is_probability(self, node: Node) -> bool:
        """An average has conditions too, but only on its hidden sums, to guard against an empty replica."""
        return not names_in_conditions(node).isdisjoint(self.named)

    @cached_property
    def averages(self) -> list[str]:
        """The built-in averages. Their sums are not listed, so an answer's other numbers do not give them again."""
        hidden_sums = [name for name in (*self.formulas, *self.mixing.formulas) if name.count(_HIDDEN) > 1]
        return list(dict.fromkeys(map(listed_name, hidden_sums)))

    @cached_property
    def moving_names(self) -> frozenset[str]:
        """The parameters that some column moves with."""
        return self.names_in_mixing.union(*map(parameters_in, (*self.formulas.values(), *self.derived.values())))

    @cached_property
    def names_in_shares(self) -> frozenset[str]:
        """The parameters that move a size over the bins and the channels."""
        return self.space.names | self.channel_space.names

    @cached_property
    def names_in_mixing(self) -> frozenset[str]:
        """The parameters that the columns which depend on composition move with."""
        return self.names_in_shares.union(*map(parameters_in, self.mixing.formulas.values()))

    def values(self, keys: Ints, params: Params) -> Floats:
        """Returns what one particle adds to each tabulated column, by key and column. An unusable value is NaN."""
        of_formulas = self._evaluate(list(self.formulas.values()), keys, params)
        return np.hstack([of_formulas, self._recent_shares(keys, params)])

    def slopes(self, keys: Ints, params: Params, name: str) -> Floats:
        """Returns the derivative of `values` by one parameter."""
        slopes = np.zeros((len(keys), width(self.layout.tabulated)))
        if name in self.moving_names:
            nodes = [symbolic_slope(node, name) for node in self.formulas.values()]
            slopes[:, self.layout.formulas] = self._evaluate(nodes, keys, params)
        if name in self.names_in_shares:
            slopes[:, self.layout.shares] = self.share_slopes(keys, params, name)
        return slopes

    def formula_slopes(self, keys: Ints, params: Params, names: Sequence[str]) -> Iterator[tuple[str, int, Floats]]:
        """Yields what `slopes` has in the formulas' columns, for many parameters, and only where it need not be 0.

        Each item is a parameter, a column, and the derivative by key.
        """
        values: dict[str, ArrayLike] = {**params, "x": self.space.sizes(keys)}
        for column, node in enumerate(self.formulas.values(), self.layout.formulas.start):
            for name, slopes in evaluated_slopes(node, names, values):
                yield name, column, np.where(np.abs(slopes) <= LARGEST_VALUE, slopes, np.nan)

    def share_slopes(self, keys: Ints, params: Params, name: str) -> Floats:
        """Returns what `slopes` has in the columns `layout.shares`."""
        return differenced(lambda moved: self._shares(keys, moved), params, name)

    def with_derived(self, sums: Mapping[str, Floats], params: Params, wrt: Sequence[str]) -> dict[str, Floats]:
        """Returns the sums, and the derived observables that are smooth functions of them.

        The first axis of each array has the value, and then its derivative by each parameter of `wrt`.
        """
        rows = dict(sums)
        for name, node in self.derived.items():
            has_inputs = names_in(node) - set(params) <= set(rows)
            if has_inputs and not self._is_probability(node):
                rows[name] = _derived_rows(node, rows, params, wrt)
        return rows

    def _evaluate(self, nodes: list[Node], keys: Ints, params: Params) -> Floats:
        sizes = self.space.sizes(keys)
        values = np.stack([evaluate(node, {**params, "x": sizes}) for node in nodes])
        return np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan).T

    def _recent_shares(self, keys: Ints, params: Params) -> Floats:
        """Returns `_shares`, which a fit or a sampler mostly leaves as they are from one solve to the next."""
        if len(keys) * width(self.layout.shares) > _MOST_CACHED_SHARES:
            return self._shares(keys, params)
        values = tuple(params.get(name) for name in sorted(self.names_in_shares))
        return _recent_share_tables.get((self, keys.tobytes(), values), lambda: self._shares(keys, params))

    def _shares(self, keys: Ints, params: Params) -> Floats:
        """Returns the table's columns for the bins, the two spectra and the percentiles' cells."""
        bins = self.space.bin_shares(keys, np.array(self.bins, dtype=np.float64), params)
        number = self.channel_space.bin_shares(keys, self.channels, params) / np.diff(np.log10(self.channels))
        volume = number * self.space.sizes(keys)[:, None]
        return np.hstack([bins, number, volume, self.percentiles.values(keys, params)])

    def require_usable(self, keys: Ints, columns: Ints) -> None:
        """Takes the keys and columns of the NaN entries of `values` that occur, and refuses the first, if any."""
        if len(keys):
            digits = 4 if self.space.is_physical else 15  # a mass in monomers is written in full
            size = MessageUnits(self.space.is_physical).size_text(self.space.sizes(keys[:1])[0], digits)
            name = listed_name(list(self.all_named)[columns[0]])
            raise InputError(
                f"The observable {shorten(name)} is undefined or beyond {LARGEST_VALUE:g} at size {size}, which occurs."
            )

    def require_finite_mixing(self, values: Floats, places: Ints) -> None:
        """Refuses a sum over records that is undefined.

        The last axis of `values` has some of the columns, and `places` says where each column lies on it.
        """
        if self.space.is_exact:  # then the functions of the size are summed over records too, and come from no table
            for name, column in _numbered(list(self.formulas), self.layout.formulas).items():
                if not (np.abs(values[..., places[column]]) <= LARGEST_VALUE).all():
                    raise InputError(
                        f"The observable {shorten(listed_name(name))} is undefined for a size that occurs. "
                        "Guard it with a condition, as in `log(x - 1) if x > 1 else 0`."
                    )
        for name, column in _numbered(list(self.mixing.formulas), self.layout.mixed_formulas).items():
            if not (np.abs(values[..., places[column]]) <= LARGEST_VALUE).all():
                raise InputError(
                    f"The observable {shorten(listed_name(name))} is undefined for a composition that occurs. "
                    "Guard it with a condition, as in `a(x)/b(x) if b(x) > 0 else 0`."
                )


def _numbered(names: Sequence[str], group: slice) -> dict[str, int]:
    return {name: column for column, name in enumerate(names, group.start)}


def _derived_rows(node: Node, inputs: Mapping[str, Floats], params: Params, wrt: Sequence[str]) -> Floats:
    """Returns a formula's value and its derivatives, from inputs that have theirs on the first axis."""
    values = {**{name: rows[0] for name, rows in inputs.items()}, **params}
    value = evaluate(node, values)
    row_of = {name: row for row, name in enumerate(wrt, 1)}
    moving = sorted(name for name in names_in(node) if name in row_of or name not in params)
    with np.errstate(all="ignore"):
        derived = np.stack([value, *[0 * value] * len(wrt)])  # so a derivative is NaN where the value is
        for name, slope in evaluated_slopes(node, moving, values):
            if name in params:
                derived[row_of[name]] += slope
            else:
                derived[1:] += slope * inputs[name][1:]
    return derived
