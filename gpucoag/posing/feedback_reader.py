"""From the variables and the sums that rates use, to a model's feedback; and from rates as typed to rate laws."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag import checks, limits
from gpucoag.errors import InputError, shorten
from gpucoag.formula.amounts import amounts_of, uses_amounts
from gpucoag.formula.dimensions import dimension_of, require_dimension
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.node import SIZES, Node, apply, names_in, number, substituted
from gpucoag.formula.operations import FUNCTIONS
from gpucoag.model.derived import LARGEST, read_derived, split_name
from gpucoag.model.observables import MOMENTS
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.variables import Feedback, Variable
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.observable_reader import Wanted
from gpucoag.posing.values import Values
from gpucoag.units import dimension
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.quantity import Quantity

_KEYS = ("start", "rate")
_TIMES = 257


def announce_feedback(given: Arguments, values: Values, taken: Collection[str]) -> None:
    """Lets rates use the variables and the named sums over particles, before any of them is read."""
    variables = given.variables or {}
    if not isinstance(variables, Mapping) or len(variables) > limits.MAX_VARIABLES:
        raise InputError(f"variables must map at most {limits.MAX_VARIABLES} names to a start and a rate.")
    sums = {*MOMENTS, *filter(None, (split_name(item)[0] for item in checks.listed(given.observe or ())))}
    for name in variables:
        if not (isinstance(name, str) and name.isidentifier()) or name in {
            *taken,
            *sums,
            *SIZES,
            "t",
            "pi",
            *FUNCTIONS,
        }:
            raise InputError(f"The variable {shorten(name)} needs a name of its own, of letters and digits.")
    values.has_variables = bool(variables)
    values.feedback = {*variables, *sums} - values.given_names - set(taken)
    others = [*read_derived(given.derive), *LARGEST, "chi", "median"]
    values.explain(
        others, "That cannot be posed: beside parameters, a rate may use only t, variables and sums over particles."
    )


def read_variables(
    given: Arguments, values: Values
) -> tuple[dict[str, dict[str, Quantity | str]], dict[str, Variable]]:
    """As arguments, and for the model."""
    specs, found = {}, {}
    for name, own in (given.variables or {}).items():
        if not isinstance(own, Mapping) or set(own) != set(_KEYS):
            raise InputError(f'Write the variable {name} as {{ start = VALUE, rate = "FORMULA" }}.')
        start, rate = (values.quantity_or_formula(f"The {key} of {name}", own[key]) for key in _KEYS)
        specs[name] = {"start": start, "rate": rate}
        found[name] = Variable(
            values.formula(f"The start of {name}", start)
            if isinstance(start, str)
            else number(start.value, start.dimension),
            values.rate(f"The rate of {name}", rate, (), None)
            if isinstance(rate, str)
            else number(rate.value, rate.dimension),
        )
    return specs, found


def used_sums(rates: Sequence[Node], wanted: Wanted, values: Values, variables: Collection[str]) -> dict[str, Node]:
    """Within a rate, a sum's formula follows the time."""
    texts = MOMENTS | {name: text for name, text in map(split_name, wanted.observe) if name}
    names = sorted(frozenset[str]().union(*map(names_in, rates)) & values.feedback - set(variables))
    for name in (name for name in names if name not in wanted.formulas):
        raise InputError(
            f"A rate uses {name}. That cannot be posed: a sum in a rate may depend on the particles' sizes alone."
        )
    return {name: values.formula(f"The sum {name}", texts[name], ("x", "t")) for name in names}


def feedback_dimensions(
    feedback: Feedback, known: Mapping[str, Dimension | None], is_physical: bool
) -> dict[str, Dimension | None]:
    """By name. Refuses a variable's rate that is not its start's unit per time."""
    known = {"x": dimension.VOLUME if is_physical else PURE, "t": dimension.TIME, **known}
    found = {name: dimension_of(f"The start of {name}", each.start, known) for name, each in feedback.variables.items()}
    for name, node in feedback.sums.items():
        own = PURE if name == "moment0" else dimension_of(f"The sum {name}", node, known)
        found[name] = own * dimension.CONCENTRATION if own and is_physical else None
    for name, each in feedback.variables.items():
        if own := found[name]:
            require_dimension(f"The rate of {name}", each.rate, {**known, **found}, own / dimension.TIME)
    return found


@dataclass(frozen=True)
class LawSplitter:
    """Takes the factors that vary in time alone out of a rate's formula.

    Attributes:
        typical: As a rate law has it.
    """

    typical: Mapping[str, Node]
    params: Mapping[str, float]
    end: float

    @classmethod
    def of(
        cls, shares: Mapping[str, float], at_start: Mapping[str, float], params: Mapping[str, float], end: float
    ) -> "LawSplitter":
        typical = amounts_of(shares) | {name: number(value) for name, value in at_start.items()}
        return cls(typical | ({} if "t" in params else {"t": number(end / 2)}), params, end)

    def split(self, law: RateLaw, is_kernel: bool = False) -> RateLaw:
        amounts = {name for name in self.typical if "@" in name}
        in_time = set(self.typical) - amounts
        formula, own = split_in_time(law.formula, in_time, {*SIZES, *amounts})
        for name in sorted(names_in(formula) & in_time - {"t"}) if is_kernel or uses_amounts(formula) else ():
            raise InputError(
                f"That cannot be posed: the rate of {law.owner} may use {name} only in a factor that has no size in it."
            )
        if own is None:
            return RateLaw(law.owner, formula, law.factor, self.typical)
        # Estimates that leave out the factor then still have the rate's magnitude.
        scale = number(self._mean(own))
        own = apply("div", own, scale)
        return RateLaw(
            law.owner, apply("mul", formula, scale), apply("mul", law.factor, own) if law.factor else own, self.typical
        )

    def _mean(self, factor: Node) -> float:
        """To a power of two, which changes no bits."""
        typical = substituted(factor, {name: each for name, each in self.typical.items() if name != "t"})
        mean = float(
            np.nan_to_num(evaluate(typical, {**self.params, "t": np.linspace(0, self.end, _TIMES)}), posinf=0).mean()
        )
        return math.copysign(2.0 ** math.frexp(mean)[1], mean) if mean else 1.0
