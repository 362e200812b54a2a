"""The commands that read files: show, merge and plot."""

from argparse import Namespace
from pathlib import Path

from gpucoag.accuracy.answers import any_answer
from gpucoag.cli import flags
from gpucoag.cli.interruption import finished_work_kept
from gpucoag.cli.measured import plot_measured, show_measured
from gpucoag.cli.present import (
    check_output_flags,
    comparisons_for,
    draw,
    refuse_samples_of_sweep,
    save_and_present,
    with_errors,
)
from gpucoag.cli.sweep import save_and_present_sweep
from gpucoag.cli.terminal import note
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.files import AnswerFile
from gpucoag.output.netcdf import is_result_file
from gpucoag.output.sample_file import require_samples
from gpucoag.results.record import merge_records
from gpucoag.results.result import Result
from gpucoag.results.stored import read_record
from gpucoag.solving.linearity import review_param_errors
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep
from gpucoag.viewing.load import load


def show_command(arguments: Namespace) -> None:
    check_output_flags(arguments)
    if is_result_file(arguments.file):
        file = flags.answer_file(arguments)
        _deliver(arguments, load(arguments.file), file)
    else:
        show_measured(arguments)


def merge_command(arguments: Namespace) -> None:
    check_output_flags(arguments)
    file = flags.answer_file(arguments)
    if len(arguments.files) == 1:
        record = read_record(arguments.files[0])
    else:
        record = merge_records(read_record(path) for path in arguments.files)  # one at a time, to save memory
    _deliver(arguments, Result(record), file)


def plot_command(arguments: Namespace) -> None:
    outcome = load(arguments.file) if is_result_file(arguments.file) else None
    path = require_figure_path(arguments.out or Path(arguments.file).with_suffix(".png"))
    if outcome is None:
        plot_measured(arguments, path)
    else:
        draw(arguments, outcome, path, comparisons_for(arguments, outcome))
    note(f"Wrote {path}.")


def _deliver(arguments: Namespace, outcome: Result | Solution | Sweep, file: AnswerFile | None) -> None:
    if isinstance(outcome, Sweep):
        refuse_samples_of_sweep(arguments)
        comparisons_for(arguments, outcome)  # which refuses --compare
        save_and_present_sweep(arguments, outcome, file)
        return
    if arguments.out_samples:
        require_samples(any_answer(outcome))
    with finished_work_kept(arguments, file):
        outcome = with_errors(arguments, outcome)  # type: ignore[type-var]
        answer = any_answer(outcome)
        if answer.from_params:
            review_param_errors(answer.model)
    save_and_present(arguments, outcome, file)
