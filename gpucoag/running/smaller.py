"""Copies of a planned run with fewer particles, for trials of it."""

import contextlib
from collections.abc import Iterator

from gpucoag.errors import collected_warnings, uninformed
from gpucoag.model.model import Model
from gpucoag.posing.copies import at_params


def with_particles(model: Model, particles: int) -> Model:
    """Returns the model at another N. Its channels and the cells of its percentiles stay."""
    if particles == model.particles:
        return model
    changed = at_params(model, {}, particles=particles)
    return changed.with_percentiles(changed.observables.percentiles.with_cells(model.observables.percentiles.keys))


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Holds back what a trial has to say, which the user would take to be about the run itself."""
    with collected_warnings(), uninformed():
        yield
