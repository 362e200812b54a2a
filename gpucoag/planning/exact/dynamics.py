"""A problem with exact sizes as the engines and the pilot see it: the fields of a record, and formulas in those.

Beside parameters, a formula may use the size "x", amounts and properties such as "bc@x", the time "t", the variables
and the sums. The kernel also has those of "y".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gpucoag.formula.amounts import amount_name, is_amount
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.node import SIZES, ZERO, Node, apply, names_in, substituted, symbol
from gpucoag.model.model import Model
from gpucoag.model.rate_law import MixedRate, RateLaw


@dataclass(frozen=True, kw_only=True)
class RecordFields:
    """The numbers in a record. All but `updated` add when two particles merge. None stands for one that is not needed.

    Attributes:
        names: What formulas call the amounts and then the properties of the particle x. Without components, the one
            amount is "x" itself.
        amounts: How many of those are amounts. Their sum is the size.
        snaps_sizes: Whether a sum that is whole but for rounding counts as whole. Fractions of monomers need that.
        area: The place of an aggregate's area.
        updated: The place of the time up to which the properties have followed their rates.
        delay: The place of the size times how much longer than the others this particle condenses in the next pass.
            A new particle has some, so that it grows from the moment at which it enters.
        extra_copies: The place of how many copies a pass must add, since the particle's weight has changed with its
            size. It is -1 for one that is dropped, and 0 outside a pass.
        count: How many fields there are in all.
    """

    names: tuple[str, ...]
    amounts: int
    snaps_sizes: bool
    area: int | None
    updated: int | None
    delay: int | None
    extra_copies: int | None
    count: int


class JumpLaw(NamedTuple):
    """The rate of the kernel, or of a process that acts by events. It is the product of three parts.

    Attributes:
        law: Its `formula` is evaluated at each attempt, and bounded by the pilot. Its `factor` is in the time alone.
        held: The factor that has feedback and nothing of a particle; None if there is none. Each pass evaluates it at
            the pass's end, and it is held until the next.
    """

    law: RateLaw
    held: Node | None


class DriftLaw(NamedTuple):
    """A process that changes every particle's size smoothly, and so acts in the passes.

    Attributes:
        process: Its place in the model.
        amount: The field that it changes.
        rate: That field's change per time.
        driver: The place of the variable that is solved for together with it: its vapour, or else the first that
            the rate uses. It is None if there is none.
        mass_per_size: What the driver loses for each unit of size that the particles in a unit of volume gain. It is
            None unless the driver is its vapour.
    """

    process: int
    amount: int
    rate: Node
    driver: int | None
    mass_per_size: Node | None


@dataclass(frozen=True, eq=False)
class Dynamics:
    model: Model

    @cached_property
    def fields(self) -> RecordFields:
        model = self.model
        amounts = [amount_name(name, "x") for name in model.space.components.names] or ["x"]
        names = [*amounts, *(amount_name(carried.name, "x") for carried in model.properties)]
        area = None
        for place, carried in enumerate(model.properties, len(amounts)):
            if carried.is_area:
                area = place

        extras = []
        if self.property_rates:
            extras.append("updated")
        if self.drifts and any(process.is_source for process in model.processes):
            extras.append("delay")
        if self.drifts and model.space.weighting.exponent:
            extras.append("extra_copies")
        places = {name: place for place, name in enumerate(extras, len(names))}
        return RecordFields(
            names=tuple(names),
            amounts=len(amounts),
            snaps_sizes=len(amounts) > 1 and not model.space.is_physical,
            area=area,
            updated=places.get("updated"),
            delay=places.get("delay"),
            extra_copies=places.get("extra_copies"),
            count=len(names) + len(extras),
        )

    @cached_property
    def property_rates(self) -> dict[int, Node]:
        """The rate of each property that has one, by its field."""
        first = max(len(self.model.space.components), 1)
        properties = enumerate(self.model.properties, first)
        return {place: substituted(carried.rate, self._floored) for place, carried in properties if carried.rate}

    @cached_property
    def variable_rates(self) -> list[Node]:
        """Each variable's own rate, without what the particles take of a vapour."""
        return [substituted(variable.rate, self._floored) for variable in self.model.feedback.variables.values()]

    @cached_property
    def _floored(self) -> dict[str, Node]:
        """What stands in the rates for a variable that can run out. However far a step overshoots, it counts as 0."""
        names = self.model.feedback.exhaustible(self.model.params, self.model.times[-1])
        return {name: apply("max", symbol(name), ZERO) for name in names}

    @cached_property
    def property_starts(self) -> list[list[Node]]:
        """The properties of a new particle, by mode and property. The modes are the start's and then the sources'."""
        model = self.model
        by_mode = []
        for mixture in model.mixtures:
            by_mode += [[carried.start_in(mode, mixture) for carried in model.properties] for mode in mixture.modes]
        return by_mode

    @cached_property
    def jump_laws(self) -> list[JumpLaw]:
        """The kernel's law, and then those of the processes that act by events. They begin the model's processes."""
        laws = [self.model.kernel_law]
        laws += [process.law for process in self.model.processes if process.drift is None]
        return [self._split(law) for law in laws]

    def _split(self, law: RateLaw) -> JumpLaw:
        feedback = set(self.model.feedback.names)
        of_particles = {name for name in names_in(law.whole) if name in SIZES or is_amount(name)}
        formula, held = split_in_time(substituted(law.whole, self._floored), feedback, of_particles)
        factor = None
        if "t" not in self.model.params:
            formula, factor = split_in_time(formula, {"t"}, of_particles | feedback)
        return JumpLaw(MixedRate(owner=law.owner, formula=formula, factor=factor, typical=law.typical), held)

    @cached_property
    def drifts(self) -> list[DriftLaw]:
        variables = list(self.model.feedback.variables)
        drifts = []
        for place, process in enumerate(self.model.processes):
            drift = process.drift
            if drift is None:
                continue
            drivers = [drift.vapour] if drift.vapour else [name for name in variables if name in names_in(drift.rate)]
            law = DriftLaw(
                process=place,
                amount=max(process.component, 0),
                rate=substituted(drift.rate, self._floored),
                driver=variables.index(drivers[0]) if drivers else None,
                mass_per_size=drift.mass_per_size if drift.vapour else None,
            )
            drifts.append(law)
        return drifts

    @cached_property
    def needs_passes(self) -> bool:
        """Whether anything must look at all records. So must a property's rate in t, or a step could miss a pulse."""
        if self.drifts or self.model.feedback.names:
            return True
        return any("t" in names_in(rate) for rate in self.property_rates.values())
