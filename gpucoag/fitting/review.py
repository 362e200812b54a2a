"""The warnings that a fitted problem would give if it were solved."""

from gpucoag.errors import InputError
from gpucoag.model.forms import Side
from gpucoag.model.model import Model, for_mean_field, with_typical_rates
from gpucoag.model.primaries import has_primaries, warn_of_shrunk_particles
from gpucoag.model.review import review_problem
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System

_TOLERANCE = 1e-3  # the solver's, which is enough to tell a share of a few percent


def review_fitted(model: Model) -> None:
    """Review the problem. Only a fractal whose particles can get smaller is solved once more for that."""
    review_problem(model)
    if not (has_primaries(model) and model.reach().octaves_below):
        return
    solvable = for_mean_field(with_typical_rates(model))
    try:
        mean_field = MeanField.of(System(solvable, Side(model.params)), tolerance=_TOLERANCE)
    except InputError:
        return  # only a run can follow these particles, which is no reason to lose the fit
    accounts = {name: mean_field.observables[name][0] for name in model.observables.accounts}
    warn_of_shrunk_particles(model, model.space.sizes(mean_field.keys), mean_field.densities[0], accounts)
