"""Reads the variables and the sums that rates use, and splits each rate as typed into a rate law."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten
from gpucoag.formula.amounts import amounts_of, is_amount, uses_amounts
from gpucoag.formula.dimensions import dimension_of, require_dimension
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.node import SIZES, Node, apply, names_in, number, substituted
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.model.columns import LARGEST
from gpucoag.model.derived import read_derived, split_name
from gpucoag.model.observables import MOMENTS
from gpucoag.model.rate_law import RateLaw, rate_law
from gpucoag.model.variables import Feedback, Variable
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.observable_reader import Wanted
from gpucoag.posing.values import Values
from gpucoag.units import dimension
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.quantity import Quantity

_AVERAGED_TIMES = 257  # at which a time factor is sampled for its mean


def announce_feedback(arguments: Arguments, values: Values, taken: Collection[str]) -> None:
    """Lets rates use the variables and the named sums over particles, before any of them is read."""
    variables = arguments.variables or {}
    if not isinstance(variables, Mapping) or len(variables) > limits.MAX_VARIABLES:
        raise InputError(f"variables must map at most {limits.MAX_VARIABLES} names to a start and a rate.")
    sums = _named_sums(checks.listed(arguments.observe or ()))
    reserved = {*taken, *sums, *SIZES, "t", "pi", *FUNCTIONS}
    for name in variables:
        if not (isinstance(name, str) and name.isidentifier()) or name in reserved:
            raise InputError(f"The variable {shorten(name)} needs a name of its own, of letters and digits.")
    values.has_variables = bool(variables)
    values.feedback = {*variables, *sums} - values.given_names - set(taken)
    values.explain(
        [*read_derived(arguments.derive), *LARGEST, "chi", "median"],
        "That cannot be posed: beside parameters, a rate may use only t, variables and sums over particles.",
    )


def _named_sums(observe: Sequence[Any]) -> dict[str, str]:
    """Returns the texts of the moments, and of the observables that the user has named."""
    texts = dict(MOMENTS)
    for item in observe:
        name, text = split_name(item)
        if name:
            texts[name] = text
    return texts


def read_variables(
    arguments: Arguments, values: Values
) -> tuple[dict[str, dict[str, Quantity | str]], dict[str, Variable]]:
    """Returns the variables as checked arguments, and for the model."""
    specs = {}
    variables = {}
    for name, table in (arguments.variables or {}).items():
        if not isinstance(table, Mapping) or set(table) != {"start", "rate"}:
            raise InputError(f'Write the variable {name} as {{ start = VALUE, rate = "FORMULA" }}.')
        start = values.quantity_or_formula(f"The start of {name}", table["start"])
        rate = values.quantity_or_formula(f"The rate of {name}", table["rate"])
        specs[name] = {"start": start, "rate": rate}
        variables[name] = _variable(name, start, rate, values)
    return specs, variables


def _variable(name: str, start: Quantity | str, rate: Quantity | str, values: Values) -> Variable:
    if isinstance(start, str):
        start_formula = values.formula(f"The start of {name}", start)
    else:
        start_formula = number(start.value, start.dimension)
    if isinstance(rate, str):
        rate_formula = values.rate(f"The rate of {name}", rate, (), None)
    else:
        rate_formula = number(rate.value, rate.dimension)
    return Variable(start_formula, rate_formula)


def used_sums(rates: Sequence[Node], wanted: Wanted, values: Values, variables: Collection[str]) -> dict[str, Node]:
    """Returns the formulas of the sums that these rates use. Unlike an observable's, such a formula follows t."""
    used = {name for rate in rates for name in names_in(rate)}
    names = sorted((used & values.feedback) - set(variables))
    for name in names:
        if name not in wanted.formulas:
            raise InputError(
                f"A rate uses {name}. That cannot be posed: a sum in a rate may depend on the particles' sizes alone."
            )
    texts = _named_sums(wanted.observe)
    return {name: values.formula(f"The sum {name}", texts[name], ("x", "t")) for name in names}


def feedback_dimensions(
    feedback: Feedback, of_parameters: Mapping[str, Dimension | None], is_physical: bool
) -> dict[str, Dimension | None]:
    """Returns the dimension of each variable and sum. Refuses a rate that is not in its variable's unit per time."""
    of_inputs = {"x": dimension.VOLUME if is_physical else PURE, "t": dimension.TIME, **of_parameters}
    dimensions = {}
    for name, variable in feedback.variables.items():
        dimensions[name] = dimension_of(f"The start of {name}", variable.start, of_inputs)
    for name, node in feedback.sums.items():
        summand = PURE if name == "moment0" else dimension_of(f"The sum {name}", node, of_inputs)
        dimensions[name] = summand * dimension.CONCENTRATION if summand and is_physical else None
    for name, variable in feedback.variables.items():
        of_start = dimensions[name]
        if of_start is not None:
            require_dimension(f"The rate of {name}", variable.rate, of_inputs | dimensions, of_start / dimension.TIME)
    return dimensions


@dataclass(frozen=True)
class LawSplitter:
    """Takes the factors that vary in time alone out of a rate's formula.

    Attributes:
        typical: What stands for the amounts, the time and the feedback in estimates, as in a `RateLaw`.
        end: The last output time.
    """

    typical: Mapping[str, Node]
    params: Mapping[str, float]
    end: float

    @classmethod
    def of(
        cls, shares: Mapping[str, float], at_start: Mapping[str, float], params: Mapping[str, float], end: float
    ) -> "LawSplitter":
        """Takes as typical these shares of the components, the feedback's values at the start, and the middle time."""
        typical = amounts_of(shares)
        typical |= {name: number(value) for name, value in at_start.items()}
        if "t" not in params:
            typical["t"] = number(end / 2)
        return cls(typical, params, end)

    def split(self, law: RateLaw, is_kernel: bool = False) -> RateLaw:
        """Returns the same rate with all that it can move into its factor, as the kind of law that it then is."""
        amounts = {name for name in self.typical if is_amount(name)}
        in_time = set(self.typical) - amounts
        formula, factor = split_in_time(law.formula, in_time, {*SIZES, *amounts})
        feedback_left = (names_in(formula) & in_time) - {"t"}
        if feedback_left and (is_kernel or uses_amounts(formula)):
            raise InputError(
                f"That cannot be posed: the rate of {law.owner} may use {min(feedback_left)} only in a factor that has "
                "no size in it."
            )
        if factor is None:
            return rate_law(law.owner, formula, law.factor, self.typical)

        # The factor's magnitude stays in the formula, so that estimates which leave out the factor are still near.
        magnitude = number(self._magnitude(factor))
        formula = apply("mul", formula, magnitude)
        factor = apply("div", factor, magnitude)
        if law.factor is not None:
            factor = apply("mul", law.factor, factor)
        return rate_law(law.owner, formula, factor, self.typical)

    def _magnitude(self, factor: Node) -> float:
        """Returns the factor's mean over time, rounded to a power of two so that dividing by it changes no bits."""
        of_time = substituted(factor, {name: node for name, node in self.typical.items() if name != "t"})
        values = evaluate(of_time, {**self.params, "t": np.linspace(0, self.end, _AVERAGED_TIMES)})
        mean = float(np.nan_to_num(values, posinf=0).mean())
        if mean == 0:
            return 1.0
        _, exponent = math.frexp(mean)
        return math.copysign(2.0**exponent, mean)
