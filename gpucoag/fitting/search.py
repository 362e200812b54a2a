"""The global search: a descent from the first guess and, if that one leads nowhere, restarts from elsewhere."""

import math
from collections.abc import Iterator

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError
from gpucoag.fitting.descent import Descent
from gpucoag.fitting.diagnostics import explains_data, is_held_by_bounds
from gpucoag.fitting.gauss_newton import bounded_step
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.penalised import linearised
from gpucoag.fitting.predictors import Solver
from gpucoag.fitting.smoothing import descend_and_smooth
from gpucoag.fitting.unknowns import Unknowns
from gpucoag.fitting.warm_start import warm_start
from gpucoag.formula.entries import without_index

_BETTER_RESTART = 0.999  # a restart must lower the cost to this share, or it has only found the same minimum
_LINE_SEARCH_ROUNDS = 3
_LINE_SEARCH_DECADES = (1.5, 3.0, 4.5, 6.0, 7.5, 9.0)  # how far a line search moves, in both directions
_MOST_LINES = 32  # along ridges, and along axes; each takes about a dozen solves
_RIDGE_SINGULAR_VALUE = 0.01  # a direction is a ridge if its singular value is below this share of the largest

# A valley is probed if the misfit is above this, and also above this multiple of the data's noise.
_NEGLIGIBLE_MISFIT = 0.002
_MISFIT_OVER_NOISE = 1.2
_PROBE_FACTOR = 5.0  # by which a probe changes the parameter that moves most
_PROMISING_PROBE = 0.5  # a descent follows a probe that promises to lower the cost to this share
_BETTER_VALLEY = 0.9  # and its end is taken if it does lower the cost to this share


def search(objective: Objective) -> Descent:
    """Return the lowest minimum that the descents reach. They stop at the first that is convincing."""
    restarts = _Restarts(objective)
    for point in restarts.starting_points():
        restarts.descend_from(point)
        if restarts.best is not None and _is_convincing(objective, restarts.best):
            break
    if restarts.best is None:
        raise objective.first_failure or InputError("The model has no finite values for the data at the first guess.")
    objective.penalty = restarts.best.end.penalty
    descent = _probe_valley(objective, restarts.best)
    objective.penalty = descent.end.penalty
    return descent


