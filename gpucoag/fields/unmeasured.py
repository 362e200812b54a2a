"""The errors of an answer, as far as they are known without any work."""

import numpy as np

from gpucoag.arrays import Flags
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.lineup import Lineup

NOT_MEASURED = "it was not measured"
ONE_REPLICA = "one replica gives no interval"


def kinds_that_apply(answer: Answer) -> Flags:
    """By kind of error."""
    is_run = bool(answer.replicas)
    return np.array([is_run, is_run and "epsilon" in answer.divisors, answer.model.spec.grid is not None, is_run])


def budget_of(answer: Answer) -> Budget:
    """The one that was measured, or else one with the noise alone."""
    if answer.budget:
        return answer.budget
    lineup = Lineup(answer)
    noise = lineup.summed(lineup.noise)
    others = [np.full(noise.shape, np.nan if applies else 0.0) for applies in kinds_that_apply(answer)[1:]]
    reasons = dict.fromkeys(ERROR_KINDS, NOT_MEASURED) | {"noise": ONE_REPLICA}
    return Budget(answer.parameters, lineup.names, np.array([noise, *others]), reasons)
