"""Particles that have been drawn, or that are about to be inserted."""

from typing import NamedTuple

from gpucoag.arrays import Flags, Floats, Ints

NOTHING = 0  # the size of a particle that does not exist


class Particles(NamedTuple):
    """One particle from each of some replicas.

    Attributes:
        rows: The replicas, by their index in the batch.
        size: A whole size, or on a grid the slot again.
        offset: How far the draw fell into its slot's tickets. With components, it says which member was drawn.
        contents: With components, the amounts by row, side and component.
    """

    rows: Ints
    slot: Ints
    size: Ints
    offset: Ints
    contents: Floats | None = None

    @classmethod
    def new(cls, rows: Ints, size: Ints, contents: Floats | None = None) -> "Particles":
        """Makes particles that are not in the ensemble yet, so that their slots and offsets mean nothing."""
        return cls(rows, slot=size, size=size, offset=size, contents=contents)

    def subset(self, chosen: Flags) -> "Particles":
        contents = None if self.contents is None else self.contents[chosen]
        return Particles(self.rows[chosen], self.slot[chosen], self.size[chosen], self.offset[chosen], contents)

    def replaced(self, chosen: Flags, others: "Particles") -> "Particles":
        """Returns new particles: the others in the chosen rows, and copies of these in the remaining ones."""
        size = self.size.copy()
        size[chosen] = others.size
        if self.contents is None:
            return Particles.new(self.rows, size)
        contents = self.contents.copy()
        contents[chosen] = others.contents
        return Particles.new(self.rows, size, contents)

    @property
    def amounts(self) -> Floats:
        """The contents, in a problem that has components."""
        assert self.contents is not None
        return self.contents
