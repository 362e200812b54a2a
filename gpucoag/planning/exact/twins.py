"""A difference between two schedules, which measures the error of the steps in time."""

from dataclasses import dataclass
from functools import cached_property

from gpucoag.model.forms import Side, Step
from gpucoag.planning.job import Setup
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.schemes import DifferenceScheme

_SCHEDULE = "@schedule"  # stands where a parameter's name would, and no user's name can be the same


@dataclass(frozen=True, eq=False, kw_only=True)
class TwinScheme(DifferenceScheme):
    """Two systems with the same parameters. They differ only by their schedules, so Double couples them closely."""

    side: Side

    @property
    def steps(self) -> dict[str, Step]:
        return {}

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        return self.side, self.side


@dataclass(frozen=True, eq=False)
class TwinSetup(Setup):
    """Its forecast has two schedules. The difference is the first one's numbers less the second one's.

    Only its estimator can be read, since it has no parameter that the fields of an answer could be derivatives by.
    """

    side: Side

    @cached_property
    def schemes(self) -> list[Scheme]:
        return [TwinScheme(self.model, self.method, {_SCHEDULE: 1.0}, side=self.side)]
