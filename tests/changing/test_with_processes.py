"""Exact sizes together with every other process, against the solver on a fine grid."""

import functools

import pytest

import gpucoag
from gpucoag import Breakup, Condensation, Growth, Loss, Problem, Source
from tests.support.changing_answers import central_difference
from tests.support.changing_checks import DIFFERENCES, assert_near, finite_size_bias, observed, simulate

pytestmark = pytest.mark.slow

JUMPS = [
    Source("2e8/m^3/s", "lognormal:median=40nm,gsd=1.3"),
    Loss("3e-4*50nm/diameter(x)"),
    Growth("boost*1e-3*diameter(x)/50nm", 4e-23),
    Breakup("2e-4*(diameter(x)/100nm)**3", "halves"),
]
EVENTS_ONLY = Problem(
    "fuchs",
    ["10min", "30min"],
    2000,
    initial="lognormal:median=60nm,gsd=1.4,number=3e5/cm^3",
    params={"boost": 1},
    wrt=["boost"],
    processes=JUMPS,
    observe=["surface = pi*diameter(x)**2"],
    exact_sizes=True,
)
WITH_VAPOUR = EVENTS_ONLY.replace(
    processes=[*JUMPS, Condensation("boost*0.2*pi*diameter(x)**2*(gas - 2e-8)", vapour="gas")],
    variables={"gas": {"start": "100ug/m^3", "rate": "2e-11kg/m^3/s"}},
    passes=60,
)
PROBLEMS = {"events only": EVENTS_ONLY, "with a vapour": WITH_VAPOUR}
NAMES = ["moment0", "moment1", "moment2", "surface", "loss_number", "loss_mass", "growth_mass", "breakup_number"]
SOLVER_BIAS = 1e-3  # the grid of 32 is nearer than this to that of 64


@functools.cache
def solved(case, boost):
    return gpucoag.solve(PROBLEMS[case].replace(params={"boost": boost}, wrt=[], grid=32)).observables


def names_of(case):
    return [*NAMES, "gas", "condensation_mass"] if case == "with a vapour" else NAMES


@pytest.mark.parametrize("weighting", [None, 0.5])
def test_a_plain_run_agrees_with_the_solver(weighting):
    case = "with a vapour"
    result = simulate(PROBLEMS[case].replace(weighting=weighting), "plain", 100)
    for name in names_of(case):
        assert_near(result.observables[name], solved(case, 1)[name], bias=SOLVER_BIAS + finite_size_bias(result))


@pytest.mark.parametrize(
    ("case", "method", "weighting"),
    [
        ("events only", "double", None),
        *(("with a vapour", method, weighting) for method in DIFFERENCES for weighting in (None, 0.5)),
    ],
)
def test_a_difference_agrees_with_the_solver(case, method, weighting):
    result = simulate(PROBLEMS[case].replace(weighting=weighting), method, 60)
    bias = SOLVER_BIAS + finite_size_bias(result)
    for name in names_of(case):
        value, slope = central_difference(lambda boost, name=name: solved(case, boost)[name], 1)
        assert_near(observed(result)[name].value, value, bias=bias)
        assert_near(observed(result)[name].derivative, slope, bias=bias)
