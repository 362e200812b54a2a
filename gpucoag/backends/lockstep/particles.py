"""Particles that have been drawn, or that are about to be inserted."""

from typing import NamedTuple

from gpucoag.arrays import Flags, Floats, Ints


class Particles(NamedTuple):
    """One particle from each of some replicas.

    Attributes:
        rest: How far the draw fell into its slot's tickets; with components, which member it is.
        contents: With components, the amounts by row, side and component.
    """

    rows: Ints
    slot: Ints
    size: Ints
    rest: Ints
    contents: Floats | None = None

    @classmethod
    def new(cls, rows: Ints, size: Ints, contents: Floats | None = None) -> "Particles":
        return cls(rows, size, size, size, contents)

    def __call__(self, chosen: Flags) -> "Particles":
        contents = None if self.contents is None else self.contents[chosen]
        return Particles(self.rows[chosen], self.slot[chosen], self.size[chosen], self.rest[chosen], contents)

    def replaced(self, chosen: Flags, others: "Particles") -> "Particles":
        size, contents = self.size.copy(), None if self.contents is None else self.contents.copy()
        size[chosen] = others.size
        if contents is not None:
            contents[chosen] = others.contents
        return Particles.new(self.rows, size, contents)

    @property
    def body(self) -> tuple[Ints, Floats]:
        assert self.contents is not None
        return self.size, self.contents
