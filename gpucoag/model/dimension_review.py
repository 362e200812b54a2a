"""Warnings of dimensions that do not agree, where no bare coefficient could plausibly make up the difference."""

from gpucoag.errors import warn
from gpucoag.formula.balances import Balance, Place, Term
from gpucoag.formula.node import SIZES, names_in
from gpucoag.model.model import Model
from gpucoag.model.typed_formulas import TypedFormulas
from gpucoag.recent import Recent
from gpucoag.units import quantity
from gpucoag.units.dimension import CONCENTRATION, LENGTH, PURE, RATE, TIME, VOLUME, Dimension
from gpucoag.units.moles import ENTROPY, is_avogadro_number, is_gas_constant
from gpucoag.units.quantity import Quantity

_LARGEST_SIZES = {LENGTH: quantity.LARGEST_DIAMETER, VOLUME: quantity.LARGEST_DIAMETER**3}
_REMEDY = (
    "Check the formula and its parameters' units. If a number in it has a unit, make it a parameter with that unit."
)

_recent_messages: Recent[tuple[str, ...]] = Recent(capacity=16)


def review_dimensions(model: Model) -> None:
    """Warns of each formula whose dimensions do not agree, and refuses an observable that certainly has none."""
    _ = model.observable_dimensions  # this would otherwise raise only once the work is done
    params = {}
    for name, value in model.params.items():
        dimension = model.dimensions[name]
        # Only a bare number's value plays a part, so most other values of the parameters find their messages cached.
        params[name] = Quantity(value if dimension is None else 1.0, dimension)
    formulas = model.typed_formulas
    key = (formulas.identity, tuple(params.items()))
    for message in _recent_messages.get(key, lambda: _messages(formulas, params)):
        warn(message)


def _messages(formulas: TypedFormulas, params: dict[str, Quantity]) -> tuple[str, ...]:
    """Returns a message for the first fault of each formula, since its later ones mostly follow from that."""
    messages: dict[str, str] = {}
    for title, balance in formulas.balances(params):
        is_plainly_right = balance.first.dimension == balance.second.dimension and balance.place != Place.COMPARISON
        if is_plainly_right or title in messages:
            continue
        if _is_unbalanced(balance, formulas.is_physical):
            messages[title] = f"{title} {_fault(balance)}. {_REMEDY}"
        elif _has_stray_gas_constant(balance):
            messages[title] = (
                f"{title} has the gas constant, which is per mole, where all else counts molecules, as a variable in "
                "mol/L does. Write Boltzmann's constant in its place."
            )
        elif formulas.is_physical and (size := _implausible_size(balance)):
            messages[title] = (
                f"{title} compares a particle's size with {size}, since a bare number is in SI units. "
                "Write its unit, as in diameter(x) > 100nm."
            )
    return tuple(messages.values())


def _is_unbalanced(balance: Balance, is_physical: bool) -> bool:
    ratio = balance.ratio
    if ratio.is_open or ratio.dimension == PURE or _is_in_seconds(ratio):
        return False
    if not is_physical and _is_in_reduced_units(balance):
        return False
    if balance.place == Place.LOGARITHM:
        return _divides_by_reference(balance)
    if balance.place in (Place.SUM, Place.COMPARISON):
        return _are_unlike(balance)
    return not balance.first.is_number


def _is_in_seconds(ratio: Term) -> bool:
    """Whether only a time is missing, which is plausibly of the order of a second, as in exp(-t) or -2*vapour."""
    if ratio.dimension != Dimension(time=ratio.dimension.time):
        return False
    if {factor.source for factor in ratio.factors} == {"t"}:
        return True
    is_short_product = len(ratio.factors) <= 2  # in a longer one, a plain number is one of geometry
    return is_short_product and bool(ratio.numbers) and ratio.dimension in (TIME, RATE)


def _is_in_reduced_units(balance: Balance) -> bool:
    """Without a shape, a rate may be a pure number, and the volume may be the unit of its own."""
    ratio = balance.ratio
    if all(factor.source == "t" for factor in ratio.factors):
        return True
    if balance.place != Place.RESULT:
        return False
    return balance.first.dimension == PURE or ratio.dimension in (VOLUME, CONCENTRATION)


def _divides_by_reference(logarithm: Balance) -> bool:
    """Whether the argument is a ratio to a value with a unit. Any other is taken in SI units, as in log(mass(x))."""
    argument = logarithm.node.args[0]
    if argument.op != "div" or len(logarithm.first.factors) < 2:
        return False
    reference = argument.args[1]
    return not reference.args and reference.name not in SIZES and not reference.name.startswith("moment")


def _are_unlike(balance: Balance) -> bool:
    """A lone number takes the other side's dimension. But in 1 + a/b, the ratio is meant to be a pure number."""
    for side, other in ((balance.first, balance.second), (balance.second, balance.first)):
        if side.is_number:
            return balance.node.op in ("add", "sub") and side.numbers == {1} and len(other.factors) > 1
    return True


def _fault(balance: Balance) -> str:
    first = balance.first.dimension.title
    second = balance.second.dimension.title
    if balance.place in (Place.SUM, Place.COMPARISON):
        return f"adds or compares {first} and {second}"
    if balance.place == Place.BUILT_IN:
        return (
            f"has a built-in function that should be {second}, but its arguments make it {first}. "
            "All but slip and efficiency take volumes"
        )
    if balance.place == Place.RESULT:
        return f"must be {second}, but it is {first}"
    if balance.node.op == "pow":
        return f"has {first} as an exponent, which must be a pure number"
    return f"takes {balance.node.op} of {first}, where a pure number is needed"


def _has_stray_gas_constant(balance: Balance) -> bool:
    """Whether a bare 8.314 multiplies a number concentration, where the dimensions call for Boltzmann's constant."""
    ratio = balance.ratio
    if not any(map(is_gas_constant, ratio.numbers)) or any(map(is_avogadro_number, ratio.numbers)):
        return False
    if not any(factor.dimension == CONCENTRATION for factor in ratio.factors):
        return False
    return ratio.dimension in (ENTROPY, ENTROPY**-1)


def _implausible_size(balance: Balance) -> str | None:
    """Returns the bare number, with its SI unit, that a size is compared with, if no particle is so large."""
    if balance.place != Place.COMPARISON or names_in(balance.node).isdisjoint(SIZES):
        return None
    sides = (
        (balance.node.args[0], balance.first, balance.second),
        (balance.node.args[1], balance.second, balance.first),
    )
    for node, bound, size in sides:
        is_size = size.dimension in _LARGEST_SIZES and len(size.factors) == 1 and not size.is_open
        if is_size and bound.is_number and not node.args and max(bound.numbers) > _LARGEST_SIZES[size.dimension]:
            return f"{max(bound.numbers):g} {size.dimension.unit}"
    return None
