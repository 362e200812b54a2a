"""Packed exact sums, against plain Python integers and against a run that packs nothing."""

import json
import random
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

import gpucoag
from gpucoag.cli.main import main
from gpucoag.results import integer_array, stored
from gpucoag.results.exact_sums import SCALE_BITS, column_sums
from gpucoag.results.integer_array import IntegerArray, time_blocks
from gpucoag.results.result import record_of

SHAPE = (11, 3, 7)
MIXTURE = [
    *("--kernel", "additive", "--grid", "2", "--components", "a,b", "--fraction-map", "a", "--weighting", "0.5"),
    *("--initial", "monodisperse:size=1,weight=0.3,a=1", "--initial", "monodisperse:size=1,weight=0.7,b=1"),
    *("--times", "0,0.1,0.2,0.4,0.6,0.8,1", "-N", "60", "-L", "6", "--seed", "5", "--relative", "--no-errors"),
]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(integer_array, "_BLOCK_ENTRIES", 70)


def made_up(seed):
    draw = random.Random(seed)
    choices = [0, 0, 0, 1, -1, 127, 128, -128, -129, 255, 3**200, -(7**30)]
    integers = [draw.choice(choices) << draw.randrange(4000) for _ in range(np.prod(SHAPE))]
    array = np.array(integers, dtype=object).reshape(SHAPE)
    array[3:6] = 0  # one whole block
    return array


def packed(array):
    return IntegerArray(array.shape, (array[times] for times in time_blocks(array.shape)))


@pytest.mark.parametrize("outputs", [slice(None), slice(2, 8), slice(9, 40)])
@pytest.mark.parametrize("index", [(1, 4), (slice(None), slice(2, 5)), (2, np.array([[6, 0], [3, 3]]))])
def test_a_packed_array_gives_the_entries_that_were_put_in(small_blocks, outputs, index):
    array = made_up(1)
    assert np.array_equal(np.concatenate(list(packed(array).blocks_of(outputs, *index))), array[outputs, *index])


def test_packed_arrays_add_up_exactly(small_blocks):
    first, second = made_up(1), made_up(2)
    assert IntegerArray.total([packed(first), packed(second), packed(-first)]) == packed(second)
    assert packed(first) != packed(second)


def test_a_packed_sum_takes_under_a_fifth_of_the_memory_of_an_integer():
    _, squares = column_sums(np.random.default_rng(1).random((2, 40_000)))
    tracemalloc.start()
    array = packed(squares.reshape(400, 100))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held / array.size < squares[0].__sizeof__() / 5


@pytest.mark.parametrize("rows", [1, 2, 4, 5])
def test_the_sums_of_few_values_are_exact(rows):
    values = np.array([[0.1, 0, 5e-324], [-1e300, 0, 0], [3, 0, 0.7], [1e-9, 0, -0.7], [2.5, 0, 1]])[:rows]
    for column, total, squares in zip(values.T, *column_sums(values), strict=True):
        assert Fraction(total, 2**SCALE_BITS) == sum(map(Fraction, column))
        assert Fraction(squares, 4**SCALE_BITS) == sum(Fraction(value) ** 2 for value in column)


@pytest.mark.slow
def test_a_run_gives_the_same_answer_in_small_pieces(monkeypatch, tmp_path, capsys):
    def answer(name, *flags):
        main(["run", *MIXTURE, *flags, "--json", "--out", str(tmp_path / name)])
        document = json.loads(capsys.readouterr().out)
        return document | {"seconds": 0, "batch": 0}

    whole = answer("whole.nc")
    monkeypatch.setattr(integer_array, "_BLOCK_ENTRIES", 2000)
    monkeypatch.setattr(stored, "_BYTES_AT_ONCE", 100)
    monkeypatch.setattr("gpucoag.fields.store._VALUES_AT_ONCE", 1000)
    assert answer("pieces.nc", "--batch-size", "2") == whole

    result = gpucoag.load(tmp_path / "pieces.nc")
    (tally,) = record_of(result).tallies
    assert len(time_blocks(tally.value_sums.shape)) > 1
    assert (tally,) == record_of(gpucoag.load(tmp_path / "whole.nc")).tallies
    assert result.composition.number.mean.tolist() == whole["composition"]["number"]["mean"]
