"""The solve command."""

from argparse import Namespace

from gpucoag.cli import flags
from gpucoag.cli.present import check_output_flags, present
from gpucoag.cli.terminal import progress_bar
from gpucoag.output.files import AnswerFile
from gpucoag.posing.problem import model_of
from gpucoag.solving.solution import SolvedAnswer
from gpucoag.solving.solve import solve


def solve_command(arguments: Namespace) -> None:
    problem = flags.make_problem(arguments)
    check_output_flags(arguments, model_of(problem))
    file = AnswerFile(arguments.out, arguments.overwrite) if arguments.out else None
    epsilon = flags.per_parameter("--epsilon", arguments.epsilon, problem)
    with progress_bar("Solving") as progress:
        solution = solve(problem, epsilon=epsilon, max_size=arguments.max_size, hops=arguments.hops, progress=progress)
    present(arguments, solution)
    if file:
        file.save(SolvedAnswer.of(solution))
