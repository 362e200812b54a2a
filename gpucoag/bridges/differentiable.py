"""What JAX and PyTorch need to know of a function, and the checks that they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten, some_of

NO_SECOND_DERIVATIVES = "gpucoag gives first derivatives only. For a Hessian, take differences of the gradient."


@dataclass(frozen=True, kw_only=True)
class Differentiable:
    """A function of a vector, with its derivatives.

    Attributes:
        inputs: The names of the vector's entries.
        output_shape: The shape of the value for one vector.
        value: Takes (…, inputs), and gives (…, *output_shape).
        value_and_jacobian: Takes the same, and also gives the Jacobian.
        jacobian: Gives that alone, by (…, *output_shape, inputs).
        vjp: Takes one vector and a weight for each output, and gives the gradient of the weighted sum.
    """

    inputs: Sequence[str]
    output_shape: tuple[int, ...]
    value: Callable[[Floats], Floats]
    value_and_jacobian: Callable[[Floats], tuple[Floats, Floats]]
    jacobian: Callable[[Floats], Floats]
    vjp: Callable[[Floats, Floats], Floats]

    def pull_back(self, values: Floats, weights: Floats) -> Floats:
        """Return the gradients of weighted sums, for values (…, inputs) and weights (…, *output_shape).

        A batch takes the Jacobian, which the function may spread over several cores.
        """
        if values.ndim == 1:
            return self.vjp(values, weights)
        vectors = values.reshape(-1, len(self.inputs))
        # A library builds a Jacobian in reverse mode from many weights at one vector.
        is_one_vector = len(vectors) > 1 and (vectors == vectors[0]).all()
        jacobian = self.jacobian(vectors[0] if is_one_vector else values)
        by_input = weights[..., None]
        terms = by_input * np.where(by_input == 0, 0, jacobian)  # an output that is not used may be NaN
        output_axes = range(values.ndim - 1, weights.ndim)
        return np.asarray(terms.sum(axis=tuple(output_axes)))


def plain_numbers(title: str, argument: Any) -> Floats:
    """Return a user's argument as an array of floats, or refuse it under this title."""
    # NumPy would strip the unit from a Pint quantity, and the imaginary part from a complex step.
    if not hasattr(argument, "magnitude"):
        try:
            if not np.iscomplexobj(argument):
                return np.asarray(argument, dtype=np.float64)
        except (TypeError, ValueError):
            pass
    raise InputError(f"{title} must be an array of plain real numbers in SI units, and not {shorten(argument)}.")


def require_last_axis(shape: Sequence[int], inputs: Sequence[str]) -> None:
    """Refuse values whose last axis does not have one entry for each input."""
    if tuple(shape[-1:]) != (len(inputs),):
        raise InputError(
            f"The values' last axis must have {len(inputs)} number(s), for {some_of(inputs)}, "
            f"but their shape is {tuple(shape)}."
        )


def too_few_digits(dtype: object, remedy: str) -> InputError:
    """Make the error for values that are not in double precision."""
    return InputError(
        f"The values are {dtype}, but must be float64: in SI units, results and derivatives easily leave the range "
        f"of a shorter type. {remedy}"
    )
