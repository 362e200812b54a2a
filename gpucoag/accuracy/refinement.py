"""The grid refinement study: which solves the error check makes, in which order, and when it stops."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gpucoag import limits
from gpucoag.accuracy import richardson
from gpucoag.accuracy.allowance import AllowanceSpentError
from gpucoag.accuracy.coarse_solver import SIDE_TOLERANCE, CoarseSolver
from gpucoag.accuracy.interpolation import interpolation_error
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.resolution import RateProbe
from gpucoag.accuracy.richardson import Extrapolation
from gpucoag.accuracy.scales import scales_of
from gpucoag.accuracy.subject import Subject
from gpucoag.accuracy.typical_rates import as_far_as_shown
from gpucoag.errors import GpucoagError
from gpucoag.model.forms import sides_of
from gpucoag.solving.mean_field import TOLERANCE, MeanField

_GRIDS_FOR_WHOLE_SIZES = (2, 4, 8, 16, 32)  # a grid of 1 is too coarse to follow its order, and finer ones are slow
_DOUBLINGS = range(-6, 6)  # of an answer's own grid; enough to come from any grid to the range above
_SHARE_FOR_SHARPENING = 0.5  # of the work that is left once every error has an estimate; more is not worth the wait
_GRID_FOR_TOLERANCE = 4  # it is quick, and a problem that magnifies the solver's errors does so there too
_TIGHTENING = 1 / 30  # of the tolerance; the tighter solve's own error is then a small part of the difference

# An uncertainty below any of these is not worth a finer grid. They were tuned on bench.errors.
_SETTLED_OBSERVABLE = 0.002  # as a share of its scale
_SETTLED_DISTRIBUTION = 0.02  # likewise
_SETTLED_SHARE_OF_ERROR = 0.5  # of the grid's error, to which the noise is added


@dataclass(eq=False)
class Refinement:
    """What the solver has found out about an answer. It fills as the study goes, which may stop at any point.

    Attributes:
        solutions: The numbers on each grid, where growth does not hop.
        hop_solutions: The same where it hops, if the answer's own growth does.
        interpolation_errors: What the interpolation of percentiles leaves uncertain in each of `solutions`.
        step_bias: The solver's differences at the run's steps, less its derivatives.
        tolerance_shift: The numbers on a coarse grid at the tolerance of `solve`, less those at a far tighter one.
        finest: The solution without hops on the finest grid that the study has solved.
        complaint: Why the solver cannot be trusted at some time.
        obstacle: Why the study ended early.
    """

    subject: Subject
    solutions: dict[int, Labelled] = field(default_factory=dict)
    hop_solutions: dict[int, Labelled] = field(default_factory=dict)
    interpolation_errors: dict[int, Labelled] = field(default_factory=dict)
    step_bias: Labelled | None = None
    tolerance_shift: Labelled | None = None
    finest: MeanField | None = None
    complaint: str | None = None
    obstacle: str | None = None

    def extrapolation(self) -> Extrapolation:
        """Extrapolates the solutions so far. The result is NaN wherever they do not suffice."""
        subject = self.subject
        if len(self.solutions) < 2 or (subject.has_hops and not self.hop_solutions):
            return Extrapolation.unknown(like=subject.numbers)
        extrapolation = richardson.extrapolate(self.solutions, subject.grid)
        if subject.has_hops:
            assert subject.grid
            extrapolation = richardson.with_hops(extrapolation, self.hop_solutions, subject.grid)
        elif subject.has_smooth_growth:
            extrapolation = richardson.with_observed_order(extrapolation, self.solutions)
        extrapolation = self._with_interpolation(extrapolation)
        if subject.model.has_mixed_rates:
            return as_far_as_shown(extrapolation, subject)
        return extrapolation

    def _with_interpolation(self, extrapolation: Extrapolation) -> Extrapolation:
        """Adds the finest solution's error of interpolation. At worst that falls as the classes' width itself."""
        finest = max(self.solutions)
        error = self.interpolation_errors[finest]
        width_ratio = min(finest / (self.subject.grid or math.inf), 1)
        return replace(
            extrapolation,
            limit_uncertainty=extrapolation.limit_uncertainty + error,
            error_uncertainty=extrapolation.error_uncertainty + error * width_ratio,
        )


def refine(solver: CoarseSolver) -> Refinement:
    """Solves on ever finer grids, until the extrapolation has settled, the allowance is spent or the solver fails."""
    subject = solver.subject
    refinement = Refinement(subject)
    if subject.grid and subject.record is None:
        # A solution is itself one of the study's solves.
        solutions = refinement.hop_solutions if subject.has_hops else refinement.solutions
        solutions[subject.grid] = subject.numbers - subject.sampling_excess
        if not subject.has_hops:
            keys, densities = subject.densities_by_class()
            error = interpolation_error(subject.model, keys, densities, subject.numbers)
            refinement.interpolation_errors[subject.grid] = error
    try:
        if subject.grid or subject.steps or subject.has_particle_error:
            with np.errstate(all="ignore"):
                _solve_until_settled(refinement, solver)
    except AllowanceSpentError as error:
        refinement.obstacle = str(error)
    except GpucoagError as error:
        refinement.obstacle = f"the solver cannot take this problem: {error.args[0]}".removesuffix(".")
    if subject.record is None and len(refinement.solutions) > 1:
        # If these solves fail, a bound stands in for them. So they come last.
        with contextlib.suppress(AllowanceSpentError, GpucoagError), np.errstate(all="ignore"):
            refinement.tolerance_shift = _solve_at_two_tolerances(refinement, solver)
    return refinement


def _solve_until_settled(refinement: Refinement, solver: CoarseSolver) -> None:
    """The grid comes before the steps in case the allowance runs out, since its error has no other estimate."""
    subject = refinement.subject
    # The stand-in for rates that depend on composition says nothing about the steps.
    can_measure_steps = bool(subject.steps) and not subject.model.has_mixed_rates
    has_all_errors = False
    for index, grid in enumerate(_resolving_grids(refinement)):
        _add_solution(refinement, solver, grid, hops=False)
        if hop_grid := _hop_grid_after(refinement, grid, is_coarsest=index == 0):
            _add_solution(refinement, solver, hop_grid, hops=True)
        if len(refinement.solutions) < richardson.GRIDS_FOR_UNCERTAINTY:
            continue
        if not has_all_errors:
            if can_measure_steps:
                refinement.step_bias = _solve_differences(refinement, solver, grid)
            solver.allowance.keep_to_share(_SHARE_FOR_SHARPENING)
            has_all_errors = True
        if _is_settled(refinement):
            return
    if can_measure_steps and refinement.step_bias is None and refinement.solutions:  # few grids were fine enough
        refinement.step_bias = _solve_differences(refinement, solver, min(refinement.solutions))


def _resolving_grids(refinement: Refinement) -> Iterator[int]:
    """Leaves out the grids that miss a feature of a rate. The answer's own stays, since its error is what is wanted."""
    subject = refinement.subject
    probe = RateProbe.of(subject)
    for grid in _grids_to_solve(refinement):
        if grid == subject.grid or probe.is_resolved_by(grid):
            yield grid
    if len(refinement.solutions) < 2:
        refinement.obstacle = "a rate changes with the size in more detail than the grids of the check can follow"


