"""Removes the bias of order 1/N, from runs at two values of N."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpucoag import checks
from gpucoag.errors import InputError, Interrupted, inform, warn
from gpucoag.fields.comparison import Comparison
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.model.typed_units import TypedUnits
from gpucoag.posing.copies import at_params, changed_model
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.reprs import counted
from gpucoag.results.extrapolated import CombinedRecord
from gpucoag.results.finite_size import missing_shares, unwarned_of_finite_size
from gpucoag.results.record import Record
from gpucoag.results.result import Result, record_of
from gpucoag.running.driver import Progress
from gpucoag.running.run import run
from gpucoag.running.settings import Compute
from gpucoag.running.signals import interrupted_with

_LARGEST_SHARE = 0.4  # of missing pairs, beyond which terms in 1/N² are no longer small
_SMALLER_REPLICAS_FROM = 2**61  # far from the first run's replicas, so that the two are independent


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """The three results of an extrapolation. Only `at_n` can be saved as NetCDF.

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

    def __repr__(self) -> str:
        replicas = counted(self.at_n.replicas, "replica")
        return f"<Extrapolation of {self.at_n.problem!r} from N and N/{self.fraction}: {replicas} at N>"

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        comparisons: Mapping[str, Comparison] | None = None,
        *,
        relative: bool = False,
        observable: str | None = None,
        panel: str | int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the estimates for N → ∞. `gpucoag.plot` explains the arguments."""
        return self.result.plot(path, comparisons, relative=relative, observable=observable, panel=panel, ax=ax)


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
    order 1/N² remains. If it is interrupted, the exception has what is finished of the run at N.
    """
    model = model_of(problem)
    capabilities.require(model, Task.EXTRAPOLATE)
    fraction = checks.whole("The fraction of an extrapolation", fraction, 2, 100)
    if model.particles < 2 * fraction:
        raise InputError(f"Extrapolation needs N of at least {2 * fraction}.")
    smaller = at_params(model, {}, particles=model.particles // fraction)
    model = _with_start_of(model, smaller, fraction)

    at_n = None
    try:
        with unwarned_of_finite_size():
            at_n = run(
                problem_of(model),
                method,
                replicas=replicas,
                seed=seed,
                compute=compute,
                progress=_as_one_of_two(progress, runs_done=0),
            )
            at_smaller_n = run(
                problem_of(smaller),
                at_n.method,
                replicas=fraction * at_n.replicas,
                seed=at_n.seed,
                first_replica=_SMALLER_REPLICAS_FROM,
                compute=compute,
                progress=_as_one_of_two(progress, runs_done=1),
            )
    except KeyboardInterrupt as stop:
        if at_n is None and isinstance(stop, Interrupted):
            at_n = stop.result
        if at_n is None:
            raise
        raise interrupted_with(at_n, stop, "This is the run at N alone, and not an extrapolation.") from None
    larger_record = record_of(at_n)
    smaller_record = record_of(at_smaller_n)
    _warn_of_higher_orders(smaller_record)
    # If the bias is b/N, that at the larger N is this share of the difference between the two runs.
    share = smaller.particles / (model.particles - smaller.particles)
    return Extrapolation(
        result=Result(CombinedRecord.of(larger_record, smaller_record, (1 + share, -share))),
        bias=Result(CombinedRecord.of(larger_record, smaller_record, (-share, share))),
        at_n=at_n,
        fraction=fraction,
    )


def _with_start_of(model: Model, smaller: Model, fraction: int) -> Model:
    """Both runs need the very same start. So one that is rounded to whole particles is rounded for the smaller N."""
    rounded = smaller.start.rounded
    if not rounded:
        return model
    start = dict(zip(rounded.sizes.tolist(), (fraction * rounded.counts).tolist(), strict=True))
    larger = changed_model(model, initial=start, concentration=model.concentration)
    if larger.particles != model.particles or not larger.start.is_monomers:
        inform(
            f"The start was rounded to N = {smaller.particles:,}, and taken {fraction} times for N = "
            f"{larger.particles:,}."
        )
    return larger


def _as_one_of_two(progress: Progress | None, runs_done: int) -> Progress | None:
    if progress is None:
        return None

    def report(done: float, total: int) -> None:
        progress(runs_done + done / total, 2)

    return report


def _warn_of_higher_orders(record: Record) -> None:
    for name, shares in missing_shares(record):
        if shares.max() > _LARGEST_SHARE:
            when = TypedUnits(record.model).time.text(record.model.times[shares.argmax()])
            warn(
                f"N is too small for {name} to be extrapolated at t = {when}: its bias is "
                "far from a term in 1/N. Give a larger N."
            )
            return
