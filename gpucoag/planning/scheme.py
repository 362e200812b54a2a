"""What one replica simulates: a system alone, the two systems of a difference, or a system and its tangent."""

from abc import ABC
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from gpucoag.formula.lookup import Lookup
from gpucoag.formula.node import Node, apply, number, substituted
from gpucoag.model.forms import Form, Side, Slope, Step
from gpucoag.model.kernel import Kernel
from gpucoag.model.method import Method, per_parameter
from gpucoag.model.model import Model
from gpucoag.model.terms import Terms
from gpucoag.model.timing import TimeFactor
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.planning.forecast import Courses

Counts = TypeVar("Counts", bound=np.ndarray)


class Part(IntEnum):
    """What is kept of each count and observable: the difference between the two systems, and its value in each."""

    DIFFERENCE = 0
    UPPER = 1
    LOWER = 2


class WantedMajorant(NamedTuple):
    kernels: Sequence[Kernel]  # that it must bound
    headroom: int = 1  # how many times the particles of the start its sums need room for
    formula: Node | None = None  # the user's own


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """Every table of a plan has an entry for each of its forms: first the sides, and then the slopes.

    Attributes:
        method: With every ε or gain filled in.
        divisors: For each parameter that this scheme serves, what turns a difference into a derivative.
        courses: Of the feedback, by form.
    """

    model: Model
    method: Method
    divisors: Mapping[str, float]
    courses: Sequence[Courses] = ()

    divisor_name: ClassVar[str] = ""  # what users call it
    has_sides: ClassVar[bool] = False  # whether the two systems have different parameters
    is_signed: ClassVar[bool] = False  # whether ⊕ and ⊖ particles carry a sign, and belong to no system
    main_part: ClassVar[Part] = Part.DIFFERENCE  # the one that the user is after

    @classmethod
    def all_of(cls, model: Model, method: Method) -> list["Scheme"]:
        """The schemes that a run by this method simulates, one after another."""
        return [cls(model, method, cls.stated_divisors(model, method))]

    @classmethod
    def stated_divisors(cls, model: Model, method: Method) -> dict[str, float]:
        return per_parameter(cls.divisor_name, getattr(method, cls.divisor_name, None), model)

    @classmethod
    def with_defaults(cls, model: Model, method: Method) -> Method:
        """The method with a divisor for every parameter."""
        return method

    @classmethod  # noqa: B027
    def review(cls, model: Model) -> None:
        """Refuses what this scheme cannot estimate, and warns of what it would get wrong."""

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        return (Side(self.model.params),)

    @property
    def steps(self) -> dict[str, Step]:
        """For each parameter in which its sides differ."""
        return {}

    @property
    def gains(self) -> Mapping[str, float]:
        """For each parameter that has a slope among the forms, by how much signed particles magnify it."""
        return {}

    @property
    def has_cleanup(self) -> bool:
        return False

    @property
    def shares_particles(self) -> bool:
        """Whether there are ⊙ particles."""
        return True

    @property
    def mixed_routes(self) -> int:
        """In how many ways a ⊙ can meet particles of other labels."""
        return 0

    @property
    def meets_one_side(self) -> bool:
        """Whether each of those ways is a ⊙ with one side, and not with both at once."""
        return False

    @property
    def side_routes(self) -> tuple[int, ...]:
        """The sides whose own particles merge with each other."""
        return ()

    def parts(self, shared: Counts, plus: Counts, minus: Counts) -> tuple[Any, Any, Any]:
        """Each `Part`, from the amounts under the three labels."""
        return plus - minus, shared + plus, shared + minus

    @property
    def wanted_majorants(self) -> list[WantedMajorant]:
        return [WantedMajorant(self.kernels, 1, self._own_majorant)]

    @property
    def _own_majorant(self) -> Node | None:
        return None if self.method.majorant is None else self.model.scope.parse(self.method.majorant)

    @cached_property
    def forms(self) -> tuple[Form, ...]:
        forms = *self.sides, *(Slope(self.model.params, name) for name in self.gains)
        if not self.courses:
            return forms
        time = Node("name", name="t")
        nodes = [
            {name: Lookup(name, (np.array(times),), np.array(values))(time) for name, (times, values) in own.items()}
            for own in self.courses
        ]
        # A slope's course is straight in its parameter, so that a formula's derivative follows by the chain rule.
        for own, by in zip(nodes[len(self.sides) :], self.gains, strict=True):
            change = apply("sub", Node("name", name=by), number(self.model.params[by]))
            own |= {name: apply("add", nodes[0][name], apply("mul", change, slope)) for name, slope in own.items()}
        return tuple(replace(form, courses=own) for form, own in zip(forms, nodes, strict=True))

    def terms(self, law: int) -> list[Terms]:
        """Of a rate law, by form; none unless it is varying."""
        return self._terms[law]

    @cached_property
    def _terms(self) -> list[list[Terms]]:
        model, found = self.model, [[each.terms for each in self.kernels if isinstance(each, VaryingKernel)]]
        for law in model.laws[1:]:
            found.append([])
            for form in self.forms if law.is_varying else ():
                nodes = list(dict.fromkeys([form.of(law.formula), substituted(law.formula, form.courses)]))
                title = f"The rate of {law.owner}{form.note}"
                found[-1].append(
                    Terms.of(title, nodes, nodes[-1], form.params, {"x": model.likely_sizes}, model.times[-1])
                )
        return found

    @property
    def majorants(self) -> int:
        """How many majorants it has. The sides lie under one, and each slope has its own."""
        return 1 + len(self.gains)

    def majorant_of(self, form: int) -> int:
        return max(form - len(self.sides) + 1, 0)

    def form_of(self, side: Any) -> Any:
        """The form that serves the + side, which is 0, or the - side, which is 1."""
        return side * (len(self.sides) - 1)

    @cached_property
    def kernels(self) -> tuple[Kernel, ...]:
        """The kernel in each form."""
        return tuple(form.whole_kernel(self.model) for form in self.forms)

    @property
    def kernel_width(self) -> int:
        return max(kernel.width for kernel in self.kernels)

    @cached_property
    def time_factors(self) -> list[tuple[TimeFactor | None, ...]]:
        """The time factors, by rate law and then by form."""
        return [tuple(form.time_factor(law) for form in self.forms) for law in self.model.laws]
