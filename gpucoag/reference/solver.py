"""Smoluchowski's equation and its forward sensitivity, solved deterministically."""

import time
from dataclasses import dataclass

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import warn
from gpucoag.model.method import PerParameter, epsilons
from gpucoag.model.observables import observe, require_usable
from gpucoag.model.problem import Problem
from gpucoag.model.rate import kernel_at, sides_of, slope_of
from gpucoag.reference.integrator import SPOILING_LOSS, Integrator

DEFAULT_MAX_SIZE = 2**16


@dataclass(frozen=True, eq=False)
class Solution:
    """The mean-field solution. Arrays are by time, then size; dictionaries by parameter.

    Attributes:
        central_differences: (μ at λ + ε/2 − μ at λ − ε/2)/ε, if an ε was given.
        observables: The moments and the problem's observables, by time.
        observable_derivatives: By parameter, then observable.
        lost_mass: The share of the mass that has passed the truncation, by time.
        trusted: False at times where the lost mass spoils the answer, or which were not reached. Values at
            times not reached are NaN.
    """

    times: Floats
    sizes: Ints
    density: Floats
    derivatives: dict[str, Floats]
    epsilons: dict[str, float]
    central_differences: dict[str, Floats]
    observables: dict[str, Floats]
    observable_derivatives: dict[str, dict[str, Floats]]
    lost_mass: Floats
    seconds: float

    @property
    def truncation(self) -> int:
        return int(self.sizes[-1])

    @property
    def trusted(self) -> np.ndarray:
        parts = (self.density, *self.central_differences.values())
        return np.asarray((self.lost_mass <= SPOILING_LOSS) & np.isfinite([part[:, 0] for part in parts]).all(axis=0))


def solve(problem: Problem, *, epsilon: PerParameter = None, max_size: int = DEFAULT_MAX_SIZE) -> Solution:
    """Solve the mean-field equation, to about 1e-8 of the initial density, and warn if mass is lost.

    N plays no part: a start given as weights is used without rounding.

    Args:
        epsilon: Also give the central difference at this ε, which has the ε-bias of a run and no other.
        max_size: The truncation may grow to this many sizes; to 2,048 if the kernel is not smooth.
    """
    began = time.perf_counter()
    max_size = checks.whole("The largest truncation", max_size, 2, 2**22)
    steps = {} if epsilon is None else epsilons(problem, epsilon)
    stride = int(np.gcd.reduce(problem._start.exact_sizes))
    systems = [[kernel_at(problem, problem.params), *(slope_of(problem, name) for name in problem.wrt)]]
    systems += [[side] for name, step in steps.items() for side in sides_of(problem, name, step)]
    integrators = [Integrator(problem, stride, max_size, rates) for rates in systems]
    paths = [[integrator.advance(until) for until in problem.times] for integrator in integrators]
    n = max(path[-1][0].shape[1] for path in paths)
    (density, *slopes), *sides = (
        problem.concentration
        * np.stack([np.pad(state, ((0, 0), (0, n - state.shape[1]))) for state, _ in path], axis=1)
        for path in paths
    )
    sizes = stride * np.arange(1, n + 1)
    lost = np.max([[loss for _, loss in path] for path in paths], axis=0)
    # Rounding noise fills sizes that cannot occur, where an observable may be undefined.
    values = observe(problem._observables, sizes)
    occurs = (np.abs(density) > 1e-14 * problem.concentration).any(axis=0)
    require_usable(problem._observables, sizes[occurs], values[occurs])
    values = np.nan_to_num(values)

    def sums(array: Floats) -> dict[str, Floats]:
        return dict(zip(problem._observables, (array @ values).T, strict=True))

    derivatives = dict(zip(problem.wrt, slopes, strict=True))
    differences = {name: (sides[2 * i][0] - sides[2 * i + 1][0]) / step for i, (name, step) in enumerate(steps.items())}
    solution = Solution(
        np.array(problem.times),
        sizes,
        density,
        derivatives,
        steps,
        differences,
        sums(density),
        {name: sums(slope) for name, slope in derivatives.items()},
        lost,
        time.perf_counter() - began,
    )
    _warn_if_spoiled(solution)
    return solution


def _warn_if_spoiled(solution: Solution) -> None:
    for first in np.flatnonzero(~solution.trusted)[:1]:
        if solution.lost_mass[first] > SPOILING_LOSS:
            warn(
                f"Lost mass spoils the solution from t = {solution.times[first]:g} on: at least "
                f"{solution.lost_mass[first]:.2g} of the mass has passed the truncation at size "
                f"{solution.truncation:,}. Either gelation has set in, and only `run` applies, "
                "or the sizes need a larger --max-size."
            )
        else:
            warn(
                f"The equation is too stiff to reach t = {solution.times[first]:g}, as it is near gelation. Use `run`."
            )
