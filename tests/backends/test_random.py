"""The compiled generator equals this one, since test_equal_counts.py finds equal counts."""

import numpy as np
import pytest
from scipy import stats

from gpucoag.backends.lockstep.random import draws_for, high_product, minus_log, philox
from tests.support.checks import FALSE_ALARM, assert_within_errors


# Philox4x32-10's known answers, as published with Random123.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_known_answers(counter, key, answer):
    def join(low, high):
        return low | high << 32

    low, high = philox(join(*counter[:2]), np.array([join(*counter[2:])], dtype=np.uint64), join(*key))
    assert (int(low[0]), int(high[0])) == (join(*answer[:2]), join(*answer[2:]))


def test_logarithm():
    u = np.concatenate([np.geomspace(2.0**-49, 1, 100_001)[:-1], 1 - np.geomspace(2.0**-49, 0.5, 1000)])
    np.testing.assert_allclose(minus_log(u), -np.log(u), rtol=2e-15)


def test_high_product():
    rng = np.random.default_rng(1)
    fractions, totals = rng.integers(2**64, size=500, dtype=np.uint64), rng.integers(2**62, size=500)
    assert high_product(fractions, totals).tolist() == [
        a * b >> 64 for a, b in zip(fractions.tolist(), totals.tolist(), strict=True)
    ]


@pytest.mark.parametrize("on_grid", [False, True])
def test_an_attempts_numbers_are_uniform_and_uncorrelated(on_grid):
    count = 200_000
    draws = draws_for(np.arange(count, dtype=np.uint64), np.array([3], dtype=np.uint64), 1, on_grid)
    uniforms = np.array(
        [draws.first / 2.0**64, draws.second / 2.0**64, draws.route, draws.accept, np.exp(-draws.wait)]
        + ([draws.rounding / 2.0**64] if on_grid else [])
    )
    assert min(stats.kstest(numbers, "uniform").pvalue for numbers in uniforms) > FALSE_ALARM / len(uniforms)
    assert_within_errors(np.corrcoef(uniforms)[np.triu_indices(len(uniforms), 1)], 0, count**-0.5)
