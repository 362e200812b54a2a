"""The entry point that gives one observable's derivative by any number of parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten, some_of, warn
from gpucoag.model.forms import Side
from gpucoag.model.model import Model
from gpucoag.posing.problem import Problem, model_of
from gpucoag.sizes.whole_space import WholeSpace
from gpucoag.solving.adjoint import Adjoint
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE, MeanField
from gpucoag.solving.preparation import checked_truncation, ending_at, require_solved_observable, reviewed_for_solver
from gpucoag.solving.system import System
from gpucoag.solving.weights import Objective, pull_back
from gpucoag.units import quantity

_TIME_DIGITS = 12  # in a message, so that the time can be typed back
_SAME_TIME = 1e-9  # relative; a time in another unit, or from a range, may miss an output time by rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class Gradient:
    """One observable at one time, with its derivatives. All are in SI units.

    Attributes:
        observable: Its name.
        value: It is NaN if the solver did not reach the time, and so are the derivatives.
        derivatives: By each parameter of the problem's `wrt`, in that order.
        trusted: False if lost mass spoils the answer, or the time was not reached.
    """

    observable: str
    time: float
    value: float
    derivatives: dict[str, float]
    trusted: bool

    def __repr__(self) -> str:
        doubt = "" if self.trusted else "; NOT TO BE TRUSTED"
        return f"<Gradient of {self.observable} at t = {self.time:g} by {some_of(list(self.derivatives))}{doubt}>"


def gradient(
    problem: Problem, observable: str, *, time: Any = None, max_size: int = DEFAULT_MAX_SIZE, hops: bool = False
) -> Gradient:
    """Solve the mean-field equation, and give one observable's derivative by every parameter of the problem's `wrt`.

    On a grid this takes the adjoint, whose cost hardly grows with the number of parameters. On whole sizes it takes
    forward mode, as `solve` does.

    Args:
        observable: The name of any of a solution's observables.
        time: One of the problem's output times; by default the last.
        max_size: As for `solve`.
        hops: As for `solve`.
    """
    posed = model_of(problem)
    require_solved_observable(posed, observable)
    max_size = checked_truncation(max_size)
    model = ending_at(reviewed_for_solver(posed), _output_time(posed, time))
    system = System(model, Side(model.params), model.wrt, hops=hops)
    if isinstance(model.space, WholeSpace):
        solved = MeanField.of(system, max_size)
        derivatives = solved.observables[observable][1:, -1]
    else:
        solved, derivatives = _by_adjoint(system, observable, max_size)
    if solved.complaint:
        warn(solved.complaint)
    return Gradient(
        observable=observable,
        time=model.times[-1],
        value=float(solved.observables[observable][0, -1]),
        derivatives=dict(zip(model.wrt, derivatives.tolist(), strict=True)),
        trusted=bool(solved.trusted[-1]),
    )


def _output_time(model: Model, time: Any) -> float:
    if time is None:
        return model.times[-1]
    wanted = quantity.read_quantity("The time", time, quantity.TIME).value
    nearest = min(model.times, key=lambda output_time: abs(output_time - wanted))
    if not math.isclose(nearest, wanted, rel_tol=_SAME_TIME):
        when = model.time_unit.text(nearest, _TIME_DIGITS)
        raise InputError(
            f"The time {shorten(time)} is not one of the problem's output times; the nearest is {when}. "
            "Add it to the problem's times."
        )
    return nearest


def _by_adjoint(system: System, observable: str, max_size: int) -> tuple[MeanField, Floats]:
    """Returns the solution for the value alone, and the derivatives at the system's only output time."""
    adjoint = Adjoint(system, max_size)
    solved = adjoint.solved
    if not system.wrt or not np.isfinite(solved.observables[observable]).all():
        return solved, np.full(len(system.wrt), np.nan)
    return solved, objective_gradient(adjoint, Objective({observable: np.ones(1)}), system.wrt)


def objective_gradient(adjoint: Adjoint, objective: Objective, wrt: Sequence[str]) -> Floats:
    """Returns an objective's derivative by each of the adjoint's parameters `wrt`; NaN if it has no finite slope."""
    on_state, direct = pull_back(adjoint.solved, objective, wrt)
    if not on_state.are_finite:
        return np.full(len(wrt), np.nan)
    return adjoint.gradient(on_state) + direct
