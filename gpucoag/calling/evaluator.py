"""What a function does with one set of values, wherever that is done."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.calling.inputs import model_at
from gpucoag.calling.outputs import Outputs
from gpucoag.errors import BackendUnavailableError, GpucoagError, collected_warnings, uninformed
from gpucoag.model.model import Model


class Outcome(NamedTuple):
    """What came of one set of values.

    Attributes:
        array: The answer. It is None if the set failed.
        reason: Why the set failed, or why some of the answer is NaN; None if all is well.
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

    def evaluate(self, values: Floats, is_jacobian: bool) -> Outcome:
        """Returns the outputs by time and output, or their derivatives by time, output and input."""
        return self._attempt(self._jacobian if is_jacobian else self._outputs, values)

    def pull_back(self, values: Floats, weights: Floats) -> Outcome:
        """Returns the derivative of the outputs' weighted sum, by input."""
        return self._attempt(partial(self._vjp, weights=weights), values)

    def _attempt(self, compute: Callable[[Model], Floats], values: Floats) -> Outcome:
        with collected_warnings() as messages, uninformed():
            try:
                array = compute(model_at(self.model, values))
            except BackendUnavailableError:  # no other set would fare better
                raise
            except GpucoagError as error:
                return Outcome(None, str(error))
        return Outcome(array, None, tuple(messages))

    @abstractmethod
    def review_derivatives(self) -> None:
        """Refuses derivatives if there are none, and warns if they are doubtful."""

    @abstractmethod
    def _outputs(self, model: Model) -> Floats: ...

    @abstractmethod
    def _jacobian(self, model: Model) -> Floats: ...

    def _vjp(self, model: Model, weights: Floats) -> Floats:
        is_weighted = weights != 0  # an output that does not count may be undefined
        return np.asarray(weights[is_weighted] @ self._jacobian(model)[is_weighted])
