"""The third stage of posing: the values and dimensions of the parameters, and which to differentiate by."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from gpucoag import limits
from gpucoag.errors import InputError, unknown_name
from gpucoag.posing.feedback_reader import feedback_dimensions
from gpucoag.posing.structure import Structure
from gpucoag.posing.symbols import Symbols
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import Quantity


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The parameters that a problem's formulas use.

    Attributes:
        quantities: Each one's checked value, or its default.
        numbers: The same as plain numbers in SI units.
        variable_dimensions: The dimension that follows from them for each variable; None where it is unknown.
    """

    quantities: dict[str, Quantity]
    numbers: dict[str, float]
    dimensions: dict[str, Dimension | None]
    variable_dimensions: dict[str, Dimension | None]
    wrt: tuple[str, ...]


def read_parameters(symbols: Symbols, structure: Structure, spare: frozenset[str]) -> Parameters:
    """Gives each parameter its value, and checks the formulas' dimensions. Those in `spare` may go unused."""
    quantities = symbols.values.parameters(spare)
    dimensions = {name: quantity.dimension for name, quantity in quantities.items()}
    of_feedback = feedback_dimensions(structure.feedback, dimensions, structure.start.space.is_physical)
    symbols.values.check_dimensions(of_feedback | dimensions, structure.wanted.formulas)
    return Parameters(
        quantities=quantities,
        numbers={name: quantity.value for name, quantity in quantities.items()},
        dimensions=dimensions,
        variable_dimensions={name: of_feedback[name] for name in structure.feedback.variables},
        wrt=_read_wrt(symbols, quantities, spare),
    )


def _read_wrt(symbols: Symbols, quantities: Mapping[str, Quantity], spare: frozenset[str]) -> tuple[str, ...]:
    requested = _default_wrt(symbols, quantities) if symbols.wrt is None else symbols.wrt
    names = []
    for name in requested:
        if isinstance(name, str) and name in quantities:
            names.append(name)
        elif not isinstance(name, str) or name not in spare:
            raise unknown_name("parameter to differentiate by", name, quantities)
    if len(set(names)) > limits.MAX_DERIVATIVES:
        raise InputError(f"One run takes at most {limits.MAX_DERIVATIVES} derivatives; name some with --wrt.")
    return tuple(dict.fromkeys(names))


def _default_wrt(symbols: Symbols, used: Collection[str]) -> list[str]:
    """Returns a built-in kernel's first parameter, or else all of the user's."""
    candidates = list(symbols.built_in.parameters)[:1] if symbols.built_in else list(symbols.params)
    return [name for name in candidates if name in used]
