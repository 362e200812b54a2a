"""An answer with the errors and the units in which the summary shows it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.typed_units import TypedUnits
from gpucoag.output.display import with_unit
from gpucoag.output.precision import Precision


@dataclass(frozen=True)
class TotalError:
    """The errors of one number at one time. `parts` is by kind, in SI units, with NaN where one is unknown."""

    parts: Floats

    @property
    def known(self) -> float:
        """The sum of the parts that are known."""
        return np.nansum(self.parts)

    @property
    def is_incomplete(self) -> bool:
        return bool(np.isnan(self.parts).any())

    @property
    def mark(self) -> str:
        """What follows a number whose error is incomplete. A footnote explains it."""
        return "*" if self.is_incomplete else ""

    @property
    def largest_kind(self) -> str:
        """The name of the largest part, or nothing if no error is known."""
        return ERROR_KINDS[int(np.nanargmax(self.parts))] if self.known > 0 else ""


@dataclass(frozen=True)
class View:
    answer: Answer
    budget: Budget
    units: TypedUnits

    @classmethod
    def of(cls, answer: Answer) -> "View":
        return cls(answer, budget_of(answer), TypedUnits(answer.model, answer.channel_diameters))

    @cached_property
    def precision(self) -> Precision:
        return Precision(self.answer, self.budget)

    def time_text(self, output: int) -> str:
        unit = self.units.time
        return f"{self.answer.model.times[output] / unit.size:g} {unit.symbol}".strip()

    def parameter_heading(self, parameter: str) -> str:
        return with_unit(parameter, self.units.parameter(parameter).symbol)

    def error(self, observable: str | None, parameter: str, output: int) -> TotalError:
        """Returns the error of an observable, or of the distribution for None. An empty parameter means the value."""
        by_kind = self.budget.by_kind(observable, parameter or None)
        return TotalError(np.array([by_time[output] for by_time in by_kind.values()]))
