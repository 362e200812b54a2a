"""What coagulation adds to the equation on a grid."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import apply, names_in
from gpucoag.formula.parse import parse
from gpucoag.model.kernel import Kernel
from gpucoag.sizes.grid import Classes
from gpucoag.solving.coagulation import CoagulationRates
from gpucoag.solving.conditions import Conditions
from gpucoag.solving.dual import DERIVATIVES, VALUE, Dual, multiply, only, product_rule
from gpucoag.solving.layout import COMPONENTS, NUMBER, StateColumns
from gpucoag.solving.octaves import Octaves
from gpucoag.solving.system import System
from gpucoag.solving.term import UPPER_BANDS, Term

_SMALLER_SHARE = parse("min(x, y)/(x + y)")


class CoagulationTerm(Term):
    """Coagulation, without the kernel's time factor. It keeps its tables as the truncation grows.

    Each block first moves as if the sum of a pair had the composition of the larger particle. An exchange then
    corrects the components for the smaller one's share of the sum.
    """

    def __init__(self, system: System, concentration: float) -> None:
        moved_rows = system.rows_of(names_in(system.model.kernel_law.of_size))
        kernels = {row: system.kernels[row] for row in (0, *moved_rows)}
        scales = concentration * system.scales
        self._collisions = _Collisions(kernels, scales)
        self._exchanges: _Collisions | None = None
        if system.components:
            weighted = {row: _times_smaller_share(kernel) for row, kernel in kernels.items()}
            self._exchanges = _Collisions(weighted, scales)

    def extend(self, classes: Classes) -> None:
        """Moves to a larger truncation. It must be called before any use."""
        self._octaves = Octaves(classes)
        self._collisions.extend(self._octaves)
        if self._exchanges:
            self._exchanges.extend(self._octaves)
        self.columns = StateColumns(classes.slots)
        self.cost = self._collisions.cost

    def change(self, densities: Floats, now: Conditions) -> Floats:
        if not self.cost:
            return np.zeros((*densities.shape[:2], self.columns.count))
        number = densities[:, NUMBER]
        self._collisions.set_time(now.values["t"])
        change = self._collisions.hopped(densities, partners=number)
        loss_rates = self._collisions.with_larger(number)
        change[:, :, self.columns.slots] -= multiply(loss_rates[:, None], densities)
        if self._exchanges and self._exchanges.cost:
            self._exchanges.set_time(now.values["t"])
            change[:, COMPONENTS] += self._exchanged(self._exchanges, number, densities[:, COMPONENTS])
        return change

    def _exchanged(self, exchanges: "_Collisions", number: Floats, components: Floats) -> Floats:
        """Returns what each component gains where the smaller particle of a pair has more of it than the larger."""
        # `hopped` takes particles from where they were, which the rates with smaller ones put back.
        gains = -exchanges.hopped(components, partners=number)
        meeting_rates = exchanges.with_smaller(number)
        for index in range(components.shape[1]):
            component = components[:, index]
            gains[:, index] += exchanges.hopped(number[:, None], partners=component)[:, 0]
            of_smaller = multiply(exchanges.with_smaller(component), number)
            of_larger = multiply(meeting_rates, component)
            gains[:, index, self.columns.slots] += of_smaller - of_larger
        return gains

    def bands(self, density: Floats, now: Conditions) -> Floats:
        """The stiff part is each particle's own hops, and its loss to larger ones."""
        rates = self._collisions.rates.value
        rates.set_time(now.values["t"])
        partners = density[None]
        from_diagonal = self._octaves.bands(rates.hops(partners)[0])
        from_diagonal[0] -= rates.with_larger(partners)[0]
        return np.pad(from_diagonal, ((UPPER_BANDS, 0), (0, 0)))


class _Collisions:
    """A kernel together with its slopes. Partners are densities by row and slot, and results are by row too."""

    def __init__(self, kernels: Mapping[int, Kernel], scales: Floats) -> None:
        """`kernels` has the kernel at row 0, and a slope at each row whose parameter moves it."""
        self._value = CoagulationRates(kernels[0], scales[0], most_rows=len(scales))
        self._slopes = {row: CoagulationRates(kernels[row], scales[row], most_rows=1) for row in kernels if row > 0}
        self._all = [self._value, *self._slopes.values()]

    def extend(self, octaves: Octaves) -> None:
        self._octaves = octaves
        for rates in self._all:
            rates.extend(octaves)
        self.cost = sum(rates.cost for rates in self._all)
        self.rates = Dual(self._value, [(only(row), slope) for row, slope in self._slopes.items() if slope.cost])

    def set_time(self, time: float) -> None:
        for rates in self._all:
            rates.set_time(time)

    def with_larger(self, partners: Floats) -> Floats:
        return product_rule(CoagulationRates.with_larger, self.rates, partners)

    def with_smaller(self, partners: Floats) -> Floats:
        return product_rule(CoagulationRates.with_smaller, self.rates, partners)

    def hopped(self, densities: Floats, partners: Floats) -> Floats:
        """Returns the change by row, block and column, as smaller partners make particles of these densities hop."""
        octaves = self._octaves
        on_lattice = product_rule(octaves.change_on_lattice, self._hops(partners), octaves.by_place(densities))
        return octaves.rounded(on_lattice)

    def _hops(self, partners: Floats) -> Dual[Floats]:
        """The slopes by the partners and by the kernel stay apart, since they may end at different octaves."""
        hops = self._value.hops(partners)
        slopes = [(rows, slope.hops(partners[VALUE])) for rows, slope in self.rates.slopes]
        if len(partners) > 1:
            slopes.insert(0, (DERIVATIVES, hops[DERIVATIVES]))
        return Dual(hops[VALUE], slopes)


def _times_smaller_share(kernel: Kernel) -> Kernel:
    return replace(kernel, node=apply("mul", kernel.node, _SMALLER_SHARE))
