"""What every term of the equation on a grid offers.

A term records its value on a tape, and the tape supplies its derivatives, their transpose and the stepper's Jacobian.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpucoag.arrays import Floats, Ints
from gpucoag.solving.layout import COMPONENTS, NUMBER
from gpucoag.tape.tape import Vector

UPPER_BANDS = 2  # of the Jacobian, at least; the third-order flux looks two classes ahead when particles shrink


def lower_bands(resolution: int) -> int:
    """Returns how many bands of the Jacobian lie below the diagonal. A merge takes a particle no further."""
    return resolution + 1


class Change(NamedTuple):
    """What one term adds to the state's rate of change, in the units of `GridLayout`.

    Attributes:
        blocks: For each block, by class.
        lost_mass: What passes the truncation.
        account: By entry of `ACCOUNT_ENTRIES`. Coagulation has none.
    """

    blocks: list[Vector]
    lost_mass: Vector | None = None
    account: Vector | None = None


class Term(ABC):
    """One summand of the right-hand side, on one truncation. It records its rates when it is made.

    Attributes:
        upper_bands: How many of its bands of the Jacobian lie above the diagonal.
        highest_targets: By slot, the highest slot that a jump from it leads to; None if that is within an octave.
    """

    upper_bands: int = UPPER_BANDS
    highest_targets: Ints | None = None

    @abstractmethod
    def change(self, densities: Sequence[Vector]) -> Change:
        """Records the term, for the density of each block by slot."""


def change_by_growth(
    moved: Callable[[Sequence[Vector]], Change], densities: Sequence[Vector], sizes: Floats, component: int
) -> Change:
    """Records the change where particles grow by one component alone. Densities and sizes are by class.

    Args:
        moved: Gives the change if particles take what they carry with them.
    """
    # Growth carries each amount along unchanged, so the shares are moved as amounts.
    change = moved([densities[NUMBER], *(share * sizes for share in densities[COMPONENTS])])
    of_number = change.blocks[NUMBER]
    of_shares = [of_amount * (1 / sizes) for of_amount in change.blocks[COMPONENTS]]
    # The shares add up to the number, and the component that grows makes up the difference.
    remainder = of_number
    for place, of_share in enumerate(of_shares):
        if place != component:
            remainder = remainder - of_share
    of_shares[component] = remainder
    return change._replace(blocks=[of_number, *of_shares])
