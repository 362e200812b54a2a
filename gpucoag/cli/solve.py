"""The solve command."""

from argparse import Namespace
from typing import Any

import numpy as np

from gpucoag.cli import flags
from gpucoag.cli.terminal import chosen_rows, print_json, print_table
from gpucoag.reference.solver import Solution, solve


def solve_command(arguments: Namespace) -> None:
    problem, limit = flags.make_problem(arguments), flags.row_limit(arguments)
    epsilon = flags.per_parameter("--epsilon", arguments.epsilon, problem)
    solution = solve(problem, epsilon=epsilon, max_size=arguments.max_size)
    if arguments.json:
        print_json(_document(solution))
        return
    print(
        f"Mean-field solution for K = {problem.formula}; "
        f"truncated at size {solution.truncation:,}; {solution.seconds:.3g} s."
    )
    columns = {"μ": solution.density} | {f"∂μ/∂{name}": slope for name, slope in solution.derivatives.items()}
    for name, difference in solution.central_differences.items():
        columns[f"Δμ/Δ{name}, ε = {solution.epsilons[name]:g}"] = difference
    for output, time in enumerate(solution.times):
        density = solution.density[output]
        shown = chosen_rows(np.flatnonzero(density > 1e-8 * density.max()), limit)
        rows = zip(solution.sizes[shown], *(column[output, shown] for column in columns.values()), strict=True)
        verdict = "" if solution.trusted[output] else "; NOT TO BE TRUSTED"
        print_table(
            f"t = {time:g}; lost mass {solution.lost_mass[output]:.1e}{verdict}",
            ["size", *columns],
            rows,
            digits=6,
        )
    slopes = solution.observable_derivatives
    print_table(
        "Moments and observables",
        ["", "t", "value", *(f"∂/∂{name}" for name in slopes)],
        [
            [key, time, values[output], *(slope[key][output] for slope in slopes.values())]
            for key, values in solution.observables.items()
            for output, time in enumerate(solution.times)
        ],
        left=1,
        digits=6,
    )


def _document(solution: Solution) -> dict[str, Any]:
    def sensitivity(name: str) -> dict[str, Any]:
        observables = {key: {"derivative": slope} for key, slope in solution.observable_derivatives[name].items()}
        fields: dict[str, Any] = {"derivative": solution.derivatives[name], "observables": observables}
        if name in solution.epsilons:
            fields |= {
                "epsilon": solution.epsilons[name],
                "central_difference": solution.central_differences[name],
            }
        return fields

    return {
        "seconds": solution.seconds,
        "truncation": solution.truncation,
        "lost_mass": solution.lost_mass,
        "trusted": solution.trusted,
        "times": solution.times,
        "sizes": solution.sizes,
        "density": {"mean": solution.density},
        "observables": {key: {"mean": values} for key, values in solution.observables.items()},
        "sensitivities": {name: sensitivity(name) for name in solution.derivatives},
    }
