"""Particles that sinter or condense: what coupling gains, CPU time on one core, memory, and other codes' answers.

python -m bench.changing [variances] [times] [memory] [peers]
"""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from scipy import stats

import gpucoag
from bench.timing import ONE_CORE, ROOT, main_jobs, print_table, ratio, take_turns
from gpucoag import Method, Problem
from gpucoag.backends.cpu import CpuBackend
from gpucoag.posing.problem import model_of
from gpucoag.results.kept_counts import Keep
from gpucoag.running.jobs import make_job
from tests.support.changing_answers import CONDENSED_IN_TOMAS, NM, PRIMARIES_IN_MOPS
from tests.support.changing_cases import (
    ABOVE_100NM,
    AS_IN_TOMAS,
    condensed_shares,
    reactor,
    sinter1,
    six_volatilities,
    two_seeds,
)

Rows = Iterator[list[Any]]
DOUBLE = Method("double", epsilon="10%")
INDEPENDENT = Method("independent", epsilon="10%")
VARIANCE_REPLICAS = 400  # a ratio of two variances is then good to about 10%
ROUNDS = 7
FEW_PASSES = 20
MANY_PASSES = 220


def _variance(problem: Problem, method: Method, observable: str) -> tuple[float, float]:
    """Returns one replica's variance of the derivative, and its relative standard error."""
    result = gpucoag.run(problem, method, replicas=VARIANCE_REPLICAS, seed=1, compute=ONE_CORE, keep_replicas=True)
    (sensitivity,) = result.sensitivities.values()
    samples = sensitivity.observables[observable].derivative.samples
    assert samples is not None
    kurtosis = stats.kurtosis(samples[:, -1], fisher=False)
    return float(samples[:, -1].var(ddof=1)), math.sqrt((kurtosis - 1) / VARIANCE_REPLICAS)


def variances() -> Rows:
    cases = [
        ("the reactor's number by τ₀", reactor(), "moment0", "at least 30"),
        ("the two seeds' number above 100 nm by C*", two_seeds(), ABOVE_100NM, "at least 150"),
    ]
    for title, problem, observable, goal in cases:
        independent, independent_error = _variance(problem, INDEPENDENT, observable)
        double, double_error = _variance(problem, DOUBLE, observable)
        gain = independent / double
        error = gain * math.hypot(independent_error, double_error)
        yield [f"Independent's variance over Double's, {title}", f"{gain:.0f} ± {error:.0f}", goal]


class Batch:
    """The same replicas, to be timed again and again without the pilot and the build."""

    def __init__(self, problem: Problem, method: Method | str, replicas: int) -> None:
        self._engine = CpuBackend().engine(make_job(model_of(problem), method, 1).plans[0])
        self._replicas = range(replicas)
        self.attempts = self._run()

    def seconds(self) -> float:
        began = time.process_time()
        self._run()
        return time.process_time() - began

    def seconds_per_attempt(self) -> float:
        return self.seconds() / self.attempts

    def _run(self) -> int:
        finished = self._engine.run(1, self._replicas, Keep.NOTHING, lambda *_: None).result()
        return int(finished.tallies[0].events.sum())


def _seconds_per_record() -> Callable[[], float]:
    """Without merging, two runs of Double differ only in their passes, and each side keeps its N records."""
    replicas = 4
    problem = two_seeds(params={"merging": 0})
    few = Batch(problem.replace(passes=FEW_PASSES), DOUBLE, replicas)
    many = Batch(problem.replace(passes=MANY_PASSES), DOUBLE, replicas)
    updates = (MANY_PASSES - FEW_PASSES) * 2 * problem.particles * replicas
    return lambda: (many.seconds() - few.seconds()) / updates


def times() -> Rows:
    unit = Batch(main_jobs()["the paper's soot problem"], "double", 20)
    sintering = Batch(reactor(), DOUBLE, 8)
    contenders = [unit.seconds_per_attempt, sintering.seconds_per_attempt, _seconds_per_record()]
    units, attempts, records = take_turns(contenders, ROUNDS)
    yield ["ns for an attempt of the paper's soot problem, which is the unit below", 1e9 * min(units), ""]
    yield ["An attempt of Double on the reactor", ratio(attempts, units), "at most 15"]
    yield ["One record in a pass, on the two seeds", ratio(records, units), "at most 0.6"]


def _peak_megabytes(replicas: int, passes: int) -> float:
    """Returns the most memory that a process holds which runs the two seeds with 20 particles.

    The batches are fixed, since a batch of such small replicas would otherwise grow with L up to its limit in bytes.
    """
    code = (
        "import gpucoag; from tests.support.changing_cases import two_seeds; "
        "compute = gpucoag.Compute('cpu', threads=1, batch_size=1000); "
        f"gpucoag.run(two_seeds(particles=20, passes={passes}), replicas={replicas}, seed=1, compute=compute); "
        # ru_maxrss counts the parent's
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    finished = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    return int(finished.stdout) * 1024 / 1e6


def memory() -> Rows:
    for replicas, passes in ((2000, 5), (20_000, 5), (100_000, 5), (20, 500), (20, 50_000)):
        yield [f"Peak MB at L = {replicas:,} with {passes:,} passes", _peak_megabytes(replicas, passes), "flat"]


def peers() -> Rows:
    """The goals are the answers of MOpS and of TOMAS-JAX."""
    for coalescing, title in ((False, "with the law for Si"), (True, "with instant coalescence")):
        result = gpucoag.run(sinter1(coalescing), "plain", replicas=100, seed=1, compute=ONE_CORE)
        primaries = result.observables["mean_primary"]
        measured = f"{primaries.mean[-1] / NM:.2f} ± {primaries.half_width[-1] / NM:.2f}"
        yield [f"nm of a primary in sinter1, {title}", measured, PRIMARIES_IN_MOPS[coalescing] / NM]
    for scale, title in ((AS_IN_TOMAS, "with C* as in TOMAS-JAX"), (1, "with C* of an ideal gas")):
        result = gpucoag.run(six_volatilities(["24h"], scale=scale), "plain", replicas=20, seed=1, compute=ONE_CORE)
        yield [
            f"% of six volatilities condensed, {title}",
            _percentages(condensed_shares(result)),
            _percentages(CONDENSED_IN_TOMAS),
        ]


def _percentages(shares: Iterable[float]) -> str:
    return ", ".join(f"{100 * share:.1f}" for share in shares)


if __name__ == "__main__":
    by_name = {part.__name__: part for part in (variances, times, memory, peers)}
    chosen = [by_name[name] for name in sys.argv[1:] or by_name]
    print_table(["quantity", "measured", "goal"], (row for part in chosen for row in part()))
