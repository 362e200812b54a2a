"""Prints and draws a run or a solution, as the output flags ask."""

import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from gpucoag import checks
from gpucoag.accuracy.answers import any_answer
from gpucoag.accuracy.measure import Found, allowed_seconds, measure_errors
from gpucoag.cli import flags
from gpucoag.cli.terminal import note, print_blocks, print_json
from gpucoag.errors import GpucoagError, InputError, unknown_name, warn
from gpucoag.fields.comparison import Comparisons
from gpucoag.model.model import Model
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.json_object import answer_document, field_keys
from gpucoag.output.summary import summary
from gpucoag.output.tables import full_tables
from gpucoag.results.result import Result, answer_of
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep

if TYPE_CHECKING:
    from gpucoag.running.extrapolation import Extrapolation


def check_output_flags(arguments: Namespace, model: Model | None = None) -> None:
    """Before any work is done."""
    flags.row_limit(arguments)
    if arguments.error_seconds is not None:
        checks.positive("--error-seconds", arguments.error_seconds)
    if arguments.plot:
        require_figure_path(arguments.plot)
    elif arguments.plot_observable:
        raise InputError("--plot-observable needs the figure's file: --plot FILE.")
    if model and arguments.plot_observable not in (None, *model.observables.named):
        raise unknown_name("observable", arguments.plot_observable, model.observables.named)


def measured(arguments: Namespace, found: Found, began: float | None = None) -> Found:
    """With its errors, unless the flags say not to. `began` is when the job did, by `time.perf_counter`."""
    budget = any_answer(found).budget
    if budget and not arguments.error_seconds:
        for text in budget.warnings:
            warn(text)
    elif not arguments.no_errors:
        seconds = arguments.error_seconds or allowed_seconds(time.perf_counter() - began if began else found.seconds)
        return measure_errors(found, seconds=seconds, finite=getattr(arguments, "finite", False))
    return found


def comparisons_for(arguments: Namespace, found: Result | Solution | Sweep) -> Comparisons:
    if not arguments.compare:
        return {}
    if not isinstance(found, Result):
        kind = "a sweep" if isinstance(found, Sweep) else "a solution of the mean field"
        raise InputError(f"--compare sets a reference beside a run, and this is {kind}.")
    from gpucoag.reference.comparison import compare

    try:
        return compare(found)
    except GpucoagError as error:  # the estimates are worth printing without it
        warn(str(error))
        return {}


def draw(arguments: Namespace, found: Result | Solution | Sweep, path: str | Path, comparisons: Comparisons) -> None:
    from gpucoag.viewing.plot import plot

    plot(found, path, comparisons, relative=arguments.relative, observable=arguments.plot_observable)


def present(arguments: Namespace, found: Result | Solution, extrapolation: "Extrapolation | None" = None) -> None:
    answer, comparisons = any_answer(found), comparisons_for(arguments, found)
    bias = answer_of(extrapolation.bias) if extrapolation else None
    if arguments.json:
        document = answer_document(answer, comparisons, arguments.relative)
        if extrapolation and bias:
            document["extrapolation"] = {"fraction": extrapolation.fraction, "bias": field_keys(bias, {}, False)}
            del document["extrapolation"]["bias"]["events"]
        print_json(document)
        for line in answer.headline[1:]:
            note(line)
    else:
        print_blocks(summary(answer, arguments.relative))
        if arguments.full or arguments.rows or arguments.compare or bias or getattr(arguments, "keep_replicas", False):
            print_blocks(full_tables(answer, comparisons, flags.row_limit(arguments), arguments.relative, bias))
    if arguments.plot:
        draw(arguments, found, arguments.plot, comparisons)
