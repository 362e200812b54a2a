"""The forms in which a process needs each rate: at both sides of a central difference, or with its slopes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from gpucoag.model.forms import Form, Side, Slope
from gpucoag.model.kernel import Rate
from gpucoag.model.model import Model
from gpucoag.model.timing import Factor


@dataclass(frozen=True, eq=False)
class Forms:
    """Every table of a plan has one entry for each side, and then one for each slope."""

    model: Model
    sides: tuple[Side, ...]  # at λ + ε/2 and λ - ε/2, or at λ alone
    weights: Mapping[str, float]  # w of each parameter of the tangent method

    def __len__(self) -> int:
        return len(self.sides) + len(self.weights)

    @property
    def majorants(self) -> int:
        """The sides lie under one majorant, and each slope has its own."""
        return 1 + len(self.weights)

    def majorant_of(self, form: int) -> int:
        return max(form - len(self.sides) + 1, 0)

    @cached_property
    def each(self) -> tuple[Form, ...]:
        return *self.sides, *(Slope(self.model.params, name) for name in self.weights)

    @cached_property
    def kernels(self) -> tuple[Rate, ...]:
        return tuple(form.kernel(self.model) for form in self.each)

    @cached_property
    def factors(self) -> list[tuple[Factor | None, ...]]:
        """The time factors, by rate law and then by form."""
        return [tuple(form.time_factor(law) for form in self.each) for law in self.model.laws]
