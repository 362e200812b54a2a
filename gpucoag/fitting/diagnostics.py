"""Whether a fit has converged, and the warnings about what is doubtful in it."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Flags, Floats
from gpucoag.errors import some_of
from gpucoag.fitting.descent import Descent
from gpucoag.fitting.dispersion import dispersion_of
from gpucoag.fitting.gauss_newton import unbounded_step
from gpucoag.fitting.grid_error import has_hops
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.uncertainty import Linearisation, Ridge
from gpucoag.model.typed_units import TypedUnits

_FAIR_MISFIT = 0.15  # a model within this misfit counts as explaining the data, however low their noise
_MISFIT_OVER_NOISE = 1.5  # a misfit up to this multiple of the noise level is put down to noise
_ALLOWED_DEVIATIONS = 2  # in standard deviations, for the residuals and for a value beyond its bound
_NEGLIGIBLE_RUN_ERROR = 0.01  # as a share of the value; these errors are upper estimates
_NEGLIGIBLE_GRID_ERROR = 1e-3  # as a share of the value
_ERROR_DIGITS = 2
_MOST_MESSAGES = 6  # of one kind; more unknowns than this share one message


def _first_of_each_name(names: Sequence[str], entries: Iterable[int]) -> list[int]:
    firsts: dict[str, int] = {}
    for entry in entries:
        firsts.setdefault(names[entry], entry)
    return list(firsts.values())


def _reported(names: Sequence[str], applies: Flags) -> Iterator[tuple[int, str]]:
    """Yield each unknown that gets a message, and a sentence to add to it. Of many, the first stands for the rest."""
    entries = _first_of_each_name(names, np.flatnonzero(applies).tolist())
    if len(entries) > _MOST_MESSAGES:
        yield entries[0], f" The same goes for {some_of([names[entry] for entry in entries[1:]])}."
    else:
        for entry in entries:
            yield entry, ""


def explains_data(objective: Objective, evaluation: Evaluation) -> bool:
    """Tell whether the misfit is small, or no more than the data's noise or stated uncertainties account for."""
    misfit = objective.misfit(evaluation.predicted_values)
    if misfit <= max(_FAIR_MISFIT, _MISFIT_OVER_NOISE * objective.noise_level(evaluation.predicted_values)):
        return True
    dispersion = dispersion_of(objective, evaluation)
    if dispersion is not None and dispersion.ratio > _ALLOWED_DEVIATIONS**2:
        return False  # the cost would not show it, since empty channels add nothing to that
    return objective.has_stated_uncertainties and evaluation.data_cost <= _ALLOWED_DEVIATIONS**2 * objective.value_count


def is_held_by_bounds(objective: Objective, evaluation: Evaluation) -> bool:
    """Tell whether the data would move a value past its bound by more than two standard errors, by an F-test."""
    if not objective.unknowns.bounds_reached(evaluation.point).any():
        return False
    reduction = unbounded_step(evaluation).cost_reduction
    degrees_of_freedom = max(objective.value_count - objective.unknowns.unpenalised_count, 1)
    residual_variance = max(evaluation.cost - reduction, 0) / degrees_of_freedom
    return reduction > _ALLOWED_DEVIATIONS**2 * residual_variance + objective.cost_noise


def convergence_failures(objective: Objective, descent: Descent, linearisation: Linearisation) -> Iterator[str]:
    """Yield the reasons why the fit has not converged, if there are any."""
    names = objective.unknowns.labels
    for entry, others in _reported(names, ~linearisation.has_effect):
        yield f"The data do not depend on {names[entry]} at these values, so it was not fitted.{others}"
    end = descent.end
    if not explains_data(objective, end):
        misfit = objective.misfit(end.predicted_values)
        yield (
            f"The fit did not converge: the best values that it found leave a misfit of {misfit:.0%}, far above the "
            "data's scatter. The model lacks something, or the data have wrong values or units."
        )
    elif is_held_by_bounds(objective, end):
        yield "The fit did not converge: the data would take it past a bound."
    elif not descent.is_stationary:
        yield (
            f"The fit did not converge in {len(objective.misfits)} evaluations: the misfit still has a slope. Start "
            "from these values, or fit fewer parameters."
        )


