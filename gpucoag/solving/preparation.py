"""What comes before the solver is started for a user: the checks, and the model that it takes."""

from dataclasses import replace

from gpucoag import checks
from gpucoag.errors import unknown_name
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.model import Model, for_mean_field
from gpucoag.model.review import review_problem
from gpucoag.model.smoothness import warn_of_jumps, warn_of_kinks

_LARGEST_TRUNCATION = 2**22  # sizes; one array of the state then takes 32 MB


def checked_truncation(max_size: int) -> int:
    return checks.whole("The largest truncation", max_size, 2, _LARGEST_TRUNCATION)


def reviewed_for_solver(posed: Model) -> Model:
    """Returns the model that the solver takes. It refuses what has no mean field, and warns of what is doubtful."""
    model = for_mean_field(posed)
    capabilities.require(model, Task.SOLVE)
    review_problem(model, is_solved=True)
    warn_of_jumps(model)
    warn_of_kinks(model)
    return model


def require_solved_observable(posed: Model, name: str) -> None:
    """Refuses a name unless it is one of the problem's observables, and has a mean field."""
    observables = posed.observables
    if name not in observables.names:
        solved = [observable.name for observable in observables.listed if observable.has_mean_field]
        raise unknown_name("observable", name, solved)
    if not observables[name].has_mean_field:
        capabilities.require(posed, Task.SOLVE)  # which says why


def ending_at(model: Model, time: float) -> Model:
    """Returns the model with one of its output times as the only one, which spares the solver the others."""
    return replace(model, spec=replace(model.spec, times=(time,)))
