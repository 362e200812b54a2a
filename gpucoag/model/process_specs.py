"""The processes beside coagulation, as users give them. Each makes the problem run on a grid."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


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


@dataclass(frozen=True)
class Loss:
    """Each particle leaves at a rate r(x). In a physical problem, `"chamber"` is the loss to walls, floor and dilution.

    `time_factor` and `name` are as for a `Source`.
    """

    rate: Any
    _: KW_ONLY
    time_factor: str | None = None
    name: str | None = None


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


ProcessSpec = Source | Loss | Growth | Breakup
KINDS: dict[str, type[ProcessSpec]] = {"source": Source, "loss": Loss, "growth": Growth, "breakup": Breakup}


def kind_of(process: ProcessSpec) -> str:
    return next(kind for kind, spec in KINDS.items() if isinstance(process, spec))


def as_table(process: ProcessSpec) -> dict[str, Any]:
    """Returns the process as a problem file has it."""
    # The keys that all kinds share come first, and the process's own values then fill them.
    table: dict[str, Any] = {"kind": kind_of(process), "name": None, "rate": None, "time_factor": None}
    table |= vars(process)
    if isinstance(process, Growth) and not process.component:
        del table["component"]
    return table
