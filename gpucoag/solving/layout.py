"""Where each part of the state lies in the vector that a stepper integrates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.processes.process import ACCOUNT_ENTRIES

# The blocks of the state on a grid.
NUMBER = 0  # the number density
COMPONENTS = slice(1, None)  # for each component, the number density times its mean share of the size


@dataclass(frozen=True)
class StateColumns:
    """Names the last axis of a state on a grid: the slots, the lost mass, each process's account, and the variables."""

    slot_count: int
    process_count: int = 0
    variable_count: int = 0

    @cached_property
    def slots(self) -> slice:
        return slice(0, self.slot_count)

    @cached_property
    def classes(self) -> slice:
        """The slots but the first, which stands for no particle."""
        return slice(1, self.slot_count)

    @cached_property
    def lost_mass(self) -> int:
        """The mass that has passed the truncation."""
        return self.slot_count

    @cached_property
    def accounts(self) -> slice:
        first = self.lost_mass + 1
        return slice(first, first + self.process_count * len(ACCOUNT_ENTRIES))

    @cached_property
    def variables(self) -> slice:
        return slice(self.accounts.stop, self.count)

    @cached_property
    def count(self) -> int:
        return int(self.accounts.stop) + self.variable_count

    def account(self, process: int) -> slice:
        first = self.accounts.start + process * len(ACCOUNT_ENTRIES)
        return slice(first, first + len(ACCOUNT_ENTRIES))

    def account_entry(self, process: int, entry: str) -> int:
        return int(self.account(process).start) + ACCOUNT_ENTRIES.index(entry)


@dataclass(frozen=True)
class GridLayout:
    """The state on a grid is by row, block and column. Each method takes the vector, and returns a view of a part.

    The columns of one row and block lie together, which keeps the Jacobian banded. Only the block `NUMBER` uses the
    columns after the slots.

    Densities, the lost mass and the accounts are divided by a typical concentration, and each variable by its own
    scale. Each derivative is multiplied by its row's entry in `System.scales`.
    """

    row_count: int
    block_count: int
    columns: StateColumns

    @cached_property
    def row_length(self) -> int:
        return self.block_count * self.columns.count

    def zeros(self) -> Floats:
        return np.zeros(self.row_count * self.row_length)

    def table(self, state: Floats) -> Floats:
        """Returns everything, by row, block and column."""
        return state.reshape(self.row_count, self.block_count, -1)

    def densities(self, state: Floats) -> Floats:
        """Returns the densities by row, block and slot."""
        return self.table(state)[:, :, self.columns.slots]

    def number_density(self, state: Floats) -> Floats:
        """Returns the number density by slot, without its derivatives."""
        return state[self.columns.slots]

    def lost_mass(self, state: Floats) -> float:
        return float(state[self.columns.lost_mass])

    def accounts(self, state: Floats) -> Floats:
        """Returns the accounts by row, process and entry."""
        accounts = self.table(state)[:, NUMBER, self.columns.accounts]
        return accounts.reshape(self.row_count, self.columns.process_count, len(ACCOUNT_ENTRIES))

    def variables(self, state: Floats) -> Floats:
        """Returns the variables by row and variable."""
        return self.table(state)[:, NUMBER, self.columns.variables]

    def repeated(self, by_column: Floats) -> Floats:
        """Repeats an array whose last axis is the columns for each row and block, so that it matches the vector."""
        return np.concatenate([by_column] * (self.block_count * self.row_count), axis=-1)  # faster than np.tile

    def widened(self, state: Floats, smaller: "GridLayout") -> Floats:
        """Returns a copy in this layout of a state that has fewer slots. The new slots are empty."""
        old_count = smaller.columns.slot_count
        old = state.reshape(-1, smaller.columns.count)
        new = np.zeros((len(old), self.columns.count))
        new[:, :old_count] = old[:, :old_count]
        new[:, self.columns.slot_count :] = old[:, old_count:]
        return new.ravel()


@dataclass(frozen=True)
class WholeLayout:
    """The state on whole sizes is the number density by row and size, divided by the concentration.

    Attributes:
        stride: Every size that can occur is a multiple of this, and only those multiples are kept.
    """

    row_count: int
    size_count: int
    stride: int

    @cached_property
    def sizes(self) -> Ints:
        """The sizes, in strides."""
        return np.arange(1, self.size_count + 1)

    @property
    def keys(self) -> Ints:
        return self.stride * self.sizes

    def places_of(self, keys: Ints) -> Ints:
        return keys // self.stride - 1

    def densities(self, state: Floats) -> Floats:
        """Returns a view by row and size."""
        return state.reshape(self.row_count, self.size_count)

    def number_density(self, state: Floats) -> Floats:
        """Returns the number density by size, without its derivatives."""
        return state[: self.size_count]

    def widened(self, state: Floats, smaller: "WholeLayout") -> Floats:
        """Returns a copy in this layout of a state that has fewer sizes. The new sizes are empty."""
        return np.pad(smaller.densities(state), ((0, 0), (0, self.size_count - smaller.size_count))).ravel()
