"""The mean field on a grid at every step of the solver, and not only at the output times."""

from gpucoag import stages
from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE
from gpucoag.solving.stepping import MOST_WORK, SPOILING_LOSS, Snapshot
from gpucoag.solving.system import System


def history(system: System, tolerance: float, most_work: float = MOST_WORK) -> dict[float, Snapshot]:
    """Returns the solution by time, from 0 to the last output time or as far as the solver gets.

    Like a replica's counts, its densities are per volume that the gas had at the start.
    """
    from gpucoag.solving.sectional import SectionalIntegrator

    integrator = SectionalIntegrator(system, DEFAULT_MAX_SIZE, tolerance)
    snapshots = {0.0: integrator.snapshot()}

    def record(time: float) -> None:
        stages.begin(stages.SOLVING)
        snapshots[time] = integrator.snapshot()

    integrator.integrate(record, most_work)
    return snapshots


def feedback_history(system: System, tolerance: float, substeps: int) -> dict[float, dict[str, Floats]]:
    """Returns the variables and the sums by time, name and row.

    It records them `substeps` times in each step, and raises an `InputError` if it cannot reach the last time.
    """
    from gpucoag.solving.sectional import SectionalIntegrator

    integrator = SectionalIntegrator(system, DEFAULT_MAX_SIZE, tolerance)
    feedback = {0.0: integrator.feedback()}

    def record(time: float) -> None:
        stages.begin(stages.SOLVING)
        if integrator.lost_mass <= SPOILING_LOSS:
            feedback[time] = integrator.feedback()

    last = integrator.integrate(record, MOST_WORK, substeps)[-1]
    model = system.model
    if max(feedback) < model.times[-1]:
        complaint = integrator.complaint(model.times[-1], last.lost_mass, model.space.sizes(last.keys[-1:])[0])
        raise InputError(
            f"A run takes the course of {', '.join(model.feedback.names)} from the solver, which cannot get beyond "
            f"t = {TypedUnits(model).time.text(max(feedback), 4)}{system.side.note}. {complaint}"
        )
    return feedback
