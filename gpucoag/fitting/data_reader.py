"""Reads an experiment's data from a file, a DataFrame, an xarray object or a mapping."""

import os
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats, is_pandas, is_xarray
from gpucoag.errors import InputError, inform, shorten, warn
from gpucoag.fitting.data import Data
from gpucoag.fitting.experiment import Experiment, model_for
from gpucoag.fitting.observations import observable_data
from gpucoag.fitting.scans import scan_data
from gpucoag.model.model import Model
from gpucoag.posing.structure import reading_options
from gpucoag.reading.checking import fill_values_text
from gpucoag.reading.distribution import any_series
from gpucoag.reading.files import read_series
from gpucoag.reading.numbers import are_fill_values
from gpucoag.reading.observations import read_observations
from gpucoag.reading.opening import name_of
from gpucoag.reading.options import Options
from gpucoag.reading.series import Observations, Series
from gpucoag.units.quantity import TIME, read_quantity


def read_data(model: Model, experiment: Experiment) -> Data:
    model = model_for(experiment, model)
    options = reading_options(Options.of(experiment.reading or {}), model.spec.params, model.space)
    contents = _read(experiment.data, model.observables.names, options)
    if isinstance(contents, Observations):
        return observable_data(model, contents, experiment)
    return scan_data(model, contents, experiment, options)


def _read(source: Any, observable_names: list[str], options: Options) -> Observations | Series:
    if isinstance(source, str | os.PathLike):
        return _read_file(source, observable_names, options)
    if is_pandas(source) and set(observable_names).isdisjoint(source.keys()):
        return _read_file(source, observable_names, options)
    if is_xarray(source) and set(observable_names).isdisjoint(getattr(source, "data_vars", ())):
        return any_series(source, options)
    return _read_mapping(source)


def _read_file(path: str | os.PathLike[str], observable_names: list[str], options: Options) -> Observations | Series:
    observations = read_observations(path, observable_names, options)
    if observations is not None:
        inform(f"Read {name_of(path)}: {observations.account}; {len(observations.times):,} times.")
        return observations
    series = read_series(path, options)
    contents = f"{len(series.numbers):,} scans, the first with {series.summary(0)}"
    inform(f"Read {name_of(path)}: {series.account}; {contents}.")
    return series


def _read_mapping(mapping: Any) -> Observations:
    """Read anything that maps "time" and observables' names to values."""
    try:
        typed_times = checks.listed(np.asarray(mapping["time"]).tolist())
        times = [read_quantity("A time of the data", time, TIME).value for time in typed_times]
        columns = {str(name): np.asarray(mapping[name], dtype=np.float64) for name in mapping if name != "time"}
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, IndexError):
        raise InputError(
            "The data are a file, what read_distribution returns, or a mapping of 'time' and observables to values; "
            f"not {shorten(mapping)}."
        ) from None
    if not columns or any(values.shape != (len(times),) for values in columns.values()):
        raise InputError("The data need one or more observables, each with a value for each time.")
    columns = {name: _without_fill_values(name, values) for name, values in columns.items()}
    return Observations(times=np.array(times), columns=columns, dimensions={})


def _without_fill_values(name: str, values: Floats) -> Floats:
    is_fill = are_fill_values(values)
    if is_fill.any():
        warn(f"In {shorten(name)}, {fill_values_text(values[is_fill])}")
    return np.where(is_fill, np.nan, values)
