"""The checks that come before the solver is started for a user."""

from gpucoag import checks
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
