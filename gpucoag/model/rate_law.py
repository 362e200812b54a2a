"""Rate laws, which say how fast the kernel or a process acts. Each kind of rate is a class."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from gpucoag.formula.amounts import is_amount, uses_amounts
from gpucoag.formula.node import Node, apply, names_in, substituted


@dataclass(frozen=True, eq=False)
class RateLaw:
    """A formula in sizes times a factor in time. Either may hold parameters.

    Make one with `rate_law`, which chooses the kind.

    Attributes:
        owner: What messages call the thing whose rate this is, such as "the kernel".
        formula: For the kernel, a volume per time in the sizes x and y. For a source, particles per volume and time.
            For any other process, events per time for a particle of size x. It may use the particles' amounts, and
            whatever of the time and the feedback is no factor.
        factor: A formula in the time t and the feedback; None if there is none.
        typical: What stands for the amounts, the time and the feedback where an estimate is enough.
        is_separable: Whether the formula depends on the sizes alone, so that one table holds it at all times.
        is_varying: Whether it is a `VaryingRate`.
        is_mixed: Whether it is a `MixedRate`.
    """

    owner: str
    formula: Node
    factor: Node | None = None
    typical: Mapping[str, Node] = field(default_factory=dict)

    is_separable: ClassVar[bool] = False
    is_varying: ClassVar[bool] = False
    is_mixed: ClassVar[bool] = False

    @cached_property
    def whole(self) -> Node:
        """The formula times the factor."""
        return self.formula if self.factor is None else apply("mul", self.formula, self.factor)

    @cached_property
    def of_size(self) -> Node:
        """The formula in the sizes alone. Unless the law is separable, this serves only for estimates."""
        return substituted(self.formula, self.typical)

    @cached_property
    def typical_amounts(self) -> dict[str, Node]:
        """The amounts of a particle of the typical composition, as formulas in its size."""
        return {name: node for name, node in self.typical.items() if is_amount(name)}

    @cached_property
    def typical_but_time(self) -> dict[str, Node]:
        """The typical amounts and feedback, which turn a rate into a formula of the sizes and the time."""
        return {name: node for name, node in self.typical.items() if name != "t"}

    @cached_property
    def factor_has_feedback(self) -> bool:
        """Whether the factor uses a variable or a sum over the particles."""
        return self.factor is not None and not names_in(self.factor).isdisjoint(self.typical_but_time)

    @cached_property
    def time_factor(self) -> Node | None:
        """The factor in the time alone. If it has feedback, this serves only for estimates."""
        if self.factor is None:
            return None
        return substituted(self.factor, self.typical_but_time)

    @cached_property
    def names_in_time(self) -> frozenset[str]:
        """The parameters of the time factor."""
        if self.time_factor is None:
            return frozenset()
        return names_in(self.time_factor) - {"t"}

    @property
    def in_time(self) -> list[Node]:
        """Those of the formula and the factor that change in time."""
        parts = []
        if self.is_varying:
            parts.append(self.formula)
        if self.factor is not None:
            parts.append(self.factor)
        return parts

    @property
    def beyond_time_factor(self) -> list[Node]:
        """The parts that change in time in a way that `time_factor` does not give exactly."""
        parts = []
        if self.is_varying:
            parts.append(self.formula)
        if self.factor is not None and self.factor_has_feedback:
            parts.append(self.factor)
        return parts

    def with_typical_composition(self) -> "RateLaw":
        """Returns the law for particles of the typical composition, which is never mixed."""
        return rate_law(self.owner, substituted(self.formula, self.typical_amounts), self.factor, self.typical)


class ConstantRate(RateLaw):
    """A formula in the sizes, which is constant in time. It has no factor."""

    is_separable = True


class FactoredRate(RateLaw):
    """A formula in the sizes times a factor in the time and the feedback."""

    is_separable = True


class VaryingRate(RateLaw):
    """A rate whose dependence on the sizes changes in time. A run simulates it as a sum of terms."""

    is_varying = True


class MixedRate(RateLaw):
    """A rate that depends on the particles' compositions, and perhaps on the time. A run evaluates it when needed."""

    is_mixed = True


def rate_law(
    owner: str, formula: Node, factor: Node | None = None, typical: Mapping[str, Node] | None = None
) -> RateLaw:
    """Returns a law of the kind that fits these parts. Only names in `typical` count as changing in time."""
    typical = typical or {}
    kind = _kind_of(formula, factor, typical)
    return kind(owner=owner, formula=formula, factor=factor, typical=typical)


def _kind_of(formula: Node, factor: Node | None, typical: Mapping[str, Node]) -> type[RateLaw]:
    if uses_amounts(formula):
        return MixedRate
    if not names_in(formula).isdisjoint(typical):
        return VaryingRate
    if factor is not None:
        return FactoredRate
    return ConstantRate
