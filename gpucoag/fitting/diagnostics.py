"""From the end of a search to values with their errors, and to what is doubtful about them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError
from gpucoag.fitting.coordinates import Unknowns
from gpucoag.fitting.data import Data
from gpucoag.fitting.descent import Descent
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.predictors import Sampler, Solver, responses_to_start
from gpucoag.fitting.search import explains_data, is_held_by_bounds
from gpucoag.fitting.uncertainty import LEAST_CLUSTERS, Linearisation, Scatter, from_samples

GROUPS = 16  # of replicas, for the Monte Carlo error
_START_SAMPLES = 16  # of later scans' residuals, which stand for the noise in the first
_FLOOR = 0.1  # of a scan's peak, below which its noise is taken not to shrink with the values
_SLIGHT_MOVE = 1e-3  # of a value, below which the grid's error is not worth a warning


def last_sampled_step(objective: Objective, sampler: Sampler, at: Evaluation) -> tuple[Descent, Scatter]:
    """The search favours values at which its own noise helps. One more step on fresh replicas does not."""
    edges = np.linspace(sampler.replicas, 2 * sampler.replicas, GROUPS + 1).astype(np.int64).tolist()
    groups = objective.predicted(at.point, partial(sampler.in_groups, groups=list(map(range, edges, edges[1:]))))
    # The derivatives come from the search's replicas, so that their noise is independent of the residuals'.
    linear = Linearisation(at.jacobian)
    steps = linear.step(objective.residuals([each[:, 0] for each in groups])) * linear.is_determined
    scatter, wanted = from_samples(steps - steps.mean(axis=0), 1 / (GROUPS - 1)), steps.mean(axis=0)
    reach = np.where(at.point != 0, 0.6 * np.abs(at.point), np.inf)
    point = np.clip(at.point + np.clip(wanted, -reach, reach), *objective.unknowns.limits)
    rows = [own.copy() for own in at.rows]
    for own, fresh, places in zip(rows, groups, objective.unknowns.places, strict=True):
        own[0] = fresh[:, 0].mean(axis=0) + np.tensordot((point - at.point)[places], own[1:], 1)
    is_near = np.abs(point - at.point) <= np.maximum(0.05 * np.abs(at.point), 6 * np.sqrt(np.diag(scatter.covariance)))
    return Descent(objective.of_rows(point, rows), bool(is_near.all())), scatter


def scatter_from_data(objective: Objective, at: Evaluation, linear: Linearisation) -> Scatter:
    scatter = linear.from_residuals(at.residuals)
    if objective.data[0].uncertainties is not None:
        stated = linear.from_stated_uncertainties()
        if objective.count < LEAST_CLUSTERS or (np.diag(scatter.covariance) / np.diag(stated.covariance)).mean() < 1:
            scatter = stated
    for index, data in enumerate(objective.data):
        if data.start is not None:
            moved = _responses_to_noisy_start(data, objective.unknowns.params(at.point, index), at.rows[index][0])
            others = [np.zeros((len(moved), *each.values.shape)) for each in objective.data]
            scatter += from_samples(linear.step(objective.weighted([*others[:index], moved, *others[index + 1 :]])))
    return scatter


def _responses_to_noisy_start(data: Data, params: Mapping[str, float], predicted: Floats) -> Floats:
    """Noise in the first scan moves every later one alike, so no residual shows it. It is taken to be like theirs."""
    assert data.start is not None
    first, later = data.start.counts / data.widths, predicted[:_START_SAMPLES]
    noise = np.where(data.inverse_errors[:_START_SAMPLES] > 0, data.values[:_START_SAMPLES] - later, 0)
    levels = np.abs(later) + _FLOOR * later.max(axis=1, keepdims=True)
    noise *= (first + _FLOOR * first.max()) / np.where(levels > 1e-9 * first.max(), levels, np.inf) * (first > 0)
    try:
        return responses_to_start(data, params, noise * data.widths)
    except GpucoagError:  # a gelling system has no mean field; the noise is then taken to be carried along
        return np.asarray((noise / np.where(first > 0, first, 1))[:, None] * predicted)


def moves_by_grid(objective: Objective, at: Evaluation, linear: Linearisation) -> Floats:
    """How far each value would move on an infinitely fine grid, from one Gauss–Newton step on another; NaN if
    unknown.
    """
    grid, solver = objective.data[0].model.spec.grid, Solver()
    if grid is None:
        return np.zeros(len(at.point))
    other = 2 * grid if 2 * grid <= limits.MAX_RESOLUTION else grid // 2
    try:
        own = [each[0] for each in at.rows]
        if not isinstance(objective.predictor, Solver):
            own = objective.predicted(at.point, partial(solver.values_on, grid))
        changed = objective.predicted(at.point, partial(solver.values_on, other))
    except GpucoagError:
        return np.full(len(at.point), np.nan)
    step = linear.step(objective.residuals(changed) - objective.residuals(own))
    return np.asarray(np.abs(step / (1 - (grid / other) ** 2)) * linear.is_determined)


def ends_of_intervals(unknowns: Unknowns, point: Floats, half_widths: Floats) -> list[tuple[float, float]]:
    """A positive value's interval is even in its logarithm, unless it is so wide as to reach 0."""
    signs = np.array([[-1], [1]])
    with np.errstate(all="ignore"):
        in_logarithm = point * np.exp(signs * half_widths / point)
    ends = np.where((unknowns.limits[0] >= 0) & (half_widths < point), in_logarithm, point + signs * half_widths)
    return [(low, high) for low, high in np.clip(ends, *unknowns.limits).T.tolist()]


