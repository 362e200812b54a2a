"""The paper's limit system for (μ⊕, μ⊙, μ⊖): the labelled process without cleanup, as N grows."""

from dataclasses import dataclass

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import GpucoagError, InputError, warn
from gpucoag.model.method import Method
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reference.chain import coupled_sides
from gpucoag.reference.moves import Majorant
from gpucoag.reprs import counted

_SPOILING_LOSS = 1e-4  # the user is warned if a larger share of the mass passes the truncation
_LARGEST_TRUNCATION = 2048
_RELATIVE_TOLERANCE = 1e-8
_ABSOLUTE_TOLERANCE = 1e-12
_SHORTEST_SPAN = 1e-300  # SciPy gives no output for a span of 0


@dataclass(frozen=True, eq=False)
class LimitSolution:
    """Densities by time and size, and by time the share of either system's mass that passed the last size."""

    times: Floats
    sizes: Ints
    plus: Floats
    shared: Floats
    minus: Floats
    lost_mass: Floats

    def __repr__(self) -> str:
        return f"<LimitSolution at {counted(len(self.times), 'time')} and {counted(len(self.sizes), 'size')}>"


def limit_system(
    problem: Problem, method: Method | str = "double", majorant: Majorant | None = None, *, max_size: int = 128
) -> LimitSolution:
    """Integrate the limit of Single or Double without cleanup. With cleanup it is μ⊙ = min(μ⁺, μ⁻).

    Args:
        majorant: K̂(x, y), on which Double's limit depends. Pass a run's `majorant()` to compare
            with it. By default max(K⁺, K⁻).
        max_size: The truncation. The cost grows as its square.
    """
    model = model_of(problem)
    method, _, sides = coupled_sides(model, method)
    max_size = checks.whole("The truncation", max_size, 2, _LARGEST_TRUNCATION)
    if not model.is_classic:
        raise InputError("The limit system is the paper's: coagulation alone at a steady rate, from fixed whole sizes.")
    if method.name == "independent" or model.start.keys[-1] > max_size:
        raise InputError("The limit system needs the single or double method, and a start within max_size.")

    sizes = np.arange(1, max_size + 1)
    concentration = problem.concentration
    k_plus, k_minus = (concentration * side.kernel(model).checked(sizes[:, None], sizes) for side in sides)
    bound = majorant(sizes[:, None], sizes) if majorant else np.maximum(k_plus, k_minus)
    equation = _LimitEquation(k_plus, k_minus, bound, is_double=method.name == "double")
    start = np.zeros(max_size)
    start[model.start.keys - 1] = model.start.shares
    times = np.array(problem.times)
    plus, shared, minus = equation.solve(start, times)

    kept_mass = shared @ sizes + np.minimum(plus @ sizes, minus @ sizes)
    lost_mass = np.maximum(1 - kept_mass / (start @ sizes), 0)
    if lost_mass[-1] > _SPOILING_LOSS:
        warn(f"{lost_mass[-1]:.2g} of the mass has passed size {max_size}. Raise max_size, or end at an earlier time.")
    return LimitSolution(
        times=times,
        sizes=sizes,
        plus=concentration * plus,
        shared=concentration * shared,
        minus=concentration * minus,
        lost_mass=lost_mass,
    )


