"""Particles of several components, against exact solutions, an exact chain and the urban plume."""

import math

import numpy as np
import pytest
from scipy import special, stats

import gpucoag
from gpucoag import Breakup, Growth, InputError, Loss, Method, Problem, Source
from gpucoag.planning.plan import Plan
from gpucoag.studies.cases import CASES, run_case
from tests.support.checks import EXAMPLES, assert_agrees, assert_same_counts, assert_within_errors, limit_for, slow_but
from tests.support.exact import difference
from tests.support.mixed_chain import law_of_difference

KINDS = [(1, 0), (1, 1), (2, 1), (1, 2)]
A, B = np.mgrid[:80, :80]
K = np.maximum(A + B, 1)


def from_monomers(kernel, time, particles, **options):
    start = ["monodisperse:size=1,weight=p,a=1", "monodisperse:size=1,weight=1-p,b=1"]
    observe = [f"c{a}{b} = a(x) == {a} and b(x) == {b}" for a, b in KINDS]
    options = {"params": {"k": 1, "p": 0.3}, "observe": observe, "grid": 64} | options
    return Problem(kernel, [time], particles, components=["a", "b"], initial=start, **options)


def _chances(p):
    return np.exp(A * np.log(p) + B * np.log(1 - p) - special.gammaln(A + 1) - special.gammaln(B + 1))


def constant(k, p):
    return (k / (1 + k)) ** (K - 1) / (1 + k) ** 2 * special.factorial(K) * _chances(p)


def unlike(k, p):
    s, a, b = 0.8 * k, A.astype(float), B.astype(float)
    with np.errstate(all="ignore"):
        densities = _chances(p) * a ** (b - 1) * b ** (a - 1) * s ** (K - 1.0) * np.exp(-s * (a * (1 - p) + b * p))
    return np.where(
        (A * B > 0) | (A + B == 1), np.where(A + B == 1, _chances(p) * np.exp(-s * (a * (1 - p) + b * p)), densities), 0
    )


def additive(k, p):
    total = k * p + 1 - p
    spread = (k * A + B) * -np.expm1(-total * 0.3) / total
    return np.exp(-total * 0.3 - spread) * _chances(p) * spread ** (K - 1.0)


def observed(density):
    """The kinds, and χ."""
    entropy = special.xlogy(K, K) - special.xlogy(A, A) - special.xlogy(B, B)
    density = density * (A + B > 0)
    masses = np.array([(density * A).sum(), (density * B).sum()])
    chi = np.expm1((density * entropy).sum() / masses.sum()) / np.expm1(stats.entropy(masses))
    return np.array([*(density[kind] for kind in KINDS), chi])


EXACT = {
    "constant": (from_monomers("k", 2, 20_000), constant, 0.417686),
    "unlike": (from_monomers("k*(a(x)*b(y) + a(y)*b(x))", 0.8, 20_000), unlike, 0.243526),
    "additive": (
        from_monomers("k*(a(x) + a(y)) + b(x) + b(y)", 0.3, 20_000, params={"k": 2, "p": 0.3}),
        additive,
        0.283306,
    ),
}


@pytest.mark.parametrize(
    ("method", "weighting"),
    [
        ("double", None),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("single", 0), ("independent", 0.5), ("plain", 1), ("double", 0.5)]
        ),
    ],
)
@pytest.mark.parametrize("name", slow_but(EXACT, "unlike"))
def test_exact_solutions_and_their_derivatives(name, method, weighting):
    problem, formula, chi = EXACT[name]
    assert observed(formula(**problem.params))[-1] == pytest.approx(chi, abs=1e-6)
    result = gpucoag.run(problem.replace(weighting=weighting), method, replicas=100, seed=1)
    names = [*(f"c{a}{b}" for a, b in KINDS), "chi"]

    def assert_near(estimates, expected):
        assert_within_errors(
            [estimate.mean[0] for estimate in estimates],
            expected,
            np.array([estimate.standard_error[0] for estimate in estimates]),
        )

    assert_near([result.observables[observable] for observable in names], observed(formula(**problem.params)))
    for parameter, sensitivity in result.sensitivities.items():
        exact = difference(lambda **params: observed(formula(**params)), problem.params, parameter, sensitivity.epsilon)
        assert_near([sensitivity.observables[observable].derivative for observable in names], exact)


@pytest.mark.slow
def test_among_few_particles_compositions_are_hypergeometric():
    """Whatever the kernel of the sizes, 3 of 10 monomers are spread over them evenly."""
    observe = ["three = x == 3", *(f"with{a} = x == 3 and a(x) == {a}" for a in range(4))]
    observables = gpucoag.run(
        from_monomers("k*(x + y)", 0.6, 10, observe=observe),
        "plain",
        replicas=100_000,
        seed=2,
        keep_replicas=True,
        finite=True,
    ).observables
    for a in range(4):
        excess = observables[f"with{a}"].samples - stats.hypergeom.pmf(a, 10, 3, 3) * observables["three"].samples
        assert_within_errors(excess.mean(), 0, excess.std() / math.sqrt(len(excess)))
    assert not observables["a"].variance.any()


