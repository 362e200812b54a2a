"""One scheme with all its tables, ready for a backend to run."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.node import names_in
from gpucoag.formula.program import Program, linearise
from gpucoag.model.model import Model
from gpucoag.model.reach import Reach
from gpucoag.planning.clock import Clock
from gpucoag.planning.coefficients import Coefficients
from gpucoag.planning.exact.slots import ExactSlots
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.mixing_tables import MixingTables
from gpucoag.planning.observed import ObservedTable
from gpucoag.planning.process_tables import ProcessTables
from gpucoag.planning.scheme import KERNEL, Part, Scheme
from gpucoag.planning.slots import Slots
from gpucoag.planning.start import StartTable
from gpucoag.planning.triangle import row_start

# A replica stops if its population outgrows both of these, or a 32-bit count.
_LEAST_POPULATION_LIMIT = 10**8
_MOST_POPULATION_GROWTH = 8  # relative to what its start and sources are expected to bring

_OPEN_POPULATION_ROOM = 1.15  # for records, since a population under processes fluctuates
_ROOM_GROWTH = 1.5  # whenever the pages run out

_PARTICLES_PER_BURST = 512  # a burst has one or two spawns for so many particles
_LARGEST_BURST = 16


class Spawner(NamedTuple):
    """What spawns signed particles: the slope of a law's formula in sizes, or of its factor in time.

    By the product rule, one of the two is taken as a slope and the other as a value.
    """

    pair: int  # of labels, and so the parameter
    law: int  # KERNEL, and then the processes
    is_by_time: bool

    @property
    def size_form(self) -> int:
        """The form in which the formula in sizes is taken."""
        return 0 if self.is_by_time else 1 + self.pair

    @property
    def time_form(self) -> int:
        """The form in which the factor in time is taken."""
        return 1 + self.pair if self.is_by_time else 0


class Constants(NamedTuple):
    """The numbers in the formulas' programs. Zeros pad all rows to one length."""

    of_pairs: Floats  # by form and constant
    of_time: Floats  # by law, form and constant


