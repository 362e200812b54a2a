"""Which derivatives to print or draw, of more than a person can take in."""

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, OBSERVED, Aspect, Key
from gpucoag.planning.steps import scale_of

MOST_UNRANKED = 16  # so many parameters are shown in the user's order
_LAST = slice(-1, None)


def is_ranked(answer: Answer) -> bool:
    return len(answer.parameters) > MOST_UNRANKED


def shown_parameters(answer: Answer, count: int, observable: str | None = None) -> list[str]:
    """Returns all parameters if they are few, and else so many with the strongest effect at the last time.

    The effect is that on an observable, or summed over the distribution. It is the derivative times the parameter's
    value, or times a change that matters if the value is 0.
    """
    if not is_ranked(answer):
        return answer.parameters
    if observable is not None:
        quantity = Key(OBSERVED, member=observable)
    else:
        quantity = Key(NUMBER_SPECTRUM if len(answer.edges) else DENSITY)
    effects = []
    for parameter in answer.parameters:
        derivatives = answer[quantity.with_aspect(Aspect.DERIVATIVE, parameter)].at(_LAST).values
        effects.append(np.nansum(np.abs(derivatives)) * scale_of(answer.model, parameter))
    strongest_first = np.argsort(-np.array(effects), kind="stable")
    return [answer.parameters[index] for index in strongest_first[:count]]


def ranking_note(answer: Answer, count: int) -> str:
    """Returns words for a title, which say that only so many of the derivatives are shown. Of few it says nothing."""
    return f"the {count} strongest of {len(answer.parameters):,} derivatives" if is_ranked(answer) else ""
