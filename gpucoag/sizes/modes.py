"""The parts that a distribution of sizes is made of: laws and tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpucoag.arrays import Floats

Params = Mapping[str, float]
AERODYNAMIC = "aerodynamic_diameter(x)"
Value = float | str  # a number in SI units, or a formula of the parameters

LAWS = {
    "lognormal": ("median", "gsd"),
    "geometric": ("mean",),
    "exponential": ("mean",),
    "gamma": ("mean", "shape"),
    "monodisperse": ("size",),
    "powerlaw": ("exponent", "low", "high"),
}
SIZE_KEYS = ("median", "mean", "size", "low", "high")
AMOUNT_KEYS = ("number", "weight")
AREA = "area"  # the property that every aggregate has
PRIMARY_DIAMETER = "primary_diameter"  # the key by which a mode of aggregates may give their area


@dataclass(frozen=True)
class SizeLaw:
    """A mode that follows one of `LAWS`.

    Attributes:
        values: Those of its kind's keys. It may add a `number` concentration, or a `weight` relative to other modes.
        by_volume: Whether its size is a volume, and not a diameter, in a physical problem.
        fractions: The mass fraction of each component.
        properties: The values of those properties that it gives its particles itself.
    """

    kind: str
    values: Mapping[str, Value]
    by_volume: bool = False
    fractions: Mapping[str, Value] = field(default_factory=dict)
    properties: Mapping[str, Value] = field(default_factory=dict)

    @property
    def is_concentration(self) -> bool:
        return "number" in self.values


@dataclass(frozen=True, eq=False)
class Table:
    """A mode that is given as counts, at exact sizes or in channels.

    Attributes:
        sizes: The exact sizes, or the channels' lower edges.
        highs: The channels' upper edges. Within a channel the particles are spread evenly in the logarithm.
        by_volume: Whether its sizes are volumes, and not diameters, in a physical problem.
        is_concentration: Whether its counts are per volume.
        is_aerodynamic: Whether its diameters are aerodynamic ones, and not those of mobility.
        fractions: The mass fraction of each component.
        properties: The values of those properties that it gives its particles itself.
    """

    sizes: Floats
    counts: Floats
    highs: Floats | None = None
    by_volume: bool = False
    is_concentration: bool = False
    is_aerodynamic: bool = False
    fractions: Mapping[str, Value] = field(default_factory=dict)
    properties: Mapping[str, Value] = field(default_factory=dict)

    def in_volumes(self, volumes: Callable[[Floats], Floats]) -> "Table":
        """Returns the table with its diameters converted by this function."""
        highs = None if self.highs is None else volumes(self.highs)
        return replace(self, sizes=volumes(self.sizes), highs=highs, by_volume=True, is_aerodynamic=False)

    def of_kind(self, kind: str | None) -> "Table":
        """Takes the diameters to be of this kind. Optical ones, and those of equal volume, are taken for spheres'."""
        if self.by_volume:
            return self
        if kind in ("optical", "volume"):
            return self.in_volumes(_volumes_of_spheres)
        return replace(self, is_aerodynamic=kind == "aerodynamic")

    def occupied(self) -> "Table":
        """Returns the table without its empty rows."""
        kept = self.counts > 0
        highs = None if self.highs is None else self.highs[kept]
        return replace(self, sizes=self.sizes[kept], counts=self.counts[kept], highs=highs)


Mode = SizeLaw | Table


def _volumes_of_spheres(diameters: Floats) -> Floats:
    return np.pi / 6 * diameters**3


def describe_mode(mode: Mode) -> dict[str, Any]:
    """Returns the mode's fields in a form that is fit for JSON."""
    fields = dict(vars(mode))
    for key in ("fractions", "properties"):
        if not fields[key]:  # so that descriptions from before there were such keys still match
            del fields[key]
    return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in fields.items()}


def rebuild_mode(description: dict[str, Any]) -> Mode:
    """Undoes `describe_mode`."""
    if "kind" in description:
        return SizeLaw(**description)
    fields: dict[str, Any] = {
        name: np.array(value) if isinstance(value, list) else value for name, value in description.items()
    }
    return Table(**fields)
