"""A sum of modes, spread over a size space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.sizes import laws
from gpucoag.sizes.laws import Curve, Distribution
from gpucoag.sizes.modes import AERODYNAMIC, AMOUNT_KEYS, Mode, Params, Table, Value
from gpucoag.sizes.shape import Shape
from gpucoag.sizes.space import SizeSpace


@dataclass(frozen=True, eq=False)
class Mixture:
    modes: Sequence[Mode]
    formulas: Mapping[str, Node]  # by their text: the laws' values, and the aerodynamic diameter if a table has that
    space: SizeSpace
    owner: str = "the start"  # what messages call it

    @property
    def names(self) -> frozenset[str]:
        """The parameters that it moves with."""
        own = frozenset[str]().union(*map(names_in, self.formulas.values())) - {"x"}
        own |= self.space.components.parameters
        return own if all(mode.by_volume for mode in self.modes) else own | self.space.names

    def amounts(self, params: Params) -> Floats:
        """Each mode's concentration, or its share among the others."""
        amounts = []
        for mode in self.modes:
            values = self._values(mode, params)
            stated = next((values[key] for key in AMOUNT_KEYS if key in values), 1.0)
            amounts.append(mode.counts.sum() if isinstance(mode, Table) else stated)
        if self.modes and not 0 < sum(amounts) < np.inf:
            raise InputError("The start's counts must have a positive, finite sum.")
        return np.array(amounts)

    def distributions(self, params: Params) -> list[Distribution]:
        """Each mode, before it is spread over the keys."""
        may_move = bool(self.formulas)
        modes = [self._converted(mode, params) for mode in self.modes]
        return [self.space.distribution(mode, self._values(mode, params), params, may_move) for mode in modes]

    def _converted(self, mode: Mode, params: Params) -> Mode:
        if not (isinstance(mode, Table) and mode.is_aerodynamic):
            return mode
        shape = Shape("aerodynamic", self.formulas[AERODYNAMIC])
        return mode.in_volumes(lambda diameters: shape.volumes(diameters, params))

    def grid_anchor(self, params: Params) -> float | None:
        """Returns the size on which to place a grid for these particles. They must all have that one size."""
        size = self.single_size(params)
        if size is None or not limits.LEAST_VOLUME < size < limits.MAX_GRID_SIZE:
            return None
        if self.names and not self.space.is_physical:  # the size may move down, and such a grid ends at its unit
            return None
        return size

    def single_size(self, params: Params) -> float | None:
        """Returns the size of all its particles, if they have only one."""
        if not all(isinstance(mode, Table) or mode.kind == "monodisperse" for mode in self.modes):
            return None
        parts = self.distributions(params)
        sizes = [part.breaks if isinstance(part, Curve) else part.sizes for part in parts]
        found = np.unique(np.concatenate([np.zeros(0), *sizes]))
        return float(found[0]) if len(found) == 1 else None

    def support(self, params: Params) -> Ints:
        """The keys that can hold particles, in ascending order."""
        return self.space.support(self.distributions(params)) if self.modes else np.zeros(0, dtype=np.int64)

    def shares(self, keys: Ints, params: Params) -> Floats:
        """The share of the particles by key. `keys` must cover the support, but for tails, which go to the ends."""
        total = self._by_mode(keys, params).sum(axis=0)
        return np.asarray(total / total.sum() if self.modes else total)

    def _by_mode(self, keys: Ints, params: Params) -> Floats:
        found = np.zeros((len(self.modes), len(keys)))
        for row, amount, part in zip(found, self.amounts(params), self.distributions(params), strict=True):
            shares = self.space.spread(part, keys)
            row += shares * (amount / shares.sum()) if amount else 0
        return found

    def mode_shares(self, keys: Ints, params: Params) -> Floats:
        """By key and mode: the share of that key's particles that come from the mode."""
        found = self._by_mode(keys, params).T
        found[~found.any(axis=1), :1] = 1
        return np.asarray(found / np.maximum(found.sum(axis=1, keepdims=True), 1e-300))

    def compositions(self, params: Params) -> Floats:
        """By mode and component: its share of a particle's size."""
        components, found = self.space.components, []
        for index, mode in enumerate(self.modes if components else ()):
            owner = f"mode {index + 1} of " * (len(self.modes) > 1) + self.owner
            if not mode.fractions:
                raise InputError(
                    f"{owner[0].upper()}{owner[1:]} has no composition. Add mass fractions to its law or its file, "
                    f"as in "
                    f"monodisperse:size=SIZE,{components.names[0]}=1 or FILE:{components.names[0]}=1."
                )
            found.append(components.shares_of_size(self._numbers(mode.fractions, params), params, owner))
        return np.reshape(found, (len(self.modes), len(components)))

    def mean_compositions(self, keys: Ints, params: Params) -> Floats:
        """The same by key and component."""
        return self.mode_shares(keys, params) @ self.compositions(params)

    def _numbers(self, values: Mapping[str, Value], params: Params) -> dict[str, float]:
        return {
            key: float(evaluate(self.formulas[value], params)) if isinstance(value, str) else value
            for key, value in values.items()
        }

    def _values(self, mode: Mode, params: Params) -> dict[str, float]:
        if isinstance(mode, Table):
            return {}
        values = self._numbers(mode.values, params)
        laws.check_law(mode.kind, values)
        return values
