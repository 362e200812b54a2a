"""The mean field at every step of the solver, and not only at the output times."""

from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE
from gpucoag.solving.stepping import MOST_WORK, Snapshot, System


def history(system: System, tolerance: float, most_work: float = MOST_WORK, substeps: int = 1) -> dict[float, Snapshot]:
    """By time, on a grid, from 0 to the last output time or as far as the solver gets."""
    from gpucoag.solving.sectional import SectionalIntegrator

    integrator = SectionalIntegrator(system, DEFAULT_MAX_SIZE, tolerance)
    found = {0.0: integrator.snapshot()}
    integrator.path(lambda time: found.update({time: integrator.snapshot()}), most_work, substeps)
    return found
