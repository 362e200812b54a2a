"""One system of equations: a model at some parameters, with the derivatives that are wanted."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.node import Node
from gpucoag.formula.slopes import differenced
from gpucoag.model.forms import Form, Side, Slope
from gpucoag.model.kernel import Kernel
from gpucoag.model.model import Model
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import Drift
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.reach import Reach
from gpucoag.planning.steps import scale_of
from gpucoag.sizes.modes import Params
from gpucoag.solving.step_limits import StepLimit, StepLimits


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

    @property
    def row_count(self) -> int:
        return 1 + len(self.wrt)

    def without_derivatives(self) -> "System":
        return replace(self, wrt=(), directions={})

    def row_of(self, parameter: str) -> int:
        """Returns the row that holds the derivative by this parameter."""
        return self._rows[parameter]

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.wrt, 1)}

    def rows_of(self, names: Collection[str]) -> list[int]:
        """Returns the rows of the derivatives by those of these names that are in `wrt`."""
        return [row for row, name in enumerate(self.wrt, 1) if name in names]

    @cached_property
    def names_at_zero(self) -> frozenset[str]:
        """The parameters of `wrt` that are 0. A derivative by one may have sizes that no particle has."""
        return frozenset(name for name in self.wrt if self.side.params.get(name) == 0)

    @property
    def components(self) -> tuple[str, ...]:
        """The components whose amounts are integrated."""
        return self.model.space.components.names if self.follows_components else ()

    @cached_property
    def drifts(self) -> dict[int, Drift]:
        """The processes that change sizes smoothly, by their place. Growth has a step, however tiny, and so jumps."""
        drifts = {}
        for place, process in enumerate(self.model.processes):
            if process.drift and not isinstance(process, GrowthProcess):
                drifts[place] = process.drift
        return drifts

    @cached_property
    def jump_laws(self) -> list[RateLaw]:
        """The laws of the kernel and of the other processes. Unlike a drift's rate, theirs must not be negative."""
        laws = [process.law for place, process in enumerate(self.model.processes) if place not in self.drifts]
        return [self.model.kernel_law, *laws]

    @cached_property
    def varying_formulas(self) -> list[Node]:
        """The rates, or parts of them, that may use the feedback."""
        formulas = [variable.rate for variable in self.model.feedback.variables.values()]
        for law in self.jump_laws:
            formulas += law.beyond_time_factor
        return formulas + [drift.rate for drift in self.drifts.values()]

    @cached_property
    def reach(self) -> Reach:
        """The sizes that matter. With several components no drift may shrink a particle, so none needs room below."""
        model = self.model
        if not self.drifts or len(self.components) < 2:
            return model.reach([self.side.params])
        others = [process for place, process in enumerate(model.processes) if place not in self.drifts]
        return Reach.of(model.start, others, model.times[-1], [model.params, self.side.params], model.time_unit)

    @cached_property
    def typical_size(self) -> float:
        """The mean size of the particles that start or enter."""
        return float(self.reach.sizes @ self.reach.counts / self.reach.counts.sum())

    @cached_property
    def scales(self) -> Floats:
        """A typical change of each row's parameter, and 1 for the value.

        On a grid each derivative is integrated times its scale, so that one tolerance serves all rows.
        """
        scales = np.ones(self.row_count)
        for row, name in enumerate(self.wrt, 1):
            if name in self.side.params:
                scales[row] = scale_of(self.model, name)
        return scales

    def form_of(self, row: int) -> Form:
        return Slope(self.side.params, self.wrt[row - 1]) if row else self.side

    @cached_property
    def kernels(self) -> list[Kernel]:
        """The kernel of each row."""
        return [self.form_of(row).whole_kernel(self.model) for row in range(self.row_count)]

    def with_slopes(self, table: Callable[[Params], Floats], names: Collection[str]) -> Floats:
        """Returns a table and its derivatives by row. The table depends only on the parameters in `names`."""
        values = table(self.side.params)
        rows = [values]
        for name in self.wrt:
            rows.append(differenced(table, self.side.params, name) if name in names else 0 * values)
        return np.array(rows)

    def start(self, keys: Ints) -> Floats:
        """Returns the number density at time 0, by row and key."""
        start = self.model.start
        densities = np.zeros((self.row_count, len(keys)))
        for row in (0, *self.rows_of(start.names)):
            densities[row] = self.form_of(row).start(start, keys)
        for name, direction in self.directions.items():
            densities[self.row_of(name), np.searchsorted(keys, self.model.start.keys)] += direction
        return densities

    def step_limit_after(self, time: float) -> StepLimit:
        """Returns the limit from this time on. It ends before a table's next step, so no stepper has to cross one."""
        return self._step_limits.after(time)

    def beyond_table_steps(self, time: float) -> float:
        """Returns the time, moved by its last digits to the far side of any table's step that it lies on."""
        return self._step_limits.beyond_table_steps(time)

    @cached_property
    def _step_limits(self) -> StepLimits:
        formulas = [drift.rate for drift in self.drifts.values()] + self.model.feedback.formulas
        return StepLimits(self.jump_laws, formulas, self.side, self.wrt, self.model.times[-1], self.model.time_unit)
