"""Writes the standard law of condensation, with Raoult's and Kelvin's terms, from a vapour's physical data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpucoag import checks
from gpucoag.errors import InputError, unknown_name
from gpucoag.model.process_specs import Condensation
from gpucoag.posing.values import Values
from gpucoag.units import dimension, quantity
from gpucoag.units.dimension import Dimension
from gpucoag.units.quantity import Quantity, Role, read_quantity

_MOLE = Dimension(amount=1)
_ENERGY = dimension.PRESSURE * dimension.VOLUME
MASS_CONCENTRATION = Role(dimension.DENSITY, plausible=(0, 1e-4), other_units={"ug/m^3": (1e-9, 0)}, usual=(0, 1e-2))
_DATA_ROLES = {
    "saturation": MASS_CONCENTRATION,
    "enthalpy": Role(_ENERGY / _MOLE, plausible=(1e3, 1e6), other_units={"kJ/mol": (1e3, 0)}),
    "reference_temperature": quantity.TEMPERATURE,
    "diffusivity": Role(dimension.DIFFUSIVITY, plausible=(1e-8, 1e-2), other_units={"cm^2/s": (1e-4, 0)}),
    "molar_mass": Role(dimension.MASS / _MOLE, plausible=(1e-3, 1.5), other_units={"g/mol": (1e-3, 0)}),
    "accommodation": quantity.NUMBER,
    "surface_tension": Role(_ENERGY / dimension.AREA, plausible=(0, 3), other_units={"mN/m": (1e-3, 0)}),
}
LAW_KEYS = (*_DATA_ROLES, "absorbing")
_EXAMPLES = {"saturation": "10ug/m^3", "diffusivity": "5e-6m^2/s", "molar_mass": "200g/mol"}  # of the data it needs
_POSITIVE = ("reference_temperature", "diffusivity", "molar_mass")
_REFERENCE_TEMPERATURE = "298"  # K, at which volatility basis sets state their saturation concentrations
# This share of any particle's mass absorbs, so that Raoult's term of a bare seed is 0 and not 0/0.
_LEAST_ABSORBING_SHARE = 1e-6


def standard_law(
    spec: Condensation, values: Values, components: Sequence[str], density: str
) -> tuple[Condensation, str]:
    """Returns the process with its vapour's data checked, and the text of the mass that a particle gains per time.

    Args:
        density: The text of the density of what condenses.
    """
    _require_data(spec)
    require_mass_concentration(f"The saturation of {spec.name}", values.stated_dimension(spec.saturation))
    data = {key: _read_datum(spec, key, values) for key in _DATA_ROLES if getattr(spec, key) is not None}
    texts = {key: f"({datum if isinstance(datum, str) else repr(datum.value)})" for key, datum in data.items()}
    absorbing = _read_absorbing(spec, components)

    checked: dict[str, Any] = {**data, "absorbing": absorbing}
    uptake = f"_uptake(x, {texts['diffusivity']}, {texts['molar_mass']}, {texts.get('accommodation', '1')})"
    saturation = data["saturation"]
    if isinstance(saturation, Quantity) and saturation.value == 0:  # the composition then plays no part
        return replace(spec, **checked), f"{uptake}*{spec.vapour}"

    over_particle = _saturation(texts)
    if components:
        over_particle += f"*{_absorbed_share(str(spec.component), absorbing or components, components)}"
    if "surface_tension" in texts:
        over_particle += f"*_kelvin(x, {texts['surface_tension']}*{texts['molar_mass']}/({density}))"
    return replace(spec, **checked), f"{uptake}*({spec.vapour} - {over_particle})"


def require_mass_concentration(title: str, stated: Dimension | None) -> None:
    """Refuses any other measure of a vapour, and says how to convert the usual ones."""
    if stated is None or stated == dimension.DENSITY:
        return
    remedy = 'Give it a unit such as "ug/m^3".'
    if replace(stated, amount=0) == dimension.CONCENTRATION:
        remedy = 'Multiply it by the mass of a molecule, as in "molecules*1.63e-22g" with a parameter molecules.'
    elif stated == dimension.PRESSURE:
        remedy = "Multiply it by M/(RT), with the molar mass M."
    raise InputError(f"{title} must be a mass concentration, but it is {stated.title}. {remedy}")


def _require_data(spec: Condensation) -> None:
    for key, example in _EXAMPLES.items():
        if getattr(spec, key) is None:
            raise InputError(f'The standard law of {spec.name} needs the vapour\'s {key}, as in {key} = "{example}".')
    if spec.vapour is None:
        raise InputError(f"The standard law of {spec.name} needs a vapour, which is the name of one of the variables.")
    if spec.reference_temperature is not None and spec.enthalpy is None:
        raise InputError(
            f"The vapour of {spec.name} has a reference_temperature, but no enthalpy that takes its saturation to "
            'another temperature. Give one, as in enthalpy = "100kJ/mol", or leave both out.'
        )


def _read_datum(spec: Condensation, key: str, values: Values) -> Quantity | str:
    title = f"The {key.replace('_', ' ')} of {spec.name}"
    role = _DATA_ROLES[key]
    typed = getattr(spec, key)
    value = values.value(title, key, typed, role, ("x", *values.in_time))
    if isinstance(value, str):
        return value
    if key in _POSITIVE and value <= 0:
        raise InputError(f"{title} must be positive, not {read_quantity(title, typed).as_typed}.")
    if value < 0:
        raise InputError(f"{title} must not be negative, as {read_quantity(title, typed).as_typed} is.")
    if key == "accommodation" and value > 1:
        raise InputError(f"{title} is a probability, so it must not be above 1, as {value:g} is.")
    return Quantity(value, role.dimension)


def _read_absorbing(spec: Condensation, components: Sequence[str]) -> list[str] | None:
    if spec.absorbing is None:
        return None
    if not components:
        raise InputError(
            f"The problem has no components that could absorb the vapour of {spec.name}. Leave out absorbing."
        )
    names = checks.listed(spec.absorbing)
    for name in names:
        if name not in components:
            raise unknown_name("absorbing component", name, components)
    return [name for name in components if name in names or name == spec.component]


def _saturation(texts: Mapping[str, str]) -> str:
    if "enthalpy" not in texts:
        return texts["saturation"]
    reference = texts.get("reference_temperature", _REFERENCE_TEMPERATURE)
    return f"{texts['saturation']}*_clausius_clapeyron({texts['enthalpy']}, {reference})"


def _absorbed_share(component: str, absorbing: Sequence[str], components: Sequence[str]) -> str:
    """Returns the text of the component's share of the mass that absorbs it."""
    if len(absorbing) == len(components):
        return f"{component}(x)/mass(x)"
    solution = " + ".join(f"{name}(x)" for name in absorbing)
    others = " + ".join(f"{name}(x)" for name in components if name not in absorbing)
    return f"{component}(x)/({solution} + {_LEAST_ABSORBING_SHARE!r}*({others}))"
