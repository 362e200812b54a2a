"""What a run itself says about the errors of its step and its N, for where the solver cannot say it."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.lineup import Lineup
from gpucoag.formula.node import names_in
from gpucoag.model.forms import Step
from gpucoag.planning.steps import Response
from gpucoag.results.finite_size import Evidence, missing_shares_of
from gpucoag.solving.mean_field import MeanField


def step_evidence(lineup: Lineup, steps: Mapping[str, Step]) -> Floats:
    """From how far the two systems are apart, as if the response were exponential; and how far the tables bend."""
    values, model = lineup.values, lineup.answer.model
    found, beyond_noise = np.zeros_like(values), np.maximum(np.abs(values) - np.nan_to_num(lineup.noise), 0)
    for row, (name, step) in enumerate(steps.items(), 1):
        with np.errstate(all="ignore"):
            apart = np.minimum(np.nan_to_num(step.epsilon * beyond_noise[row] / np.abs(values[0])), 2)
        share = apart / 2 if step.direction else apart**2 / 12 / np.maximum(1 - apart**2 / 4, 0.1)
        found[row] = np.abs(values[row]) * (share + Response(model, name).bend(step))
        if row == 1 and not step.direction:
            found[0] = np.abs(values[0]) * apart**2 / 8
    return found


def particle_evidence(lineup: Lineup, shares: Sequence[Evidence]) -> Floats:
    """By time and column: the relative bias. What is no formula in the size takes the worst of those that it
    rests on.
    """
    model, by_name = lineup.answer.model, dict(shares)
    of_number = by_name.get("moment0", np.zeros(len(model.times)))
    for name, node in model.observables.derived.items():
        by_name[name] = np.max([of_number, *(by_name[each] for each in names_in(node) if each in by_name)], axis=0)
    names = [*lineup.names, *[""] * (lineup.values.shape[-1] - len(lineup.names))]
    return np.stack([by_name.get(name, of_number) for name in names], axis=-1)


def solved_shares(solved: MeanField) -> list[Evidence]:
    """The evidence that a run would give if it had the mean field's tail, which one with too few particles lacks."""
    model, density = solved.system.model, np.nan_to_num(solved.rows[0])
    outputs, columns = np.nonzero(density > 1e-30 * density.max(initial=0))
    return missing_shares_of(
        model, outputs, model.space.sizes(solved.keys)[columns], model.space.counts(density[outputs, columns])
    )
