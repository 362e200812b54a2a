"""A job's plans, of which only so many keep their tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from gpucoag import limits
from gpucoag.planning.clock import Clock
from gpucoag.planning.exact.slots import ExactSlots
from gpucoag.planning.forecast import Forecast
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.plan import Plan
from gpucoag.planning.planner import Planner
from gpucoag.planning.rounding import ceiling_division
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.slots import Slots

KEPT_TABLE_BYTES = 2**28


@dataclass(frozen=True, eq=False, kw_only=True)
class Plans:
    """One plan for each scheme.

    The tables of a thousand parameters would take gigabytes. So the first plans are kept, and any other is made anew
    each time that it is asked for. It is the same plan, and gives the same counts.
    """

    schemes: Sequence[Scheme]
    majorants: tuple[Majorant, ...]  # of each scheme in turn, and equally many for each
    planner: Planner
    forecast: Forecast

    def __len__(self) -> int:
        return len(self.schemes)

    def __getitem__(self, index: int) -> Plan:
        if 0 <= index < len(self.kept):
            return self.kept[index]
        return self._new_plan(range(len(self))[index])

    def __iter__(self) -> Iterator[Plan]:
        return (self[index] for index in range(len(self)))

    @cached_property
    def kept(self) -> tuple[Plan, ...]:
        """The first plans: those of the usual number of parameters, and as many more as fit KEPT_TABLE_BYTES."""
        first = self._new_plan(0)
        count = ceiling_division(limits.USUAL_DERIVATIVES, first.pairs)
        if len(self) > count:  # the plans of one job are of about the same size
            count = max(count, KEPT_TABLE_BYTES // first.table_bytes)
        return first, *(self._new_plan(index) for index in range(1, min(count, len(self))))

    def _new_plan(self, index: int) -> Plan:
        scheme = self.schemes[index]
        first = index * scheme.majorants
        majorants = self.majorants[first : first + scheme.majorants]
        return Plan(
            scheme=scheme,
            majorants=majorants,
            reach=self.planner.reach,
            slots=self._slots(index, majorants),
            clock=Clock.of(scheme, self.forecast.rescaling),
        )

    def _slots(self, index: int, majorants: tuple[Majorant, ...]) -> Slots:
        """Returns the slots of the scheme at this place."""
        scheme = self.schemes[index]
        if not scheme.model.has_exact_sizes:
            return self.planner.slots(scheme, majorants)
        forecast = self.forecast
        mover_bounds = forecast.mover_bounds[index] if forecast.mover_bounds else ()
        return ExactSlots.of(scheme, self.planner.reach, majorants[0], mover_bounds, forecast.schedules)
