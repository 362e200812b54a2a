"""What the engines need to give each particle its amounts, and to evaluate formulas of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.amounts import Lowered
from gpucoag.formula.evaluation import steadied
from gpucoag.model.reach import Reach
from gpucoag.planning.scheme import Scheme
from gpucoag.sizes.grid import Classes

PAGE = 16  # records, which are handed out to a class together


@dataclass(frozen=True, eq=False)
class MixingTables:
    """Its arrays are by side. A mixture is the start's or a source's, in the model's order."""

    scheme: Scheme
    reach: Reach
    classes: Classes

    @cached_property
    def lowered(self) -> list[Lowered]:
        """For each rate law, with no formula unless it is mixed; and last for the observables' quantities."""
        model, found, columns = self.scheme.model, [], 0
        roots = [[steadied(law.formula)] * law.is_mixed for law in model.laws]
        for own in [*roots, model.observables.mixing.quantities]:
            found.append(Lowered.of(own, model.space.components.names, columns))
            columns += len(found[-1].columns)
        return found

    @cached_property
    def class_values(self) -> Floats:
        """By slot, side and column."""
        sizes = self.classes.sizes
        rows = [np.hstack([each.table(sizes, side.params) for each in self.lowered]) for side in self.scheme.sides]
        return np.stack(rows, axis=1)

    @cached_property
    def constants(self) -> Floats:
        """By side, with those of each program in turn."""
        programs = [each.program for each in self.lowered]
        return np.array(
            [[value for each in programs for value in each.constant_values(side.params)] for side in self.scheme.sides]
        )

    @cached_property
    def _modes(self) -> int:
        return max(len(mixture.modes) for mixture in self.scheme.model.mixtures)

    @cached_property
    def mode_ends(self) -> Floats:
        """By mixture, side, slot and mode: the running sums of the modes' shares. The last is beyond 1."""
        mixtures, sides, keys = self.scheme.model.mixtures, self.scheme.sides, self.reach.keys
        ends = np.full((len(mixtures), len(sides), self.classes.slots, self._modes), 2.0)
        for own, mixture in zip(ends, mixtures, strict=True):
            for rows, side in zip(own, sides, strict=True):
                shares = mixture.mode_shares(keys, side.params)[:, :-1]
                rows[self.classes.slots_of(keys), : shares.shape[1]] = shares.cumsum(axis=1)
        return ends

    @cached_property
    def compositions(self) -> Floats:
        """By mixture, side, mode and component."""
        return np.array(
            [
                [
                    np.pad(mixture.compositions(side.params), ((0, self._modes - len(mixture.modes)), (0, 0)))
                    for side in self.scheme.sides
                ]
                for mixture in self.scheme.model.mixtures
            ]
        )

    def values(
        self, program: int, side: int, time: ArrayLike, particles: Sequence[tuple[Ints, Floats]]
    ) -> list[Floats]:
        """Of one of `lowered`, for one or two particles given by their slots and amounts."""
        rows = [(self.class_values[slots, side], amounts) for slots, amounts in particles]
        return self.lowered[program].values(self.scheme.sides[side].params, time, rows)
