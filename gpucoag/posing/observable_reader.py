"""From the arguments that say what to look at, to observables."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten, unknown_name, warn
from gpucoag.formula.amounts import uses_amounts
from gpucoag.formula.node import SIZES, Node, names_in
from gpucoag.model.derived import LARGEST, read_derived, split_name
from gpucoag.model.mixing import Mixing, mass_of, mixing_state
from gpucoag.model.observables import MOMENTS, Account, Observables, even_channels
from gpucoag.model.percentiles import Percentile, Percentiles
from gpucoag.model.processes.process import ACCOUNT_ENTRIES, Process
from gpucoag.model.reach import Reach
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.component_reader import groups_of
from gpucoag.posing.values import Values
from gpucoag.reading.options import DIAMETER_KINDS
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.shape import Shape
from gpucoag.sizes.space import SizeSpace
from gpucoag.units import quantity
from gpucoag.units.quantity import Quantity, Role, read_quantity

_PERCENTILE = re.compile(r"\s*(?P<word>(mass_)?(median(?=\s*$)|percentile(?=\s*\()))\s*(\((?P<percent>[^()]*)\))?\s*")
_DOUBLINGS_IN_BANDS = 24  # above the largest size that enters
DEFAULT_CHANNELS = 16  # to a decade of diameter
_LEAST_PARTICLES = 10**6  # that the channels allow for, so that they serve the mean field too


@dataclass(frozen=True)
class Wanted:
    """All but the channels, which need the parameters' values."""

    observe: list[str]
    derive: dict[str, str]
    formulas: dict[str, Node]
    bins: list[float]
    accounts: dict[str, Account]
    largest: tuple[str, ...]
    derived: dict[str, Node]
    mixed: dict[str, Node]  # the formulas that use a particle's amounts
    mapped: str | None
    percentiles: dict[str, Percentile]
    parameters: frozenset[str]

    def observables(self, channels: Floats, processes: int, reach: Reach, space: SizeSpace) -> Observables:
        """The reach is in the space of the channels."""
        bins = space.split_bins(self.bins)[1]
        mixing = Mixing(
            self.mixed, self._bands(channels, reach) if self.mixed else np.zeros(0), self.mapped, reach.space
        )
        return Observables(
            formulas=self.formulas,
            bins=bins,
            channels=channels,
            accounts=self.accounts,
            processes=processes,
            largest=self.largest,
            derived=self.derived,
            space=space,
            channel_space=reach.space,
            mixing=mixing,
            percentiles=Percentiles(self.percentiles, reach.space),
            parameters=self.parameters,
        )

    def _bands(self, channels: Floats, reach: Reach) -> Floats:
        """Without a shape or bins they are doublings of the size."""
        if len(channels) or self.bins:
            return channels if len(channels) else np.array(self.bins)
        return np.append(2.0 ** np.arange(math.ceil(math.log2(reach.sizes[-1])) + _DOUBLINGS_IN_BANDS), np.inf)


def read_edges(title: str, edges: Sequence[Any], role: Role) -> list[float]:
    """Ascending edges, of which the last may be infinite."""
    open_ended = len(edges) > 1 and str(edges[-1]).strip().lower() == "inf"
    values = [read_quantity(f"An edge of the {title}", edge, role).value for edge in edges[: len(edges) - open_ended]]
    values += [np.inf] * open_ended
    if len(values) == 1 or (np.diff(values) <= 0).any():
        raise InputError(f"{title.capitalize()} need two or more edges in ascending order.")
    return values


def kept_edges(edges: Sequence[float]) -> list[Quantity | str]:
    return [Quantity(float(edge)) if np.isfinite(edge) else "inf" for edge in edges]


def percentile_of(item: Any, values: Values) -> Percentile | None:
    """For "median", "percentile(90)", and the same after "mass_"."""
    text = split_name(item)[1]
    found = _PERCENTILE.fullmatch(text) if isinstance(text, str) else None
    if not found or found["word"] in {*values.given_names, *dict(values.scope.definitions)}:
        return None
    percent = checks.finite("A percentile", (found["percent"] or "50").strip(" %"))
    if not 0 < percent < 100:
        raise InputError(f"A percentile lies between 0 and 100, and {shorten(text)} does not.")
    return Percentile(percent / 100, found["word"].startswith("mass"))


