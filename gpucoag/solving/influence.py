"""Maps what one observable rests on, by the adjoint."""

from typing import TYPE_CHECKING

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, inform, warn
from gpucoag.fields.influence import Influence
from gpucoag.model.forms import Side
from gpucoag.model.model import Model
from gpucoag.model.typed_units import TypedUnits
from gpucoag.sizes.grid import DEFAULT_RESOLUTION
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE, MeanField
from gpucoag.solving.preparation import ending_at, require_solved_observable
from gpucoag.solving.stepping import Progress
from gpucoag.solving.system import System
from gpucoag.solving.weights import Objective, Weights, pull_back

if TYPE_CHECKING:
    from gpucoag.solving.adjoint import Adjoint, Maps

# The intervals of time are even after the first tenth, and before that even in the logarithm. With these counts the
# widths agree where the two kinds meet.
_EVEN_INTERVALS = 36
_INTERVALS_TO_A_DECADE = 8
_EARLY_DECADES = (2, 5, 8)  # below that tenth; the next is tried while the first interval holds too much
_MOST_IN_FIRST_INTERVAL = 0.02  # of a process's weight

_GRID_TOLERANCE = 0.01  # relative; on whole sizes, a value that the maps' grid misses by more draws a warning


def require_mappable(posed: Model, observable: str) -> None:
    """Refuses, before any work, an observable whose influence cannot be mapped."""
    require_solved_observable(posed, observable)
    if posed.times[-1] == 0:
        raise InputError("The maps of influence are for the last output time, and that is 0. Give a later one.")


def influence_on(
    observable: str, central: MeanField, keys: Ints, max_size: int, progress: Progress
) -> Influence | None:
    """Returns the maps for the last output time, or None with a warning if the observable has no derivative there.

    Args:
        central: The problem's solution.
        keys: The sizes of the answer. On a grid the maps are given by these.
    """
    from gpucoag.solving.adjoint import Adjoint  # only now, so that other solves need not import it

    model = ending_at(central.system.model, central.system.model.times[-1])
    value = float(central.observables[observable][0, -1])
    if not np.isfinite(value):
        _warn_of_no_maps(observable)
        return None
    is_whole = not isinstance(model.space, GridSpace)
    if is_whole:
        model = model.with_grid(DEFAULT_RESOLUTION)
        max_size = DEFAULT_MAX_SIZE  # the user's limit is on whole sizes
        inform(f"The maps of influence need a grid, so they have one of {DEFAULT_RESOLUTION} classes to a doubling.")

    adjoint = Adjoint(System(model, Side(model.params), hops=central.system.hops), max_size, progress)
    solved = adjoint.solved
    value_on_grid = float(solved.observables[observable][0, -1])
    if solved.complaint and not central.complaint:
        warn(f"On the grid of the maps of influence: {solved.complaint}")
    if not np.isfinite(value_on_grid):
        _warn_of_no_maps(observable)
        return None
    weights, _ = pull_back(solved, Objective({observable: np.ones(1)}), wrt=())
    if not weights.are_finite:
        _warn_of_no_maps(observable)
        return None
    if is_whole:
        keys = solved.keys
        _warn_if_grid_differs(model, observable, value, value_on_grid)

    maps, time_edges = _maps_with_early_times(adjoint, weights, model.times[-1])
    places = np.minimum(np.searchsorted(keys, solved.keys), len(keys) - 1)

    def by_keys(entries: Floats) -> Floats:
        """The two solves may end at different truncations. The last class takes the traces beyond it."""
        moved = np.zeros((len(keys), *entries.shape[:-1]))
        np.add.at(moved, places, entries.T)
        return np.ascontiguousarray(moved.T)

    assert isinstance(model.space, GridSpace)
    return Influence(
        observable=observable,
        value=value_on_grid,
        grid=model.space.grid.resolution,
        sizes=model.space.sizes(keys),
        diameters=model.diameters(keys),
        edges=_class_edges(model, keys),
        time_edges=time_edges,
        kernel=by_keys(by_keys(maps.kernel).T),
        start=by_keys(maps.start),
        processes={name: by_keys(entries) for name, entries in maps.processes.items()},
    )


def _warn_of_no_maps(observable: str) -> None:
    warn(f"There are no maps of influence, since {observable} or its slope is not finite at the last output time.")


def _warn_if_grid_differs(model: Model, observable: str, value: float, value_on_grid: float) -> None:
    if abs(value_on_grid - value) > _GRID_TOLERANCE * abs(value):
        units = TypedUnits(model)
        warn(
            f"The maps of influence are on a grid, where {observable} is "
            f"{units.observable_text(observable, value_on_grid)} and not {units.observable_text(observable, value)}. "
            f"That grid has every whole size only below {2 * DEFAULT_RESOLUTION}. For more, give a larger --grid."
        )


def _maps_with_early_times(adjoint: "Adjoint", weights: Weights, end: float) -> tuple["Maps", Floats]:
    """Returns the maps and the edges of their intervals, which reach back as far as any process needs."""
    for decades in _EARLY_DECADES:
        edges = _time_edges(end, decades)
        maps = adjoint.maps(weights, edges)
        magnitudes = [np.abs(entries) for entries in maps.processes.values()]
        if all(by_time[0].sum() <= _MOST_IN_FIRST_INTERVAL * by_time.sum() for by_time in magnitudes):
            break
    return maps, edges


def _time_edges(end: float, early_decades: int) -> Floats:
    tenth = end / 10
    early = tenth * 10.0 ** (np.arange(-early_decades * _INTERVALS_TO_A_DECADE, 0) / _INTERVALS_TO_A_DECADE)
    return np.concatenate([[0], early, np.linspace(tenth, end, _EVEN_INTERVALS + 1)])


def _class_edges(model: Model, keys: Ints) -> Floats:
    """Returns the points half way between consecutive classes, as diameters if the problem is physical."""
    space = model.space
    assert isinstance(space, GridSpace)
    sizes = space.grid.sizes(np.arange(keys[0] - 1, keys[-1] + 2))
    edges = (sizes[:-1] + sizes[1:]) / 2
    if isinstance(space, PhysicalSpace):
        return space.shape.diameters(edges, model.params)
    return edges
