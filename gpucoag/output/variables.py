"""An answer's fields as named arrays with CF attributes, for xarray and NetCDF."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.fields.answer import Answer, Variable, Variables
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import ALL_OUTPUTS, LABELS, SPREAD, TOTAL_VARIANCE, Aspect, Field
from gpucoag.fields.from_params import FromParams
from gpucoag.fields.swept import Swept
from gpucoag.model.mixing import FRACTION_EDGES
from gpucoag.output.influence import influence_variables
from gpucoag.units import dimension
from gpucoag.units.dimension import LENGTH, Dimension
from gpucoag.version import __version__

if TYPE_CHECKING:
    import xarray


class _Statistic(NamedTuple):
    """A variable that accompanies an estimate."""

    of: Callable[[Estimate], np.ndarray]
    unit_power: int | None  # of the estimate's unit; None if it has no unit


# Their keys end the variables' names.
_STATISTICS = {
    "standard_error": _Statistic(lambda estimate: estimate.standard_error, unit_power=1),
    "variance": _Statistic(lambda estimate: estimate.variance, unit_power=2),
    "low": _Statistic(lambda estimate: estimate.interval[0], unit_power=1),
    "high": _Statistic(lambda estimate: estimate.interval[1], unit_power=1),
    "trusted": _Statistic(lambda estimate: estimate.trusted.astype(np.int8), unit_power=None),
}
_FACTS = ("method", "particles", "passes", "replicas", "seed", "backend", "seconds", "ended_by")  # kept as attributes
_FILL_BY_DTYPE_KIND = {"f": np.nan, "O": ""}  # where one answer of a sweep lacks an entry; integers get 0


def to_xarray(answer: Answer) -> "xarray.Dataset":
    return as_dataset(variables_of(answer), attributes_of(answer))


def as_dataset(variables: Variables, attributes: dict[str, Any]) -> "xarray.Dataset":
    import xarray

    return xarray.Dataset({name: tuple(variable) for name, variable in variables.items()}, attrs=attributes)


def attributes_of(answer: Answer) -> dict[str, Any]:
    model = answer.model
    facts = {name: value for name, value in answer.facts.items() if name in _FACTS}
    if "seed" in facts:  # it may not fit into 63 bits
        facts["seed"] = str(facts["seed"])
    return {
        "gpucoag_version": __version__,
        "kernel": model.formula,
        "parameters": ", ".join(f"{name}={value!r}" for name, value in model.params.items()),
        "concentration": model.concentration,
        **facts,
        **model.space.settings,
    }


def variables_of(answer: Answer, outputs: slice = ALL_OUTPUTS) -> Variables:
    """Returns the coordinates, the errors, the maps of influence and the fields, at these output times."""
    whole = _coordinates(answer) | _divisors(answer)
    if answer.budget:
        whole |= _errors(answer.budget)
    if answer.from_params:
        whole |= _from_params(answer.from_params, list(answer.model.param_covariance.groups))
    if answer.label_samples:
        whole |= _label_samples(answer.label_samples)
    if answer.influence:
        whole |= influence_variables(answer.influence, answer.model)
    variables = {
        name: variable._replace(values=variable.values[along_time(variable, outputs)])
        for name, variable in whole.items()
    }

    fields_by_name: dict[str, list[Field]] = {}
    for field in answer.fields:
        if field.key.family.name and field.key.aspect != Aspect.RELATIVE:
            fields_by_name.setdefault(field.name, []).append(field.at(outputs))
    for fields in fields_by_name.values():
        variables |= _stacked(answer, fields)
    return variables


def along_time(variable: Variable, outputs: slice) -> tuple[slice, ...]:
    """Returns the index that selects these output times from a variable."""
    return tuple(outputs if axis == "time" else slice(None) for axis in variable.dimensions)


def _variable(axes: tuple[str, ...], values: Any, unit_of: Dimension | None = None, title: str = "") -> Variable:
    attributes = {}
    if unit_of and unit_of.unit:
        attributes["units"] = unit_of.unit
    if title:
        attributes["long_name"] = title
    return Variable(axes, np.asarray(values), attributes)


def _labels(axis: str, names: Sequence[str]) -> Variable:
    return _variable((axis,), np.array(names, dtype=object))


def _errors(budget: Budget) -> Variables:
    """Returns the errors' variables. Each has the unit of what it is the error of."""
    errors = np.moveaxis(budget.values, -1, -2)  # by kind, row, column and time
    of_observables = errors[:, :, : len(budget.observables)]
    of_distribution = errors[:, :, len(budget.observables)]
    variables = {
        "error": _labels("error", ERROR_KINDS),
        "observed_error": _variable(("error", "observable", "time"), of_observables[:, 0]),
        "summed_error": _variable(("error", "time"), of_distribution[:, 0]),
    }
    if budget.parameters:
        variables |= {
            "observed_derivative_error": _variable(("error", "parameter", "observable", "time"), of_observables[:, 1:]),
            "summed_derivative_error": _variable(("error", "parameter", "time"), of_distribution[:, 1:]),
        }
    return variables


