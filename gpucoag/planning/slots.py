"""Where a replica keeps its sizes, and the tables that go with them."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import LimitError
from gpucoag.formula.program import Program
from gpucoag.planning.clock import Clock
from gpucoag.planning.mixing_tables import PAGE, MixingTables
from gpucoag.planning.process_tables import ProcessTables
from gpucoag.planning.scheme import Scheme


class RecordShape(NamedTuple):
    """What one system keeps of each particle."""

    fields: int = 0
    words: int = 0  # those, and the room that a pass needs beside them
    page: int = PAGE  # how many records are handed out to a slot together


class Slots(ABC):
    """A replica has a count for each slot and label. Slot 0 is never occupied."""

    header: ClassVar[str]  # the file of kernels/ that has this size space
    has_small_sizes: ClassVar[bool]  # whether the first few slots are by far the commonest

    @property
    @abstractmethod
    def dense(self) -> int:
        """How many slots belong to one size for good."""

    @property
    def tallied(self) -> int:
        """How many rows the tally of counts by size has. They are the dense slots, unless those are buckets."""
        return self.dense

    @property
    def records(self) -> RecordShape:
        return RecordShape()

    @property
    def process_scales(self) -> Floats:
        """By process and majorant, the rate of attempts for each ticket of a mover, or of a whole source."""
        return np.zeros((0, 1))

    @property
    def borrowed(self) -> int:
        """How many further slots larger sizes may borrow."""
        return 0

    @abstractmethod
    def enlarged(self) -> "Slots | None":
        """Returns more slots, in which every replica takes the same path, or None at the limit."""

    @abstractmethod
    def keys_of(self, slots: Ints) -> Ints:
        """Returns the keys of the sizes that these rows of the tally count."""

    @abstractmethod
    def sizes_of(self, keys: Ints) -> Ints:
        """Returns the numbers by which the engines know these keys: whole sizes, or the slots of a grid."""

    @property
    @abstractmethod
    def tickets(self) -> Ints:
        """A particle's tickets, by majorant, cell and basis. The kernel's bases come first, and then the movers'."""

    @property
    def pair_programs(self) -> list[Program]:
        """The kernel's code for each form. There is none if tables hold all its values."""
        return []

    @property
    def moves(self) -> ProcessTables | None:
        """The processes' tables, if there are processes."""
        return None

    @property
    def mixing(self) -> MixingTables | None:
        """The components' tables, if there are components."""
        return None

    @property
    def fits_32_bits(self) -> bool:
        """Whether the sum of any two whole sizes fits 32 bits, which a GPU handles in one step."""
        return False

    @abstractmethod
    def settings(self) -> dict[str, float]:
        """Returns the size space's part of the compiled code's `Settings`."""

    @abstractmethod
    def tables(self, scheme: Scheme, clock: Clock) -> dict[str, np.ndarray]:
        """Returns the size space's part of the compiled code's `Tables`."""

    def outgrown(self) -> LimitError | None:
        """Returns the error for a particle that has no slot at the limit, if the slots themselves are the cause."""
        return None
