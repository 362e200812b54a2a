"""One labelled process, ready for a backend to run."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.program import Program, linearise
from gpucoag.model.observables import observe
from gpucoag.model.problem import Problem
from gpucoag.model.rate import Rate
from gpucoag.planning.cells import SMALL, Domain
from gpucoag.planning.majorant import Majorant

_LEAST_DENSE = 4 * SMALL  # the compiled code counts on every size below SMALL having a fixed slot


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    method: str
    cleanup: bool
    sides: tuple[Rate, Rate]  # K⁺ and K⁻
    slopes: tuple[Rate, ...]  # ∂K/∂λ for each parameter of the tangent method
    source_weights: tuple[float, ...]
    majorants: tuple[Majorant, ...]  # of the kernel, then of each slope
    domain: Domain

    @property
    def pairs(self) -> int:
        """How many pairs of labels ⊕ and ⊖ there are."""
        return max(1, len(self.slopes))

    @property
    def labels(self) -> int:
        return 1 + 2 * self.pairs

    @property
    def bases(self) -> int:
        return 2 * self.majorants[0].terms

    @cached_property
    def dense(self) -> int:
        """Sizes below this have a fixed slot. Near √(2M), fixed and borrowed slots are fewest in all."""
        best = min(math.isqrt(2 * self.domain.mass), self.problem.particles)
        return min(self.domain.largest + 1, max(_LEAST_DENSE, best))

    @cached_property
    def borrowed(self) -> int:
        """Slots for larger sizes. Two systems cannot hold more; signed particles can."""
        return 2 * min(self.domain.mass // self.dense, self.problem.particles) + 16 * len(self.slopes)

    @property
    def source_burst(self) -> int:
        """How many tangent sources come at one instant. Bursts are faster, and at large N cost no variance."""
        return min(16, 1 << (self.problem.particles // 512).bit_length())

    @property
    def pair_time(self) -> float:
        return self.problem.particles / self.problem.concentration / self.majorants[0].scale

    @cached_property
    def programs(self) -> tuple[Program, ...]:
        return tuple(linearise(rate.node) for rate in (self.sides[0], *self.slopes))

    @cached_property
    def constants(self) -> Floats:
        """By K⁺, K⁻, then slope."""
        programs = (self.programs[0], *self.programs)
        table = np.zeros((len(programs), max(1, *(len(program.constants) for program in programs))))
        for row, program, rate in zip(table, programs, (*self.sides, *self.slopes), strict=True):
            row[: len(program.constants)] = program.constant_values(rate.params)
        return table

    @cached_property
    def weights(self) -> Ints:
        return np.stack([majorant.weights for majorant in self.majorants])

    @cached_property
    def scales(self) -> Floats:
        """By majorant: its scale, and the rate of a pair of unit weight relative to the kernel's."""
        scales = np.array([majorant.scale for majorant in self.majorants])
        return np.stack([scales, scales / scales[0] * (1, *self.source_weights)], axis=1)

    @cached_property
    def ratios(self) -> Floats:
        """Rate over majorant for small sizes, by majorant, x, y and side."""
        table = np.zeros((len(self.majorants), SMALL, SMALL, 2))
        y = self.domain.low[self.domain.low < SMALL]
        x = y[:, None]
        for index, majorant in enumerate(self.majorants):
            for side in range(2):
                rates = np.where(self.domain.can_meet(x, y), self.rate(index, side)(x, y), 0)
                table[index, x, y, side] = rates / majorant(x, y)
            for row, column, side in np.argwhere(~(np.abs(table[index]) <= 1)).tolist():
                raise self.rate(index, side).fault(row, column, float(majorant(row, column)))
        return table

    def rate(self, majorant: int, side: int) -> Rate:
        return self.slopes[majorant - 1] if majorant else self.sides[side]

    @cached_property
    def observed(self) -> Floats:
        """Each observable at each dense size."""
        return observe(self.problem._observables, np.arange(self.dense))

    @property
    def value_shape(self) -> tuple[int, int, int, int]:
        """One replica's observables: by time, pair, (difference, upper, lower) and observable."""
        return len(self.problem.times), self.pairs, 3, len(self.problem._observables)