def variance_errors(method, law):
    """How far the mean and the variance of an observable's difference are from the chain's, in standard errors."""
    kernel, replicas = "k*(a(x)*b(y) + a(y)*b(x)) + 0.5/k", 300_000
    problem = from_monomers(kernel, 1.5, 5, params={"k": 1, "p": 0.4}, wrt=["k"], observe="product = a(x)*b(x)")
    result = gpucoag.run(problem, Method(method, epsilon=1), replicas=replicas, seed=3, finite=True)

    def rate(side, x, y):
        k = 1.5 - side
        return (k * (x[0] * y[1] + y[0] * x[1]) + 0.5 / k) / 5

    monomers, majorant = [(1, 0)] * 2 + [(0, 1)] * 3, result.majorant() if law == "double" else None
    chances, values = law_of_difference(monomers, rate, 1.5, lambda a, b: a * b / 5, majorant)
    mean = chances @ values
    variance, fourth = (chances @ (values - mean) ** power for power in (2, 4))
    derivative = result.sensitivities["k"].observables["product"].derivative
    return np.abs([derivative.mean[0] - mean, derivative.variance[0] - variance]) / np.sqrt(
        [variance / replicas, (fourth - variance**2) / replicas]
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "single"])
def test_the_couplings_follow_their_generator(method):
    assert variance_errors(method, method).max() < limit_for(2)


@pytest.mark.slow
def test_the_generator_exposes_a_wrong_coupling_that_means_cannot():
    of_mean, of_variance = variance_errors("single", "double")
    assert of_mean < limit_for(1) < of_variance


@pytest.mark.parametrize("weighting", [None, 0.5])
@pytest.mark.slow
def test_passive_components_leave_the_law_of_sizes_alone(weighting):
    options = {"grid": 2, "weighting": weighting, "wrt": ["lam"]}
    bare = Problem("soot", [0.5, 1.5], 12, processes=[Source(0.5, 2), Loss(0.3)], **options)
    start = ["monodisperse:size=1,weight=1,a=1", "monodisperse:size=1,weight=2,b=1"]
    mixed = bare.replace(
        components=["a", "b"],
        initial=start,
        particles=12,
        concentration=1,
        processes=[Source(0.5, "monodisperse:size=2,a=0.5,b=0.5"), Loss(0.3)],
    )
    one, other = (
        gpucoag.run(problem, "plain", replicas=50_000, seed=seed).density for seed, problem in enumerate((bare, mixed))
    )
    assert_within_errors(
        one.mean[:, :8], other.mean[:, :8], np.hypot(one.standard_error[:, :8], other.standard_error[:, :8])
    )
    # A count's fourth central moment is below 3 σ⁴ + σ², as a Poisson count's is, so this bounds the variances' errors.
    np.testing.assert_allclose(
        one.variance[:, :4], other.variance[:, :4], rtol=limit_for(8) * math.sqrt(2 * 6 / 50_000)
    )


PASSIVE = Problem(
    "0.5*k*(cbrt(x) + cbrt(y))",
    [0.5, 1],
    8000,
    params={"k": 1, "f": 0.3},
    components=["a", "b", "c"],
    initial=["geometric:mean=2,weight=1,a=1", "geometric:mean=6,weight=1,a=f,b=1-f"],
    processes=[
        Source("k", "geometric:mean=3,b=1-f,c=f"),
        Loss("0.2*cbrt(x)"),
        Growth("k*sqrt(x)", 0.7, component="c"),
        Breakup("0.05*x"),
    ],
    observe="large = (a(x) + 2*f*b(x))*(x > 9)",
    grid=4,
)


@pytest.mark.parametrize("weighting", [None, 0.5])
@pytest.mark.slow
def test_each_components_mass_by_size_agrees_with_the_solver(weighting):
    result, exact = (
        gpucoag.run(PASSIVE.replace(weighting=weighting), replicas=150, seed=4),
        gpucoag.solve(PASSIVE, hops=True),
    )
    for name in "abc":
        mass = result.composition.mass[name]
        assert_within_errors(mass.mean[:, :5], exact.composition.mass[name][:, :5], mass.standard_error[:, :5])
        for parameter, sensitivity in result.sensitivities.items():
            assert_agrees(
                sensitivity.composition.mass[name].derivative,
                exact.composition_derivatives[parameter].mass[name][:, :6],
                slice(6),
            )
    for parameter, sensitivity in result.sensitivities.items():
        assert_agrees(sensitivity.observables["large"].derivative, exact.observable_derivatives[parameter]["large"])


