"""Each method's total variance × run time, over Double's at the paper's ε. Above 1, it beats Double.

python -m bench.methods
"""

from collections.abc import Iterator
from typing import Any

import gpucoag
from bench.timing import ONE_CORE, print_table, ratio, seconds_per_replica, take_turns

METHODS = ("double", "tangent", "single", "independent")
CASES = [
    *(("additive", 16_384, time) for time in (0.2, 1, 4, 6)),
    *(("soot", 16_384, time) for time in (0.2, 1, 4, 20)),
    *((kernel, 100, time) for kernel in ("additive", "soot") for time in (1, 4)),
]


def rows() -> Iterator[list[Any]]:
    for kernel, particles, time in CASES:
        problem = gpucoag.Problem(kernel, [time], particles)
        # The two headline rows get enough replicas for a variance good to 2%.
        seconds = 6 if (particles, time) == (16_384, 1) else 1
        variances, timed = [], []
        for method in METHODS:
            each = gpucoag.run(problem, method, replicas=400_000 // particles, seed=1, compute=ONE_CORE, finite=True)
            per_second = each.replicas / each.seconds
            replicas = max(100, round(2 * seconds * per_second))
            result = gpucoag.run(problem, method, replicas=replicas, seed=1, finite=True)
            variances.append(float(result.sensitivities["lam"].total_variance[0]))
            timed.append(seconds_per_replica(problem, method, max(2, round(0.15 * per_second))))
        double, *others = take_turns(timed, 3 * seconds)
        gains = [ratio(double, other) * variances[0] / v for other, v in zip(others, variances[1:], strict=True)]
        yield [kernel, particles, f"{time:g}", *gains]


if __name__ == "__main__":
    print_table(["kernel", "N", "t", *METHODS[1:]], rows())
