"""The flag --sweep of run and solve, which saves, resumes and prints a sweep."""

import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from gpucoag import checks
from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.present import check_output_flags, draw
from gpucoag.cli.terminal import note, print_blocks
from gpucoag.errors import InputError, Interrupted, SaveError, warn
from gpucoag.model.typed_units import TypedUnits
from gpucoag.output.files import AnswerFile
from gpucoag.output.json_object import answer_document
from gpucoag.output.summary import sweep_summary
from gpucoag.output.tables import full_tables
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.result import Result
from gpucoag.running.settings import Output
from gpucoag.running.signals import signals_deferred
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep, swept_of
from gpucoag.sweeping.resuming import as_begun, saved_answers
from gpucoag.sweeping.sweep import at_value, sweep, swept_values

# It answers a problem. Its second argument is what a resumed sweep has for that problem, which may be unfinished.
Answering = Callable[[Problem, Result | Solution | None], Result | Solution]
# It refuses a saved answer that the present flags would not give.
SavedCheck = Callable[[Problem, Result | Solution], None]


class _KeptAnswers:
    """The answers so far, by value. They are saved from time to time, so that even SIGKILL loses little."""

    def __init__(self, parameter: str, file: AnswerFile | None, checkpoint_seconds: float) -> None:
        self.by_value: dict[float, Result | Solution] = {}
        self._parameter = parameter
        self._file = file
        self._checkpoint_seconds = checkpoint_seconds
        self._saved_at = time.monotonic()

    def as_sweep(self) -> Sweep:
        return Sweep(self._parameter, tuple(self.by_value.values()))

    def save_if_due(self) -> None:
        if self._file is None or time.monotonic() - self._saved_at < self._checkpoint_seconds:
            return
        try:
            self._file.save(swept_of(self.as_sweep()))
        except SaveError as error:
            warn(f"{error} The sweep goes on, and will try again.")
        self._saved_at = time.monotonic()


def sweep_command(arguments: Namespace, answer: Answering, check_saved: SavedCheck) -> None:
    """Call `answer` at each value. If the sweep stops early, what is finished is still saved and printed."""
    parameter, values = _swept(arguments)
    quantities = swept_values(parameter, values)
    first = quantities[0]
    problem = flags.make_problem(arguments, params={parameter: first if first.dimension else first.value})
    check_output_flags(arguments, model_of(problem))
    file = _file(arguments)
    checkpoint_seconds = checks.positive("The time between checkpoints", arguments.checkpoint_seconds)
    kept = _KeptAnswers(parameter, file, checkpoint_seconds)
    if file and arguments.resume:
        problems = [at_value(problem, parameter, quantity) for quantity in quantities]
        kept.by_value = _read_saved(arguments, file.path, parameter, problems, check_saved)
        problem = as_begun(problem, kept.by_value.values())

    def answer_and_keep(changed: Problem) -> Result | Solution:
        value = model_of(changed).params[parameter]
        try:
            kept.by_value[value] = answer(changed, kept.by_value.get(value))
        except Interrupted as stop:
            if stop.result is not None and not arguments.accuracy:  # a search for the accuracy cannot be resumed
                kept.by_value[value] = stop.result
            raise
        kept.save_if_due()
        return kept.by_value[value]

    try:
        outcome = sweep(problem, parameter, values, answer_and_keep)
    except BaseException as stop:
        note(f"The sweep stopped after {len(kept.by_value)} value(s).")
        if kept.by_value:
            save_and_present_sweep(arguments, kept.as_sweep(), file)
        if isinstance(stop, KeyboardInterrupt):
            stop.args = (_how_to_go_on(bool(kept.by_value), file),)
        raise
    save_and_present_sweep(arguments, outcome, file)


def _swept(arguments: Namespace) -> tuple[str, str]:
    """Return the parameter's name, and its values as they were typed."""
    conflict = flags.first_given(arguments, ("extrapolate", "compare"))
    if conflict:
        raise InputError(f"--sweep takes no {conflict}.")
    parameter, values = flags.assignments("--sweep", [arguments.sweep]).popitem()
    if parameter in flags.assignments("--param", arguments.param):
        raise InputError(f"Both --sweep and --param give {parameter}. Leave out one of them.")
    return parameter, values


def _file(arguments: Namespace) -> AnswerFile | None:
    path = flags.output_path(arguments)
    if not path:
        return None
    output = Output(path, overwrite=arguments.overwrite, resume=bool(arguments.resume))  # which checks that they agree
    return AnswerFile(path, output.overwrite or output.resume, is_for_run=True)


def _read_saved(
    arguments: Namespace, path: Path, parameter: str, problems: list[Problem], check_saved: SavedCheck
) -> dict[float, Result | Solution]:
    from gpucoag.viewing.load import load

    if not path.exists():
        note(f"{path} does not exist yet, so the sweep starts from the beginning.")
        return {}
    earlier = load(path)
    if not isinstance(earlier, Sweep):
        raise InputError(f"Cannot resume. {path} holds a single answer, and not a sweep.")
    answers = saved_answers(earlier, parameter, problems, is_tuned=bool(arguments.accuracy))
    for problem in problems:
        saved = answers.get(model_of(problem).params[parameter])
        if saved is not None:
            check_saved(problem, saved)
    return answers


def _how_to_go_on(has_answers: bool, file: AnswerFile | None) -> str:
    if not has_answers:
        return "Interrupted."
    if file is None:
        return "Interrupted. With --out FILE.nc these values would have been saved."
    if not file.can_be_loaded:
        return f"Interrupted. These values are in {file.path}. Only a .nc file can be resumed."
    return f"Interrupted. These values are saved in {file.path}. To go on, give the same command with --resume."


def save_and_present_sweep(arguments: Namespace, outcome: Sweep, file: AnswerFile | None) -> None:
    """Saving comes first, and a signal waits for it. The sweep is printed even if the save fails."""
    try:
        if file:
            with signals_deferred():
                file.save(swept_of(outcome))
    finally:
        _present_sweep(arguments, outcome)


def _present_sweep(arguments: Namespace, outcome: Sweep) -> None:
    swept = swept_of(outcome)
    if arguments.json:
        documents = [answer_document(answer, {}, arguments.relative) for answer in swept.answers]
        print_json({"sweep": swept.parameter, "values": swept.values, "answers": documents})
    else:
        print_blocks(sweep_summary(swept))
        if arguments.full or arguments.rows:
            for value, answer in zip(swept.values, swept.answers, strict=True):
                text = TypedUnits(answer.model).parameter_text(swept.parameter, value)
                print_blocks([f"\nAt {swept.parameter} = {text}:"])
                print_blocks(full_tables(answer, {}, flags.row_limit(arguments), arguments.relative, None))
    if arguments.plot:
        draw(arguments, outcome, arguments.plot, {})
