"""Gives a fitted problem the fit's covariance as its `param_errors`, so that predictions from it have error bars."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError
from gpucoag.fitting.data import Data
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.predictors import mean_field_prediction
from gpucoag.fitting.uncertainty import Covariance, Linearisation
from gpucoag.formula.entries import without_index
from gpucoag.model.model import Model
from gpucoag.model.param_errors import Correlation, ParamError, correlation_matrix, errors_by_entry


@dataclass(frozen=True, eq=False)
class FittedErrors:
    """The joint errors of the unknowns and of the held parameters, which have errors but were not fitted.

    Had a held parameter been off by its error, the fit would have made up for that. So that error is also one of the
    fitted values, and the two are correlated. It is taken to be the same in all experiments.

    Attributes:
        deviations: Of each unknown; NaN if the data do not determine it.
        correlation: Of the unknowns, and then of the held parameters.
    """

    objective: Objective
    held: list[str]
    deviations: Floats
    correlation: Floats
    warnings: list[str]

    @classmethod
    def of(
        cls, objective: Objective, end: Evaluation, linearisation: Linearisation, covariance: Covariance
    ) -> "FittedErrors":
        models = [data.model for data in objective.datasets]
        uncertain = [name for model in models for name in model.param_covariance.names if name not in model.wrt]
        held = list(dict.fromkeys(uncertain))
        warnings = []
        try:
            shifts = _shifts(objective, end, linearisation, held)
        except GpucoagError:
            shifts = np.zeros((len(held), len(end.point)))
            warnings.append(
                f"The errors in the fitted problem leave out how the fit depends on {', '.join(held)}, since that "
                "needs the solver."
            )
        of_held = correlation_matrix(models[0].spec.param_correlations, held, models[0].params)
        cross = of_held @ shifts
        joint = np.block([[covariance.matrix + shifts.T @ cross, cross.T], [cross, of_held]])

        deviations = np.sqrt(np.diag(joint))
        is_known = np.isfinite(deviations) & np.append(linearisation.is_determined, np.ones(len(held), dtype=bool))
        scales = np.where(is_known & (deviations > 0), deviations, np.nan)
        correlation = np.clip(np.nan_to_num(joint / scales / scales[:, None]), -1, 1)
        correlation = (correlation + correlation.T) / 2
        np.fill_diagonal(correlation, 1)
        return cls(objective, held, np.where(is_known, deviations, np.nan)[: len(end.point)], correlation, warnings)

    def added_to(self, model: Model, experiment: int) -> Model:
        """Returns an experiment's model, which is at its fitted values, with these errors and those that it held."""
        unknowns = self.objective.unknowns
        errors = _held_errors(self.objective.datasets[experiment].model)
        rows = {}
        for entry in unknowns.indices[experiment].tolist():
            name = unknowns.parameters[entry]
            errors[name] = ParamError(float(self.deviations[entry]), fitted=model.params[name])
            rows[name] = entry
        with_errors = errors_by_entry(errors, model.params)
        rows |= {name: row for row, name in enumerate(self.held, len(self.deviations)) if name in with_errors}

        correlations: dict[str, Correlation] = {}
        if len(rows) > 1:
            places = list(rows.values())
            correlations[", ".join(rows)] = self.correlation[np.ix_(places, places)].tolist()
        return replace(model, spec=replace(model.spec, param_errors=errors, param_correlations=correlations))


def _held_errors(model: Model) -> dict[str, ParamError]:
    """Returns the errors as they were stated, without those that the fit replaces."""
    fitted = set(model.wrt)
    held = [name for name in model.params if name not in fitted]
    keys = {*held, *map(without_index, held)}
    return {name: error for name, error in model.spec.param_errors.items() if name in keys}


def _shifts(objective: Objective, end: Evaluation, linearisation: Linearisation, held: list[str]) -> Floats:
    """Returns how one standard deviation of each held parameter moves the fit, by that parameter and unknown."""
    if not held:
        return np.zeros((0, len(end.point)))

    def response(data: Data, params: Mapping[str, float]) -> Floats:
        covariance = data.model.param_covariance
        by_name = dict(zip(covariance.names, np.nan_to_num(covariance.deviations), strict=True))
        deviations = np.array([by_name.get(name, 0.0) for name in held])
        model = replace(data.model, spec=replace(data.model.spec, wrt=tuple(held)))
        derivatives = mean_field_prediction(replace(data, model=model), params, hops=False).derivatives
        return np.asarray(derivatives * deviations[:, None, None])

    return linearisation.step(objective.weighted(objective.by_experiment(end.point, response)))
