"""The steps of a property's own equation, against closed forms and SciPy's integrators."""

import numpy as np
import pytest

from gpucoag import InputError, Problem
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.records import fresh_records
from gpucoag.planning.exact.relaxation import Relaxation
from gpucoag.posing.problem import model_of
from tests.support.changing_answers import NM, lone_aggregate_area, sphere_volume
from tests.support.changing_cases import reactor


def properties_at(time, tolerance=1e-3, sizes=(1.0, 4.0), **properties):
    """Returns them by particle and property."""
    model = model_of(Problem("constant", [1], properties=properties))
    dynamics = Dynamics(model)
    records = fresh_records(dynamics, model.params, np.array(sizes))
    return Relaxation(dynamics, model.params).relaxed(records, time, {}, tolerance)[:, 1 : 1 + len(properties)]


@pytest.mark.parametrize("time", [1e-3, 1, 1e9])
def test_a_linear_rate_is_followed_exactly(time):
    areas = properties_at(time, area={"start": "x", "rate": "(sqrt(x) - area(x))/2"})
    np.testing.assert_allclose(areas[:, 0], [1, 2 + 2 * np.exp(-time / 2)], rtol=1e-14)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_sintering_keeps_its_tolerance_from_slow_to_stiff(tolerance):
    model = model_of(reactor())
    dynamics = Dynamics(model)
    area = dynamics.fields.area
    diameters = np.array([2, 10, 30]) * NM
    records = 200 * fresh_records(dynamics, model.params, sphere_volume(diameters))
    times = [1e-4, 1e-2, 1, 100]
    expected = [
        lone_aggregate_area(record[0], record[area], lambda primary: 0.01 * (primary / (10 * NM)) ** 4, times)
        for record in records
    ]
    areas = [Relaxation(dynamics, model.params).relaxed(records, time, {}, tolerance)[:, area] for time in times]
    np.testing.assert_allclose(np.transpose(areas), expected, rtol=3 * tolerance)


def test_properties_that_start_from_rest_or_are_switched_on():
    values = properties_at(
        3,
        age={"start": "0", "rate": "1"},
        dose={"start": "0", "rate": "x*age(x)**2"},
        late={"start": "0", "rate": "1 if t > 1 else 0"},
    )
    np.testing.assert_allclose(values, [[3, 9, 2], [3, 36, 2]], rtol=3e-3)


def test_a_fast_property_follows_a_slow_one():
    values = properties_at(
        2,
        slow={"start": "x", "rate": "-slow(x)"},
        fast={"start": "0", "rate": "1e6*(slow(x) - fast(x))"},
        sizes=[1.0],
    )
    np.testing.assert_allclose(values, np.exp(-2), rtol=3e-3)


def test_each_record_goes_from_its_own_time_to_its_own_time():
    model = model_of(Problem("constant", [1], properties={"age": {"start": "0", "rate": "1"}}))
    dynamics = Dynamics(model)
    records = fresh_records(dynamics, model.params, np.array([1.0, 1, 1, 0]), time=[0, 1, 5, 0])
    later = Relaxation(dynamics, model.params).relaxed(records, [2, 4, 5, 9], {}, 1e-3)
    np.testing.assert_array_equal(later[:, 1], [2, 3, 0, 0])
    np.testing.assert_array_equal(later[:, dynamics.fields.updated], [2, 4, 5, 0])


def test_a_property_that_blows_up_is_named_with_the_time():
    with pytest.raises(InputError, match=r"heat.*t = (0\.99|1\.00|1\b)"):
        properties_at(2, sizes=[1.0], heat={"start": "1", "rate": "heat(x)**2"})
