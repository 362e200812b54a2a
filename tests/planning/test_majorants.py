import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Method, Problem
from gpucoag.model import catalogue
from tests.support.checks import job_for

BUILT_IN = [name for name, entry in catalogue.BUILT_IN.items() if not entry.is_physical]


@pytest.mark.parametrize(
    "kernel", [*BUILT_IN, "a*min(x, y)", "a + 99*(x == 1001) + 99*(y == 1001)", "a*(x - y)**2/(x + y)"]
)
def test_automatic_majorants_hold_at_every_pair_and_repeat(kernel):
    problem = Problem(kernel, [1], 1500, params=None if kernel in BUILT_IN else {"a": 1})
    job, x = job_for(problem, "double", 1), np.arange(1, 1500)
    bound = job.setup.majorants[0](x[:, None], x)
    for side in job.plans[0].scheme.kernels:
        assert (side(x[:, None], x) <= bound)[x[:, None] + x <= 1500].all()
    assert job_for(problem, "double", 2).setup.majorants == job.setup.majorants


@pytest.mark.parametrize("method", ["double", "tangent"])
@pytest.mark.parametrize(("initial", "mean"), [(None, 6), ("lognormal:20,1.5", 60)])
@pytest.mark.parametrize("kernel", [*BUILT_IN, "a*(x - y)**2/(x + y)", "abs(x - y)**a", "a*(x + y > 12)"])
def test_automatic_majorants_stay_tight_where_rates_vanish_at_some_pairs(kernel, initial, mean, method):
    problem = Problem(kernel, [1], 16_384, params=None if kernel in BUILT_IN else {"a": 1}, initial=initial)
    plan, x = job_for(problem, method, 1).plans[0], np.arange(min(problem.initial), 600)
    density = np.exp(-x / mean)
    for index, majorant in enumerate(plan.majorants):
        rates = np.abs(plan.scheme.kernels[index](x[:, None], x))
        assert density @ rates @ density > density @ majorant(x[:, None], x) @ density / 3


@pytest.mark.parametrize("kernel", ["soot", "sedimentation", "product"])
def test_sums_of_weights_fit_at_the_largest_mass(kernel):
    small, plan = (job_for(Problem(kernel, [1], initial={1: n, 999: n}), "double", 1).plans[0] for n in (999, 10**9))
    tickets, sizes = plan.tickets[0, plan.slots.domain.cells].astype(float), plan.slots.domain.low[:, None]
    assert np.minimum((tickets / sizes).max(axis=0) * 1e12, tickets.max(axis=0) * 2e9).max() < 2**62
    assert plan.majorants[0](1, 999) < 1.1 * small.majorants[0](1, 999), "rounding to integers loosened it"


@pytest.mark.parametrize(
    ("kernel", "majorant", "complaint"),
    [
        ("x + 2*y", None, r"not symmetric.*\(1, 2\)"),
        ("1 + (x == 1001)*(y == 2)", None, "not symmetric"),
        ("5 - x - y", None, r"-1 for the pair of sizes \(1, 5\).*negative"),
        ("1/abs(x - y)", None, r"inf for the pair of sizes \(1, 1\)"),
        ("x*y", "x + y", r"pair of sizes \(2, 3\), above the majorant"),
        ("x + y", "sqrt(x*x + y*y)*2", "must multiply out"),
        ("x + y", "x + y + b", "Unknown name in the majorant 'b'"),
        ("1e-200*(x + y)", None, "double precision"),
    ],
)
def test_kernels_and_majorants_that_are_refused(kernel, majorant, complaint):
    with pytest.raises(InputError, match=complaint):
        job_for(Problem(kernel, [1], 5000), Method("plain", majorant=majorant), 1)


def test_a_kernel_need_only_be_valid_at_sizes_that_can_occur():
    assert gpucoag.run(Problem("1/log(x*y)", [1], initial={2: 30}), seed=1, compute="numpy").sizes.min() == 2


@pytest.mark.parametrize("kernel", ["fuchs", "transition", "turbulent", "golovin", "long"])
def test_on_a_grid_the_majorant_holds_at_every_pair_and_is_tight(kernel):
    problem = Problem(kernel, [1], initial="lognormal:median=1um,gsd=2.5", concentration="100/cm^3", grid=4)
    plan = job_for(problem, "double").plans[0]
    sizes, counts = (np.array(list(column)) for column in (problem.initial, problem.initial.values()))
    assert 0 < plan.slots.ratios[2:].max() <= 1
    rates, bounds = plan.scheme.kernels[0](sizes[:, None], sizes), plan.majorants[0](sizes[:, None], sizes)
    assert counts @ rates @ counts > counts @ bounds @ counts / 2


@pytest.mark.parametrize(("formula", "is_shared"), [("a*x*y + b*(x + y) + c", True), ("(x + y)**(a*b*c/4)", False)])
def test_many_differences_share_a_majorant_if_it_is_tight_for_each(formula, is_shared):
    problem = Problem(formula, [0.2], 20_000, params={"a": 1, "b": 1, "c": 1})
    job, sizes = job_for(problem, gpucoag.Method(epsilon=0.06)), np.arange(1, 9000, 37)
    assert (job.setup.planner._hull is not None) == is_shared
    for plan in job.plans:
        ratios = np.max([side(sizes[:, None], sizes) for side in plan.scheme.kernels], axis=0) / plan.majorants[0](
            sizes[:, None], sizes
        )
        assert ratios.max() <= 1
        assert ratios[0, 0] > 0.8


def test_a_shared_majorant_does_not_hide_a_side_that_is_not_symmetric():
    with pytest.raises(gpucoag.InputError, match="not symmetric"):
        gpucoag.run(Problem("a*x + b*y + c", [1], params={"a": 1, "b": 1, "c": 1}))
