"""Measurements, and how a model's output is set beside them."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Flags, Floats, Ints, is_xarray
from gpucoag.errors import InputError, inform, shorten, unknown_name, warn
from gpucoag.fitting.experiment import Experiment, kept, model_for
from gpucoag.fitting.stated import positive_uncertainties, stated_uncertainties
from gpucoag.model.model import Model
from gpucoag.posing.builder import reading_options
from gpucoag.posing.copies import changed_model
from gpucoag.posing.initial import CONVERSIONS
from gpucoag.posing.observable_reader import kept_edges
from gpucoag.reading.channels import edges_around
from gpucoag.reading.checking import fill_values_text
from gpucoag.reading.distribution import any_series
from gpucoag.reading.files import read_series
from gpucoag.reading.numbers import are_fill_values
from gpucoag.reading.observations import ERROR_ENDINGS, read_observations
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Observations, Series
from gpucoag.sizes.modes import Table
from gpucoag.units.dimension import CONCENTRATION, PURE
from gpucoag.units.quantity import TIME, read_quantity

_NEEDS_TIMES = "A fit needs scans with their times, and at least one after the start. Add a column 'time'."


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

    def relative(self, predicted: Floats) -> Floats:
        """The residuals that make the misfit; 0 for a blank."""
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(self.values / self.scales), (predicted - self.values) / self.scales, 0)

    def roughness(self, predicted: Floats) -> float:
        """What the misfit would be from noise alone, judged by how much neighbouring residuals differ."""
        steps = np.diff(self.relative(predicted), axis=0 if self.names else 1)
        return math.sqrt((steps**2).sum() / 2 / max(len(steps), 1))

    def misfit(self, predicted: Floats) -> float:
        return float(np.sqrt((self.relative(predicted) ** 2).sum(axis=1).mean()))


def read_data(model: Model, experiment: Experiment) -> Data:
    model, given, reading = model_for(experiment, model), experiment.data, experiment.reading or {}
    options, names = reading_options(reading, model.spec.params, model.space), model.observables.names
    found: Observations | Series
    if isinstance(given, str | os.PathLike):
        found = read_observations(given, names, options) or read_series(given, options)
        held = (
            f"{len(found.numbers):,} scans, the first with {found.summary(0)}"
            if isinstance(found, Series)
            else f"{len(found.times):,} times"
        )
        inform(f"Read {os.fspath(given)}: {found.account}; {held}.")
    elif is_xarray(given) and not set(names) & set(getattr(given, "data_vars", ())):
        found = any_series(given, options)
    else:
        found = _observations(given)
    if isinstance(found, Observations):
        return _of_observables(model, found, experiment)
    return _of_series(model, found, experiment, options)


def _own_clock(times: Floats, experiment: Experiment) -> tuple[Floats, Flags]:
    """The times since the problem's time 0, and which of them to use."""
    times = times - read_quantity("Time zero", experiment.time_zero or 0, TIME).value
    return times, kept(times, experiment.keep_times, experiment.drop_times, TIME)


