"""Prepares observables against time for a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten, unknown_name, warn
from gpucoag.fitting.counts import Counts, is_poisson, read_volumes
from gpucoag.fitting.data import ObservableData
from gpucoag.fitting.data_times import model_with_times, problem_times, require_times_from_zero
from gpucoag.fitting.experiment import Experiment
from gpucoag.fitting.stated import positive_uncertainties, stated_uncertainties
from gpucoag.formula.dimensions import dimension_of
from gpucoag.model.model import Model
from gpucoag.reading.observable_headings import ERROR_ENDINGS
from gpucoag.reading.series import Observations
from gpucoag.units.dimension import CONCENTRATION, PURE
from gpucoag.units.quantity import TEMPERATURE, read_quantity

_LEAST_TEMPERATURE = 120  # K; a variable that starts below this is hardly a temperature


def observable_data(model: Model, observations: Observations, experiment: Experiment) -> ObservableData:
    if experiment.keep_sizes or experiment.drop_sizes:
        raise InputError("A window of sizes needs scans, and these data are observables.")
    names = _measured_names(model, observations, experiment.uncertainty)
    _warn_of_stray_errors(observations, names)
    for name in names:
        _check_scale(name, model, observations)
    times, is_kept = problem_times(observations.times, experiment)
    require_times_from_zero(model, times[is_kept])

    values = np.stack([observations.columns[name] for name in names], axis=1)
    peaks = np.nanmax(np.abs(values[is_kept]), axis=0, initial=0)
    # Each value counts relative to itself, and all times count equally.
    scales = np.where(values != 0, np.abs(values), peaks) * np.sqrt(len(names))
    uncertainties = _uncertainties(model, observations, experiment.uncertainty, dict(zip(names, peaks, strict=True)))
    exposures = np.stack([_exposures(name, model, observations, experiment) for name in names], axis=1)

    is_kept &= ~np.isnan(values).all(axis=1)
    require_times_from_zero(model, times[is_kept])
    model, time_indices = model_with_times(model, times[is_kept])
    data = ObservableData(
        model=model,
        time_indices=time_indices,
        values=values[is_kept],
        scales=scales[is_kept],
        uncertainties=None if uncertainties is None else uncertainties[is_kept],
        names=tuple(names),
    )
    if np.isnan(exposures).all():
        return data
    return _with_counts(data, Counts(data.values, exposures[is_kept]))


def _for_observable(setting: Any, name: str) -> Any:
    return setting.get(name) if isinstance(setting, Mapping) else setting


def _exposures(name: str, model: Model, observations: Observations, experiment: Experiment) -> Floats:
    """Return one observable's sampled volume by time, which is NaN unless it has Poisson errors."""
    if not is_poisson(_for_observable(experiment.uncertainty, name)):
        return np.full(len(observations.times), np.nan)
    dimension = model.observable_dimensions[name]
    if model.space.is_physical and dimension is not None and dimension != CONCENTRATION:
        raise InputError(
            f"Only a number concentration can have Poisson errors, and {name} is {dimension.title}. Give each "
            "observable its own, as --uncertainty NAME=poisson or NAME=5%."
        )
    stated = _for_observable(experiment.sampled_volume, name)
    return read_volumes(stated, observations.times.shape, model.space.is_physical)


def _with_counts(data: ObservableData, counts: Counts) -> ObservableData:
    """The misfit of a count is relative to its observable's root mean square, since the count may well be 0."""
    assert data.uncertainties is not None
    norms = np.sqrt(np.nansum(data.values**2, axis=0) / len(data.values) * len(data.names))
    return replace(
        data,
        scales=np.where(counts.is_counted, norms, data.scales),
        uncertainties=np.where(counts.is_counted, counts.rough_deviations, data.uncertainties),
        counts=counts,
    )