def _grids_to_solve(refinement: Refinement) -> list[int]:
    """Returns them from coarse to fine. For an answer on a grid they are the halves and doubles of that one."""
    own_grid = refinement.subject.grid
    if own_grid is None:
        return list(_GRIDS_FOR_WHOLE_SIZES)
    coarsest = min(own_grid, _GRIDS_FOR_WHOLE_SIZES[0])
    finest = min(max(_GRIDS_FOR_WHOLE_SIZES[-1], 2 * own_grid), limits.MAX_RESOLUTION)
    candidates = {round(own_grid * 2.0**doublings) for doublings in _DOUBLINGS}
    grids = sorted(grid for grid in candidates if coarsest <= grid <= finest)
    if own_grid not in refinement.solutions:
        return grids
    # The two nearest coarser grids say most about one that is solved already.
    coarser = [grid for grid in grids if grid < own_grid]
    finer = [grid for grid in grids if grid > own_grid]
    return coarser[-2:] + finer


def _hop_grid_after(refinement: Refinement, grid: int, is_coarsest: bool) -> int | None:
    """Returns the grid to solve with hops once this one is solved without. None is finer than the answer's own."""
    own_grid = refinement.subject.grid
    if not refinement.subject.has_hops or own_grid is None or own_grid in refinement.hop_solutions:
        return None
    if grid >= own_grid:
        return own_grid
    return None if is_coarsest else grid


