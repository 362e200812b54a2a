"""The fitted values of all experiments as one vector, and its bounds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError, unknown_name
from gpucoag.fitting.experiment import read_range
from gpucoag.model.model import Model
from gpucoag.planning.steps import Response
from gpucoag.units.quantity import Role

_PHYSICAL_BOUNDS = {"df": (1.0, 3.0), "sticking": (0.0, 1.0)}


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A parameter that belongs to each experiment has an entry for each, named as in "wall[monday]".

    Attributes:
        parameters: The parameter of each entry.
        places: By experiment, the entry of each of the problem's fitted parameters.
        limits: The lower and the upper bounds.
        is_stated: Of the same shape: whether the user gave that bound.
    """

    names: list[str]
    parameters: list[str]
    places: list[Ints]
    first: Floats
    limits: Floats
    is_stated: Flags

    @classmethod
    def of(cls, models: Mapping[str, Model], each: Collection[str], bounds: Mapping[str, Any]) -> "Unknowns":
        wrt = next(iter(models.values())).wrt
        for kind, names in (("for a bound:", bounds), ("for each experiment:", each)):
            for name in names:
                if name not in wrt:
                    raise unknown_name(f"fitted parameter {kind}", name, wrt)
        entries: dict[str, tuple[str, Model]] = {}
        labels = [[f"{name}[{own}]" if name in each and len(models) > 1 else name for name in wrt] for own in models]
        for own, model in zip(labels, models.values(), strict=True):
            for label, name in zip(own, wrt, strict=True):
                if entries.setdefault(label, (name, model))[1].params[name] != model.params[name]:
                    raise InputError(f"{name} is fitted and shared, but has different values. Give --each {name}.")
        limits = [_limits(model, name, bounds.get(name)) for name, model in entries.values()]
        return cls(
            list(entries),
            [name for name, _ in entries.values()],
            [np.array([list(entries).index(label) for label in own]) for own in labels],
            np.array([model.params[name] for name, model in entries.values()]),
            np.array([ends for ends, _ in limits]).T,
            np.array([stated for _, stated in limits]).T,
        )

    def params(self, point: Floats, experiment: int) -> dict[str, float]:
        return {self.parameters[place]: float(point[place]) for place in self.places[experiment]}


def _limits(model: Model, name: str, given: Any) -> tuple[Floats, Flags]:
    value, dimension = model.params[name], model.dimensions[name]
    low, high = _PHYSICAL_BOUNDS.get(name, (-np.inf, np.inf)) if model.space.is_physical else (-np.inf, np.inf)
    if value > 0 or (value == 0 and not Response(model, name).allows(-1e-30)):
        low = max(low, 0)
    own = np.array([min(low, value), max(high, value)])
    if given is None:
        return own, np.zeros(2, dtype=bool)
    stated = np.array(read_range(f"A bound of {name}", given, Role(dimension) if dimension else None))
    ends = np.where(np.isfinite(stated), stated, own)
    if not ends[0] <= value <= ends[1] or ends[0] == ends[1]:
        raise InputError(
            f"{name} starts at {value:g}, which must lie between two different bounds; they are {ends[0]:g} and "
            f"{ends[1]:g}."
        )
    return ends, np.isfinite(stated)
