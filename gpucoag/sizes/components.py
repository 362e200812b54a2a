"""What particles are made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in

_SUM_TOLERANCE = 2e-3  # so that fractions may be typed to three digits


@dataclass(frozen=True, eq=False)
class Components:
    """The components of a problem, of which there may be none.

    Attributes:
        densities: By name, a formula of the parameters in kg/m³; or 1, if sizes are masses.
    """

    densities: Mapping[str, Node] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.densities)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.densities)

    @property
    def parameters(self) -> frozenset[str]:
        """The parameters that the densities use."""
        return frozenset(name for density in self.densities.values() for name in names_in(density))

    def shares_of_size(self, fractions: Mapping[str, float], params: Mapping[str, float], owner: str) -> Floats:
        """Converts fractions of a particle's mass to shares of its size, by component. Messages name the `owner`."""
        _check_fractions(fractions, owner)
        volumes = np.zeros(len(self))
        for index, (name, node) in enumerate(self.densities.items()):
            density = float(evaluate(node, params))
            if not density > 0:
                raise InputError(f"The density of {name} must be positive.")
            volumes[index] = fractions.get(name, 0.0) / density
        return np.asarray(volumes / volumes.sum())


def _check_fractions(fractions: Mapping[str, float], owner: str) -> None:
    for name, fraction in fractions.items():
        if not fraction >= 0:
            raise InputError(f"The mass fraction of {name} in {owner} is {fraction:g}; it must not be negative.")
    total = sum(fractions.values())
    if abs(total - 1) > _SUM_TOLERANCE:
        listed = ", ".join(f"{name} = {fraction:g}" for name, fraction in fractions.items())
        raise InputError(f"The mass fractions of {owner} ({listed}) add up to {total:g}, and not to 1.")
