"""All that fixes a run's numbers: the problem, the method, the majorants and the seed."""

import functools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gpucoag.errors import InputError
from gpucoag.model.method import DIFFERENCES, Method, epsilons, per_parameter, resolve
from gpucoag.model.problem import Problem
from gpucoag.model.rate import Rate, kernel_at, sides_of, slope_of
from gpucoag.planning import majorant
from gpucoag.planning.cells import Domain
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.plan import Plan

SOURCES_PER_MERGE = 1.5  # at the default weight; variance × time is flat around this
_MOST_SOURCES_PER_MERGE = 1e6
_SIGNED_HEADROOM = 2**14  # how many times the base's sums those of signed particles may reach


@dataclass(frozen=True, eq=False)
class Job:
    problem: Problem
    method: Method  # with every ε or weight filled in
    majorants: tuple[Majorant, ...]  # one for each central difference; or the kernel's, then the slopes'
    seed: int

    @property
    def parameters(self) -> tuple[str, ...]:
        return () if self.method.name == "plain" else self.problem.wrt

    @property
    def steps(self) -> dict[str, float]:
        """By parameter, what a difference of densities is divided by: ε, or w."""
        given = self.method.weight if self.method.name == "tangent" else self.method.epsilon
        return per_parameter("step", given, self.problem)

    @functools.cached_property
    def plans(self) -> tuple[Plan, ...]:
        """One process for each central difference. The other methods need one in all."""
        problem, name = self.problem, self.method.name
        cleanup = self.method.cleanup and name not in ("independent", "plain")
        plan = functools.partial(Plan, problem, name, cleanup, domain=_domain(problem, name))
        if name in DIFFERENCES:
            return tuple(
                plan(sides_of(problem, parameter, epsilon), (), (), (bound,))
                for (parameter, epsilon), bound in zip(self.steps.items(), self.majorants, strict=True)
            )
        kernel = kernel_at(problem, problem.params)
        slopes = tuple(slope_of(problem, parameter) for parameter in self.parameters)
        return (plan((kernel, kernel), slopes, tuple(self.steps.values()), self.majorants),)

    def describe(self) -> dict[str, Any]:
        """All but the majorants, fit for JSON."""
        return {"problem": self.problem._describe(), "method": asdict(self.method), "seed": self.seed}

    @classmethod
    def rebuild(cls, description: dict[str, Any], majorants: Sequence[Majorant]) -> "Job":
        problem, method = Problem(**description["problem"]), Method(**description["method"])
        return cls(problem, method, tuple(majorants), description["seed"])


def make_job(problem: Problem, asked: Method | str | None, seed: int) -> Job:
    method = resolve(asked, problem)
    domain = _domain(problem, method.name)
    start = problem._start

    def bound(rates: Sequence[Rate], headroom: int = 1) -> Majorant:
        if method.majorant is not None:
            return majorant.from_formula(method.majorant, rates, domain, start, headroom)
        return majorant.automatic(rates, domain, start, headroom)

    if method.name in DIFFERENCES:
        steps = epsilons(problem, method.epsilon)
        found = [bound(sides_of(problem, name, epsilon)) for name, epsilon in steps.items()]
    elif method.name == "plain":
        found = [bound([kernel_at(problem, problem.params)])]
    else:
        kernel = kernel_at(problem, problem.params)
        slopes = {name: slope_of(problem, name) for name in problem.wrt}
        found = [bound([kernel], _SIGNED_HEADROOM)]
        found += [majorant.automatic([slope], domain, start) for slope in slopes.values()]
        found = [each.with_terms(max(other.terms for other in found)) for each in found]
        method = replace(method, weight=_weights(problem, method, domain, kernel, slopes))
    return Job(problem, method, tuple(found), seed)


def _domain(problem: Problem, method: str) -> Domain:
    mass = problem._start.mass
    return Domain.of(problem._start, min(max(1024 * mass, 2**20), 2**49 - 1) if method == "tangent" else mass)


def _weights(
    problem: Problem, method: Method, domain: Domain, kernel: Rate, slopes: dict[str, Rate]
) -> dict[str, float]:
    """Weights that make sources about SOURCES_PER_MERGE times as frequent as merges, early in a run."""
    sizes = domain.low[domain.low <= domain.mass]
    widths = np.diff(sizes, append=sizes[-1] + domain.stride)
    density = widths * np.exp(-sizes / (2 * domain.mass / problem.particles))

    def typical(rate: Rate) -> float:
        return float(density @ np.abs(rate(sizes[:, None], sizes)) @ density)

    given = per_parameter("weight", method.weight, problem)
    weights = {}
    for name, slope in slopes.items():
        merges, sources = typical(kernel), typical(slope)
        per_weight = sources / merges if merges and sources else 1.0
        # Two digits, so that rounding on another machine gives the same.
        weights[name] = given.get(name, float(f"{SOURCES_PER_MERGE / per_weight:.2g}"))
        if not 1 / _MOST_SOURCES_PER_MERGE <= weights[name] * per_weight <= _MOST_SOURCES_PER_MERGE:
            raise InputError(
                f"The weight {weights[name]:g} for {name} is more than a millionfold away from "
                f"{1 / per_weight:.2g}, which would make one source for each merge."
            )
    return weights
