"""How far the grid has moved the fitted values.

The solver gives the model's values on an infinitely fine grid, and one Gauss–Newton step the fit to those.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpucoag import limits
from gpucoag.accuracy import richardson
from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError, inform
from gpucoag.fitting.data import Data
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.penalised import linearised
from gpucoag.fitting.predictors import Prediction, Sampler, mean_field_prediction, values_on_grid
from gpucoag.fitting.run_errors import grid_errors_from_runs
from gpucoag.fitting.uncertainty import Linearisation

# No third grid checks the order of the extrapolation. At first order, Richardson's correction would be three times as
# large, so a run's error has it this many times more.
_UNCHECKED_CORRECTIONS = 2
_FAR_FROM_MEAN_FIELD = 0.5  # a run that differs by this share of the mean field does not share its errors


class _Refined(NamedTuple):
    """One experiment's values by scan and channel."""

    limit: Floats  # on an infinitely fine grid
    finest: Floats  # on the finest grid that was solved
    interpolation_error: Floats  # that of percentiles on the finest grid, which stays in the limit


def grid_errors(objective: Objective, evaluation: Evaluation, linearisation: Linearisation) -> Floats:
    """Return how far each value would move on an infinitely fine grid. Where that is unknown, say why and give NaN."""
    point = evaluation.point
    if not any(data.model.spec.grid for data in objective.datasets):
        return np.zeros(len(point))
    if isinstance(objective.predictor, Sampler) and all(data.model.has_exact_sizes for data in objective.datasets):
        return np.zeros(len(point))  # such a run rounds no size
    try:
        if isinstance(objective.predictor, Sampler):
            errors = _errors_of_sampler(objective, evaluation, linearisation)
        else:
            errors = _errors_of_solver(objective, evaluation, linearisation)
    except GpucoagError as error:
        inform(
            "The grid's error is unknown; a second fit with a finer --grid would show it. The solver measures that "
            f"error, and cannot here: {_cause_in(error)}."
        )
        return np.full(len(point), np.nan)
    return np.where(linearisation.is_determined, errors, 0)


def has_hops(objective: Objective) -> bool:
    """Tell whether the fit is by a run with growth, which hops from class to class."""
    models = [data.model for data in objective.datasets if not data.model.has_exact_sizes]
    grows = any(process.can_grow for model in models for process in model.processes)
    return grows and isinstance(objective.predictor, Sampler)


def _cause_in(error: GpucoagError) -> str:
    """Return a message's first sentence. The remedy that follows it is for a user of the solver."""
    cause: str = error.args[0].partition(". ")[0].removesuffix(".")
    return cause[:1].lower() + cause[1:]


def _errors_of_solver(objective: Objective, evaluation: Evaluation, linearisation: Linearisation) -> Floats:
    refined = objective.by_experiment(evaluation.point, _refined)
    step = linearisation.step(objective.residuals([values.limit for values in refined]) - evaluation.residuals)
    return np.asarray(np.abs(step) + _from_interpolation(objective, refined, linearisation))


def _from_interpolation(objective: Objective, refined: Sequence[_Refined], linearisation: Linearisation) -> Floats:
    return linearisation.largest_step(objective.weighted([values.interpolation_error for values in refined]))


def _errors_of_sampler(objective: Objective, run: Evaluation, linearisation: Linearisation) -> Floats:
    """The solver stands in where it can, since it has no noise. Otherwise runs on another grid show the error."""
    models = [data.model for data in objective.datasets]
    if not any(model.has_exact_sizes for model in models):
        try:
            return _errors_of_run(objective, run)
        except GpucoagError:
            if not any(model.space.components for model in models):
                raise
    return grid_errors_from_runs(objective, run, linearisation)


def _errors_of_run(objective: Objective, run: Evaluation) -> Floats:
    """The solver stands in for the run, on the same grid and with the same hops. Its shift to the limit is the error.

    The hops change the derivatives too, so each of the two fits takes its step with its own Jacobian.
    """
    point = run.point
    smooth = objective.evaluation_of(point, objective.by_experiment(point, partial(mean_field_prediction, hops=False)))
    like_run = smooth
    if has_hops(objective):
        with_hops = objective.by_experiment(point, partial(mean_field_prediction, hops=True))
        like_run = objective.evaluation_of(point, with_hops)
    _require_near(objective, run.predictions, like_run.predictions)

    refined = objective.by_experiment(point, _refined)
    at_limit = objective.residuals([values.limit for values in refined])
    at_finest = objective.residuals([values.finest for values in refined])
    on_fine_grid = linearised(smooth)
    fine_step = on_fine_grid.step_to_minimum(run.residuals + at_limit - like_run.residuals)
    own_step = linearised(like_run).step_to_minimum(run.residuals)
    uncertainty = _UNCHECKED_CORRECTIONS * np.abs(on_fine_grid.step(at_limit - at_finest))
    uncertainty += _from_interpolation(objective, refined, on_fine_grid)
    return np.where(on_fine_grid.is_determined, np.abs(fine_step - own_step) + uncertainty, np.nan)


def _require_near(objective: Objective, run: Sequence[Prediction], mean_field: Sequence[Prediction]) -> None:
    run_values = objective.weighted([prediction.values for prediction in run])
    solved_values = objective.weighted([prediction.values for prediction in mean_field])
    if not np.linalg.norm(run_values - solved_values) <= _FAR_FROM_MEAN_FIELD * np.linalg.norm(solved_values):
        raise GpucoagError("A system of so few particles is far from the mean field.")


def _refined(data: Data, params: Mapping[str, float]) -> _Refined:
    """Extrapolate from the experiment's grid and one twice as fine, by Richardson's method."""
    grid = data.model.spec.grid
    if grid is None:
        exact = mean_field_prediction(data, params, hops=False).values
        return _Refined(limit=exact, finest=exact, interpolation_error=np.zeros_like(exact))
    fine_grid = min(2 * grid, limits.MAX_RESOLUTION)
    coarse_grid = fine_grid // 2
    coarse = values_on_grid(data, params, coarse_grid)
    fine = values_on_grid(data, params, fine_grid)
    correction = (fine.smoothed - coarse.smoothed) / ((fine_grid / coarse_grid) ** richardson.ORDER - 1)
    return _Refined(
        limit=fine.smoothed + correction, finest=fine.smoothed, interpolation_error=fine.interpolation_error
    )
