"""The answer whose errors are measured, and what all estimators need to know of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.accuracy.answers import any_answer
from gpucoag.accuracy.jumps import sampling_excess
from gpucoag.accuracy.labelled import Labelled
from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.fields.lineup import Lineup
from gpucoag.model.forms import Step
from gpucoag.model.model import Model
from gpucoag.model.observables import Obstacle
from gpucoag.results.record import Record
from gpucoag.results.result import Result, record_of
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.solving.solution import Solution

ERRORS_PER_HALF_WIDTH = 2  # standard errors in the half-width of a 95% interval, roughly


@dataclass(frozen=True, eq=False)
class Subject:
    """A run or a solution.

    Attributes:
        record: The run's, or None for a solution.
        is_finite_system: Whether it is a run whose N particles are what is meant, and not the mean field.
        has_hops: Whether it has growth that hops from class to class, which makes the grid's error of first order.
    """

    answer: Answer
    record: Record | None
    is_finite_system: bool
    has_hops: bool

    @classmethod
    def of(cls, outcome: Result | Solution, finite: bool) -> "Subject":
        answer = any_answer(outcome)
        grows = any(process.can_grow for process in answer.model.processes)
        if isinstance(outcome, Solution):
            return cls(answer, record=None, is_finite_system=False, has_hops=grows and outcome.hops)
        return cls(
            answer,
            record=record_of(outcome),
            is_finite_system=finite,
            has_hops=grows and not answer.model.has_exact_sizes,
        )

    @property
    def model(self) -> Model:
        return self.answer.model

    @property
    def grid(self) -> int | None:
        """The classes to a doubling, or None on whole sizes."""
        return self.model.spec.grid

    @property
    def has_exact_sizes(self) -> bool:
        """Whether it is a run that rounds no size. A solution of the same problem has its grid."""
        return self.record is not None and self.model.has_exact_sizes

    @property
    def has_smooth_growth(self) -> bool:
        """Whether it is a solution with growth that does not hop."""
        grows = any(process.can_grow for process in self.model.processes)
        return grows and self.record is None and not self.has_hops

    @property
    def steps(self) -> Mapping[str, Step]:
        """The step of each parameter, if this is a run that takes differences."""
        return self.record.job.setup.steps if self.record else {}

    @property
    def has_particle_error(self) -> bool:
        """Whether it is a run that stands for the mean field."""
        return self.record is not None and not self.is_finite_system

    @cached_property
    def finite_observables(self) -> list[str]:
        """Those that only a finite system has: its largest particles, and probabilities."""
        listed = self.model.observables.listed
        return [observable.name for observable in listed if observable.obstacles - {Obstacle.MIXING}]

    @property
    def depends_on_n(self) -> bool:
        """Whether some of its numbers are meant for its own N, so that a run with another N says nothing of them."""
        return self.is_finite_system or bool(self.finite_observables)

    @cached_property
    def lineup(self) -> Lineup:
        return Lineup(self.answer)

    def labelled(self, array: Floats) -> Labelled:
        return Labelled(array, self.answer.parameters, self.lineup.names)

    @property
    def numbers(self) -> Labelled:
        """Its values and derivatives."""
        return self.labelled(self.lineup.values)

    @property
    def half_widths(self) -> Labelled:
        """The half-widths of their 95% intervals, which are 0 for a solution."""
        return self.labelled(self.lineup.noise)

    @property
    def standard_errors(self) -> Labelled:
        return self.half_widths / ERRORS_PER_HALF_WIDTH

    def zeros(self) -> Labelled:
        return self.numbers.filled(0)

    @cached_property
    def is_watched(self) -> Flags:
        """Whether each column of a summed array matters by itself. The accounts only explain the other columns."""
        accounts = self.model.observables.accounts
        is_own = [name not in accounts for name in self.lineup.names]
        return np.append(is_own, True)

    @cached_property
    def sampling_excess(self) -> Labelled:
        """What observables with a jump in size have gained by being sampled at the classes of its grid."""
        excess = self.zeros()
        if isinstance(self.model.space, GridSpace):
            keys, densities = self.densities_by_class()
            observed = self.numbers.observed
            excess.observed[:] = sampling_excess(self.model, keys, densities, observed, self.answer.parameters)
        return excess

    def densities_by_class(self) -> tuple[Ints, Floats]:
        """Returns the keys of its classes on a grid, and the density and its derivatives by row, time and key."""
        answer = self.answer
        space = self.model.space
        assert isinstance(space, GridSpace)
        keys, _ = space.grid.locate(answer.sizes)
        slopes = [answer[Key(DENSITY, Aspect.DERIVATIVE, name)].values for name in answer.parameters]
        return keys, np.array([answer.central(DENSITY), *slopes])
