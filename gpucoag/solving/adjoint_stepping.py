"""Steps the adjoint equation backwards, from the last time that has a weight to 0."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.adjoint_equation import AdjointEquation
from gpucoag.solving.lsoda import Lsoda
from gpucoag.solving.stepping import MOST_WORK, Stepper, is_finite, one_blas_thread
from gpucoag.solving.system import System
from gpucoag.solving.trajectory import Trajectory
from gpucoag.solving.work_arrays import free_work_arrays
from gpucoag.solving.worths import Worths

_SHORTEST_SPAN = 1e-13  # as a share of its end; a shorter one is the rounding between two marks in time
_CALL_WORK = 30_000  # of the stepper beside one evaluation, in about nanoseconds
_FIRST_STEP_SHARE = 0.1  # of the fastest rate's time, after a stepper has failed
_STALLED_STEPS = 1000  # a stepper has stalled if so many take it less than `_SHORTEST_SPAN` further


class _Span(NamedTuple):
    """Time that one stepper covers."""

    begin: float
    end: float
    max_step: float


class BackwardStepping:
    """One pass backwards. It stops wherever the pass forwards did for a pulse or a table's step."""

    def __init__(
        self, system: System, equation: AdjointEquation, tolerance: float, tolerances: Floats, worths: Worths | None
    ) -> None:
        """`tolerance` is relative, and `tolerances` are absolute. `worths` are shown every step."""
        self._system = system
        self._equation = equation
        self._tolerance = tolerance
        self._tolerances = tolerances
        self._worths = worths
        self._calls_left = MOST_WORK / (equation.work + _CALL_WORK)

    def integrate(self, trajectory: Trajectory, jumps: Mapping[float, Floats]) -> Floats:
        """Returns the adjoint's state at time 0. `jumps` are the weights on the solution, by time."""
        adjoint = np.zeros(self._equation.length)
        waiting = sorted(jumps)

        def take_jumps_down_to(time: float) -> None:
            while waiting and waiting[-1] >= time:
                jump = jumps[waiting.pop()]
                adjoint[: len(jump)] += jump

        end = max(jumps, default=0.0)
        with np.errstate(all="ignore"), one_blas_thread():
            for stretch in trajectory.stretches_backwards(end):
                self._equation.stretch = stretch
                for span in reversed(list(self._spans(stretch.begin, end, sorted(jumps)))):
                    take_jumps_down_to(span.end)
                    self._cross(span, adjoint)
                end = stretch.begin
        take_jumps_down_to(0.0)
        return adjoint

    def _spans(self, begin: float, end: float, stops: list[float]) -> Iterator[_Span]:
        """Divides the time at these stops, and wherever the limit on the step changes or a table has a step."""
        for stop in [*(stop for stop in stops if begin < stop < end), end]:
            while (begin := self._system.beyond_table_steps(begin)) < stop:
                limit = self._system.step_limit_after(begin)
                yield _Span(begin, min(limit.end, stop), limit.max_step)
                begin = min(limit.end, stop)

    def _cross(self, span: _Span, adjoint: Floats) -> None:
        """Takes the state from the span's end to its begin, with as many steppers as that needs."""
        first_step = None
        while span.end - span.begin > _SHORTEST_SPAN * span.end:
            stepper = self._step_through(span, adjoint, first_step)
            adjoint[:] = stepper.y
            free_work_arrays(stepper)
            if stepper.status == "finished":
                return
            span = span._replace(end=span.end - stepper.t)
            if stepper.status != "failed":
                first_step = None
            elif first_step is not None and stepper.t <= _SHORTEST_SPAN * span.end:
                raise _failure(self._system, span.end)
            else:
                first_step = self._stable_step(span)

    def _stable_step(self, span: _Span) -> float:
        """Returns a first step at which LSODA's iteration converges, though it starts without the Jacobian."""
        fastest_rate = float(np.abs(self._equation.jacobian(span.end, step=0)).max())
        length = span.end - span.begin
        return _FIRST_STEP_SHARE * length / max(fastest_rate * length, 1)

    def _step_through(self, span: _Span, adjoint: Floats, first_step: float | None) -> Stepper:
        """Returns a stepper that has got as far as it can or should. Its clock counts back from the span's end."""
        equation = self._equation

        def time_of(elapsed: float) -> float:
            return max(span.end - elapsed, span.begin)

        def change(elapsed: float, state: Floats) -> Floats:
            self._calls_left -= 1
            return equation.change(time_of(elapsed), state)

        bandwidth = equation.bandwidth_for_new_stepper()
        stepper: Stepper = Lsoda(
            change,
            0.0,
            adjoint.copy(),
            span.end - span.begin,
            first_step=first_step,
            max_step=span.max_step,
            rtol=self._tolerance,
            atol=self._tolerances,
            jac=lambda elapsed, _: equation.jacobian(time_of(elapsed), step=elapsed - stepper.t),
            lband=bandwidth.lower,
            uband=bandwidth.upper,
        )
        steps = 0
        checkpoint = 0.0
        while stepper.status == "running" and not equation.bands.is_outgrown:
            if stepper.step():  # that is a message of failure
                break
            steps += 1
            if not is_finite(stepper.y) or self._calls_left < 0:
                raise _failure(self._system, time_of(stepper.t))
            if steps % _STALLED_STEPS == 0:
                if stepper.t - checkpoint <= _SHORTEST_SPAN * stepper.t:
                    raise _failure(self._system, time_of(stepper.t))
                checkpoint = stepper.t
            if self._worths is not None:
                _add_step(self._worths, stepper, span)
        return stepper


def _add_step(worths: Worths, stepper: Stepper, span: _Span) -> None:
    interpolant = stepper.dense_output()
    begin = max(span.end - stepper.t, span.begin)
    worths.add_step(begin, span.end - stepper.t_old, lambda time: interpolant(span.end - time))


def _failure(system: System, time: float) -> InputError:
    when = TypedUnits(system.model).time.text(time, 4)
    return InputError(
        f"The adjoint cannot be followed back beyond t = {when}, where its steps are too short or a derivative is "
        "not finite. `solve` with --wrt takes derivatives forwards, and names the cause if it fails too."
    )
