"""The engine against exact laws and published figures."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Method, Problem, reference
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.running.run import run_job
from tests.support.chains import chain_errors, fails
from tests.support.checks import assert_agrees, assert_within_errors, job_for

OF_MONOMERS = [name for name, entry in BUILT_IN.items() if not entry.is_physical]
DIFFERENCES = ["independent", "single", "double"]


def derivative(result):
    return next(iter(result.sensitivities.values())).derivative


@pytest.mark.parametrize("method", DIFFERENCES)
def test_mass_is_conserved_exactly_in_both_systems(method):
    result = gpucoag.run(Problem("soot", [0.5, 4, 100], 4096), method, replicas=50, seed=1, keep_replicas=True)
    mass = result.sensitivities["lam"].observables["moment1"]
    assert (mass.plus.samples == 1).all()
    assert (mass.minus.samples == 1).all()
    assert not mass.derivative.samples.any()


@pytest.mark.parametrize("method", DIFFERENCES)
def test_additive_means_at_finite_n(method):
    result = gpucoag.run(Problem("additive", [0.3, 1, 3], 100), method, replicas=60_000, seed=2)
    upper, lower = (
        reference.additive_finite(result.sizes, result.times[:, None], 100, lam).density for lam in (1.03, 0.97)
    )
    assert_agrees(derivative(result), (upper - lower) / 0.06)
    for estimate, exact in ((result.sensitivities["lam"].plus, upper), (result.sensitivities["lam"].minus, lower)):
        assert_within_errors(estimate.mean[:, :5], exact[:, :5], estimate.standard_error[:, :5])
    count = result.sensitivities["lam"].observables["moment0"].plus
    assert_within_errors(100 * count.mean, 1 + 99 * np.exp(-1.03 * result.times), 100 * count.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize("method", DIFFERENCES)
def test_soot_means_at_six_particles(method):
    result = gpucoag.run(Problem("soot", [1], 6), method, replicas=2_000_000, seed=3)
    assert_agrees(derivative(result), [[0.023209, 0.023911, 0.020370, 0.015485, 0.007451]], slice(5))


def test_soot_means_at_large_n():
    result = gpucoag.run(Problem("soot", [0.5, 1], 100_000), replicas=200, seed=4)
    mean_field = [
        [0.027324, 0.027524, 0.017534, 0.010127, 0.005314],
        [0.023130, 0.019940, 0.015585, 0.012077, 0.009366],
    ]
    assert_agrees(derivative(result), mean_field, slice(5))


# N × total variance at N = 16,384 and t = 1 to 4, from 400 replicas of a separate program with one entry per
# particle. Each has a relative standard error of at most that of one normal variance, √(2/399) = 7%.
VARIANCES = {
    "additive": {"independent": [188, 75, 28, 10.3], "single": [16.9, 12.4, 9.9, 6.8], "double": [12.7, 7.9, 4.1, 2.0]},
    "soot": {"independent": [379, 145, 80, 49], "single": [11.1, 12.3, 12.5, 12.6], "double": [9.1, 8.5, 7.5, 6.7]},
}


@pytest.mark.parametrize("kernel", VARIANCES)
@pytest.mark.slow
def test_variance_table(kernel):
    problem, variances = Problem(kernel, [1, 2, 3, 4], 16_384), {}
    for method, expected in VARIANCES[kernel].items():
        variances[method] = (
            16_384 * gpucoag.run(problem, method, replicas=1200, seed=5).sensitivities["lam"].total_variance
        )
        assert_within_errors(np.log(variances[method]), np.log(expected), np.sqrt(2 / 399 + 2 / 1199))
    assert (variances["double"] < variances["single"]).all()
    assert (variances["single"] < variances["independent"]).all()


def test_intervals_cover_about_95_percent():
    problem, runs = Problem("additive", [1], 100), 600
    exact = np.subtract(*(reference.additive_finite([1, 2, 3], 1, 100, lam).density for lam in (1.03, 0.97))) / 0.06
    job = job_for(problem, "double", 6)
    covered = []
    for first in range(0, 300 * runs, 300):
        result = gpucoag.Result(run_job(job, range(first, first + 300), gpucoag.Compute("cpu", threads=1)))
        low, high = (end[0, :3] for end in derivative(result).interval)
        covered.append((low <= exact) & (exact <= high))
    assert_within_errors(np.mean(covered, axis=0), 0.95, np.sqrt(0.95 * 0.05 / runs))


SMALL = Problem("soot", [0.3, 1], 8)


def small_run(method, **options):
    return gpucoag.run(SMALL, Method(method, epsilon=1, **options), replicas=400_000, seed=7)


@pytest.mark.parametrize(
    ("method", "cleanup"), [("double", True), ("single", True), ("double", False), ("independent", True)]
)
def test_engine_follows_the_generator(method, cleanup):
    result = small_run(method, cleanup=cleanup)
    assert fails(chain_errors(result, reference.LabelledChain(SMALL, result.method, result.majorant()))) == set()


@pytest.mark.slow
def test_double_follows_the_generator_under_a_loose_majorant_of_two_terms():
    problem = Problem("soot", [0.05, 0.3], initial={1: 3, 70: 2, 300: 2})
    result = gpucoag.run(
        problem, Method(epsilon=1, majorant="2*(x**-0.5 + y**-0.5)*(x**1.25 + y**1.25)"), replicas=400_000, seed=8
    )
    assert result.majorant().terms == 2
    assert result.events["rejected_first"][-1] > 1000
    assert fails(chain_errors(result, reference.LabelledChain(problem, result.method, result.majorant()))) == set()


@pytest.mark.parametrize(("method", "cleanup"), [("single", True), ("double", False)])
def test_the_generator_exposes_a_wrong_coupling_that_means_cannot(method, cleanup):
    result = small_run(method, cleanup=cleanup)
    double = reference.LabelledChain(SMALL, Method("double", epsilon=1), result.majorant())
    assert fails(chain_errors(result, double)) == {"variances", "labels"}


@pytest.mark.parametrize("method", ["single", "double"])
@pytest.mark.slow
def test_label_densities_approach_the_limit_system(method):
    method, distances = Method(method, epsilon=0.6, cleanup=False), []
    for particles in (10, 100, 20_000):
        problem = Problem("soot", [0.5], particles)
        groups = [gpucoag.run(problem, method, replicas=400_000 // particles, seed=seed) for seed in range(16)]
        limit = reference.limit_system(problem, method, groups[-1].majorant() if particles > 128 else None, max_size=96)
        exact = np.array([limit.plus[0, :4], limit.minus[0, :4], limit.shared[0, :4]])
        label_densities = np.array(
            [[density[0, :4] for density in run.sensitivities["lam"].label_densities.values()] for run in groups]
        )
        distances.append(np.abs(label_densities.mean(axis=0) - exact).sum())
    assert distances[0] > 4 * distances[1] > 16 * distances[2]
    assert_within_errors(label_densities.mean(axis=0), exact, label_densities.std(axis=0, ddof=1) / 4)


FORMULAS = {
    "a*(x**b + y**b)*(x**-b + y**-b)": {"b": 0.33, "a": 1},
    "gamma*sqrt(x^2 + y^2)/(1 + log(x*y)/3)": {"gamma": 0.7},
    "lambda*min(x, y)**(1/3) + (E if max(x, y) > 3 else exp(-abs(x - y)))": {"lambda": 0.6, "E": 1.5},
}


def any_problem(kernel, times, particles):
    params = FORMULAS.get(kernel)
    initial = {1: 0.5, 2: 0.25, 3: 0.25} if kernel == "sedimentation" else None
    # Early enough for the fast kernels to keep clear of gelation.
    scale = {"sedimentation": 0.04, "shear": 0.2, "multiplicative": 0.5}.get(kernel, 1)
    return Problem(
        kernel,
        np.multiply(times, scale),
        particles,
        params=params,
        wrt=[next(iter(params))] if params else None,
        initial=initial,
    )


@pytest.mark.parametrize("kernel", [*OF_MONOMERS, *FORMULAS])
@pytest.mark.slow
def test_every_kernel_agrees_with_the_master_equation_and_the_solver(kernel):
    for particles, replicas, source in ((8, 400_000, "at this N"), (50_000, 150, "")):
        result = gpucoag.run(any_problem(kernel, [0.3, 1], particles), replicas=replicas, seed=9)
        (name, sensitivity), *_ = result.sensitivities.items()
        if source:
            comparison = gpucoag.compare(result)[name]
            assert source in comparison.source
            assert_agrees(sensitivity.derivative, comparison.reference)
        else:
            solution = gpucoag.solve(result.problem, epsilon=sensitivity.epsilon)
            assert_agrees(sensitivity.derivative, solution.central_differences[name][:, :8], slice(8))


def test_multiplicative_kernel_runs_through_gelation():
    result = gpucoag.run(Problem("multiplicative", [2], 100_000, observe="x*(x > 1e4)"), "plain", replicas=100, seed=10)
    gel = result.observables["x*(x > 1e4)"]
    assert_within_errors(gel.mean, 0.796812, gel.standard_error)  # the root of g = 1 - exp(-2g)
    assert_within_errors(result.density.mean[0, 0], np.exp(-2), result.density.standard_error[0, 0])


def test_plain_run_has_the_master_equations_mean_and_variance():
    problem = Problem("soot", [0.2, 1], initial={1: 5, 4: 2}, concentration=0.7)
    result, exact = gpucoag.run(problem, "plain", replicas=300_000, seed=11), reference.MasterEquation(problem)
    assert_agrees(result.density, exact.density)
    counts = np.array([np.bincount(state, minlength=14)[1:] for state in exact.states]) * 0.1
    fourth = np.einsum("ts,tsx->tx", exact.probabilities, (counts[None] - exact.density[:, None]) ** 4)
    assert_within_errors(result.density.variance, exact.variance, np.sqrt((fourth - exact.variance**2) / 300_000))
