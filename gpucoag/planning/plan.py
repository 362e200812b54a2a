"""One labelled process, ready for a backend to run."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.node import names_in
from gpucoag.formula.program import Program, linearise
from gpucoag.model.kernel import Kernel
from gpucoag.model.model import Model
from gpucoag.model.reach import Reach
from gpucoag.model.timing import TimeFactor
from gpucoag.planning.clock import Clock
from gpucoag.planning.coefficients import Coefficients
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.mixing_tables import PAGE, MixingTables
from gpucoag.planning.observed import ObservedTable
from gpucoag.planning.process_tables import ProcessTables
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.slots import Slots
from gpucoag.planning.start import start_table

_LEAST_POPULATION_LIMIT = 10**8


class Spawner(NamedTuple):
    """What spawns signed particles: the slope of a law's rate, or of its factor in time."""

    pair: int
    law: int  # 0 for the kernel, and then the processes
    is_by_time: bool


@dataclass(frozen=True, eq=False)
class Plan:
    scheme: Scheme
    majorants: tuple[Majorant, ...]  # of the kernel, then of each slope
    reach: Reach
    slots: Slots
    clock: Clock
    room: float = 1.0  # for records, relative to the first guess

    @property
    def model(self) -> Model:
        return self.scheme.model

    @property
    def slopes(self) -> int:
        return len(self.scheme.gains)

    @property
    def pairs(self) -> int:
        """How many pairs of labels ⊕ and ⊖ there are."""
        return max(1, self.slopes)

    @property
    def labels(self) -> int:
        return 1 + 2 * self.pairs

    @property
    def trees(self) -> int:
        return self.labels + self.slopes

    @property
    def pair_bases(self) -> int:
        return 2 * self.majorants[0].terms

    @cached_property
    def movers(self) -> int:
        """The processes that move a particle, each of which adds a basis. Sources follow them."""
        return sum(not process.is_source for process in self.model.processes)

    @property
    def bases(self) -> int:
        return (self.pair_bases + self.movers + 1) // 2 * 2

    @property
    def dense(self) -> int:
        return self.slots.dense

    @property
    def borrowed(self) -> int:
        return self.slots.borrowed

    @cached_property
    def enlarged(self) -> "Plan | None":
        """With more slots, in which every replica takes the same path; None at the limit."""
        slots = self.slots.enlarged()
        return replace(self, slots=slots) if slots else None

    @property
    def mixing(self) -> MixingTables | None:
        return self.slots.mixing

    @property
    def pages(self) -> int:
        """For the particles' records. A class wastes half a page on average, and only some classes are occupied."""
        if not self.mixing:
            return 0
        particles = min(self.reach.particles, 2 * self.model.particles) * (1.15 if self.reach.is_open else 1)
        return math.ceil(self.room * (particles / PAGE + min(self.dense / 2, particles) + 2))

    @cached_property
    def with_more_pages(self) -> "Plan":
        return replace(self, room=1.5 * self.room)

    @property
    def spawn_burst(self) -> int:
        """How many spawns come at one instant. Bursts are faster, and at large N cost no variance."""
        return min(16, 1 << (self.model.particles // 512).bit_length())

    @property
    def most_particles(self) -> int:
        return min(max(_LEAST_POPULATION_LIMIT, 8 * self.reach.particles), 2**31 - 1)

    @property
    def pair_time(self) -> float:
        """How long a pair with one ticket each waits."""
        return self.model.space.volume / self.majorants[0].scale

    @cached_property
    def start(self) -> Ints:
        """Rows of a size, and then the running sums of `start_table`."""
        keys, sums = start_table(self.scheme, self.reach)
        return np.column_stack([np.append(self.slots.sizes_of(keys), 0), sums])

    @property
    def moves(self) -> ProcessTables | None:
        return self.slots.moves

    @cached_property
    def tickets(self) -> Ints:
        """By majorant, cell and basis."""
        table = self.slots.tickets
        return np.pad(table, ((0, 0), (0, 0), (0, self.bases - table.shape[2])))

    @cached_property
    def scales(self) -> Floats:
        return np.array([majorant.scale for majorant in self.majorants])

    @cached_property
    def spawners(self) -> list[Spawner]:
        rate_names = [names_in(self.model.kernel_law.of_size), *(process.names for process in self.model.processes)]
        # The feedback may move with any parameter.
        rate_names = [
            names | set(self.model.wrt) if names_in(law.formula) & set(self.model.feedback.names) else names
            for names, law in zip(rate_names, self.model.laws, strict=True)
        ]
        return [
            Spawner(pair, law, is_by_time)
            for pair, name in enumerate(self.scheme.gains)
            for law, names in enumerate(rate_names)
            for is_by_time in (False, True)
            if (self.scheme.time_factors[law][1 + pair] if is_by_time else name in names)
        ]

    @cached_property
    def rate_scales(self) -> Floats:
        """Attempts per ticket and per `pair_time`. The axes are the time segment, and the rate laws then spawners."""
        scales = [self.scales / self.scales[0]]
        for index, process in enumerate(self.model.processes):
            assert self.moves
            total = self.moves.tickets[index].sum(axis=1) if process.is_source else 1
            scales.append(self.moves.scales[index] * total * self.pair_time)
        # In a larger volume a pair meets less often, and a source brings more.
        powers = [-1, *(int(process.is_source) for process in self.model.processes)]
        scaled = 2.0 ** np.outer(self.clock.levels, powers)[:, :, None] * self.clock.term_bounds
        bounds, tickets = self.clock.bounds, list(self.scheme.gains.values())
        columns = [own[0] * bounds[:, law, 0] * scaled[:, law, 0] for law, own in enumerate(scales)]
        for pair, law, is_by_time in self.spawners:
            of_rate, of_factor = (0, 1 + pair) if is_by_time else (1 + pair, 0)
            columns.append(tickets[pair] * scales[law][of_rate] * bounds[:, law, of_factor] * scaled[:, law, of_rate])
        return np.stack(columns, axis=1)

    @cached_property
    def time_programs(self) -> list[list[Program | None]]:
        """By law and form."""
        return [
            [linearise(factor.node, ("t",)) if factor else None for factor in own] for own in self.scheme.time_factors
        ]

    @cached_property
    def constants(self) -> Floats:
        """The programs' numbers, by form: the kernel's, and then for each law its factor's in time."""
        of_pairs: list[Program | None] = [*self.slots.pair_programs] or [None] * len(self.scheme.forms)
        programs = [of_pairs, *self.time_programs]
        laws: list[tuple[Kernel | TimeFactor | None, ...]] = [self.scheme.kernels, *self.scheme.time_factors]
        values = [
            [
                each.constant_values(formula.params) if each and formula else []
                for each, formula in zip(*own, strict=True)
            ]
            for own in zip(programs, laws, strict=True)
        ]
        table = np.zeros(
            (len(programs), len(self.scheme.forms), max([1, *(len(each) for own in values for each in own)]))
        )
        for row, own in zip(table.reshape(-1, table.shape[-1]), itertools.chain(*values), strict=True):
            row[: len(own)] = own
        return table

    @property
    def jump_width(self) -> int:
        """The most terms that a process's rate has."""
        return self.moves.ratios.shape[-2] if self.moves else 1

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients.of(self.scheme, self.jump_width)

    @cached_property
    def slot_tables(self) -> dict[str, np.ndarray]:
        return self.slots.tables(self.scheme, self.clock)

    @cached_property
    def observed(self) -> ObservedTable:
        """By fixed slot. Slot 0 has the row of slot 1, and is never occupied."""
        return ObservedTable.of(self.scheme, self._dense_keys)

    @cached_property
    def mixing_factors(self) -> ObservedTable:
        return ObservedTable.of_mixing(self.scheme, self._dense_keys)

    @property
    def _dense_keys(self) -> Ints:
        return self.slots.keys_of(np.maximum(np.arange(self.dense), 1))

    @property
    def value_shape(self) -> tuple[int, int, int, int]:
        """One replica's observables: by time, pair, (difference, upper, lower) and column."""
        return len(self.model.times), self.pairs, 3, self.model.observables.columns
