"""The five errors of an answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import unknown_name
from gpucoag.reprs import counted

ERROR_KINDS = ("noise", "step", "grid", "particles", "time")


@dataclass(frozen=True, eq=False)
class Errors:
    """How far a number may be from the equation's true solution. Each is an absolute magnitude by output time.

    An error is 0 where it does not apply, and NaN where it is unknown.

    Attributes:
        noise: From the finite number of replicas: the half-width of the 95% interval.
        step: From the ε of a difference.
        grid: From rounding sizes to classes.
        particles: From the finite N.
        time: From following particles that change between collisions in finite steps of time, and from any events
            that the bounds on their rates have cut off. In a solution it is from the solver's tolerance.
        reasons: For each kind of error that is unknown at some time, why.
    """

    noise: Floats
    step: Floats
    grid: Floats
    particles: Floats
    reasons: Mapping[str, str] = field(default_factory=dict)
    time: Floats = field(default_factory=lambda: np.zeros(()), kw_only=True)

    @property
    def total(self) -> Floats:
        """The sum of the five; NaN where one is unknown."""
        return self.noise + self.step + self.grid + self.particles + self.time

    def __repr__(self) -> str:
        at_last_time = []
        for kind in ERROR_KINDS:
            error = np.ravel(getattr(self, kind))[-1]
            at_last_time.append(f"{kind} unknown" if np.isnan(error) else f"{kind} {error:.2g}")
        return f"<Errors at {counted(np.size(self.noise), 'time')}; at the last: {', '.join(at_last_time)}>"


@dataclass(frozen=True, eq=False)
class Budget:
    """The error budget of all observables, and of the distribution summed over its sizes.

    Attributes:
        values: Its axes are kind of error, row, time and column, as files store them. Row 0 is the value, and each
            parameter has a row for its derivative. The columns are the observables, and last the distribution.
        reasons: For each kind of error, why it is unknown wherever it is.
        warnings: What was said when they were measured.
        notes: What a reader should know of how they were measured, in whole sentences.
    """

    parameters: Sequence[str]
    observables: Sequence[str]
    values: Floats
    reasons: Mapping[str, str]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    def by_kind(self, observable: str | None, by: str | None = None) -> dict[str, Floats]:
        """Returns each kind of error of one number, by time.

        Args:
            observable: Its name, or None for the distribution.
            by: The parameter that the number is a derivative by, or None for the value.
        """
        if observable is not None and observable not in self.observables:
            raise unknown_name("observable", observable, self.observables)
        if by is not None and by not in self.parameters:
            raise unknown_name("parameter", by, self.parameters)
        row = 0 if by is None else 1 + self.parameters.index(by)
        return dict(zip(ERROR_KINDS, self.values[:, row, :, self._columns[observable]], strict=True))

    def of(self, observable: str | None, by: str | None = None) -> Errors:
        """Returns the same as `by_kind` in the form that users get."""
        errors = self.by_kind(observable, by)
        return Errors(**errors, reasons=self._reasons_for(errors))

    @property
    def unknown(self) -> dict[str, str]:
        """The kinds of error that are unknown somewhere, with the reasons."""
        return self._reasons_for(dict(zip(ERROR_KINDS, self.values, strict=True)))

    def description(self) -> dict[str, Any]:
        """Returns all but the values, fit for JSON."""
        return {name: getattr(self, name) for name in ("parameters", "observables", "reasons", "warnings", "notes")}

    def _reasons_for(self, errors: Mapping[str, Floats]) -> dict[str, str]:
        return {kind: self.reasons[kind] for kind, values in errors.items() if np.isnan(values).any()}

    @cached_property
    def _columns(self) -> dict[str | None, int]:
        return {name: column for column, name in enumerate([*self.observables, None])}