@pytest.mark.slow
def test_the_urban_plume():
    """The values are from a separate simulation. They are good to 0.1%, and its air moves the number by 0.5%."""
    observe = [
        "chi_bc = chi(bc, so4 + nh4 + oc)",
        "with_bc = bc(x) > 0",
        "aged = diameter(x) > 100nm and 2*bc(x) < mass(x)",
    ]
    derive = {"total": "so4 + nh4 + oc + bc", "share": "with_bc/moment0"}
    problem = Problem.from_file(
        EXAMPLES / "plume.toml", observe=observe, derive=derive, wrt=["diesel", "dilution"], grid=16
    )
    result = gpucoag.run(problem, Method(epsilon="10%"), replicas=100, seed=5)
    # A class at 100 nm counts wholly for one side, which is a known error of the grid.
    table = {
        "moment0": ([12.307e9, 14.960e9, 6.523e9], 0.005),
        "total": ([13.7399e-9, 16.8758e-9, 13.3124e-9], 0),
        "bc": ([2.07069e-9, 3.56832e-9, 1.86655e-9], 0),
        "chi": ([0.5676, 0.5282, 0.6291], 0.002),
        "chi_bc": ([0.3273, 0.3942, 0.4074], 0.002),
        "share": ([0.7137, 0.8484, 0.6771], 0.002),
        "aged": ([2.1926e9, 2.5095e9, 2.1319e9], 0.015),
    }
    for name, (values, share) in table.items():
        estimate = result.observables[name]
        assert (
            np.abs(estimate.mean - values) < limit_for(21) * estimate.standard_error + share * np.array(values)
        ).all(), name
    slopes = [
        ("diesel", "chi", [-0.0879, -0.0445, -0.0772], 5e-4),
        ("dilution", "chi", [0.0169, 0.0171, 0.0916], 5e-4),
        ("diesel", "share", [0.185, 0.127, 0.143], 1e-3),
    ]
    for parameter, name, values, error in slopes:
        derivative, scale = result.sensitivities[parameter].observables[name].derivative, problem.params[parameter]
        assert_within_errors(scale * derivative.mean, values, np.hypot(scale * derivative.standard_error, error))


def test_a_kernel_whose_extreme_is_no_pure_particle_stays_under_its_bound():
    """Monomers that are half and half meet fastest. At first the number falls at half their kernel."""
    kernel = "1 + 16*a(x)*b(x)/x**2*a(y)*b(y)/y**2"
    start = [
        f"monodisperse:size=1,weight={weight},{fractions}"
        for weight, fractions in ((1e-9, "a=1"), (1, "a=0.5,b=0.5"), (1e-9, "b=1"))
    ]
    result = gpucoag.run(Problem(kernel, [1], 5000, components=["a", "b"], initial=start), seed=6)
    assert_agrees(result.observables["moment0"], [0.5])


@pytest.mark.parametrize("compute", ["cpu", gpucoag.Compute(layout="warp", batch_size=3)])
@pytest.mark.slow
def test_particles_that_outgrow_their_pages_take_the_same_path(compute, cupy_double, monkeypatch):
    expected, pages, rooms = run_case("mixed-plain", "cpu", 3), Plan.pages.fget, set()
    monkeypatch.setattr(Plan, "pages", property(lambda plan: rooms.add(plan.room) or max(pages(plan) // 8, 1)))
    assert_same_counts(run_case("mixed-plain", compute, 3), expected)
    assert len(rooms) > 2


@pytest.mark.slow
def test_it_is_saved_and_resumed(tmp_path):
    problem, method = CASES["mixed-weights"]
    gpucoag.run(problem, method, replicas=10, seed=7, out=tmp_path / "run.nc")
    assert_same_counts(
        gpucoag.resume(tmp_path / "run.nc", replicas=25), gpucoag.run(problem, method, replicas=25, seed=7)
    )


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        (
            {"kernel": "k*(1 - 8*a(x)*b(x)/x**2*(x > 1))*(1 - 8*a(y)*b(y)/y**2*(y > 1))"},
            "kernel is negative or undefined for some composition",
        ),
        ({"kernel": "k*a(x)*b(y)"}, r"\(100% a\).* It must be symmetric"),
        ({"kernel": "k/(a(x) + a(y))"}, "It must be finite"),
        ({"processes": [Loss("1/a(x)")]}, "rate of the loss is negative or has no finite bound"),
        ({"processes": [Loss("a(x) - b(x)")]}, "rate of the loss is negative or undefined"),
        ({"observe": "a(x)/b(x)"}, "undefined for a composition that occurs"),
    ],
)
def test_bad_formulas_of_the_amounts_are_refused(changes, complaint, backend):
    problem = from_monomers("k", 1, 50, grid=2).replace(**changes, params={"k": 1})
    with pytest.raises(InputError, match=complaint):
        gpucoag.run(problem, "plain", replicas=5, seed=8, compute=backend)
