"""From a model and a method to a job."""

from gpucoag.errors import InputError
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.model.review import review_problem
from gpucoag.planning.job import Job, Setup
from gpucoag.planning.planner import Planner
from gpucoag.planning.recent import Recent
from gpucoag.planning.schemes import SCHEMES, as_method, resolve
from gpucoag.posing.description import describe
from gpucoag.running.foresight import foresee

recent_setups = Recent[Setup](8)


def make_job(model: Model, asked: Method | str | None, seed: int) -> Job:
    model.require_start()
    method = as_method(asked, model)
    if method.majorant is not None and (model.is_weighted or model.kernel_law.of_size is not model.kernel_law.formula):
        raise InputError(
            "With weights, or a kernel that depends on composition or time, gpucoag fits the majorant. Leave out "
            "--majorant."
        )
    review_problem(model)
    SCHEMES[method.name].review(model)

    def fitted() -> Setup:
        resolved = resolve(method, model)
        return Setup.fitted(model, resolved, *foresee(model, resolved))

    if not Planner.of(model.reach()).has_small_tables:
        return Job(fitted(), seed, model)
    return Job(recent_setups.get(repr((describe(model), method)), fitted), seed, model)
