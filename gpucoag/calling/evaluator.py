"""What a function does with one set of values, wherever that is done."""

import uuid
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.calling.inputs import model_at
from gpucoag.calling.outputs import Outputs
from gpucoag.errors import BackendUnavailableError, GpucoagError, collected_warnings, uninformed
from gpucoag.model.model import Model
from gpucoag.model.typed_units import TypedUnits


class Request(NamedTuple):
    """One set of values, and what is wanted there.

    Attributes:
        is_derivative: Whether the derivatives are wanted, and not the outputs.
        weights: By time and output, if the derivative is that of the outputs' weighted sum.
        needs_review: Whether to look for the warnings that the problem would give if it were posed with these values.
    """

    values: Floats
    is_derivative: bool
    weights: Floats | None
    needs_review: bool


class Outcome(NamedTuple):
    """What came of a request.

    Attributes:
        array: By time and output; by those and input; or with weights by input alone. It is None if the set failed.
        reason: Why the set failed, or why some of the array is not finite; None if all is well.
        warnings: The messages that the work would have warned of.
    """

    array: Floats | None
    reason: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluator(ABC):
    """A prepared problem. It has no state, and can be sent to another process.

    Attributes:
        model: Its `wrt` are the function's inputs.
        token: What other processes know it by.
    """

    model: Model
    outputs: Outputs
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def answer(self, request: Request) -> Outcome:
        """Raises only what would stop every set alike."""
        with collected_warnings() as messages, uninformed(), np.errstate(all="ignore"):
            try:
                array = self._compute(model_at(self.model, request.values), request)
            except BackendUnavailableError:
                raise
            except GpucoagError as error:
                return Outcome(None, str(error))
            except Exception as error:  # a sampler's wild guess may overflow anywhere, and the other sets must go on
                return Outcome(None, f"They led to {type(error).__name__}: {error}")
        return Outcome(array, self._undefined_part(array), tuple(messages))

    def _undefined_part(self, array: Floats) -> str | None:
        is_finite = np.isfinite(array)
        if is_finite.all():
            return None
        first = np.argwhere(~is_finite)[0]
        if array.ndim == 1:
            return f"The derivative by {self.model.wrt[first[0]]} is not finite: an output with a weight has no slope."
        subject = f"The output {self.outputs.names[first[1]]}"
        if array.ndim == 3:
            subject = f"The derivative of {self.outputs.names[first[1]]} by {self.model.wrt[first[2]]}"
        return f"{subject} is not defined at t = {TypedUnits(self.model).time.text(self.model.times[first[0]])}."

    @abstractmethod
    def _compute(self, model: Model, request: Request) -> Floats:
        """Takes the model at the request's values, and returns the array of its outcome."""

    @abstractmethod
    def review(self) -> None:
        """Warns of what is doubtful at the problem's own values."""

    @abstractmethod
    def review_derivatives(self) -> None:
        """Refuses derivatives if there are none, and warns if they are doubtful."""

    @property
    def may_use_gpu(self) -> bool:
        """If so, one process takes a whole batch, since each would need its own share of the GPU's memory."""
        return False

    def on_one_core(self) -> "Evaluator":
        """Returns the evaluator for a process that shares a batch with others."""
        return self


def weighted_sum(jacobian: Floats, weights: Floats) -> Floats:
    """Sums over times and outputs. An output without weight does not count, and may be undefined."""
    is_weighted = weights != 0
    return np.asarray(weights[is_weighted] @ jacobian[is_weighted])
