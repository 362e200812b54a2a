"""What the events ask of a size space, for a batch of replicas."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.timing import Moments


class Mergers(NamedTuple):
    """What merges of x and y do. With weights, a particle that is heavier than their sum may live on."""

    sum: Ints
    takes_x: Flags
    takes_y: Flags

    @classmethod
    def taking_both(cls, sums: Ints) -> "Mergers":
        always = np.ones(len(sums), dtype=bool)
        return cls(sums, takes_x=always, takes_y=always)


class Places(ABC):
    """Says where sizes are kept. A *size* on a grid is a slot, and so is the bucket of an exact size."""

    rounds: ClassVar[bool]  # whether a sum needs a further random number, and does not keep the mass

    @property
    @abstractmethod
    def slots_in_use(self) -> int:
        """No replica has a particle in this slot or beyond it."""

    @abstractmethod
    def size_in(self, rows: Ints, slot: Ints) -> Ints: ...

    @abstractmethod
    def slot_for(self, rows: Ints, size: Ints) -> Ints:
        """Returns the slots that count these sizes. It raises OutOfSlotsError if one cannot be had."""

    @abstractmethod
    def give_back(self, rows: Ints, slot: Ints) -> None:
        """Frees borrowed slots that have become empty."""

    @abstractmethod
    def cell_of(self, size: Ints) -> Ints:
        """Returns each size's row in the tables of tickets."""

    @abstractmethod
    def can_merge(self, form: int, x: Ints, y: Ints) -> Flags:
        """Says whether the kernel of these sizes may ever be other than 0."""


class Sizes(Places):
    """Also says how sizes add, and how fast they merge. With exact sizes the records say that instead."""

    @abstractmethod
    def mass_of(self, size: Ints) -> Floats: ...

    @abstractmethod
    def mergers(self, x: Ints, y: Ints, rounding: Words) -> Mergers: ...

    @abstractmethod
    def merged(self, x: Particles, y: Particles, sums: Ints) -> Particles:
        """Returns the new particles of these sizes that x and y make."""

    @abstractmethod
    def rates_against(
        self,
        form: Ints | int,
        x: Particles,
        y: Particles,
        *,
        is_real: Flags,
        now: Moments,
        level: Floats,
        scale: Floats | float,
    ) -> Floats:
        """Returns scale × kernel / majorant, or any value that lies on the same side of the level.

        A pair that is not real is not looked at, and gets 0.
        """
