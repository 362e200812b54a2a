"""Decides which parameters that were typed in moles count molecules. Only the formulas that use them have a say.

Parameters that meet in a product or a sum are treated alike, so that their moles cancel in either reading. So
are the values of one curve.
"""

from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto

from gpucoag.errors import InputError, warn
from gpucoag.formula.balances import UNKNOWN, Balance, Place, Term, analyse
from gpucoag.formula.curves import curves_in
from gpucoag.formula.node import Node, names_in, nodes_in
from gpucoag.model.typed_formulas import TypedFormulas
from gpucoag.units.dimension import CONCENTRATION, MASS, VOLUME, Dimension
from gpucoag.units.moles import (
    ENTROPY,
    MOLE,
    is_avogadro_number,
    is_boltzmann_constant,
    is_gas_constant,
    plainly_counts,
)
from gpucoag.units.quantity import Quantity, as_counted

# The magnitudes, in SI units, of a bare rate constant or threshold. Per molecule, a rate constant is at most 1e-7 m³/s,
# which is a raindrop's uptake, and mostly below 1e-10. No concentration reaches 1e5 mol/m³.
_SURELY_MOLAR = (1e-7, 1e5)
_PERHAPS_MOLAR = (1e-10, 1e10)
_LITRE_FACTORS = frozenset({1000, 0.001})  # by which a formula turns mol/m³ into mol/L


class _Reading(Enum):
    MOLES = auto()
    MOLECULES = auto()


def with_moles_counted(
    quantities: Mapping[str, Quantity], in_moles: Collection[str], formulas: TypedFormulas
) -> dict[str, Quantity]:
    """Returns the parameters, with molecules in place of moles in those of `in_moles` where that is plainly meant."""
    settled = dict(quantities)
    if not in_moles:
        return settled
    balances = formulas.balances(quantities)
    starts = formulas.starts(quantities)
    plain = {name for name in in_moles if plainly_counts(quantities[name].dimension)}
    for start in starts:
        if plainly_counts(start.dimension):
            plain |= _names(start)

    linked = [_names(balance.ratio) for _, balance in balances]
    linked += [set(call.curve.parameters) for formula in formulas.formulas for call in curves_in(formula.node)]
    for group in _groups(in_moles, linked):
        related = [(title, balance) for title, balance in balances if _names(balance.ratio) & group]
        reading = _required_reading(group, related)
        if reading == _Reading.MOLECULES or (reading is None and group & plain):
            settled |= {name: as_counted(quantities[name]) for name in group}
            _warn_of_molar_coefficients(group, related)
    return settled


def _names(term: Term) -> set[str]:
    return {factor.source for factor in term.factors if isinstance(factor.source, str)}


def _groups(names: Collection[str], links: Sequence[set[str]]) -> list[set[str]]:
    """Splits the names into groups, such that no link has names of two groups."""
    groups = [{name} for name in names]
    for link in links:
        linked = link.intersection(names)
        if len(linked) > 1:
            joined = set[str]().union(*(group for group in groups if group & linked))
            groups = [joined, *(group for group in groups if not group & linked)]
    return groups


def _required_reading(group: set[str], balances: Sequence[tuple[str, Balance]]) -> _Reading | None:
    """Returns the reading that the formulas need, or None if they allow both. Refuses if they contradict each other."""
    titles: dict[_Reading | None, str] = {}
    for title, balance in balances:
        titles.setdefault(_reading_of(balance, group), title[0].lower() + title[1:])
    if _Reading.MOLES in titles and _Reading.MOLECULES in titles:
        raise InputError(
            f"The moles of {', '.join(sorted(group))} must count as molecules in {titles[_Reading.MOLECULES]}, but "
            f"stay moles in {titles[_Reading.MOLES]}. Make each constant beside them a parameter with its unit, as in "
            'R = "8.314J/mol/K", and turn a table or a number in moles into molecules by *6.02214076e23/1mol.'
        )
    if _Reading.MOLES in titles:
        return _Reading.MOLES
    if _Reading.MOLECULES in titles:
        return _Reading.MOLECULES
    if any(_has_molar_coefficient(balance, group, _SURELY_MOLAR) for _, balance in balances):
        return _Reading.MOLES
    if any(_is_scaled_as_moles(balance.node, group) for _, balance in balances):
        return _Reading.MOLES
    return None


