"""From a model and a method to a job."""

from gpucoag import limits
from gpucoag.errors import InputError, warn
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.model.review import review_problem
from gpucoag.planning.job import Job, Setup
from gpucoag.planning.schemes import SCHEMES, as_method, resolve
from gpucoag.running.foresight import foresee
from gpucoag.running.kept_setups import kept_setup


def make_job(model: Model, asked: Method | str | None, seed: int) -> Job:
    """Check that the method suits the problem, and fit its majorants, or reuse those of a recent job."""
    model.require_start()
    capabilities.require(model, Task.SIMULATE)
    method = as_method(asked, model)
    if method.name != "plain" and len(model.wrt) > limits.MAX_DERIVATIVES:
        raise InputError(
            f"A run takes at most {limits.MAX_DERIVATIVES:,} derivatives, and this one has {len(model.wrt):,}. "
            "Use `solve`, which gives them all at once, or name some with --wrt."
        )
    if method.majorant is not None and model.has_exact_sizes:
        warn("With exact sizes a small pilot run finds the majorant, so --majorant has no effect.")
    elif method.majorant is not None:
        capabilities.require(model, Task.USE_OWN_MAJORANT)
    review_problem(model)
    SCHEMES[method.name].review(model)

    def fit_setup() -> Setup:
        resolved = resolve(method, model)
        if model.has_exact_sizes:
            return Setup.from_pilot(model, resolved)
        forecast, typical = foresee(model, resolved)
        return Setup.fitted(model, resolved, forecast, typical)

    setup = kept_setup(model, method, fit_setup)
    return Job(setup, seed, model.with_percentiles(setup.model.observables.percentiles))
