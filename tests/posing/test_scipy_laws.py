"""Starts and sources that are distributions of scipy.stats."""

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import InputError, Problem
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.problem import model_of

LOG_GSD = np.log(1.6)


def moment(problem, power):
    start = model_of(problem).start
    return start.shares @ start.space.sizes(start.keys).astype(float) ** power


def physical(initial, **changes):
    return Problem("fuchs", [60], initial=initial, **{"concentration": "1e5/cm^3"} | changes)


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(3, scale=2000),
        stats.weibull_min(1.5, scale=5000),
        stats.uniform(1000, 500),
        stats.norm(5000, 400),
        stats.pareto(4.5, scale=1000),
        stats.rv_histogram(([1, 0, 3], [1000, 2000, 3000, 5000]), density=False),
        stats.Normal(mu=5000, sigma=400),
        stats.Mixture([stats.Normal(mu=5000, sigma=40), stats.Normal(mu=9e4, sigma=4000)], weights=[0.3, 0.7]),
    ],
)
def test_a_continuous_law_keeps_its_mean(law):
    assert moment(Problem("additive", [1], initial=law, grid=32), 1) == pytest.approx(law.mean(), rel=1e-5)


def test_a_discrete_law_keeps_each_probability():
    start = model_of(Problem("additive", [1], initial=stats.poisson(3, loc=1), grid=32)).start
    np.testing.assert_allclose(start.shares[:15], stats.poisson(3).pmf(np.arange(15)), rtol=1e-9)
    binomial = Problem("additive", [1], 4000, initial=stats.Binomial(n=80, p=0.5), grid=64)
    assert moment(binomial, 2) == pytest.approx(40**2 + 20)


def test_whole_sizes_stay_whole():
    problem = Problem("additive", [1], 1000, initial=stats.randint(1, 5))
    assert problem.grid is None
    assert problem.initial == {1: 250, 2: 250, 3: 250, 4: 250}


def test_the_unit_says_whether_it_is_of_diameters_or_volumes():
    mean_volume = np.pi / 6 * 1e-21 * np.exp(4.5 * LOG_GSD**2)
    by_diameter = physical({"law": stats.lognorm(LOG_GSD, scale=100), "unit": "nm"})
    by_volume = physical({"law": stats.lognorm(3 * LOG_GSD, scale=np.pi / 6 * 1e-3), "unit": "um^3"})
    assert moment(by_diameter, 1) == pytest.approx(mean_volume, rel=2e-5, abs=0)
    assert moment(by_volume, 1) == pytest.approx(mean_volume, rel=2e-5, abs=0)


def test_modes_and_a_source_match_the_built_in_laws():
    def solved(first, second, entering):
        problem = physical([first, second], concentration=None, grid=4, processes=[gpucoag.Source(1e8, entering)])
        return gpucoag.solve(problem).observables

    def law(median):
        return {"law": stats.lognorm(LOG_GSD, scale=median), "unit": "nm"}

    ours = solved(law(50) | {"number": "1e6/cm^3"}, "lognormal:median=200nm,gsd=1.6,number=1e5/cm^3", law(30))
    typed = solved(
        "lognormal:median=50nm,gsd=1.6,number=1e6/cm^3",
        "lognormal:median=200nm,gsd=1.6,number=1e5/cm^3",
        "lognormal:median=30nm,gsd=1.6",
    )
    for name in ("moment0", "moment1"):
        np.testing.assert_allclose(ours[name], typed[name], rtol=2e-5)


def test_a_problem_file_holds_it_as_a_table(tmp_path):
    problem = Problem("additive", [1], initial=stats.gamma(3, scale=200), grid=8)
    (tmp_path / "problem.toml").write_text(problem_text(model_of(problem)))
    assert Problem.from_file(tmp_path / "problem.toml").initial == problem.initial


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        (stats.lognorm(0.4, scale=1e-7), "does not say what its numbers are"),
        ({"law": stats.lognorm(0.4), "unit": "kg"}, "a length or a volume"),
        ({"law": stats.lognorm(0.4), "units": "nm"}, "Did you mean 'unit'"),
        ({"law": stats.lognorm, "unit": "nm"}, "needs its parameters"),
        ({"law": stats.lognorm(-1), "unit": "nm"}, "cannot take"),
        ({"law": stats.lognorm([0.3, 0.4]), "unit": "nm"}, "one distribution"),
        ({"law": stats.norm(100, 50), "unit": "nm"}, "0.023 of the particles a size of 0 or less"),
        ({"law": stats.pareto(2.5, scale=50), "unit": "nm"}, "so long a tail"),
    ],
)
def test_what_is_unclear_is_refused(initial, message):
    with pytest.raises(InputError, match=message):
        physical(initial)


def test_a_unit_needs_a_physical_problem():
    with pytest.raises(InputError, match="mass in monomers"):
        Problem("additive", [1], initial={"law": stats.gamma(3), "unit": "nm"})
