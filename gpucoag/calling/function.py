"""A problem that is prepared once, and is then a function of its parameters."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.bridges import convert
from gpucoag.bridges.differentiable import Differentiable
from gpucoag.calling.by_solver import SolverEvaluator
from gpucoag.calling.evaluator import Evaluator, Outcome
from gpucoag.calling.inputs import with_inputs
from gpucoag.calling.outputs import Outputs
from gpucoag.errors import InputError, collected_warnings, shorten, some_of, warn
from gpucoag.posing.problem import Problem, model_of
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE
from gpucoag.solving.preparation import checked_truncation

_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.,]*(e[-+]?\d+)?")


class Function:
    """A problem as a function of some of its parameters, for optimisers, samplers and sensitivity analyses.

    All values are in SI units. A set of values that fails gives NaN, and `failures` says why.

    Args:
        inputs: Parameters, named as in a problem's `wrt`, which is the default. An array or a curve counts as its
            entries.
        outputs: Observables; or `"number_spectrum"` or `"volume_spectrum"`, each of which counts as its channels.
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
        max_size: int = DEFAULT_MAX_SIZE,
    ) -> None:
        model = with_inputs(model_of(problem), inputs)
        wanted = Outputs.of(model, outputs)
        self.failures: dict[tuple[int, ...], str] = {}
        self._warned: set[str] = set()
        self._has_reviewed_derivatives = False
        with collected_warnings() as messages:
            self._evaluator: Evaluator = SolverEvaluator.of(model, wanted, checked_truncation(max_size))
        self._warn_once(messages)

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
        return self._evaluate(values, is_jacobian=False)

    def jacobian(self, values: ArrayLike) -> Floats:
        """Take values by (..., input), and return the derivatives by (..., time, output, input)."""
        return self._evaluate(values, is_jacobian=True)

    def vjp(self, values: ArrayLike, weights: ArrayLike) -> Floats:
        """Return the derivative of the outputs' weighted sum by each input, at one set of values.

        On a grid this takes the adjoint if the inputs are many, and its cost then hardly grows with their number.

        Args:
            weights: By time and output.
        """
        one_set = self._checked_values(values)
        if one_set.ndim != 1:
            raise InputError(f"vjp takes one set of values, and not the shape {one_set.shape}. Loop over the sets.")
        by_output = _as_numbers("The weights", weights)
        if by_output.shape != self._output_shape:
            raise InputError(
                f"The weights must have the shape {self._output_shape}, by time and output, and not {by_output.shape}."
            )
        self._review_derivatives()
        outcome = self._evaluator.pull_back(one_set, by_output)
        return self._joined([outcome], batch_shape=(), shape=(len(self.inputs),))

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
        array = _as_numbers("The values", values)
        count = len(self.inputs)
        if array.shape[-1:] != (count,):
            raise InputError(
                f"The last axis of the values must have the length {count}, for {some_of(self.inputs)}, "
                f"but their shape is {array.shape}."
            )
        return array

    def _evaluate(self, values: ArrayLike, is_jacobian: bool) -> Floats:
        batch = self._checked_values(values)
        shape: tuple[int, ...] = self._output_shape
        if is_jacobian:
            self._review_derivatives()
            shape += (len(self.inputs),)
        sets = batch.reshape(-1, len(self.inputs))
        outcomes = [self._evaluator.evaluate(one_set, is_jacobian) for one_set in sets]
        return self._joined(outcomes, batch.shape[:-1], shape)

    def _review_derivatives(self) -> None:
        """Waits for the first derivative, since a jump or a kink does not concern the outputs themselves."""
        if self._has_reviewed_derivatives:
            return
        with collected_warnings() as messages:
            self._evaluator.review_derivatives()
        self._has_reviewed_derivatives = True
        self._warn_once(messages)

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
            self._warn_once(outcome.warnings)
        if failures:
            warn(_failure_message(failures, len(outcomes)))
        return array

    def _warn_once(self, messages: Sequence[str]) -> None:
        """Gives those warnings that differ from the earlier ones in more than their numbers."""
        kinds = {message: _NUMBER.sub("", message) for message in messages}
        new_messages = [message for message, kind in kinds.items() if kind not in self._warned]
        self._warned.update(kinds.values())
        for message in new_messages:
            warn(message)


def _as_numbers(title: str, argument: Any) -> Floats:
    # NumPy would strip the unit from a Pint quantity, and the imaginary part from a complex step.
    if not hasattr(argument, "magnitude"):
        try:
            if not np.iscomplexobj(argument):
                return np.asarray(argument, dtype=np.float64)
        except (TypeError, ValueError):
            pass
    raise InputError(f"{title} must be an array of plain real numbers in SI units, and not {shorten(argument)}.")


def _failure_message(failures: dict[tuple[int, ...], str], set_count: int) -> str:
    index, reason = next(iter(failures.items()))
    if not index:
        return f"The function gives NaN at these values. {reason}"
    return (
        f"The function gives NaN for {len(failures):,} of {set_count:,} sets, and its `failures` has the reasons. "
        f"The first is at {list(index)}. {reason}"
    )