class _Restarts:
    """Proposes starting points, and keeps the best descent so far."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.best: Descent | None = None

    def descend_from(self, point: Floats) -> None:
        start = self._objective.evaluate(point)
        if start is None:
            return
        descent = descend_and_smooth(self._objective, start)
        if self.best is None or descent.end.cost < _BETTER_RESTART * self.best.end.cost:
            self.best = descent

    def starting_points(self) -> Iterator[Floats]:
        """Yield ever more costly starts. The later ones build on the best descent at the time."""
        unknowns = self._objective.unknowns
        first_guess = unknowns.first_guess
        with_modes_in_place = warm_start(self._objective)
        if with_modes_in_place is not None:
            yield with_modes_in_place
        yield first_guess

        # From rates of 0 the data respond linearly and nothing saturates, whatever the right magnitude is.
        lower, upper = unknowns.bounds
        at_rest = np.where((lower <= 0) & (upper >= 0) & ~unknowns.is_node, 0, first_guess)
        if (at_rest != first_guess).any():
            yield at_rest

        solver = self._objective.predictor
        if not isinstance(solver, Solver):  # line searches would take too many runs
            return
        # The first round ignores the descents, since one from where the data do not respond can end further off.
        point = self._search_decades(first_guess, [], solver)
        if (point != first_guess).any():
            yield point
        for _ in range(1, _LINE_SEARCH_ROUNDS):
            origin = first_guess
            ridges = []
            if self.best is not None:
                origin = self.best.end.point
                if not unknowns.curves:  # whose weakest directions are shapes, which decades would only tear
                    ridges = _ridges(self.best.end)
            point = self._search_decades(np.where(origin != 0, origin, first_guess), ridges, solver)
            if (point == origin).all():
                return
            yield point

    def _search_decades(self, point: Floats, ridges: list[Floats], solver: Solver) -> Floats:
        """Search along each ridge in turn, and then along each parameter that is not 0."""
        for direction in (*ridges[:_MOST_LINES], *_axes(self._objective.unknowns, point != 0)):
            point = _line_search(self._objective, point, direction, solver)
        return point


def _axes(unknowns: Unknowns, moves: Flags) -> list[Floats]:
    """Return a direction for each curve as a whole, and those of the other unknowns that move."""
    entries = np.arange(len(moves))
    of_curves = [np.isin(entries, curve.entries).astype(np.float64) for curve in unknowns.curves]
    return [*of_curves, *_parameter_axes(unknowns.parameters, moves & ~unknowns.is_node)]


def _parameter_axes(parameters: list[str], moves: Flags) -> list[Floats]:
    """Return a direction for each unknown that moves. If those are too many, it is one for each array, or for all."""
    if moves.sum() <= _MOST_LINES:
        return list(np.eye(len(moves))[moves])
    arrays = np.array([without_index(parameter) for parameter in parameters])
    axes = [(moves & (arrays == array)).astype(np.float64) for array in dict.fromkeys(arrays[moves])]
    return axes if len(axes) <= _MOST_LINES else [moves.astype(np.float64)]


def _line_search(objective: Objective, origin: Floats, direction: Floats, solver: Solver) -> Floats:
    """Return the best of the points that lie some decades from the origin, along a direction in the logarithms."""
    origin_cost = objective.cost_without_derivatives(origin, solver)
    best_point, best_cost = origin, origin_cost
    for sign in (-1, 1):
        has_solved = math.isfinite(origin_cost)
        for decades in _LINE_SEARCH_DECADES:
            point = origin * 10 ** (sign * decades * direction)
            if (point != objective.unknowns.clip(point)).any():
                break
            cost = objective.cost_without_derivatives(point, solver)
            if cost < best_cost:
                best_point, best_cost = point, cost
            if math.isfinite(cost):
                has_solved = True
            elif has_solved or sign > 0:
                # Only lower values can rescue a model that has failed all along.
                break
    return best_point


def _is_convincing(objective: Objective, descent: Descent) -> bool:
    """Tell whether a descent's end is good enough to stop the restarts."""
    end = descent.end
    # A run's noise can keep its gradient from vanishing.
    if isinstance(objective.predictor, Solver) and not descent.is_stationary:
        return False
    if not linearised(end).has_effect.all() or not explains_data(objective, end):
        return False
    unknowns = objective.unknowns
    is_on_implicit_bound = (unknowns.bounds_reached(end.point) & ~unknowns.is_bound_stated).any()
    return not (is_on_implicit_bound and is_held_by_bounds(objective, end))


def _probe_valley(objective: Objective, descent: Descent) -> Descent:
    """If more than noise is left, look for a lower minimum both ways along the direction that the data fix least."""
    end = descent.end
    if len(end.point) < 2 or not isinstance(objective.predictor, Solver):
        return descent
    noise_level = objective.noise_level(end.predicted_values)
    if objective.misfit(end.predicted_values) < max(_NEGLIGIBLE_MISFIT, _MISFIT_OVER_NOISE * noise_level):
        return descent
    _, directions = _principal_directions(end)
    valley = directions[-1]
    for sign in (1, -1):
        probe = objective.evaluate(objective.unknowns.clip(end.point * _PROBE_FACTOR ** (sign * valley)))
        if probe is None:
            continue
        promised_cost = probe.cost - bounded_step(probe, objective.unknowns.linear_bounds).cost_reduction
        if promised_cost < _PROMISING_PROBE * end.cost:
            other = descend_and_smooth(objective, probe)
            if other.end.cost < _BETTER_VALLEY * end.cost and _is_convincing(objective, other):
                return other
    return descent


def _principal_directions(evaluation: Evaluation) -> tuple[Floats, Floats]:
    """Return the singular values of the Jacobian by the parameters' logarithms, descending, and their directions.

    Each direction is a row, scaled so that its largest entry is ±1.
    """
    log_jacobian = evaluation.stacked_jacobian * evaluation.point
    _, singular_values, directions = np.linalg.svd(log_jacobian, full_matrices=False)
    return singular_values, directions / np.abs(directions).max(axis=1, keepdims=True)


def _ridges(evaluation: Evaluation) -> list[Floats]:
    """Return the directions along which parameters make up for each other, as in a steady state."""
    singular_values, directions = _principal_directions(evaluation)
    return list(directions[singular_values < _RIDGE_SINGULAR_VALUE * singular_values[0]])