def ridge_doubts(names: Sequence[str], linear: Linearisation) -> Iterator[str]:
    ridges = linear.ridges()
    for one, other, correlation in ridges:
        yield (
            f"The data cannot tell {names[one]} from {names[other]}: they lie along a ridge, with a correlation of "
            f"{correlation:.4f}. Only a combination of them is determined, so fix one."
        )
    tangled = [name for index, name in enumerate(names) if linear.has_effect[index] and not linear.is_determined[index]]
    if tangled and not ridges:
        yield f"The data cannot tell {', '.join(tangled)} apart: they lie along a ridge. Fix one of them."


def bound_doubts(unknowns: Unknowns, point: Floats) -> Iterator[str]:
    for end, place in np.argwhere(unknowns.limits == point):
        name, value = unknowns.names[place], point[place]
        own = ""
        if not unknowns.is_stated[end, place]:
            lifted = f"--bound {unknowns.parameters[place]}=LOW,HIGH"
            reason = "since a positive value stays positive" if value == 0 else "from physics"
            own = f" That bound is gpucoag's own, {reason}; {lifted} sets another."
        yield (
            f"The fit stopped at the {('lower', 'upper')[end]} bound of {name}, which is {value:g}, so its error "
            f"means little.{own}"
        )


def grid_doubts(objective: Objective, point: Floats, moves: Floats, deviations: Floats) -> Iterator[str]:
    grid = objective.data[0].model.spec.grid or 0
    for place in np.flatnonzero((moves > deviations) & (moves > _SLIGHT_MOVE * np.abs(point))):
        yield (
            f"The grid moves {objective.unknowns.names[place]} by {moves[place]:.2g}, which is more than its standard "
            f"error of {deviations[place]:.2g}. Fit again with --grid {min(2 * grid, limits.MAX_RESOLUTION)}."
        )


def failures(objective: Objective, found: Descent, linear: Linearisation) -> Iterator[str]:
    """Why the fit has not converged, if it has not."""
    at = found.end
    for name in np.array(objective.unknowns.names)[~linear.has_effect]:
        yield f"The data do not depend on {name} at these values, so it was not fitted."
    if not explains_data(objective, at):
        misfit = objective.combined(Data.misfit, [each[0] for each in at.rows])
        yield (
            f"The fit did not converge: the best values that it found leave a misfit of {misfit:.0%}, far above the "
            "data's scatter. The model lacks something, or the data have wrong values or units."
        )
    elif is_held_by_bounds(objective, at):
        yield "The fit did not converge: the data would take it past a bound."
    elif not found.is_stationary:
        yield (
            f"The fit did not converge in {len(objective.misfits)} evaluations: the misfit still has a slope. Start "
            "from these values, or fit fewer parameters."
        )
