"""The step of a difference: how long it is by default, and to which side of λ it goes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.formula.evaluation import evaluate, names_in_conditions
from gpucoag.formula.node import Node, names_in, substituted
from gpucoag.model.catalogue import default_epsilon, has_papers_epsilon
from gpucoag.model.forms import Step, exposure
from gpucoag.model.method import PerParameter, per_parameter
from gpucoag.model.model import Model
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.smoothness import is_kinked
from gpucoag.model.timing import TimeFactor, segment_edges
from gpucoag.planning.planner import Planner
from gpucoag.sizes.laws import Curve
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Params

_MOST_CHANGE, _AIMED_CHANGE = 0.15, 0.1  # of the tables between the two systems
_ADDED_EVENTS = 0.03  # for each particle, by a step from a rate of 0
_MOST_BEND, _MOST_HALVINGS = 0.03, 4  # the relative error of a table's difference, as from a kink within the step
_NUDGE = 1e-4  # of a step, by which a slope is found
_SAMPLES, _MOMENTS_IN_TIME = 48, 256


class _Table(NamedTuple):
    """One rate, start or observable, weighed by the particles early in a run.

    Attributes:
        events: What turns the sum of `values` into events for each particle over the run; 0 if it is no rate.
    """

    values: Floats
    events: float = 0.0
    may_be_negative: bool = False


@dataclass(frozen=True, eq=False)
class Response:
    """How the tables of a problem move with one of its parameters."""

    model: Model
    name: str

    def change(self, step: Step) -> float:
        """The largest relative change of any table between the two systems. For a rate of 0, the events it adds."""
        upper, lower = map(self._tables, step.ends)
        if upper is None or lower is None:
            return math.inf
        changes = [0.0]
        for base, high, low in zip(self._base, upper, lower, strict=True):
            usable = np.isfinite(base.values)
            size, moved = (float(np.abs(each[usable]).sum()) for each in (base.values, high.values - low.values))
            changes.append(moved / size if size else moved * base.events)
        return float(np.nan_to_num(np.max(changes), nan=math.inf, posinf=math.inf))

    def bend(self, step: Step) -> float:
        """The largest relative error of any table's difference quotient, as against its slope at λ."""
        ends = [self._tables(shift) for each in (step.ends, np.multiply(step.ends, _NUDGE)) for shift in each]
        bends = [0.0]
        for upper, lower, near_upper, near_lower in zip(*(each or () for each in ends), strict=False):
            difference, slope = upper.values - lower.values, (near_upper.values - near_lower.values) / _NUDGE
            size = max(np.nansum(np.abs(difference)), np.nansum(np.abs(slope)))
            if size > 1e-6 * np.nansum(np.abs(upper.values)):
                bends.append(float(np.nansum(np.abs(difference - slope)) / size))
        return max(bends)

    def allows(self, shift: float) -> bool:
        """Whether the problem can be posed with the parameter moved by this much."""
        moved = self._tables(shift)
        return moved is not None and all(
            ((np.isfinite(own.values) & (own.may_be_negative | (own.values >= 0))) | ~(base.values >= 0)).all()
            for base, own in zip(self._base, moved, strict=True)
        )

    @cached_property
    def starts_from_nothing(self) -> bool:
        """Whether the parameter or a rate with it in is 0, so that its value is no scale for a step."""
        return not self.model.params[self.name] or any(each.events and not each.values.any() for each in self._base)

    @cached_property
    def _base(self) -> list[_Table]:
        return list(self._each_table(self.model.params))

    def _tables(self, shift: float) -> list[_Table] | None:
        """None where the problem cannot be posed."""
        try:
            with np.errstate(all="ignore"):
                return list(self._each_table({**self.model.params, self.name: self.model.params[self.name] + shift}))
        except InputError:
            return None

    @cached_property
    def _early(self) -> tuple[np.ndarray, Floats]:
        """Some sizes, and the share of the particles near each."""
        sizes, shares, _ = Planner.of(self.model.reach()).early_state()
        sizes, shares = sizes[shares > 1e-12 * shares.max()], shares[shares > 1e-12 * shares.max()]
        firsts = np.arange(0, len(sizes), -(-len(sizes) // _SAMPLES))
        return sizes[firsts], np.add.reduceat(shares, firsts) / shares.sum()

    def _moves(self, node: Node) -> bool:
        """A jump in size has no slope to follow, and gets its own warning."""
        return self.name in names_in(node) - names_in_conditions(node)

    def _each_table(self, params: Params) -> Iterator[_Table]:
        model, (sizes, shares) = self.model, self._early

        def by_size(node: Node) -> Floats:
            return shares * evaluate(node, {**params, "x": sizes})

        kernel, concentration = model.kernel_law, model.concentration
        pairs = np.outer(shares, shares) * evaluate(kernel.of_size, {**params, "x": sizes[:, None], "y": sizes})
        yield from self._of_law(kernel, pairs, concentration, params)
        for law in (law for law in model.laws if law.is_varying and self._moves(law.formula)):
            formula = substituted(law.formula, {name: each for name, each in law.typical.items() if name != "t"})
            at = {"t": np.linspace(0, model.times[-1], 5)[:, None, None], "x": sizes[:, None], "y": sizes}
            yield _Table((np.outer(shares, shares) * evaluate(formula, {**params, **at})).ravel())
        for process in model.processes:
            per_particle = 1 / concentration if process.is_source else 1.0
            per_event = process.effects(sizes, model.params)
            yield from self._of_law(process.law, by_size(process.law.of_size) * per_event, per_particle, params)
            for node in filter(self._moves, list(process.formulas.values())[1:]):
                rates = np.abs(evaluate(process.law.of_size, {**model.params, "x": sizes}))
                yield _Table(by_size(node) * rates / sizes, model.times[-1], may_be_negative=process.component < 0)
            if isinstance(process, SourceProcess):
                yield from self._of_mixture(process.mixture, params)
        if self.name in model.start.names:
            yield _Table(np.array([model.start.concentration(params)]))
            yield from self._of_mixture(model.start.mixture, params)
        mixed = [substituted(node, kernel.typical) for node in model.observables.mixing.formulas.values()]
        for node in filter(self._moves, [*model.observables.formulas.values(), *mixed]):
            yield _Table(by_size(node), may_be_negative=True)

    def _of_law(self, law: RateLaw, rates: Floats, per_particle: float, params: Params) -> Iterator[_Table]:
        if self._moves(law.of_size):
            yield _Table(rates, per_particle * float(exposure(self.model, law)[-1]))
        if law.time_factor and self.name in law.names_in_time:
            edges = segment_edges([TimeFactor(law.time_factor, self.model.params, "")], self.model.times[-1])
            edges = np.union1d(edges, np.linspace(0, edges[-1], _MOMENTS_IN_TIME))
            factors = evaluate(law.time_factor, {**params, "t": (edges[1:] + edges[:-1]) / 2}) * np.diff(edges)
            # A jump that moves in time changes few samples, so only its sum says anything.
            yield _Table(factors if self._moves(law.time_factor) else factors[:0], per_particle * np.nansum(rates))

    def _of_mixture(self, mixture: Mixture, params: Params) -> Iterator[_Table]:
        if self.name not in mixture.names:
            return
        keys = self.model.space.with_neighbours(mixture.support(self.model.params), 1)
        parts, amounts = mixture.distributions(params), mixture.amounts(params)
        for part in parts:
            # A single size leaves its class at any step, so only how far it goes counts.
            is_curve = isinstance(part, Curve)
            yield _Table(self.model.space.spread(part, keys) if is_curve else part.sizes * part.amounts)  # type: ignore[union-attr]
        yield _Table(amounts)
        yield _Table(mixture.compositions(params))


def steps_for(model: Model, given: PerParameter, one_sided: Mapping[str, int] | None = None) -> dict[str, Step]:
    """For each parameter the step that the user gave, or else the default."""
    stated, steps = per_parameter("epsilon", given, model), {}
    for name, sign in (one_sided or {}).items():
        if name not in model.wrt or sign not in (-1, 0, 1):
            raise InputError(f"one_sided takes 1 or -1 for some of {', '.join(model.wrt)}; not {shorten(one_sided)}.")
    for name in model.wrt:
        response, direction = Response(model, name), (one_sided or {}).get(name)
        if name not in stated:
            steps[name] = _default_step(response, direction)
        else:
            steps[name] = Step(stated[name], _direction(response, _NUDGE * stated[name], direction))
        if steps[name].epsilon < 1e-9 * abs(model.params[name]) or steps[name].epsilon < 1e-100:
            raise InputError(
                f"epsilon = {steps[name].epsilon:g} is too small beside {name} = {model.params[name]:g}: rounding "
                "would spoil the difference. The tangent method needs no epsilon."
            )
    return steps


def scale_of(model: Model, name: str) -> float:
    """A change of the parameter that matters: its own value, or from 0 one that adds an event for each particle."""
    return abs(model.params[name]) or _default_step(Response(model, name), None).epsilon / _ADDED_EVENTS


def _direction(response: Response, reach: float, given: int | None) -> int:
    """Away from a bound that lies within this reach of λ, and upwards from a kink."""
    if given is not None:
        return given
    above, below = response.allows(reach), response.allows(-reach)
    return above - below or int(above and is_kinked(response.model, response.name))


def _default_step(response: Response, given_direction: int | None) -> Step:
    model, name = response.model, response.name
    epsilon = default_epsilon(model.kernel, name, model.params[name])
    if has_papers_epsilon(model.kernel, name) and model.params[name] and name not in model.names_beside_kernel:
        return Step(epsilon, given_direction or 0)
    # The step is sized upwards, unless that side is closed.
    side = 1 if response.allows(_NUDGE * epsilon) or not response.allows(-_NUDGE * epsilon) else -1
    if response.starts_from_nothing:
        fitted = _fitted(response, epsilon, side, _ADDED_EVENTS)
        epsilon = min(fitted, epsilon) if model.params[name] else fitted
    else:
        side = 0 if response.change(Step(epsilon)) < math.inf else side
        if response.change(Step(epsilon, side)) > _MOST_CHANGE:
            epsilon = _fitted(response, epsilon, side, _AIMED_CHANGE)
    step = Step(epsilon, _direction(response, epsilon / 2, given_direction))
    for _ in range(_MOST_HALVINGS):
        if response.bend(step) <= _MOST_BEND:
            break
        step = step._replace(epsilon=step.epsilon / 2)
    return step


def _fitted(response: Response, epsilon: float, direction: int, aim: float) -> float:
    """The ε at which the tables change by about the aim. It has two digits, so that other machines find the same."""
    first, low, high = epsilon, 0.0, math.inf
    for _ in range(40):
        change = response.change(Step(epsilon, direction))
        if 0.9 * aim < change < 1.1 * aim or high < 1.1 * low:
            return float(f"{epsilon:.2g}")
        low, high = (epsilon, high) if change < aim else (low, epsilon)
        guess = epsilon * (min(max(aim / change, 1e-3), 1e3) if change else 1e3)
        epsilon = (
            guess if (low < guess < high and change < 1) or not 0 < low * high < math.inf else math.sqrt(low * high)
        )
    return first  # no table follows the parameter
