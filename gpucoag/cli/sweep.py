"""The flag --sweep of run and solve, and how a sweep is printed."""

from argparse import Namespace
from collections.abc import Callable

from gpucoag.cli import flags
from gpucoag.cli.present import check_output_flags, draw
from gpucoag.cli.terminal import note, print_blocks, print_json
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
    """If it stops early, the values that were finished are still printed and saved."""
    for flag in (flag for flag in ("resume", "extrapolate", "compare") if getattr(arguments, flag, None)):
        raise InputError(f"--sweep takes no --{flag}.")
    ((parameter, values),) = flags.assignments("--sweep", [arguments.sweep]).items()
    if parameter in flags.assignments("--param", arguments.param):
        raise InputError(f"Both --sweep and --param give {parameter}. Leave out one of them.")
    first = swept_values(parameter, values)[0]
    problem = flags.make_problem(arguments, params={parameter: first if first.dimension else first.value})
    check_output_flags(arguments, model_of(problem))
    file, done = AnswerFile(arguments.out, arguments.overwrite) if arguments.out else None, list[Result | Solution]()

    def kept(each: Problem) -> Result | Solution:
        done.append(answer(each))
        return done[-1]

    try:
        sweep(problem, parameter, values, kept)
    except BaseException:
        note(f"The sweep stopped after {len(done)} value(s).")
        raise
    finally:
        if done:
            found = Sweep(parameter, tuple(done))
            try:
                present_sweep(arguments, found)
            finally:
                if file:
                    file.save(swept_of(found))


def present_sweep(arguments: Namespace, found: Sweep) -> None:
    swept = swept_of(found)
    if arguments.json:
        documents = [answer_document(each, {}, arguments.relative) for each in swept.answers]
        print_json({"sweep": swept.parameter, "values": swept.values, "answers": documents})
    else:
        print_blocks(sweep_summary(swept))
        for value, each in zip(swept.values, swept.answers, strict=True) if arguments.full or arguments.rows else ():
            print_blocks([f"\nAt {swept.parameter} = {value:g}:"])
            print_blocks(full_tables(each, {}, flags.row_limit(arguments), arguments.relative, None))
    if arguments.plot:
        draw(arguments, found, arguments.plot, {})
