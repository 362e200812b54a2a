"""What particles are made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in

_TOLERATED_SUM = 2e-3  # so that fractions may be typed to three digits


@dataclass(frozen=True, eq=False)
class Components:
    """By name, each one's density: a formula of the parameters in kg/m³, or 1 if sizes are masses."""

    densities: Mapping[str, Node] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.densities)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.densities)

    @property
    def parameters(self) -> frozenset[str]:
        return frozenset[str]().union(*map(names_in, self.densities.values()))

    def shares_of_size(self, fractions: Mapping[str, float], params: Mapping[str, float], owner: str) -> Floats:
        """By component, from fractions of the mass."""
        for name, value in fractions.items():
            if not value >= 0:
                raise InputError(f"The mass fraction of {name} in {owner} is {value:g}; it must not be negative.")
        if abs(sum(fractions.values()) - 1) > _TOLERATED_SUM:
            listed = ", ".join(f"{name} = {value:g}" for name, value in fractions.items())
            raise InputError(
                f"The mass fractions of {owner} ({listed}) add up to {sum(fractions.values()):g}, and not to 1."
            )
        densities = np.array([float(evaluate(node, params)) for node in self.densities.values()])
        for name in np.array(self.names)[~(densities > 0)]:
            raise InputError(f"The density of {name} must be positive.")
        volumes = np.array([fractions.get(name, 0.0) for name in self.names]) / densities
        return np.asarray(volumes / volumes.sum())
