"""Measurements, and how a model's output is set beside them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, inform, shorten, unknown_name, warn
from gpucoag.model.model import Model
from gpucoag.posing.builder import reading_options
from gpucoag.posing.copies import changed_model
from gpucoag.posing.observable_reader import kept_edges
from gpucoag.reading.channels import edges_around
from gpucoag.reading.dataset import is_xarray
from gpucoag.reading.distribution import any_series
from gpucoag.reading.files import read_series
from gpucoag.reading.observations import ERROR_ENDINGS, read_observations
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import Observations, Series
from gpucoag.sizes.modes import Table
from gpucoag.units.quantity import TIME, Quantity, read_quantity

_LEAST_SHARE = 0.01  # of a scan's peak, below which a relative uncertainty stays that of this share


@dataclass(frozen=True, eq=False)
class Data:
    """Arrays are by scan, then by channel or observable. A blank counts for nothing."""

    model: Model  # with the data's start, times and channels
    outputs: Ints  # each scan's place among the model's times
    values: Floats
    scales: Floats  # by which the misfit divides
    uncertainties: Floats | None
    names: list[str]  # of the observables; none for a distribution
    sizes: Floats | None = None  # or diameters
    mixing: Floats | None = None  # from the model's columns to the channels; None for whole sizes
    widths: Floats | float = 1.0  # what turns a value into a number of particles
    start: Table | None = None  # if the first scan is the start, with all its channels

    @property
    def inverse_errors(self) -> Floats:
        with np.errstate(all="ignore"):
            inverse_errors = 1 / (self.scales if self.uncertainties is None else self.uncertainties)
        return np.where(np.isfinite(self.values * inverse_errors), inverse_errors, 0)

    @property
    def keys(self) -> Ints | None:
        """The whole sizes at which the model is wanted."""
        return None if self.mixing is not None or self.sizes is None else self.sizes.astype(np.int64)

    def misfit(self, predicted: Floats) -> float:
        with np.errstate(all="ignore"):
            relative = (predicted - self.values) / self.scales
        return float(np.sqrt((np.where(np.isfinite(self.values / self.scales), relative, 0) ** 2).sum(axis=1).mean()))


def read_data(model: Model, given: Any, uncertainty: Any, reading: Mapping[str, Any]) -> Data:
    options = reading_options(reading, model.spec.params, model.space)
    if isinstance(given, str | os.PathLike):
        found = read_observations(given, model.observables.names, options) or read_series(given, options)
        if isinstance(found, Series):
            inform(
                f"Read {os.fspath(given)}: {found.account}; {len(found.numbers):,} scans, the first with "
                f"{found.summary(0)}."
            )
    elif is_xarray(given) and "number" in given:
        found = any_series(given, options)
    else:
        found = _observations(given)
    if isinstance(found, Observations):
        return _of_observables(model, found, uncertainty)
    first = checks.whole("The scan", reading.get("scan") or 1, 1, len(found.numbers)) - 1
    data = _of_series(model, found, first)
    if isinstance(uncertainty, str | os.PathLike) and os.path.isfile(uncertainty):  # noqa: PTH113
        errors = read_series(uncertainty, options)
        if errors.numbers.shape != found.numbers.shape:
            raise InputError(f"{os.fspath(uncertainty)} must have the scans and channels of the data.")
        # Whatever turned the data into the model's terms does the same for their errors.
        return replace(
            data, uncertainties=_checked(errors.numbers[-len(data.values) :] * _unit(model, found, first) / data.widths)
        )
    return replace(
        data, uncertainties=_uncertainties(uncertainty, data.values, np.nanmax(data.values, axis=1, keepdims=True))
    )


def _observations(given: Any) -> Observations:
    try:
        times = [
            read_quantity("A time of the data", each, TIME).value
            for each in checks.listed(np.asarray(given["time"]).tolist())
        ]
        columns = {str(name): np.asarray(given[name], dtype=np.float64) for name in given if name != "time"}
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, IndexError):
        raise InputError(
            "The data are a file, what read_distribution returns, or a mapping of 'time' and observables to values; "
            f"not {shorten(given)}."
        ) from None
    if not columns or any(each.shape != (len(times),) for each in columns.values()):
        raise InputError("The data need one or more observables, each with a value for each time.")
    return Observations(np.array(times), columns, {})


def _at_times(model: Model, times: Floats, **changes: Any) -> tuple[Model, Ints]:
    model = changed_model(model, times=times.tolist(), particles=model.particles, **changes)
    return model, np.searchsorted(model.times, times)


def _of_observables(model: Model, found: Observations, uncertainty: Any) -> Data:
    known = model.observables.names
    names = [name for name in found.columns if name in known or not name.endswith(ERROR_ENDINGS)]
    for name in names:
        if name not in known:
            raise unknown_name("observable in the data", name, known)
        stated, own = found.dimensions.get(name), model.observable_dimensions[name]
        if stated and own and stated != own:
            raise InputError(f"{name} is {own.title}, but the data have {stated.title}.")
    values = np.stack([found.columns[name] for name in names], axis=1)
    peaks = np.nanmax(np.abs(values), axis=0, initial=0)
    # Each value counts relative to itself, and each time alike.
    scales = np.where(values != 0, np.abs(values), peaks) * np.sqrt(len(names))
    errors = []
    for name, own, peak in zip(names, values.T, peaks, strict=True):
        given = uncertainty.get(name) if isinstance(uncertainty, Mapping) else uncertainty
        listed = next(
            (found.columns[name + ending] for ending in ERROR_ENDINGS if name + ending in found.columns), None
        )
        errors.append(_uncertainties(listed if given is None else given, own, 0 if own.all() else peak))
    if len({each is None for each in errors}) > 1:
        raise InputError("Give an uncertainty for every observable of the data, or for none.")
    model, outputs = _at_times(model, found.times)
    mixing = np.eye(len(known))[:, [known.index(name) for name in names]]
    stated_errors = [each for each in errors if each is not None]
    uncertainties = np.stack(stated_errors, axis=1) if stated_errors else None
    return Data(model, outputs, values, scales, uncertainties, names, mixing=mixing)


def _unit(model: Model, series: Series, first: int) -> float:
    """What one of the file's numbers is as a density. Plain counts take their scale from the problem."""
    assert series.times is not None
    is_start = not model.has_start or series.times[first] == 0
    if series.is_concentration or (model.space.is_physical and model.lacks_concentration):
        return 1.0
    return model.concentration / (float(np.nansum(series.numbers[first])) if is_start else model.particles)


