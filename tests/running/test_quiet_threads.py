"""What one thread holds back leaves the warnings of other threads alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import gpucoag
from gpucoag.errors import warn
from gpucoag.running.smaller import quietly


def test_a_quiet_trial_hides_only_its_own_warnings(recwarn):
    with quietly(), ThreadPoolExecutor(1) as other_thread:
        warn("Of the trial.")
        other_thread.submit(warn, "Of other work.").result()
    assert [str(warning.message) for warning in recwarn] == ["Of other work."]


def test_the_solver_leaves_the_filters_alone_while_it_steps():
    problem = gpucoag.Problem("constant", [1], grid=2)
    gpucoag.solve(problem)  # its imports may add filters
    before = list(warnings.filters)
    are_same = []
    gpucoag.solve(problem, progress=lambda *_: are_same.append(warnings.filters == before))
    assert are_same
    assert all(are_same)