class ValueShape(NamedTuple):
    """The shape of one replica's observables."""

    times: int
    pairs: int
    parts: int
    columns: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Computes each table when it is first needed.

    Attributes:
        majorants: That of the kernel, and then that of each slope.
        room: The room for records, relative to the first guess.
    """

    scheme: Scheme
    majorants: tuple[Majorant, ...]
    reach: Reach
    slots: Slots
    clock: Clock
    room: float = 1.0

    @property
    def model(self) -> Model:
        return self.scheme.model

    @property
    def slopes(self) -> int:
        """How many parameters have signed particles."""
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
        """How many trees of prefix sums there are: one for each label, and one for the base under each slope."""
        return self.labels + self.slopes

    @property
    def pair_bases(self) -> int:
        """How many bases the kernel's majorant has."""
        return 2 * self.majorants[0].terms

    @cached_property
    def movers(self) -> int:
        """How many processes move a particle. Each adds a basis, and the sources come after them."""
        return sum(not process.is_source for process in self.scheme.jumping_processes)

    @property
    def bases(self) -> int:
        """How many bases there are in all. The number is made even, since the compiled code adds two at a time."""
        return (self.pair_bases + self.movers + 1) // 2 * 2

    @property
    def dense(self) -> int:
        return self.slots.dense

    @property
    def borrowed(self) -> int:
        return self.slots.borrowed

    @property
    def moves(self) -> ProcessTables | None:
        return self.slots.moves

    @property
    def exact(self) -> ExactSlots | None:
        """The slots, if they are the buckets of exact sizes."""
        return self.slots if isinstance(self.slots, ExactSlots) else None

    @property
    def mixing(self) -> MixingTables | None:
        return self.slots.mixing

    @cached_property
    def enlarged(self) -> "Plan | None":
        """A plan with more slots, in which every replica takes the same path. It is None at the limit."""
        slots = self.slots.enlarged()
        return replace(self, slots=slots) if slots else None

    @property
    def pages(self) -> int:
        """How many pages a replica has for its particles' records."""
        records = self.slots.records
        if not records.fields:
            return 0
        particles: float = min(self.reach.particles, 2 * self.model.particles)
        if self.reach.is_open:
            particles *= _OPEN_POPULATION_ROOM
        wasted_pages = min(self.dense / 2, particles)  # an occupied class wastes half a page on average
        return math.ceil(self.room * (particles / records.page + wasted_pages + 2))

    @property
    def record_words(self) -> int:
        """How many numbers those pages hold."""
        records = self.slots.records
        return self.pages * records.page * len(self.scheme.sides) * records.words

    @cached_property
    def with_more_pages(self) -> "Plan":
        return replace(self, room=_ROOM_GROWTH * self.room)

    @property
    def spawn_burst(self) -> int:
        """How many spawns come at one instant. Bursts are faster, and at large N cost no variance."""
        power_of_two = 1 << (self.model.particles // _PARTICLES_PER_BURST).bit_length()
        return min(_LARGEST_BURST, power_of_two)

    @property
    def most_particles(self) -> int:
        limit = max(_LEAST_POPULATION_LIMIT, _MOST_POPULATION_GROWTH * self.reach.particles)
        return min(limit, 2**31 - 1)

    @property
    def pair_time(self) -> float:
        """How long a pair with one ticket each waits."""
        return self.model.space.volume / self.majorants[0].scale

    @cached_property
    def start(self) -> StartTable:
        return StartTable.of(self.scheme, self.reach)

    @property
    def start_sizes(self) -> Ints:
        """The size of each row of `start`, as the engines know it."""
        return self.slots.sizes_of(self.start.keys)

    @cached_property
    def tickets(self) -> Ints:
        """A particle's tickets, by majorant, cell and basis."""
        table = self.slots.tickets
        return np.pad(table, ((0, 0), (0, 0), (0, self.bases - table.shape[2])))

    @cached_property
    def scales(self) -> Floats:
        return np.array([majorant.scale for majorant in self.majorants])

    @cached_property
    def spawners(self) -> list[Spawner]:
        """The tangent method's spawners, without those whose slope is always 0."""
        spawners = []
        for pair, name in enumerate(self.scheme.gains):
            for law in range(len(self.scheme.laws)):
                if name in self._names_in_sizes(law):
                    spawners.append(Spawner(pair, law, is_by_time=False))
                by_time = Spawner(pair, law, is_by_time=True)
                if self.scheme.time_factors[law][by_time.time_form]:
                    spawners.append(by_time)
        return spawners

    def _names_in_sizes(self, law: int) -> frozenset[str]:
        """Returns the names that a law moves with, apart from its factor in time."""
        model = self.model
        names = names_in(model.kernel_law.of_size) if law == KERNEL else model.processes[law - 1].names
        if names_in(model.laws[law].formula) & set(model.feedback.names):  # which may move with any parameter
            return names | set(model.wrt)
        return names

    @cached_property
    def rate_scales(self) -> Floats:
        """Attempts per ticket and per `pair_time`, by segment and column. The spawners' columns follow the laws'."""
        columns = []
        for law in range(len(self.scheme.laws)):
            columns.append(self._rate_scale(law, size_form=0, time_form=0, gain=1.0))
        gains = list(self.scheme.gains.values())
        for spawner in self.spawners:
            columns.append(self._rate_scale(spawner.law, spawner.size_form, spawner.time_form, gains[spawner.pair]))
        return np.stack(columns, axis=1)

    def _rate_scale(self, law: int, size_form: int, time_form: int, gain: float) -> Floats:
        """Returns one column of `rate_scales`."""
        majorant = self.scheme.majorant_of(size_form)
        if law == KERNEL:
            scale = self.scales[majorant] / self.scales[0]
            volume_power = -1  # in a larger volume a pair meets less often
        else:
            process = law - 1
            scale = self.slots.process_scales[process, majorant] * self.pair_time
            volume_power = 1 if self.model.processes[process].is_source else 0
        size_bounds = 2.0 ** (volume_power * self.clock.levels) * self.clock.term_bounds[:, law, size_form]
        return np.asarray(gain * scale * self.clock.bounds[:, law, time_form] * size_bounds)

    @cached_property
    def time_programs(self) -> list[list[Program | None]]:
        """The code of the time factors, by law and form."""
        programs = []
        for factors in self.scheme.time_factors:
            programs.append([linearise(factor.node, ("t",)) if factor else None for factor in factors])
        return programs

    @cached_property
    def constants(self) -> Constants:
        forms = self.scheme.forms
        of_pairs = {}
        for form, pair_program in enumerate(self.slots.pair_programs):
            of_pairs[form] = pair_program.constant_values(forms[form].params)
        of_time = {}
        for law, programs in enumerate(self.time_programs):
            for form, program in enumerate(programs):
                if program:
                    of_time[law, form] = program.constant_values(forms[form].params)

        length = max([1, *map(len, of_pairs.values()), *map(len, of_time.values())])
        constants = Constants(np.zeros((len(forms), length)), np.zeros((len(self.scheme.laws), len(forms), length)))
        for form, values in of_pairs.items():
            constants.of_pairs[form, : len(values)] = values
        for (law, form), values in of_time.items():
            constants.of_time[law, form, : len(values)] = values
        return constants

    @property
    def jump_width(self) -> int:
        """The most terms that a process's rate has."""
        return self.moves.width if self.moves else 1

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients.of(self.scheme, self.jump_width)

    @cached_property
    def slot_tables(self) -> dict[str, np.ndarray]:
        return self.slots.tables(self.scheme, self.clock)

    @cached_property
    def observed(self) -> ObservedTable:
        """The observables' values, with a row for each dense slot."""
        return ObservedTable.of(self.scheme, self._dense_keys)

    @cached_property
    def mixing_factors(self) -> ObservedTable:
        """The factors of the sums over records, with a row for each dense slot."""
        return ObservedTable.of_mixing(self.scheme, self._dense_keys)

    @property
    def _dense_keys(self) -> Ints:
        """The key of each dense slot. Slot 0 is never occupied, and takes that of slot 1."""
        return self.slots.keys_of(np.maximum(np.arange(self.dense), 1))

    @property
    def table_bytes(self) -> int:
        """About the most memory that its large tables can take: those by pair of cells, by slot and by time."""
        return self._table_bytes(cells=len(self.majorants[0].tickets))

    @property
    def bytes_in_use(self) -> int:
        """About what those tables take as far as runs have needed them, with those of its enlargements so far."""
        in_use = self._table_bytes(cells=min(len(self.majorants[0].tickets), self.dense))
        for name in ("enlarged", "with_more_pages"):
            larger: Plan | None = vars(self).get(name)  # the property itself would make one
            if larger:
                in_use += larger.bytes_in_use
        return in_use

    def _table_bytes(self, cells: int) -> int:
        by_pair = row_start(cells) * len(self.scheme.forms) * self.scheme.kernel_width
        by_slot = max(cells, self.dense) * self.pairs * len(Part) * len(self.model.observables.formulas)
        by_time = self.coefficients.values.size + self.coefficients.periods + self.clock.bounds.size
        return 8 * int(by_pair + by_slot + by_time)

    @property
    def value_shape(self) -> ValueShape:
        columns = self.model.observables.layout.count
        return ValueShape(times=len(self.model.times), pairs=self.pairs, parts=len(Part), columns=columns)
