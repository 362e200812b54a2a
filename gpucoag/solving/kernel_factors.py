"""Parameters that only scale the kernel, as `a` does in a*brownian(x, y). Their derivatives need no table of pairs."""

import math

from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.node import names_in
from gpucoag.formula.slopes import evaluated_slopes
from gpucoag.solving.system import System


def slopes_of_log_factor(system: System) -> dict[int, float]:
    """Returns the derivative of the kernel's logarithm by each such parameter, by row and times the row's scale."""
    formula = system.model.kernel_law.formula
    params = system.side.params
    remainder, factor = split_in_time(formula, set(system.wrt), names_in(formula) - params.keys())
    if factor is None:
        return {}
    value = float(evaluate(factor, params))
    if value == 0:  # the kernel's own table then says nothing of its slope
        return {}
    slopes = {}
    only_in_factor = [name for name in system.wrt if name not in names_in(remainder)]
    for name, slope in evaluated_slopes(factor, only_in_factor, params):
        (row,) = system.rows_of([name])
        if math.isfinite(slope):  # the table of any other names the fault
            slopes[row] = float(system.scales[row] * slope / value)
    return slopes
