"""The errors for a state that has no meaning. The NumPy code and the compiled code raise the same ones."""

from enum import IntEnum

from gpucoag.errors import InputError
from gpucoag.planning.exact.dynamics import Dynamics


class Culprit(IntEnum):
    """What has stopped a replica with exact sizes."""

    UNDEFINED_FIELD = 0
    UNFOLLOWED_PROPERTIES = 1  # their steps have become too many
    NEGATIVE_AREA = 2
    UNDEFINED_DRIFT = 3
    UNDEFINED_VARIABLE = 4
    NEGATIVE_VAPOUR = 5
    UNUSABLE_RATE = 6


def bad_state(dynamics: Dynamics, culprit: Culprit, place: int, time: float) -> InputError:
    """Returns the error for what has stopped a replica with exact sizes.

    `place` is that of the field, the drift, the variable or the rate law.
    """
    model = dynamics.model
    when = f"t = {model.time_unit.text(time)}"
    match culprit:
        case Culprit.UNDEFINED_FIELD:
            name = model.properties[place - dynamics.fields.amounts].name
            finding = f"The property {name} of a particle becomes undefined at {when}. Check its start and its rate."
        case Culprit.UNFOLLOWED_PROPERTIES:
            names = " or ".join(carried.name for carried in model.properties if carried.rate)
            finding = (
                f"The property {names} of a particle cannot be followed beyond {when}. Its rate is undefined or "
                "infinite there, or switches back and forth."
            )
        case Culprit.NEGATIVE_AREA:
            finding = f"The area of a particle becomes negative at {when}. Check its rate."
        case Culprit.UNDEFINED_DRIFT:
            owner = model.processes[dynamics.drifts[place].process].law.owner
            finding = f"The rate of {owner} is undefined or infinite for a particle at {when}."
        case Culprit.UNDEFINED_VARIABLE:
            finding = f"The variable {model.feedback.names[place]} becomes undefined at {when}. Check its rate."
        case Culprit.NEGATIVE_VAPOUR:
            finding = (
                f"The vapour {model.feedback.names[place]} becomes negative at {when}. Let all that takes it stop as "
                "it runs out, as a rate in proportion to it does."
            )
        case Culprit.UNUSABLE_RATE:
            owner = dynamics.jump_laws[place].law.owner
            finding = f"The rate of {owner} is negative or undefined at {when}. Rates must be finite, and not negative."
    return InputError(finding)
