"""Reads the edges of bins and channels, and the kind of diameter that they are in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, unknown_name
from gpucoag.formula.amounts import uses_amounts
from gpucoag.formula.node import number
from gpucoag.model.observables import even_channels
from gpucoag.model.reach import Reach
from gpucoag.posing.values import Values
from gpucoag.reading.options import DIAMETER_KINDS
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.shape import Shape, area_of_primaries
from gpucoag.sizes.space import SizeSpace
from gpucoag.units import quantity
from gpucoag.units.quantity import Quantity, Role, read_quantity

DEFAULT_CHANNELS = 16  # to a decade of diameter
_MOST_CHANNELS = 128  # to a decade
_LEAST_PARTICLES = 10**6  # that the channels allow for, so that they serve the mean field too
_VOLUME_MARGIN = 8  # by which the channels reach beyond the likely largest particle, which doubles its diameter
_DIAMETER_MARGIN = 1.1  # by which they reach below the smallest class
_LEAST_PRIMARY_DIAMETER = 3e-10  # m, a molecule's; the channels reach as far as aggregates of such primaries


def read_edges(title: str, edges: Sequence[Any], role: Role) -> list[float]:
    """Reads ascending edges, of which the last may be infinite."""
    is_open_ended = len(edges) > 1 and str(edges[-1]).strip().lower() == "inf"
    finite_edges = edges[:-1] if is_open_ended else edges
    values = [read_quantity(f"An edge of the {title}", edge, role).value for edge in finite_edges]
    if is_open_ended:
        values.append(np.inf)
    if len(values) == 1 or (np.diff(values) <= 0).any():
        raise InputError(f"{title.capitalize()} need two or more edges in ascending order.")
    return values


def kept_edges(edges: Sequence[float]) -> list[Quantity | str]:
    """Returns edges as a problem's checked arguments hold them."""
    return [Quantity(float(edge)) if np.isfinite(edge) else "inf" for edge in edges]


def read_channels(channels: Any, reach: Reach, params: Mapping[str, float]) -> tuple[Any, Floats]:
    """Returns the channels as a checked argument, and as edges in m.

    A number of channels to a decade stays a number, so that the channels follow a changed start.
    """
    space = reach.space
    if not isinstance(space, PhysicalSpace):
        if channels is not None:
            raise InputError("Channels are in diameters, so they need a physical problem. Otherwise give --bins.")
        return None, np.zeros(0)
    if channels is None:
        return None, _covering_channels(space, reach, params, DEFAULT_CHANNELS)
    items = checks.listed(channels)
    if len(items) > 1:
        edges = read_edges("channels", items, quantity.DIAMETER)
        if not (0 < edges[0] <= edges[-1] < np.inf and len(edges) <= limits.MAX_OBSERVABLES):
            raise InputError(f"Channels need at most {limits.MAX_OBSERVABLES:,} edges, all positive and finite.")
        return kept_edges(edges), np.array(edges)
    per_decade = checks.whole("The number of channels to a decade", items[0] if items else "", 1, _MOST_CHANNELS)
    return per_decade, _covering_channels(space, reach, params, per_decade)


def _covering_channels(space: PhysicalSpace, reach: Reach, params: Mapping[str, float], per_decade: int) -> Floats:
    """Returns even edges that cover all the diameters that the problem is likely to reach."""
    largest_volume = _VOLUME_MARGIN * reach.likely_largest * max(1, _LEAST_PARTICLES / reach.particles)
    keys = reach.classes(largest_volume).keys
    volumes = space.sizes(keys[[1, -1]])  # slot 0 is no size
    diameters = space.shape.diameters(volumes, params)
    if space.shape.of_record is not None:
        most_open = space.shape.with_area(area_of_primaries(number(_LEAST_PRIMARY_DIAMETER)))
        diameters = np.append(diameters, most_open.diameters(volumes, params))
    return even_channels(diameters.min() / _DIAMETER_MARGIN, min(diameters.max(), limits.DIAMETERS[1]), per_decade)


def read_channel_shape(kind: str | None, values: Values, space: SizeSpace) -> Shape | None:
    """Returns what gives a volume the diameter that the channels are in, or None for the mobility diameter."""
    if kind not in (None, *DIAMETER_KINDS):
        raise unknown_name("kind of diameter", kind, DIAMETER_KINDS)
    if kind is None or kind == "mobility":
        return None
    if not space.is_physical:
        raise InputError("A kind of diameter needs a physical problem.")
    formula = "aerodynamic_diameter(x)" if kind == "aerodynamic" else "diameter(x)"
    return read_shape(kind, "The channels' diameter", formula, values)


def read_shape(name: str, title: str, text: str, values: Values) -> Shape:
    """Reads a kind of diameter. That of an aggregate depends on its area, and is then also given for a sphere."""
    if not values.is_aggregate:
        return Shape(name, values.of_size(title, text))
    of_record = values.formula(title, text, ("x",))
    return Shape(name, values.of_size(title, text), of_record if uses_amounts(of_record) else None)
