"""Between a particle's volume and the diameter that an instrument reports."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in

_NEWTON_STEPS = 30
_PROBE = 1e-4


@dataclass(frozen=True)
class Shape:
    name: str
    diameter: Node  # of the volume x

    @property
    def names(self) -> frozenset[str]:
        return names_in(self.diameter) - {"x"}

    def diameters(self, volumes: ArrayLike, params: Mapping[str, float]) -> Floats:
        diameters = evaluate(self.diameter, {**params, "x": volumes})
        if not (np.isfinite(diameters) & (diameters > 0)).all():
            raise self._unusable(params)
        return diameters

    def volumes(self, diameters: ArrayLike, params: Mapping[str, float]) -> Floats:
        wanted, own = np.asarray(diameters, dtype=np.float64), tuple((name, params[name]) for name in self.names)
        return self._volumes(wanted.tobytes(), own).reshape(wanted.shape).copy()

    @functools.lru_cache(maxsize=64)  # noqa: B019
    def _volumes(self, diameters: bytes, own: tuple[tuple[str, float], ...]) -> Floats:
        """By Newton's method in logarithms, where the map is nearly a straight line."""
        wanted, params = np.frombuffer(diameters), dict(own)
        volumes = np.pi / 6 * wanted**3
        for _ in range(_NEWTON_STEPS):
            found, beside = self.diameters(np.multiply.outer([1, 1 + _PROBE], volumes), params)
            miss = np.log(wanted / found)
            if (np.abs(miss) < 2e-14).all():
                break
            volumes = volumes * np.exp(np.clip(miss * _PROBE / np.maximum(beside / found - 1, _PROBE / 20), -10, 10))
        if not (np.abs(miss) < 1e-12).all():
            raise self._unusable(params)
        return np.asarray(volumes)

    def _unusable(self, params: Mapping[str, float]) -> InputError:
        values = ", ".join(f"{name} = {params[name]:g}" for name in sorted(self.names))
        return InputError(
            f"The {self.name} diameter is not positive and rising with the volume at {values or 'these sizes'}. "
            "A fractal needs df between about 1 and 3, above 2 for aerodynamic diameters, and positive other values."
        )
