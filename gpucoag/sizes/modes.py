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


@dataclass(frozen=True)
class SizeLaw:
    """Beside the keys of its kind, it may have a `number` concentration, or a `weight` relative to other modes."""

    kind: str
    values: Mapping[str, Value]
    by_volume: bool = False  # in a physical problem: its size is a volume, and not a diameter
    fractions: Mapping[str, Value] = field(default_factory=dict)  # of the mass, by component

    @property
    def is_concentration(self) -> bool:
        return "number" in self.values


@dataclass(frozen=True, eq=False)
class Table:
    """Counts at exact sizes, or with `highs` in channels, where they are spread evenly in the logarithm."""

    sizes: Floats
    counts: Floats
    highs: Floats | None = None
    by_volume: bool = False
    is_concentration: bool = False
    is_aerodynamic: bool = False  # whether its diameters are aerodynamic ones, and not those of mobility
    fractions: Mapping[str, Value] = field(default_factory=dict)

    def in_volumes(self, volumes: Callable[[Floats], Floats]) -> "Table":
        highs = None if self.highs is None else volumes(self.highs)
        return replace(self, sizes=volumes(self.sizes), highs=highs, by_volume=True, is_aerodynamic=False)

    def of_kind(self, kind: str | None) -> "Table":
        """With diameters of this kind. Optical ones, and those of equal volume, are taken for spheres'."""
        if kind in ("optical", "volume") and not self.by_volume:
            return self.in_volumes(lambda diameters: np.pi / 6 * diameters**3)
        return replace(self, is_aerodynamic=kind == "aerodynamic" and not self.by_volume)

    def occupied(self) -> "Table":
        kept = self.counts > 0
        highs = None if self.highs is None else self.highs[kept]
        return replace(self, sizes=self.sizes[kept], counts=self.counts[kept], highs=highs)


Mode = SizeLaw | Table


def describe_mode(mode: Mode) -> dict[str, Any]:
    """Fit for JSON."""
    fields = {name: value for name, value in vars(mode).items() if name != "fractions" or value}
    return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in fields.items()}


def rebuild_mode(description: dict[str, Any]) -> Mode:
    if "kind" in description:
        return SizeLaw(**description)
    fields: dict[str, Any] = {
        key: np.array(each) if isinstance(each, list) else each for key, each in description.items()
    }
    return Table(**fields)
