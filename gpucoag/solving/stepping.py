"""What the two solvers share: one system of equations, and the stepping through time."""

import bisect
import importlib
import itertools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.factors import parts_in_time
from gpucoag.formula.slopes import differenced
from gpucoag.model.forms import Form, Side, Slope
from gpucoag.model.kernel import Kernel
from gpucoag.model.model import Model
from gpucoag.model.timing import TimeFactor, segment_edges
from gpucoag.planning.steps import scale_of
from gpucoag.sizes.modes import Params

SPOILING_LOSS = 1e-6
# Work is counted, not timed, so that the outcome repeats. A unit is about a nanosecond.
MOST_WORK = 1e11
_MOST_WORK_ONCE_SPOILED = 2e9
_STEPS_TO_SETTLE = 4


def one_blas_thread() -> Any:
    """A context. On arrays of this size, threads only get in each other's way."""
    importlib.import_module("scipy.linalg")  # it has a BLAS of its own, which must be loaded to be limited
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@dataclass(frozen=True, eq=False)
class System:
    """The density at one side's parameters, and its derivative by each of `wrt`. Each is one row of the state.

    Attributes:
        directions: For names in `wrt`, which need not be parameters, a further change that each makes to the start.
        hops: Whether growth hops to the next class as in a run, and does not use the third-order flux.
        follows_components: If not, rates take the typical composition, and no amounts are kept.
    """

    model: Model
    side: Side
    wrt: tuple[str, ...] = ()
    directions: Mapping[str, Floats] = field(default_factory=dict)
    hops: bool = False
    follows_components: bool = True

    @cached_property
    def scales(self) -> Floats:
        """A typical change of what each row is by."""
        params = self.side.params
        return np.array([1.0, *(scale_of(self.model, name) if name in params else 1.0 for name in self.wrt)])

    @cached_property
    def forms(self) -> list[Form]:
        """The form of each row."""
        return [self.side, *(Slope(self.side.params, name) for name in self.wrt)]

    @cached_property
    def kernels(self) -> list[Kernel]:
        return [form.whole_kernel(self.model) for form in self.forms]

    @cached_property
    def time_factors(self) -> list[list[TimeFactor | None]]:
        """The time factors, by row and then rate law."""
        return [[form.time_factor(law) for law in self.model.laws] for form in self.forms]

    def with_slopes(self, table: Callable[[Params], Floats], names: Collection[str]) -> Floats:
        """By row, for a table that moves with these parameters."""
        own = table(self.side.params)
        return np.array(
            [own, *(differenced(table, self.side.params, by) if by in names else 0 * own for by in self.wrt)]
        )

    def start(self, keys: Ints) -> Floats:
        """The state at time 0, by row and key."""
        rows = np.array([form.start(self.model.start, keys) for form in self.forms])
        for name, direction in self.directions.items():
            rows[1 + self.wrt.index(name), np.searchsorted(keys, self.model.start.keys)] += direction
        return rows

    @cached_property
    def stretches(self) -> list[tuple[float, float]]:
        """The end of each stretch of time, and the longest step that cannot pass over a pulse in it."""
        laws, params = self.model.laws, self.side.params
        is_plain = [law.factor is law.time_factor for law in laws]
        factors = [each for own in self.time_factors for each in itertools.compress(own, is_plain) if each]
        others = [
            node for law in laws for node in law.in_time if node is not law.time_factor
        ] + self.model.feedback.formulas
        factors += [
            TimeFactor(part, params, "A rate", signed=True)
            for node in others
            for part in parts_in_time(node, set(params))
        ]
        if not factors or not self.model.times[-1]:
            return [(np.inf, np.inf)]
        edges = segment_edges(factors, self.model.times[-1], is_tight=False)
        found: list[tuple[float, float, float]] = []  # with the widest segment too
        for end, width in zip(edges[1:], np.diff(edges), strict=True):
            if found and max(found[-1][2], width) <= 4 * min(found[-1][1], width):
                _, least, most = found.pop()
                found.append((end, min(least, width), max(most, width)))
            else:
                found.append((end, width, width))
        return [(end, least / 2) for end, least, _ in found]


class Snapshot(NamedTuple):
    keys: Ints
    rows: Floats  # NaN if the time was not reached
    accounts: Floats  # by row, then process and entry
    lost: float  # the share of the mass that has passed the truncation
    amounts: Floats | None = None  # per volume; by component, row and key
    feedback: Mapping[str, Floats] = {}  # by name, then row


