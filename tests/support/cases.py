"""Runs that between them take every path of the engine, for comparing backends count for count."""

import functools

from gpucoag import Method, Problem, run

REPLICAS = 150  # two full blocks of threads and a partly filled one
SEED = 2**63 + 11
SPREAD = {1: 24, 2: 3, 70: 6, 300: 5}  # sizes in the head, in the tail and in borrowed slots
TWO_TERMS = "a*min(x, y)**b + (0.01 if max(x, y) > 500 else 0)"


def _soot(times=(0, 0.1, 0.6, 40)):
    return Problem("soot", times, initial=SPREAD, observe=["log(x)", "x > 100"])


def _two_terms(**options):
    return Problem(TWO_TERMS, [0.5, 3], initial=SPREAD, params={"a": 0.1, "b": 0.9}, **options)


CASES = {
    "double": (_soot(), Method("double", epsilon=0.3)),
    "single": (_soot(), Method("single", epsilon=0.3)),
    "independent": (_soot(), Method("independent")),
    "plain": (_soot(), Method("plain")),
    "tangent": (_soot([0, 0.05, 0.2]), Method("tangent")),
    "no-cleanup": (_soot(), Method("double", epsilon=0.3, cleanup=False)),
    "two-terms": (_two_terms(), Method("double", epsilon={"a": 0.05, "b": 0.3})),
    "two-tangents": (_two_terms(), Method("tangent")),
    "bursts": (Problem("soot", [0.02], 2048), Method("tangent")),
    "tiny-tangent": (Problem("soot", [0.5, 2], 5), Method("tangent")),
    "frozen": (Problem("a*(x + y < 9)", [1, 1e30], 30, params={"a": 1}), Method("double", epsilon=0.5)),
}


def run_case(name, compute):
    problem, method = CASES[name]
    return run(
        problem, method, replicas=REPLICAS, seed=SEED, first_replica=2**32 - 70, keep_replicas=True, compute=compute
    )


@functools.cache
def on_numpy(name):
    return run_case(name, "numpy")
