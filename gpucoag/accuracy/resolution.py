"""Whether a grid is fine enough to stand in for a problem at all.

A rate may act on a narrow band of sizes, or on even sizes alone. Coarse grids then miss it alike, and their agreement
says nothing of the answer's errors.
"""

from dataclasses import dataclass

import numpy as np

from gpucoag.accuracy.subject import Subject
from gpucoag.arrays import Floats
from gpucoag.fields.field import DENSITY
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.model import Model
from gpucoag.model.rate_law import RateLaw
from gpucoag.sizes.grid import Grid
from gpucoag.sizes.grid_space import GridSpace

_SAMPLES = 2048  # pairs of sizes; they find a feature that holds about 1% of the particles
_LARGEST_MISFIT = 0.25  # of a mean rate; smooth rates stay below it on any grid, unless they are steeper than x²
_STANDARD_ERRORS = 3  # by which the misfit must exceed that, since it is sampled


@dataclass(frozen=True, eq=False)
class RateProbe:
    """Compares the mean of each rate over an answer's particles with the mean that a grid gives it.

    Attributes:
        sizes: Its two rows have the x and the y of some typical pairs.
    """

    model: Model
    sizes: Floats

    @classmethod
    def of(cls, subject: Subject) -> "RateProbe":
        """Draws from the particles that enter and those of each output time, always with the same random numbers."""
        model = subject.model
        reach = model.reach()
        shares = [_as_shares(reach.counts), _as_shares(_as_shares(subject.answer.central(DENSITY)).sum(axis=0))]
        sizes = np.concatenate([reach.sizes, subject.answer.sizes]).astype(np.float64)
        generator = np.random.default_rng(0)
        drawn = generator.choice(sizes, (2, _SAMPLES), p=_as_shares(np.concatenate(shares)))
        if isinstance(model.space, GridSpace):
            drawn = _within_classes(drawn, model.space.grid, generator.random(drawn.shape))
        return cls(model, drawn)

    def is_resolved_by(self, resolution: int) -> bool:
        """Says whether a grid with this many classes to a doubling has all the mean rates roughly right."""
        space = self.model.with_grid(resolution).space
        assert isinstance(space, GridSpace)
        keys, chances = space.grid.locate(self.sizes)
        neighbours = space.grid.sizes(np.maximum([keys, keys + 1], 1))  # by side, row and pair
        weights = np.array([1 - chances, chances])
        pair_weights = weights[:, None, 0] * weights[None, :, 1]
        for law in self.model.laws:
            exact = self._rates(law, *self.sizes)
            at_classes = self._rates(law, neighbours[:, None, 0], neighbours[None, :, 1])
            if _is_misfit(exact, (pair_weights * at_classes).sum(axis=(0, 1))):
                return False
        return True

    def _rates(self, law: RateLaw, x: Floats, y: Floats) -> Floats:
        x, y = np.broadcast_arrays(x, y)
        rates = evaluate(law.of_size, {**self.model.params, "x": x, "y": y})
        return np.broadcast_to(np.nan_to_num(rates, posinf=0, neginf=0), x.shape)


def _as_shares(amounts: Floats) -> Floats:
    """Scales the last axis to a sum of 1. An empty or unknown distribution becomes zeros."""
    amounts = np.maximum(np.nan_to_num(amounts), 0)
    totals = amounts.sum(axis=-1, keepdims=True)
    return np.asarray(amounts / np.where(totals > 0, totals, 1))


def _within_classes(sizes: Floats, grid: Grid, uniforms: Floats) -> Floats:
    """Moves each class's size to any multiple of the grid's unit that is nearest to that class."""
    keys, _ = grid.locate(sizes)
    low = (grid.sizes(keys - 1) + sizes) / 2
    high = (grid.sizes(keys + 1) + sizes) / 2
    return np.asarray(np.rint((low + uniforms * (high - low)) / grid.unit) * grid.unit)


def _is_misfit(exact: Floats, on_grid: Floats) -> bool:
    differences = on_grid - exact
    sampling_error = differences.std() / np.sqrt(len(differences))
    larger_mean = max(abs(exact.mean()), abs(on_grid.mean()))
    return bool(abs(differences.mean()) > _LARGEST_MISFIT * larger_mean + _STANDARD_ERRORS * sampling_error)
