"""A run or a solution, as the writers see it."""

import functools
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fields.budget import Budget
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import (
    ALL_OUTPUTS,
    COMPONENT_MASS,
    DENSITY,
    FRACTION_MAP,
    NUMBER_SPECTRUM,
    OBSERVED,
    TOTAL_VARIANCE,
    VOLUME_SPECTRUM,
    Aspect,
    Family,
    Field,
    Key,
)
from gpucoag.model.forms import Step
from gpucoag.model.model import Model
from gpucoag.units import dimension
from gpucoag.units.dimension import PURE, Dimension

_VALUES_AT_ONCE = 2**18


class Variable(NamedTuple):
    """An array of a NetCDF file."""

    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: dict[str, str] | None = None


Variables = dict[str, Variable]


class Stored(NamedTuple):
    """What an answer is rebuilt from. docs/files.md gives the format."""

    version: int
    contents: str  # "run", "solution" or "sweep"
    description: str  # JSON
    variables: Variables


@dataclass(frozen=True, eq=False)
class Answer(ABC):
    """Its fields, and what belongs around them.

    Attributes:
        sizes: The axis "size": masses in monomers, or volumes in m³.
        diameters: The mobility diameter of each size in m; None unless the problem is physical.
        edges: Of the channels that make the axis "diameter", in m; empty unless the problem is physical.
        divisors: Under the name "epsilon" or "weight", that value for each parameter that has one.
        replica_ranges: The numbers of the replicas; none for a solution.
    """

    model: Model
    sizes: np.ndarray
    diameters: Floats | None
    edges: Floats
    divisors: Mapping[str, Mapping[str, float]]
    replica_ranges: tuple[range, ...]

    @abstractmethod
    def _fields(self) -> Iterator[Field]: ...

    @property
    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """How it was computed, under the keys of the JSON object."""

    @property
    @abstractmethod
    def headline(self) -> list[str]:
        """The same in a sentence or two, which follow the problem in a table."""

    @property
    @abstractmethod
    def caption(self) -> str:
        """The same in a few words, for a figure."""

    @abstractmethod
    def stored(self) -> Stored: ...

    @property
    def trusted(self) -> Flags:
        """By time: False where none of its values can be trusted."""
        return np.ones(len(self.model.times), dtype=bool)

    @property
    @abstractmethod
    def budget(self) -> Budget | None:
        """Its errors, if they have been measured."""

    @property
    def directions(self) -> Mapping[str, int]:
        """For each parameter whose difference is one-sided: 1 if it is taken above λ, and -1 if below."""
        return {}

    @property
    def replicas(self) -> int:
        return sum(map(len, self.replica_ranges))

    @cached_property
    def fields(self) -> list[Field]:
        return list(self._fields())

    @cached_property
    def _by_key(self) -> dict[Key, Field]:
        return {field.key: field for field in self.fields}

    def __getitem__(self, key: Key) -> Field:
        return self._by_key[key]

    def __contains__(self, key: Key) -> bool:
        return key in self._by_key

    def members(self, family: Family, aspect: Aspect = Aspect.VALUE, parameter: str = "") -> dict[str, Field]:
        return {field.key.member: field for field in self.fields if field.key[:3] == (family, aspect, parameter)}

    @cached_property
    def parameters(self) -> list[str]:
        """Those that it has derivatives by."""
        return list(dict.fromkeys(field.key.parameter for field in self.fields if field.key.parameter))

    @property
    def channel_diameters(self) -> Floats:
        """The axis "diameter": the channels' geometric midpoints, in m."""
        return np.asarray(np.sqrt(self.edges[1:] * self.edges[:-1]))

    @property
    def band_edges(self) -> Floats:
        """Of the axis "band", by which compositions are given: in m, or in monomers. Empty without components."""
        bands = self.model.observables.mixing.bands
        return self.edges if len(bands) and len(self.edges) else bands

    @property
    def band_places(self) -> Floats:
        """That axis: the channels' midpoints, or else each band's least size."""
        return self.channel_diameters if len(self.edges) else self.band_edges[:-1]

    def systems(self, family: Family, member: str = "", parameter: str = "") -> list[Field]:
        """The values in the systems behind a derivative: the two of a difference, or else the one."""
        parameter = parameter or next(iter(self.parameters), "")
        sides = [Key(family, aspect, parameter, member) for aspect in (Aspect.PLUS, Aspect.MINUS)]
        return [self[key] for key in (sides if sides[0] in self else [Key(family, member=member)])]

    def central(self, family: Family, member: str = "", outputs: slice = ALL_OUTPUTS) -> Floats:
        """The values at λ. Those of a central difference are the mean of its two systems."""
        if (key := Key(family, member=member)) in self:
            return self[key].at(outputs).values
        upper, lower = (each.at(outputs) for each in self.systems(family, member))
        share = Step(0, self.directions.get(upper.key.parameter, 0)).upper_share
        return np.asarray(share * upper.values + (1 - share) * lower.values)

    @property
    def stretches(self) -> list[slice]:
        """Of the output times: so short that the arrays by time and size take little memory."""
        step, count = max(_VALUES_AT_ONCE // max(len(self.sizes), 1), 1), len(self.model.times)
        return [slice(first, first + step) for first in range(0, count, step)] if step < count else [ALL_OUTPUTS]

    def _quantities(self) -> list[tuple[Family, str]]:
        """The family and member of each quantity that every answer to this problem has."""
        spectra = [(NUMBER_SPECTRUM, ""), (VOLUME_SPECTRUM, "")] if len(self.edges) else []
        by_band = [(COMPONENT_MASS, name) for name in self.model.space.components.names]
        by_band += [(FRACTION_MAP, "")] * bool(self.model.observables.mixing.mapped)
        return [(DENSITY, ""), *((OBSERVED, name) for name in self.model.observables.names), *spectra, *by_band]

    def _field(self, key: Key, compute: Callable[[Key], Estimate | np.ndarray]) -> Field:
        return Field(key, self.model.space.stated(self._dimension(key)), functools.partial(compute, key))

    def _dimension(self, key: Key) -> Dimension | None:
        if key.family == TOTAL_VARIANCE:
            of_one = self._dimension(Key(DENSITY, Aspect.DERIVATIVE, key.parameter))
            return of_one**2 if of_one else None
        if key.family.is_diagnostic:
            return None
        of_family = PURE if key.family == VOLUME_SPECTRUM else dimension.CONCENTRATION
        own = self.model.observable_dimensions[key.member] if key.member else of_family
        if key.aspect in (Aspect.DERIVATIVE, Aspect.DIFFERENCE):
            by = self.model.dimensions[key.parameter]
            return own / by if own and by else None
        return PURE if key.aspect == Aspect.RELATIVE else own


def with_budget(stored: Stored, budget: Budget | None) -> Stored:
    if budget is None:
        return stored
    description = json.dumps(json.loads(stored.description) | {"errors": budget.description()})
    values = Variable(("error_kind", "error_row", "time", "error_column"), budget.values)
    return stored._replace(description=description, variables=stored.variables | {"errors": values})


def stored_budget(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Budget | None:
    return Budget(**description["errors"], values=arrays["errors"]) if "errors" in description else None
