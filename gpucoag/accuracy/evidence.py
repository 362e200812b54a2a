"""What a run itself says about the errors of its step and its N, for where the solver cannot say it."""

from collections.abc import Sequence

import numpy as np

from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.subject import Subject
from gpucoag.arrays import Floats
from gpucoag.formula.node import names_in
from gpucoag.planning.response import Response
from gpucoag.results.finite_size import Evidence, missing_shares_of
from gpucoag.solving.mean_field import MeanField

_LARGEST_SEPARATION = 2  # of two positive values, as a share of their mean
_LEAST_DENOMINATOR = 0.1  # keeps the estimate finite where one of the two systems is near 0
_EMPTY_CLASS = 1e-30  # as a share of the largest density; a class below it holds only rounding


def step_evidence(subject: Subject) -> Labelled:
    """Estimates the magnitude of the steps' error, as if each number were exponential in the parameter.

    It follows from how far the two systems are apart. How far the rates bend between them is added.
    """
    magnitudes = abs(subject.numbers)
    beyond_noise = magnitudes.with_array(np.maximum((magnitudes - subject.half_widths.nan_as_zero()).array, 0))
    errors = subject.zeros()
    for index, (name, step) in enumerate(subject.steps.items()):
        with np.errstate(all="ignore"):
            separation = np.nan_to_num(step.epsilon * beyond_noise.derivative(name) / magnitudes.value)
        separation = np.minimum(separation, _LARGEST_SEPARATION)
        share = separation / 2 if step.direction else _central_share(separation)
        bend = Response(subject.model, name).bend(step)
        errors.derivative(name)[:] = magnitudes.derivative(name) * (share + bend)
        if index == 0 and not step.direction:
            # The values are the mean of the first parameter's two systems, which is too high by cosh(z) - 1.
            errors.value[:] = magnitudes.value * separation**2 / 8
    return errors


def _central_share(separation: Floats) -> Floats:
    """Returns the relative error of a central difference whose systems are this far apart, as a share of their mean.

    Systems at exp(±z) have a separation of 2 tanh(z), and this is sinh²(z)/3. That is twice the error of a true
    exponential, as a margin for other responses.
    """
    return np.asarray(separation**2 / 12 / np.maximum(1 - separation**2 / 4, _LEAST_DENOMINATOR))


def particle_evidence(subject: Subject, evidence: Sequence[Evidence]) -> Labelled:
    """Returns the relative bias that N causes in each number, from the evidence for the formulas in the size.

    A derivative has the bias of its value. A derived observable has the worst among those that it rests on and the
    number of particles. Every other column has that of the number of particles.
    """
    model = subject.model
    shares = dict(evidence)
    of_number = shares.get("moment0", np.zeros(len(model.times)))
    for name, node in model.observables.derived.items():
        of_inputs = [shares[used] for used in names_in(node) if used in shares]
        shares[name] = np.max([of_number, *of_inputs], axis=0)

    bias = subject.zeros()
    bias.distribution[:] = of_number[:, None]
    for name in bias.observables:
        bias.observable(name)[:] = shares.get(name, of_number)
    return bias


def variable_evidence(subject: Subject) -> Floats:
    """Returns the relative bias that comes from each replica having its own variables, by time.

    A smooth function of a variable that scatters is biased by about the variable's relative variance, which falls as
    1/N. It is taken relative to the variable's largest magnitude so far, so one that runs out does not count.
    """
    shares = np.zeros(len(subject.model.times))
    for name in subject.model.feedback.variables:
        peaks = np.maximum.accumulate(np.abs(np.nan_to_num(subject.numbers.observable(name)[0])))
        variances = subject.answer.replicas * np.nan_to_num(subject.standard_errors.observable(name)[0]) ** 2
        shares = np.maximum(shares, np.divide(variances, peaks**2, out=np.zeros_like(peaks), where=peaks > 0))
    return np.asarray(np.minimum(np.maximum.accumulate(shares), 1))


def solved_shares(solved: MeanField) -> list[Evidence]:
    """Returns the evidence that a run would give if it had the mean field's tail, which too few particles lack."""
    model = solved.system.model
    density = np.nan_to_num(solved.densities[0]) / model.compressions[:, None]
    outputs, classes = np.nonzero(density > _EMPTY_CLASS * density.max(initial=0))
    sizes = model.space.sizes(solved.keys)[classes]
    return missing_shares_of(model, outputs, sizes, model.space.counts(density[outputs, classes]))
