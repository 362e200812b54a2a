"""SciPy's LSODA, with less Python around each step and each evaluation. On a coarse grid that is a tenth of a solve."""

from collections.abc import Callable
from typing import Any

from scipy.integrate import LSODA

from gpucoag.arrays import Floats

_TASK = 2  # the place of ODEPACK's `itask` among the integrator's `call_args`
_ONE_STEP_UP_TO_BOUND = 5


class Lsoda(LSODA):  # type: ignore[misc]
    """Takes the same steps as its base, forwards in time, but does not count evaluations.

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
        self._integrator: Any = integrator if hasattr(integrator, "call_args") else None
        if self._integrator is not None:
            self._integrator.call_args[_TASK] = _ONE_STEP_UP_TO_BOUND

    def step(self) -> str | None:
        """Returns why it failed, or None."""
        integrator = self._integrator
        if integrator is None or self.t >= self.t_bound:
            failure: str | None = super().step()
            return failure
        state, time = integrator.run(self._change, self._jacobian, self._work_state, self.t, self.t_bound, (), ())
        if not integrator.success:
            self.status = "failed"
            return "LSODA has failed."
        self._work_state = state
        self.t_old = self.t
        self.t = time
        self.y: Floats = state.copy()
        if time >= self.t_bound:
            self.status = "finished"
        return None
