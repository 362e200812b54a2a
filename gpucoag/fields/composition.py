"""What particles are made of, by size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.field import Key
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.model.observables import Observables

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True, eq=False)
class Composition(Generic[T]):
    """Values by time and band of size.

    In a physical problem the bands are the spectrum's channels, and values are per decade of diameter. Otherwise the
    bands are the problem's bins, or doublings of the size.

    Attributes:
        edges: Of the bands, in m or in monomers.
        mass: By component: its mass per volume, in kg or in monomers.
        number: With `fraction_map`, the particles per volume by time, band and that component's mass fraction.
        fraction_edges: Of those fractions. The last includes 1.
    """

    edges: Floats
    mass: dict[str, T]
    number: T | None = None
    fraction_edges: Floats = field(default_factory=FRACTION_EDGES.copy)


def composition_of(observables: Observables, channels: slice, at: Callable[[Ints], T]) -> Composition[T] | None:
    """`at` gives the values of some columns. Of a physical problem, only these channels are kept."""
    mixing, first = observables.mixing, observables.mixing_column
    if not mixing.formulas:
        return None
    bands = channels if mixing.space.is_physical else slice(0, len(mixing.bands) - 1)
    names = mixing.space.components.names
    return Composition(
        mixing.bands[bands.start : bands.stop + 1],
        {name: at(first + columns[bands]) for name, columns in zip(names, mixing.mass_columns, strict=True)},
        at(first + mixing.map_columns[bands]) if mixing.mapped else None,
    )


def joined(parts: Sequence[Composition[T]], join: Callable[..., U]) -> Composition[U]:
    """Each value from those that the parts have in its place."""
    first = parts[0]
    mass = {name: join(*(each.mass[name] for each in parts)) for name in first.mass}
    number = None if first.number is None else join(*(each.number for each in parts))
    return Composition(first.edges, mass, number)


def pick(composition: Composition[T] | None, key: Key) -> T:
    assert composition
    found = composition.mass[key.member] if key.member else composition.number
    assert found is not None
    return found
