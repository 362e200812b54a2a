"""What coupling gains and what a run costs, for particles that sinter or condense. All on one core, in CPU time.

python -m bench.changing [variances] [times] [memory]
"""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from scipy import stats

import gpucoag
from bench.timing import ONE_CORE, ROOT, main_jobs, print_table, ratio, take_turns
from gpucoag import Method, Problem
from gpucoag.backends.cpu import CpuBackend
from gpucoag.posing.problem import model_of
from gpucoag.running.jobs import make_job
from tests.support.changing_cases import ABOVE_100NM, reactor, two_seeds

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
        finished = self._engine.run(1, self._replicas, False, lambda *_: None).result()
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
    unit = Batch(main_jobs()["the README's job"], "double", 20)
    sintering = Batch(reactor(), DOUBLE, 8)
    contenders = [unit.seconds_per_attempt, sintering.seconds_per_attempt, _seconds_per_record()]
    units, attempts, records = take_turns(contenders, ROUNDS)
    yield ["ns for an attempt of the README's job, which is the unit below", 1e9 * min(units), ""]
    yield ["An attempt of Double on the reactor", ratio(attempts, units), "at most 15"]
    yield ["One record in a pass, on the two seeds", ratio(records, units), "at most 0.6"]


def _peak_megabytes(replicas: int, passes: int) -> float:
    """Returns the most memory that a process holds which runs the two seeds with 100 particles."""
    code = (
        "import gpucoag; from bench.timing import ONE_CORE; from tests.support.changing_cases import two_seeds; "
        f"gpucoag.run(two_seeds(particles=100, passes={passes}), replicas={replicas}, seed=1, compute=ONE_CORE); "
        # ru_maxrss counts the parent's
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    finished = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    return int(finished.stdout) * 1024 / 1e6


def memory() -> Rows:
    for replicas, passes in ((20, 20), (2000, 20), (20_000, 20), (20, 2000), (20, 20_000)):
        yield [f"Peak MB at L = {replicas:,} with {passes:,} passes", _peak_megabytes(replicas, passes), "flat"]


if __name__ == "__main__":
    by_name = {part.__name__: part for part in (variances, times, memory)}
    chosen = [by_name[name] for name in sys.argv[1:] or by_name]
    print_table(["quantity", "measured", "goal"], (row for part in chosen for row in part()))
