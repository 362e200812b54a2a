"""The model's values for the data, with their derivatives: from the solver, or from a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from gpucoag.accuracy.interpolation import interpolation_error
from gpucoag.accuracy.jumps import sampling_excess
from gpucoag.accuracy.labelled import Labelled
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import GpucoagError, InputError
from gpucoag.fitting.data import Data, ObservableData, ScanData
from gpucoag.fitting.sharpening import sharpened, sharpening_derivatives
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.forms import Side
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.model.table_ranges import require_times_in_tables
from gpucoag.planning.job import Job
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import Estimator
from gpucoag.results.record import Record
from gpucoag.running.bounds import with_tried_bounds
from gpucoag.running.deadline import Deadline
from gpucoag.running.jobs import make_job
from gpucoag.running.run import run_job
from gpucoag.running.settings import Compute
from gpucoag.sizes.modes import Table
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.stepping import MOST_WORK
from gpucoag.solving.system import System

_TOLERANCE = 1e-5  # the solver's, far below any data's noise
_ROUGH_TOLERANCE = 1e-3  # the solver's, for corrections and errors

# A wild guess can keep the solver busy for minutes, so a solve may take only a multiple of the most work that any
# successful one needed. Work is counted in about nanoseconds.
_WORK_FACTOR = 10
_FIRST_WORK_LIMIT = 1e10
_LEAST_WORK_LIMIT = 2e9
_ROWS_IN_WORK_LIMIT = 32  # a system with more gets more work in proportion


class Prediction(NamedTuple):
    values: Floats  # by scan and channel
    derivatives: Floats  # by fitted parameter, scan and channel


class GridValues(NamedTuple):
    """The mean field on one grid, by scan and channel."""

    smoothed: Floats  # where an observable jumps in size, so that the error follows the order of the grid
    interpolation_error: Floats  # of percentiles; it follows no order, and its sign is unknown


def model_at(data: Data, params: Mapping[str, float]) -> Model:
    """Return the data's model at these values of the fitted parameters."""
    model = data.model.with_params(params)
    require_times_in_tables(model)
    return sharpened(model, data)


class Solver:
    """Predicts the data from the mean field."""

    relative_error: ClassVar[float] = _TOLERANCE

    def __init__(self) -> None:
        self._work_limit = _FIRST_WORK_LIMIT
        self._most_work_needed = 0.0

    def predict(self, data: Data, params: Mapping[str, float]) -> Prediction:
        model = model_at(data, params)
        system = System(model, Side(model.params), model.wrt, sharpening_derivatives(model, data))
        return self._solve(data, system, self._work_limit)

    def predict_without_derivatives(self, data: Data, params: Mapping[str, float]) -> Prediction:
        model = model_at(data, params)
        return self._solve(data, System(model, Side(model.params)), self._work_limit)

    def _solve(self, data: Data, system: System, work_limit: float) -> Prediction:
        _require_mean_field(data)
        allowances = max(system.row_count / _ROWS_IN_WORK_LIMIT, 1)
        mean_field = MeanField.of(system, tolerance=_TOLERANCE, most_work=allowances * work_limit)
        if not mean_field.complaint:
            self._most_work_needed = max(self._most_work_needed, mean_field.work / allowances)
        self._work_limit = min(max(_LEAST_WORK_LIMIT, _WORK_FACTOR * self._most_work_needed), MOST_WORK)
        return _solved_prediction(data, mean_field)


def mean_field_prediction(data: Data, params: Mapping[str, float], hops: bool) -> Prediction:
    """Solve with derivatives, however long that takes. With `hops`, growth hops as it does in a run."""
    _require_mean_field(data)
    model = model_at(data, params)
    system = System(model, Side(model.params), model.wrt, sharpening_derivatives(model, data), hops=hops)
    return _solved_prediction(data, MeanField.of(system, tolerance=_TOLERANCE))


def values_on_grid(data: Data, params: Mapping[str, float], grid: int) -> GridValues:
    """Solve on a grid with this many classes to a doubling, however long that takes."""
    _require_mean_field(data)
    model = sharpened(data.model.with_params(params).with_grid(grid), data)
    mean_field = MeanField.of(System(model, Side(model.params)), tolerance=_TOLERANCE)
    values = _solved_prediction(data, mean_field).values
    if not isinstance(data, ObservableData):
        return GridValues(smoothed=values, interpolation_error=np.zeros_like(values))

    names = model.observables.names
    unknown = np.full(mean_field.densities.shape[:2], np.nan)
    observed = np.stack([mean_field.observables.get(name, unknown) for name in names], axis=-1)
    [excess] = sampling_excess(model, mean_field.keys, mean_field.densities, observed, wrt=())
    errors = interpolation_error(model, mean_field.keys, mean_field.densities, Labelled(observed, (), names)).value
    columns = [names.index(name) for name in data.names]
    return GridValues(
        smoothed=values - excess[data.time_indices][:, columns],
        interpolation_error=errors[data.time_indices][:, columns],
    )


def _require_mean_field(data: Data) -> None:
    observables = data.model.observables
    capabilities.require(data.model, Task.FIT_BY_SOLVER)
    # A problem may have observables of the mixing, so long as the data do not.
    if not isinstance(data, ObservableData):
        return
    for name in data.names:
        if not observables[name].has_mean_field:
            raise InputError(
                f"The solver knows only the mean composition of each size, and {name} depends on how the "
                "components are mixed among particles. Use --method double, or leave it out of the data."
            )


