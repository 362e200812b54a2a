"""How precisely each of an answer's numbers is known, which decides the digits that are printed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import Budget
from gpucoag.fields.field import ALL_OUTPUTS, OBSERVED, SPREAD, Aspect, Field, Key
from gpucoag.fields.field_errors import field_errors, relative_errors
from gpucoag.fields.lineup import Lineup
from gpucoag.fields.unmeasured import budget_of

# If an error is unknown, the known ones say nothing of the digits where they are below these shares of the value.
_ROUNDING_IN_RUN = 1e-6
_TOLERANCE_IN_SOLUTION = 1e-3
_SOLVER_FLOOR = 1e-10  # the solver's absolute tolerance, as a share of a distribution's peak


@dataclass(frozen=True, eq=False)
class Precision:
    """The sums of the stated errors.

    Those of a distribution are stated only summed over its sizes. Each size has its own noise, and takes a share of
    the other errors that is in proportion to its magnitude.
    """

    answer: Answer
    budget: Budget

    @classmethod
    def of(cls, answer: Answer) -> "Precision":
        return cls(answer, budget_of(answer))

    def errors(self, field: Field, outputs: slice = ALL_OUTPUTS) -> Floats:
        """Returns the total error of a field at some output times, in its unit. It is NaN where too little is known."""
        part = field.at(outputs)
        if field.key.family == OBSERVED:
            by_kind = field_errors(self.answer, self.budget, field)[:, outputs]
            known = np.nansum(by_kind, axis=0)
            is_incomplete = np.isnan(by_kind).any(axis=0)
        elif field.key.family == SPREAD:  # it belongs to the finite system, and only its noise is stated
            return _noise(part)
        else:
            known = _noise(part) + self._bias_by_size(field.key, outputs)
            is_incomplete = np.isnan(self.budget.of(None).total)[outputs, None]
        least_share = _ROUNDING_IN_RUN if self.answer.replicas else _TOLERANCE_IN_SOLUTION
        return np.where(is_incomplete & (known <= least_share * np.abs(part.values)), np.nan, known)

    def _bias_by_size(self, key: Key, outputs: slice) -> Floats:
        """Returns the errors beside the noise, by time and size."""
        values = self.answer.central(key.family, key.member, outputs)
        value_errors = self._share("", outputs) * np.abs(values) + self._floor(values)
        if key.aspect in (Aspect.VALUE, Aspect.PLUS, Aspect.MINUS):
            return np.asarray(value_errors)

        # A derivative is not exact where it crosses 0, so half of its error is spread as the values are.
        derivatives = self.answer[key.with_aspect(Aspect.DERIVATIVE, key.parameter)].at(outputs).values
        response = _ratio(self._magnitudes[key.parameter], self._magnitudes[""])[outputs, None]
        magnitudes = (np.abs(derivatives) + response * np.abs(values)) / 2
        derivative_errors = self._share(key.parameter, outputs) * magnitudes + self._floor(derivatives)
        if key.aspect != Aspect.RELATIVE:
            return np.asarray(derivative_errors)
        return relative_errors(
            value=values,
            value_errors=value_errors,
            derivative_errors=derivative_errors,
            relative=self.answer[key].at(outputs).values,
            parameter=self.answer.model.params[key.parameter],
        )

    def _share(self, parameter: str, outputs: slice) -> Floats:
        """Returns the distribution's known errors beside the noise, over its magnitude. It has an axis for the size."""
        by_kind = self.budget.by_kind(None, parameter or None)
        del by_kind["noise"]
        return _ratio(np.nansum(list(by_kind.values()), axis=0), self._magnitudes[parameter])[outputs, None]

    def _floor(self, by_time_and_size: Floats) -> Floats | float:
        if self.answer.replicas:
            return 0.0
        return np.asarray(_SOLVER_FLOOR * np.abs(np.nan_to_num(by_time_and_size)).max(axis=1, keepdims=True))

    @cached_property
    def _magnitudes(self) -> dict[str, Floats]:
        """The distribution's magnitude summed over the sizes, by time: under "" the values', and each derivative's."""
        lineup = Lineup(self.answer)
        by_row = lineup.summed(lineup.values)[..., -1]
        return dict(zip(["", *self.answer.parameters], by_row, strict=True))


def _noise(field: Field) -> Floats:
    return field.estimate.half_width if field.estimate else np.zeros(field.values.shape)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.asarray(np.divide(numerator, denominator, out=np.zeros_like(denominator), where=denominator > 0))
