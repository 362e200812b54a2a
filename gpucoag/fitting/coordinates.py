"""The variables that the optimiser moves: a positive parameter's logarithm, or any other in units of its size."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.model.model import Model
from gpucoag.units.quantity import Role, read_quantity

_PHYSICAL_BOUNDS = {"df": (1.0, 3.0), "sticking": (0.0, 1.0)}
_AT_BOUND = 1e-4


class Coordinates:
    """All are 0 at the first guess."""

    def __init__(self, model: Model, bounds: Mapping[str, Any]) -> None:
        for name in bounds:
            if name not in model.wrt:
                raise unknown_name("fitted parameter for a bound:", name, model.wrt)
        self.names, self._first = model.wrt, np.array([model.params[name] for name in model.wrt])
        self.limits = np.array([_limits(model, name, bounds.get(name)) for name in model.wrt]).T
        self._is_log = (self._first > 0) & ((self.limits[0] >= 0) | np.isinf(self.limits[0]))
        self._units = np.where(self._first != 0, np.abs(self._first), 1)
        with np.errstate(all="ignore"):
            logs = np.log(np.maximum(self.limits, 0) / self._units)
        self.bounds = np.where(self._is_log, logs, (self.limits - self._first) / self._units)

    def values(self, point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.where(self._is_log, self._first * np.exp(point), self._first + self._units * point))

    def params(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, np.clip(self.values(point), *self.limits).tolist(), strict=True))

    def slopes(self, point: Floats) -> Floats:
        """Of each parameter by its variable."""
        return np.asarray(np.where(self._is_log, self.values(point), self._units))

    def at_bounds(self, point: Floats) -> dict[str, str]:
        ends = zip(("lower", "upper"), np.abs(self.bounds - point) < _AT_BOUND, strict=True)
        return {name: end for end, flags in ends for name, flag in zip(self.names, flags, strict=True) if flag}


def _limits(model: Model, name: str, given: Any) -> tuple[float, float]:
    value, dimension = model.params[name], model.dimensions[name]
    low, high = _PHYSICAL_BOUNDS.get(name, (-np.inf, np.inf)) if model.space.is_physical else (-np.inf, np.inf)
    if given is None:
        return min(low, value), max(high, value)
    ends = checks.listed(given)
    if len(ends) != 2:
        raise InputError(f"The bounds of {name} are a lower and an upper value, not {shorten(given)}.")
    low, high = (
        default
        if end is None or str(end).strip().lstrip("+-") in ("", "inf")
        else read_quantity(f"A bound of {name}", end, Role(dimension) if dimension else None).value
        for end, default in zip(ends, (low, high), strict=True)
    )
    if not low <= value <= high or low == high:
        raise InputError(
            f"{name} starts at {value:g}, which must lie between two different bounds; they are {low:g} and {high:g}."
        )
    return low, high
