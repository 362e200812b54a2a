"""A problem that is prepared once, and is then a function of its parameters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.bridges import convert
from gpucoag.bridges.differentiable import Differentiable, plain_numbers
from gpucoag.calling.by_engine import EngineEvaluator
from gpucoag.calling.by_solver import SolverEvaluator
from gpucoag.calling.evaluator import Evaluator, Outcome, Request
from gpucoag.calling.inputs import with_inputs
from gpucoag.calling.on_cluster import address_of, answer_on_cluster
from gpucoag.calling.outputs import Outputs
from gpucoag.calling.reviews import Reviews
from gpucoag.calling.spreading import Spreader
from gpucoag.errors import InputError, collected_warnings, some_of, warn
from gpucoag.model.method import Method
from gpucoag.planning.schemes import as_method
from gpucoag.posing.problem import Problem, model_of
from gpucoag.running.run import DEFAULT_REPLICAS
from gpucoag.running.settings import Compute
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE
from gpucoag.solving.preparation import checked_truncation


class Function:
    """A problem as a function of some of its parameters, for optimisers, samplers and sensitivity analyses.

    All values are in SI units. A set of values that fails gives NaN, and `failures` says why.

    Args:
        inputs: Parameters, named as in a problem's `wrt`, which is the default. An array or a curve counts as its
            entries.
        outputs: Observables; or `"number_spectrum"` or `"volume_spectrum"`, each of which counts as its channels.
        method: If one is named, the answers come from runs and not from the solver. The outputs are those of a plain
            run, and the derivatives are this method's.
        replicas: L of each run; by default 100.
        seed: Of every run, so that equal values give equal answers; by default 0.
        finite: As for `run`.
        compute: Its `threads` say how many cores share a batch, by default all, and its `cluster` takes their place.
            The rest is for runs.
        max_size: As for `solve`.

    Attributes:
        failures: For each set that failed in the latest call, its index in the batch and the reason.
    """

    def __init__(
        self,
        problem: Problem,
        inputs: str | Iterable[str] | None = None,
        outputs: str | Iterable[str] = "moment0",
        *,
        method: Method | str | None = None,
        replicas: int | None = None,
        seed: int | None = None,
        finite: bool = False,
        compute: Compute | str = "auto",
        max_size: int = DEFAULT_MAX_SIZE,
    ) -> None:
        model = with_inputs(model_of(problem), inputs)
        wanted = Outputs.of(model, outputs)
        if not isinstance(compute, Compute):
            compute = Compute(compute)
        evaluator: Evaluator
        if method is None:
            _require_no_settings_of_runs(replicas, seed, finite, compute)
            evaluator = SolverEvaluator.of(model, wanted, checked_truncation(max_size))
        else:
            if replicas is None:
                replicas = DEFAULT_REPLICAS
            evaluator = EngineEvaluator(
                model=model,
                outputs=wanted,
                method=as_method(method, model),
                replicas=checks.whole("The number of replicas L", replicas, 1, limits.MAX_REPLICAS),
                seed=0 if seed is None else checks.whole("The seed", seed, 0, limits.MAX_SEED),
                finite=finite,
                compute=replace(compute, cluster=None),
            )
        self.failures: dict[tuple[int, ...], str] = {}
        self._evaluator = evaluator
        self._cluster = compute.cluster
        self._spreader = Spreader(evaluator, compute.threads)
        self._reviews = Reviews()
        self._has_reviewed_derivatives = False
        with collected_warnings() as messages:
            evaluator.review()
        self._reviews.warn_once(messages)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The name of each input, such as `"wall[0]"` for a curve's first node."""
        return self._evaluator.model.wrt

    @property
    def values(self) -> Floats:
        """The problem's own value of each input."""
        params = self._evaluator.model.params
        return np.array([params[name] for name in self.inputs])

    @property
    def outputs(self) -> tuple[str, ...]:
        """The name of each output, such as `"number_spectrum[0]"` for a spectrum's first channel."""
        return self._evaluator.outputs.names

    @property
    def times(self) -> Floats:
        """The output times."""
        return np.array(self._evaluator.model.times)

    @property
    def edges(self) -> Floats:
        """The edges of the spectra's channels, as diameters in m. They are the same at all values."""
        return self._evaluator.model.observables.channels.copy()

    def __call__(self, values: ArrayLike) -> Floats:
        """Take values by (..., input), and return the outputs by (..., time, output)."""
        return self._answer(self._checked_values(values), self._output_shape, is_derivative=False)

    def jacobian(self, values: ArrayLike) -> Floats:
        """Take values by (..., input), and return the derivatives by (..., time, output, input)."""
        return self._answer(self._checked_values(values), (*self._output_shape, len(self.inputs)), is_derivative=True)

    def vjp(self, values: ArrayLike, weights: ArrayLike) -> Floats:
        """Return the derivative of the outputs' weighted sum by each input, at one set of values.

        On a grid this takes the adjoint if the inputs are many, and its cost then hardly grows with their number.

        Args:
            weights: By time and output.
        """
        one_set = self._checked_values(values)
        if one_set.ndim != 1:
            raise InputError(f"vjp takes one set of values, and not the shape {one_set.shape}. Loop over the sets.")
        by_output = plain_numbers("The weights", weights)
        if by_output.shape != self._output_shape:
            raise InputError(
                f"The weights must have the shape {self._output_shape}, by time and output, and not {by_output.shape}."
            )
        if not np.isfinite(by_output).all():
            return np.full(len(self.inputs), np.nan)  # they come from a call that failed, and has said why
        return self._answer(one_set, (len(self.inputs),), is_derivative=True, weights=by_output)

    def to_jax(self, *, adjoint: bool = False) -> Callable[[Any], Any]:
        """Return the same function for JAX, where `jit`, `vmap`, `grad` and `jvp` work on it.

        It needs float64, and so JAX's setting `jax_enable_x64`. It has no second derivatives.

        Args:
            adjoint: Take gradients from `vjp` and not from `jacobian`, which is faster if the inputs are many.
                `jax.jvp` and `jax.jacfwd` then do not work.
        """
        return convert.to_jax(self._differentiable(), adjoint=adjoint)

    def to_torch(self) -> Callable[[Any], Any]:
        """Return the same function for PyTorch, where autograd and `torch.func` work on it.

        It needs tensors of float64, and has no second derivatives.
        """
        return convert.to_torch(self._differentiable())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cluster": address_of(self._cluster)}

    def __repr__(self) -> str:
        return f"<Function from {some_of(self.inputs)} to {some_of(self.outputs)}>"

    @property
    def _output_shape(self) -> tuple[int, int]:
        return len(self._evaluator.model.times), len(self.outputs)

    def _differentiable(self) -> Differentiable:
        return Differentiable(
            inputs=self.inputs,
            output_shape=self._output_shape,
            value=self,
            value_and_jacobian=self._value_and_jacobian,
            jacobian=self.jacobian,
            vjp=self.vjp,
        )

    def _value_and_jacobian(self, values: Floats) -> tuple[Floats, Floats]:
        return self(values), self.jacobian(values)

    def _checked_values(self, values: ArrayLike) -> Floats:
        array = plain_numbers("The values", values)
        count = len(self.inputs)
        if array.shape[-1:] != (count,):
            raise InputError(
                f"The last axis of the values must have the length {count}, for {some_of(self.inputs)}, "
                f"but their shape is {array.shape}."
            )
        return array

    def _answer(
        self, batch: Floats, shape: tuple[int, ...], is_derivative: bool, weights: Floats | None = None
    ) -> Floats:
        """Takes checked values, and the shape of one set's answer."""
        if is_derivative:
            self._review_derivatives()
        sets = batch.reshape(-1, len(self.inputs))
        requests = []
        for one_set, needs_review in zip(sets, self._reviews.choose(sets).tolist(), strict=True):
            requests.append(Request(one_set, is_derivative, weights, needs_review))
        if self._cluster is not None and requests:
            outcomes = answer_on_cluster(self._evaluator, requests, self._cluster)
        else:
            outcomes = self._spreader.answer(requests)
        return self._joined(outcomes, batch.shape[:-1], shape)

    def _review_derivatives(self) -> None:
        """Waits for the first derivative, since a jump or a kink does not concern the outputs themselves."""
        if self._has_reviewed_derivatives:
            return
        with collected_warnings() as messages:
            self._evaluator.review_derivatives()
        self._has_reviewed_derivatives = True
        self._reviews.warn_once(messages)

    def _joined(self, outcomes: Sequence[Outcome], batch_shape: tuple[int, ...], shape: tuple[int, ...]) -> Floats:
        """Puts the sets' answers into one array, and tells of the failures."""
        array = np.full(batch_shape + shape, np.nan)
        failures = {}
        for index, outcome in zip(np.ndindex(batch_shape), outcomes, strict=True):
            if outcome.array is not None:
                array[index] = outcome.array
            if outcome.reason:
                failures[index] = outcome.reason
        self.failures = failures
        for outcome in outcomes:
            self._reviews.warn_once(outcome.warnings)
        if failures:
            warn(_failure_message(failures, len(outcomes)))
        return array


def _require_no_settings_of_runs(replicas: int | None, seed: int | None, finite: bool, compute: Compute) -> None:
    if replicas is not None or seed is not None or finite:
        raise InputError("The solver has no replicas, seed or finite system. Name a method, or leave them out.")
    if compute.backend == "cuda" or compute.devices is not None or compute.layout != "auto":
        raise InputError("The solver does not use a GPU. Name a method, or leave the GPU out of compute.")


def _failure_message(failures: dict[tuple[int, ...], str], set_count: int) -> str:
    index, reason = next(iter(failures.items()))
    if not index:
        return f"The function gives NaN at these values. {reason}"
    return (
        f"The function gives NaN for {len(failures):,} of {set_count:,} sets, and its `failures` has the reasons. "
        f"The first is at {list(index)}. {reason}"
    )
