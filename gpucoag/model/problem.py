"""The equation to be studied, and what to look at."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import checks
from gpucoag.errors import InputError, shorten, suggestion, unknown_name
from gpucoag.formula.parse import parse
from gpucoag.formula.tree import SIZES, Node, names_in
from gpucoag.model import limits
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.model.observables import bin_formulas, parse_observables
from gpucoag.model.start import Initial, make_start


class Problem:
    """Smoluchowski's equation with a kernel, a start and output times.

    Args:
        kernel: A built-in name, or a symmetric formula in the sizes `x` and `y`.
        times: Output times. Results list them in ascending order, each once.
        particles: N, the particles in one replica at time 0. By default, the sum of the start's
            counts if they are whole, and otherwise 10,000.
        params: Parameter values. Built-in kernels have defaults.
        wrt: Parameters to differentiate by. By default, a built-in kernel's first, or all of a formula's.
        initial: Monomers if None. Otherwise a table file, a mapping of size to count,
            `(sizes, counts)`, `"geometric:mean=5"` or `"lognormal:median=20,gsd=1.5"`.
        concentration: Number density at time 0, in the units that the kernel and the times imply.
        observe: Formulas f(x) whose sums over the distribution are wanted, beside moments 0 to 2.
        bins: Ascending size edges. Each bin `low <= x < high` becomes an observable.
    """

    def __init__(
        self,
        kernel: str,
        times: ArrayLike,
        particles: int | None = None,
        *,
        params: Mapping[str, float] | None = None,
        wrt: str | Iterable[str] | None = None,
        initial: Initial = None,
        concentration: float = 1.0,
        observe: str | Iterable[str] = (),
        bins: ArrayLike = (),
    ) -> None:
        self.kernel = kernel.strip() if isinstance(kernel, str) else kernel
        entry = BUILT_IN.get(self.kernel) if isinstance(kernel, str) else None
        self.formula = entry.formula if entry else self.kernel
        self._rate = parse(self.formula)
        if not isinstance(params or {}, Mapping):
            raise InputError(f"params must map names to values, not {shorten(params)}.")
        self._params = _check_params(self._rate, {**(entry.defaults if entry else {}), **(params or {})})
        default_wrt = list(self._params)[:1] if entry else list(self._params)
        self.wrt = _check_wrt(default_wrt if wrt is None else checks.listed(wrt), self._params)
        self.times = _check_times(checks.listed(times))
        self.concentration = checks.positive("The concentration", concentration)
        if not 1e-100 <= self.concentration <= 1e100:
            raise InputError("The concentration must lie between 1e-100 and 1e100.")
        self._start = make_start(initial, particles)
        self.particles = self._start.particles
        self._observables = parse_observables([*checks.listed(observe), *bin_formulas(checks.listed(bins))])
        self.observe = tuple(self._observables)[3:]

    @property
    def params(self) -> Mapping[str, float]:
        return MappingProxyType(self._params)

    @property
    def initial(self) -> dict[int, int]:
        """The whole count of each size in one replica at time 0."""
        return dict(zip(self._start.sizes.tolist(), self._start.counts.tolist(), strict=True))

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed. A new N scales the start as it was before rounding."""
        arguments = self._describe()
        if "initial" in changes:
            arguments["particles"] = None
        elif "particles" in changes:
            arguments["initial"] = (self._start.exact_sizes, self._start.exact_fractions)
        if "kernel" in changes:
            arguments |= {"params": None, "wrt": None}
        elif changes.get("params"):
            changes["params"] = self._params | dict(changes["params"])
        copy = Problem(**arguments | changes)
        if not {"initial", "particles"} & set(changes):
            copy._start = self._start
        return copy

    def _describe(self) -> dict[str, Any]:
        """Arguments that rebuild the problem, fit for JSON."""
        return {
            "kernel": self.kernel,
            "params": dict(self._params),
            "wrt": list(self.wrt),
            "times": list(self.times),
            "particles": self.particles,
            "initial": [self._start.sizes.tolist(), self._start.counts.tolist()],
            "concentration": self.concentration,
            "observe": list(self.observe),
        }

    def __repr__(self) -> str:
        return f"Problem({self.kernel!r}, {list(self.times)}, {self.particles}, params={self._params})"


def _check_params(rate: Node, given: Mapping[str, float]) -> dict[str, float]:
    used = sorted(names_in(rate) - set(SIZES))
    if rate.op == "name" and used and used[0] not in given:
        raise InputError(f"{unknown_name('kernel', rate.name, BUILT_IN)} Or give a formula in x and y.")
    for name in given:
        if name not in used:
            raise unknown_name("parameter", name, used)
    for name in used:
        if name not in given:
            hint = suggestion(name, [*SIZES, *given])
            raise InputError(f"The kernel uses {name!r}, which has no value (--param {name}=VALUE).{hint}")
    return {name: checks.finite(f"The parameter {name}", value) for name, value in given.items()}


def _check_wrt(names: list[str], params: Mapping[str, float]) -> tuple[str, ...]:
    for name in names:
        if not isinstance(name, str) or name not in params:
            raise unknown_name("parameter to differentiate by", name, params)
    if len(set(names)) > limits.MAX_DERIVATIVES:
        raise InputError(f"One run takes at most {limits.MAX_DERIVATIVES} derivatives; name some with --wrt.")
    return tuple(dict.fromkeys(names))


def _check_times(times: list[Any]) -> tuple[float, ...]:
    values = np.unique([checks.finite("An output time", time) + 0.0 for time in times])
    if not 0 < len(values) <= limits.MAX_TIMES:
        raise InputError(f"Give between 1 and {limits.MAX_TIMES:,} output times, not {len(values):,}.")
    if values[0] < 0:
        raise InputError(f"An output time must not be negative, as {values[0]:g} is.")
    return tuple(values.tolist())
