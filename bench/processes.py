"""The methods' variances, and the cost of an event, with a source, a loss, growth and breakup.

python -m bench.processes
"""

import functools
from collections.abc import Iterator
from typing import Any

import gpucoag
from bench.timing import ONE_CORE, ROOT, print_table, ratio, take_turns
from gpucoag import Breakup, Growth, Loss, Problem, Source

EXAMPLE = Problem.from_file(ROOT / "examples" / "processes.toml", particles=10_000, wrt=["a", "j", "k", "g", "b"])


def variances() -> Iterator[list[Any]]:
    for end in (2, 6, 20):
        for name in EXAMPLE.wrt:
            problem, found = EXAMPLE.replace(wrt=[name], times=[end], particles=20_000 // end), {}
            for method in ("double", "independent", "tangent"):
                result = gpucoag.run(problem, method, replicas=100, seed=1, compute=ONE_CORE, finite=True)
                found[method] = result.sensitivities[name].total_variance[0], result.seconds
            (double, seconds), (independent, _), (tangent, tangents_seconds) = found.values()
            yield [end, name, independent / double, double * seconds / (tangent * tangents_seconds)]


def costs() -> Iterator[list[Any]]:
    def per_event(problem: Problem) -> float:
        result = gpucoag.run(problem, replicas=60, seed=1, compute=ONE_CORE, finite=True)
        return result.seconds / sum(count[-1] for name, count in result.events.items() if "rejected" not in name)

    options: dict[str, Any] = {"params": {"k": 1}, "grid": 32, "initial": "geometric:mean=30"}
    merging = Problem("k*(cbrt(x) + cbrt(y))/6", [3], 50_000, **options)
    for process in (Source("0.5*k", 1), Loss("0.1*k*cbrt(x)"), Growth("0.01*k*x", 1), Breakup("0.01*k*(x - 1)")):
        alone = Problem("0", [3], 50_000, processes=[process], **options)
        timed = [functools.partial(per_event, each) for each in (alone, merging)]
        yield [type(process).__name__, ratio(*take_turns(timed, 5))]


if __name__ == "__main__":
    header = ["t", "parameter", "variance: Independent over Double", "variance × time: Double over tangent"]
    print_table(header, variances())
    print_table(["process", "time for an event, over a coagulation's"], costs())
