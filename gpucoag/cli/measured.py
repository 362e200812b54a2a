"""The show and plot commands, for a measured file."""

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.terminal import print_table
from gpucoag.errors import InputError, inform
from gpucoag.output.blocks import chosen_rows
from gpucoag.reading.files import read_series
from gpucoag.reading.options import Options
from gpucoag.reading.series import Series
from gpucoag.units.display import diameter_unit

_DIGITS = 6
_CUBIC_METRES_PER_CM3 = 1e-6


class _Unit(NamedTuple):
    label: str  # for a column's heading
    scale: float  # the factor from SI


def plot_measured(arguments: Namespace, path: Path) -> None:
    series, scan = _read(arguments)
    _draw(series, scan, arguments, path)


def show_measured(arguments: Namespace) -> None:
    if arguments.out:
        raise InputError(f"--out is for a saved result, and {arguments.file} is a table.")
    row_limit = flags.row_limit(arguments)
    series, scan = _read(arguments)
    if arguments.json:
        print_json(_document(series))
    else:
        _print_tables(series, scan or 0, row_limit)
    if arguments.plot:
        _draw(series, scan, arguments, arguments.plot)


def _read(arguments: Namespace) -> tuple[Series, int | None]:
    """Return the file's scans, and the index of the one that --scan names."""
    conflict = flags.first_given(arguments, ("compare", "relative", "plot_observable"))
    if conflict:
        raise InputError(f"{conflict} is for a saved result, and {arguments.file} is a table.")
    series = read_series(arguments.file, Options.of(vars(arguments)))
    scan = None
    if arguments.scan is not None:
        scan = checks.whole("The scan", arguments.scan, 1, len(series.numbers)) - 1
    inform(f"Read {arguments.file}: {series.account}; {series.which(scan)}{series.summary(scan or 0)}.")
    return series, scan


def _draw(series: Series, scan: int | None, arguments: Namespace, path: str | Path) -> None:
    from gpucoag.output.figures.layout import render
    from gpucoag.output.figures.measurements import series_layout

    render(series_layout(series, Path(arguments.file).name, scan), path)


def _totals_and_mean_sizes(series: Series) -> tuple[Floats, Floats]:
    """Both are by scan. A missing number counts as 0, and an empty scan has no mean."""
    numbers = np.nan_to_num(series.numbers)
    totals = numbers.sum(axis=1)
    return totals, numbers @ series.sizes / np.where(totals > 0, totals, np.nan)


def _document(series: Series) -> dict[str, Any]:
    totals, mean_sizes = _totals_and_mean_sizes(series)
    return {
        "reading": series.account,
        "times": series.times,
        f"{series.measure}s": series.sizes,
        "edges": None if series.edges is None else np.array(series.edges).T,
        "numbers": series.numbers,
        "totals": totals,
        "means": mean_sizes,
        "is_concentration": series.is_concentration,
        "diameter_kind": series.diameter_kind,
    }


def _size_unit(series: Series) -> _Unit:
    if series.measure == "size":
        return _Unit("size", 1.0)
    if series.measure == "volume":
        return _Unit("volume (m³)", 1.0)
    unit = diameter_unit(series.sizes)
    return _Unit(f"{series.diameter_kind or ''} D ({unit.unit})".strip(), unit.scale)


def _number_unit(series: Series, total: float) -> _Unit:
    """Relative numbers are shown as shares of the chosen scan's total."""
    if series.is_relative:
        return _Unit(" (relative)", 1 / total if total else 1.0)
    if series.has_unit:
        return _Unit(" (cm⁻³)", _CUBIC_METRES_PER_CM3)
    return _Unit("", 1.0)


def _print_tables(series: Series, scan: int, row_limit: int) -> None:
    totals, mean_sizes = _totals_and_mean_sizes(series)
    size_unit = _size_unit(series)
    number_unit = _number_unit(series, totals[scan])
    if len(totals) > 1:
        shown = chosen_rows(np.arange(len(totals)), row_limit, evenly=True)
        time_label = "t" if series.measure == "size" else "t (s)"
        by_scan = {
            "scan": shown + 1,
            time_label: ["n/a"] * len(shown) if series.times is None else series.times[shown],
            f"total{number_unit.label}": totals[shown] * number_unit.scale,
            f"mean {size_unit.label}": mean_sizes[shown] * size_unit.scale,
        }
        _print_columns(f"Scans ({len(shown)} of {len(totals):,})", by_scan)

    shown = chosen_rows(np.arange(len(series.sizes)), row_limit, evenly=series.measure != "size")
    numbers = series.numbers[scan, shown] * number_unit.scale
    by_size = {size_unit.label: series.sizes[shown] * size_unit.scale, f"number{number_unit.label}": numbers}
    if series.edges and series.measure == "diameter":
        lower, upper = series.edges
        by_size[f"dN/dlog₁₀D{number_unit.label}"] = numbers / np.log10(upper[shown] / lower[shown])
    _print_columns(f"Scan {scan + 1} ({len(shown)} of {len(series.sizes):,} sizes)", by_size)


def _print_columns(title: str, columns: dict[str, Any]) -> None:
    print_table(title, list(columns), zip(*columns.values(), strict=True), digits=_DIGITS)
