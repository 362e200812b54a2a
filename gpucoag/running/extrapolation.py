"""Removes the bias of order 1/N, from runs at two values of N."""

from dataclasses import dataclass

from gpucoag import checks
from gpucoag.errors import InputError, inform, warn
from gpucoag.model.derived import require_smooth
from gpucoag.model.method import Method
from gpucoag.posing.copies import at_params, changed_model
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.results.extrapolated import CombinedRecord
from gpucoag.results.finite_size import missing_shares, unwarned_of_finite_size
from gpucoag.results.result import Result, record_of
from gpucoag.running.driver import Progress
from gpucoag.running.run import run
from gpucoag.running.settings import Compute

_LARGEST_SHARE = 0.4  # of missing pairs, beyond which terms in 1/N² are no longer small
_SMALLER_REPLICAS_FROM = 2**61


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """Each reads like any result. Only the last can be saved as NetCDF.

    Attributes:
        result: The estimates for N → ∞, whose intervals allow for both runs.
        bias: The run at N, less those estimates.
        at_n: The run at N itself.
        fraction: The smaller run has N over this many particles, and this many times the replicas.
    """

    result: Result
    bias: Result
    at_n: Result
    fraction: int


def extrapolate(
    problem: Problem,
    method: Method | str | None = None,
    *,
    fraction: int = 2,
    replicas: int | None = None,
    seed: int | None = None,
    compute: Compute | str = "auto",
    progress: Progress | None = None,
) -> Extrapolation:
    """Run at N and at N/`fraction`, and remove the term in 1/N. The other arguments are those of `run`.

    It takes twice the time of a run. At the default fraction the intervals are √5 times as wide, and a bias of
    order 1/N² remains.
    """
    model = model_of(problem)
    require_smooth(model.observables.derived, model.observables.names, "Extrapolation")
    fraction = checks.whole("The fraction of an extrapolation", fraction, 2, 100)
    if model.particles < 2 * fraction:
        raise InputError(f"Extrapolation needs N of at least {2 * fraction}.")
    smaller = at_params(model, {}, particles=model.particles // fraction)
    if rounded := smaller.start.rounded:  # both runs need the very same start
        start = dict(zip(rounded.sizes.tolist(), (fraction * rounded.counts).tolist(), strict=True))
        model = changed_model(model, initial=start, concentration=model.concentration)
        if model.particles != problem.particles or not model.start.is_monomers:
            inform(
                f"The start was rounded to N = {smaller.particles:,}, and taken {fraction} times for N = "
                f"{model.particles:,}."
            )

    def report(before: int) -> Progress | None:
        return progress and (lambda done, total: progress(before + done / total, 2))

    with unwarned_of_finite_size():
        own = run(problem_of(model), method, replicas=replicas, seed=seed, compute=compute, progress=report(0))
        options = {"replicas": fraction * own.replicas, "seed": own.seed, "first_replica": _SMALLER_REPLICAS_FROM}
        other = run(problem_of(smaller), own.method, **options, compute=compute, progress=report(1))  # type: ignore[arg-type]
    records = record_of(own), record_of(other)
    for name, shares in missing_shares(records[1]):
        if shares.max() > _LARGEST_SHARE:
            warn(
                f"N is too small for {name} to be extrapolated at t = {model.times[shares.argmax()]:g}: its bias is "
                "far from a term in 1/N. Give a larger N."
            )
            break
    share = smaller.particles / (model.particles - smaller.particles)
    limit, bias = (
        Result(CombinedRecord.of(*records, coefficients)) for coefficients in ((1 + share, -share), (-share, share))
    )
    return Extrapolation(limit, bias, own, fraction)
