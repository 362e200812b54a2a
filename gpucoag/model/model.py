"""A problem as the rest of the package sees it: checked, in SI units, and with its formulas parsed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.amounts import amount_name
from gpucoag.formula.dimensions import dimension_of
from gpucoag.formula.node import names_in, substituted
from gpucoag.formula.parse import Scope
from gpucoag.model.observables import MOMENTS, Observables
from gpucoag.model.processes.process import Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.reach import Reach
from gpucoag.model.spec import ProblemSpec
from gpucoag.model.variables import Feedback
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace
from gpucoag.sizes.start import Start
from gpucoag.units import dimension
from gpucoag.units.dimension import Dimension

_LEAST_PARTICLES = 10**6  # that likely sizes allow for, so that they serve the mean field too
_LARGEST_LIKELY_VOLUME = 1e-5  # m³


@dataclass(frozen=True, eq=False)
class Model:
    spec: ProblemSpec
    scope: Scope
    formula: str  # the kernel's
    kernel_law: RateLaw
    processes: tuple[Process, ...]  # sources come last
    params: Mapping[str, float]
    dimensions: Mapping[str, Dimension | None]
    start: Start
    observables: Observables
    feedback: Feedback
    notes: tuple[str, ...]  # how files were read
    # The units in which the user gave values: under a parameter's name, or the SI unit of a length, a concentration
    # or a time in brackets.
    typed_units: Mapping[str, str] = field(default_factory=dict)
    fit_keys: Mapping[str, Any] = field(default_factory=dict)  # what a problem file says about fits alone
    given: frozenset[str] = frozenset()  # which of the settings "particles" and "grid" the user chose

    @property
    def kernel(self) -> str:
        return self.spec.kernel

    @property
    def wrt(self) -> tuple[str, ...]:
        return self.spec.wrt

    @property
    def times(self) -> tuple[float, ...]:
        return self.spec.times

    @property
    def space(self) -> SizeSpace:
        return self.start.space

    @property
    def particles(self) -> int:
        return self.start.particles

    @property
    def concentration(self) -> float:
        return self.space.concentration

    @property
    def is_weighted(self) -> bool:
        """Whether a run has weights, doubling and halving, and so is no finite system."""
        return self.spec.weighting is not None

    @property
    def has_start(self) -> bool:
        """Whether one was given. If not, it is monomers, or in a physical problem a stand-in that cannot be run."""
        return self.spec.initial is not None

    @property
    def lacks_concentration(self) -> bool:
        return self.spec.concentration is None and self.start.stated_concentration is not None

    def require_start(self) -> None:
        if self.space.is_physical and not self.has_start:
            raise InputError(
                "A physical problem needs a start, such as --initial lognormal:median=100nm,gsd=1.6, or a file."
            )

    @cached_property
    def laws(self) -> tuple[RateLaw, ...]:
        """The kernel's rate law, and then each process's."""
        return self.kernel_law, *(process.law for process in self.processes)

    @cached_property
    def mixtures(self) -> tuple[Mixture, ...]:
        """The start's, and then each source's."""
        return self.start.mixture, *(each.mixture for each in self.processes if isinstance(each, SourceProcess))

    def compositions(self, params: Params) -> list[dict[str, float]]:
        """Shares of the size by component, of which every particle is a mixture."""
        names = self.space.components.names
        found = [row for mixture in self.mixtures for row in mixture.compositions(params).tolist()]
        found += [np.eye(len(names))[each.component].tolist() for each in self.processes if each.can_grow]
        return [dict(zip(names, row, strict=True)) for row in found]

    @property
    def is_classic(self) -> bool:
        """Whether this is the paper's setting: coagulation alone, at a steady rate, from fixed whole counts."""
        return self.start.rounded is not None and not self.varies_in_time

    @property
    def varies_in_time(self) -> bool:
        return any(law.in_time for law in self.laws)

    @property
    def has_mixed_rates(self) -> bool:
        return any(law.is_mixed for law in self.laws)

    @property
    def names_beside_kernel(self) -> frozenset[str]:
        parts = [*(process.names for process in self.processes), *(law.names_in_time for law in self.laws)]
        return self.start.names.union(self.observables.moving_names, *parts, *map(names_in, self.feedback.formulas))

    def reach(self, systems: Sequence[Params] = ()) -> Reach:
        return Reach.of(self.start, self.processes, self.times[-1], [self.params, *systems])

    @cached_property
    def likely_sizes(self) -> Floats:
        """The classes that a run or a solution can come to, on a grid."""
        reach = self.reach()
        reach = reach.rescaled() if self.is_weighted else reach
        largest = 8 * reach.likely_largest * max(1, _LEAST_PARTICLES / reach.particles)
        return reach.classes(min(largest, _LARGEST_LIKELY_VOLUME) if self.space.is_physical else largest).sizes[1:]

    @property
    def leading_observables(self) -> list[str]:
        """All but the accounts, with the user's own first."""
        names = [name for name in self.observables.names if name not in self.observables.accounts]
        return sorted(names, key=lambda name: (name in MOMENTS, name in self.space.components.names))

    def diameters(self, keys: Ints) -> Floats | None:
        return self.space.diameters(keys, self.params)

    @cached_property
    def observable_dimensions(self) -> dict[str, Dimension | None]:
        """Of each observable's value, where that is known."""
        observables = self.observables
        if not self.space.is_physical:
            return dict.fromkeys(observables.names)
        amounts = [amount_name(name, "x") for name in self.space.components.names]
        known = {**self.dimensions, **dict.fromkeys(("x", *amounts), dimension.VOLUME)}
        formulas = {**observables.formulas, **observables.mixing.formulas}
        each = {name: dimension_of(name, node, known) for name, node in formulas.items()}
        each |= dict.fromkeys(self.space.components.names, dimension.MASS)
        each |= {name: dimension.VOLUME for name in observables.accounts if name.endswith("_mass")}
        each |= {"moment0": dimension.PURE}
        found = {name: each.get(name, dimension.PURE) for name in observables.names}
        found = {name: own and own * dimension.CONCENTRATION for name, own in found.items()}
        found |= dict.fromkeys(observables.largest, dimension.VOLUME)
        for name, node in observables.derived.items():
            found[name] = dimension_of(f"The derived observable {name}", node, {**self.dimensions, **found})
        return found


def require_finite_system(model: Model, what: str) -> None:
    if model.is_weighted:
        raise InputError(
            f"{what} belongs to a finite system. With weights a particle stands for many, so a run gives only the mean "
            "field, and its replicas differ by noise alone. Leave out --weighting."
        )


def for_mean_field(model: Model) -> Model:
    """Without the mixing state index, which every problem with components has and the solver cannot give."""
    observables = model.observables
    derived = {name: node for name, node in observables.derived.items() if name != "chi"}
    return replace(model, observables=replace(observables, derived=derived)) if model.space.components else model


def with_typical_rates(model: Model) -> Model:
    """A stand-in that the solver can take, in which rates are those of particles of the typical composition."""

    def typical(law: RateLaw) -> RateLaw:
        return replace(
            law, formula=substituted(law.formula, {name: each for name, each in law.typical.items() if "@" in name})
        )

    processes = tuple(replace(each, law=typical(each.law)) for each in model.processes)
    return replace(model, kernel_law=typical(model.kernel_law), processes=processes)
