"""The model's values for the data, with their derivatives: from the solver, or from a run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import GpucoagError
from gpucoag.fitting.data import Data
from gpucoag.model.derived import require_smooth
from gpucoag.model.forms import Side
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.planning.job import make_job
from gpucoag.planning.scheme import Part
from gpucoag.posing.copies import at_params
from gpucoag.results.record import Record
from gpucoag.running.run import run_job
from gpucoag.running.settings import Compute
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.stepping import System

_TOLERANCE, _ROUGH_TOLERANCE = 1e-5, 1e-3  # of the solver: far below any data's noise, and for an error's error


def solved(data: Data, params: Mapping[str, float]) -> Floats:
    """By row, which is the value and then each derivative; then by scan and channel."""
    model = at_params(data.model, params)
    require_smooth(model.observables.derived, model.observables.names, "A fit by the solver")
    return _of_mean_field(data, System(model, Side(model.params), model.wrt), _TOLERANCE)


def responses_to_start(data: Data, params: Mapping[str, float], changes: Floats) -> Floats:
    """How the prediction moves with each of these changes to the numbers in the first scan's channels."""
    model, table = at_params(data.model, params), data.start
    assert table

    def density(counts: Floats) -> Floats:
        part = replace(model.start.mixture, modes=[replace(table, counts=counts).occupied()]) if counts.any() else None
        return counts.sum() * part.shares(model.start.keys, model.params) if part else np.zeros(len(model.start.keys))

    directions = {
        f"start {index}": density(np.maximum(each, 0)) - density(np.maximum(-each, 0))
        for index, each in enumerate(changes)
    }
    return _of_mean_field(data, System(model, Side(model.params), tuple(directions), directions), _ROUGH_TOLERANCE)[1:]


def _of_mean_field(data: Data, system: System, tolerance: float) -> Floats:
    field = MeanField.of(system, tolerance=tolerance)
    if complaint := field.complaint:
        raise GpucoagError(complaint)
    if data.mixing is None:
        assert data.keys is not None
        return field.at_keys(data.keys)[:, data.outputs]
    columns = (
        np.stack(list(field.observables.values()), axis=2) if data.names else field.columns[:, :, : len(data.mixing)]
    )
    return np.asarray(columns[:, data.outputs] @ data.mixing)


@dataclass(frozen=True)
class Sampler:
    """The mean of the stochastic model, on the random numbers of one seed."""

    method: Method
    replicas: int
    seed: int
    compute: Compute

    def __call__(self, data: Data, params: Mapping[str, float]) -> Floats:
        return self.in_groups(data, params, [range(self.replicas)])[0]  # type: ignore[no-any-return]

    def in_groups(self, data: Data, params: Mapping[str, float], groups: list[range]) -> Floats:
        model = at_params(data.model, params)
        job = make_job(model, self.method, self.seed)
        return np.array([_of_record(data, model, run_job(job, each, self.compute)) for each in groups])


def _of_record(data: Data, model: Model, record: Record) -> Floats:
    def means(index: int, part: Part) -> Floats:
        estimator = record.estimators[index]
        if data.mixing is None:
            assert data.keys is not None
            return _at_keys(estimator.by_size(part).mean, record.keys, data.keys)
        if data.names:
            return np.stack([each.mean for each in estimator.observables(part).values()], axis=1) @ data.mixing
        return estimator.columns(part, slice(len(data.mixing))).mean @ data.mixing

    parameters = range(len(model.wrt))
    value = np.mean([means(index, side) for index in parameters for side in (Part.UPPER, Part.LOWER)], axis=0)
    return np.array([value, *(means(index, Part.DIFFERENCE) for index in parameters)])[:, data.outputs]


def _at_keys(values: Floats, own: Ints, wanted: Ints) -> Floats:
    place = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
    return np.where(own[place] == wanted, values[:, place], 0)
