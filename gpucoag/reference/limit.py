"""The paper's limit system for (μ⊕, μ⊙, μ⊖): the labelled process without cleanup, as N grows."""

from dataclasses import dataclass

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import GpucoagError, InputError, warn
from gpucoag.model.method import Method
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reference.chain import Bound, coupled_sides

_SPOILING_LOSS = 1e-4


@dataclass(frozen=True, eq=False)
class LimitSolution:
    """Densities by time and size, and by time the share of either system's mass that passed the last size."""

    times: Floats
    sizes: Ints
    plus: Floats
    shared: Floats
    minus: Floats
    lost_mass: Floats


def limit_system(
    problem: Problem, method: Method | str = "double", majorant: Bound | None = None, *, max_size: int = 128
) -> LimitSolution:
    """Integrate the limit of Single or Double without cleanup. With cleanup it is μ⊙ = min(μ⁺, μ⁻).

    Args:
        majorant: K̂(x, y), on which Double's limit depends. Pass a run's `majorant()` to compare
            with it. By default max(K⁺, K⁻).
        max_size: The truncation. The cost grows as its square.
    """
    from scipy.integrate import solve_ivp

    model = model_of(problem)
    method, _, sides = coupled_sides(model, method)
    n, start = checks.whole("The truncation", max_size, 2, 2048), model.start
    if not model.is_classic:
        raise InputError("The limit system is the paper's: coagulation alone at a steady rate, from fixed whole sizes.")
    if method.name == "independent" or start.keys[-1] > n:
        raise InputError("The limit system needs the single or double method, and a start within max_size.")
    sizes = np.arange(1, n + 1)
    k_plus, k_minus = (problem.concentration * side.kernel(model).checked(sizes[:, None], sizes) for side in sides)
    bound = majorant(sizes[:, None], sizes) if majorant else np.maximum(k_plus, k_minus)
    k_both = np.minimum(k_plus, k_minus)
    products = np.add.outer(sizes, sizes).ravel() - 1

    def births(rates: Floats) -> Floats:
        return np.asarray(np.bincount(products, rates.ravel())[:n], dtype=np.float64)

    def side_change(own: Floats, shared: Floats, kernel: Floats, other_kernel: Floats, other_alone: Floats) -> Floats:
        from_shared = births((kernel - k_both) * np.outer(shared, shared)) / 2 + shared * (
            (other_kernel - k_both) @ shared
        )
        growth = births(kernel * np.outer(own, shared + own / 2)) - own * (kernel @ (shared + own))
        return from_shared + growth + shared * other_alone

    def change(_: float, state: Floats) -> Floats:
        plus, shared, minus = state.reshape(3, n)
        up, down = k_plus @ plus, k_minus @ minus
        both = _joint_rate(plus, minus, k_plus, k_minus, bound) if method.name == "double" else 0.0
        leaving = np.maximum(k_plus, k_minus) @ shared + up + down - both
        return np.concatenate(
            [
                side_change(plus, shared, k_plus, k_minus, down - both),
                births(k_both * np.outer(shared, shared)) / 2 - shared * leaving,
                side_change(minus, shared, k_minus, k_plus, up - both),
            ]
        )

    first = np.zeros((3, n))
    first[1, start.keys - 1] = start.shares
    path = solve_ivp(
        change, (0, problem.times[-1] or 1e-300), first.ravel(), t_eval=problem.times, rtol=1e-8, atol=1e-12
    )
    if not path.success:
        raise GpucoagError(f"The limit system could not be integrated: {path.message}")
    plus, shared, minus = path.y.reshape(3, n, -1).transpose(0, 2, 1)
    lost = np.maximum(1 - (shared @ sizes + np.minimum(plus @ sizes, minus @ sizes)) / (first[1] @ sizes), 0)
    if lost[-1] > _SPOILING_LOSS:
        warn(f"{lost[-1]:.2g} of the mass has passed size {n}. Raise max_size, or end at an earlier time.")
    unit = problem.concentration
    return LimitSolution(np.array(problem.times), sizes, unit * plus, unit * shared, unit * minus, lost)


def _joint_rate(plus: Floats, minus: Floats, k_plus: Floats, k_minus: Floats, bound: Floats) -> Floats:
    """Σ_{x,z} min(r⁺, r⁻) μ⊕(x) μ⊖(z) for each ⊙ size y: its rate of joining both sides at once.

    With partner laws p(x) ∝ K̂(x, y) μ⊕(x) and q(z), this is E min(a(x), b(z)), where
    a = T(+, y) K⁺/K̂ and b likewise. Sorting makes it ∫ P(a > s) P(b > s) ds, which avoids the triple sum.
    """
    levels, chances = [], []
    for density, kernel in ((plus, k_plus), (minus, k_minus)):
        weights = bound * np.maximum(density, 0)
        total = weights.sum(axis=1, keepdims=True)
        chances.append(np.divide(weights, total, out=np.zeros_like(weights), where=total > 0))  # 0/0 at t = 0
        levels.append(total * np.divide(kernel, bound, out=np.zeros_like(kernel), where=bound > 0))
    order = np.argsort(-np.hstack(levels), axis=1)
    level = np.take_along_axis(np.hstack(levels), order, axis=1)
    nothing = np.zeros_like(chances[0])
    above = [
        np.take_along_axis(np.hstack(pair), order, axis=1).cumsum(axis=1)
        for pair in ((chances[0], nothing), (nothing, chances[1]))
    ]
    return np.asarray((above[0] * above[1] * -np.diff(level, axis=1, append=0)).sum(axis=1))
