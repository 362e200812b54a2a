"""The solve command."""

import time
from argparse import Namespace

from gpucoag.accuracy.tuning import DEFAULT_SECONDS, solve_to_accuracy
from gpucoag.cli import flags
from gpucoag.cli.present import check_output_flags, measured, present
from gpucoag.cli.terminal import progress_bar
from gpucoag.errors import InputError
from gpucoag.output.files import AnswerFile
from gpucoag.posing.problem import model_of
from gpucoag.solving.solution import SolvedAnswer
from gpucoag.solving.solve import solve


def solve_command(arguments: Namespace) -> None:
    began, problem = time.perf_counter(), flags.make_problem(arguments)
    check_output_flags(arguments, model_of(problem))
    if arguments.max_seconds and not arguments.accuracy:
        raise InputError("For solve, --max-seconds is the time budget of --accuracy.")
    file = AnswerFile(arguments.out, arguments.overwrite) if arguments.out else None
    epsilon = flags.per_parameter("--epsilon", arguments.epsilon, problem)
    with progress_bar("Solving") as progress:
        options = {"epsilon": epsilon, "max_size": arguments.max_size, "hops": arguments.hops, "progress": progress}
        if arguments.accuracy:
            seconds = arguments.max_seconds or DEFAULT_SECONDS
            solution = solve_to_accuracy(problem, arguments.accuracy, seconds=seconds, **options)
        else:
            solution = measured(arguments, solve(problem, **options), began)
    present(arguments, solution)
    if file:
        file.save(SolvedAnswer.of(solution))
