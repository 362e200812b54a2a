"""Assertions and helpers that tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from gpucoag.posing.problem import model_of
from gpucoag.results.result import record_of
from gpucoag.running.jobs import make_job

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
COMMAND = [sys.executable, "-m", "gpucoag"]
FALSE_ALARM = 1e-4  # the chance that a correct program fails one statistical assertion


def limit_for(count):
    """In standard errors, for the largest of this many comparisons."""
    return stats.norm.isf(FALSE_ALARM / 2 / count)


def assert_within_errors(value, expected, standard_error):
    errors = np.abs(np.asarray(value) - expected) / standard_error
    assert errors.size > 0
    assert errors.max() < limit_for(errors.size), f"off by {errors.max():.1f} standard errors"


def assert_agrees(estimate, expected, sizes=slice(None)):
    """Wherever the estimate rests on enough replicas to be near normal."""
    usable = (estimate.nonzero[..., sizes] >= 100) & (estimate.variance[..., sizes] > 0)
    assert_within_errors(
        estimate.mean[..., sizes][usable], np.asarray(expected)[usable], estimate.standard_error[..., sizes][usable]
    )


def assert_same_counts(one, other):
    assert one.replica_ranges == other.replica_ranges
    assert record_of(one).joint_sums == record_of(other).joint_sums
    for first, second in zip(record_of(one).tallies, record_of(other).tallies, strict=True):
        np.testing.assert_array_equal(first.events, second.events)
        np.testing.assert_array_equal(first.by_size.sums, second.by_size.sums)
        assert first == second


def job_for(problem, method, seed=1):
    return make_job(model_of(problem), method, seed)


def in_process(*words, env=None, cwd=None):
    """The command line in a process of its own."""
    return subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, env=os.environ | (env or {}), cwd=cwd, timeout=240
    )


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def slow_but(cases, *quick):
    """Parameters of a test, of which all but these are left to the slow run."""
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]
