"""Prepares a series of scans for a fit: which scans count, the start, and the model's channels."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError, inform, warn
from gpucoag.fitting.counts import Counts, is_poisson, read_volumes
from gpucoag.fitting.data import ScanData
from gpucoag.fitting.data_times import model_with_times, problem_times, require_times_from_zero
from gpucoag.fitting.experiment import Experiment
from gpucoag.fitting.stated import positive_uncertainties, stated_uncertainties
from gpucoag.fitting.windows import within_windows
from gpucoag.model.model import Model
from gpucoag.posing.channel_reader import kept_edges
from gpucoag.posing.initial import CONVERSIONS
from gpucoag.reading.channels import edges_around
from gpucoag.reading.files import read_series
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Series
from gpucoag.sizes.modes import Table
from gpucoag.units.dimension import CONCENTRATION

_NEEDS_TIMES = "A fit needs scans with their times, and at least one after the start. Add a column 'time'."
_EDGE_DIGITS = 12  # to which neighbouring channels' edges agree, despite rounding


class _Channels(NamedTuple):
    """The edges of the instrument's channels, which may overlap or leave gaps."""

    lows: Floats
    highs: Floats


def scan_data(model: Model, series: Series, experiment: Experiment, options: Options) -> ScanData:
    first_row = checks.whole("The scan", options.scan or 1, 1, len(series.numbers)) - 1
    volumes = None
    if is_poisson(experiment.uncertainty):
        volumes = read_volumes(experiment.sampled_volume, series.numbers.shape, model.space.is_physical)
        series = _as_concentrations(series, volumes)
    if series.times is None:
        raise InputError(_NEEDS_TIMES)
    _review_units(model, series)
    times, is_kept = problem_times(series.times, experiment)
    is_kept[:first_row] = False
    rows = _usable_rows(series, times, is_kept)
    if volumes is None:
        _require_particles(series, rows)
    # A first scan that serves as the start may lie at any time.
    origin = 0 if model.has_start else times[rows].min(initial=0)
    require_times_from_zero(model, times[rows] - origin)
    first_time = times[rows[0]]
    unit = _density_unit(model, series, series.numbers[rows[0]], first_time)
    channels = _channels(model, series)

    changes: dict[str, Any] = {}
    first_scan = None
    if not model.has_start:
        is_start = times[rows] == first_time
        if not np.nansum(series.numbers[rows[is_start]]) > 0:
            raise InputError("The first scan holds no particles, so it cannot be the start. Give --initial empty.")
        replicates = np.ma.masked_invalid(series.numbers[rows[is_start]])
        first_scan = _as_table(series, replicates.mean(axis=0).filled(0) * unit, channels)
        changes |= _changes_for_start(model, first_scan, first_time, int(rows[0]))
        rows = rows[~is_start]
        times = times - first_time
        if not len(rows):
            raise InputError(_NEEDS_TIMES)

    edges, is_in_channel = _intervals(channels)
    changes |= _changes_for_channels(model, series, edges)
    model, time_indices = model_with_times(model, times[rows], **changes)
    widths: Floats | float = 1.0
    rebinning = None
    if model.space.is_physical:
        widths = np.log10(channels.highs / channels.lows)
        rebinning = is_in_channel * np.diff(np.log10(edges))[:, None] / widths
    elif model.spec.grid:
        rebinning = is_in_channel.astype(np.float64)

    is_compared = within_windows(series.sizes, experiment.keep_sizes, experiment.drop_sizes, model.space.size_role)
    values = np.where(is_compared, series.numbers[rows] * unit / widths, np.nan)
    data = ScanData(
        model=model,
        time_indices=time_indices,
        values=values,
        scales=_scan_norms(values) if volumes is None else _common_norm(values),
        uncertainties=None,
        sizes=series.sizes,
        widths=widths,
        rebinning=rebinning,
        first_scan=first_scan,
    )
    if volumes is not None:
        counts = Counts(values, volumes[rows] * widths)
        return replace(data, uncertainties=counts.rough_deviations, counts=counts)
    uncertainty = experiment.uncertainty
    if isinstance(uncertainty, str | os.PathLike) and os.path.isfile(uncertainty):  # noqa: PTH113
        errors = _read_error_file(uncertainty, series, options)
        return replace(data, uncertainties=positive_uncertainties(errors[rows] * unit / widths))
    return replace(data, uncertainties=_typed_uncertainties(uncertainty, data, rows, len(series.numbers)))


def _as_concentrations(series: Series, volumes: Floats) -> Series:
    """Divide plain counts by the volumes in which they were counted."""
    if series.is_concentration:
        return series
    if series.is_relative or (np.nan_to_num(series.numbers) % 1).any():
        raise InputError(
            "Poisson errors need counts or concentrations, but the data are not whole numbers, and have no unit of "
            "concentration. If they are concentrations, give --amount-unit."
        )
    inform("The data have no unit, so they are taken for the particles that were counted in the sampled volume.")
    return replace(series, numbers=series.numbers / volumes, is_concentration=True, has_unit=True)


def _review_units(model: Model, series: Series) -> None:
    if (series.measure == "diameter") != model.space.is_physical:
        raise InputError("A physical problem is fitted to diameters, and any other to sizes in monomers.")
    if model.space.is_physical and not series.has_unit and (series.is_concentration or model.lacks_concentration):
        warn("The data's amounts have no unit, so they are per m³. If they are per cm³, give --amount-unit 1/cm3.")