def responses_to_first_scan(data: ScanData, params: Mapping[str, float], changes: Floats) -> Floats:
    """Return how the mean field's prediction moves with changes to the first scan, by change, scan and channel.

    `changes` has numbers of particles per volume, by change and channel.
    """
    assert data.first_scan is not None
    model = model_at(data, params)
    density_changes = []
    for change in changes:
        # A table cannot hold negative counts.
        gains = _start_density(model, replace(data.first_scan, counts=np.maximum(change, 0)))
        losses = _start_density(model, replace(data.first_scan, counts=np.maximum(-change, 0)))
        density_changes.append(gains - losses)
    return responses_to_start(data, model, density_changes)


def _start_density(model: Model, table: Table) -> Floats:
    """Spread a table over the size classes of the model's start."""
    if not table.counts.any():
        return np.zeros(len(model.start.keys))
    mixture = replace(model.start.mixture, modes=[table.occupied()])
    return np.asarray(table.counts.sum() * mixture.shares(model.start.keys, model.params))


def responses_to_start(data: Data, model: Model, density_changes: Sequence[Floats]) -> Floats:
    """Return how the mean field's prediction moves with changes to the start's density, by change, scan and channel."""
    directions = {f"start {index}": change for index, change in enumerate(density_changes)}
    system = System(model, Side(model.params), tuple(directions), directions)
    return _solved_prediction(data, MeanField.of(system, tolerance=_ROUGH_TOLERANCE)).derivatives


def _solved_prediction(data: Data, mean_field: MeanField) -> Prediction:
    if mean_field.complaint:
        raise GpucoagError(mean_field.complaint)
    rows = data.select(_SolverOutput(mean_field))
    return Prediction(values=rows[0], derivatives=rows[1:])


@dataclass(frozen=True)
class _SolverOutput:
    """A `ModelOutput` whose leading axis has the value and then each derivative."""

    mean_field: MeanField

    def observable(self, name: str) -> Floats:
        return self.mean_field.observables[name]

    def densities(self, sizes: Ints) -> Floats:
        return self.mean_field.at_keys(sizes)

    def columns(self, group: slice) -> Floats:
        return self.mean_field.columns[..., group]


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """Predicts the data from the mean of the stochastic model, always on the random numbers of one seed."""

    relative_error: ClassVar[float] = 1e-3  # roughly, between nearby points on the same random numbers

    method: Method
    replicas: int
    seed: int
    compute: Compute

    def predict(self, data: Data, params: Mapping[str, float]) -> Prediction:
        [prediction] = self.predict_in_groups(data, params, [range(self.replicas)])
        return prediction

    def job(self, model: Model) -> Job:
        return with_tried_bounds(make_job(model, self.method, self.seed), self.compute, Deadline(None), stop=None)

    def predict_in_groups(self, data: Data, params: Mapping[str, float], groups: Sequence[range]) -> list[Prediction]:
        """Return one prediction for each group of replicas."""
        model = model_at(data, params)
        job = self.job(model)
        predictions = [_sampled_prediction(data, model, run_job(job, group, self.compute)) for group in groups]
        # A run has one start for both sides, so the mean field supplies what sharpening adds to a derivative.
        for name, response in _responses_to_sharpening(data, model).items():
            for prediction in predictions:
                prediction.derivatives[model.wrt.index(name)] += response
        return predictions


def _responses_to_sharpening(data: Data, model: Model) -> dict[str, Floats]:
    start_derivatives = sharpening_derivatives(model, data)
    if not start_derivatives:
        return {}
    try:
        responses = responses_to_start(data, model, list(start_derivatives.values()))
    except GpucoagError:  # a gelling system has no mean field
        return {}
    return dict(zip(start_derivatives, responses, strict=True))


def _sampled_prediction(data: Data, model: Model, record: Record) -> Prediction:
    """Each parameter has its own pair of systems. The values lie between the two, and are averaged over the pairs."""
    steps = record.job.setup.steps
    values = []
    derivatives = []
    for name, estimator in zip(model.wrt, record.estimators, strict=True):
        upper = data.select(RunOutput(estimator, Part.UPPER, record.keys))
        lower = data.select(RunOutput(estimator, Part.LOWER, record.keys))
        upper_share = steps[name].upper_share if name in steps else 1
        values.append(upper_share * upper + (1 - upper_share) * lower)
        derivatives.append(data.select(RunOutput(estimator, Part.DIFFERENCE, record.keys)))
    return Prediction(values=np.mean(values, axis=0), derivatives=np.array(derivatives))


@dataclass(frozen=True)
class RunOutput:
    """A `ModelOutput` of the means over the replicas, for one system or for the derivative."""

    estimator: Estimator
    part: Part
    keys: Ints  # the sizes that occurred

    def observable(self, name: str) -> Floats:
        return self.estimator.observables(self.part)[name].mean

    def densities(self, sizes: Ints) -> Floats:
        places = np.minimum(np.searchsorted(self.keys, sizes), len(self.keys) - 1)
        return np.where(self.keys[places] == sizes, self.estimator.by_size(self.part).mean[:, places], 0)

    def columns(self, group: slice) -> Floats:
        return self.estimator.columns(self.part, group).mean
