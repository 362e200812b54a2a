"""Solves an answer's problem on other grids, within an allowance."""

from dataclasses import replace

import numpy as np

from gpucoag.accuracy.allowance import Allowance
from gpucoag.accuracy.jumps import sampling_excess
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.subject import Subject
from gpucoag.arrays import Floats
from gpucoag.model.forms import Side, sides_of
from gpucoag.model.model import Model, with_typical_rates
from gpucoag.model.smoothness import parameters_that_move_jumps
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.solved_answer import SolvedAnswer
from gpucoag.solving.stepping import MOST_WORK
from gpucoag.solving.system import System

# These tolerances are relative, for one step of the solver.
_RUN_TOLERANCE = 1e-5  # far below the noise of a run
_SOLUTION_TOLERANCE = 1e-6  # far below the grid's error of a solution, which it would be taken for
SIDE_TOLERANCE = 1e-6  # tighter than for a run's grids, since a difference divides the solver's error by ε
_SHORT_STEP_SHARE = 1 / 8  # of a run's step; a central difference then keeps 1/64 of that step's error

# A solve is not begun if the one on a grid half as fine shows that it cannot finish. Both numbers are empirical.
_COARSEST_TELLING_GRID = 8  # below it, the work is mostly overhead and predicts nothing
_WORK_RATIO = 2  # of a grid to one half as fine; it is 1.5 to 4 in the examples

# The work around the integration, which the solver does not count: posing the problem and reading its observables.
_WORK_PER_SOLVE = 1.5e7
_WORK_PER_ROW = 4e5  # for the value and for each derivative


class CoarseSolver:
    """A grid is given by its classes to a doubling. Each solve may raise `AllowanceSpentError`."""

    def __init__(self, subject: Subject, allowance: Allowance) -> None:
        self.subject = subject
        self.allowance = allowance
        self.work_done = 0.0
        self._models: dict[int, Model] = {}
        self._works: dict[tuple[int, bool], float] = {}  # by grid, and by whether growth hops
        if isinstance(subject.answer, SolvedAnswer) and subject.grid and not subject.answer.epsilons:
            self._works[subject.grid, subject.has_hops] = subject.answer.work

    def solve(self, grid: int, hops: bool = False) -> MeanField:
        """Solves for the density and its derivatives. With `hops`, growth hops as it does in a run."""
        self.allowance.require(_WORK_RATIO * self._works.get((grid // 2, hops), 0))
        solved = self.solve_at(grid, hops, _RUN_TOLERANCE if self.subject.record else _SOLUTION_TOLERANCE)
        if grid >= _COARSEST_TELLING_GRID:
            self._works[grid, hops] = solved.work
        return solved

    def solve_at(self, grid: int, hops: bool, tolerance: float) -> MeanField:
        """Does the same at this relative tolerance."""
        model = self.model_on(grid)
        system = System(model, Side(model.params), tuple(self.subject.answer.parameters), hops=hops)
        return self._integrate(system, tolerance)

    def solve_side(self, grid: int, side: Side) -> MeanField:
        """Solves one of the two systems of a run's difference, without derivatives."""
        return self._integrate(System(self.model_on(grid), side, hops=True), SIDE_TOLERANCE)

    def model_on(self, grid: int) -> Model:
        """Returns the problem on a grid. Rates that depend on composition are replaced by typical ones."""
        if grid not in self._models:
            self.allowance.require()
            self._models[grid] = _without_fraction_map(with_typical_rates(self.subject.model.with_grid(grid)))
        return self._models[grid]

    def numbers_of(self, solved: MeanField) -> Labelled:
        """Returns a solution in the subject's columns, with NaN where the solver cannot be trusted.

        Observables that jump in size are smoothed, so that their error follows the order of the grid.
        """
        system = solved.system
        model = replace(system.model, params=system.side.params)
        names = model.observables.names
        lineup = self.subject.lineup

        unknown = np.full(solved.densities.shape[:2], np.nan)
        observed = np.stack([solved.observables.get(name, unknown) for name in names], axis=-1)
        observed -= sampling_excess(model, solved.keys, solved.densities, observed, system.wrt)
        observed = Labelled(observed, system.wrt, names).select(lineup.names).array

        if model.space.is_physical:
            cells = solved.columns[..., model.observables.layout.number_spectrum] * lineup.channel_widths
        else:
            cells = lineup.cells_of_sizes(model.space.sizes(solved.keys), solved.densities)
        numbers = np.concatenate([observed, cells], axis=-1)
        labelled = Labelled(np.where(solved.trusted[:, None], numbers, np.nan), system.wrt, lineup.names)
        for name in system.wrt:
            if name in self.subject.steps and name in parameters_that_move_jumps(system.model):
                labelled.derivative(name)[:] = self._short_difference(system, name)
        return labelled

    def _short_difference(self, system: System, name: str) -> Floats:
        """Stands for the solver's derivative where that leaves out a jump in time, which a run's difference sees."""
        step = self.subject.steps[name]
        step = step._replace(epsilon=_SHORT_STEP_SHARE * step.epsilon)
        values = []
        for side in sides_of(system.model, name, step):
            solved = self._integrate(System(system.model, side, hops=system.hops), _SHORT_STEP_SHARE * SIDE_TOLERANCE)
            values.append(self.numbers_of(solved).value)
        upper, lower = values
        return np.asarray((upper - lower) / step.epsilon)

    def _integrate(self, system: System, tolerance: float) -> MeanField:
        allowance = self.allowance
        overhead = _WORK_PER_SOLVE + _WORK_PER_ROW * system.row_count
        allowance.require(overhead)
        most_work = min(allowance.work_left - overhead, MOST_WORK)
        solved = MeanField.of(system, progress=lambda _: allowance.require(), tolerance=tolerance, most_work=most_work)
        allowance.spend(overhead + solved.work)
        self.work_done += overhead + solved.work
        if solved.complaint:  # if the work has run out, that is the cause and not what the solver says
            allowance.require()
        return solved


def _without_fraction_map(model: Model) -> Model:
    """The solver cannot fill the map, whose columns would take most of a solution's memory."""
    mixing = replace(model.observables.mixing, mapped=None)
    return replace(model, observables=replace(model.observables, mixing=mixing))
