"""The solve command."""

from argparse import Namespace
from functools import partial

from gpucoag.cli import flags
from gpucoag.cli.interruption import finished_work_kept
from gpucoag.cli.present import check_output_flags, save_and_present, with_errors
from gpucoag.cli.progress import progress_bar
from gpucoag.cli.sweep import sweep_command
from gpucoag.errors import InputError
from gpucoag.model.model import with_uncertain_in_wrt
from gpucoag.planning.steps import steps_for
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.record import require_same
from gpucoag.results.result import Result
from gpucoag.solving.solution import Solution, solved_answer_of
from gpucoag.solving.solve import solve
from gpucoag.sweeping.resuming import SWEEPS_DIFFER


def solve_command(arguments: Namespace) -> None:
    if arguments.max_seconds and not arguments.accuracy:
        raise InputError("For solve, --max-seconds is the time budget of --accuracy.")
    if arguments.sweep:
        sweep_command(arguments, partial(_solve_at_value, arguments), partial(_check_saved, arguments))
        return
    if arguments.resume:
        raise InputError("For solve, --resume goes on with a --sweep. A single solution cannot be resumed.")
    problem = flags.make_problem(arguments)
    check_output_flags(arguments, model_of(problem))
    file = flags.answer_file(arguments)
    with finished_work_kept(arguments, file):
        solution = _solved(arguments, problem)
    save_and_present(arguments, solution, file)


def _solve_at_value(arguments: Namespace, problem: Problem, saved: Result | Solution | None) -> Solution:
    if isinstance(saved, Solution):
        return with_errors(arguments, saved)
    return _solved(arguments, problem)


def _check_saved(arguments: Namespace, problem: Problem, saved: Result | Solution) -> None:
    if not isinstance(saved, Solution):
        raise InputError("Cannot resume. The saved sweep was made by run, and not by solve.")
    epsilon = flags.per_parameter("--epsilon", arguments.epsilon, problem)
    steps = {} if epsilon is None else steps_for(with_uncertain_in_wrt(model_of(problem)), epsilon)
    answer = solved_answer_of(saved)
    require_same(
        {"--hops": answer.hops, "--epsilon": answer.epsilons},
        {"--hops": arguments.hops, "--epsilon": {name: step.epsilon for name, step in steps.items()}},
        SWEEPS_DIFFER,
    )
    if answer.trusted[-1]:  # a solution that did not get that far has no maps, whatever was asked
        mapped = answer.influence.observable if answer.influence else None
        require_same({"--influence": mapped}, {"--influence": arguments.influence}, SWEEPS_DIFFER)


def _solved(arguments: Namespace, problem: Problem) -> Solution:
    epsilon = flags.per_parameter("--epsilon", arguments.epsilon, problem)
    with progress_bar("Solving") as progress:
        options = {
            "epsilon": epsilon,
            "max_size": arguments.max_size,
            "hops": arguments.hops,
            "influence": arguments.influence,
            "progress": progress,
        }
        if arguments.accuracy:
            from gpucoag.accuracy.tuning import DEFAULT_SECONDS, solve_to_accuracy

            seconds = arguments.max_seconds or DEFAULT_SECONDS
            return solve_to_accuracy(problem, arguments.accuracy, seconds=seconds, **options)
        return with_errors(arguments, solve(problem, **options))