def _reading_of(balance: Balance, group: set[str]) -> _Reading | None:
    """Returns the reading under which the two sides agree, or None if it cannot be told or makes no difference."""
    ratio = balance.ratio
    left_over = ratio.dimension.amount
    if left_over == 0:
        cancels_other_moles = any(factor.dimension.amount and factor.source not in group for factor in ratio.factors)
        return _Reading.MOLES if cancels_other_moles else None
    if any(is_avogadro_number(value) or is_gas_constant(value) for value in ratio.numbers):
        return _Reading.MOLES
    if left_over % 1 and _is_scaled_as_moles(balance.node, group):  # no constant beside it cancels a root of moles
        return _Reading.MOLES
    if _meets_single_molecules(ratio):
        return _Reading.MOLECULES
    if _is_free_result(balance):
        return None
    if ratio.dimension == MOLE**left_over:  # the moles are all that is amiss
        return _Reading.MOLECULES
    is_particle_volume = balance.place == Place.RESULT and balance.second.dimension == VOLUME
    if is_particle_volume and left_over < 0:
        return _Reading.MOLECULES
    return None


def _is_scaled_as_moles(formula: Node, group: set[str]) -> bool:
    """Whether a part of the formula scales the group by numbers that suit moles, as I/1000 and sqrt(I/150) do.

    Such a part is judged by itself, whatever the magnitudes of the other numbers in its product.
    """
    nodes = list(nodes_in(formula))
    bases = [node.args[0] for node in nodes if node.op in ("sqrt", "cbrt", "pow")]
    molar_terms = {name: Term.stated(name, MOLE) for name in group}
    low, high = _SURELY_MOLAR
    for node in nodes:
        if node.op not in ("mul", "div") or not group.issuperset(names_in(node)):
            continue
        term = analyse(node, molar_terms).term
        if term.dimension != MOLE or not term.is_open or not all(low < value < high for value in term.numbers):
            continue
        if term.numbers & _LITRE_FACTORS or (term.numbers and node in bases):
            return True
    return False


def _is_free_result(balance: Balance) -> bool:
    """Whether it is the result of a formula that may have any dimension, as an observable's may."""
    return balance.place == Place.RESULT and balance.second == UNKNOWN


def _meets_single_molecules(product: Term) -> bool:
    """Whether it holds Boltzmann's constant, or multiplies a number concentration by something per mole."""
    dimensions = {factor.dimension for factor in product.factors}
    if ENTROPY in dimensions or any(map(is_boltzmann_constant, product.numbers)):
        return True
    return CONCENTRATION in dimensions and product.dimension.amount < 0


def _has_molar_coefficient(balance: Balance, group: set[str], magnitudes: tuple[float, float]) -> bool:
    """Whether bare numbers of these magnitudes must carry the moles, as a rate constant k does in k*c."""
    ratio = balance.ratio
    numbers = ratio.numbers - {0}
    if _is_free_result(balance) or not (numbers and ratio.dimension.amount):
        return False
    if not (ratio.is_open or _has_number_for_a_side(balance)):
        return False
    low, high = magnitudes
    if _reading_of(balance, group) or not all(low < value < high for value in numbers):
        return False
    if any(factor.source in group and not plainly_counts(factor.dimension) for factor in ratio.factors):
        return True
    if ratio.dimension == (MOLE / MASS) ** ratio.dimension.amount:  # the number is a molar mass
        return True
    # A number that carries more than a concentration and a time, such as a speed, says nothing by its magnitude.
    beside_concentration = ratio.dimension / (MOLE / VOLUME) ** ratio.dimension.amount
    return beside_concentration == Dimension(time=beside_concentration.time)


def _has_number_for_a_side(balance: Balance) -> bool:
    """Whether a number stands for a value by itself, as in c > 0.5 or 1 + c."""
    return balance.place in (Place.SUM, Place.COMPARISON) and (balance.first.is_number or balance.second.is_number)


def _warn_of_molar_coefficients(group: set[str], balances: Sequence[tuple[str, Balance]]) -> None:
    """Warns where counted moles meet a bare number that may have been meant in moles."""
    for title, balance in balances:
        if _has_molar_coefficient(balance, group, _PERHAPS_MOLAR):
            names = ", ".join(sorted(_names(balance.ratio) & group))
            warn(
                f"{title} counts the moles of {names} as molecules, so a bare number beside that is taken per "
                "molecule too. Make that number a parameter with its unit, such as m^3/mol/s or m^3/s."
            )
            return
