"""The log-likelihood of a fit's data, as a function of its unknowns, for samplers and optimisers."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.bridges import convert
from gpucoag.bridges.differentiable import Differentiable, plain_numbers, require_last_axis
from gpucoag.errors import InputError, collected_warnings, some_of, uninformed, unknown_name
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.penalty import Penalty
from gpucoag.fitting.predictors import Sampler, Solver
from gpucoag.solving.stepping import one_blas_thread


class LogLikelihood:
    """The log-likelihood of a fit's data, as a function of the fitted parameters in SI units.

    It is −χ²/(2·variance_factor), with the fit's own weights, and with the deviance in place of χ² for counts. So it
    leaves out a constant. The penalty on any curves is subtracted, as the logarithm of their prior. It is minus
    infinity where a bound is passed or the model fails, and it can be pickled. Get it from `Fit.log_likelihood`.

    Attributes:
        inputs: The parameters' names, in the order of the fit's `params`.
        bounds: The lower and the upper bound, by input.
        variance_factor: It is 1 if the data are independent and have their stated uncertainties. Otherwise it stands
            for the level of their noise and for its correlation, so that the peak is as wide as the fit's errors say.
    """

    def __init__(self, objective: Objective, penalty: Penalty | None, variance_factor: float) -> None:
        self._penalty = penalty
        self._datasets = objective.datasets
        self._unknowns = objective.unknowns
        self._predictor = objective.predictor
        if isinstance(self._predictor, Sampler):  # a cluster's client cannot be pickled, and may soon be closed
            self._predictor = replace(self._predictor, compute=replace(self._predictor.compute, cluster=None))
        self.inputs = tuple(objective.unknowns.names)
        self.bounds: Floats = objective.unknowns.bounds.T.copy()
        self.variance_factor = variance_factor

    def __call__(self, values: Any) -> Any:
        """Return the log-likelihood: a float for one set of values, and an array (…) for values (…, inputs).

        The values may also be a mapping from every input's name, as the fit's `params` are.
        """
        points = self._points(values)
        logarithms = np.full(points.shape[:-1], -math.inf)
        with _quietly():
            for index in self._indices_within_bounds(points):
                cost = self._data_cost(points[index])
                if math.isfinite(cost):
                    logarithms[index] = self._logarithm(points[index], cost)
        return logarithms[()]

    def gradient(self, values: Any) -> Floats:
        """Return the derivatives (…, inputs). They are NaN where the log-likelihood is minus infinity."""
        _, gradient = self.value_and_gradient(values)
        return gradient

    def value_and_gradient(self, values: Any) -> tuple[Any, Floats]:
        """Return both for the cost of the gradient alone."""
        points = self._points(values)
        logarithms = np.full(points.shape[:-1], -math.inf)
        gradients = np.full(points.shape, math.nan)
        with _quietly():
            for index in self._indices_within_bounds(points):
                evaluation = self._new_objective().evaluate(points[index])
                if evaluation is not None:
                    logarithms[index] = self._logarithm(evaluation.point, evaluation.data_cost)
                    gradients[index] = self._gradient(evaluation)
        return logarithms[()], gradients

    def replace(self, *, variance_factor: float | None = None, penalty: bool = True) -> "LogLikelihood":
        """Return a changed copy.

        Args:
            variance_factor: Another one. At 1 the stated uncertainties are taken at their word.
            penalty: False leaves out the curves' penalty, for a prior of your own.
        """
        changed = copy.copy(self)
        if variance_factor is not None:
            changed.variance_factor = checks.positive("The variance factor", variance_factor)
        if not penalty:
            changed._penalty = None  # noqa: SLF001
        return changed

    def to_jax(self) -> Callable[[Any], Any]:
        """Return the same function for JAX, with the rules of `Function.to_jax`."""
        return convert.to_jax(self._differentiable(), adjoint=False)

    def to_torch(self) -> Callable[[Any], Any]:
        """Return the same function for PyTorch, with the rules of `Function.to_torch`."""
        return convert.to_torch(self._differentiable())

    def __repr__(self) -> str:
        return f"<LogLikelihood of {some_of(self.inputs)}, with a variance factor of {self.variance_factor:.3g}>"

    def _differentiable(self) -> Differentiable:
        return Differentiable(
            inputs=self.inputs,
            output_shape=(),
            value=self,
            value_and_jacobian=self.value_and_gradient,
            jacobian=self.gradient,
            vjp=self._weighted_gradient,
        )

    def _weighted_gradient(self, values: Floats, weight: Floats) -> Floats:
        return weight * self.gradient(values)

    def _points(self, values: Any) -> Floats:
        if isinstance(values, Mapping):
            values = self._in_order(values)
        points = np.atleast_1d(plain_numbers("The values", values))
        require_last_axis(points.shape, self.inputs)
        return points

    def _in_order(self, values: Mapping[str, Any]) -> list[float]:
        for name in values:
            if name not in self.inputs:
                raise unknown_name("fitted parameter", name, self.inputs)
        missing = [name for name in self.inputs if name not in values]
        if missing:
            raise InputError(f"The values lack {some_of(missing)}. Give every fitted parameter.")
        return [values[name] for name in self.inputs]

    def _indices_within_bounds(self, points: Floats) -> list[tuple[int, ...]]:
        lower, upper = self._unknowns.bounds
        is_within = (np.isfinite(points) & (lower <= points) & (points <= upper)).all(axis=-1)
        return [index for index in np.ndindex(is_within.shape) if is_within[index]]

    def _new_objective(self) -> Objective:
        """An objective and a solver remember their evaluations, and no value may depend on the calls before it."""
        return Objective(self._datasets, self._unknowns, copy.copy(self._predictor), progress=None)

    def _data_cost(self, point: Floats) -> float:
        objective = self._new_objective()
        if isinstance(objective.predictor, Solver):
            return objective.cost_without_derivatives(point, objective.predictor)
        evaluation = objective.evaluate(point)
        return math.inf if evaluation is None else evaluation.data_cost

    def _logarithm(self, point: Floats, data_cost: float) -> float:
        logarithm = -data_cost / (2 * self.variance_factor)
        if self._penalty is not None:
            logarithm -= float((self._penalty.residuals(point) ** 2).sum()) / (2 * self._penalty.noise_variance)
        return logarithm

    def _gradient(self, evaluation: Evaluation) -> Floats:
        gradient: Floats = -np.einsum("sc,sci->i", evaluation.residuals, evaluation.jacobian) / self.variance_factor
        if self._penalty is not None:
            point = evaluation.point
            gradient -= self._penalty.residuals(point) @ self._penalty.jacobian(point) / self._penalty.noise_variance
        return gradient


@contextmanager
def _quietly() -> Iterator[None]:
    """Every call would repeat the warnings and the notes of the fit."""
    with collected_warnings(), uninformed(), one_blas_thread():
        yield
