"""Converts between a particle's volume and the diameter that an instrument reports."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.amounts import amount_name
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, apply, names_in, number, substituted, symbol
from gpucoag.sizes.modes import AREA

_NEWTON_STEPS = 30
_NUDGE = 1e-4  # the relative change of the volume that measures the diameter's slope
_LEAST_RISE = _NUDGE / 20  # of the diameter over that change; a flatter or falling curve would send Newton astray
_LARGEST_STEP = 10  # in the logarithm of the volume
_CONVERGED = 2e-14  # a relative miss of the diameter that rounding explains
_ACCEPTED = 1e-12  # the same, once the steps are used up


def sphere_areas(volumes: ArrayLike) -> Floats:
    """Returns the least area that a body of each volume can have."""
    return np.asarray(np.cbrt(36 * np.pi * np.square(volumes)))


def area_of_primaries(primary_diameter: Node) -> Node:
    """Returns the area of an aggregate of the volume x. One that is smaller than a primary is a sphere."""
    sphere_diameter = apply("cbrt", apply("mul", number(6 / np.pi), symbol("x")))
    return apply("div", apply("mul", number(6), symbol("x")), apply("min", primary_diameter, sphere_diameter))


@dataclass(frozen=True)
class Shape:
    """A kind of diameter, in m, as a formula of the volume x, in m³.

    Attributes:
        of_record: The diameter as a formula of a particle's whole record, where its size does not fix it. `diameter`
            is then that of a sphere, as which particles enter.
    """

    name: str
    diameter: Node
    of_record: Node | None = None

    @property
    def names(self) -> frozenset[str]:
        """The parameters that the diameter moves with."""
        return names_in(self.diameter) - {"x"}

    def with_area(self, area: Node) -> "Shape":
        """Returns the shape of those aggregates whose area is this formula of their volume."""
        assert self.of_record is not None
        return Shape(self.name, substituted(self.of_record, {amount_name(AREA, "x"): area}))

    def diameters(self, volumes: ArrayLike, params: Mapping[str, float]) -> Floats:
        diameters = evaluate(self.diameter, {**params, "x": volumes})
        if not (np.isfinite(diameters) & (diameters > 0)).all():
            raise self._unusable(params)
        return diameters

    def volumes(self, diameters: ArrayLike, params: Mapping[str, float]) -> Floats:
        """Inverts `diameters`. The same edges are asked for again and again, so the answers are cached."""
        diameters = np.asarray(diameters, dtype=np.float64)
        param_items = tuple((name, params[name]) for name in self.names)
        return self._solve_for_volumes(diameters.tobytes(), param_items).reshape(diameters.shape).copy()

    @functools.lru_cache(maxsize=64)  # noqa: B019
    def _solve_for_volumes(self, diameter_bytes: bytes, param_items: tuple[tuple[str, float], ...]) -> Floats:
        """Applies Newton's method in logarithms, where the map is nearly a straight line. It starts from spheres."""
        targets = np.frombuffer(diameter_bytes)
        params = dict(param_items)
        volumes = np.pi / 6 * targets**3
        for _ in range(_NEWTON_STEPS):
            diameters, nudged = self.diameters(np.multiply.outer([1, 1 + _NUDGE], volumes), params)
            miss = np.log(targets / diameters)
            if (np.abs(miss) < _CONVERGED).all():
                break
            rise = np.maximum(nudged / diameters - 1, _LEAST_RISE)
            volumes = volumes * np.exp(np.clip(miss * _NUDGE / rise, -_LARGEST_STEP, _LARGEST_STEP))
        if not (np.abs(miss) < _ACCEPTED).all():
            raise self._unusable(params)
        return np.asarray(volumes)

    def _unusable(self, params: Mapping[str, float]) -> InputError:
        values = ", ".join(f"{name} = {params[name]:g}" for name in sorted(self.names))
        return InputError(
            f"The {self.name} diameter is not positive and rising with the volume at {values or 'these sizes'}. "
            "A fractal needs df between about 1 and 3, above 2 for aerodynamic diameters, and positive other values."
        )
