"""The passes in NumPy, on particles that do not merge, against closed forms and SciPy's integrators."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate

from gpucoag import Condensation, InputError, Problem, Source
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.passes import Passes
from gpucoag.planning.exact.schedule import Pass
from gpucoag.posing.problem import model_of
from tests.support import changing_answers, changing_cases
from tests.support.changing_answers import HOUR, NM, lognormal_sections, sphere_diameter, sphere_volume


class Course(NamedTuple):
    records: np.ndarray
    variables: np.ndarray
    added: np.ndarray
    vanished: np.ndarray
    failures: int


def passes_of(problem, least_size=0.0):
    model = model_of(problem)
    return Passes(Dynamics(model), model.params, least_size)


def posed(*processes, **arguments):
    return Problem("0", [1], processes=list(processes), **arguments)


def follow(passes, records, weights, variables, end, count):
    """Takes one system through so many equal passes."""
    records = np.array(records, dtype=float)
    weights = np.broadcast_to(weights, len(records))
    systems = np.zeros(len(records), dtype=np.int64)
    variables = np.array([variables], dtype=float)
    sums = passes.sums(records, weights, systems, variables, 0)
    added = vanished = failures = 0
    for index in range(count):
        begin = end * index / count
        passed = passes.advanced(records, weights, systems, variables, sums, Pass(begin, begin, begin + end / count))
        records, variables, sums = passed.records, passed.variables, passed.sums
        added += passed.added[0]
        vanished += passed.vanished[0]
        failures += passed.failures[0]
    return Course(records, variables[0], added, vanished, failures)


def integrated(rates, start, end):
    return integrate.solve_ivp(rates, (0, end), start, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]


CORES = np.array([1.0, 2.0])
COATED = np.column_stack([CORES, [0, 3]])
WEIGHTS = np.array([1, 0.5])


def coating(*rates):
    return passes_of(
        posed(
            *(Condensation(rate, component="coat", vapour="gas", name=f"p{i}") for i, rate in enumerate(rates)),
            components=["core", "coat"],
            initial="monodisperse:size=1,core=1",
            variables={"gas": {"start": 0, "rate": "0.3*(1 + sin(t))"}},
        )
    )


def right_coating(speed, end):
    def rates(time, state):
        sizes = CORES + state[:2]
        gains = speed * np.cbrt(sizes) * (state[2] - state[:2] / sizes)
        return [*gains, 0.3 * (1 + np.sin(time)) - WEIGHTS @ gains]

    return integrated(rates, [0, 3, 0], end)


def test_the_error_is_of_second_order():
    passes = coating("cbrt(x)*(gas - coat(x)/x)")
    errors = []
    for count in (32, 64):
        course = follow(passes, COATED, WEIGHTS, [0], 4, count)
        errors.append(np.abs([*course.records[:, 1], *course.variables] - right_coating(1, 4)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def test_passes_may_be_a_million_times_longer_than_equilibration():
    course = follow(coating("1e7*cbrt(x)*(gas - coat(x)/x)"), COATED, WEIGHTS, [0], 4, 32)
    np.testing.assert_allclose([*course.records[:, 1], *course.variables], right_coating(1e7, 4), rtol=1e-3)


def test_gain_and_loss_as_two_processes_are_one_net_rate():
    net = follow(coating("1e3*cbrt(x)*(gas - coat(x)/x)"), COATED, WEIGHTS, [0], 4, 8)
    apart = follow(coating("1e3*cbrt(x)*gas", "-1e3*cbrt(x)*coat(x)/x"), COATED, WEIGHTS, [0], 4, 8)
    np.testing.assert_allclose(apart.records, net.records, rtol=1e-4)
    assert apart.added[0] > 1000
    assert apart.added.sum() == pytest.approx(WEIGHTS @ (apart.records - COATED)[:, 1])


@pytest.mark.parametrize(("count", "tolerance"), [(1, 1e-2), (15, 3e-3), (60, 1e-3)])
def test_two_seeds_agree_with_moving_sections_and_keep_their_mass(count, tolerance):
    small, shares = lognormal_sections(30 * NM, 1.3, 80)
    large, _ = lognormal_sections(80 * NM, 1.3, 80)
    records = np.vstack([np.outer(sphere_volume(small), [1, 0]), np.outer(sphere_volume(large), [0.2, 0.8])])
    weights = 1e11 * np.tile(shares, 2)
    course = follow(passes_of(changing_cases.two_seeds()), records, weights, [0], HOUR, count)

    diameters = sphere_diameter(course.records.sum(axis=1))
    above = weights @ (1 / (1 + (100 * NM / diameters) ** 16))
    answers = [above, course.variables[0], weights @ diameters / weights.sum()]
    np.testing.assert_allclose(answers, changing_answers.two_seeds()[1:], rtol=tolerance)
    condensed = 1000 * weights @ (course.records - records)[:, 1]
    assert condensed + course.variables[0] == pytest.approx(5e-12 * HOUR, rel=1e-13)
    assert (course.failures > 0) == (count == 1)


def test_particles_of_three_volatile_components_ripen_without_shortened_steps():
    """Each component equilibrates about 100 times faster than a pass, but their sum is slow."""
    saturations = np.array([1, 3, 10])
    names = ["a", "b", "c"]
    problem = posed(
        *(
            Condensation(
                f"100*cbrt(x)*(gas_{name} - {saturation}*{name}(x)/x*exp(0.002/cbrt(x)))",
                component=name,
                vapour=f"gas_{name}",
            )
            for name, saturation in zip(names, saturations, strict=True)
        ),
        components=names,
        initial="monodisperse:size=1,a=1",
        variables={f"gas_{name}": {"start": 0, "rate": "0"} for name in names},
    )
    shares = np.array([0.4, 0.3, 0.3])
    records = np.outer([1, 2, 5], shares)
    gases = 1.001 * saturations * shares

    def rates(_, state):
        amounts = state[:9].reshape(3, 3)
        sizes = amounts.sum(axis=1, keepdims=True)
        gains = 100 * np.cbrt(sizes) * (state[9:] - saturations * amounts / sizes * np.exp(0.002 / np.cbrt(sizes)))
        return [*gains.ravel(), *-gains.sum(axis=0)]

    expected = integrated(rates, [*records.ravel(), *gases], 4)[:9].reshape(3, 3)
    assert expected[0].sum() < 0.8
    course = follow(passes_of(problem), records, 1, gases, 4, 32)
    np.testing.assert_allclose(course.records, expected, rtol=0.02)
    assert course.failures == 0
    np.testing.assert_allclose(course.records.sum(axis=0) + course.variables, records.sum(axis=0) + gases, rtol=1e-13)


def test_nuclei_grow_manyfold_in_one_pass():
    sizes = np.array([1, 100, 1e6])
    course = follow(passes_of(posed(Condensation("2*sqrt(x)"))), sizes[:, None], 1, [], 30, 1)
    np.testing.assert_allclose(course.records[:, 0], (np.sqrt(sizes) + 30) ** 2, rtol=0.01)


def test_kelvin_evaporation_gives_the_vapour_all_of_the_particles_that_vanish():
    problem = posed(
        Condensation("-3*cbrt(x)**2*exp(4/cbrt(x))", vapour="gas"), variables={"gas": {"start": 0, "rate": "0"}}
    )
    diameters = np.arange(1.0, 20)
    lifetimes = np.array([integrate.quad(lambda d: np.exp(-4 / d), 0, diameter)[0] for diameter in diameters])
    course = follow(passes_of(problem, least_size=1e-3), diameters[:, None] ** 3, 1, [0], 6, 40)
    np.testing.assert_array_equal(course.records[:, 0] == 0, lifetimes < 6)
    assert course.vanished == np.sum(lifetimes < 6)
    assert course.records.sum() + course.variables[0] == pytest.approx(np.sum(diameters**3), rel=1e-14)


def test_a_variable_follows_a_sum_over_growing_particles():
    problem = posed(
        Condensation("x"), observe=["total = x"], variables={"v": {"start": 1, "rate": "-total*v"}}, exact_sizes=True
    )
    course = follow(passes_of(problem), [[1], [2]], 0.5, [1], 1, 40)
    assert course.variables[0] == pytest.approx(np.exp(-1.5 * (np.e - 1)), rel=3e-3)


def test_a_new_particle_grows_from_the_moment_at_which_it_entered():
    passes = passes_of(posed(Source(1, 1), Condensation("3")))
    records = np.array([[2.0, 0], [2, 2 * 0.25], [2, 2 * -0.5]])
    assert passes.dynamics.fields.delay == 1
    np.testing.assert_allclose(follow(passes, records, 1, [], 1, 1).records, [[5, 0], [5.75, 0], [3.5, 0]])


def test_an_aggregate_keeps_its_primaries_as_it_grows():
    problem = posed(Condensation(speed="1nm/s"), shape="aggregate", initial="monodisperse:size=10nm,number=1/cm^3")
    record = 50 * np.array([sphere_volume(10 * NM), np.pi * (10 * NM) ** 2])
    volume, area = follow(passes_of(problem), [record], 1, [], 20, 4).records[0]
    assert volume > 1.2 * record[0]
    assert area**3 / (36 * np.pi * volume**2) == pytest.approx(50, rel=1e-12)


def test_a_system_does_not_depend_on_the_others_in_its_batch():
    passes = coating("30*cbrt(x)*(gas - coat(x)/x)")
    gases = np.array([[0.0], [50], [0.6]])
    records = np.tile(COATED, (3, 1))
    together = passes.advanced(
        records, np.tile(WEIGHTS, 3), np.arange(3).repeat(2), gases, np.zeros((3, 0)), Pass(0, 0, 4)
    )
    alone = [follow(passes, COATED, WEIGHTS, gas, 4, 1).records for gas in gases]
    np.testing.assert_allclose(together.records, np.vstack(alone), rtol=1e-13)


def using_up(rate):
    problem = posed(Condensation(rate, vapour="gas"), variables={"gas": {"start": 1, "rate": "0"}})
    return follow(passes_of(problem), [[1]], 1, [1], 4.3, 3)


@pytest.mark.parametrize("rate", ["0.5 if gas > 0 else 0", "sqrt(gas)"])
def test_a_vapour_may_be_used_up_in_a_finite_time(rate):
    assert using_up(rate).records[0, 0] == pytest.approx(2, rel=1e-5)


def test_a_negative_vapour_is_named_with_the_time():
    with pytest.raises(InputError, match=r"vapour gas .*negative.* t = (2\b|1\.9999)"):
        using_up("0.5")


def test_a_variable_that_blows_up_is_named_with_the_time():
    problem = posed(Condensation("1"), variables={"heat": {"start": 1, "rate": "heat**2"}})
    with pytest.raises(InputError, match=r"variable heat .* t = 0\.9"):
        follow(passes_of(problem), [[1]], 1, [1], 2, 8)


def test_an_undefined_rate_is_named():
    with pytest.raises(InputError, match=r"rate of .*condensation.* undefined"):
        follow(passes_of(posed(Condensation("sqrt(5 - x)"))), [[9]], 1, [], 1, 1)
