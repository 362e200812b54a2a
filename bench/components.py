"""What components cost, and what coupling gains, on the urban plume. All on one core."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import gpucoag
from bench.plume import plume
from bench.timing import ONE_CORE, print_table, ratio, take_turns
from gpucoag.backends.cpu import CpuBackend
from gpucoag.posing.problem import model_of
from gpucoag.running.jobs import make_job

STEP = gpucoag.Method(epsilon="10%")


def without_components(problem: gpucoag.Problem) -> gpucoag.Problem:
    def bare(modes: Any) -> list[Any]:
        return [replace(mode, fractions={}) for mode in modes]

    spec = model_of(problem).spec
    processes = [replace(each, size=bare(each.size)) if hasattr(each, "size") else each for each in spec.processes]
    return problem.replace(components=None, initial=bare(spec.initial), processes=processes, particles=spec.particles)


def seconds_per_attempt(problem: gpucoag.Problem, method: Any = STEP) -> Callable[[], float]:
    def measure() -> float:
        result = gpucoag.run(problem, method, replicas=60, seed=1, compute=ONE_CORE)
        return result.seconds / sum(each[-1] for each in result.events.values())

    return measure


def rows() -> Iterator[list[Any]]:
    mixed, plain = take_turns([seconds_per_attempt(each) for each in (plume(), without_components(plume()))], 7)
    yield ["An attempt with four components, over one without", ratio(mixed, plain)]
    for particles in (10_000, 100_000):
        plan = make_job(model_of(plume(particles=particles)), STEP, 1).plans[0]
        engine = CpuBackend().engine(plan)
        engine.run(1, range(10), False, lambda *_: None)  # it grows if it must
        yield [f"MB of a replica at N = {particles:,}", engine.replica_bytes / 1e6]
    variances = [
        gpucoag.run(plume(), replace(STEP, name=name), replicas=800, seed=1)
        .sensitivities["diesel"]
        .observables["chi"]
        .derivative.variance[0]
        for name in ("independent", "double")
    ]
    yield ["Variance of ∂χ/∂diesel at ε = 10%: Independent's over Double's", variances[0] / variances[1]]


if __name__ == "__main__":
    print_table(["quantity", "measured"], rows())
