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
QUANTITIES = -1  # the place in `MixingTables.lowered` of what the observables sum over the particles
_BEYOND_ANY_DRAW = 2.0  # a uniform number lies below 1


@dataclass(frozen=True, eq=False)
class MixingTables:
    """The tables of a problem with components. The mixtures are the start's and then the sources'."""

    scheme: Scheme
    reach: Reach
    classes: Classes

    @cached_property
    def lowered(self) -> list[Lowered]:
        """A program for each rate law, which is empty unless the law is mixed, and a last one for the quantities."""
        model = self.scheme.model
        formulas_by_program = [[steadied(law.formula)] if law.is_mixed else [] for law in model.laws]
        formulas_by_program.append(list(model.observables.mixing.quantities))
        programs = []
        first_column = 0
        for formulas in formulas_by_program:
            program = Lowered.of(formulas, model.space.components.names, first_column)
            programs.append(program)
            first_column += len(program.columns)
        return programs

    @cached_property
    def class_values(self) -> Floats:
        """The parts of those formulas that depend on one size alone, by slot, side and column."""
        by_side = []
        for side in self.scheme.sides:
            by_side.append(np.hstack([program.table(self.classes.sizes, side.params) for program in self.lowered]))
        return np.stack(by_side, axis=1)

    @cached_property
    def constants(self) -> Floats:
        """The programs' numbers by side, with those of each program in turn."""
        by_side = []
        for side in self.scheme.sides:
            values: list[float] = []
            for lowered in self.lowered:
                values += lowered.program.constant_values(side.params)
            by_side.append(values)
        return np.array(by_side)

    @cached_property
    def most_modes(self) -> int:
        return max(len(mixture.modes) for mixture in self.scheme.model.mixtures)

    @cached_property
    def mode_ends(self) -> Floats:
        """The running sums of the modes' shares, by mixture, side, slot and mode. The last is beyond 1."""
        mixtures, sides = self.scheme.model.mixtures, self.scheme.sides
        slots = self.classes.slots_of(self.reach.keys)
        ends = np.full((len(mixtures), len(sides), self.classes.slots, self.most_modes), _BEYOND_ANY_DRAW)
        for index, mixture in enumerate(mixtures):
            for side, system in enumerate(sides):
                shares = mixture.mode_shares(self.reach.keys, system.params)[:, :-1]
                ends[index, side, slots, : shares.shape[1]] = shares.cumsum(axis=1)
        return ends

    @cached_property
    def compositions(self) -> Floats:
        """The fractions by mixture, side, mode and component. Zeros pad the modes."""
        model, sides = self.scheme.model, self.scheme.sides
        fractions = np.zeros((len(model.mixtures), len(sides), self.most_modes, len(model.space.components)))
        for index, mixture in enumerate(model.mixtures):
            for side, system in enumerate(sides):
                fractions[index, side, : len(mixture.modes)] = mixture.compositions(system.params)
        return fractions

    def values(
        self, program: int, side: int, time: ArrayLike, particles: Sequence[tuple[Ints, Floats]]
    ) -> list[Floats]:
        """Evaluates one of `lowered` for one or two particles in each row, given by their slots and amounts."""
        inputs = [(self.class_values[slots, side], amounts) for slots, amounts in particles]
        return self.lowered[program].values(self.scheme.sides[side].params, time, inputs)