def _of_series(model: Model, series: Series, first: int) -> Data:
    if series.times is None or len(series.times) - first < 1 + (not model.has_start):
        raise InputError("A fit needs scans with their times, and at least one after the start. Add a column 'time'.")
    if (series.measure == "diameter") != model.space.is_physical:
        raise InputError("A physical problem is fitted to diameters, and any other to sizes in monomers.")
    if model.space.is_physical and not series.has_unit and (series.is_concentration or model.lacks_concentration):
        warn("The data's amounts have no unit, so they are per m³. If they are per cm³, add (1/cm3) to their heading.")
    for scan in np.flatnonzero(~(np.nansum(series.numbers[first:], axis=1) > 0))[:1]:
        raise InputError(
            f"Scan {first + scan + 1} of the data holds no particles, so it has no relative misfit. Leave it out."
        )
    numbers, times = series.numbers[first:] * _unit(model, series, first), series.times[first:]
    changes: dict[str, Any] = {}
    try:
        edges = series.edges or (
            edges_around(series.sizes) if model.space.is_physical else (series.sizes, series.sizes + 1)
        )
    except ReadError as error:
        raise InputError(f"The data{error}") from None
    start = None
    if not model.has_start:
        start = Table(
            edges[0] if model.space.is_physical else series.sizes,
            np.nan_to_num(numbers[0]),
            edges[1] if model.space.is_physical else None,
            False,
            True,
        )
        changes["initial"] = [start.occupied()]
        if not isinstance(model.spec.concentration, str):
            changes["concentration"] = None
        numbers, times = numbers[1:], times[1:] - times[0]
    # Neighbours' edges agree but for rounding.
    union, place = np.unique(np.array([float(f"{each:.12g}") for each in np.concatenate(edges)]), return_inverse=True)
    covers = (np.arange(len(union) - 1)[:, None] >= place[: len(edges[0])]) & (
        np.arange(len(union) - 1)[:, None] < place[len(edges[0]) :]
    )
    if model.spec.grid:
        changes["channels" if model.space.is_physical else "bins"] = kept_edges(union.tolist())
    model, outputs = _at_times(model, times, **changes)
    widths, mixing = np.log10(edges[1] / edges[0]) if model.space.is_physical else 1.0, None
    if model.spec.grid:
        mixing, observables = np.zeros((model.observables.accounts_column, len(series.sizes))), model.observables
        rows = observables.number_columns if model.space.is_physical else slice(len(observables.formulas), None)
        mixing[rows] = covers * (np.diff(np.log10(union))[:, None] if model.space.is_physical else 1) / widths
    values = numbers / widths
    scales = np.broadcast_to(np.sqrt(np.nansum(values**2, axis=1, keepdims=True)), values.shape)
    return Data(model, outputs, values, scales, None, [], series.sizes, mixing, widths, start)


def _uncertainties(given: Any, values: Floats, peaks: Any) -> Floats | None:
    """From a percentage, or from values in SI units: one, or one for each of the data."""
    if given is None:
        return None
    if isinstance(given, str) and given.strip().endswith("%"):
        share = checks.positive("The uncertainty", given.strip()[:-1]) / 100
        return _checked(share * np.maximum(np.abs(values), _LEAST_SHARE * peaks))
    if isinstance(given, str | Quantity) or hasattr(given, "dimensionality"):
        given = read_quantity("The uncertainty", given).value
    try:
        array = np.asarray(given, dtype=np.float64)
        # One for the start's scan too may be given, as the data have it.
        return _checked(np.broadcast_to(array[-len(values) :] if array.ndim == 2 else array, values.shape))
    except (TypeError, ValueError) as error:
        raise (
            error
            if isinstance(error, InputError)
            else InputError(f"The uncertainties do not fit the data: {shorten(given)}.")
        ) from None


def _checked(uncertainties: Floats) -> Floats:
    if (uncertainties <= 0).any():
        raise InputError("Uncertainties must be positive. Leave a value blank to leave it out.")
    return uncertainties
