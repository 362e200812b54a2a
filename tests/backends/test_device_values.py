"""The device sums a batch's values with no rounding, and the host sees them only in chunks."""

from fractions import Fraction

import numpy as np
import pytest

from gpucoag import Compute, Problem
from gpucoag.backends import collector, device_values
from gpucoag.backends.card import OPTIONS
from gpucoag.results.exact_sums import SCALE_BITS
from gpucoag.studies.cases import run_case
from tests.support.cases import on_numpy
from tests.support.checks import assert_same_counts, job_for


def assert_exact_sums(cupy):
    plan = job_for(Problem("soot", [1, 2], 10), "double").plans[0]
    module = cupy.RawModule(code=device_values.source(), options=OPTIONS)
    entries = {name: module.get_function(name) for name in device_values.ENTRY_POINTS}
    generator = np.random.default_rng(1)
    shape = (75, *plan.value_shape)
    numbers = generator.normal(size=shape) * 10.0 ** generator.integers(-320, 300, shape)
    numbers[generator.random(shape) < 0.3] = 0
    numbers[:4, 0, 0, 0, 0] = np.finfo(float).max, np.finfo(float).max, 5e-324, -np.finfo(float).tiny
    numbers[:, 1, 0, 1, 1] = 0
    values = device_values.DeviceValues(cupy, entries, plan, len(numbers))
    values.array.set(numbers)
    totals = values.sums()
    for index in np.ndindex(plan.value_shape):
        column = [Fraction(number) * 2**SCALE_BITS for number in numbers[:, *index]]
        assert totals.sums[index] == sum(column)
        assert totals.squares[index] == sum(number**2 for number in column)
        assert totals.nonzero[index] == sum(number != 0 for number in column)
    for at_last_time, at_all_times in zip(values.sums(slice(1, 2)), totals, strict=True):
        assert np.array_equal(at_last_time, at_all_times[1:])


def test_emulated_sums_equal_those_of_fractions(cupy_double, monkeypatch):
    monkeypatch.setattr(device_values, "SUMS_AT_ONCE", 7)
    assert_exact_sums(cupy_double)


@pytest.mark.parametrize("case", ["double", "mixed-single"])
def test_small_chunks_give_the_same_tallies(case, cupy_double, monkeypatch):
    expected = on_numpy(case, 40)
    monkeypatch.setattr(device_values, "CHUNK_VALUES", 1)
    monkeypatch.setattr(device_values, "SUMS_AT_ONCE", 50)
    monkeypatch.setattr(collector, "ROWS_AT_ONCE", 3)
    assert_same_counts(run_case(case, Compute(layout="thread"), 40), expected)
    assert sum(name == "take_values" for name, _, _ in cupy_double.launches) == 40
