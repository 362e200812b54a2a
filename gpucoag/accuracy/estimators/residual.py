"""The distance of a run from the mean field that its biases leave unexplained. It is due to noise or to N."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpucoag.accuracy.estimators.bias import Bias
from gpucoag.accuracy.evidence import particle_evidence, variable_evidence
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement
from gpucoag.accuracy.subject import Subject
from gpucoag.arrays import Flags
from gpucoag.model.model import Model
from gpucoag.model.observables import hidden_name
from gpucoag.results.finite_size import missing_shares

# Both were tuned on bench.errors.
_SKEWED_MISS = 3  # half-widths, by which an interval can miss because the replicas are skewed
_SLIGHT_EVIDENCE = 0.01  # a relative bias from N that is too small to be blamed for a miss


@dataclass(frozen=True)
class Residual:
    """All its arrays are magnitudes.

    Attributes:
        miss: The run less the mean field and the biases. It is NaN where the solver has no answer.
        margin: The part of a miss that the noise and the uncertainty of the biases can explain.
        evidence: The relative bias from N that the run's own tail suggests.
        is_noise: Whether a miss beyond the margin is blamed on too few replicas, and not on N.
    """

    miss: Labelled
    margin: Labelled
    evidence: Labelled
    is_noise: Flags

    @property
    def excess(self) -> Labelled:
        """The miss beyond the margin, or 0 where that is unknown."""
        return self.miss.with_array(np.fmax((self.miss - self.margin).array, 0))


def residual_of(refinement: Refinement, biases: Iterable[Bias]) -> Residual | None:
    """Returns None for a solution or a finite system, whose distance from the mean field is no error."""
    subject = refinement.subject
    if not subject.has_particle_error:
        return None
    extrapolation = refinement.extrapolation()
    expected = extrapolation.limit
    uncertainty = extrapolation.limit_uncertainty
    for bias in biases:
        expected = expected + bias.signed
        uncertainty = uncertainty + bias.uncertainty
    miss = abs(subject.numbers - expected)

    evidence = _evidence_in_run(subject)
    # An interval that rests on few replicas can be far too narrow, and then more replicas are the cure.
    may_be_noise = ~subject.lineup.is_trusted | (miss.array < _SKEWED_MISS * subject.half_widths.array)
    return Residual(
        miss=miss,
        margin=subject.half_widths + uncertainty,
        evidence=evidence,
        is_noise=may_be_noise & (evidence.array < _SLIGHT_EVIDENCE),
    )


def _evidence_in_run(subject: Subject) -> Labelled:
    record = subject.record
    assert record
    evidence = particle_evidence(subject, missing_shares(record))
    evidence = evidence.with_array(np.minimum(evidence.array, 1))
    if not record.is_one_run:  # an extrapolation in N has removed the first order
        evidence = evidence * evidence
    smooth = _smooth_in_sums(subject.model)
    for name in evidence.observables:
        if name not in smooth:
            evidence.observable(name)[:] = 0
    if subject.has_exact_sizes:
        evidence = evidence + variable_evidence(subject)[:, None]
    return evidence


def _smooth_in_sums(model: Model) -> set[str]:
    """Returns the observables that the evidence applies to: sums over particles, and smooth functions of them.

    The others are variables, or belong to a finite system alone, as its largest particle does.
    """
    observables = model.observables
    names = [name for name in observables.all_named if observables[name].is_sum]
    names += [hidden_name(name) for name in observables.percentiles.wanted]
    placeholders = {name: np.ones((1, 1)) for name in names}
    return set(observables.with_derived(placeholders, model.params, ()))
