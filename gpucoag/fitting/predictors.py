"""The model's values for the data, with their derivatives: from the solver, or from a run."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import GpucoagError, InputError
from gpucoag.fitting.data import Data
from gpucoag.fitting.sharpening import sharpened, slopes_of_sharpening
from gpucoag.model.derived import require_smooth
from gpucoag.model.forms import Side
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.planning.scheme import Part
from gpucoag.posing.copies import at_params
from gpucoag.results.record import Record
from gpucoag.running.jobs import make_job
from gpucoag.running.run import run_job
from gpucoag.running.settings import Compute
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.stepping import MOST_WORK, System

TOLERANCE_OF_FITS, _ROUGH_TOLERANCE = 1e-5, 1e-3  # of the solver: far below any data's noise, and for an error's error
_FIRST_WORK, _LEAST_WORK = 1e10, 2e9  # in about nanoseconds


def model_at(data: Data, params: Mapping[str, float], **changes: Any) -> Model:
    return sharpened(at_params(data.model, params, **changes), data)


def _alone(model: Model) -> System:
    return System(model, Side(model.params))


class Solver:
    """The mean field. A wild guess can take the solver minutes, so its work is limited by that of earlier solves."""

    def __init__(self) -> None:
        self._most_work = _FIRST_WORK
        self._largest = 0.0

    def __call__(self, data: Data, params: Mapping[str, float]) -> Floats:
        """By row, which is the value and then each derivative; then by scan and channel."""
        model = model_at(data, params)
        system = System(model, Side(model.params), model.wrt, slopes_of_sharpening(model, data))
        return self._solved(data, system, self._most_work)

    def values(self, data: Data, params: Mapping[str, float]) -> Floats:
        return np.asarray(self._solved(data, _alone(model_at(data, params)), self._most_work)[0])

    def values_on(self, grid: int, data: Data, params: Mapping[str, float]) -> Floats:
        return np.asarray(self._solved(data, _alone(model_at(data, params, grid=grid)), MOST_WORK)[0])

    def _solved(self, data: Data, system: System, most_work: float) -> Floats:
        model = system.model
        require_smooth(model.observables.derived, model.observables.names, "A fit by the solver")
        for name in data.names:
            if name in model.observables.beyond_mean_field and not model.has_mixed_rates:
                raise InputError(
                    f"The solver knows only the mean composition of each size, and {name} depends on how the "
                    "components are mixed among particles. Use --method double, or leave it out of the data."
                )
        solved = MeanField.of(system, tolerance=TOLERANCE_OF_FITS, most_work=most_work)
        self._largest = max(self._largest, 0 if solved.complaint else solved.work)
        self._most_work = min(max(_LEAST_WORK, 10 * self._largest), MOST_WORK)
        return _of_mean_field(data, solved)


def responses_to_start(data: Data, params: Mapping[str, float], changes: Floats) -> Floats:
    """How the prediction moves with each of these changes to the numbers in the first scan's channels."""
    model, table = model_at(data, params), data.start
    assert table

    def density(counts: Floats) -> Floats:
        part = replace(model.start.mixture, modes=[replace(table, counts=counts).occupied()]) if counts.any() else None
        return counts.sum() * part.shares(model.start.keys, model.params) if part else np.zeros(len(model.start.keys))

    return _responses(data, model, [density(np.maximum(each, 0)) - density(np.maximum(-each, 0)) for each in changes])


def _responses(data: Data, model: Model, changes: list[Floats]) -> Floats:
    """How the mean field's prediction moves with each of these changes to the start's density."""
    directions = {f"start {index}": each for index, each in enumerate(changes)}
    system = System(model, Side(model.params), tuple(directions), directions)
    return _of_mean_field(data, MeanField.of(system, tolerance=_ROUGH_TOLERANCE))[1:]


def _of_mean_field(data: Data, field: MeanField) -> Floats:
    if complaint := field.complaint:
        raise GpucoagError(complaint)
    if data.names:
        return np.stack([field.observables[name][:, data.outputs] for name in data.names], axis=2)
    if data.mixing is None:
        assert data.keys is not None
        return field.at_keys(data.keys)[:, data.outputs]
    return np.asarray(field.columns[:, data.outputs, : len(data.mixing)] @ data.mixing)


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
        model = model_at(data, params)
        job = make_job(model, self.method, self.seed)
        found = np.array([_of_record(data, model, run_job(job, each, self.compute)) for each in groups])
        # A run has one start for both sides. So the mean field supplies what sharpening adds to a derivative.
        if slopes := slopes_of_sharpening(model, data):
            with suppress(GpucoagError):  # a gelling system has no mean field
                found[:, [1 + model.wrt.index(name) for name in slopes]] += _responses(data, model, [*slopes.values()])
        return found


def _of_record(data: Data, model: Model, record: Record) -> Floats:
    def means(index: int, part: Part) -> Floats:
        estimator = record.estimators[index]
        if data.names:
            observables = estimator.observables(part)
            return np.stack([observables[name].mean for name in data.names], axis=1)
        if data.mixing is None:
            assert data.keys is not None
            return _at_keys(estimator.by_size(part).mean, record.keys, data.keys)
        return estimator.columns(part, slice(len(data.mixing))).mean @ data.mixing

    parameters = range(len(model.wrt))
    steps = record.job.setup.steps
    shares = [steps[name].upper_share if name in steps else 1 for name in model.wrt]
    sides = [
        share * means(index, Part.UPPER) + (1 - share) * means(index, Part.LOWER) for index, share in enumerate(shares)
    ]
    value = np.mean(sides, axis=0)
    return np.array([value, *(means(index, Part.DIFFERENCE) for index in parameters)])[:, data.outputs]


def _at_keys(values: Floats, own: Ints, wanted: Ints) -> Floats:
    place = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
    return np.where(own[place] == wanted, values[:, place], 0)
