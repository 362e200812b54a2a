"""The commands that read files: show, merge and plot."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from gpucoag.accuracy.answers import any_answer
from gpucoag.cli.measured import plot_measured, show_measured
from gpucoag.cli.present import check_output_flags, comparisons_for, draw, measured, present
from gpucoag.cli.sweep import present_sweep
from gpucoag.cli.terminal import note
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.files import AnswerFile
from gpucoag.output.netcdf import is_result_file
from gpucoag.results.record import merge_records
from gpucoag.results.result import Result
from gpucoag.results.stored import read_record
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep, swept_of
from gpucoag.viewing.load import load


def _present_saved(arguments: Namespace, read: Callable[[], Result | Solution | Sweep]) -> None:
    file, found = AnswerFile(arguments.out, arguments.overwrite) if arguments.out else None, read()
    if isinstance(found, Sweep):
        comparisons_for(arguments, found)
        if file:
            file.save(swept_of(found))
        present_sweep(arguments, found)
        return
    found = measured(arguments, found)  # type: ignore[type-var]
    if file:
        file.save(any_answer(found))
    present(arguments, found)


def show_command(arguments: Namespace) -> None:
    check_output_flags(arguments)
    if is_result_file(arguments.file):
        _present_saved(arguments, lambda: load(arguments.file))
    else:
        show_measured(arguments)


def merge_command(arguments: Namespace) -> None:
    check_output_flags(arguments)
    records = map(read_record, arguments.files)
    _present_saved(arguments, lambda: Result(merge_records(records) if arguments.files[1:] else next(records)))


def plot_command(arguments: Namespace) -> None:
    found = load(arguments.file) if is_result_file(arguments.file) else None
    path = require_figure_path(arguments.out or Path(arguments.file).with_suffix(".png"))
    if found:
        draw(arguments, found, path, comparisons_for(arguments, found))
    else:
        plot_measured(arguments, path)
    note(f"Wrote {path}.")