def ridge_warnings(names: Sequence[str], linearisation: Linearisation) -> Iterator[str]:
    """The unknowns that share a name are one curve. Its ridge with another unknown is given at its strongest."""
    strongest: dict[tuple[str, str], Ridge] = {}
    for ridge in linearisation.ridges():
        pair = (names[ridge.first], names[ridge.second])
        if pair not in strongest or abs(ridge.correlation) > abs(strongest[pair].correlation):
            strongest[pair] = ridge
    ridges = list(strongest.values())
    if len(ridges) > _MOST_MESSAGES:
        entries = sorted({ridge.first for ridge in ridges} | {ridge.second for ridge in ridges})
        entries = _first_of_each_name(names, entries)
        yield (
            f"The data cannot tell {some_of([names[entry] for entry in entries])} apart: {len(ridges):,} pairs of them "
            "lie along a ridge. Only combinations of them are determined, so fix some, or fit fewer parameters."
        )
        return
    for ridge in ridges:
        yield (
            f"The data cannot tell {names[ridge.first]} from {names[ridge.second]}: they lie along a ridge, with a "
            f"correlation of {ridge.correlation:.4f}. Only a combination of them is determined, so fix one."
        )
    # Three or more parameters can be collinear though no two of them are.
    is_collinear = linearisation.has_effect & ~linearisation.is_determined
    if is_collinear.any() and not ridges:
        collinear = [names[entry] for entry in _first_of_each_name(names, np.flatnonzero(is_collinear).tolist())]
        if len(collinear) == 1:
            yield f"The data fix {collinear[0]} at one place only, and so not its slope. Fit one value in its place."
        else:
            yield f"The data cannot tell {some_of(collinear)} apart: they lie along a ridge. Fix one of them."


def _shift_text(objective: Objective, entry: int, errors: Floats, standard_errors: Floats) -> str:
    unit = _units(objective).parameter(objective.unknowns.parameters[entry])
    error = unit.text(errors[entry], _ERROR_DIGITS)
    return f"{error}, which is more than its standard error of {unit.text(standard_errors[entry], _ERROR_DIGITS)}"


def _units(objective: Objective) -> TypedUnits:
    return TypedUnits(objective.datasets[0].model)


def bound_warnings(objective: Objective, point: Floats) -> Iterator[str]:
    unknowns = objective.unknowns
    is_reached = unknowns.bounds_reached(point)
    for row, side in enumerate(("lower", "upper")):
        for entry, others in _reported(unknowns.labels, is_reached[row]):
            value = point[entry]
            bound = _units(objective).parameter_text(unknowns.parameters[entry], value)
            message = (
                f"The fit stopped at the {side} bound of {unknowns.labels[entry]}, which is {bound}, so its error "
                f"means little.{others}"
            )
            if not unknowns.is_bound_stated[row, entry]:
                reason = "since a positive value stays positive" if value == 0 else "from physics"
                flag = f"--bound {unknowns.parameters[entry]}=LOW,HIGH"
                message += f" That bound is gpucoag's own, {reason}; {flag} sets another."
            yield message


def grid_warnings(objective: Objective, point: Floats, grid_errors: Floats, standard_errors: Floats) -> Iterator[str]:
    grid = min((data.model.spec.grid for data in objective.datasets if data.model.spec.grid), default=None)
    if grid is None:
        return
    remedy = f"Fit again with --grid {min(2 * grid, limits.MAX_RESOLUTION)}."
    if has_hops(objective):
        remedy += " In a run growth hops from class to class, so that only halves this error. The solver has no hops."
    matters = (grid_errors > standard_errors) & (grid_errors > _NEGLIGIBLE_GRID_ERROR * np.abs(point))
    for curve in objective.unknowns.curves:
        moved = curve.entries[matters[curve.entries]]
        if len(moved):
            yield (
                f"The grid moves {len(moved):,} node(s) of the curve {curve.name} by more than their standard errors, "
                f"and by up to {(grid_errors[moved] / point[moved]).max():.1%}. {remedy}"
            )
    for entry, others in _reported(objective.unknowns.names, matters & ~objective.unknowns.is_node):
        shift = _shift_text(objective, entry, grid_errors, standard_errors)
        yield f"The grid moves {objective.unknowns.names[entry]} by {shift}.{others} {remedy}"


def run_warnings(
    objective: Objective, point: Floats, step_errors: Floats, time_errors: Floats, standard_errors: Floats
) -> Iterator[str]:
    """Warn where the ε of a run, or its steps in time, may have moved a value by more than its standard error."""
    names = objective.unknowns.labels
    causes = [
        ("The step ε may move", step_errors, "In Python, give a shorter one as method=Method(epsilon=...)."),
        ("The steps in time may move", time_errors, "Fit again with more --passes."),
    ]
    for cause, errors, remedy in causes:
        matters = (errors > standard_errors) & (errors > _NEGLIGIBLE_RUN_ERROR * np.abs(point))
        for entry, others in _reported(names, matters):
            shift = _shift_text(objective, entry, errors, standard_errors)
            yield f"{cause} {names[entry]} by {shift}.{others} {remedy}"
