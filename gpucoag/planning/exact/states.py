"""The errors for a state that has no meaning. The NumPy code and the compiled code raise the same ones."""

from gpucoag.errors import InputError
from gpucoag.planning.exact.dynamics import Dynamics


def bad_property(dynamics: Dynamics, field: int, time: float) -> InputError:
    carried = dynamics.model.properties[field - dynamics.fields.amounts]
    fault = "negative or undefined" if carried.is_area else "infinite or undefined"
    return InputError(
        f"The property {carried.name} of a particle became {fault} near t = {time:.6g}. Check that its rate is "
        "finite for every particle that can occur."
    )


def bad_drift(dynamics: Dynamics, drift: int, time: float) -> InputError:
    owner = dynamics.model.processes[dynamics.drifts[drift].process].law.owner
    return InputError(
        f"The rate of {owner} is infinite or undefined for a particle near t = {time:.6g}. Check that it is finite for "
        "every size and composition that can occur, also where a component is absent."
    )


def bad_variable(dynamics: Dynamics, variable: int, time: float) -> InputError:
    feedback = dynamics.model.feedback
    name = list(feedback.variables)[variable]
    if name in feedback.vapours:
        return InputError(
            f"The vapour {name} became negative or undefined near t = {time:.6g}. Check that the rates which use it up "
            "fall to 0 with it."
        )
    return InputError(f"The variable {name} became infinite or undefined near t = {time:.6g}. Check its rate.")