def read_wanted(given: Arguments, values: Values, processes: Sequence[Process], space: SizeSpace) -> Wanted:
    observe, edges = (checks.listed(() if each is None else each) for each in (given.observe, given.bins))
    bins, derive = read_edges("bins", edges, space.size_role), read_derived(given.derive)
    if len(observe) + len(bins[1:]) + len(derive) > limits.MAX_OBSERVABLES:
        raise InputError(f"There are more than the limit of {limits.MAX_OBSERVABLES:,} observables and bins.")
    accounts = {
        f"{process.name}_{entry}": Account(index, entry)
        for index, process in enumerate(processes)
        for entry in ACCOUNT_ENTRIES
        if entry in process.accounts
    }
    largest = {
        text.strip() for text in observe if isinstance(text, str) and text.strip() in LARGEST
    } - values.given_names
    formulas = {name: values.formula(name, text, ("x",)) for name, text in MOMENTS.items()}
    bin_formulas, bin_edges = space.split_bins(bins)
    taken = {*accounts, *space.bin_names(bin_edges)}
    components, indices, percentiles = space.components, {}, dict[str, Percentile]()
    mixed = {name: mass_of(components, [name]) for name in components.names}
    if components:
        indices["chi"] = [[name] for name in components.names]
    for item in [*observe, *bin_formulas]:
        name, text = split_name(item)
        listed = {*largest, *MOMENTS, *components.names, *indices} - values.given_names
        if name is None and isinstance(text, str) and text.strip() in listed:
            continue
        if name and observe.count(item) == 1:
            _require_new(
                name, {*taken, *LARGEST, *formulas, *mixed, *indices, *percentiles, *SIZES, *values.given_names}
            )
        _require_new(name or text, taken)
        if groups := groups_of(text, components.names):
            indices[name or text] = groups
        elif percentile := percentile_of(item, values):
            percentiles[name or text.strip()] = percentile
        else:
            node = values.formula(f"The observable {shorten(item)}", text, ("x",))
            (mixed if uses_amounts(node) else formulas)[name or text] = node
            if node.name == "median":
                warn(
                    "The observable median sums the parameter of that name. For the distribution's, write "
                    "percentile(50)."
                )
    derived = {name: Node("name", name=f"@{name}") for name in (*(given.variables or ()), *percentiles)}

    def add_index(name: str, groups: list[list[str]]) -> None:
        mixed[f"@{name}"], derived[name] = mixing_state(components, groups, f"@{name}")

    for name, groups in indices.items():
        add_index(name, groups)
    for name, text in derive.items():
        known = (*formulas, *mixed, *accounts, *LARGEST, *derived)
        _require_new(name, {*known, *SIZES, *values.given_names})
        if groups := groups_of(text, components.names):
            add_index(name, groups)
        else:
            derived[name] = values.formula(f"The derived observable {name}", text, known)
        largest |= names_in(derived[name]) & set(LARGEST)
    if len(mixed) - len(components) > limits.MAX_MIXED_OBSERVABLES:
        raise InputError(f"At most {limits.MAX_MIXED_OBSERVABLES} observables may depend on a particle's composition.")
    if given.fraction_map is not None and given.fraction_map not in components.names:
        raise unknown_name("component for the map:", given.fraction_map, components.names)
    ordered = tuple(name for name in LARGEST if name in largest)
    return Wanted(
        observe,
        derive,
        formulas,
        bins,
        accounts,
        ordered,
        derived,
        mixed,
        given.fraction_map,
        percentiles,
        frozenset(values.given_names),
    )


def _require_new(name: str, taken: Collection[str]) -> None:
    if name in taken:
        raise InputError(f"The name {shorten(name)} of an observable is in use already.")


def read_channels(given: Any, reach: Reach, params: Mapping[str, float]) -> tuple[Any, Floats]:
    """As an argument, and as edges. A number to a decade stays one, so that the channels follow a changed start."""
    if not isinstance(space := reach.space, PhysicalSpace):
        if given is not None:
            raise InputError("Channels are in diameters, so they need a physical problem. Otherwise give --bins.")
        return None, np.zeros(0)
    edges = checks.listed(DEFAULT_CHANNELS if given is None else given)
    if len(edges) > 1:
        found = read_edges("channels", edges, quantity.DIAMETER)
        if not (0 < found[0] <= found[-1] < np.inf and len(found) <= limits.MAX_OBSERVABLES):
            raise InputError(f"Channels need at most {limits.MAX_OBSERVABLES:,} edges, all positive and finite.")
        return kept_edges(found), np.array(found)
    per_decade = checks.whole("The number of channels to a decade", edges[0] if edges else "", 1, 128)
    keys = reach.classes(8 * reach.likely_largest * max(1, _LEAST_PARTICLES / reach.particles)).keys
    smallest, largest = space.diameters(keys[[1, -1]], params)
    return given and per_decade, even_channels(smallest / 1.1, min(largest, limits.DIAMETERS[1]), per_decade)


def read_channel_shape(kind: str | None, values: Values, space: SizeSpace) -> Shape | None:
    """What gives a volume the diameter that the channels are in; None for the mobility diameter."""
    if kind not in (None, *DIAMETER_KINDS):
        raise unknown_name("kind of diameter", kind, DIAMETER_KINDS)
    if kind is None or kind == "mobility":
        return None
    if not space.is_physical:
        raise InputError("A kind of diameter needs a physical problem.")
    formula = "aerodynamic_diameter(x)" if kind == "aerodynamic" else "diameter(x)"
    return Shape(kind, values.of_size("The channels' diameter", formula))
