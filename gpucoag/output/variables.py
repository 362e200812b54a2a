"""An answer's fields as named arrays with CF attributes, for xarray and NetCDF."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.fields.answer import Answer, Variable, Variables
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import ALL_OUTPUTS, SPREAD, TOTAL_VARIANCE, Aspect, Field
from gpucoag.fields.swept import Swept
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.units import dimension
from gpucoag.units.dimension import LENGTH, Dimension
from gpucoag.version import __version__

if TYPE_CHECKING:
    import xarray

# The companions of an estimate, by the ending of their names, with the power of its unit that each has.
_STATISTICS: dict[str, tuple[Callable[[Estimate], np.ndarray], int | None]] = {
    "standard_error": (lambda estimate: estimate.standard_error, 1),
    "variance": (lambda estimate: estimate.variance, 2),
    "low": (lambda estimate: estimate.interval[0], 1),
    "high": (lambda estimate: estimate.interval[1], 1),
    "trusted": (lambda estimate: estimate.trusted.astype(np.int8), None),
}
_FACTS = ("method", "particles", "replicas", "seed", "backend", "seconds", "ended_by")


def to_xarray(answer: Answer) -> "xarray.Dataset":
    return as_dataset(variables_of(answer), attributes_of(answer))


def as_dataset(variables: Variables, attributes: dict[str, Any]) -> "xarray.Dataset":
    import xarray

    return xarray.Dataset({name: tuple(variable) for name, variable in variables.items()}, attrs=attributes)


def attributes_of(answer: Answer) -> dict[str, Any]:
    model = answer.model
    return {
        "gpucoag_version": __version__,
        "kernel": model.formula,
        "parameters": ", ".join(f"{name}={value!r}" for name, value in model.params.items()),
        "concentration": model.concentration,
        # A seed may pass 63 bits.
        **{name: str(value) if name == "seed" else value for name, value in answer.facts.items() if name in _FACTS},
        **model.space.settings,
    }


def variables_of(answer: Answer, outputs: slice = ALL_OUTPUTS) -> Variables:
    groups: dict[str, list[Field]] = {}
    for field in answer.fields:
        if field.key.family.name and field.key.aspect != Aspect.RELATIVE:
            groups.setdefault(field.name, []).append(field.at(outputs))
    variables = _coordinates(answer) | (_errors(answer.budget) if answer.budget else {})
    variables = {name: each._replace(values=each.values[along_time(each, outputs)]) for name, each in variables.items()}
    for group in groups.values():
        variables |= _stacked(answer, group)
    return variables


def along_time(variable: Variable, outputs: slice) -> tuple[slice, ...]:
    """The index of these output times in it."""
    return tuple(outputs if axis == "time" else slice(None) for axis in variable.dimensions)


def _errors(budget: Budget) -> Variables:
    """In the units of what they are errors of."""
    values = np.moveaxis(budget.values, -1, 2)  # by kind, row, column and time
    found = {
        "error": _variable(("error",), np.array(ERROR_KINDS, dtype=object)),
        "observed_error": _variable(("error", "observable", "time"), values[:, 0, :-1]),
        "summed_error": _variable(("error", "time"), values[:, 0, -1]),
    }
    if budget.parameters:
        found["observed_derivative_error"] = _variable(("error", "parameter", "observable", "time"), values[:, 1:, :-1])
        found["summed_derivative_error"] = _variable(("error", "parameter", "time"), values[:, 1:, -1])
    return found


def _variable(axes: tuple[str, ...], values: Any, of: Dimension | None = None, title: str = "") -> Variable:
    stated = {"units": of.unit if of else "", "long_name": title}
    return Variable(axes, np.asarray(values), {key: text for key, text in stated.items() if text})


def _coordinates(answer: Answer) -> Variables:
    stated = answer.model.space.stated
    found = {
        "time": _variable(("time",), answer.model.times, stated(dimension.TIME)),
        "size": _variable(("size",), answer.sizes, stated(dimension.VOLUME)),
    }
    if answer.diameters is not None:
        found["size_diameter"] = _variable(("size",), answer.diameters, LENGTH, "mobility diameter of a class")
        found["diameter"] = _variable(
            ("diameter",), answer.channel_diameters, LENGTH, f"{answer.model.spec.channel_kind or 'mobility'} diameter"
        )
        found["diameter_edge"] = _variable(("diameter_edge",), answer.edges, LENGTH, "edges of the channels")
    if len(answer.band_edges):
        found["band"] = _variable(("band",), answer.band_places, stated(LENGTH), "diameter, or least size, of a band")
        found["band_edge"] = _variable(("band_edge",), answer.band_edges, stated(LENGTH), "edges of the bands")
    if mapped := answer.model.observables.mixing.mapped:
        middles = (FRACTION_EDGES[1:] + FRACTION_EDGES[:-1]) / 2
        found["fraction"] = _variable(("fraction",), middles, stated(dimension.PURE), f"mass fraction of {mapped}")
    for name, by_parameter in answer.divisors.items():
        of_steps = [stated(answer.model.dimensions[each]) for each in by_parameter]
        shared, companion = (
            _units(answer, name, {"parameter": len(of_steps)}, of_steps) if name == "epsilon" else (None, {})
        )
        found |= {name: _variable(("parameter",), list(by_parameter.values()), shared)} | companion
    return found


def _units(
    answer: Answer, name: str, axes: Mapping[str, int], dimensions: Sequence[Dimension | None]
) -> tuple[Dimension | None, Variables]:
    """The one that they share, or else a variable that lists them. CF has one unit for a variable."""
    shared = dimensions[0] if len(set(dimensions)) == 1 else None
    if shared or not answer.model.space.is_physical:
        return shared, {}
    units = np.array([each.unit if each else "" for each in dimensions], dtype=object)
    return None, {f"{name}_units": _variable(tuple(axes), units.reshape(tuple(axes.values())))}


def _stacked(answer: Answer, group: list[Field]) -> Variables:
    """Fields of one name, stacked by parameter and then by member, with their companions and those two axes."""
    first, (family, aspect, _, _) = group[0], group[0].key
    names = {"parameter": [each.key.parameter for each in group], family.members: [each.key.member for each in group]}
    leading = {axis: list(dict.fromkeys(own)) for axis, own in names.items() if own[0]}
    found = {axis: _variable((axis,), np.array(own, dtype=object)) for axis, own in leading.items()}
    group = sorted(group, key=lambda each: leading.get("parameter", [""]).index(each.key.parameter))
    lengths, axes = tuple(map(len, leading.values())), (*leading, *first.axes)

    def stack(arrays: Sequence[Any]) -> np.ndarray:
        return np.reshape(arrays, lengths + np.shape(arrays[0]))

    shared, companion = None, Variables()
    if family == TOTAL_VARIANCE or not family.is_diagnostic:
        shared, companion = _units(
            answer, first.name, dict(zip(leading, lengths, strict=True)), [each.dimension for each in group]
        )
    found |= companion
    title = f"{aspect.value} of {family.title}" if family.title and aspect != Aspect.VALUE else family.title
    found[first.name] = _variable(axes, stack([each.values for each in group]), shared, title)
    if not (estimates := [each.estimate for each in group if each.estimate]):
        return found
    has_interval = aspect == Aspect.DERIVATIVE or (aspect == Aspect.VALUE and family != SPREAD)
    for ending, (pick, power) in itertools.islice(_STATISTICS.items(), None if has_interval else 1):
        own = shared**power if shared and power else None
        found[f"{first.name}_{ending}"] = _variable(axes, stack(list(map(pick, estimates))), own)
    if estimates[0].samples is not None and not family.columns:
        samples = stack([each.samples for each in estimates])
        found[f"{first.name}_samples"] = _variable((*leading, "replica", "time"), samples, shared)
        found["replica"] = _variable(("replica",), np.concatenate([np.array(each) for each in answer.replica_ranges]))
    return found


def sweep_attributes(swept: Swept) -> dict[str, Any]:
    """Those that all its answers share."""
    first, *others = map(attributes_of, swept.answers)
    shared = {name: value for name, value in first.items() if all(each.get(name) == value for each in others)}
    return shared | {"swept_parameter": swept.parameter}


def sweep_variables(swept: Swept) -> Variables:
    """With the axis "swept" first. Sizes are those of any answer, and NaN stands where one lacks a size."""
    members, model = [variables_of(each) for each in swept.answers], swept.answers[0].model
    found = {"swept": _variable(("swept",), swept.values, model.dimensions[swept.parameter], swept.parameter)}
    for name, first in members[0].items():
        if first.dimensions == (name,):
            joined = np.hstack([each[name].values for each in members])
            found[name] = first if joined.dtype == object else first._replace(values=np.unique(joined))
    for name, (axes, values, attributes) in members[0].items():
        if name in found or not all(name in each for each in members):
            continue
        fill = {"f": np.nan, "O": ""}.get(values.dtype.kind, 0)
        stacked = np.full([len(found[axis].values) for axis in ("swept", *axes)], fill, values.dtype)
        for row, own in enumerate(members):
            places = (_places(found[axis].values, own[axis].values) for axis in axes)
            stacked[np.ix_(np.array([row]), *places)] = own[name].values
        found[name] = Variable(("swept", *axes), stacked, attributes)
    return found


def _places(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.arange(len(axis)) if axis.dtype == object else np.searchsorted(axis, values)
