"""Why a stepper on a grid has failed or stalled, and what may let a new one go on.

Each function takes the last state that the stepper accepted, and its time.
"""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import names_in
from gpucoag.model.typed_units import TypedUnits
from gpucoag.solving.grid_equation import GridEquation
from gpucoag.solving.system import System

_MOMENT = 1e-9  # as a share of the time; what changes by its own size within it has outrun the clock's precision
_RESOLVED_TIME = 1e-13  # as a share of the time, which is some hundreds of its roundings
_NEAR_OVERFLOW = 1e100  # times a variable's scale
_LOOKS_AHEAD = 10.0 ** np.arange(-12, -1)  # as shares of the last time, at which an undefined rate is looked for


def is_exploding(equation: GridEquation, time: float, state: Floats) -> bool:
    """Returns whether a variable is far beyond its scale, and still grows too fast for any step."""
    variables = equation.layout.variables(state)[0]
    rates = equation.variable_rates(time, state)[0]
    return bool(((np.abs(variables) > 1) & (rates / variables * _MOMENT * time > 1)).any())


def vanishing_variables(equation: GridEquation, time: float, state: Floats, tolerance: float) -> set[int]:
    """Returns the places of the variables under a root that have run out, to within the solver's tolerance."""
    variables = equation.layout.variables(state)[0]
    traces = [index for index in equation.feedback.depletion.steep if 0 < variables[index] < tolerance]
    if not traces:
        return set()
    rates = equation.variable_rates(time, state)[0]
    return {index for index in traces if variables[index] + rates[index] * tolerance * time < 0}


def attainable_tolerances(equation: GridEquation, time: float, state: Floats) -> Floats:
    """Returns by column how much the state is about to change while the clock hardly moves.

    No stepper can meet a finer tolerance. That matters where a rate sets in late, and acts on something that is still
    0, such as a dose on a vapour.
    """
    moment = _MOMENT * time
    rates = equation.change(time, state)
    later_rates = equation.change(time + moment, state + moment * rates)
    later_rates[later_rates * rates < 0] = 0  # what turns back is stiff, and has only overshot
    for _ in equation.feedback.scales:  # what sets in moves further variables, one link of a chain in each round
        knock_on_rates = equation.change(time + moment, state + moment * later_rates)
        later_rates = np.where((rates == 0) & (later_rates == 0), knock_on_rates, later_rates)
    by_column = np.abs(equation.layout.table(later_rates)).max(axis=(0, 1))
    return np.asarray(_RESOLVED_TIME * time * np.nan_to_num(by_column, posinf=0))


def obstacle(system: System, equation: GridEquation, time: float, state: Floats) -> str | None:
    """Names the variable or the sum that blows up or whose rate is undefined; None if there is none."""
    if not system.model.feedback.names:
        return None
    return _blow_up(system, equation, time, state) or _undefined_rate(system, equation, time, state)


def _blow_up(system: System, equation: GridEquation, time: float, state: Floats) -> str | None:
    feedback = system.model.feedback
    now = equation.conditions(time, state)
    later = equation.conditions(time, state + _MOMENT * time * equation.change(time, state))
    scales = dict(zip(feedback.variables, equation.feedback.scales, strict=True))
    for name in feedback.names:
        value = now.values[name]
        kind = "variable" if name in feedback.variables else "sum"
        scale = scales.get(name, 0.0)
        is_racing = abs(later.values[name] - value) > max(abs(value), _RESOLVED_TIME * scale)
        is_overflowing = abs(value) > _NEAR_OVERFLOW * (scale or 1)
        if is_racing or is_overflowing:
            return (
                f"The {kind} {name} or its rate blows up near {now.quote([name], TypedUnits(system.model))}. "
                "Check that rate, or end earlier."
            )
    return None


def _undefined_rate(system: System, equation: GridEquation, time: float, state: Floats) -> str | None:
    """Follows the state's present direction, until a variable's rate or a derivative of it is not finite."""
    now = equation.conditions(time, state)
    direction = np.nan_to_num(equation.change(time, state), posinf=0, neginf=0)
    for duration in (0, *(system.model.times[-1] * _LOOKS_AHEAD)):
        rates = equation.variable_rates(time + duration, state + duration * direction)
        for (name, variable), rows in zip(system.model.feedback.variables.items(), rates.T, strict=True):
            where = now.quote(names_in(variable.rate), TypedUnits(system.model))
            if not np.isfinite(rows[0]):
                return (
                    f"The rate of the variable {name} is undefined beyond {where}. "
                    "Look for a division by 0, or for a root, a power or a logarithm of what becomes negative. "
                    "max(...) can keep an argument in range."
                )
            for parameter, slope in zip(system.wrt, rows[1:], strict=True):
                if not np.isfinite(slope):
                    return (
                        f"The rate of the variable {name} has no finite derivative by {parameter} at {where}. "
                        "If the argument of a root or a power falls to 0 there, write it as max(0, ...). "
                        f"Otherwise leave {parameter} out of --wrt."
                    )
    return None


def fastest_rate(system: System, equation: GridEquation, time: float, state: Floats) -> str:
    """Says which process or variable is the fastest, as a sentence."""
    model = system.model
    sizes = equation.recording.sizes
    rates = np.nan_to_num(equation.leaving_rates(time, state))
    diagonal = equation.jacobian(time, state[: equation.layout.row_length])[equation.jacobian.bandwidth.upper]
    law, size_class = np.unravel_index(rates.argmax(), rates.shape)
    fastest = rates[law, size_class]
    units = TypedUnits(model)
    culprit = f"{model.laws[law].owner} moves particles of size {units.size_text(sizes[size_class], 3)}"
    for name, rate in zip(model.feedback.variables, np.abs(diagonal[equation.layout.columns.variables]), strict=True):
        if rate > fastest:
            fastest = rate
            culprit = f"the variable {name} responds"
    rate_text = f"{fastest * units.time.size:.2g} /{units.time.symbol}" if units.time.symbol else f"{fastest:.2g}"
    return f"The fastest rate there is {rate_text}, at which {culprit}; min(...) can cap a rate."