def _from_params(by_observable: Mapping[str, FromParams], uncertain: list[str]) -> Variables:
    """Returns the uncertainty from the parameters. A standard deviation has its observable's unit."""
    axes = ("observable", "time")
    entries = by_observable.values()
    shares = [[entry.shares[name] for entry in entries] for name in uncertain]
    return {
        "uncertain": _labels("uncertain", uncertain),
        "from_params": _variable(
            axes, [entry.standard_deviation for entry in entries], title="standard deviation from the parameters"
        ),
        "from_params_noise": _variable(axes, [entry.noise for entry in entries]),
        "from_params_share": _variable(("uncertain", *axes), shares, title="share of the variance from the parameters"),
    }


def _label_samples(by_parameter: Mapping[str, Mapping[str, Ints]]) -> Variables:
    """Returns the kept counts of the labels. They are floats, so that a sweep has NaN for a replica that it lacks."""
    counts = np.array([list(by_label.values()) for by_label in by_parameter.values()], dtype=np.float64)
    return {f"{LABELS.name}_samples": _variable(("parameter", LABELS.members, "replica", "time"), counts)}


def _coordinates(answer: Answer) -> Variables:
    model = answer.model
    stated = model.space.stated
    variables = {
        "time": _variable(("time",), model.times, stated(dimension.TIME)),
        "size": _variable(("size",), answer.sizes, stated(dimension.VOLUME)),
    }
    if answer.diameters is not None:
        channel_kind = model.spec.channel_kind or "mobility"
        variables |= {
            "size_diameter": _variable(("size",), answer.diameters, LENGTH, "mobility diameter of a class"),
            "diameter": _variable(("diameter",), answer.channel_diameters, LENGTH, f"{channel_kind} diameter"),
            "diameter_edge": _variable(("diameter_edge",), answer.edges, LENGTH, "edges of the channels"),
        }
    if len(answer.band_edges):
        variables |= {
            "band": _variable(("band",), answer.band_places, stated(LENGTH), "diameter, or least size, of a band"),
            "band_edge": _variable(("band_edge",), answer.band_edges, stated(LENGTH), "edges of the bands"),
        }
    if mapped := model.observables.mixing.mapped:
        middles = (FRACTION_EDGES[1:] + FRACTION_EDGES[:-1]) / 2
        variables["fraction"] = _variable(("fraction",), middles, stated(dimension.PURE), f"mass fraction of {mapped}")
    return variables


def _divisors(answer: Answer) -> Variables:
    """Returns the ε or the weight of each parameter. An ε has its parameter's unit, and a weight has none."""
    model = answer.model
    variables = {}
    for name, by_parameter in answer.divisors.items():
        values = list(by_parameter.values())
        if name != "epsilon":
            variables[name] = _variable(("parameter",), values)
            continue
        dimensions = [model.space.stated(model.dimensions[parameter]) for parameter in by_parameter]
        variables[name] = _variable(("parameter",), values, _shared(dimensions))
        variables |= _listed_units(answer, name, {"parameter": len(values)}, dimensions)
    return variables


def _shared(dimensions: Sequence[Dimension | None]) -> Dimension | None:
    return dimensions[0] if len(set(dimensions)) == 1 else None


def _listed_units(
    answer: Answer, name: str, lengths: Mapping[str, int], dimensions: Sequence[Dimension | None]
) -> Variables:
    """Returns a variable that lists the units of another's entries, if they differ. CF has one unit for a variable.

    Args:
        lengths: The length of each axis along which the units differ.
    """
    if _shared(dimensions) or not answer.model.space.is_physical:
        return {}
    units = np.array([of_entry.unit if of_entry else "" for of_entry in dimensions], dtype=object)
    return {f"{name}_units": _variable(tuple(lengths), units.reshape(tuple(lengths.values())))}


def _stacked(answer: Answer, fields: list[Field]) -> Variables:
    """Returns fields of one name as one variable, stacked by parameter and then by member.

    Those two axes, the units and the statistics of the estimates come with it.
    """
    first = fields[0]
    family = first.key.family
    aspect = first.key.aspect
    parameters = list(dict.fromkeys(field.key.parameter for field in fields))
    labels = {}
    if first.key.parameter:
        labels["parameter"] = parameters
    if first.key.member:
        labels[family.members] = list(dict.fromkeys(field.key.member for field in fields))
    lengths = {axis: len(names) for axis, names in labels.items()}
    places = {parameter: place for place, parameter in enumerate(parameters)}
    fields = sorted(fields, key=lambda field: places[field.key.parameter])

    variables = {axis: _labels(axis, names) for axis, names in labels.items()}
    unit_of = None
    if family == TOTAL_VARIANCE or not family.is_diagnostic:
        dimensions = [field.dimension for field in fields]
        unit_of = _shared(dimensions)
        variables |= _listed_units(answer, first.name, lengths, dimensions)
    title = family.title
    if title and aspect != Aspect.VALUE:
        title = f"{aspect.value} of {title}"
    values = _stack([field.values for field in fields], lengths)
    variables[first.name] = _variable((*lengths, *first.axes), values, unit_of, title)
    return variables | _statistics(answer, fields, lengths, unit_of)


