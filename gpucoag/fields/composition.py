"""What particles are made of, by size."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from gpucoag.arrays import Floats
from gpucoag.errors import some_of
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.reprs import counted

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Composition(Generic[T]):
    """Values by time and band of size.

    In a physical problem the bands are the spectrum's channels, and values are per decade of diameter. Otherwise the
    bands are the problem's bins, or doublings of the size.

    Attributes:
        edges: The edges of the bands, in m or in monomers.
        mass: By component: its mass per volume, in kg or in monomers.
        number: With `fraction_map`, the particles per volume by time, band and that component's mass fraction.
        fraction_edges: The edges of those fractions. The last interval includes 1.
        totals: By property: its total per volume.
    """

    edges: Floats
    mass: dict[str, T]
    number: T | None = None
    fraction_edges: Floats = field(default_factory=FRACTION_EDGES.copy)
    totals: dict[str, T] = field(default_factory=dict)

    def __repr__(self) -> str:
        names = some_of([*self.mass, *self.totals])
        with_map = "" if self.number is None else ", with a map of the fractions"
        return f"<Composition of {names} in {counted(len(self.edges) - 1, 'band')} of size{with_map}>"
