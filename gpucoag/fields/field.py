"""One named array of an answer."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gpucoag.fields.estimate import Estimate
from gpucoag.units.dimension import Dimension

ALL_OUTPUTS = slice(None)


@dataclass(frozen=True)
class Family:
    """Fields of one meaning, which every writer lays out alike. To add a kind of result, add a family.

    Attributes:
        name: The name of its variable in a NetCDF file; empty if files leave it out.
        path: The keys that lead to it in JSON. "*" stands for the member's name.
        members: The axis along which its members lie, if it has several.
        columns: The axes that follow time, with spaces between.
        label: Its name in a CSV file, in which "*" stands for the member's; None if CSV files leave it out.
        title: Its long name in a NetCDF file.
        is_diagnostic: Whether it describes the computation, and so has no interval, derivative or unit.
    """

    name: str
    path: tuple[str, ...]
    _: KW_ONLY
    members: str = ""
    columns: str = ""
    label: str | None = None
    title: str = ""
    is_diagnostic: bool = False


DENSITY = Family("density", (), columns="size", label="")
OBSERVED = Family("observed", ("observables", "*"), members="observable", label="*")
SPREAD = Family("spread", ("observables", "*", "standard_deviation"), members="observable")
NUMBER_SPECTRUM = Family(
    "number_spectrum", ("spectrum", "number"), columns="diameter", label="dN/dlogDp", title="dN/dlog10(D)"
)
VOLUME_SPECTRUM = Family(
    "volume_spectrum", ("spectrum", "volume"), columns="diameter", label="dV/dlogDp", title="dV/dlog10(D)"
)
PRIMARY_DIAMETER = Family(
    "primary_diameter",
    ("spectrum", "primary_diameter"),
    columns="diameter",
    label="primary diameter by size",
    title="diameter of the primaries by size",
)
PRIMARIES = Family(
    "primaries",
    ("spectrum", "primaries"),
    columns="diameter",
    label="primaries by size",
    title="mean number of primaries by size",
)
CHANNEL_RATIOS = (PRIMARY_DIAMETER, PRIMARIES)  # their names are those of `Observables.channel_ratios`
PROPERTY_TOTAL = Family(
    "property_total",
    ("composition", "totals", "*"),
    members="property",
    columns="band",
    label="total of *",
    title="total of a property by size",
)
COMPONENT_MASS = Family(
    "component_mass",
    ("composition", "mass", "*"),
    members="component",
    columns="band",
    label="mass of *",
    title="mass by size",
)
FRACTION_MAP = Family(
    "fraction_map",
    ("composition", "number"),
    columns="band fraction",
    label="number",
    title="number by size and mass fraction",
)
TOTAL_VARIANCE = Family("total_variance", ("total_variance",), is_diagnostic=True)
LABELS = Family("labels", ("labels", "*"), members="label", is_diagnostic=True)
LABEL_DENSITY = Family("", ("label_densities", "*"), members="label", columns="size", is_diagnostic=True)
EVENTS = Family("events", ("events", "*"), members="event", is_diagnostic=True)
EVENTS_OF_PARAMETER = replace(EVENTS, name="")  # files have only the total over the parameters
LOST_MASS = Family("lost_mass", ("lost_mass",), is_diagnostic=True)


class Aspect(Enum):
    """What a field says about its family's quantity."""

    VALUE = "value"
    DERIVATIVE = "derivative"
    RELATIVE = "relative"  # ∂ln/∂ln
    PLUS = "plus"  # the value in the upper system of a difference
    MINUS = "minus"
    DIFFERENCE = "central_difference"  # the solver's, at a stated ε


class Key(NamedTuple):
    """The name of a field.

    Attributes:
        parameter: The parameter that a derivative or a side belongs to; empty for a value.
        member: Which observable, component, property, label or event is meant; empty if the family has no members.
    """

    family: Family
    aspect: Aspect = Aspect.VALUE
    parameter: str = ""
    member: str = ""

    def with_aspect(self, aspect: Aspect, parameter: str = "") -> "Key":
        """Return the key of another aspect of the same quantity."""
        return Key(self.family, aspect, parameter, self.member)

    @property
    def variable_name(self) -> str:
        """The NetCDF variable that holds the field, beside those of the other parameters and members."""
        if self.aspect == Aspect.VALUE:
            return self.family.name
        if self.family == DENSITY:
            return str(self.aspect.value)
        return f"{self.family.name}_{self.aspect.value}"


@dataclass(frozen=True, eq=False)
class Field:
    """Values in SI units, by time and then by the family's columns. They are computed when first asked for.

    Attributes:
        dimension: None if it is not known, or if the problem is not physical.
        compute: Gives the values at all output times.
        compute_at: Gives them at some output times. Only a field that may be too large to hold has it.
    """

    key: Key
    dimension: Dimension | None
    compute: Callable[[], Estimate | np.ndarray]
    compute_at: Callable[[slice], Estimate] | None = None

    def at(self, outputs: slice) -> "Field":
        """Return the field at some of the output times. A large field is not computed for the others."""
        if outputs == ALL_OUTPUTS:
            return self
        return Field(self.key, self.dimension, partial(self._part_at, outputs))

    def _part_at(self, outputs: slice) -> Estimate | np.ndarray:
        if self.compute_at:
            return self.compute_at(outputs)
        if self.estimate:
            return self.estimate[outputs]
        return self.values[outputs]

    @property
    def name(self) -> str:
        return self.key.variable_name

    @property
    def axes(self) -> tuple[str, ...]:
        return "time", *self.key.family.columns.split()

    @property
    def unit(self) -> str | None:
        return self.dimension.unit if self.dimension else None

    @cached_property
    def _computed(self) -> Estimate | np.ndarray:
        return self.compute()

    @property
    def estimate(self) -> Estimate | None:
        """The values with their sampling error; None if they have none."""
        return self._computed if isinstance(self._computed, Estimate) else None

    @property
    def values(self) -> np.ndarray:
        return self._computed.mean if isinstance(self._computed, Estimate) else self._computed
