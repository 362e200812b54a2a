"""A function's answers from runs, always on the random numbers of one seed."""

from dataclasses import dataclass, replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.calling.evaluator import Evaluator, Request, weighted_sum
from gpucoag.errors import InputError
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.planning.scheme import Part
from gpucoag.posing.problem import problem_of
from gpucoag.results.estimator import Estimator
from gpucoag.results.result import record_of
from gpucoag.running.jobs import make_job
from gpucoag.running.run import run
from gpucoag.running.settings import Compute


@dataclass(frozen=True, eq=False, kw_only=True)
class EngineEvaluator(Evaluator):
    """The outputs come from a plain run, so that they have no bias from ε, and the derivatives from `method`."""

    method: Method
    replicas: int
    seed: int
    finite: bool
    compute: Compute

    def review(self) -> None:
        make_job(self.model, self._plain_method, self.seed)

    def review_derivatives(self) -> None:
        if self.method.name == "plain":
            raise InputError('The plain method gives no derivatives. Make the function with method="double".')
        make_job(self.model, self.method, self.seed)

    @property
    def may_use_gpu(self) -> bool:
        from gpucoag.backends.cuda import has_driver

        compute = self.compute
        if compute.backend == "cuda" or compute.devices is not None or compute.layout != "auto":
            return True
        return compute.backend == "auto" and has_driver()

    def on_one_core(self) -> "EngineEvaluator":
        compute = self.compute
        return replace(
            self, compute=Compute(compute.backend, threads=1, batch_size=compute.batch_size, layout=compute.layout)
        )

    @property
    def _plain_method(self) -> Method:
        return Method("plain", majorant=self.method.majorant)

    def _compute(self, model: Model, request: Request) -> Floats:
        if not request.is_derivative:
            [estimator] = self._estimators(model, self._plain_method)
            return self._means(estimator, Part.UPPER)
        by_input = [self._means(estimator, Part.DIFFERENCE) for estimator in self._estimators(model, self.method)]
        jacobian = np.stack(by_input, axis=-1)
        return jacobian if request.weights is None else weighted_sum(jacobian, request.weights)

    def _estimators(self, model: Model, method: Method) -> list[Estimator]:
        result = run(
            problem_of(model), method, replicas=self.replicas, seed=self.seed, compute=self.compute, finite=self.finite
        )
        return list(record_of(result).estimators)

    def _means(self, estimator: Estimator, part: Part) -> Floats:
        layout = self.model.observables.layout
        return self.outputs.gathered(
            lambda name: estimator.observable(part, name).mean,
            lambda name: estimator.columns(part, getattr(layout, name)).mean,
        )
