"""The errors of an answer, as far as they are known without any work."""

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.lineup import Lineup
from gpucoag.fields.tolerance import tolerance_errors


def reasons_by_kind(reason: str) -> dict[str, str]:
    """Returns why each kind of error may be unknown. The noise has its own reason, and the others share this one."""
    reasons = dict.fromkeys(ERROR_KINDS, reason)
    reasons["noise"] = "one replica gives no interval"
    return reasons


def budget_of(answer: Answer) -> Budget:
    """Returns the budget that was measured, or else one with only a run's noise or the solver's tolerance."""
    if answer.budget:
        return answer.budget
    lineup = Lineup(answer)
    noise = lineup.summed(lineup.noise)
    is_run = answer.replicas > 0
    is_exact = is_run and answer.model.has_exact_sizes
    is_rounded = not is_exact or bool(answer.model.observables.percentiles.wanted)
    applies = {
        "step": is_run and "epsilon" in answer.divisors,
        "grid": answer.model.spec.grid is not None and is_rounded,
        "particles": is_run,
        "time": is_exact,
    }
    errors = {"noise": noise}
    for kind, does_apply in applies.items():
        errors[kind] = np.full(noise.shape, np.nan if does_apply else 0.0)
    if not is_run:
        errors["time"] = lineup.summed(tolerance_errors(lineup))
    return Budget(
        parameters=answer.parameters,
        observables=lineup.names,
        values=np.array([errors[kind] for kind in ERROR_KINDS]),
        reasons=reasons_by_kind("it was not measured"),
    )
