"""A kernel that depends on the particles' compositions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.amounts import CompositionBounds, amount_name
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.kernel import SYMMETRY_TOLERANCE, Kernel

_SAMPLED_SIZES = 6  # at which all pairs of compositions are checked


@dataclass(frozen=True, kw_only=True)
class MixedKernel(Kernel):
    """Called with two sizes, it gives its upper bound over all compositions and times.

    Attributes:
        compositions: The shares of the size, by component, of which every particle is a mixture.
        end: The last output time.
    """

    compositions: Sequence[Mapping[str, float]]
    end: float

    @cached_property
    def _bounds(self) -> CompositionBounds:
        return CompositionBounds(self.node, self.params, self.compositions, self.end)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        _, most = self._bounds({"x": np.asarray(x), "y": np.asarray(y)})
        return most

    @property
    def width(self) -> int:
        return 3

    def tabulated(self, x: np.ndarray, y: np.ndarray) -> tuple[Floats, Floats]:
        """Returns the upper bound, and three entries for each pair of a column x and a row y.

        They are the least value, the greatest, and 1, which planning scales into the factor on the formula's value.
        """
        self._require_symmetric_rates(np.geomspace(y.min(), x.max(), _SAMPLED_SIZES))
        least, most = self._bounds({"x": x, "y": y})
        is_unbounded = ~np.isfinite(most)
        if is_unbounded.any():
            row, column = np.argwhere(is_unbounded)[0]
            raise InputError(
                f"{self.title} has no finite bound over the compositions of the sizes {self._size_text(x[row, 0])} and "
                f"{self._size_text(y[column])}. Write it so that it has one, as with min(..., LIMIT)."
            )
        return most, np.array([np.nan_to_num(least, neginf=0), most, np.ones(most.shape)])

    def _require_symmetric_rates(self, sizes: Floats) -> None:
        """Checks the kernel at time 0, on all pairs of particles that have one of these sizes and compositions."""
        particles = [(size, composition) for composition in self.compositions for size in sizes]
        particle_sizes = np.array([size for size, _ in particles])
        inputs: dict[str, ArrayLike] = {**self.params, "t": 0, "x": particle_sizes[:, None], "y": particle_sizes}
        for component in self.compositions[0]:
            amounts = np.array([composition[component] * size for size, composition in particles])
            inputs[amount_name(component, "x")] = amounts[:, None]
            inputs[amount_name(component, "y")] = amounts

        values = evaluate(self.node, inputs)
        is_usable = np.isfinite(values) & (values >= 0)
        is_symmetric = np.isclose(values, values.T, rtol=SYMMETRY_TOLERANCE, atol=0)
        is_bad = ~(is_usable & is_symmetric)
        if is_bad.any():
            row, column = np.argwhere(is_bad)[0]
            rule = "symmetric" if is_usable[row, column] else "finite, and not negative"
            raise InputError(
                f"{self.title} is {self._value_text(values[row, column])} for particles of "
                f"{self._particle_text(*particles[row])} and {self._particle_text(*particles[column])}. "
                f"It must be {rule}."
            )

    def _particle_text(self, size: float, composition: Mapping[str, float]) -> str:
        shares = ", ".join(f"{share:.0%} {component}" for component, share in composition.items() if share)
        return f"size {self.units.size_text(size)} ({shares})"
