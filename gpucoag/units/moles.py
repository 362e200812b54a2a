"""Moles and molecules: which units plainly count molecules, and the constants that pass from one to the other."""

import math

from gpucoag.units.dimension import PRESSURE, TEMPERATURE, VOLUME, Dimension

AVOGADRO = 6.02214076e23  # 1/mol
BOLTZMANN = 1.380649e-23  # J/K
MOLE = Dimension(amount=1)
ENTROPY = PRESSURE * VOLUME / TEMPERATURE  # the dimension of Boltzmann's constant

_ROUNDING = 0.005  # the share by which a typed constant may be off, as 6e23 and 8.3 are
_AVOGADRO_DECADES = range(-6, 7, 3)  # by which a conversion from cm³, litres or grams may shift Avogadro's number


def plainly_counts(dimension: Dimension | None) -> bool:
    """Whether the moles of this dimension stand for molecules, as in mol/L, mol/m^3/s or m^3/mol/s.

    They do not in a property of a substance, such as kJ/mol, g/mol or cm^3/mol.
    """
    if dimension is None or dimension.amount == 0 or dimension.mass or dimension.temperature:
        return False
    return dimension.amount > 0 or dimension.time != 0


def is_avogadro_number(value: float) -> bool:
    """Whether a bare number is Avogadro's or its inverse, perhaps with a change of units in it."""
    multiples = [AVOGADRO * 10.0**decades for decades in _AVOGADRO_DECADES]
    return any(_is_near(value, multiple) or _is_near(value, 1 / multiple) for multiple in multiples)


def is_gas_constant(value: float) -> bool:
    return _is_near(value, AVOGADRO * BOLTZMANN)


def is_boltzmann_constant(value: float) -> bool:
    return _is_near(value, BOLTZMANN)


def _is_near(value: float, constant: float) -> bool:
    return math.isclose(value, constant, rel_tol=_ROUNDING)
