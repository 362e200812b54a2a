"""From the ways in which users give a distribution to its modes."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import checks, limits
from gpucoag.arrays import is_xarray
from gpucoag.errors import InputError, inform, shorten, unknown_name, warn
from gpucoag.formula.node import Node
from gpucoag.posing.component_reader import split_fractions
from gpucoag.posing.values import Values
from gpucoag.reading.options import Options
from gpucoag.sizes.modes import AERODYNAMIC, AMOUNT_KEYS, LAWS, SIZE_KEYS, Mode, SizeLaw, Table
from gpucoag.sizes.space import SizeSpace
from gpucoag.units import dimension, quantity
from gpucoag.units.names import unit_of
from gpucoag.units.quantity import Role, has_unit, read_quantity

OneInitial = str | os.PathLike[str] | Mapping[Any, Any] | tuple[ArrayLike, ArrayLike]
Initial = OneInitial | Sequence[OneInitial] | Sequence[tuple[float, float]] | None

_LAW_NAMES = "|".join(LAWS).replace("lognormal", "log-?normal").replace("powerlaw", "power-?law")
_BETWEEN_LAWS = re.compile(rf"\+(?=\s*(?:{_LAW_NAMES})\s*:)", re.IGNORECASE)
_TABLE_KEYS = ("sizes", "upper_sizes", "volumes", "upper_volumes", "counts", "concentrations")
CONVERSIONS = {
    "optical": "Optical diameters are taken as those of spheres of the particles' volume.",
    "aerodynamic": "Aerodynamic diameters are converted with the problem's density and shape.",
}
_VOLUME = Role(dimension.VOLUME)


@dataclass
class ModeReader:
    values: Values
    space: SizeSpace
    options: Options
    notes: list[str] = field(default_factory=list)  # how each file was read
    formulas: dict[str, Node] = field(default_factory=dict)

    def another(self) -> "ModeReader":
        """For another distribution of the same problem."""
        return ModeReader(self.values, self.space, self.options, self.notes)

    def read(self, given: Any) -> list[Mode]:
        modes = self._modes(given)
        if any(isinstance(mode, Table) and mode.is_aerodynamic for mode in modes):
            self.formulas[AERODYNAMIC] = self.values.of_size("The aerodynamic diameter", AERODYNAMIC)
        stated = {mode.is_concentration for mode in modes}
        weighted = {isinstance(mode, Table) or "weight" in mode.values for mode in modes if not mode.is_concentration}
        if len(stated) > 1 or len(weighted) > 1:
            raise InputError(
                "Only some of the modes say how many particles they have. Give every law a number=CONCENTRATION, "
                "or every law a weight=SHARE; a table's counts are its weight, and its concentrations its number."
            )
        return modes

    def _modes(self, given: Any) -> list[Mode]:
        if isinstance(given, str) and len(parts := re.split(_BETWEEN_LAWS, given)) > 1 and is_law_text(given):
            return [mode for part in parts for mode in self._modes(part)]
        rest, fractions = split_fractions(given, self.space.components.names)
        if isinstance(given, SizeLaw | Table):
            fractions = dict(given.fractions)
        return [self._with_fractions(mode, fractions) if fractions else mode for mode in self._bare_modes(rest)]

    def _with_fractions(self, mode: Mode, given: Mapping[str, Any]) -> Mode:
        fractions = {}
        for name, value in given.items():
            if name not in self.space.components.names:
                raise unknown_name("component", name, self.space.components.names)
            title = f"The mass fraction of {name}"
            fractions[name] = found = self.values.value(title, "", value, quantity.NUMBER)
            if isinstance(found, str):
                self.formulas[found] = self.values.formula(title, found)
        return replace(mode, fractions=fractions)

    def _bare_modes(self, given: Any) -> list[Mode]:
        if isinstance(given, Table):
            return [given]
        if isinstance(given, SizeLaw):
            return [self._law(given.kind, given.values, given)]
        if isinstance(given, str):
            return self._from_text(given)
        if isinstance(given, os.PathLike) or is_xarray(given):
            return [self._measured(given)]
        if isinstance(given, Mapping):
            if "law" in given:
                return [self._law(_law_name(given["law"]), {key: given[key] for key in given if key != "law"})]
            if set(given) & set(_TABLE_KEYS):
                table = self._keyed_table({key: each for key, each in given.items() if key != "diameter_kind"})
                return [table.of_kind(Options.of(given).diameter_kind)]
            return [self._table(list(given), list(given.values()))]
        items = checks.listed(given)
        if items and all(isinstance(item, str | os.PathLike | Mapping | SizeLaw | Table) for item in items):
            return [mode for item in items for mode in self._modes(item)]
        return [self._table(*_columns(given, items))]

    def _from_text(self, text: str) -> list[Mode]:
        law = re.fullmatch(r"\s*([A-Za-z-]{2,})\s*(?::(.*))?", text, re.DOTALL)
        is_law = law and (is_law_text(text) or not re.search(r"[/\\]", text))
        if not law or not is_law or (os.path.exists(text) and text not in ("monomers", "empty")):  # noqa: PTH110
            return [self._measured(Path(text))]
        if law[1].lower() == "empty":
            return []
        if law[1].lower() == "monomers":
            return [self._table([1], [1])]
        kind = _law_name(law[1])
        items = [item.rpartition("=") for item in re.split(r",(?![^()]*\))", law[2] or "") if item.strip()]
        defaults = [*LAWS[kind], *[""] * len(items)]
        values = {key.strip() or default: value for (key, _, value), default in zip(items, defaults, strict=False)}
        return [self._law(kind, values if len(values) == len(items) else {})]

    def _law(self, kind: str, given: Mapping[str, Any], checked: SizeLaw | None = None) -> SizeLaw:
        given = {"number" if key == "concentration" else key: value for key, value in given.items()}
        if self.space.components and (unknown := sorted(set(given) - {*AMOUNT_KEYS, *LAWS[kind], ""})):
            raise unknown_name(
                f"component or key of a {kind} law:",
                unknown[0],
                [*self.space.components.names, *LAWS[kind], *AMOUNT_KEYS],
            )
        if set(given) - set(AMOUNT_KEYS) != set(LAWS[kind]) or set(AMOUNT_KEYS) <= set(given):
            raise InputError(
                f"Write this law as {kind}:{','.join(f'{key}=NUMBER' for key in LAWS[kind])}. "
                "One mode of several adds number=CONCENTRATION or weight=SHARE."
            )
        if kind == "geometric" and self.space.is_physical:
            raise InputError("A geometric law counts monomers. For a physical problem, use exponential:mean=DIAMETER.")
        size = next(given[key] for key in SIZE_KEYS if key in given)
        stated = self.values.stated_dimension(size)
        by_volume = checked.by_volume if checked else stated == dimension.VOLUME
        if not self.space.is_physical and stated not in (None, dimension.PURE):
            raise _needs_shape(size)
        roles = dict.fromkeys(SIZE_KEYS, _VOLUME if by_volume else self.space.size_role)
        roles["number"] = self.space.concentration_role
        values = {}
        for key, value in given.items():
            title = f"The {key} of a {kind} law"
            value = quantity.Quantity(value) if checked and not isinstance(value, str) else value
            values[key] = found = self.values.value(title, key, value, roles.get(key, quantity.NUMBER))
            if isinstance(found, str):
                self.formulas[found] = self.values.formula(title, found)
        return SizeLaw(kind, values, by_volume)

    def _table(self, sizes: Any, counts: Any, by_volume: bool = False) -> Table:
        try:
            (sizes, size_dimension), (counts, count_dimension) = in_si_units(sizes), in_si_units(counts)
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise _no_start((sizes, counts)) from None
        if sizes.ndim != 1 or sizes.shape != counts.shape:
            raise InputError("A start's sizes and counts must be two flat lists of one length.")
        if size_dimension and not self.space.is_physical:
            raise _needs_shape(f"{sizes[0]:g} {size_dimension.unit}")
        if size_dimension not in (None, dimension.LENGTH, dimension.VOLUME):
            raise InputError(f"A start's sizes must be diameters or volumes, but one is {size_dimension.title}.")
        if count_dimension not in (None, dimension.PURE, dimension.CONCENTRATION):
            raise InputError(f"A start's counts must be numbers or concentrations, but one is {count_dimension.title}.")
        for size in sizes[~(np.isfinite(sizes) & (sizes > 0))]:
            raise InputError(f"A size of the start must be a positive number, not {size:g}.")
        for index in np.flatnonzero(~(np.isfinite(counts) & (counts >= 0))):
            raise InputError(f"The count of size {sizes[index]:.15g} is {counts[index]:g}; it must be 0 or more.")
        if not size_dimension and not by_volume and len(sizes):
            read_quantity("A diameter of the start", float(sizes.max()), self.space.size_role)
        is_concentration = count_dimension == dimension.CONCENTRATION
        return _occupied(Table(sizes, counts, None, by_volume or size_dimension == dimension.VOLUME, is_concentration))

    def _keyed_table(self, given: Mapping[Any, Any]) -> Table:
        """The form in which a problem file can hold any table."""
        sizes = "volumes" if "volumes" in given else "sizes"
        counts = "concentrations" if "concentrations" in given else "counts"
        if set(given) - {f"upper_{sizes}"} != {sizes, counts} or (
            not self.space.is_physical and set(given) != {"sizes", counts}
        ):
            raise InputError(
                "A table has sizes, and counts or concentrations. In a physical problem volumes may stand for sizes, "
                "and upper_sizes or upper_volumes make them the lower edges of channels."
            )
        table, highs = self._table(given[sizes], given[counts], sizes == "volumes"), None
        if f"upper_{sizes}" in given:
            highs = self._table(given[f"upper_{sizes}"], given[counts], sizes == "volumes").sizes
            if (highs <= table.sizes).any():
                raise InputError("Each channel's upper edge must lie above its lower.")
        return replace(table, highs=highs, is_concentration=table.is_concentration or counts == "concentrations")

    def _measured(self, given: Any) -> Table:
        from gpucoag.reading.distribution import any_series

        series, path = any_series(given, self.options), "the dataset" if is_xarray(given) else given
        scans = len(series.numbers)
        if (self.options.scan or 1) > scans:
            raise InputError(f"There is no scan {self.options.scan} in {path}, which has {scans:,}.")
        scan = (self.options.scan or 1) - 1
        self.notes.append(
            f"Read {path}: {series.account}; {series.which(self.options.scan and scan)}{series.summary(scan)}."
        )
        inform(self.notes[-1])
        if self.space.is_physical and series.is_concentration and not series.has_unit:
            warn(
                f"The concentrations in {path} have no unit, so they are per m³. If they are per cm³, give "
                f"--amount-unit 1/cm3, or add (1/cm3) to their heading."
            )
        sizes, highs = (series.sizes, None) if series.edges is None or series.measure == "size" else series.edges
        counts = np.nan_to_num(series.numbers[scan])
        if not counts.any():
            raise InputError(f"Scan {scan + 1} of {path} holds no particles. A start's counts need a positive sum.")
        if series.measure == "diameter" and series.diameter_kind in ("optical", "aerodynamic"):
            inform(CONVERSIONS[series.diameter_kind])
        table = Table(sizes, counts, highs, series.measure == "volume", series.is_concentration)
        return _occupied(table.of_kind(series.diameter_kind if series.measure == "diameter" else None))


def is_law_text(text: str) -> bool:
    return bool(re.fullmatch(rf"\s*(monomers|empty|(monomers|{_LAW_NAMES})\s*:.*)", text, re.IGNORECASE | re.DOTALL))


def is_distribution(given: Any) -> bool:
    """As against one size, or a formula for one."""
    if isinstance(given, str):
        has_ending = bool(re.search(r"\.[A-Za-z]{2,4}$", given))
        return is_law_text(given) or ":" in given or has_ending or os.path.isfile(given)  # noqa: PTH113
    return isinstance(given, os.PathLike | Mapping | list | tuple | np.ndarray)


def _law_name(given: Any) -> str:
    name = str(given).lower().replace("-", "")
    if name not in LAWS:
        raise unknown_name("file or start", given, ["monomers", *LAWS])
    return name


def _no_start(given: Any) -> InputError:
    return InputError(
        f"A start is a law, a file, a mapping of size to count, or (sizes, counts); not {shorten(given)}."
    )


def _needs_shape(size: Any) -> InputError:
    return InputError(
        f"The size {shorten(size)} has a unit, but in this problem a size is a mass in monomers. "
        "Give --shape sphere, or a physical kernel such as fuchs."
    )


def _columns(given: Any, items: list[Any]) -> tuple[Any, Any]:
    """Two columns, or a list of (size, count) pairs."""
    lengths = {len(checks.listed(item)) for item in items}
    is_list_of_tuples = not isinstance(given, tuple) and all(isinstance(item, tuple) for item in items)
    if lengths == {2} and (len(items) != 2 or is_list_of_tuples):
        return [size for size, _ in items], [count for _, count in items]
    if len(items) != 2:
        raise _no_start(given)
    if lengths == {2} and not isinstance(given, tuple):
        warn(f"The start {shorten(items)} is taken as sizes, then counts. For (size, count) pairs, give a mapping.")
    return items[0], items[1]


def in_si_units(given: Any) -> tuple[np.ndarray, dimension.Dimension | None]:
    if hasattr(given, "dimensionality"):
        unit = unit_of(given)
        return np.asarray(given.magnitude, dtype=np.float64) * unit.scale, unit.dimension
    if isinstance(given, list | tuple) and any(map(has_unit, given[:100])):
        found = [read_quantity("A value of a table", each) for each in given]
        if len({each.dimension for each in found}) > 1:
            raise InputError("The values in one column of a table must all have units of one kind.")
        return np.array([each.value for each in found]), found[0].dimension
    return np.asarray(given, dtype=np.float64), None


def _occupied(table: Table) -> Table:
    if not 0 < sum(table.counts.tolist()) < np.inf:
        raise InputError("The start's counts must have a positive, finite sum.")
    table = table.occupied()
    if len(table.sizes) > limits.MAX_START_SIZES and len(np.unique(table.sizes)) > limits.MAX_START_SIZES:
        raise InputError(f"The start has more than the limit of {limits.MAX_START_SIZES:,} sizes.")
    return table
