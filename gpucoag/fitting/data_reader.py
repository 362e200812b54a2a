"""Reads an experiment's data from a file, a DataFrame, an xarray object or a mapping."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats, is_pandas, is_xarray, unmasked_floats
from gpucoag.errors import InputError, inform, shorten, warn
from gpucoag.fitting.data import Data, ObservableData
from gpucoag.fitting.data_times import time_zero_of
from gpucoag.fitting.experiment import Experiment, model_for
from gpucoag.fitting.observations import observable_data
from gpucoag.fitting.scans import scan_data
from gpucoag.model.model import Model
from gpucoag.posing.structure import reading_options
from gpucoag.reading.column_units import ColumnUnit, read_unit
from gpucoag.reading.distribution import any_series
from gpucoag.reading.files import read_series
from gpucoag.reading.logs import Variable, in_si_units
from gpucoag.reading.observations import read_observations
from gpucoag.reading.opening import name_of, named_in_refusals
from gpucoag.reading.options import Options
from gpucoag.reading.series import Observations, Series
from gpucoag.reading.times import could_be_timestamp
from gpucoag.units.names import unit_of
from gpucoag.units.quantity import TIME, has_unit, read_quantity

_OPTIONS_OF_LOGS = ("decimal", "date_order", "sheet", "amount_unit", "time_unit", "header_row")


def read_data(model: Model, experiment: Experiment) -> Data:
    model = model_for(experiment, model)
    options = reading_options(Options.of(experiment.reading or {}), model.spec.params, model.space)
    options = replace(options, keeps_unix_times=could_be_timestamp(time_zero_of(experiment)))
    contents = _read(experiment.data, model.observables.names, options)
    if isinstance(contents, Observations):
        return observable_data(model, contents, experiment)
    return scan_data(model, contents, experiment, options)


def refuse_idle_options(experiments: Iterable[Experiment], datasets: Iterable[Data]) -> None:
    """Refuse an option of reading that has no effect. One that all experiments share need only serve one of them."""
    stated: list[str] = []
    served: set[str] = set()
    for experiment, data in zip(experiments, datasets, strict=True):
        keys = Options.of(experiment.reading or {}).stated
        stated += keys
        if not isinstance(data, ObservableData):
            served.update(keys)
        elif isinstance(experiment.data, str | os.PathLike) or is_pandas(experiment.data):
            served.update(set(keys) & set(_OPTIONS_OF_LOGS))
    for key in stated:
        if key not in served:
            raise InputError(
                f"The option {key} would have no effect, since the data are observables, which their names pick out. "
                "Leave it out."
            )


def _read(source: Any, observable_names: list[str], options: Options) -> Observations | Series:
    if isinstance(source, str | os.PathLike) or is_pandas(source):
        return _read_file(source, observable_names, options)
    if is_xarray(source) and set(observable_names).isdisjoint(getattr(source, "data_vars", ())):
        return any_series(source, options)
    return _read_mapping(source, observable_names)


def _read_file(path: str | os.PathLike[str], observable_names: list[str], options: Options) -> Observations | Series:
    observations = read_observations(path, observable_names, options)
    if observations is not None:
        inform(f"Read {name_of(path)}: {observations.account}; {len(observations.times):,} times.")
        return observations
    series = read_series(path, options)
    contents = f"{len(series.numbers):,} scans, the first with {series.summary(0)}"
    inform(f"Read {name_of(path)}: {series.account}; {contents}.")
    return series


def _read_mapping(mapping: Any, observable_names: list[str]) -> Observations:
    """Read anything that maps "time" and observables' names to values."""
    try:
        times = _seconds(mapping["time"])
        names = [name for name in mapping if name != "time"]
        with named_in_refusals("The data"):
            variables = {str(name): _variable(str(name), mapping[name], name in observable_names) for name in names}
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, IndexError):
        raise InputError(
            "The data are a file, a pandas DataFrame, what read_distribution returns, or a mapping of 'time' and "
            f"observables to values; not {shorten(mapping)}."
        ) from None
    if not variables or any(variable.values.shape != times.shape for variable in variables.values()):
        raise InputError("The data need one or more observables, each with a value for each time.")
    for variable in variables.values():
        for warning in variable.warnings:
            warn(warning[0].upper() + warning[1:])
    return Observations(
        times=times,
        columns={name: variable.values for name, variable in variables.items()},
        dimensions={name: variable.dimension for name, variable in variables.items() if variable.dimension},
        on_scale=frozenset(name for name, variable in variables.items() if variable.is_on_scale),
    )


def _seconds(times: Any) -> Floats:
    """Read numbers, texts such as "5min", Pint quantities or NumPy's times. Dates count from the earliest."""
    if not has_unit(times):
        array = np.asarray(times)
        if array.dtype.kind == "M":
            array = array - array.min()
        if array.dtype.kind == "m":
            return np.asarray(array / np.timedelta64(1, "s"))
        unit = getattr(times, "attrs", {}).get("units", "s")  # as xarray states it
        times = array.tolist()
        if unit not in ("s", "1"):
            times = [f"{time} {unit}" for time in times]
    return np.array([read_quantity("A time of the data", time, TIME).value for time in checks.listed(times)])


def _variable(name: str, values: Any, is_observable: bool) -> Variable:
    """Convert values by the unit of a Pint quantity, or by the one that xarray's attributes state."""
    unit: ColumnUnit | None
    if has_unit(values):
        unit = ColumnUnit(unit_of(values), str(values.units))
        values = values.magnitude
    else:
        unit = read_unit(getattr(values, "attrs", {}).get("units", ""), name)
    if unit and not is_observable:  # an error of 1 °C is one of 1 K
        unit = unit.as_difference()
    return in_si_units(name, unmasked_floats(values), unit)
