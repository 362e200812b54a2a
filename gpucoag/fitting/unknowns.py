"""The fitted values of all experiments as one vector, and its bounds."""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError, unknown_name
from gpucoag.fitting.curve_unknowns import CurveUnknowns, curve_suffix, curves_among
from gpucoag.fitting.windows import read_range
from gpucoag.formula.entries import without_index
from gpucoag.model.model import Model
from gpucoag.model.typed_units import TypedUnits
from gpucoag.planning.response import Response
from gpucoag.planning.zero_parameters import zero_parameters
from gpucoag.units.quantity import Role

_PHYSICAL_BOUNDS = {"df": (1.0, 3.0), "sticking": (0.0, 1.0)}
_JUST_BELOW_ZERO = -1e-30


@dataclass(frozen=True, eq=False, kw_only=True)
class Unknowns:
    """The entries of the vector that a fit searches for. A point is a value of that vector, in SI units.

    Attributes:
        names: Each entry's name. A parameter that is not shared has an entry for each experiment, as in "wall[monday]".
        parameters: Each entry's parameter.
        indices: By experiment, the entry of each parameter in the problem's `wrt`.
        bounds: A row of lower bounds and a row of upper ones.
        is_bound_stated: In the same shape, whether the user gave that bound.
        curves: The curves whose nodes are among the entries.
    """

    names: list[str]
    parameters: list[str]
    indices: list[Ints]
    first_guess: Floats
    bounds: Floats
    is_bound_stated: Flags
    curves: tuple[CurveUnknowns, ...]

    @classmethod
    def of(cls, models: Mapping[str, Model], unshared: Collection[str], stated_bounds: Mapping[str, Any]) -> "Unknowns":
        """Collect the unknowns from the experiments' models, which are listed by the experiments' names."""
        wrt = next(iter(models.values())).wrt
        _require_fitted(stated_bounds, wrt, "for a bound:")
        _require_fitted(unshared, wrt, "for each experiment:")
        unshared = set(unshared)
        entry_of: dict[str, int] = {}  # by name
        parameters = []
        first_guess = []
        owners = []  # the model in which each entry first occurs
        indices = []
        for experiment, model in models.items():
            entries = []
            for parameter in wrt:
                is_shared = parameter not in unshared or len(models) == 1
                suffix = curve_suffix(experiment) if without_index(parameter) in model.curves else f"[{experiment}]"
                name = parameter if is_shared else parameter + suffix
                if name not in entry_of:
                    entry_of[name] = len(entry_of)
                    parameters.append(parameter)
                    first_guess.append(model.params[parameter])
                    owners.append(model)
                elif first_guess[entry_of[name]] != model.params[parameter]:
                    raise InputError(f"{name} is fitted and shared, but has different values. Give --each {name}.")
                entries.append(entry_of[name])
            indices.append(np.array(entries))

        names = list(entry_of)
        bounds = np.zeros((2, len(names)))
        is_stated = np.zeros((2, len(names)), dtype=bool)
        for entry, (model, parameter) in enumerate(zip(owners, parameters, strict=True)):
            stated_range = stated_bounds.get(parameter, stated_bounds.get(without_index(parameter)))
            bounds[:, entry], is_stated[:, entry] = _bounds(model, parameter, stated_range)
        return cls(
            names=names,
            parameters=parameters,
            indices=indices,
            first_guess=np.array(first_guess),
            bounds=bounds,
            is_bound_stated=is_stated,
            curves=tuple(curves_among(models, indices)),
        )

    @functools.cached_property
    def is_node(self) -> Flags:
        """Whether each entry is a curve's value, which a search moves in its logarithm."""
        is_node = np.zeros(len(self.names), dtype=bool)
        for curve in self.curves:
            is_node[curve.entries] = True
        return is_node

    @property
    def labels(self) -> list[str]:
        """What messages call each entry. The nodes of a smoothed curve share one label, and so one message."""
        labels = list(self.names)
        for curve in self.curves:
            if curve.is_smoothed:
                for entry in curve.entries.tolist():
                    labels[entry] = f"the curve {curve.name}"
        return labels

    @property
    def unpenalised_count(self) -> int:
        """How many numbers the data alone must fix. Of a smoothed curve those are its level and its slope."""
        return len(self.names) - sum(len(curve.differences) for curve in self.curves)

    @property
    def linear_bounds(self) -> Floats:
        """The bounds of a step of the linearised model. No step in a node's logarithm can reach 0."""
        lower, upper = self.bounds
        return np.array([np.where(self.is_node & (lower <= 0), -np.inf, lower), upper])

    def params(self, point: Floats, experiment: int) -> dict[str, float]:
        """Return one experiment's fitted parameters at this point."""
        return {self.parameters[entry]: float(point[entry]) for entry in self.indices[experiment]}

    def clip(self, point: Floats) -> Floats:
        lower, upper = self.bounds
        return np.asarray(np.clip(point, lower, upper))

    def bounds_reached(self, point: Floats) -> Flags:
        """Tell which bounds the point lies on, in the shape of `bounds`."""
        return np.asarray(self.bounds == point)


def _require_fitted(names: Iterable[str], wrt: Sequence[str], purpose: str) -> None:
    known = {*wrt, *map(without_index, wrt)}
    for name in names:
        if name not in known:
            raise unknown_name(f"fitted parameter {purpose}", name, wrt)


def _bounds(model: Model, name: str, stated_range: Any) -> tuple[Floats, Flags]:
    """Return a parameter's lower and upper bound, and whether the user stated each."""
    implicit = _implicit_bounds(model, name)
    if stated_range is None:
        return implicit, np.zeros(2, dtype=bool)
    dimension = model.dimensions[name]
    stated = np.array(read_range(f"A bound of {name}", stated_range, Role(dimension) if dimension else None))
    is_stated = np.isfinite(stated)
    bounds = np.where(is_stated, stated, implicit)
    low, high = bounds
    value = model.params[name]
    if not low <= value <= high or low == high:
        start, lower, upper = (TypedUnits(model).parameter_text(name, number) for number in (value, low, high))
        raise InputError(
            f"{name} starts at {start}, which must lie between two different bounds; they are {lower} and {upper}."
        )
    return bounds, is_stated


def _implicit_bounds(model: Model, name: str) -> Floats:
    """Return the bounds that follow from physics and from the sign, widened to include the first guess."""
    value = model.params[name]
    low, high = -np.inf, np.inf
    if model.space.is_physical and name in _PHYSICAL_BOUNDS:
        low, high = _PHYSICAL_BOUNDS[name]
    if value > 0 or (value == 0 and _is_zero_a_floor(model, name)):
        low = max(low, 0)
    return np.array([min(low, value), max(high, value)])


def _is_zero_a_floor(model: Model, name: str) -> bool:
    zeros = zero_parameters(model)
    from_rates = zeros.from_rates(name)
    return from_rates.is_floor if from_rates else not _may_be_negative(model, zeros.stand_in(name))


@functools.lru_cache(maxsize=8)
def _may_be_negative(model: Model, name: str) -> bool:
    return Response(model, name).allows(_JUST_BELOW_ZERO)
