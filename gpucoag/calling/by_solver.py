"""A function's answers from the mean-field solver."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.calling.evaluator import Evaluator, Request, weighted_sum
from gpucoag.calling.outputs import Outputs
from gpucoag.errors import GpucoagError
from gpucoag.fields.accounts import review_answer
from gpucoag.fields.field import DENSITY, OBSERVED, Key
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.forms import Side
from gpucoag.model.model import Model, for_mean_field
from gpucoag.model.review import review_problem
from gpucoag.model.smoothness import warn_of_jumps, warn_of_kinks
from gpucoag.posing.copies import changed_model
from gpucoag.posing.problem import problem_of
from gpucoag.sizes.whole_space import WholeSpace
from gpucoag.solving.adjoint import Adjoint
from gpucoag.solving.gradient import objective_gradient
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.preparation import require_solved_observable
from gpucoag.solving.solved_answer import SolvedAnswer, SolvedFields
from gpucoag.solving.system import System

# The adjoint costs as much as forward mode with so many inputs, and one more for each time that has a weight, since
# its stepper starts anew there.
_INPUTS_PER_ADJOINT = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class SolverEvaluator(Evaluator):
    max_size: int

    @classmethod
    def of(cls, posed: Model, outputs: Outputs, max_size: int) -> "SolverEvaluator":
        """Refuses what has no mean field."""
        posed.require_start()
        model = for_mean_field(posed)
        capabilities.require(model, Task.SOLVE)
        for name in outputs.observables:
            require_solved_observable(posed, name)
        return cls(model=model, outputs=outputs, max_size=max_size)

    def review(self) -> None:
        review_problem(self.model, is_solved=True)

    def review_derivatives(self) -> None:
        warn_of_jumps(self.model)
        warn_of_kinks(self.model)

    def _compute(self, model: Model, request: Request) -> Floats:
        model = for_mean_field(model)  # it may have been posed again
        if request.needs_review:
            # Bare numbers are checked for a forgotten unit, as those of a user are.
            changed_model(self.model, params={name: model.params[name] for name in model.wrt})
            review_problem(model, is_solved=True)
        system = System(model, Side(model.params), model.wrt if request.is_derivative else ())
        if request.weights is not None and self._takes_adjoint(request.weights):
            return self._by_adjoint(system, request.weights, request.needs_review)

        solved = MeanField.of(system, self.max_size)
        _check(solved, request.needs_review)
        rows = self.outputs.gathered(lambda name: solved.observables[name], lambda name: getattr(solved, name))
        if not request.is_derivative:
            return np.asarray(rows[0])
        jacobian = np.moveaxis(rows[1:], 0, -1)
        return jacobian if request.weights is None else weighted_sum(jacobian, request.weights)

    def _takes_adjoint(self, weights: Floats) -> bool:
        if isinstance(self.model.space, WholeSpace):
            return False
        return len(self.model.wrt) > _INPUTS_PER_ADJOINT + int(weights.any(axis=1).sum())

    def _by_adjoint(self, system: System, weights: Floats, needs_review: bool) -> Floats:
        adjoint = Adjoint(system, self.max_size)
        _check(adjoint.solved, needs_review)
        if not weights.any():
            return np.zeros(len(system.wrt))
        return objective_gradient(adjoint, self.outputs.objective(weights), system.wrt)


def _check(solved: MeanField, needs_review: bool) -> None:
    if solved.complaint:
        raise GpucoagError(solved.complaint)
    if needs_review:
        review_answer(_for_review(solved))


def _for_review(solved: MeanField) -> SolvedAnswer:
    """Returns an answer with the density and the observables alone, which is all that a review reads."""
    model = solved.system.model
    arrays = {Key(OBSERVED, member=name): rows[0] for name, rows in solved.observables.items()}
    arrays[Key(DENSITY)] = solved.densities[0]
    store = SolvedFields(
        model=model,
        sizes=model.space.sizes(solved.keys),
        diameters=model.diameters(solved.keys),
        edges=model.observables.channels,
        arrays=arrays,
        parameters=(),
    )
    return SolvedAnswer(store=store, problem=problem_of(model), epsilons={}, seconds=0.0, hops=False)
