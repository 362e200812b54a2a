"""The one place that holds the numbers of a run or a solution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.composition import Composition
from gpucoag.fields.field import (
    ALL_OUTPUTS,
    CHANNEL_RATIOS,
    COMPONENT_MASS,
    DENSITY,
    FRACTION_MAP,
    NUMBER_SPECTRUM,
    OBSERVED,
    PRIMARIES,
    PRIMARY_DIAMETER,
    PROPERTY_TOTAL,
    TOTAL_VARIANCE,
    VOLUME_SPECTRUM,
    Aspect,
    Field,
    Key,
)
from gpucoag.fields.spectrum import Spectrum
from gpucoag.model.model import Model
from gpucoag.units.dimension import CONCENTRATION, LENGTH, PURE, Dimension

T = TypeVar("T")

_VALUES_AT_ONCE = 2**18  # by time and size: 2 MB for each array that a writer holds
_MAP_WEIGHT = 2  # the map counts double, since a writer holds it beside the fields by size and by band


def quantities_of(model: Model) -> list[Key]:
    """List the values that every answer to a problem has, in the order in which they are written."""
    quantities = [Key(DENSITY)]
    quantities += [Key(OBSERVED, member=name) for name in model.observables.names]
    if len(model.observables.channels):
        quantities += [Key(NUMBER_SPECTRUM), Key(VOLUME_SPECTRUM)]
    if model.observables.channel_ratios:
        quantities += [Key(family) for family in CHANNEL_RATIOS]
    quantities += [Key(PROPERTY_TOTAL, member=name) for name in model.observables.mixing.properties]
    quantities += [Key(COMPONENT_MASS, member=name) for name in model.space.components.names]
    if model.observables.mixing.mapped:
        quantities.append(Key(FRACTION_MAP))
    return quantities


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldStore(ABC):
    """Fields by their keys, with the axes that they share. A field is made when it is first asked for, and then kept.

    A field must not refer back to its store. Large arrays would then outlive their result until the next collection
    of cycles.

    Attributes:
        sizes: The axis "size": masses in monomers, or volumes in m³.
        diameters: The mobility diameter of each size in m; None unless the problem is physical.
        edges: The edges of the channels that make the axis "diameter", in m; empty unless the problem is physical.
    """

    model: Model
    sizes: np.ndarray
    diameters: Floats | None
    edges: Floats
    _fields: dict[Key, Field] = field(default_factory=dict, init=False, repr=False)

    @abstractmethod
    def _list_keys(self) -> Iterator[Key]:
        """Yield the keys of the fields that tables and files show, in their order."""

    @abstractmethod
    def _make_field(self, key: Key) -> Field:
        """Make a field without computing its values."""

    @cached_property
    def listed(self) -> dict[Key, None]:
        """The keys of the fields that tables and files show, as an ordered set."""
        return dict.fromkeys(self._list_keys())

    def __getitem__(self, key: Key) -> Field:
        """Return a field. It need not be listed: a run's views also give some that files leave out."""
        if key not in self._fields:
            self._fields[key] = self._make_field(key)
        return self._fields[key]

    @property
    def band_edges(self) -> Floats:
        """The edges of the axis "band", in m or in monomers. It is empty without components or properties."""
        bands = self.model.observables.mixing.bands
        if len(bands) and len(self.edges):
            return self.edges
        return bands

    @property
    def _values_per_entry(self) -> int:
        """How many values a writer takes of a field at one time and size: one, or else its samples."""
        return 1

    @property
    def time_chunks(self) -> list[slice]:
        """Runs of output times, so short that a field by time and size, or the fraction map, takes little memory."""
        times = len(self.model.times)
        map_cells = len(self.band_edges[1:]) * self.model.observables.mixing.fraction_count
        values_per_time = self._values_per_entry * max(len(self.sizes), _MAP_WEIGHT * map_cells, 1)
        times_at_once = max(_VALUES_AT_ONCE // values_per_time, 1)
        if times <= times_at_once:
            return [ALL_OUTPUTS]
        return [slice(first, first + times_at_once) for first in range(0, times, times_at_once)]

    def as_observables(self, read: Callable[[Key], T]) -> dict[str, T]:
        """Gather what `read` gives for each observable's value, by name."""
        return {name: read(Key(OBSERVED, member=name)) for name in self.model.observables.names}

    def as_spectrum(self, read: Callable[[Key], T]) -> Spectrum[T] | None:
        """Gather what `read` gives for the spectra. A problem that is not physical has none."""
        if not len(self.edges):
            return None
        has_primaries = bool(self.model.observables.channel_ratios)
        return Spectrum(
            edges=self.edges,
            number=read(Key(NUMBER_SPECTRUM)),
            volume=read(Key(VOLUME_SPECTRUM)),
            primary_diameter=read(Key(PRIMARY_DIAMETER)) if has_primaries else None,
            primaries=read(Key(PRIMARIES)) if has_primaries else None,
        )

    def as_composition(self, read: Callable[[Key], T]) -> Composition[T] | None:
        """Gather what `read` gives for the components' masses, the map and the properties' totals, if any."""
        components = self.model.space.components.names
        properties = self.model.observables.mixing.properties
        if not components and not properties:
            return None
        mass = {name: read(Key(COMPONENT_MASS, member=name)) for name in components}
        number = read(Key(FRACTION_MAP)) if self.model.observables.mixing.mapped else None
        totals = {name: read(Key(PROPERTY_TOTAL, member=name)) for name in properties}
        return Composition(edges=self.band_edges, mass=mass, number=number, totals=totals)

    def dimension_of(self, key: Key) -> Dimension | None:
        """Return a field's dimension, or None if it is not known or the problem is not physical."""
        return self.model.space.stated(_physical_dimension(self.model, key))


def _physical_dimension(model: Model, key: Key) -> Dimension | None:
    if key.family == TOTAL_VARIANCE:
        of_derivative = _physical_dimension(model, Key(DENSITY, Aspect.DERIVATIVE, key.parameter))
        return of_derivative**2 if of_derivative else None
    if key.family.is_diagnostic:
        return None
    if key.aspect == Aspect.RELATIVE:
        return PURE
    of_value = _dimension_of_value(model, key)
    if key.aspect not in (Aspect.DERIVATIVE, Aspect.DIFFERENCE):
        return of_value
    of_parameter = model.dimensions[key.parameter]
    if of_value is None or of_parameter is None:
        return None
    return of_value / of_parameter


def _dimension_of_value(model: Model, key: Key) -> Dimension | None:
    if key.member:  # a mass or a total by size has the dimension of the observable of that name
        return model.observable_dimensions[key.member]
    if key.family in (VOLUME_SPECTRUM, PRIMARIES):
        return PURE
    if key.family == PRIMARY_DIAMETER:
        return LENGTH
    return CONCENTRATION