def _require_from_zero(times: Floats) -> None:
    if not len(times):
        raise InputError("No time of the data is left to fit. Check the windows of time.")
    if times.min() < 0:
        raise InputError(
            f"The data begin {-times.min():g} s before time 0. Give --keep-times 0,inf or another --time-zero."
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
    for name, values in columns.items():
        if (is_fill := are_fill_values(values)).any():
            warn(f"In {shorten(name)}, {fill_values_text(values[is_fill])}")
            columns[name] = np.where(is_fill, np.nan, values)
    return Observations(np.array(times), columns, {})


def _at_times(model: Model, times: Floats, **changes: Any) -> tuple[Model, Ints]:
    model = changed_model(model, times=times.tolist(), particles=model.particles, **changes)
    return model, np.searchsorted(model.times, times)


def _of_observables(model: Model, found: Observations, experiment: Experiment) -> Data:
    known, uncertainty = model.observables.names, experiment.uncertainty
    names = [name for name in found.columns if name in known or not name.endswith(ERROR_ENDINGS)]
    if experiment.keep_sizes or experiment.drop_sizes:
        raise InputError("A window of sizes needs scans, and these data are observables.")
    for name in (*names, *(uncertainty if isinstance(uncertainty, Mapping) else ())):
        if name not in known:
            raise unknown_name("observable in the data", name, known)
    times, is_kept = _own_clock(found.times, experiment)
    _require_from_zero(times[is_kept])
    values = np.where(is_kept[:, None], np.stack([found.columns[name] for name in names], axis=1), np.nan)
    peaks = np.nanmax(np.abs(values), axis=0, initial=0)
    # Each value counts relative to itself, and each time alike.
    scales = np.where(values != 0, np.abs(values), peaks) * np.sqrt(len(names))
    errors = [
        _errors_of(name, model, found, uncertainty.get(name) if isinstance(uncertainty, Mapping) else uncertainty, peak)
        for name, peak in zip(names, peaks, strict=True)
    ]
    if len({each is None for each in errors}) > 1:
        raise InputError("Give an uncertainty for every observable of the data, or for none.")
    is_kept &= ~np.isnan(values).all(axis=1)
    _require_from_zero(times[is_kept])
    model, outputs = _at_times(model, times[is_kept])
    stated_errors = [each[is_kept] for each in errors if each is not None]
    uncertainties = np.stack(stated_errors, axis=1) if stated_errors else None
    return Data(model, outputs, values[is_kept], scales[is_kept], uncertainties, names)


def _errors_of(name: str, model: Model, found: Observations, given: Any, peak: float) -> Floats | None:
    """They come from the user, or else from a column beside the observable's own."""
    values, stated, own = found.columns[name], found.dimensions.get(name), model.observable_dimensions[name]
    if stated and own and stated != own:
        raise InputError(f"{name} is {own.title}, but the data have {stated.title}.")
    listed = next((name + ending for ending in ERROR_ENDINGS if name + ending in found.columns), None)
    if given is not None or listed is None:
        return stated_uncertainties(given, values, 0 if values.all() else peak, own or stated)
    of_errors = found.dimensions.get(listed)
    if of_errors == PURE and stated != PURE:  # in percent
        return positive_uncertainties(found.columns[listed] * np.abs(values))
    if of_errors != stated:
        raise InputError(
            f"The columns {name} and {listed} need units of one kind in their headings, or % for the second."
        )
    return positive_uncertainties(found.columns[listed])


def _unit(model: Model, series: Series, first: int, first_time: float) -> float:
    """What one of the file's numbers is as a density. Plain counts take their scale from the problem."""
    is_start = not model.has_start or first_time == 0
    if series.is_concentration or (model.space.is_physical and model.lacks_concentration):
        return 1.0
    return model.concentration / (float(np.nansum(series.numbers[first])) if is_start else model.particles)


def _of_series(model: Model, series: Series, experiment: Experiment, options: Options) -> Data:
    first = checks.whole("The scan", (experiment.reading or {}).get("scan") or 1, 1, len(series.numbers)) - 1
    if series.times is None:
        raise InputError(_NEEDS_TIMES)
    if (series.measure == "diameter") != model.space.is_physical:
        raise InputError("A physical problem is fitted to diameters, and any other to sizes in monomers.")
    if model.space.is_physical and not series.has_unit and (series.is_concentration or model.lacks_concentration):
        warn("The data's amounts have no unit, so they are per m³. If they are per cm³, give --amount-unit 1/cm3.")
    times, is_kept = _own_clock(series.times, experiment)
    scans = np.flatnonzero(is_kept & (np.arange(len(times)) >= first) & ~np.isnan(series.numbers).all(axis=1))
    scans = scans[np.argsort(times[scans], kind="stable")]
    for scan in scans[~(np.nansum(series.numbers[scans], axis=1) > 0)][:1]:
        raise InputError(
            f"Scan {scan + 1} of the data holds no particles, so it has no relative misfit. Leave it out with "
            f"--drop-times."
        )
    _require_from_zero(times[scans] - (0 if model.has_start else times[scans].min(initial=0)))
    unit, edges = _unit(model, series, scans[0], times[scans[0]]), _edges(model, series)
    changes: dict[str, Any] = {}
    start = None
    if not model.has_start:
        began, is_start = times[scans[0]], times[scans] == times[scans[0]]
        start = _start(
            series, np.ma.masked_invalid(series.numbers[scans[is_start]]).mean(axis=0).filled(0) * unit, edges
        )
        changes = _starting_from(model, start, began, int(scans[0]))
        scans, times = scans[~is_start], times - began
        if not len(scans):
            raise InputError(_NEEDS_TIMES)
    # Neighbours' edges agree but for rounding.
    union, place = np.unique(np.array([float(f"{each:.12g}") for each in np.concatenate(edges)]), return_inverse=True)
    between = np.arange(len(union) - 1)[:, None]
    covers = (between >= place[: len(edges[0])]) & (between < place[len(edges[0]) :])
    if model.spec.grid:
        changes["channels" if model.space.is_physical else "bins"] = kept_edges(union.tolist())
    if model.space.is_physical:
        changes["channel_kind"] = series.diameter_kind
        if series.diameter_kind in CONVERSIONS:
            inform(CONVERSIONS[series.diameter_kind])
    model, outputs = _at_times(model, times[scans], **changes)
    widths, mixing = np.log10(edges[1] / edges[0]) if model.space.is_physical else 1.0, None
    if model.spec.grid:
        mixing, observables = np.zeros((model.observables.accounts_column, len(series.sizes))), model.observables
        of_bins = slice(len(observables.formulas), observables.number_columns.start)
        rows = observables.number_columns if model.space.is_physical else of_bins
        mixing[rows] = covers * (np.diff(np.log10(union))[:, None] if model.space.is_physical else 1) / widths
    is_compared = kept(series.sizes, experiment.keep_sizes, experiment.drop_sizes, model.space.size_role)
    values = np.where(is_compared, series.numbers[scans] * unit / widths, np.nan)
    scales = np.broadcast_to(np.sqrt(np.nansum(values**2, axis=1, keepdims=True)), values.shape)
    if not scales.all():
        raise InputError("A scan has no particles within the windows of size.")
    data = Data(model, outputs, values, scales, None, [], series.sizes, mixing, widths, start)
    return replace(data, uncertainties=_errors_of_scans(data, experiment.uncertainty, series, scans, unit, options))


def _edges(model: Model, series: Series) -> tuple[Floats, Floats]:
    try:
        return series.edges or (
            edges_around(series.sizes) if model.space.is_physical else (series.sizes, series.sizes + 1)
        )
    except ReadError as error:
        raise InputError(f"The data{error}") from None


def _start(series: Series, numbers: Floats, edges: tuple[Floats, Floats]) -> Table:
    if series.measure != "diameter":
        return Table(series.sizes, numbers, None, False, True)
    return Table(edges[0], numbers, edges[1], False, True).of_kind(series.diameter_kind)


def _starting_from(model: Model, start: Table, began: float, scan: int) -> dict[str, Any]:
    """The changes to the problem. Its formulas in time keep the data's own clock."""
    changes: dict[str, Any] = {"initial": [start.occupied()]}
    if not isinstance(model.spec.concentration, str):
        changes["concentration"] = None
    if model.varies_in_time:
        changes["clock_at_start"] = began
    clock = f" In formulas, t is the data's own time, and so {began:g} s at the start." * model.varies_in_time
    inform(f"Scan {scan + 1} is the start, and the fitted times count from it.{clock}")
    return changes


def _errors_of_scans(
    data: Data, given: Any, series: Series, scans: Ints, unit: float, options: Options
) -> Floats | None:
    if isinstance(given, Mapping):
        raise InputError("Scans take one uncertainty, with no name.")
    if isinstance(given, str | os.PathLike) and os.path.isfile(given):  # noqa: PTH113
        errors = read_series(given, options)
        if errors.numbers.shape != series.numbers.shape:
            raise InputError(f"{os.fspath(given)} must have the scans and channels of the data.")
        # Whatever turned the data into the model's terms does the same for their errors.
        return positive_uncertainties(errors.numbers[scans] * unit / data.widths)
    if np.ndim(given) == 2 and len(given) > len(scans):  # it has rows for the scans that are not fitted too
        rows = scans + len(given) - len(series.numbers)
        given = (given if hasattr(given, "shape") else np.asarray(given))[rows]
    peaks = np.nanmax(data.values, axis=1, keepdims=True)
    return stated_uncertainties(given, data.values, peaks, data.model.space.stated(CONCENTRATION))
