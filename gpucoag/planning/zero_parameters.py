"""Scales for many parameters that are 0, from the slopes of the rates by all of them at once.

`Response` moves one parameter and evaluates every table again, which for hundreds of them would take minutes.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.entries import without_index
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in, substituted
from gpucoag.formula.slopes import evaluated_slopes
from gpucoag.model.model import Model
from gpucoag.model.processes.condensation import CondensationProcess
from gpucoag.sizes.grid_space import GridSpace

_FEW = 16  # so many parameters at 0 are each tried by themselves
_SIZES_OF_PROCESS = 512
_SIZES_OF_KERNEL = 48
_TIMES = 16
# An entry that acts beyond the sampled sizes shows only a tail. It counts for at least this share of its array's most.
_LEAST_SHARE = 1e-3
_WHOLE_HEADROOM = 64  # times the largest size of the start, which is how far the first merges get


class AtZero(NamedTuple):
    """What the rates say of a parameter whose value is 0.

    Attributes:
        scale: The change that adds one event for each particle, at the size where it adds the most.
        is_floor: Whether a lower value would make a rate negative.
    """

    scale: float
    is_floor: bool


class _Rate(NamedTuple):
    formula: Node
    samples: dict[str, Any]  # of the sizes and the time, each on its own axis
    events: Floats | float  # for each particle over the whole time, at a rate of 1
    may_be_negative: bool = False


class ZeroParameters:
    """The parameters to differentiate by that are 0, if there are many. Otherwise it knows of none."""

    def __init__(self, model: Model) -> None:
        names = [name for name in model.wrt if model.params[name] == 0]
        if len(names) <= _FEW:
            names = []
        self._firsts: dict[str, str] = {}  # by array
        self._seen = _seen_in_rates(model, names) if names else {}
        seen_by_array: dict[str, list[AtZero]] = {}
        for name in names:
            self._firsts.setdefault(without_index(name), name)
            if name in self._seen:
                seen_by_array.setdefault(without_index(name), []).append(self._seen[name])
        self._typical = {array: sorted(seen)[len(seen) // 2] for array, seen in seen_by_array.items()}

    def from_rates(self, name: str) -> AtZero | None:
        """Returns what the rates say of it. An entry that no sample sees is taken to be like the rest of its array."""
        return self._seen.get(name) or self._typical.get(without_index(name))

    def stand_in(self, name: str) -> str:
        """Returns the parameter to try in its place if the rates say nothing, which is one for a whole array."""
        return self._firsts.get(without_index(name), name)


@functools.lru_cache(maxsize=2)
def zero_parameters(model: Model) -> ZeroParameters:
    return ZeroParameters(model)


def _seen_in_rates(model: Model, names: list[str]) -> dict[str, AtZero]:
    events = dict.fromkeys(names, 0.0)
    floors = set()
    for rate in _rates(model):
        if names_in(rate.formula).isdisjoint(names):
            continue
        values = {**model.params, **rate.samples}
        is_zero = evaluate(rate.formula, values) == 0
        for name, slopes in evaluated_slopes(rate.formula, names, values):
            added = np.abs(slopes) * rate.events
            events[name] = max(events[name], float(added.max(initial=0, where=np.isfinite(added))))
            if not rate.may_be_negative and (is_zero & (slopes > 0)).any():
                floors.add(name)

    most_by_array: dict[str, float] = {}
    for name in names:
        array = without_index(name)
        most_by_array[array] = max(most_by_array.get(array, 0.0), events[name])
    seen = {}
    for name in names:
        if events[name] > 0:
            seen[name] = AtZero(
                1 / max(events[name], _LEAST_SHARE * most_by_array[without_index(name)]), name in floors
            )
    return seen


def _rates(model: Model) -> Iterator[_Rate]:
    end = model.times[-1]
    times = (np.arange(_TIMES)[:, None, None] + 0.5) * end / _TIMES
    number = float(model.space.densities(model.reach().counts.sum()))

    def sampled(formula: Node, **sizes: Floats) -> dict[str, Any]:
        return {**sizes, "t": times} if "t" in names_in(formula) else {**sizes}

    law = model.kernel_law
    formula = substituted(law.whole, law.typical_but_time)
    sizes = _sizes(model, _SIZES_OF_KERNEL)
    yield _Rate(formula, sampled(formula, x=sizes[:, None], y=sizes), events=number * end)

    sizes = _sizes(model, _SIZES_OF_PROCESS)
    for process in model.processes:
        formula = substituted(process.law.whole, process.law.typical_but_time)
        samples = sampled(formula, x=sizes)
        if process.is_source:
            yield _Rate(formula, samples, events=end / number)
        else:
            events = end * np.abs(process.effects(sizes, model.params))
            yield _Rate(formula, samples, events, may_be_negative=isinstance(process, CondensationProcess))


def _sizes(model: Model, count: int) -> Floats:
    """Returns at most so many of the sizes that particles have early on, evenly in the logarithm."""
    reach = model.reach()
    if isinstance(model.space, GridSpace):
        sizes = reach.early_classes.sizes[1:]
        return np.asarray(sizes[np.unique(np.linspace(0, len(sizes) - 1, count).round().astype(np.int64))], np.float64)
    return np.asarray(np.unique(np.geomspace(reach.sizes[0], _WHOLE_HEADROOM * reach.sizes[-1], count).round()))
