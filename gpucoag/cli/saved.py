"""The commands that read files: show, merge and plot."""

from argparse import Namespace
from pathlib import Path

from gpucoag.accuracy.answers import any_answer
from gpucoag.cli import flags
from gpucoag.cli.measured import plot_measured, show_measured
from gpucoag.cli.present import check_output_flags, comparisons_for, draw, present, with_errors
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


def show_command(arguments: Namespace) -> None:
    check_output_flags(arguments)
    if is_result_file(arguments.file):
        file = flags.answer_file(arguments)
        _save_and_present(arguments, load(arguments.file), file)
    else:
        show_measured(arguments)


def merge_command(arguments: Namespace) -> None:
    check_output_flags(arguments)
    file = flags.answer_file(arguments)
    if len(arguments.files) == 1:
        record = read_record(arguments.files[0])
    else:
        record = merge_records(read_record(path) for path in arguments.files)  # one at a time, to save memory
    _save_and_present(arguments, Result(record), file)


def plot_command(arguments: Namespace) -> None:
    outcome = load(arguments.file) if is_result_file(arguments.file) else None
    path = require_figure_path(arguments.out or Path(arguments.file).with_suffix(".png"))
    if outcome is None:
        plot_measured(arguments, path)
    else:
        draw(arguments, outcome, path, comparisons_for(arguments, outcome))
    note(f"Wrote {path}.")


def _save_and_present(arguments: Namespace, outcome: Result | Solution | Sweep, file: AnswerFile | None) -> None:
    if isinstance(outcome, Sweep):
        comparisons_for(arguments, outcome)  # which refuses --compare
        if file:
            file.save(swept_of(outcome))
        present_sweep(arguments, outcome)
        return
    outcome = with_errors(arguments, outcome)  # type: ignore[type-var]
    if file:
        file.save(any_answer(outcome))
    present(arguments, outcome)
