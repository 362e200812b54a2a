"""Checks that a saved run and a new request are the same run."""

from dataclasses import replace
from typing import Any

from gpucoag.errors import inform
from gpucoag.model.functions import require_same_functions
from gpucoag.model.method import Method, described
from gpucoag.model.model import Model, with_uncertain_in_wrt
from gpucoag.planning.job import Job
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.description import describe
from gpucoag.results.kept_counts import Keep
from gpucoag.results.record import Record, require_same

_COMPLAINT = "Cannot resume. The saved run and this one differ in"


def require_resumable(
    earlier: Record,
    model: Model,
    method: Method | str | None,
    *,
    seed: int | None,
    first_replica: int,
    keep: Keep,
) -> None:
    """Refuse a request that contradicts the saved run. A setting that is left at its default takes the saved value."""
    require_same_problem(earlier.model, model, _COMPLAINT)
    saved = {
        "method": described(earlier.job.method),
        "seed": earlier.job.seed,
        "first replica": earlier.replica_ranges[0].start,
        "keep replicas": earlier.keep >= Keep.OBSERVABLES,
        "keep densities": earlier.keep == Keep.SIZES,
    }
    requested = dict(saved)
    requested["method"] = described(_with_saved_defaults(method, earlier.job, model))
    if seed is not None:
        requested["seed"] = seed
    if first_replica:
        requested["first replica"] = first_replica
    if keep:
        requested["keep replicas"] = True
    if keep == Keep.SIZES:
        requested["keep densities"] = True
    require_same(saved, requested, _COMPLAINT)
    if model.has_exact_sizes and not earlier.model.has_exact_sizes:
        inform(
            "The saved run rounds sizes to the grid, so its growth goes on hopping. A new run would keep them exact."
        )


def require_same_problem(saved: Model, requested: Model, complaint: str, is_rounded: bool = True) -> None:
    """A saved answer keeps the grid that it began on, and its kind of sizes unless the user asks for the other."""
    kept = {"placed_grid": None}
    if requested.spec.exact_sizes is None:
        kept["exact_sizes"] = None
    first, second = (describe(with_uncertain_in_wrt(model), is_rounded) | kept for model in (saved, requested))
    require_same(first, second, complaint)
    require_same_functions(saved, requested, complaint)


def _with_saved_defaults(method: Method | str | None, job: Job, model: Model) -> Method:
    """Defaults may differ between versions, so a run goes on with those that it began with."""
    if method is None:
        method = job.method
    elif not isinstance(method, Method):
        method = Method(method)
    scheme = SCHEMES[method.name]
    if method.name != job.method.name or not scheme.divisor_name:
        return method
    defaults: dict[str, Any] = {
        scheme.divisor_name: job.setup.divisors | scheme.stated_divisors(with_uncertain_in_wrt(model), method),
        "one_sided": method.one_sided or job.method.one_sided,
    }
    return replace(method, **defaults)
