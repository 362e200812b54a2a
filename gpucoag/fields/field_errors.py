"""The five errors of any field, as far as they follow from the budget."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import OBSERVED, Aspect, Field

_NOISE = ERROR_KINDS.index("noise")
_OF_VALUES = (Aspect.VALUE, Aspect.PLUS, Aspect.MINUS)


def field_errors(answer: Answer, budget: Budget, field: Field) -> Floats:
    """Returns the errors by kind and then by the field's axes, in its unit. They are NaN where they are unknown.

    The budget has those of the observables. Of a single size it tells only which kinds do not apply.
    """
    key = field.key
    if key.family != OBSERVED:
        summed = _by_kind(budget, None, "" if key.aspect in _OF_VALUES else key.parameter)
        by_kind_and_time = np.where(summed == 0, 0.0, np.nan)
        column_axes = tuple(range(2, 1 + field.values.ndim))
        errors = np.expand_dims(by_kind_and_time, column_axes) + np.zeros(field.values.shape)
    elif key.aspect == Aspect.RELATIVE:
        errors = relative_errors(
            value=answer.central(OBSERVED, key.member),
            value_errors=_by_kind(budget, key.member, ""),
            derivative_errors=_by_kind(budget, key.member, key.parameter),
            relative=field.values,
            parameter=answer.model.params[key.parameter],
        )
    else:
        errors = _by_kind(budget, key.member, "" if key.aspect in _OF_VALUES else key.parameter)
    errors[_NOISE] = field.estimate.half_width if field.estimate else 0
    return np.asarray(errors)


def relative_errors(
    *, value: Floats, value_errors: Floats, derivative_errors: Floats, relative: Floats, parameter: float
) -> Floats:
    """Returns the errors of ∂ln/∂ln, to first order. Those of the derivative and of the value are added."""
    with np.errstate(all="ignore"):
        return np.asarray((abs(parameter) * derivative_errors + np.abs(relative) * value_errors) / np.abs(value))


def _by_kind(budget: Budget, observable: str | None, parameter: str) -> Floats:
    return np.array(list(budget.by_kind(observable, parameter or None).values()))
