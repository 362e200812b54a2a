"""How far the settings of a run have moved the values that were fitted by it: its ε, its steps in time and its grid.

Each cause shifts the model's values, and a Gauss–Newton step turns that into a shift of the fitted ones.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gpucoag.accuracy.estimators.time import RESPONSE_TO_RATE
from gpucoag.accuracy.jumps import observables_with_jumps
from gpucoag.accuracy.other_grids import coarse_grid_and_factor
from gpucoag.accuracy.other_schedules import Twins, is_stepped
from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError, inform
from gpucoag.fitting.data import Data, ObservableData, ScanData
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.predictors import RunOutput, Sampler, model_at
from gpucoag.fitting.uncertainty import Linearisation
from gpucoag.model.forms import Side
from gpucoag.model.method import DIFFERENCES
from gpucoag.planning.scheme import Part
from gpucoag.planning.steps import steps_for
from gpucoag.results.excess import largest_missed_shares
from gpucoag.running.run import run_job

_GROUPS = 8  # of replicas, whose scatter gives a shift's standard error
_LARGEST_SEPARATION = 2  # of two positive values, as a share of their mean

# Gives one experiment's shifts by group, scan and channel.
_Shifts = Callable[[Sampler, Data, Mapping[str, float]], Floats]


def step_errors(objective: Objective, evaluation: Evaluation, linearisation: Linearisation) -> Floats:
    """Returns the most that ε moves each value. The model's values are the mean of a difference's two systems.

    That mean is off by ε²/8 times the second derivative. It is taken to be as large as those of an exponential and of
    a logarithm with the same slope are together.
    """
    sampler = objective.predictor
    if not isinstance(sampler, Sampler) or sampler.method.name not in DIFFERENCES:
        return np.zeros(len(evaluation.point))
    biases = []
    for index, (data, prediction) in enumerate(zip(objective.datasets, evaluation.predictions, strict=True)):
        model = model_at(data, objective.unknowns.params(evaluation.point, index))
        steps = steps_for(model, sampler.method.epsilon, sampler.method.one_sided)
        bias = np.zeros_like(prediction.values)
        for name, derivatives in zip(model.wrt, prediction.derivatives, strict=True):
            if steps[name].direction:  # one of its systems is at the fitted value itself
                continue
            change = steps[name].epsilon * np.abs(derivatives)
            with np.errstate(all="ignore"):
                separation = np.minimum(np.nan_to_num(change / np.abs(prediction.values)), _LARGEST_SEPARATION)
            relative_step = steps[name].epsilon / abs(model.params[name]) if model.params[name] else 0
            bias += change * (separation + min(relative_step, 1)) / 8
        biases.append(bias / len(model.wrt))
    return np.where(linearisation.is_determined, linearisation.largest_step(objective.weighted(biases)), 0)


def time_errors(objective: Objective, evaluation: Evaluation, linearisation: Linearisation) -> Floats:
    """Returns how far much shorter steps in time, and bounds that cut off no event, would move each value."""
    has_exact_sizes = any(data.model.has_exact_sizes for data in objective.datasets)
    if not isinstance(objective.predictor, Sampler) or not has_exact_sizes:
        return np.zeros(len(evaluation.point))
    try:
        of_steps = _errors_from(_shifts_in_time, objective, evaluation, linearisation)
        of_bounds = _errors_from(_shifts_by_missed_events, objective, evaluation, linearisation)
    except GpucoagError as error:
        inform(f"The error of the steps in time is unknown, since the run that measures it failed. {error.args[0]}")
        return np.full(len(evaluation.point), np.nan)
    return of_steps + of_bounds


def grid_errors_from_runs(objective: Objective, evaluation: Evaluation, linearisation: Linearisation) -> Floats:
    """Returns how far a much finer grid would move each value, from runs on a coarser one."""
    return _errors_from(_shifts_by_grid, objective, evaluation, linearisation)


def _errors_from(shifts: _Shifts, objective: Objective, evaluation: Evaluation, linearisation: Linearisation) -> Floats:
    """Returns the magnitude of the mean step over the groups, plus its standard error."""
    assert isinstance(objective.predictor, Sampler)
    by_experiment = objective.by_experiment(evaluation.point, partial(shifts, objective.predictor))
    steps = linearisation.step(objective.weighted(by_experiment))
    errors = np.abs(steps.mean(axis=0)) + steps.std(axis=0, ddof=1) / np.sqrt(_GROUPS)
    return np.where(linearisation.is_determined, errors, 0)


def _groups(sampler: Sampler) -> list[range]:
    """Returns half as many replicas as one evaluation has, beyond those of the search and of its final step."""
    size = max(sampler.replicas // (2 * _GROUPS), 1)
    first = 2 * sampler.replicas
    return [range(first + group * size, first + (group + 1) * size) for group in range(_GROUPS)]


def _no_shifts(data: Data) -> Floats:
    return np.zeros((_GROUPS, *data.values.shape))


def _shifts_in_time(sampler: Sampler, data: Data, params: Mapping[str, float]) -> Floats:
    model = model_at(data, params)
    if not is_stepped(model):
        return _no_shifts(data)
    twins = Twins.of(sampler.job(model), model.particles)
    job = twins.job(0, Side(model.params))
    differences = []
    for group in _groups(sampler):
        record = run_job(job, group, sampler.compute)
        differences.append(data.select(RunOutput(record.estimators[0], Part.DIFFERENCE, record.keys)))
    return np.array(differences) * twins.error_per_difference


def _shifts_by_missed_events(sampler: Sampler, data: Data, params: Mapping[str, float]) -> Floats:
    model = model_at(data, params)
    if not model.has_exact_sizes:
        return _no_shifts(data)
    groups = _groups(sampler)
    record = run_job(sampler.job(model), range(groups[0].start, groups[-1].stop), sampler.compute)
    values = data.select(RunOutput(record.estimators[0], Part.UPPER, record.keys))
    return np.asarray(_no_shifts(data) + RESPONSE_TO_RATE * largest_missed_shares(record).sum() * values)


def _shifts_by_grid(sampler: Sampler, data: Data, params: Mapping[str, float]) -> Floats:
    model = model_at(data, params)
    if not _is_rounded(data):
        return _no_shifts(data)
    names = data.names if isinstance(data, ObservableData) else ()
    has_jumps = model.has_exact_sizes or not set(names).isdisjoint(observables_with_jumps(model, model.likely_sizes))
    is_first_order = has_jumps or any(process.can_grow for process in model.processes)
    grid, factor = coarse_grid_and_factor(model, is_first_order)
    values = []
    for on_grid in (replace(data, model=data.model.with_grid(grid)), data):
        predictions = sampler.predict_in_groups(on_grid, params, _groups(sampler))
        values.append(np.array([prediction.values for prediction in predictions]))
    return np.asarray((values[0] - values[1]) * factor)


def _is_rounded(data: Data) -> bool:
    """Says whether the grid has any part in the model's values for these data."""
    model = data.model
    if not model.has_exact_sizes:
        return model.spec.grid is not None
    if isinstance(data, ScanData):
        return data.rebinning is None  # channels and bins are exact, and counts by size are not
    return bool(model.observables.percentiles.wanted)
