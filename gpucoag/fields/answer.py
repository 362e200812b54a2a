"""A run or a solution, as the writers see it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import ALL_OUTPUTS, OBSERVED, Aspect, Family, Field, Key
from gpucoag.fields.from_params import FromParams, propagated
from gpucoag.fields.influence import Influence
from gpucoag.fields.store import FieldStore
from gpucoag.model.forms import Step
from gpucoag.model.model import Model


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

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: variable.values for name, variable in self.variables.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer(ABC):
    """A store of fields, with what a writer says about how they were computed.

    Attributes:
        budget: Its errors, if they have been measured.
        influence: The maps of what an observable rests on, if a solution was asked for them.
    """

    store: FieldStore
    budget: Budget | None = None
    influence: Influence | None = None

    @property
    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """How it was computed, under the keys of the JSON object."""

    @property
    @abstractmethod
    def headline(self) -> list[str]:
        """How it was computed, in a sentence or two that follow the problem in a table."""

    @property
    @abstractmethod
    def caption(self) -> str:
        """How it was computed, in a few words for a figure."""

    @property
    @abstractmethod
    def divisors(self) -> Mapping[str, Mapping[str, float]]:
        """Under the name "epsilon" or "weight", that value for each parameter that has one."""

    @abstractmethod
    def stored(self) -> Stored:
        """Return what a file needs to rebuild it exactly."""

    @property
    def sizes_title(self) -> str:
        """How it kept the sizes, as in "spheres on a grid of 32 classes to a doubling". It is empty for whole sizes."""
        return self.model.space.title

    @property
    def trusted(self) -> Flags:
        """Whether its values can be trusted at all, by time."""
        return np.ones(len(self.model.times), dtype=bool)

    @property
    def directions(self) -> Mapping[str, int]:
        """For each parameter whose difference is one-sided: 1 if it is taken above λ, and -1 if below."""
        return {}

    @property
    def replica_ranges(self) -> tuple[range, ...]:
        """The numbers of the replicas. A solution has none."""
        return ()

    @property
    def replicas(self) -> int:
        return sum(len(numbers) for numbers in self.replica_ranges)

    @property
    def replica_numbers(self) -> Ints:
        """The number of each replica, in the order of the samples."""
        return np.concatenate([np.array(numbers) for numbers in self.replica_ranges])

    @property
    def keeps_densities(self) -> bool:
        """Whether files get each replica's values by size, channel and band."""
        return False

    @property
    def label_samples(self) -> Mapping[str, Mapping[str, Ints]]:
        """By parameter and label, the kept counts by replica and time. It is empty if there are none."""
        return {}

    @property
    def model(self) -> Model:
        return self.store.model

    @property
    def sizes(self) -> np.ndarray:
        """The axis "size": masses in monomers, or volumes in m³."""
        return self.store.sizes

    @property
    def diameters(self) -> Floats | None:
        """The mobility diameter of each size in m; None unless the problem is physical."""
        return self.store.diameters

    @property
    def edges(self) -> Floats:
        """The edges of the channels in m; empty unless the problem is physical."""
        return self.store.edges

    @property
    def channel_diameters(self) -> Floats:
        """The axis "diameter": the channels' geometric midpoints, in m."""
        return np.asarray(np.sqrt(self.edges[1:] * self.edges[:-1]))

    @property
    def band_edges(self) -> Floats:
        """The edges of the bands by which compositions are given, in m or in monomers; empty if there are none."""
        return self.store.band_edges

    @property
    def band_places(self) -> Floats:
        """The axis "band": the channels' midpoints in a physical problem, and otherwise each band's least size."""
        return self.channel_diameters if len(self.edges) else self.band_edges[:-1]

    @cached_property
    def fields(self) -> list[Field]:
        """The fields that tables and files show, in their order."""
        return [self.store[key] for key in self.store.listed]

    @cached_property
    def parameters(self) -> list[str]:
        """The parameters that it has derivatives by."""
        return list(dict.fromkeys(key.parameter for key in self.store.listed if key.parameter))

    @cached_property
    def from_params(self) -> dict[str, FromParams]:
        """The uncertainty from the parameters' errors, by observable. It is empty without errors or derivatives."""
        if not self.model.spec.param_errors:
            return {}
        return propagated(self.store, {name: self.central(OBSERVED, name) for name in self.model.observables.names})

    def __contains__(self, key: Key) -> bool:
        return key in self.store.listed

    def __getitem__(self, key: Key) -> Field:
        if key not in self:
            raise KeyError(key)
        return self.store[key]

    def members(self, family: Family, aspect: Aspect = Aspect.VALUE, parameter: str = "") -> dict[str, Field]:
        """Return one aspect of a family's fields, by member."""
        keys = self._keys_by_group.get(Key(family, aspect, parameter), [])
        return {key.member: self.store[key] for key in keys}

    @cached_property
    def _keys_by_group(self) -> dict[Key, list[Key]]:
        """The listed keys, under what they are without their member."""
        groups: dict[Key, list[Key]] = {}
        for key in self.store.listed:
            groups.setdefault(key._replace(member=""), []).append(key)
        return groups

    def systems(self, family: Family, member: str = "", parameter: str = "") -> list[Field]:
        """Return the values in the systems behind a derivative: the two of a difference, or else the only one.

        The parameter is by default the first.
        """
        if not parameter and self.parameters:
            parameter = self.parameters[0]
        upper = Key(family, Aspect.PLUS, parameter, member)
        lower = Key(family, Aspect.MINUS, parameter, member)
        if upper in self:
            return [self[upper], self[lower]]
        return [self[Key(family, member=member)]]

    def central(self, family: Family, member: str = "", outputs: slice = ALL_OUTPUTS) -> Floats:
        """Return the values at λ. Those of a central difference are the mean of its two systems."""
        key = Key(family, member=member)
        if key in self:
            return self[key].at(outputs).values
        upper, lower = self.systems(family, member)
        direction = self.directions.get(upper.key.parameter, 0)
        share = Step(epsilon=0, direction=direction).upper_share
        return np.asarray(share * upper.at(outputs).values + (1 - share) * lower.at(outputs).values)


def with_budget(stored: Stored, budget: Budget | None) -> Stored:
    """Add measured errors, if there are any, to what a file stores."""
    if budget is None:
        return stored
    description = json.loads(stored.description)
    description["errors"] = budget.description()
    errors = Variable(("error_kind", "error_row", "time", "error_column"), budget.values)
    return stored._replace(description=json.dumps(description), variables=stored.variables | {"errors": errors})


def stored_budget(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Budget | None:
    """Read back what `with_budget` added."""
    if "errors" not in description:
        return None
    values = arrays["errors"]
    if len(values) == ERROR_KINDS.index("time"):  # the file is from before anything was stepped in time
        values = np.concatenate([values, np.zeros_like(values[:1])])
    return Budget(**description["errors"], values=values)