def _measured_names(model: Model, observations: Observations, uncertainty: Any) -> list[str]:
    """Return the columns that hold observables and not their errors, and check all names against the model."""
    model_names = model.observables.names
    names = [name for name in observations.columns if name in model_names or not name.endswith(ERROR_ENDINGS)]
    mentioned = list(names)
    if isinstance(uncertainty, Mapping):
        mentioned.extend(uncertainty)
    for name in mentioned:
        if name not in model_names:
            raise unknown_name("observable in the data", name, model_names)
    return names


def _warn_of_stray_errors(observations: Observations, names: list[str]) -> None:
    error_names = [name + ending for name in names for ending in ERROR_ENDINGS]
    for column in observations.columns:
        if column not in names and column not in error_names:
            warn(f"The column {shorten(column)} is not used, since the data have values only of {', '.join(names)}.")


def _check_scale(name: str, model: Model, observations: Observations) -> None:
    """Compare a variable's data with its start, which shows if one is in °C and the other in kelvins."""
    values = observations.columns[name]
    values = values[np.isfinite(values)]
    if name not in model.feedback.variables or not len(values):
        return
    start = model.feedback.at_start(model.start)[name]
    if name in observations.on_scale and start < _LEAST_TEMPERATURE < values.min():
        raise InputError(
            f"{name} starts at {start:g}, but its data are in °C or °F, which makes them {values.min():.5g} K or more. "
            "If it is a difference of temperatures, give the data in K. Otherwise give its start a unit."
        )
    start_dimension = dimension_of(f"The start of {name}", model.feedback.variables[name].start, model.dimensions)
    is_temperature = start_dimension == TEMPERATURE.dimension and start > _LEAST_TEMPERATURE
    if is_temperature and name not in observations.dimensions:
        read_quantity(f"The greatest {name} in the data", float(values.max()), TEMPERATURE)  # warns if implausible


def _uncertainties(
    model: Model, observations: Observations, uncertainty: Any, peaks: Mapping[str, float]
) -> Floats | None:
    """Return the standard deviations by time and observable, if any are given. `peaks` has the largest magnitudes."""
    columns = []
    for name, peak in peaks.items():
        column = _column_uncertainties(name, model, observations, _for_observable(uncertainty, name), peak)
        if column is not None:
            columns.append(column)
    if not columns:
        return None
    if len(columns) < len(peaks):
        raise InputError("Give an uncertainty for every observable of the data, or for none.")
    return np.stack(columns, axis=1)


def _column_uncertainties(
    name: str, model: Model, observations: Observations, stated: Any, peak: float
) -> Floats | None:
    """Return one observable's standard deviations: those that the user stated, or else a column of the data."""
    values = observations.columns[name]
    data_dimension = observations.dimensions.get(name)
    model_dimension = model.observable_dimensions[name]
    if data_dimension and model_dimension and data_dimension != model_dimension:
        raise InputError(f"{name} is {model_dimension.title}, but the data have {data_dimension.title}.")
    if is_poisson(stated):
        return np.full(len(values), np.nan)  # they follow from the counts
    if stated is not None:
        # A percentage needs a floor only if some value is 0.
        floor_peak = 0 if values.all() else peak
        return stated_uncertainties(stated, values, floor_peak, model_dimension or data_dimension)
    for ending in ERROR_ENDINGS:
        error_name = name + ending
        # An observable of its own may have such a name, as the width d_std of a distribution may.
        if error_name in observations.columns and error_name not in model.observables.names:
            return _from_error_column(observations, name, error_name)
    return None


def _from_error_column(observations: Observations, name: str, error_name: str) -> Floats:
    errors = observations.columns[error_name]
    dimension = observations.dimensions.get(name)
    error_dimension = observations.dimensions.get(error_name)
    if error_dimension == dimension:
        return positive_uncertainties(errors)
    if error_dimension == PURE:  # they are in percent
        return positive_uncertainties(errors * np.abs(observations.columns[name]))
    raise InputError(
        f"The columns {name} and {error_name} need units of one kind in their headings, or % for the second."
    )
