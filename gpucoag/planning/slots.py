"""Where a replica keeps its sizes, and the tables that go with them."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.errors import LimitError
from gpucoag.formula.program import Program
from gpucoag.planning.clock import Clock
from gpucoag.planning.mixing_tables import MixingTables
from gpucoag.planning.process_tables import ProcessTables
from gpucoag.planning.scheme import Scheme


class Slots(ABC):
    """A replica has a count for each slot and label. Slot 0 is never occupied."""

    header: ClassVar[str]  # the file of kernels/ that has this size space
    has_small_sizes: ClassVar[bool]  # whether the first few slots are by far the commonest

    @property
    @abstractmethod
    def dense(self) -> int:
        """How many slots belong to one size for good."""

    @property
    def borrowed(self) -> int:
        """How many further slots larger sizes may borrow."""
        return 0

    @abstractmethod
    def enlarged(self) -> "Slots | None":
        """More slots, in which every replica takes the same path; None at the limit."""

    @abstractmethod
    def keys_of(self, slots: Ints) -> Ints: ...

    @abstractmethod
    def sizes_of(self, keys: Ints) -> Ints:
        """The numbers by which the engines know these keys."""

    @property
    @abstractmethod
    def tickets(self) -> Ints:
        """A particle's tickets, by majorant, cell and basis: those of the kernel's terms, then of each process."""

    @property
    def pair_programs(self) -> list[Program]:
        """The kernel's code for each form, unless tables hold all its values."""
        return []

    @property
    def moves(self) -> ProcessTables | None:
        """The processes' tables, if there are processes."""
        return None

    @property
    def mixing(self) -> MixingTables | None:
        """Likewise those of the components."""
        return None

    @property
    def fits_32_bits(self) -> bool:
        """Whether the sum of any two whole sizes does, which a GPU handles in one step."""
        return False

    @abstractmethod
    def settings(self) -> dict[str, float]:
        """Its part of the compiled code's `Settings`."""

    @abstractmethod
    def tables(self, scheme: Scheme, clock: Clock) -> dict[str, np.ndarray]:
        """Its part of the compiled code's `Tables`."""

    def outgrown(self) -> LimitError | None:
        """The error for a particle that has no slot at the limit, if the slots themselves are the cause."""
        return None
