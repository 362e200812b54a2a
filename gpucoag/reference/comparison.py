"""Sets the best available reference beside a run's estimates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import GpucoagError, InputError
from gpucoag.model.method import DIFFERENCES
from gpucoag.model.problem import Problem
from gpucoag.reference import closed_forms
from gpucoag.reference.chain import MasterEquation
from gpucoag.reference.solver import Solution, solve
from gpucoag.results.estimate import Estimate
from gpucoag.results.result import Result

_MASTER_EQUATION_PARTICLES = 25
_CLOSED_FORMS = {
    "constant": closed_forms.constant,
    "additive": closed_forms.additive,
    "multiplicative": closed_forms.multiplicative,
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """By time and the result's sizes. NaN marks where there is no reference, or no standard error.

    Attributes:
        source: What the reference is, and so which biases remain in the errors.
        errors: Estimate minus reference, in standard errors.
    """

    source: str
    reference: Floats
    errors: Floats


def compare(result: Result) -> dict[str, Comparison]:
    """A comparison for each parameter's derivative; for a plain run, one under the key "density".

    A central difference is compared with the central difference at the same ε.
    """
    # Built anew, so that the reference starts from the rounded counts, as the run did.
    problem = Problem(**result.problem._describe())
    if result.method.name == "plain":
        return {"density": _beside(result.density, *_density(problem, result.sizes, finite=True))}
    return {
        name: _beside(
            sensitivity.derivative,
            *reference_derivative(problem, name, sensitivity.epsilon, result.sizes, result.method.name in DIFFERENCES),
        )
        for name, sensitivity in result.sensitivities.items()
    }


def _beside(estimate: Estimate, source: str, reference: Floats) -> Comparison:
    error = estimate.standard_error
    errors = np.divide(estimate.mean - reference, error, out=np.full_like(reference, np.nan), where=error > 0)
    return Comparison(source, reference, errors)


def reference_derivative(
    problem: Problem, name: str, epsilon: float | None, sizes: Ints, finite: bool
) -> tuple[str, Floats]:
    """The reference derivative, or central difference; at the problem's N if `finite` and that is known."""
    if epsilon is not None:
        sides = [problem.replace(params={name: problem.params[name] + sign * epsilon / 2}) for sign in (1, -1)]
        (source, upper), (_, lower) = (_density(side, sizes, finite) for side in sides)
        return f"{source}, same ε", (upper - lower) / epsilon
    if exact := _closed_form(problem, sizes):
        return "mean-field closed form", exact.derivative
    return "mean-field solver", _solved(problem.replace(wrt=name), sizes, lambda solution: solution.derivatives[name])


def _density(problem: Problem, sizes: Ints, finite: bool) -> tuple[str, Floats]:
    scaled_times = problem.concentration * np.array(problem.times)[:, None]
    if finite and problem.kernel == "additive" and problem._start.is_monomers:
        law = closed_forms.additive_finite(sizes, scaled_times, problem.particles, problem.params["lam"])
        return "exact law at this N", problem.concentration * law.density
    if finite and problem.particles <= _MASTER_EQUATION_PARTICLES:
        try:
            return "master equation at this N", MasterEquation(problem).density[:, sizes - 1]
        except InputError:
            pass  # too many states
    if exact := _closed_form(problem, sizes):
        return "mean-field closed form", exact.density
    return "mean-field solver", _solved(problem.replace(wrt=()), sizes, lambda solution: solution.density)


def _closed_form(problem: Problem, sizes: Ints) -> closed_forms.Exact | None:
    if problem.kernel not in _CLOSED_FORMS or not problem._start.is_monomers:
        return None
    lam, times = problem.params["lam"], problem.concentration * np.array(problem.times)[:, None]
    gelled = (problem.kernel == "multiplicative") & (lam * times > 1)
    exact = _CLOSED_FORMS[problem.kernel](sizes, np.where(gelled, 0, times), lam)
    return closed_forms.Exact(*(np.where(gelled, np.nan, problem.concentration * part) for part in exact))


def _solved(problem: Problem, sizes: Ints, pick: Callable[[Solution], Floats]) -> Floats:
    try:
        solution = solve(problem)
    except GpucoagError as error:
        raise GpucoagError(f"No reference is available. {error}") from None
    place = np.minimum(np.searchsorted(solution.sizes, sizes), len(solution.sizes) - 1)
    values = np.where(solution.sizes[place] == sizes, pick(solution)[:, place], 0.0)
    return np.where(solution.trusted[:, None], values, np.nan)