def _usable_rows(series: Series, times: Floats, is_kept: Flags) -> Ints:
    """Return the rows of the kept scans that are not wholly blank, in the order of their times."""
    rows = np.flatnonzero(is_kept & ~np.isnan(series.numbers).all(axis=1))
    return rows[np.argsort(times[rows], kind="stable")]


def _require_particles(series: Series, rows: Ints) -> None:
    has_particles = np.nansum(series.numbers[rows], axis=1) > 0
    if not has_particles.all():
        first_empty = rows[~has_particles][0]
        raise InputError(
            f"Scan {first_empty + 1} of the data holds no particles, so it has no relative misfit. Leave it out with "
            "--drop-times."
        )


def _density_unit(model: Model, series: Series, first_numbers: Floats, first_time: float) -> float:
    """Return the density that one of the file's numbers stands for. Plain counts take their scale from the problem."""
    if series.is_concentration or (model.space.is_physical and model.lacks_concentration):
        return 1.0
    if not model.has_start or first_time == 0:
        return model.concentration / float(np.nansum(first_numbers))
    return model.concentration / model.particles


def _channels(model: Model, series: Series) -> _Channels:
    if series.edges:
        return _Channels(*series.edges)
    if not model.space.is_physical:
        return _Channels(series.sizes, series.sizes + 1)
    try:
        return _Channels(*edges_around(series.sizes))
    except ReadError as error:
        raise InputError(f"The data{error}") from None


def _intervals(channels: _Channels) -> tuple[Floats, Flags]:
    """Cut the axis of size at every channel's edges.

    Returns:
        The distinct edges, and by interval and channel whether the interval is part of the channel.
    """
    lows = _rounded(channels.lows)
    highs = _rounded(channels.highs)
    edges = np.union1d(lows, highs)
    interval_lows = edges[:-1, None]
    return edges, (interval_lows >= lows) & (interval_lows < highs)


def _rounded(edges: Floats) -> Floats:
    return np.array([float(f"{edge:.{_EDGE_DIGITS}g}") for edge in edges])


def _as_table(series: Series, densities: Floats, channels: _Channels) -> Table:
    if series.measure != "diameter":
        return Table(sizes=series.sizes, counts=densities, is_concentration=True)
    table = Table(sizes=channels.lows, highs=channels.highs, counts=densities, is_concentration=True)
    return table.of_kind(series.diameter_kind)


def _changes_for_start(model: Model, first_scan: Table, time: float, row: int) -> dict[str, Any]:
    """Return the arguments that start the problem from this scan, and tell the user."""
    changes: dict[str, Any] = {"initial": [first_scan.occupied()]}
    if not isinstance(model.spec.concentration, str):  # a formula stays, since it may hold a fitted parameter
        changes["concentration"] = None
    message = f"Scan {row + 1} is the start, and the fitted times count from it."
    if model.varies_in_time:
        changes["clock_at_start"] = time
        message += f" In formulas, t is the data's own time, and so {model.time_unit.text(time)} at the start."
    inform(message)
    return changes


def _changes_for_channels(model: Model, series: Series, edges: Floats) -> dict[str, Any]:
    """Return the arguments that make the problem count its particles between these edges."""
    if model.space.is_physical:
        if series.diameter_kind in CONVERSIONS:
            inform(CONVERSIONS[series.diameter_kind])
        return {"channels": kept_edges(edges.tolist()), "channel_kind": series.diameter_kind}
    if model.spec.grid:
        return {"bins": kept_edges(edges.tolist())}
    return {}


def _scan_norms(values: Floats) -> Floats:
    """Return each scan's Euclidean norm, repeated for all its channels."""
    norms = np.sqrt(np.nansum(values**2, axis=1, keepdims=True))
    if not norms.all():
        raise InputError("A scan has no particles within the windows of size.")
    return np.broadcast_to(norms, values.shape)


def _common_norm(values: Floats) -> Floats:
    """Return the root mean square of the scans' norms, for every value. A scan of counts may well be empty."""
    return np.full(values.shape, np.sqrt(np.nansum(values**2) / len(values)))


def _read_error_file(path: str | os.PathLike[str], series: Series, options: Options) -> Floats:
    errors = read_series(path, options).numbers
    if errors.shape != series.numbers.shape:
        raise InputError(f"{os.fspath(path)} must have the scans and channels of the data.")
    return errors


def _typed_uncertainties(uncertainty: Any, data: ScanData, rows: Ints, row_count: int) -> Floats | None:
    """Return the standard deviations from a percentage, a value or an array. The fitted scans are `rows` of all."""
    if isinstance(uncertainty, Mapping):
        raise InputError("Scans take one uncertainty, with no name.")
    has_unfitted_rows = np.ndim(uncertainty) == 2 and len(uncertainty) > len(rows)
    if has_unfitted_rows:
        if not hasattr(uncertainty, "shape"):  # a Pint quantity has one, and must keep its unit
            uncertainty = np.asarray(uncertainty)
        # The array's last row belongs to the last scan, so it may leave out the start.
        uncertainty = uncertainty[rows + len(uncertainty) - row_count]
    peaks = np.nanmax(data.values, axis=1, keepdims=True)
    return stated_uncertainties(uncertainty, data.values, peaks, data.model.space.stated(CONCENTRATION))
