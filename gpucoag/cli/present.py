"""Prints and draws a run or a solution, as the output flags ask."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from gpucoag import checks
from gpucoag.accuracy import measure
from gpucoag.accuracy.allowance import Allowance
from gpucoag.accuracy.answers import any_answer
from gpucoag.accuracy.assessment import assess
from gpucoag.accuracy.measure import Outcome
from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.terminal import note, print_blocks
from gpucoag.errors import GpucoagError, InputError, unknown_name, warn
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparisons
from gpucoag.model.model import Model
from gpucoag.output.figures.style import require_figure_path
from gpucoag.output.files import AnswerFile
from gpucoag.output.json_object import answer_document, field_keys
from gpucoag.output.sample_file import SampleFile
from gpucoag.output.summary import summary
from gpucoag.output.tables import full_tables
from gpucoag.results.result import Result, answer_of
from gpucoag.running.settings import Compute
from gpucoag.running.signals import interrupted_with, signals_deferred
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep

if TYPE_CHECKING:
    from gpucoag.running.extrapolation import Extrapolation


def check_output_flags(arguments: Namespace, model: Model | None = None) -> None:
    """Refuse bad output flags before any work is done."""
    flags.row_limit(arguments)
    _sample_file(arguments)
    if arguments.error_seconds is not None:
        checks.positive("--error-seconds", arguments.error_seconds)
    if arguments.plot:
        require_figure_path(arguments.plot)
    elif arguments.plot_observable:
        raise InputError("--plot-observable needs the figure's file: --plot FILE.")
    if model and arguments.plot_observable not in (None, *model.observables.named):
        raise unknown_name("observable", arguments.plot_observable, model.observables.named)


def _sample_file(arguments: Namespace) -> SampleFile | None:
    path = getattr(arguments, "out_samples", None)  # `solve` has no such flag
    if not path:
        return None
    for other in (arguments.out, getattr(arguments, "resume", None)):
        if isinstance(other, str) and Path(other).resolve() == Path(path).resolve():
            raise InputError(f"--out-samples needs a file of its own, and {path} is the result's.")
    return SampleFile(path, overwrite=arguments.overwrite or bool(getattr(arguments, "resume", None)))


def refuse_samples_of_sweep(arguments: Namespace) -> None:
    if getattr(arguments, "out_samples", None):
        raise InputError("--out-samples takes one run, and not a sweep. A .nc file of --out has a sweep's samples.")


def with_errors(arguments: Namespace, outcome: Outcome) -> Outcome:
    """Measure the errors, unless the flags say not to or they are known already."""
    budget = any_answer(outcome).budget
    if budget and not arguments.error_seconds:
        for text in budget.warnings:
            warn(text)
        return outcome
    if arguments.no_errors:
        return outcome
    stated_seconds = None
    if arguments.error_seconds is not None:
        stated_seconds = checks.positive("--error-seconds", arguments.error_seconds)
    allowance = Allowance.for_job(outcome, stated_seconds)
    try:
        assessment = assess(outcome, allowance, getattr(arguments, "finite", False), _stated_compute(arguments))
        return measure.with_errors(outcome, assessment)
    except KeyboardInterrupt as stop:
        raise interrupted_with(outcome, stop, "The errors have not been measured.") from None


def _stated_compute(arguments: Namespace) -> Compute | None:
    """The hardware that the flags name, if the command has such flags and any of them is given."""
    if not hasattr(arguments, "backend"):
        return None
    compute = flags.make_compute(arguments)
    return None if compute == Compute() else compute


def comparisons_for(arguments: Namespace, outcome: Result | Solution | Sweep) -> Comparisons:
    if not arguments.compare:
        return {}
    if not isinstance(outcome, Result):
        kind = "a sweep" if isinstance(outcome, Sweep) else "a solution of the mean field"
        raise InputError(f"--compare sets a reference beside a run, and this is {kind}.")
    from gpucoag.reference.comparison import compare

    try:
        return compare(outcome)
    except GpucoagError as error:  # the estimates are worth printing without it
        warn(str(error))
        return {}


def draw(arguments: Namespace, outcome: Result | Solution | Sweep, path: str | Path, comparisons: Comparisons) -> None:
    from gpucoag.viewing.plot import plot

    plot(outcome, path, comparisons, relative=arguments.relative, observable=arguments.plot_observable)


def save_and_present(
    arguments: Namespace,
    outcome: Result | Solution,
    file: AnswerFile | None,
    extrapolation: "Extrapolation | None" = None,
) -> None:
    """Saving comes first, and a signal waits for it. The answer is printed even if the save fails."""
    try:
        if file:
            with signals_deferred():
                file.save(any_answer(outcome))
        if sample_file := _sample_file(arguments):
            sample_file.save(any_answer(outcome))
    finally:
        present(arguments, outcome, extrapolation)


def present(arguments: Namespace, outcome: Result | Solution, extrapolation: "Extrapolation | None" = None) -> None:
    answer = any_answer(outcome)
    comparisons = comparisons_for(arguments, outcome)
    if arguments.json:
        _print_as_json(arguments, answer, comparisons, extrapolation)
    else:
        _print_as_text(arguments, answer, comparisons, extrapolation)
    if arguments.plot:
        draw(arguments, outcome, arguments.plot, comparisons)


def _print_as_json(
    arguments: Namespace, answer: Answer, comparisons: Comparisons, extrapolation: "Extrapolation | None"
) -> None:
    document = answer_document(answer, comparisons, arguments.relative)
    if extrapolation:
        bias = field_keys(answer_of(extrapolation.bias), {}, False)
        del bias["events"]
        document["extrapolation"] = {"fraction": extrapolation.fraction, "bias": bias}
    print_json(document)
    for line in answer.headline[1:]:  # the first only repeats the settings, which the JSON has
        note(line)


def _print_as_text(
    arguments: Namespace, answer: Answer, comparisons: Comparisons, extrapolation: "Extrapolation | None"
) -> None:
    print_blocks(summary(answer, arguments.relative))
    if extrapolation or flags.first_given(arguments, ("full", "rows", "compare", "keep_replicas", "keep_densities")):
        bias = answer_of(extrapolation.bias) if extrapolation else None
        print_blocks(full_tables(answer, comparisons, flags.row_limit(arguments), arguments.relative, bias))