def _statistics(
    answer: Answer, fields: list[Field], lengths: Mapping[str, int], unit_of: Dimension | None
) -> Variables:
    """Returns the variables of the sampling error of some stacked fields, and any replicas that were kept."""
    estimates = [field.estimate for field in fields if field.estimate]
    if not estimates:
        return {}
    first = fields[0]
    key = first.key
    has_interval = key.aspect == Aspect.DERIVATIVE or (key.aspect == Aspect.VALUE and key.family != SPREAD)
    endings = list(_STATISTICS) if has_interval else ["standard_error"]

    variables = {}
    for ending in endings:
        statistic = _STATISTICS[ending]
        values = _stack([statistic.of(estimate) for estimate in estimates], lengths)
        unit_of_statistic = unit_of**statistic.unit_power if unit_of and statistic.unit_power else None
        variables[f"{first.name}_{ending}"] = _variable((*lengths, *first.axes), values, unit_of_statistic)
    if has_interval and estimates[0].variance_standard_error is not None:
        errors = _stack([estimate.variance_standard_error for estimate in estimates], lengths)
        unit_of_variance = unit_of**2 if unit_of else None
        variables[f"{first.name}_variance_standard_error"] = _variable((*lengths, "time"), errors, unit_of_variance)
    if (answer.keeps_densities or not key.family.columns) and estimates[0].samples is not None:
        samples = _stack([estimate.samples for estimate in estimates], lengths)
        variables[f"{first.name}_samples"] = _variable((*lengths, "replica", *first.axes), samples, unit_of)
        variables["replica"] = _variable(("replica",), answer.replica_numbers)
    return variables


def _stack(arrays: Sequence[Any], lengths: Mapping[str, int]) -> np.ndarray:
    """Joins arrays of one shape along new leading axes of these lengths."""
    return np.reshape(arrays, (*lengths.values(), *np.shape(arrays[0])))


def sweep_attributes(swept: Swept) -> dict[str, Any]:
    """Returns the attributes that all its answers share, and the name of the swept parameter."""
    first, *others = map(attributes_of, swept.answers)
    shared = {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
    return shared | {"swept_parameter": swept.parameter}


def sweep_variables(swept: Swept) -> Variables:
    """Returns the answers' variables with the axis "swept" first.

    An axis has the entries of all the answers, and NaN stands where one of them lacks a size.
    """
    members = [variables_of(answer) for answer in swept.answers]
    shared = [name for name in members[0] if all(name in member for member in members)]  # some may lack their errors
    if len({tuple(answer.model.param_covariance.groups) for answer in swept.answers}) > 1:
        # A fitted parameter keeps its error only at its fitted value, so the shares have no common axis.
        shared = [name for name in shared if "uncertain" not in members[0][name].dimensions]
    unit_of = swept.answers[0].model.dimensions[swept.parameter]
    coordinates = {"swept": _variable(("swept",), swept.values, unit_of, swept.parameter)}
    for name, variable in members[0].items():
        if variable.dimensions == (name,) and name in shared:
            coordinates[name] = _joined_coordinate([member[name] for member in members])

    variables = dict(coordinates)
    for name in shared:
        if name not in coordinates:
            variables[name] = _stacked_over_sweep(name, members, coordinates)
    return variables


def _joined_coordinate(coordinates: Sequence[Variable]) -> Variable:
    first = coordinates[0]
    if first.values.dtype == object:  # names are the same in every answer
        return first
    return first._replace(values=np.unique(np.hstack([coordinate.values for coordinate in coordinates])))


def _stacked_over_sweep(name: str, members: Sequence[Variables], coordinates: Variables) -> Variable:
    first = members[0][name]
    axes = ("swept", *first.dimensions)
    dtype = first.values.dtype
    shape = [len(coordinates[axis].values) for axis in axes]
    stacked = np.full(shape, _FILL_BY_DTYPE_KIND.get(dtype.kind, 0), dtype)
    for row, member in enumerate(members):
        indices = [_indices_in(coordinates[axis].values, member[axis].values) for axis in first.dimensions]
        stacked[np.ix_(np.array([row]), *indices)] = member[name].values
    return Variable(axes, stacked, first.attributes)


def _indices_in(coordinate: np.ndarray, values: np.ndarray) -> np.ndarray:
    if coordinate.dtype == object:
        return np.arange(len(coordinate))
    return np.searchsorted(coordinate, values)
