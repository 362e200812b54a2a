"""What one replica simulates: a system alone, the two systems of a difference, or a system and its tangent."""

from abc import ABC
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from gpucoag.formula.lookup import Lookup
from gpucoag.formula.node import Node, apply, names_in, number, substituted
from gpucoag.model.forms import Form, Side, Slope, Step
from gpucoag.model.kernel import Kernel
from gpucoag.model.method import Method, per_parameter
from gpucoag.model.model import Model
from gpucoag.model.processes.process import Process
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.terms import Skeleton, Terms
from gpucoag.model.timing import TimeFactor
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.forecast import Courses

Counts = TypeVar("Counts", bound=np.ndarray)

KERNEL = 0  # the index of the kernel among the rate laws; process p has the index 1 + p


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
        courses: The feedback's courses, by form.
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
        """Returns the schemes that a run by this method simulates, one after another."""
        return [cls(model, method, cls.stated_divisors(model, method))]

    @classmethod
    def stated_divisors(cls, model: Model, method: Method) -> dict[str, float]:
        """Returns the ε or the gain of each parameter for which the method has one."""
        return per_parameter(cls.divisor_name, getattr(method, cls.divisor_name, None), model)

    @classmethod
    def with_defaults(cls, model: Model, method: Method) -> Method:
        """Returns the method with a divisor for every parameter."""
        return method

    @classmethod  # noqa: B027
    def review(cls, model: Model) -> None:
        """Refuses what this scheme cannot estimate, and warns of what it would get wrong."""

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        return (Side(self.model.params),)

    @property
    def steps(self) -> dict[str, Step]:
        """The step of each parameter in which the sides differ."""
        return {}

    @property
    def gains(self) -> Mapping[str, float]:
        """For each parameter that has a slope among the forms, by how much signed particles magnify it."""
        return {}

    @property
    def tally_count(self) -> int:
        """How many tallies it fills: one for each parameter that it serves, or the one of a plain run."""
        return max(len(self.divisors), 1)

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
        """Returns each `Part`, from the amounts under the three labels."""
        return plus - minus, shared + plus, shared + minus

    @property
    def tallies_covariance(self) -> bool:
        """Whether the tangent method must know how the base's counts vary together with the signed ones.

        It must if a parameter moves the gas's density, since the derivative of a density then has a term in each. The
        tally then has the squares of the base less the signed count, where it would repeat those of the base.
        """
        gas = self.model.gas
        return gas is not None and not gas.names.isdisjoint(self.gains)

    def squared_parts(self, shared: Counts, plus: Counts, minus: Counts) -> tuple[Any, Any, Any]:
        """Returns for each `Part` the count whose squares are tallied."""
        difference, upper, lower = self.parts(shared, plus, minus)
        if self.tallies_covariance:
            lower = upper - difference
        return difference, upper, lower

    @property
    def wanted_majorants(self) -> list[WantedMajorant]:
        return [WantedMajorant(self.kernels, formula=self._stated_majorant)]

    @property
    def _stated_majorant(self) -> Node | None:
        if self.method.majorant is None:
            return None
        return self.model.scope.parse(self.method.majorant)

    @cached_property
    def forms(self) -> tuple[Form, ...]:
        """The sides and then the slopes, each with the courses of the feedback in it."""
        slopes = [Slope(self.model.params, name) for name in self.gains]
        forms = (*self.sides, *slopes)
        if not self.courses:
            return forms
        formulas = [_as_formulas(courses) for courses in self.courses]
        for form, slope in enumerate(slopes, len(self.sides)):
            formulas[form] = _linear_in_parameter(slope, values=formulas[0], derivatives=formulas[form])
        return tuple(replace(form, courses=courses) for form, courses in zip(forms, formulas, strict=True))

    @cached_property
    def dynamics(self) -> Dynamics:
        """The problem as records with exact sizes see it."""
        return _dynamics_of(self.model)

    @cached_property
    def jumping_processes(self) -> tuple[Process, ...]:
        """The processes that act by events. They begin the model's, and the others act in passes."""
        if not self.model.has_exact_sizes:
            return self.model.processes
        return tuple(process for process in self.model.processes if process.drift is None)

    @cached_property
    def laws(self) -> tuple[RateLaw, ...]:
        """The rate laws of events: the kernel's, and then those of the jumping processes."""
        if not self.model.has_exact_sizes:
            return self.model.laws
        return tuple(jump_law.law for jump_law in self.dynamics.jump_laws)

    def terms(self, law: int) -> list[Terms]:
        """Returns a varying rate law's terms by form. The list is empty for any other law."""
        return self._terms_by_law[law]

    @property
    def all_terms(self) -> list[Terms]:
        """The terms of every varying law, in every form."""
        return [terms for by_form in self._terms_by_law for terms in by_form]

    @cached_property
    def _terms_by_law(self) -> list[list[Terms]]:
        if self.model.has_exact_sizes:  # every rate is evaluated at each attempt
            return [[] for _ in self.laws]
        by_law = [[kernel.terms for kernel in self.kernels if isinstance(kernel, VaryingKernel)]]
        for process in self.model.processes:
            if process.law.is_varying:
                by_law.append([self._process_terms(process.law, form) for form in self.forms])
            else:
                by_law.append([])
        return by_law

    def _process_terms(self, law: RateLaw, form: Form) -> Terms:
        # A slope's jumps need the rate too, since a parameter may move their targets.
        rate = substituted(law.formula, form.courses)
        formulas = list(dict.fromkeys([form.of(law.formula), rate]))
        title = f"The rate of {law.owner}{form.note}"
        model = self.model
        skeleton = Skeleton.of(
            title, formulas, formulas[-1], form.params, {"x": model.likely_sizes}, model.times[-1], model.time_unit
        )
        return Terms.on(skeleton)

    @property
    def majorants(self) -> int:
        """How many majorants it has. The sides lie under one, and each slope has its own."""
        return 1 + len(self.gains)

    def majorant_of(self, form: int) -> int:
        """Returns the index of the majorant that a form lies under."""
        return max(form - len(self.sides) + 1, 0)

    def form_of(self, side: Any) -> Any:
        """Returns the form that serves a side: 0 for the + side and 1 for the - side, or an array of those."""
        if self.has_sides:
            return side
        return 0

    @cached_property
    def kernels(self) -> tuple[Kernel, ...]:
        """The kernel in each form."""
        return tuple(form.whole_kernel(self.model) for form in self.forms)

    @property
    def moves_kernel(self) -> bool:
        """Whether its parameters may change the kernel. The schemes of a job that do not all have the same kernels."""
        model = self.model
        law = model.kernel_law
        names = names_in(law.formula) | names_in(law.of_size)
        if not names.isdisjoint([*self.divisors, *self.gains, *model.feedback.names]):
            return True
        if law.is_mixed:  # it is bounded over the compositions that enter
            compositions = model.compositions(model.params)
            return any(model.compositions(side.params) != compositions for side in self.sides)
        return False

    @property
    def kernel_width(self) -> int:
        """The most entries that a form of the kernel has for a pair of classes."""
        if self.model.has_exact_sizes:
            return 1
        return max(kernel.width for kernel in self.kernels)

    @cached_property
    def time_factors(self) -> list[tuple[TimeFactor | None, ...]]:
        """The time factors, by rate law and then by form."""
        return [tuple(form.time_factor(law, self.model.time_unit) for form in self.forms) for law in self.laws]


@lru_cache(maxsize=1)
def _dynamics_of(model: Model) -> Dynamics:
    """The schemes of a job share their dynamics, so that their code is written once."""
    return Dynamics(model)


def _as_formulas(courses: Courses) -> dict[str, Node]:
    """Makes each course a lookup of the time."""
    formulas = {}
    for name, (times, values) in courses.items():
        lookup = Lookup(name, (np.array(times),), np.array(values))
        formulas[name] = lookup(Node("name", name="t"))
    return formulas


def _linear_in_parameter(slope: Slope, values: dict[str, Node], derivatives: dict[str, Node]) -> dict[str, Node]:
    """Returns each course as value + (λ - λ₀) × derivative, so that a formula's slope follows by the chain rule."""
    change = apply("sub", Node("name", name=slope.name), number(slope.params[slope.name]))
    formulas = {}
    for name, derivative in derivatives.items():
        formulas[name] = apply("add", values[name], apply("mul", change, derivative))
    return formulas
