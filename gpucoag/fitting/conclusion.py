"""Turns the end of a search into a `Fit`, with its errors and warnings."""

import time
from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.data import ObservableData, ScanData
from gpucoag.fitting.descent import Descent
from gpucoag.fitting.diagnostics import (
    bound_warnings,
    convergence_failures,
    grid_warnings,
    ridge_warnings,
    run_warnings,
)
from gpucoag.fitting.dispersion import deviance_of, dispersion_of, dispersion_warnings, with_fitted_variances
from gpucoag.fitting.error_estimates import confidence_intervals, data_covariance, final_sampled_step
from gpucoag.fitting.fitted_curve import fitted_curves
from gpucoag.fitting.fitted_errors import FittedErrors
from gpucoag.fitting.grid_error import grid_errors
from gpucoag.fitting.likelihood import LogLikelihood
from gpucoag.fitting.likelihood_width import likelihood_width
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.outcome import Fit, FittedExperiment
from gpucoag.fitting.penalised import PenalisedLinearisation, linearised
from gpucoag.fitting.predictors import Sampler
from gpucoag.fitting.run_errors import step_errors, time_errors
from gpucoag.fitting.sharpening import sharpened
from gpucoag.fitting.smoothing import oversmoothing_warnings
from gpucoag.model.model import without_param_errors
from gpucoag.posing.copies import at_params
from gpucoag.posing.problem import problem_of


def conclude(objective: Objective, descent: Descent, experiment_names: Sequence[str], began: float) -> Fit:
    """Build the outcome from the best descent. `began` is the `time.perf_counter()` at which the fit began."""
    unknowns = objective.unknowns
    seed = None
    from_replicas = None
    if isinstance(objective.predictor, Sampler):
        seed = objective.predictor.seed
        descent, from_replicas = final_sampled_step(objective, objective.predictor, descent.end)
    dispersion = dispersion_of(objective, descent.end)
    linear, end = with_fitted_variances(objective, descent.end)

    linearisation = linearised(end)
    from_data = data_covariance(linear, end, linearisation, dispersion.variance_factor if dispersion else 1)
    total = from_data
    monte_carlo_errors = np.zeros(len(end.point))
    if from_replicas is not None:
        total = from_data + from_replicas
        monte_carlo_errors = linearisation.standard_errors(from_replicas)
    total_errors = linearisation.standard_errors(total)
    intervals = confidence_intervals(unknowns, end.point, total_errors, total.degrees_of_freedom)
    from_grid = grid_errors(linear, end, linearisation)
    from_step = step_errors(linear, end, linearisation)
    from_time = time_errors(linear, end, linearisation)

    failures = list(convergence_failures(objective, descent, linearisation))
    warnings = [*ridge_warnings(unknowns.labels, linearisation), *bound_warnings(objective, end.point), *failures]
    if not failures:
        warnings.extend(dispersion_warnings(dispersion))
        warnings.extend(oversmoothing_warnings(end))
        warnings.extend(grid_warnings(objective, end.point, from_grid, total_errors))
        warnings.extend(run_warnings(objective, end.point, from_step, from_time, total_errors))

    def by_name(values: Floats) -> dict[str, float]:
        return dict(zip(unknowns.names, values.tolist(), strict=True))

    curves = {}
    if isinstance(linearisation, PenalisedLinearisation):
        curves = fitted_curves(end, linearisation, intervals)
    errors = FittedErrors.of(objective, end, linearisation, total)
    warnings += errors.warnings
    experiments = [
        _fitted_experiment(objective, end, errors, index, name) for index, name in enumerate(experiment_names)
    ]
    width = likelihood_width(linear, end, linearisation, from_data)
    first = experiments[0]
    return Fit(
        params=by_name(end.point),
        standard_errors=by_name(linearisation.standard_errors(from_data)),
        monte_carlo_errors=by_name(monte_carlo_errors),
        grid_errors=by_name(from_grid),
        step_errors=by_name(from_step),
        time_errors=by_name(from_time),
        intervals=dict(zip(unknowns.names, intervals, strict=True)),
        correlation=total.correlation,
        covariance=total.matrix,
        curves=curves,
        misfit=objective.misfit(end.predicted_values),
        first_misfit=objective.misfits[0],
        deviance=deviance_of(objective, end),
        dispersion=None if dispersion is None else dispersion.ratio,
        converged=not failures,
        warnings=tuple(warnings),
        evaluations=len(objective.misfits),
        seconds=time.perf_counter() - began,
        seed=seed,
        experiments=tuple(experiments),
        problem=first.problem,
        times=first.times,
        sizes=first.sizes,
        observables=first.observables,
        data=first.data,
        model=first.model,
        _log_likelihood=LogLikelihood(objective, end.penalty, width.variance_factor),
        _likelihood_warning=width.warning,
    )


def _fitted_experiment(
    objective: Objective, end: Evaluation, errors: FittedErrors, index: int, name: str
) -> FittedExperiment:
    data = objective.datasets[index]
    predicted = end.predictions[index].values
    # Posing it anew makes it the same problem that the saved file will give.
    model = at_params(without_param_errors(data.model), objective.unknowns.params(end.point, index))
    return FittedExperiment(
        name=name,
        problem=problem_of(errors.added_to(sharpened(model, data), index)),
        misfit=data.misfit(predicted),
        times=np.array(data.model.times)[data.time_indices],
        sizes=data.sizes if isinstance(data, ScanData) else None,
        observables=data.names if isinstance(data, ObservableData) else (),
        data=data.values,
        model=predicted,
    )
