"""The flag --sweep of run and solve, and how a sweep is printed."""

from argparse import Namespace
from collections.abc import Callable

from gpucoag.cli import flags
from gpucoag.cli.json_printing import print_json
from gpucoag.cli.present import check_output_flags, draw
from gpucoag.cli.terminal import note, print_blocks
from gpucoag.errors import InputError
from gpucoag.output.files import AnswerFile
from gpucoag.output.json_object import answer_document
from gpucoag.output.summary import sweep_summary
from gpucoag.output.tables import full_tables
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.result import Result
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep, swept_of
from gpucoag.sweeping.sweep import sweep, swept_values


def sweep_command(arguments: Namespace, answer: Callable[[Problem], Result | Solution]) -> None:
    """Call `answer` at each value. If the sweep stops early, the finished values are still printed and saved."""
    conflict = flags.first_given(arguments, ("resume", "extrapolate", "compare"))
    if conflict:
        raise InputError(f"--sweep takes no {conflict}.")
    parameter, values = flags.assignments("--sweep", [arguments.sweep]).popitem()
    if parameter in flags.assignments("--param", arguments.param):
        raise InputError(f"Both --sweep and --param give {parameter}. Leave out one of them.")
    first = swept_values(parameter, values)[0]
    problem = flags.make_problem(arguments, params={parameter: first if first.dimension else first.value})
    check_output_flags(arguments, model_of(problem))
    file = flags.answer_file(arguments)
    finished: list[Result | Solution] = []

    def answer_and_keep(changed: Problem) -> Result | Solution:
        finished.append(answer(changed))
        return finished[-1]

    try:
        sweep(problem, parameter, values, answer_and_keep)
    except BaseException:
        note(f"The sweep stopped after {len(finished)} value(s).")
        raise
    finally:
        if finished:
            _present_and_save(arguments, Sweep(parameter, tuple(finished)), file)


def _present_and_save(arguments: Namespace, outcome: Sweep, file: AnswerFile | None) -> None:
    try:
        present_sweep(arguments, outcome)
    finally:
        if file:
            file.save(swept_of(outcome))


def present_sweep(arguments: Namespace, outcome: Sweep) -> None:
    swept = swept_of(outcome)
    if arguments.json:
        documents = [answer_document(answer, {}, arguments.relative) for answer in swept.answers]
        print_json({"sweep": swept.parameter, "values": swept.values, "answers": documents})
    else:
        print_blocks(sweep_summary(swept))
        if arguments.full or arguments.rows:
            for value, answer in zip(swept.values, swept.answers, strict=True):
                print_blocks([f"\nAt {swept.parameter} = {value:g}:"])
                print_blocks(full_tables(answer, {}, flags.row_limit(arguments), arguments.relative, None))
    if arguments.plot:
        draw(arguments, outcome, arguments.plot, {})