class _LimitEquation:
    """The equation at unit concentration. The two kernels and the majorant are matrices on the sizes from 1."""

    def __init__(self, k_plus: Floats, k_minus: Floats, bound: Floats, is_double: bool) -> None:
        self._k_plus = k_plus
        self._k_minus = k_minus
        self._k_both = np.minimum(k_plus, k_minus)
        self._k_either = np.maximum(k_plus, k_minus)
        self._bound = bound
        self._is_double = is_double
        self._size_count = len(k_plus)
        sizes = np.arange(1, self._size_count + 1)
        self._places_of_sums = np.add.outer(sizes, sizes).ravel() - 1

    def solve(self, start: Floats, times: Floats) -> Floats:
        """Returns the densities by label (⊕, ⊙, ⊖), time and size. At the start all particles are shared."""
        from scipy.integrate import solve_ivp

        empty = np.zeros_like(start)
        path = solve_ivp(
            self._change,
            (0, times[-1] or _SHORTEST_SPAN),
            np.concatenate([empty, start, empty]),
            t_eval=times,
            rtol=_RELATIVE_TOLERANCE,
            atol=_ABSOLUTE_TOLERANCE,
        )
        if not path.success:
            raise GpucoagError(f"The limit system could not be integrated: {path.message}")
        return np.asarray(path.y.reshape(-1, self._size_count, len(times)).transpose(0, 2, 1))

    def _change(self, time: float, state: Floats) -> Floats:
        plus, shared, minus = state.reshape(-1, self._size_count)
        # These are the rates at which one ⊙ joins a ⊕, a ⊖, and one of each at once.
        with_plus = self._k_plus @ plus
        with_minus = self._k_minus @ minus
        with_both = self._joint_rate(plus, minus) if self._is_double else 0.0

        leaving = self._k_either @ shared + with_plus + with_minus - with_both
        of_shared = self._births(self._k_both * np.outer(shared, shared)) / 2 - shared * leaving
        of_plus = self._signed_change(plus, shared, self._k_plus, self._k_minus, with_minus - with_both)
        of_minus = self._signed_change(minus, shared, self._k_minus, self._k_plus, with_plus - with_both)
        return np.concatenate([of_plus, of_shared, of_minus])

    def _births(self, pair_rates: Floats) -> Floats:
        by_sum = np.bincount(self._places_of_sums, pair_rates.ravel())
        return np.asarray(by_sum[: self._size_count], dtype=np.float64)

    def _signed_change(
        self, signed: Floats, shared: Floats, kernel: Floats, other_kernel: Floats, with_other_alone: Floats
    ) -> Floats:
        """Returns the change of the ⊕ or the ⊖. A ⊙ that merges in the other system alone is left behind as one."""
        merged_here_alone = self._births((kernel - self._k_both) * np.outer(shared, shared)) / 2
        left_by_shared = shared * ((other_kernel - self._k_both) @ shared)
        left_by_signed = shared * with_other_alone
        gained = self._births(kernel * np.outer(signed, shared + signed / 2))
        lost = signed * (kernel @ (shared + signed))
        return merged_here_alone + left_by_shared + (gained - lost) + left_by_signed

    def _joint_rate(self, plus: Floats, minus: Floats) -> Floats:
        """Returns Σ_{x,z} min(r⁺, r⁻) μ⊕(x) μ⊖(z) for each ⊙ size y, which is its rate of joining both sides at once.

        With partner laws p(x) ∝ K̂(x, y) μ⊕(x) and q(z), this is E min(a(x), b(z)), where a = T(+, y) K⁺/K̂ and b
        likewise. Sorting makes it ∫ P(a > s) P(b > s) ds, which avoids the triple sum.
        """
        plus_chances, plus_levels = self._partner_law(plus, self._k_plus)
        minus_chances, minus_levels = self._partner_law(minus, self._k_minus)
        levels = np.hstack([plus_levels, minus_levels])
        descending = np.argsort(-levels, axis=1)

        def in_order(by_partner: Floats) -> Floats:
            return np.take_along_axis(by_partner, descending, axis=1)

        zeros = np.zeros_like(plus_chances)
        plus_above = in_order(np.hstack([plus_chances, zeros])).cumsum(axis=1)
        minus_above = in_order(np.hstack([zeros, minus_chances])).cumsum(axis=1)
        widths = -np.diff(in_order(levels), axis=1, append=0)
        return np.asarray((plus_above * minus_above * widths).sum(axis=1))

    def _partner_law(self, signed: Floats, kernel: Floats) -> tuple[Floats, Floats]:
        """Returns one side's chances p and levels a, by the size of the ⊙ and that of its partner."""
        weights = self._bound * np.maximum(signed, 0)
        total = weights.sum(axis=1, keepdims=True)
        chances = np.divide(weights, total, out=np.zeros_like(weights), where=total > 0)  # 0/0 at t = 0
        acceptance = np.divide(kernel, self._bound, out=np.zeros_like(kernel), where=self._bound > 0)
        return chances, total * acceptance
