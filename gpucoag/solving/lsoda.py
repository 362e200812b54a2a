"""SciPy's LSODA, with less Python around each step and each evaluation. On a coarse grid that is a tenth of a solve."""

from collections.abc import Callable
from typing import Any

from scipy.integrate import LSODA

from gpucoag.arrays import Floats

_TASK = 2  # the place of ODEPACK's `itask` among the integrator's `call_args`
_ONE_STEP_UP_TO_BOUND = 5


class _StepFailedError(Exception):
    """ODEPACK could not take a step."""


def _raising_on_failure(runner: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps ODEPACK's routine, so that SciPy does not get to warn. A filter for that would act on all threads."""

    def run(*arguments: Any) -> Any:
        state, time, status = runner(*arguments)
        if status < 0:
            raise _StepFailedError
        return state, time, status

    return run


class Lsoda(LSODA):  # type: ignore[misc]
    """Takes the same steps as its base, forwards in time, but neither counts evaluations nor warns of failure.

    It falls back on its base if a later SciPy keeps its integrator elsewhere.
    """

    t: float

    def __init__(
        self, change: Callable[[float, Floats], Floats], *arguments: Any, jac: Callable[..., Floats], **options: Any
    ) -> None:
        super().__init__(change, *arguments, jac=jac, **options)
        self._change = change
        self._jacobian = jac
        self._work_state = self.y.copy()  # which the integrator may write over
        integrator = getattr(getattr(self, "_lsoda_solver", None), "_integrator", None)
        self._integrator: Any = None
        if hasattr(integrator, "call_args") and hasattr(integrator, "runner"):
            self._integrator = integrator
            self._integrator.call_args[_TASK] = _ONE_STEP_UP_TO_BOUND
            self._integrator.runner = _raising_on_failure(self._integrator.runner)

    def step(self) -> str | None:
        """Returns why it failed, or None."""
        integrator = self._integrator
        if integrator is None or self.t >= self.t_bound:
            failure: str | None = super().step()
            return failure
        try:
            state, time = integrator.run(self._change, self._jacobian, self._work_state, self.t, self.t_bound, (), ())
        except _StepFailedError:
            self.status = "failed"
            return "LSODA has failed."
        self._work_state = state
        self.t_old = self.t
        self.t = time
        self.y: Floats = state.copy()
        if time >= self.t_bound:
            self.status = "finished"
        return None
