"""The show and plot commands, for a measured file."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from gpucoag import checks
from gpucoag.cli import flags
from gpucoag.cli.terminal import print_json, print_table
from gpucoag.errors import InputError, inform
from gpucoag.output.blocks import chosen_rows
from gpucoag.output.figures.style import save
from gpucoag.reading.files import read_series
from gpucoag.reading.options import Options
from gpucoag.reading.series import Series
from gpucoag.units.display import diameter_unit


def _read(arguments: Namespace) -> tuple[Series, int | None]:
    """With the scan that was asked for, counted from 0."""
    for flag in ("compare", "relative", "plot_observable"):
        if getattr(arguments, flag):
            raise InputError(f"--{flag.replace('_', '-')} is for a saved result, and {arguments.file} is a table.")
    series = read_series(arguments.file, Options.of(vars(arguments)))
    scan = None if arguments.scan is None else checks.whole("The scan", arguments.scan, 1, len(series.numbers)) - 1
    inform(f"Read {arguments.file}: {series.account}; {series.which(scan)}{series.summary(scan or 0)}.")
    return series, scan


def _draw(series: Series, scan: int | None, arguments: Namespace, path: str | Path) -> None:
    from gpucoag.output.figures.measurements import series_figure

    save(series_figure(series, Path(arguments.file).name, scan), path)


def plot_measured(arguments: Namespace, path: Path) -> None:
    _draw(*_read(arguments), arguments, path)


def show_measured(arguments: Namespace) -> None:
    if arguments.out:
        raise InputError(f"--out is for a saved result, and {arguments.file} is a table.")
    limit, (series, scan) = flags.row_limit(arguments), _read(arguments)
    numbers = np.nan_to_num(series.numbers)
    totals = numbers.sum(axis=1)
    means = numbers @ series.sizes / np.where(totals > 0, totals, np.nan)
    if arguments.json:
        sizes = {f"{series.measure}s": series.sizes, "edges": series.edges and np.array(series.edges).T}
        print_json(
            {
                "reading": series.account,
                "times": series.times,
                **sizes,
                "numbers": series.numbers,
                "totals": totals,
                "means": means,
                "is_concentration": series.is_concentration,
                "diameter_kind": series.diameter_kind,
            }
        )
    else:
        _print(series, scan or 0, limit, totals, means)
    if arguments.plot:
        _draw(series, scan, arguments, arguments.plot)


def _print(series: Series, scan: int, limit: int, totals: np.ndarray, means: np.ndarray) -> None:
    size, scale = {"size": "size", "volume": "volume (m³)"}.get(series.measure), 1.0
    if size is None:
        unit = diameter_unit(series.sizes)
        size, scale = f"{series.diameter_kind or ''} D ({unit.unit})".strip(), unit.scale
    per, amount = (" (cm⁻³)", 1e-6) if series.has_unit else ("", 1.0)
    if series.is_relative:
        per, amount = " (relative)", 1 / totals[scan] if totals[scan] else 1.0
    if len(totals) > 1:
        shown = chosen_rows(np.arange(len(totals)), limit, evenly=True)
        times = ["n/a"] * len(shown) if series.times is None else series.times[shown]
        rows = zip(shown + 1, times, totals[shown] * amount, means[shown] * scale, strict=True)
        header = ["scan", "t" if series.measure == "size" else "t (s)", f"total{per}", f"mean {size}"]
        print_table(f"Scans ({len(shown)} of {len(totals):,})", header, rows, digits=6)
    columns = {size: series.sizes * scale, f"number{per}": series.numbers[scan] * amount}
    if series.edges and series.measure == "diameter":
        columns[f"dN/dlog₁₀D{per}"] = series.numbers[scan] * amount / np.log10(series.edges[1] / series.edges[0])
    shown = chosen_rows(np.arange(len(series.sizes)), limit, evenly=series.measure != "size")
    print_table(
        f"Scan {scan + 1} ({len(shown)} of {len(series.sizes):,} sizes)",
        list(columns),
        zip(*(each[shown] for each in columns.values()), strict=True),
        digits=6,
    )
