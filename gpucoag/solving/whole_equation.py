"""The right-hand side of the equation on whole sizes, whose only term is coagulation."""

import functools

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.slopes import scaling_by
from gpucoag.solving.dual import DERIVATIVES, VALUE, Dual, DualFormula, multiply, only, product_rule
from gpucoag.solving.system import System
from gpucoag.solving.whole_operators import DenseOperator, Operator, Operators

_CALL_COST = 50_000  # the overhead of NumPy's calls for one operator, in about nanoseconds
_PROBED_SIZES = 12  # on whose pairs the kernel's typical rate is measured


class WholeEquation:
    """One system's equation, on a truncation that can grow. `WholeLayout` describes its densities.

    Attributes:
        scales: What each integrated row is multiplied by. They make each derivative about as large as the density, so
            that one tolerance serves all.
        time_rescalings: If every parameter only scales a steady kernel, each rescales time, and the derivatives follow
            from the density's change. They are then not integrated, and this has ∂ln K/∂λ for each. Otherwise it is
            empty.
        cost: The work of one evaluation, in about nanoseconds.
    """

    def __init__(self, system: System, stride: int, start: Floats, max_size: int) -> None:
        """`start` is the density at time 0, by row and size."""
        law = system.model.kernel_law
        self._system = system
        self._stride = stride
        self._time_factor = DualFormula(law.factor, system) if law.factor else None
        self.scales = self._row_scales(largest_size=start.shape[1])

        # The slope by a parameter that only scales the kernel needs no operator of its own. Others have NaN here.
        log_slopes = np.array([scaling_by(law.formula, name, system.side.params) for name in system.wrt])
        reshaping_rows = [row for row, slope in enumerate(log_slopes, 1) if np.isnan(slope)]
        self._kernel_multiples = np.nan_to_num(log_slopes) * self.scales[DERIVATIVES]
        self.time_rescalings = np.zeros(0)
        if not reshaping_rows and not self._time_factor and not start[DERIVATIVES].any():
            self.time_rescalings = log_slopes
            self.scales = self.scales[VALUE]
            self._kernel_multiples = np.zeros(0)
        self._builders = {
            row: Operators(functools.partial(self._kernel, row), max_size) for row in (0, *reshaping_rows)
        }

    def _row_scales(self, largest_size: int) -> Floats:
        """Compares each row's kernel with the kernel itself, on sizes up to somewhat beyond the start's."""
        sizes = self._stride * np.unique(np.geomspace(1, 2 * largest_size + 8, _PROBED_SIZES).astype(np.int64))
        typical_rates = [float(np.abs(kernel.checked(sizes[:, None], sizes)).mean()) for kernel in self._system.kernels]
        scales = self._system.scales.copy()
        for row, typical_rate in enumerate(typical_rates):
            if typical_rate and typical_rates[0]:
                scales[row] = typical_rates[0] / typical_rate
        return scales

    def _kernel(self, row: int, x: Ints, y: Ints) -> Floats:
        """Returns one row's kernel in the state's units, for sizes in strides."""
        rates = self._system.kernels[row].checked(self._stride * x, self._stride * y)
        return np.asarray(self._system.model.concentration * self.scales[row] * rates)

    def extend(self, size_count: int) -> bool:
        """Moves to a larger truncation, and says whether it could. A kernel that is not smooth has a limit."""
        operators: dict[int, Operator] = {}
        for row, builder in self._builders.items():
            operator = builder.up_to(size_count)
            if operator is not None:
                operators[row] = operator
        if len(operators) < len(self._builders):
            return False

        self.is_dense = any(isinstance(operator, DenseOperator) for operator in operators.values())
        value = operators.pop(0)
        self._operator = Dual(value, [(only(row), slope) for row, slope in operators.items()])
        self.cost = _CALL_COST + value.cost * (1 + len(self.scales))
        self.cost += sum(_CALL_COST + slope.cost for slope in operators.values())
        return True

    def change(self, time: float, densities: Floats, transform_length: int) -> Floats:
        """Returns the term's value and its directional derivatives, by row and size as the densities are."""

        def collide(operator: Operator, rows: Floats) -> Floats:
            # Each pair counts once. In a derivative either particle may be the one that moves, which cancels the half.
            change = operator.births(rows, transform_length)
            change[0] /= 2
            change -= multiply(operator.partners(rows), rows)
            return change

        change = product_rule(collide, self._operator, densities)
        change[DERIVATIVES] += self._kernel_multiples[:, None] * change[0]
        if self._time_factor:
            factor = self._time_factor.finite(time) * self.scales / self._system.scales
            return multiply(factor[:, None], change)
        return change

    def fastest_decay(self, time: float, density: Floats) -> float:
        """Estimates the largest magnitude among the Jacobian's eigenvalues, from the size that collides most often.

        A ripple decays at up to twice the rate of loss, since merging with a small partner also shifts it.
        """
        operator = self._operator.value
        busiest = int(operator.partners(density[None]).argmax())
        one_particle = np.eye(1, len(density), busiest)
        rates_by_partner = operator.partners(one_particle)[0] * density
        by_wavenumber = rates_by_partner.sum() - np.fft.rfft(np.roll(rates_by_partner, 1))
        fastest = np.abs(by_wavenumber).max()
        if self._time_factor:
            fastest *= self._time_factor.finite(time)[0]
        return float(fastest)
