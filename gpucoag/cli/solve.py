"""The solve command."""

import time
from argparse import Namespace

from gpucoag.cli import flags
from gpucoag.cli.present import check_output_flags, present, with_errors
from gpucoag.cli.progress import progress_bar
from gpucoag.cli.sweep import sweep_command
from gpucoag.errors import InputError
from gpucoag.posing.problem import Problem, model_of
from gpucoag.solving.solution import Solution, solved_answer_of
from gpucoag.solving.solve import solve


def solve_command(arguments: Namespace) -> None:
    if arguments.max_seconds and not arguments.accuracy:
        raise InputError("For solve, --max-seconds is the time budget of --accuracy.")
    if arguments.sweep:
        sweep_command(arguments, lambda problem: _solved(arguments, problem, time.perf_counter()))
        return
    began = time.perf_counter()
    problem = flags.make_problem(arguments)
    check_output_flags(arguments, model_of(problem))
    file = flags.answer_file(arguments)
    solution = _solved(arguments, problem, began)
    present(arguments, solution)
    if file:
        file.save(solved_answer_of(solution))


def _solved(arguments: Namespace, problem: Problem, began: float) -> Solution:
    epsilon = flags.per_parameter("--epsilon", arguments.epsilon, problem)
    with progress_bar("Solving") as progress:
        options = {"epsilon": epsilon, "max_size": arguments.max_size, "hops": arguments.hops, "progress": progress}
        if arguments.accuracy:
            from gpucoag.accuracy.tuning import DEFAULT_SECONDS, solve_to_accuracy

            seconds = arguments.max_seconds or DEFAULT_SECONDS
            return solve_to_accuracy(problem, arguments.accuracy, seconds=seconds, **options)
        return with_errors(arguments, solve(problem, **options), began)