class Integrator(ABC):
    """Sizes above a truncation are dropped, and the truncation grows whenever mass starts to reach it."""

    state: Floats
    limit = "max_size"  # what stopped the truncation from growing; or "roughness", "classes" or "gelation"
    # The parts of messages that depend on the size space.
    size_format: ClassVar[str]
    other_grid: ClassVar[str]
    remedies: ClassVar[dict[str, str]] = {
        "max_size": "Either gelation has set in, and only `run` applies, or the sizes need a larger --max-size.",
        "gelation": "That looks like gelation, where only `run` applies.",
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        self.system, self.clock, self.work_left, self.work_done = system, 0.0, MOST_WORK, 0.0
        self._max_size, self._tolerance, self._substeps = max_size, tolerance, 1

    @abstractmethod
    def _stepper(self, until: float, max_step: float) -> Any:
        """One of SciPy's, from the present state."""

    @abstractmethod
    def _grow_if_crowded(self, until: float) -> bool: ...

    @abstractmethod
    def snapshot(self) -> Snapshot: ...

    @property
    @abstractmethod
    def lost(self) -> float: ...

    @abstractmethod
    def _after_step(self) -> None: ...

    def _is_hopeless(self, steps_left: float, work_per_step: float) -> bool:
        return False

    def complaint(self, time: float, lost: float, largest_size: float) -> str:
        """Why the solution cannot be trusted from this time on."""
        remedy = self.remedies[self.limit]
        if lost > SPOILING_LOSS:
            return (
                f"Lost mass spoils the solution from t = {time:g} on: at least {lost:.2g} of the mass has passed the "
                f"truncation at size {largest_size:{self.size_format}}. {remedy}"
            )
        if self.limit == "roughness":
            return f"The solver would take too long to reach t = {time:g}. {remedy}"
        return (
            f"The equation is too stiff to reach t = {time:g}, as it is near gelation. Use `run`, or {self.other_grid}."
        )

    def path(self, progress: Callable[[float], None], most_work: float, substeps: int = 1) -> list[Snapshot]:
        """`progress` is called so many times in each step, when `snapshot` gives the state at that time."""
        self.work_left, self._substeps = most_work, substeps
        times, found = self.system.model.times, list[Snapshot]()
        # A trial step that is too long overflows, and is retried.
        with np.errstate(all="ignore"), one_blas_thread(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # `complaint` says more
            while self._grow_if_crowded(times[-1]):
                pass
            found += [self.snapshot()] * (times[0] == 0)
            while len(found) < len(times) and self.work_left > 0:
                end, max_step = next(each for each in self.system.stretches if each[0] > self.clock)
                self._run(self._stepper(min(end, times[-1]), max_step), found, progress)
        missed = self.snapshot()
        return found + [missed._replace(rows=missed.rows * np.nan, accounts=missed.accounts * np.nan)] * (
            len(times) - len(found)
        )

    def _run(self, stepper: Any, found: list[Snapshot], progress: Callable[[float], None]) -> None:
        """Until the stepper ends or the truncation grows."""
        times, shape, steps = self.system.model.times, self.state.shape, 0
        while stepper.status == "running" and self.work_left > 0:
            work_before = self.work_left
            if stepper.step() or not np.isfinite(stepper.y).all():
                self.work_left = 0
                return
            self.work_done += work_before - self.work_left
            due = times[len(found) : bisect.bisect_right(times, stepper.t)]
            inner = [self.clock + (stepper.t - self.clock) * each / self._substeps for each in range(1, self._substeps)]
            between = stepper.dense_output() if inner or (due and due[0] < stepper.t) else None
            for self.clock in sorted({*due, *inner}):
                self.state = (between(self.clock) if between and self.clock < stepper.t else stepper.y).reshape(shape)
                found += [self.snapshot()] if self.clock in due else []
                if inner:
                    progress(self.clock)
            self.clock, self.state, steps = stepper.t, stepper.y.reshape(shape), steps + 1
            self._after_step()
            progress(self.clock)
            if self.lost > SPOILING_LOSS:
                self.work_left = min(self.work_left, _MOST_WORK_ONCE_SPOILED)
            if len(found) == len(times) or self._grow_if_crowded(times[len(found)]):
                return
            steps_left = (times[len(found)] - self.clock) / stepper.step_size
            if steps >= _STEPS_TO_SETTLE and self._is_hopeless(steps_left, work_before - self.work_left):
                self.work_left = 0
