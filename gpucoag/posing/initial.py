"""Reads the modes of a distribution, in any of the forms in which users give one."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import checks
from gpucoag.arrays import is_pandas, is_xarray
from gpucoag.errors import InputError, inform, unknown_name, warn
from gpucoag.formula.node import Node, number
from gpucoag.posing import count_tables
from gpucoag.posing.component_reader import split_own_values
from gpucoag.posing.scipy_laws import ScipyLaw, has_scipy_law, table_of_law
from gpucoag.posing.values import Values
from gpucoag.reading.options import Options
from gpucoag.sizes.modes import (
    AERODYNAMIC,
    AMOUNT_KEYS,
    AREA,
    LAWS,
    PRIMARY_DIAMETER,
    SIZE_KEYS,
    Mode,
    SizeLaw,
    Table,
    Value,
)
from gpucoag.sizes.space import SizeSpace
from gpucoag.units import dimension, quantity
from gpucoag.units.quantity import Quantity, Role

if TYPE_CHECKING:
    from gpucoag.reading.series import Series

OneInitial = str | os.PathLike[str] | Mapping[Any, Any] | tuple[ArrayLike, ArrayLike] | ScipyLaw
Initial = OneInitial | Sequence[OneInitial] | Sequence[tuple[float, float]] | None

CONVERSIONS = {
    "optical": "Optical diameters are taken as those of spheres of the particles' volume.",
    "aerodynamic": "Aerodynamic diameters are converted with the problem's density and shape.",
}
_LAW_NAMES = "|".join(LAWS).replace("lognormal", "log-?normal").replace("powerlaw", "power-?law")
_LAW_TEXT = re.compile(rf"\s*(monomers|empty|(monomers|{_LAW_NAMES})\s*:.*)", re.IGNORECASE | re.DOTALL)
_LIKE_A_LAW = re.compile(r"\s*(?P<name>[A-Za-z-]{2,})\s*(?::(?P<values>.*))?", re.DOTALL)
_BETWEEN_LAWS = re.compile(rf"\+(?=\s*(?:{_LAW_NAMES})\s*:)", re.IGNORECASE)
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^()]*\))")
_FILE_ENDING = re.compile(r"\.[A-Za-z]{2,4}$")


@dataclass
class ModeReader:
    """Reads one distribution, which is a start or the sizes of a source.

    Attributes:
        property_keys: The keys by which a mode may give its own value of a property.
        notes: One line for each file, which says how it was read.
        formulas: By their text, the formulas that the modes have in place of numbers.
        own_properties: Each value that a mode has given to a property, with that property's name.
    """

    values: Values
    space: SizeSpace
    options: Options
    property_keys: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    formulas: dict[str, Node] = field(default_factory=dict)
    own_properties: list[tuple[str, Node]] = field(default_factory=list)

    def another(self) -> "ModeReader":
        """Returns a reader for another distribution of the same problem, which adds to the same lists."""
        return replace(self, formulas={})

    def read(self, distribution: Any) -> list[Mode]:
        modes = self._modes(distribution)
        aerodynamic = [mode for mode in modes if isinstance(mode, Table) and mode.is_aerodynamic]
        if aerodynamic:
            if any(PRIMARY_DIAMETER in mode.properties for mode in aerodynamic) and self.values.is_aggregate:
                raise InputError(
                    f"An aerodynamic diameter and a {PRIMARY_DIAMETER} do not fix an aggregate's size, since the first "
                    "hardly changes with the number of primaries. Give mobility diameters."
                )
            self.formulas[AERODYNAMIC] = self.values.of_size("The aerodynamic diameter", AERODYNAMIC)
        if len({_kind_of_amount(mode) for mode in modes}) > 1:
            raise InputError(
                "Only some of the modes say how many particles they have. Give every law a number=CONCENTRATION, "
                "or every law a weight=SHARE; a table's counts are its weight, and its concentrations its number."
            )
        return modes

    def _modes(self, distribution: Any) -> list[Mode]:
        if isinstance(distribution, str) and is_law_text(distribution):
            laws = _BETWEEN_LAWS.split(distribution)
            if len(laws) > 1:
                return self._sum_of(laws)
        bare, own_values = split_own_values(distribution, (*self.space.components.names, *self.property_keys))
        fractions = {name: value for name, value in own_values.items() if name not in self.property_keys}
        properties = {name: value for name, value in own_values.items() if name in self.property_keys}
        if isinstance(distribution, SizeLaw | Table):
            fractions = dict(distribution.fractions)
            properties = {name: _as_checked(value) for name, value in distribution.properties.items()}
        modes = self._bare_modes(bare)
        if fractions:
            modes = [replace(mode, fractions=self._fractions(fractions)) for mode in modes]
        if properties:
            modes = [replace(mode, properties=self._properties(properties)) for mode in modes]
        return modes

    def _sum_of(self, distributions: Sequence[Any]) -> list[Mode]:
        return [mode for distribution in distributions for mode in self._modes(distribution)]

    def _fractions(self, fractions: Mapping[str, Any]) -> dict[str, Value]:
        checked = {}
        for name, fraction in fractions.items():
            if name not in self.space.components.names:
                raise unknown_name("component", name, self.space.components.names)
            checked[name] = self._value(f"The mass fraction of {name}", "", fraction, quantity.NUMBER)
        return checked

    def _properties(self, properties: Mapping[str, Any]) -> dict[str, Value]:
        if self.values.is_aggregate and AREA in properties and PRIMARY_DIAMETER in properties:
            raise InputError(
                f"A mode gives both its {AREA} and its {PRIMARY_DIAMETER}, but each follows from the other."
            )
        return {name: self._property(name, value) for name, value in properties.items()}

    def _property(self, name: str, unchecked: Any) -> Value:
        if name not in self.property_keys:
            raise unknown_name("property", name, self.property_keys)
        title = f"A mode's own {name}"
        if self.values.is_aggregate and name == PRIMARY_DIAMETER:
            return self._value(title, name, unchecked, quantity.DIAMETER)
        value = self.values.quantity_or_formula(title, unchecked)
        if isinstance(value, str):
            self.formulas[value] = self.values.formula(title, value)
            self.own_properties.append((name, self.formulas[value]))
            return value
        self.own_properties.append((name, number(value.value, value.dimension)))
        return value.value

    def _value(self, title: str, key: str, unchecked: Any, role: Role) -> Value:
        """Reads a number or a formula as `Values.value` does, and keeps the formula."""
        value = self.values.value(title, key, unchecked, role)
        if isinstance(value, str):
            self.formulas[value] = self.values.formula(title, value)
        return value

    def _bare_modes(self, distribution: Any) -> list[Mode]:
        """Reads a distribution whose mass fractions and properties have been taken off."""
        if isinstance(distribution, Table):
            return [distribution]
        if isinstance(distribution, SizeLaw):
            return [self._checked_law(distribution)]
        if isinstance(distribution, str):
            return self._from_text(distribution)
        if has_scipy_law(distribution):
            return [table_of_law(distribution, self.space)]
        is_frame = is_pandas(distribution) and distribution.ndim == 2  # a Series is a sequence like any other
        if isinstance(distribution, os.PathLike) or is_xarray(distribution) or is_frame:
            return [self._measured(distribution)]
        if isinstance(distribution, Mapping) and "law" in distribution:
            law_values = {key: value for key, value in distribution.items() if key != "law"}
            return [self._law(_law_name(distribution["law"]), law_values)]
        if isinstance(distribution, Mapping):
            return [count_tables.table_of_mapping(distribution, self.space)]
        items = checks.listed(distribution)
        if items and all(map(_is_mode, items)):
            return self._sum_of(items)
        return [count_tables.table_of_sequence(distribution, items, self.space)]

    def _from_text(self, text: str) -> list[Mode]:
        law = _LIKE_A_LAW.fullmatch(text)
        if not law or _names_a_file(text):
            return [self._measured(Path(text))]
        if law["name"].lower() == "empty":
            return []
        if law["name"].lower() == "monomers":
            return [count_tables.table_of_columns([1], [1], self.space)]
        kind = _law_name(law["name"])
        return [self._law(kind, _values_in_text(kind, law["values"] or ""))]

    def _checked_law(self, law: SizeLaw) -> SizeLaw:
        """Reads a law of an earlier version of the problem, whose numbers must give no warning again."""
        law_values = {key: _as_checked(value) for key, value in law.values.items()}
        return self._law(law.kind, law_values, law.by_volume)

    def _law(self, kind: str, law_values: Mapping[str, Any], by_volume: bool | None = None) -> SizeLaw:
        """Reads a law's values. Unless `by_volume` is stated, the unit of the law's size decides on it."""
        law_values = {"number" if key == "concentration" else key: value for key, value in law_values.items()}
        self._check_keys(kind, law_values)
        size = next(law_values[key] for key in SIZE_KEYS if key in law_values)
        size_dimension = self.values.stated_dimension(size)
        if not self.space.is_physical and size_dimension not in (None, dimension.PURE):
            raise count_tables.needs_shape(size)
        if by_volume is None:
            by_volume = size_dimension == dimension.VOLUME
        roles = dict.fromkeys(SIZE_KEYS, Role(dimension.VOLUME) if by_volume else self.space.size_role)
        roles["number"] = self.space.concentration_role
        checked = {}
        for key, value in law_values.items():
            checked[key] = self._value(f"The {key} of a {kind} law", key, value, roles.get(key, quantity.NUMBER))
        return SizeLaw(kind, checked, by_volume)

    def _check_keys(self, kind: str, keys: Collection[str]) -> None:
        own_keys = (*self.space.components.names, *self.property_keys)
        unknown = set(keys) - {*LAWS[kind], *AMOUNT_KEYS, ""}
        if PRIMARY_DIAMETER in unknown:
            raise InputError(f"Only aggregates have a {PRIMARY_DIAMETER} of their own. Give --shape aggregate.")
        if own_keys and unknown:
            what = "component" if self.space.components else "property"
            raise unknown_name(f"{what} or key of a {kind} law:", min(unknown), [*own_keys, *LAWS[kind], *AMOUNT_KEYS])
        has_both_amounts = set(AMOUNT_KEYS) <= set(keys)
        if set(keys) - set(AMOUNT_KEYS) != set(LAWS[kind]) or has_both_amounts:
            pattern = ",".join(f"{key}=NUMBER" for key in LAWS[kind])
            raise InputError(
                f"Write this law as {kind}:{pattern}. One mode of several adds number=CONCENTRATION or weight=SHARE."
            )
        if kind == "geometric" and self.space.is_physical:
            raise InputError("A geometric law counts monomers. For a physical problem, use exponential:mean=DIAMETER.")

    def _measured(self, source: Any) -> Table:
        """Reads one scan of a file, an xarray object or a DataFrame."""
        from gpucoag.reading.distribution import any_series
        from gpucoag.reading.opening import name_of

        series = any_series(source, self.options)
        name = "the dataset" if is_xarray(source) else name_of(source)
        scan = 0 if self.options.scan is None else self.options.scan - 1
        if scan >= len(series.numbers):
            raise InputError(f"There is no scan {scan + 1} in {name}, which has {len(series.numbers):,}.")
        which = series.which(None if self.options.scan is None else scan)
        note = f"Read {name}: {series.account}; {which}{series.summary(scan)}."
        self.notes.append(note)
        inform(note)
        if self.space.is_physical and series.is_concentration and not series.has_unit:
            warn(
                f"The concentrations in {name} have no unit, so they are per m³. If they are per cm³, give "
                "--amount-unit 1/cm3, or add (1/cm3) to their heading."
            )
        counts = np.nan_to_num(series.numbers[scan])
        if not counts.any():
            raise InputError(f"Scan {scan + 1} of {name} holds no particles. A start's counts need a positive sum.")
        return count_tables.occupied_part(_table_of_scan(series, counts))


def _is_mode(item: Any) -> bool:
    return isinstance(item, str | os.PathLike | Mapping | SizeLaw | Table) or has_scipy_law(item)


def _as_checked(value: Value) -> Quantity | str:
    return value if isinstance(value, str) else Quantity(value)


def _table_of_scan(series: "Series", counts: np.ndarray) -> Table:
    table = Table(
        sizes=series.sizes,
        counts=counts,
        by_volume=series.measure == "volume",
        is_concentration=series.is_concentration,
    )
    if series.edges is not None and series.measure != "size":
        lows, highs = series.edges
        table = replace(table, sizes=lows, highs=highs)
    if series.measure != "diameter":
        return table
    if series.diameter_kind in CONVERSIONS:
        inform(CONVERSIONS[series.diameter_kind])
    return table.of_kind(series.diameter_kind)


def _kind_of_amount(mode: Mode) -> str | None:
    """Returns the key by which a mode says how many particles it has. A table's counts are its weight."""
    if mode.is_concentration:
        return "number"
    if isinstance(mode, Table) or "weight" in mode.values:
        return "weight"
    return None


