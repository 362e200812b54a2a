"""A function's answers from the mean-field solver."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.calling.evaluator import Evaluator
from gpucoag.calling.outputs import Outputs
from gpucoag.errors import GpucoagError
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.forms import Side
from gpucoag.model.model import Model, for_mean_field
from gpucoag.model.review import review_problem
from gpucoag.model.smoothness import warn_of_jumps, warn_of_kinks
from gpucoag.sizes.whole_space import WholeSpace
from gpucoag.solving.adjoint import Adjoint
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.preparation import require_solved_observable
from gpucoag.solving.stepping import MOST_WORK
from gpucoag.solving.system import System
from gpucoag.solving.turns import turns_of
from gpucoag.solving.weights import pull_back

_MOST_FORWARD_INPUTS = 8  # with more, the adjoint is faster than forward mode


@dataclass(frozen=True, eq=False, kw_only=True)
class SolverEvaluator(Evaluator):
    max_size: int

    @classmethod
    def of(cls, posed: Model, outputs: Outputs, max_size: int) -> "SolverEvaluator":
        """Refuses what has no mean field, and warns of what is doubtful."""
        posed.require_start()
        model = for_mean_field(posed)
        capabilities.require(model, Task.SOLVE)
        for name in outputs.observables:
            require_solved_observable(posed, name)
        review_problem(model, is_solved=True)
        return cls(model=model, outputs=outputs, max_size=max_size)

    def review_derivatives(self) -> None:
        warn_of_jumps(self.model)
        warn_of_kinks(self.model)

    def _outputs(self, model: Model) -> Floats:
        return np.asarray(self._rows(System(model, Side(model.params)))[0])

    def _jacobian(self, model: Model) -> Floats:
        rows = self._rows(System(model, Side(model.params), model.wrt))
        return np.moveaxis(rows[1:], 0, -1)

    def _rows(self, system: System) -> Floats:
        """Returns the outputs and their derivatives, by row, time and output."""
        solved = MeanField.of(system, self.max_size, most_work=MOST_WORK * len(turns_of(system)))
        _require_trusted(solved)
        return self.outputs.gathered(lambda name: solved.observables[name], lambda name: getattr(solved, name))

    def _vjp(self, model: Model, weights: Floats) -> Floats:
        if isinstance(model.space, WholeSpace) or len(model.wrt) <= _MOST_FORWARD_INPUTS:
            return super()._vjp(model, weights)
        adjoint = Adjoint(System(model, Side(model.params), model.wrt), self.max_size)
        _require_trusted(adjoint.solved)
        on_state, direct = pull_back(adjoint.solved, self.outputs.objective(weights), model.wrt)
        if not on_state.are_finite:
            return np.full(len(model.wrt), np.nan)
        return adjoint.gradient(on_state) + direct


def _require_trusted(solved: MeanField) -> None:
    if solved.complaint:
        raise GpucoagError(solved.complaint)
