"""Reads the variables and the sums that rates use."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gpucoag import limits
from gpucoag.errors import InputError, shorten
from gpucoag.formula.dimensions import dimension_of, require_dimension
from gpucoag.formula.node import SIZES, Node, names_in, number
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.model.columns import LARGEST
from gpucoag.model.derived import read_derived, split_name
from gpucoag.model.observables import MOMENTS
from gpucoag.model.variables import Feedback, Variable
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.function_reader import NamedFunction, with_functions_named
from gpucoag.posing.observable_reader import Wanted
from gpucoag.posing.values import Values
from gpucoag.posing.vapour_law import MASS_CONCENTRATION, require_mass_concentration
from gpucoag.units import dimension
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.quantity import Quantity, read_quantity


def announce_feedback(arguments: Arguments, values: Values, taken: Collection[str]) -> None:
    """Lets rates use the variables and the named sums over particles, before any of them is read."""
    variables = arguments.variables or {}
    if not isinstance(variables, Mapping) or len(variables) > limits.MAX_VARIABLES:
        raise InputError(f"variables must map at most {limits.MAX_VARIABLES} names to a start and a rate.")
    sums = _named_sums(arguments.observe or ())
    reserved = {*taken, *sums, *SIZES, "t", "pi", *FUNCTIONS}
    for name in variables:
        if not (isinstance(name, str) and name.isidentifier()) or name in reserved:
            raise InputError(f"The variable {shorten(name)} needs a name of its own, of letters and digits.")
    values.feedback = {*variables, *sums} - values.given_names - set(taken)
    values.explain(
        [*read_derived(arguments.derive), *LARGEST, "chi", "median"],
        "That cannot be posed: beside parameters, a rate may use only t, variables and sums over particles.",
    )


def _named_sums(observe: Any) -> dict[str, str | None]:
    """Returns the texts of the moments, and of the observables that the user has named; None for a Python function."""
    texts: dict[str, str | None] = dict(MOMENTS)
    for item in with_functions_named(observe):
        if isinstance(item, NamedFunction):
            texts[item.name] = None
        name, text = split_name(item)
        if name:
            texts[name] = text
    return texts


def read_variables(
    arguments: Arguments, values: Values, vapours: Collection[str], totals: Collection[str]
) -> tuple[dict[str, dict[str, Quantity | str]], dict[str, Variable]]:
    """Returns the variables as checked arguments, and for the model.

    Args:
        vapours: The variables that condense, and so may do without a rate of their own.
        totals: The components and the properties, whose sums over the particles a variable's rate may use.
    """
    specs = {}
    variables = {}
    for name, table in (arguments.variables or {}).items():
        needed = {"start"} if name in vapours else {"start", "rate"}
        if not isinstance(table, Mapping) or not needed <= set(table) <= {"start", "rate"}:
            raise InputError(f'Write the variable {name} as {{ start = VALUE, rate = "FORMULA" }}.')
        keys = [key for key in ("start", "rate") if key in table]
        spec = {key: values.quantity_or_formula(f"The {key} of {name}", table[key]) for key in keys}
        if name in vapours and isinstance(spec["start"], Quantity):
            spec["start"] = _vapour_at_start(name, spec["start"], values.is_physical)
        specs[name] = spec
        variables[name] = _variable(name, spec["start"], spec.get("rate", Quantity(0.0)), values, totals)
    return specs, variables


def _vapour_at_start(name: str, start: Quantity, is_physical: bool) -> Quantity:
    """Checks a vapour's first value. In a physical problem, a bare number gets the dimension that it must have."""
    if start.value < 0:
        raise InputError(f"The vapour {name} must not start below 0.")
    if is_physical and start.dimension is None:
        return read_quantity(f"The start of {name}", start.value, MASS_CONCENTRATION)
    return start


def _variable(
    name: str, start: Quantity | str, rate: Quantity | str, values: Values, totals: Collection[str]
) -> Variable:
    if isinstance(start, str):
        start_formula = values.formula(f"The start of {name}", start)
    else:
        start_formula = number(start.value, start.dimension)
    if isinstance(rate, str):
        rate_formula = values.rate(f"The rate of {name}", rate, tuple(totals), None)
    else:
        rate_formula = number(rate.value, rate.dimension)
    return Variable(start_formula, rate_formula)


def used_sums(
    rates: Sequence[Node], wanted: Wanted, values: Values, variables: Collection[str], totals: Collection[str]
) -> dict[str, Node]:
    """Returns the formulas of the sums that these rates use. Unlike an observable's, such a formula follows t."""
    used = {name for rate in rates for name in names_in(rate)}
    names = sorted((used & values.feedback) - set(variables))
    for name in names:
        if name not in wanted.formulas and name not in wanted.mixed:
            raise InputError(f"A rate uses {name}. That cannot be posed: it is no sum over the particles.")
    texts = _named_sums(wanted.observe)
    sums = {}
    for name in names:
        text = texts[name]
        sums[name] = wanted.formulas[name] if text is None else values.formula(f"The sum {name}", text, ("x", "t"))
    for name in totals:
        if name in used:
            sums[name] = values.formula(f"The sum {name}", f"{name}(x)", ("x", "t"))
    return sums


def feedback_dimensions(
    feedback: Feedback, of_parameters: Mapping[str, Dimension | None], is_physical: bool
) -> dict[str, Dimension | None]:
    """Returns the dimension of each variable and sum. Refuses a rate that is not in its variable's unit per time."""
    of_inputs = {"x": dimension.VOLUME if is_physical else PURE, "t": dimension.TIME, **of_parameters}
    dimensions = {}
    for name, variable in feedback.variables.items():
        dimensions[name] = dimension_of(f"The start of {name}", variable.start, of_inputs)
        if is_physical and name in feedback.vapours:
            require_mass_concentration(f"The vapour {name}", dimensions[name])
            dimensions[name] = dimension.DENSITY
    for name, node in feedback.sums.items():
        summand = PURE if name == "moment0" else dimension_of(f"The sum {name}", node, of_inputs)
        dimensions[name] = summand * dimension.CONCENTRATION if summand and is_physical else None
    for name, variable in feedback.variables.items():
        of_start = dimensions[name]
        if of_start is not None:
            require_dimension(f"The rate of {name}", variable.rate, of_inputs | dimensions, of_start / dimension.TIME)
    return dimensions