def _add_solution(refinement: Refinement, solver: CoarseSolver, grid: int, hops: bool) -> None:
    solved = solver.solve(grid, hops)
    numbers = solver.numbers_of(solved)
    if hops:
        refinement.hop_solutions[grid] = numbers
    else:
        refinement.solutions[grid] = numbers
        refinement.interpolation_errors[grid] = interpolation_error(
            solved.system.model, solved.keys, solved.densities, numbers
        )
        if grid == max(refinement.solutions):
            refinement.finest = solved
    if solved.complaint:
        refinement.complaint = solved.complaint


def _solve_differences(refinement: Refinement, solver: CoarseSolver, grid: int) -> Labelled:
    """Returns the bias that the run's steps cause on a grid. It gives up as soon as not all of them can be solved."""
    subject = refinement.subject
    if subject.has_hops:
        grid = max(refinement.hop_solutions)
        exact = refinement.hop_solutions[grid]
    else:
        exact = refinement.solutions[grid]

    bias = exact.filled(0)
    least_work = math.inf
    for index, (name, step) in enumerate(subject.steps.items()):
        work_before = solver.work_done
        sides = sides_of(solver.model_on(grid), name, step)
        upper, lower = (solver.numbers_of(solver.solve_side(grid, side)).value for side in sides)
        miss = (upper - lower) / step.epsilon - exact.derivative(name)
        # What the solver's tolerance on the two systems can explain is no error of the step.
        solver_error = 2 * SIDE_TOLERANCE * np.abs(upper) / step.epsilon
        bias.derivative(name)[:] = np.sign(miss) * np.maximum(np.abs(miss) - solver_error, 0)
        if index == 0:  # a run takes its values from the first parameter's two systems
            bias.value[:] = step.upper_share * upper + (1 - step.upper_share) * lower - exact.value

        least_work = min(least_work, solver.work_done - work_before)
        steps_left = len(subject.steps) - index - 1
        if steps_left:
            solver.allowance.require(least_work * steps_left)
    return bias


def _solve_at_two_tolerances(refinement: Refinement, solver: CoarseSolver) -> Labelled:
    """Returns what the tolerance of `solve` leaves wrong on a coarse grid that can stand in for the problem."""
    subject = refinement.subject
    assert subject.grid
    grid = min(subject.grid, _GRID_FOR_TOLERANCE)
    if not RateProbe.of(subject).is_resolved_by(grid):
        grid = min(refinement.solutions)
    tight = solver.solve_at(grid, subject.has_hops, _TIGHTENING * TOLERANCE)
    usual = solver.solve_at(grid, subject.has_hops, TOLERANCE)
    return solver.numbers_of(usual) - solver.numbers_of(tight)


def _is_settled(refinement: Refinement) -> bool:
    """Says whether the extrapolation's uncertainty is small beside the errors, or beside the numbers themselves."""
    subject = refinement.subject
    if subject.has_hops and not refinement.hop_solutions:
        return False
    if subject.has_smooth_growth and max(refinement.solutions) <= richardson.FINEST_IRREGULAR_GRID:
        return False  # coarser grids may agree by chance
    extrapolation = refinement.extrapolation()
    uncertainty = extrapolation.error_uncertainty
    if subject.has_particle_error:  # that one is measured from the limit
        uncertainty = uncertainty + extrapolation.limit_uncertainty

    limit = extrapolation.limit.array
    best = subject.labelled(np.where(np.isnan(limit), subject.numbers.array, limit))
    negligible = scales_of(best, subject.model.params)
    negligible.observed[:] *= _SETTLED_OBSERVABLE
    negligible.distribution[:] *= _SETTLED_DISTRIBUTION
    beside_errors = subject.half_widths.summed() + extrapolation.error.summed() * _SETTLED_SHARE_OF_ERROR

    is_too_uncertain = uncertainty.summed().array > np.fmax(beside_errors.array, negligible.array)
    return not is_too_uncertain[..., subject.is_watched].any()
