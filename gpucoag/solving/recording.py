"""What all terms of the equation on a grid use while they record themselves."""

from collections.abc import Mapping

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.rate_law import RateLaw
from gpucoag.sizes.grid import Classes
from gpucoag.solving.system import System
from gpucoag.tape.formulas import Formulas, Row
from gpucoag.tape.tape import Tape, Vector


class Recording:
    """One system on one truncation, with the tape of its equation.

    Attributes:
        sizes: By class.
        concentration: The typical one, by which the state's densities are divided.
        probes: By the name of a rate's owner, a factor of 1 on that rate. It is empty unless `has_probes`.
    """

    def __init__(self, tape: Tape, system: System, classes: Classes, concentration: float, has_probes: bool) -> None:
        self.tape = tape
        self.system = system
        self.classes = classes
        self.sizes = classes.sizes[1:]
        self.concentration = concentration
        self.probes: dict[str, Vector] = {}
        self._has_probes = has_probes
        rows = {name: Row(row, system.scales[row]) for row, name in enumerate(system.wrt, 1)}
        self.formulas = Formulas(tape, system.side.params, rows)

    def table(self, values: Floats, slopes: Mapping[int, Floats]) -> Vector:
        """Records steady values, with their derivatives by the parameters of some rows."""
        scaled = {row: self.system.scales[row] * slope for row, slope in slopes.items()}
        return self.tape.seeded(self.tape.vector(values), scaled)

    def time_factor(self, law: RateLaw) -> Vector | None:
        if law.factor is None:
            return None
        return self.formulas.finite(law.factor)

    def probe(self, owner: str, length: int) -> Vector | None:
        """Returns ones to multiply a rate by, if there are probes. The adjoint then shows what each entry is worth.

        Each probe has a further row after the parameters', for the derivative by a factor on all its entries.
        """
        if not self._has_probes:
            return None
        ones = np.ones(length)
        row = self.system.row_count + len(self.probes)
        self.probes[owner] = self.tape.seeded(self.tape.vector(ones), {row: ones})
        return self.probes[owner]


def scaled_by(vector: Vector, *factors: Vector | None) -> Vector:
    """Multiplies by those of the factors that exist."""
    for factor in factors:
        if factor is not None:
            vector = vector * factor
    return vector