def _values_in_text(kind: str, text: str) -> dict[str, str]:
    """Reads "median=20,gsd=1.5" or "20,1.5". A repeated key gives no values, which the check of keys then refuses."""
    items = [item for item in _COMMA_OUTSIDE_BRACKETS.split(text) if item.strip()]
    law_values = {}
    for position, item in enumerate(items):
        key, _, value = item.rpartition("=")
        key = key.strip()
        if not key and position < len(LAWS[kind]):
            key = LAWS[kind][position]
        if key in law_values:
            return {}
        law_values[key] = value
    return law_values


def _names_a_file(text: str) -> bool:
    """Whether text that has the form of a law is a path."""
    if text in ("monomers", "empty"):
        return False
    has_folder = "/" in text or "\\" in text
    if has_folder and not is_law_text(text):
        return True
    return os.path.exists(text)  # noqa: PTH110


def is_law_text(text: str) -> bool:
    return _LAW_TEXT.fullmatch(text) is not None


def is_distribution(size: Any) -> bool:
    """Whether a source's size is a distribution, as against one size or a formula for one."""
    if not isinstance(size, str):
        return isinstance(size, os.PathLike | Mapping | list | tuple | np.ndarray) or has_scipy_law(size)
    if is_law_text(size) or ":" in size or _FILE_ENDING.search(size):
        return True
    return os.path.isfile(size)  # noqa: PTH113


def _law_name(name: Any) -> str:
    kind = str(name).lower().replace("-", "")
    if kind not in LAWS:
        raise unknown_name("file or start", name, ["monomers", *LAWS])
    return kind
