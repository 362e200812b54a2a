"""What only a stochastic model can answer."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import gpucoag
from gpucoag import InputError, Method, Problem, reference
from tests.support.checks import assert_agrees, assert_within_errors

DERIVE = {"mean": "moment1/moment0", "big": "largest > 5"}


def assert_has_law(sensitivity, laws):
    """`laws` has each side's means and standard deviations by name."""
    for name in laws[0]:
        upper, lower = (np.array(law[name]) for law in laws)
        for found, row in ((sensitivity.observables[name], 0), (sensitivity.spreads[name], 1)):
            exact = (upper[row], lower[row], (upper[row] - lower[row]) / sensitivity.epsilon)
            for estimate, right in zip((found.plus, found.minus, found.derivative), exact, strict=True):
                # A standard deviation's error comes from 16 groups, so its ratio follows Student's law.
                score = stats.norm.isf(
                    stats.t.sf(abs(estimate.mean - right) / estimate.standard_error, estimate.replicas - 1)
                )
                assert_within_errors(score / 1.2, 0, 1)  # 1.2 allows for the 24 or more such assertions


def moments(values, chances):
    mean = chances @ values
    return mean, np.sqrt(chances @ values**2 - mean**2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "independent"])
def test_largest_particles_and_derived_observables_follow_the_generator(method):
    problem = Problem("soot", [0.4], 9, observe=["largest", "second_largest"], derive=DERIVE)
    result = gpucoag.run(problem, Method(method, epsilon=0.8), replicas=100_000, seed=1)

    def law(lam):
        chain = reference.MasterEquation(problem.replace(params={"lam": lam}))
        rows = np.array([(each[-1], (0, *each)[-2], 9 / len(each), each[-1] > 5) for each in chain.states])
        return {
            name: moments(column, chain.probabilities) for name, column in zip(problem.observe, rows.T, strict=True)
        }

    assert_has_law(result.sensitivities["lam"], [law(2.5), law(1.7)])


def test_the_additive_kernels_binomial_law():
    problem = Problem("additive", [1], 50, derive={"few": "moment0 < 0.35"})
    result = gpucoag.run(problem, Method(epsilon=0.2), replicas=100_000, seed=2, keep_replicas=True)
    density = (1 + np.arange(50)) / 50

    def law(lam):
        chances = stats.binom.pmf(np.arange(50), 49, np.exp(-lam))[None]
        return {"moment0": moments(density, chances), "few": moments(1.0 * (density < 0.35), chances)}

    sensitivity = result.sensitivities["lam"]
    assert_has_law(sensitivity, [law(1.1), law(0.9)])
    upper = sensitivity.observables["moment0"].plus
    exact = (1 + stats.binom.ppf([0.25, 0.75], 49, np.exp(-1.1))) / 50
    np.testing.assert_allclose(upper.quantiles([0.25, 0.75])[:, 0], exact)
    assert upper.histogram()[0].sum() == 100_000


@pytest.mark.slow
def test_the_largest_particle_approaches_the_giant_component():
    def giant(lam):
        return optimize.brentq(lambda share: share + np.expm1(-2 * lam * share), 0.1, 1)

    problem = Problem("multiplicative", [2], 30_000, derive={"share": "largest/30000"})
    found = gpucoag.run(problem, replicas=150, seed=3).sensitivities["lam"].observables["share"]
    assert_within_errors(found.plus.mean, giant(1.015), found.plus.standard_error)
    assert_agrees(found.derivative, [(giant(1.015) - giant(0.985)) / 0.03])


@pytest.mark.slow
def test_tangent_and_solve_take_smooth_formulas_and_refuse_the_rest():
    problem = Problem("additive", [1], 20_000, derive={"mean": "lam*moment1/moment0"})
    exact = 2 * np.e  # of lam exp(lam)
    assert gpucoag.solve(problem).observable_derivatives["lam"]["mean"] == pytest.approx(exact)
    result = gpucoag.run(problem, "tangent", replicas=150, seed=4)
    assert_agrees(result.sensitivities["lam"].observables["mean"].derivative, [exact])
    for changes, reason in (({"observe": "largest"}, "no sum over"), ({"derive": "p=moment0 > 0.3"}, "a probability")):
        for action in (gpucoag.solve, lambda each: gpucoag.run(each, "tangent")):
            with pytest.raises(InputError, match=f"{reason}.*--method double"):
                action(problem.replace(**changes))


def test_a_formula_that_is_undefined_in_a_replica_is_named():
    with pytest.raises(InputError, match="ratio is undefined in a replica at t = 50"):
        gpucoag.run(Problem("soot", [50], 3, derive={"ratio": "largest/second_largest"}), seed=1)


def test_too_small_an_n_gets_a_warning_that_can_be_turned_off():
    problem = Problem("additive", [1, 5], 10_000)
    with pytest.warns(gpucoag.GpucoagWarning, match=r"N = 10,000 is too small.*t = 5, moment2.*larger N.*--finite"):
        gpucoag.run(problem, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gpucoag.run(problem, seed=1, finite=True)
        gpucoag.run(problem.replace(times=[1]), seed=1)


def test_the_extrapolated_interval_covers_the_mean_field_where_the_plain_one_does_not():
    found = gpucoag.extrapolate(Problem("additive", [1], 200), "plain", replicas=40_000, seed=5)
    plain, limit, bias = (each.observables["moment0"] for each in (found.at_n, found.result, found.bias))
    assert plain.mean - np.exp(-1) > 10 * plain.standard_error
    assert_within_errors(limit.mean, np.exp(-1), limit.standard_error)
    assert_within_errors(bias.mean, (1 - np.exp(-1)) / 200, bias.standard_error)
    assert limit.standard_error == pytest.approx(np.sqrt(5) * plain.standard_error, rel=0.02)


@pytest.mark.parametrize(
    "problem",
    [
        Problem("additive", [0.003], 200, time_factor="1000"),
        Problem("sedimentation", [0.6], 200, initial="geometric:mean=3", grid=8),
    ],
    ids=["a factor in time", "a kernel that is 0 between equal sizes"],
)
def test_too_few_particles_are_noticed_with(problem):
    with pytest.warns(gpucoag.GpucoagWarning, match="N = 200 is too small"):
        gpucoag.run(problem, "plain", replicas=50, seed=1)
