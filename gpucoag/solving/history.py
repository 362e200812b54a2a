"""The mean field at every step of the solver, and not only at the output times."""

from gpucoag import stages
from gpucoag.arrays import Floats
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE
from gpucoag.solving.stepping import MOST_WORK, SPOILING_LOSS, Snapshot, System


def history(system: System, tolerance: float, most_work: float = MOST_WORK) -> dict[float, Snapshot]:
    """By time, on a grid, from 0 to the last output time or as far as the solver gets."""
    from gpucoag.solving.sectional import SectionalIntegrator

    integrator = SectionalIntegrator(system, DEFAULT_MAX_SIZE, tolerance)
    found = {0.0: integrator.snapshot()}

    def note(time: float) -> None:
        stages.begin(stages.SOLVING)
        found[time] = integrator.snapshot()

    integrator.path(note, most_work)
    return found


def feedback_history(system: System, tolerance: float, substeps: int) -> dict[float, dict[str, Floats]]:
    """Likewise by time, name and row: so often in each step, and while no mass is lost."""
    from gpucoag.solving.sectional import SectionalIntegrator

    integrator = SectionalIntegrator(system, DEFAULT_MAX_SIZE, tolerance)
    found = {0.0: integrator.feedback()}

    def note(time: float) -> None:
        stages.begin(stages.SOLVING)
        if integrator.lost <= SPOILING_LOSS:
            found[time] = integrator.feedback()

    integrator.path(note, MOST_WORK, substeps)
    return found
