"""Squared bias and variance against ε, and the ε with the least mean squared error for a budget of replicas."""

import functools

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.model.forms import sides_of
from gpucoag.model.method import DIFFERENCES
from gpucoag.model.model import Model
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, panels
from gpucoag.planning.steps import steps_for
from gpucoag.studies.statistics import jackknife
from gpucoag.studies.workbench import Report, Workbench, finding

METHODS = DIFFERENCES
BUDGETS = (10**2, 10**3, 10**4, 10**5, 10**6)


def study(bench: Workbench) -> Report:
    counts = bench.particles([2**14])
    if len(counts) > 1:
        raise InputError("The epsilon study takes one N.")
    problem = bench.problem([1], counts[0])
    steps = np.array([step for step in bench.step(problem) * 2.0 ** np.arange(-3, 6) if _is_usable(problem, step)])
    if len(steps) < 2:
        raise InputError("The kernel has no valid rates at these values of epsilon. Give a smaller --epsilon.")
    _, sizes, exact = bench.reference(problem, None, np.zeros(0, np.int64))
    bias = np.array([((bench.reference(problem, step, sizes)[2] - exact) ** 2).sum(axis=1) for step in steps])
    replicas = (2**26 if bench.is_paper_scale else 2**22) // problem.particles
    bench.steps = len(steps)
    samples = [
        bench.sample(problem, [bench.method(name, step) for name in bench.methods], replicas) for step in steps.tolist()
    ]

    figure, axes = panels(2 * len(problem.times), f"{problem.kernel}: the choice of ε, at N = {problem.particles:,}")
    rows, findings = [], []
    for output, time in enumerate(problem.times):
        left, right = axes[2 * output : 2 * output + 2]
        left.plot(steps, bias[:, output], label="squared bias from ε", **REFERENCE_STYLE)
        for index, name in enumerate(bench.methods):
            groups = np.array([each[index].total_variance[:, output] for each in samples]).T
            variance, error = jackknife(lambda mean: mean, groups)
            left.errorbar(steps, variance, error, label=name, markersize=4, **METHOD_STYLES[name])
            rows += [
                {
                    "method": name,
                    "time": time,
                    "epsilon": step,
                    "squared_bias": bias[i, output] * (name in DIFFERENCES),
                }
                | {"total_variance": variance[i], "standard_error": error[i]}
                for i, step in enumerate(steps)
            ]
            if name in DIFFERENCES:
                best, spread = jackknife(functools.partial(_best_steps, steps, bias[:, output]), groups)
                right.errorbar(BUDGETS, best, spread, markersize=4, **METHOD_STYLES[name])
                for budget, value, value_error in zip(BUDGETS, best, spread, strict=True):
                    edge = "; the end of the range tried" * bool(np.isclose(value, steps[[0, -1]], atol=0).any())
                    findings.append(
                        finding("best ε", name, f"t = {time:g}, L = {budget:.0e}{edge}", value, value_error)
                    )
        left.set(
            xscale="log",
            yscale="log",
            xlabel="ε",
            ylabel="one replica's variance, and bias²",
            title=f"t = {time:g}",
        )
        right.set(
            xscale="log",
            yscale="log",
            xlabel="budget of replicas L",
            ylabel="ε of least squared error",
            title=f"t = {time:g}",
        )
    add_legend(figure)
    return Report(rows, findings, figure)


def _is_usable(problem: Model, step: float) -> bool:
    sides = sides_of(problem, problem.wrt[0], steps_for(problem, step)[problem.wrt[0]])
    try:
        reach = problem.reach([side.params for side in sides])
        sizes = reach.sizes[0] * np.arange(1, 33)
        for side in sides:
            side.kernel(problem).checked(sizes[:, None], sizes)
            for process in problem.processes:
                classes = reach.classes(float(reach.sizes[-1]))
                process.require_usable(classes, process.jumps(classes, side.params), side.params)
    except InputError:
        return False
    return True


def _best_steps(steps: Floats, bias: Floats, variance: Floats) -> Floats:
    """For each budget; between the values tried, bias and variance are taken as power laws."""
    fine = np.geomspace(steps[0], steps[-1], 200_000)
    bias, variance = (
        np.exp(np.interp(np.log(fine), np.log(steps), np.log(each + 1e-300))) for each in (bias, variance)
    )
    return np.array([fine[np.argmin(bias + variance / budget)] for budget in BUDGETS])
