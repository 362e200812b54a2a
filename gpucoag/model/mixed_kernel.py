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
from gpucoag.model.kernel import Kernel

_SAMPLES = 6  # sizes, at which all pairs of compositions are checked


@dataclass(frozen=True)
class MixedKernel(Kernel):
    """Called with two sizes, it gives its bound over all compositions."""

    compositions: Sequence[Mapping[str, float]] = ()
    end: float = 0.0  # the last time

    @cached_property
    def _bounds(self) -> CompositionBounds:
        return CompositionBounds(self.node, self.params, self.compositions, self.end)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return self._bounds({"x": np.asarray(x), "y": np.asarray(y)})[1]

    @property
    def width(self) -> int:
        return 3

    def tabulated(self, x: np.ndarray, y: np.ndarray) -> tuple[Floats, Floats]:
        """The least and the greatest value, and 1, which becomes the factor of the formula's value."""
        self._check(np.geomspace(y.min(), x.max(), _SAMPLES))
        least, most = self._bounds({"x": x, "y": y})
        for row, column in np.argwhere(~np.isfinite(most))[:1]:
            raise InputError(
                f"{self.title} has no finite bound over the compositions of the sizes {x[row, 0]:.4g} and "
                f"{y[column]:.4g}. "
                "Write it so that it has one, as with min(..., LIMIT)."
            )
        return most, np.array([np.nan_to_num(least, neginf=0), most, np.ones(most.shape)])

    def _check(self, sizes: Floats) -> None:
        names = list(self.compositions[0])
        shares = np.array([[own[name] for name in names] for own in self.compositions]).repeat(len(sizes), axis=0)
        sizes = np.tile(sizes, len(self.compositions))
        known: dict[str, ArrayLike] = {**self.params, "t": 0, "x": sizes[:, None], "y": sizes}
        for name, share in zip(names, shares.T, strict=True):
            known |= {amount_name(name, "x"): (share * sizes)[:, None], amount_name(name, "y"): share * sizes}
        values = evaluate(self.node, known)
        is_usable, is_symmetric = np.isfinite(values) & (values >= 0), np.isclose(values, values.T, 1e-9, 0)
        for row, column in np.argwhere(~(is_usable & is_symmetric))[:1]:
            first, second = (
                f"size {sizes[each]:.4g} ("
                + ", ".join(f"{share:.0%} {name}" for name, share in zip(names, shares[each], strict=True) if share)
                + ")"
                for each in (row, column)
            )
            rule = "symmetric" if is_usable[row, column] else "finite, and not negative"
            raise InputError(
                f"{self.title} is {values[row, column]:.6g} for particles of {first} and {second}. It must be {rule}."
            )
