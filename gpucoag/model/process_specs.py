"""The processes beside coagulation, as users give them. Each makes the problem run on a grid."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from gpucoag.reprs import call_repr


@dataclass(frozen=True)
class Source:
    """New particles: inception, emission or inflow.

    Args:
        rate: Particles per volume and time; a number or a formula of the parameters.
        size: One size, or a distribution in any form that a start may take. In a physical problem, diameters.
        time_factor: A formula in `t` that multiplies the rate.
        name: Under which results account for it; by default its kind.
    """

    rate: Any
    size: Any
    _: KW_ONLY
    time_factor: str | None = None
    name: str | None = None

    def __repr__(self) -> str:
        return call_repr(self)


@dataclass(frozen=True)
class Loss:
    """Each particle leaves at a rate r(x). In a physical problem, `"chamber"` is the loss to walls, floor and dilution.

    `time_factor` and `name` are as for a `Source`.
    """

    rate: Any
    _: KW_ONLY
    time_factor: str | None = None
    name: str | None = None

    def __repr__(self) -> str:
        return call_repr(self)


@dataclass(frozen=True)
class Growth:
    """Each particle changes its size by `step` at a rate r(x). A negative step shrinks it.

    In a physical problem the step is a volume. In a problem with components, `component` names the one that is added.
    `time_factor` and `name` are as for a `Source`.
    """

    rate: Any
    step: Any
    _: KW_ONLY
    component: str | None = None
    time_factor: str | None = None
    name: str | None = None

    def __repr__(self) -> str:
        return call_repr(self)


@dataclass(frozen=True)
class Breakup:
    """Each particle breaks in two at a rate r(x): at a "uniform" place, or into "halves".

    On whole sizes each bond is equally likely, and a monomer stays whole.
    `time_factor` and `name` are as for a `Source`.
    """

    rate: Any
    fragments: str = "uniform"
    _: KW_ONLY
    time_factor: str | None = None
    name: str | None = None

    def __repr__(self) -> str:
        return call_repr(self)


@dataclass(frozen=True)
class Condensation:
    """Each particle gains or loses material smoothly. One that has lost all its mass is gone.

    Give a `rate`, a `speed`, or the vapour's data from `saturation` on. Those set the standard law, with the terms of
    Raoult and Kelvin. `time_factor` and `name` are as for a `Source`.

    Args:
        rate: The mass that one particle gains per time, as a formula in `x`. It may have either sign.
        speed: The change per time of the diameter of the sphere that has the particle's volume.
        component: The one that condenses, in a problem with components.
        vapour: The variable that loses what the particles gain. It is a mass concentration.
        saturation: The vapour's mass concentration over a flat surface of the pure substance.
        enthalpy: That of evaporation, per mole. Without it, `saturation` holds at any temperature.
        reference_temperature: At which `saturation` holds, if there is an enthalpy; by default 298 K.
        diffusivity: The vapour's, in the gas.
        molar_mass: The vapour's.
        accommodation: The share of the molecules that stick; by default 1.
        surface_tension: Without it there is no Kelvin term.
        absorbing: The components in which this one dissolves, beside itself; by default all.
    """

    rate: Any = None
    _: KW_ONLY
    speed: Any = None
    component: str | None = None
    vapour: str | None = None
    saturation: Any = None
    enthalpy: Any = None
    reference_temperature: Any = None
    diffusivity: Any = None
    molar_mass: Any = None
    accommodation: Any = None
    surface_tension: Any = None
    absorbing: str | Sequence[str] | None = None
    time_factor: str | None = None
    name: str | None = None

    def __repr__(self) -> str:
        return call_repr(self)


@dataclass(frozen=True)
class Sintering:
    """An aggregate's area relaxes towards that of the sphere of its volume. It needs the shape "aggregate".

    `time_factor` and `name` are as for a `Source`.

    Args:
        time: In which the excess area falls by a factor of e; a quantity, or a formula in `x`. If it is 0, particles
            coalesce at once.
    """

    time: Any
    _: KW_ONLY
    time_factor: str | None = None
    name: str | None = None

    def __repr__(self) -> str:
        return call_repr(self)


ProcessSpec = Source | Loss | Growth | Breakup | Condensation | Sintering
KINDS: dict[str, type[ProcessSpec]] = {
    "source": Source,
    "loss": Loss,
    "growth": Growth,
    "breakup": Breakup,
    "condensation": Condensation,
    "sintering": Sintering,
}


def kind_of(process: ProcessSpec) -> str:
    return next(kind for kind, spec in KINDS.items() if isinstance(process, spec))


def as_table(process: ProcessSpec) -> dict[str, Any]:
    """Returns the process as a problem file has it."""
    # The keys that all kinds share come first, and the process's own values then fill them.
    table: dict[str, Any] = {"kind": kind_of(process), "name": None, "rate": None, "time_factor": None}
    table |= vars(process)
    if isinstance(process, Growth) and not process.component:
        del table["component"]
    if isinstance(process, Condensation | Sintering):
        return {key: value for key, value in table.items() if value is not None}
    return table
