"""The maps of influence as the writers need them: in JSON, in a file, and where their weight lies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Variable, Variables
from gpucoag.fields.influence import Influence
from gpucoag.model.model import Model
from gpucoag.units import dimension
from gpucoag.units.dimension import Dimension

# The adjoint has the solver's tolerance. A map is taken as 0 below this share of the value or of the weightiest map.
_RESOLVED_SHARE = 1e-6


def least_resolved(influence: Influence) -> float:
    """Returns the least weight that is no rounding. A conserved mass, for one, has only noise in its kernel's map."""
    maps = [influence.kernel, influence.start, *influence.processes.values()]
    return _RESOLVED_SHARE * max(abs(influence.value), *(float(np.abs(entries).sum()) for entries in maps))


def middle_span(entries: Floats, edges: Floats, share: float) -> tuple[float, float]:
    """Returns the edges around the middle `share` of the entries' magnitudes. They must not all be 0."""
    first, last = middle_places(entries, share)
    return float(edges[first]), float(edges[last + 1])


def middle_places(entries: Floats, share: float) -> tuple[int, int]:
    """Returns the places of the first and the last entry that the middle `share` of the magnitudes reaches into."""
    cumulative = np.abs(entries).cumsum()
    beyond = (1 - share) / 2
    first, last = np.searchsorted(cumulative, cumulative[-1] * np.array([beyond, 1 - beyond]))
    return int(first), int(last)


def influence_document(influence: Influence, model: Model) -> dict[str, Any]:
    """Returns the key `influence` of the JSON object."""
    document: dict[str, Any] = {
        "observable": influence.observable,
        "time": influence.time,
        "value": influence.value,
        "grid": influence.grid,
        "sizes": influence.sizes,
    }
    if influence.diameters is not None:
        of_observable = model.observable_dimensions[influence.observable]
        document["diameters"] = influence.diameters
        document["unit"] = of_observable.unit if of_observable else None
    return document | {
        "edges": influence.edges,
        "time_edges": influence.time_edges,
        "kernel": influence.kernel,
        "start": influence.start,
        "processes": influence.processes,
    }


def influence_variables(influence: Influence, model: Model) -> Variables:
    """Returns the maps and their axes. Those are their own, since whole sizes have their maps on a grid."""

    def variable(axes: Sequence[str], values: Floats, unit_of: Dimension | None, title: str) -> Variable:
        attributes = {"long_name": title}
        stated = model.space.stated(unit_of)
        if stated and stated.unit:
            attributes["units"] = stated.unit
        return Variable(tuple(axes), values, attributes)

    size = "influence_size"
    partner = "influence_partner"
    interval = "influence_interval"
    of_observable = model.observable_dimensions[influence.observable]
    by_logarithm = f"derivative of {influence.observable} by the logarithm of"
    variables = {
        size: variable([size], influence.sizes, dimension.VOLUME, "size of a class"),
        partner: variable([partner], influence.sizes, dimension.VOLUME, "size of the other class in a collision"),
        interval: variable([interval], influence.time_edges[1:], dimension.TIME, "end of an interval of time"),
        "influence_lower_edge": variable([size], influence.edges[:-1], dimension.LENGTH, "lower edge of a class"),
        "influence_upper_edge": variable([size], influence.edges[1:], dimension.LENGTH, "upper edge of a class"),
        "influence_kernel": variable([size, partner], influence.kernel, of_observable, f"{by_logarithm} the kernel"),
        "influence_start": variable([size], influence.start, of_observable, f"{by_logarithm} the start"),
    }
    if influence.diameters is not None:
        title = "mobility diameter of a class"
        variables["influence_diameter"] = variable([size], influence.diameters, dimension.LENGTH, title)
    if influence.processes:
        process = "influence_process"
        maps = np.array(list(influence.processes.values()))
        variables[process] = Variable((process,), np.array(list(influence.processes), dtype=object))
        title = f"{by_logarithm} a process's rate"
        variables["influence_processes"] = variable([process, interval, size], maps, of_observable, title)
    return variables


def influence_description(influence: Influence) -> dict[str, Any]:
    """Returns what a file stores beside `influence_variables`."""
    return {"observable": influence.observable, "value": influence.value, "grid": influence.grid}


def stored_influence(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Influence:
    """Reads back what `influence_description` and `influence_variables` gave."""
    processes = {}
    if "influence_process" in arrays:
        processes = dict(zip(arrays["influence_process"].tolist(), arrays["influence_processes"], strict=True))
    return Influence(
        **description,
        sizes=arrays["influence_size"],
        diameters=arrays.get("influence_diameter"),
        edges=np.append(arrays["influence_lower_edge"], arrays["influence_upper_edge"][-1]),
        time_edges=np.append(0.0, arrays["influence_interval"]),
        kernel=arrays["influence_kernel"],
        start=arrays["influence_start"],
        processes=processes,
    )
