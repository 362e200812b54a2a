"""What is asked of a file that tabulates a function, and what it turns out to hold."""

from dataclasses import dataclass

from gpucoag.arrays import Floats
from gpucoag.reading.logs import Variable
from gpucoag.units.dimension import Dimension


@dataclass(frozen=True, eq=False, kw_only=True)
class Signature:
    """What the problem says of the function.

    Attributes:
        takes_time: Whether the first argument is the time.
        units: The user's unit for each argument and then for the value. Each may be empty.
        shape: How many knots each argument has, if the user gives them and the file has only the values.
    """

    name: str
    argument_count: int
    takes_time: bool
    units: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()

    def unit(self, place: int) -> str:
        """Return the user's unit for an argument, or for the value at the place after the last."""
        return self.units[place] if place < len(self.units) else ""


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A function in long form, with a variable for each argument and then one for the value."""

    variables: list[Variable]
    account: str
    warnings: tuple[str, ...] = ()
    unix_origin: float = 0.0  # the Unix time that is time 0, if the file has such times

    @property
    def columns(self) -> list[Floats]:
        return [variable.values for variable in self.variables]

    @property
    def dimensions(self) -> list[Dimension | None]:
        return [variable.dimension for variable in self.variables]
