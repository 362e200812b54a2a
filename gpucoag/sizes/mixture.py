"""A sum of modes, spread over a size space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in, number
from gpucoag.sizes import laws
from gpucoag.sizes.laws import Distribution
from gpucoag.sizes.modes import AERODYNAMIC, AMOUNT_KEYS, PRIMARY_DIAMETER, Mode, Params, SizeLaw, Table, Value
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.shape import Shape, area_of_primaries
from gpucoag.sizes.space import SizeSpace

_TINY = 1e-300  # stands for a sum of zero in a divisor
# A solve spreads each mixture over a few sets of keys, at a few values for each derivative. A fit then asks again.
_CACHED_SPREADS = 128

ParamItems = tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False)
class Mixture:
    """The distribution of a start, or of a source's particles.

    Its spreads over the keys are cached. Two that were posed alike are equal, so that they share those.

    Attributes:
        formulas: By their text, the formulas in the modes, and the aerodynamic diameter if a table is in that.
        owner: What messages call it.
    """

    modes: Sequence[Mode]
    formulas: Mapping[str, Node]
    space: SizeSpace
    owner: str = "the start"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mixture) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        """A law counts by its values, which its `repr` holds exactly. A table may be long, and counts as an object."""
        modes = tuple(repr(mode) if isinstance(mode, SizeLaw) else mode for mode in self.modes)
        densities = tuple(self.space.components.densities.items())
        return modes, tuple(self.formulas.items()), self.space, densities, self.owner

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that it moves with."""
        names = frozenset(name for node in self.formulas.values() for name in names_in(node)) - {"x"}
        names |= self.space.components.parameters
        for mode in self.modes:
            if not mode.by_volume:
                names |= self._space_of(mode).names
        return names

    def on(self, space: SizeSpace) -> "Mixture":
        """Returns the mixture in this space. In its own it is the same object, with all that it has computed."""
        return self if space is self.space else replace(self, space=space)

    def param_items(self, params: Params) -> ParamItems:
        """Returns the names and values of the parameters that it moves with, as a key for a cache."""
        return tuple((name, params[name]) for name in sorted(self.names) if name in params)

    def amounts(self, params: Params) -> Floats:
        """Returns each mode's concentration, or its weight relative to the others."""
        amounts = [self._amount(mode, params) for mode in self.modes]
        if self.modes and not 0 < sum(amounts) < np.inf:
            raise InputError("The start's counts must have a positive, finite sum.")
        return np.array(amounts)

    def _amount(self, mode: Mode, params: Params) -> float:
        if isinstance(mode, Table):
            return float(mode.counts.sum())
        values = self._law_values(mode, params)
        for key in AMOUNT_KEYS:
            if key in values:
                return values[key]
        return 1.0

    def distributions(self, params: Params) -> list[Distribution]:
        """Returns each mode in the space's sizes, before it is spread over the keys."""
        return list(self._cached_distributions(self.param_items(params)))

    @lru_cache(maxsize=_CACHED_SPREADS)  # noqa: B019
    def _cached_distributions(self, param_items: ParamItems) -> tuple[Distribution, ...]:
        params = dict(param_items)
        return tuple(self._distribution(mode, params) for mode in self.modes)

    def _distribution(self, mode: Mode, params: Params) -> Distribution:
        if self._has_primaries(mode):
            primary_diameter = self._evaluated(mode.properties, params)[PRIMARY_DIAMETER]
            if not primary_diameter > 0:
                raise InputError(
                    f"The {PRIMARY_DIAMETER} of {self.owner} must be positive, not {primary_diameter:g} m."
                )
        values: dict[str, float] = {}
        if isinstance(mode, SizeLaw):
            values = self._law_values(mode, params)
        elif mode.is_aerodynamic:
            shape = Shape("aerodynamic", self.formulas[AERODYNAMIC])
            mode = mode.in_volumes(partial(shape.volumes, params=params))
        return self._space_of(mode).distribution(mode, values, params, may_move=bool(self.formulas))

    def _space_of(self, mode: Mode) -> SizeSpace:
        """Returns the space whose diameters are those of the mode's particles, which may be aggregates."""
        if not isinstance(self.space, PhysicalSpace) or not self._has_primaries(mode):
            return self.space
        area = area_of_primaries(self.formula_of(mode.properties[PRIMARY_DIAMETER]))
        return replace(self.space, shape=self.space.shape.with_area(area))

    def _has_primaries(self, mode: Mode) -> bool:
        is_aggregate = isinstance(self.space, PhysicalSpace) and self.space.shape.of_record is not None
        return is_aggregate and PRIMARY_DIAMETER in mode.properties

    def formula_of(self, value: Value) -> Node:
        """Returns one of its modes' values as a formula of the parameters."""
        return self.formulas[value] if isinstance(value, str) else number(value)

    def median_size(self, params: Params) -> float:
        """Returns the size of the class that holds its median particle."""
        keys = self.support(params)
        median = np.searchsorted(np.cumsum(self.shares(keys, params)), 0.5)
        return float(self.space.sizes(keys)[median])

    def single_size(self, params: Params) -> float | None:
        """Returns the size of all its particles, if they have only one."""
        if not self.modes or any(isinstance(mode, SizeLaw) and mode.kind != "monodisperse" for mode in self.modes):
            return None
        sizes = np.unique(np.concatenate([laws.span_of(part) for part in self.distributions(params)]))
        return float(sizes[0]) if len(sizes) == 1 else None

    def grid_anchor(self, params: Params) -> float | None:
        """Returns the size on which to place a grid for these particles. They must all have that one size."""
        size = self.single_size(params)
        if size is None or not limits.LEAST_VOLUME < size < limits.MAX_GRID_SIZE:
            return None
        if self.names and not self.space.is_physical:  # the size may move down, and such a grid ends at its unit
            return None
        return size

    def support(self, params: Params) -> Ints:
        """Returns the keys that can hold particles, in ascending order."""
        if not self.modes:
            return np.zeros(0, dtype=np.int64)
        return self.space.support(self.distributions(params))

    def shares(self, keys: Ints, params: Params) -> Floats:
        """Returns the share of the particles by key. The keys cover the support; tails beyond them go to the ends."""
        if not self.modes:
            return np.zeros(len(keys))
        amounts = self._amounts_by_key(keys, params).sum(axis=0)
        return np.asarray(amounts / amounts.sum())

    def _amounts_by_key(self, keys: Ints, params: Params) -> Floats:
        """Returns the modes' amounts, by mode and key."""
        if len(keys) > limits.MAX_CLASSES:  # whole sizes may be too many to keep
            return self._spread(keys, params)
        key_bytes = np.asarray(keys, dtype=np.int64).tobytes()
        return self._cached_spread(key_bytes, self.param_items(params)).copy()

    @lru_cache(maxsize=_CACHED_SPREADS)  # noqa: B019
    def _cached_spread(self, key_bytes: bytes, param_items: ParamItems) -> Floats:
        return self._spread(np.frombuffer(key_bytes, dtype=np.int64), dict(param_items))

    def _spread(self, keys: Ints, params: Params) -> Floats:
        by_key = np.zeros((len(self.modes), len(keys)))
        for row, amount, part in zip(by_key, self.amounts(params), self.distributions(params), strict=True):
            shares = self.space.spread(part, keys)
            if amount:
                row += shares * (amount / shares.sum())
        return by_key

    def mode_shares(self, keys: Ints, params: Params) -> Floats:
        """Returns by key and mode the share of a key's particles that come from the mode.

        A key that has no particles counts as the first mode's.
        """
        amounts = self._amounts_by_key(keys, params).T
        amounts[~amounts.any(axis=1), :1] = 1
        return np.asarray(amounts / np.maximum(amounts.sum(axis=1, keepdims=True), _TINY))

    def compositions(self, params: Params) -> Floats:
        """Returns by mode and component the component's share of a particle's size."""
        components = self.space.components
        shares = np.zeros((len(self.modes), len(components)))
        if not components:
            return shares
        for index, mode in enumerate(self.modes):
            owner = f"mode {index + 1} of {self.owner}" if len(self.modes) > 1 else self.owner
            if not mode.fractions:
                example = components.names[0]
                raise InputError(
                    f"{owner[0].upper()}{owner[1:]} has no composition. Add mass fractions to its law or its file, "
                    f"as in monodisperse:size=SIZE,{example}=1 or FILE:{example}=1."
                )
            shares[index] = components.shares_of_size(self._evaluated(mode.fractions, params), params, owner)
        return shares

    def mean_compositions(self, keys: Ints, params: Params) -> Floats:
        """Returns by key and component the component's mean share of a particle's size."""
        return self.mode_shares(keys, params) @ self.compositions(params)

    def _evaluated(self, values: Mapping[str, Value], params: Params) -> dict[str, float]:
        return {
            key: float(evaluate(self.formulas[value], params)) if isinstance(value, str) else value
            for key, value in values.items()
        }

    def _law_values(self, law: SizeLaw, params: Params) -> dict[str, float]:
        values = self._evaluated(law.values, params)
        laws.check_law(law.kind, values, self.space.is_physical)
        return values
