"""Splits a rate as typed into its formula in sizes and its factor in time."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpucoag.errors import InputError
from gpucoag.formula.amounts import is_amount
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.factors import split_in_time
from gpucoag.formula.node import SIZES, Node, apply, names_in, number, substituted
from gpucoag.model.rate_law import RateLaw, rate_law

_AVERAGED_TIMES = 257  # at which a time factor is sampled for its mean
_CACHED_LAWS = 128


@dataclass(frozen=True)
class LawSplitter:
    """Takes the factors that vary in time alone out of a rate's formula.

    At other values of the parameters it gives the same objects wherever nothing differs, since much is cached by the
    identity of a formula.

    Attributes:
        typical: What stands for the amounts, the time and the feedback in estimates, as in a `RateLaw`.
        end: The last output time.
        is_exact: Whether a run has exact sizes, and so evaluates each rate with its replica's own feedback.
    """

    typical: Mapping[str, Node]
    params: Mapping[str, float]
    end: float
    is_exact: bool

    @classmethod
    def of(
        cls,
        of_particles: Mapping[str, Node],
        at_start: Mapping[str, float],
        params: Mapping[str, float],
        end: float,
        is_exact: bool,
    ) -> "LawSplitter":
        """Takes as typical these amounts and properties, the feedback's values at the start, and the middle time."""
        typical = dict(of_particles)
        typical |= {name: _typical_number(name, value) for name, value in at_start.items()}
        if "t" not in params:
            typical["t"] = _typical_number("t", end / 2)
        return cls(typical, params, end, is_exact)

    def split(self, law: RateLaw, is_kernel: bool = False) -> RateLaw:
        """Returns the same rate with all that it can move into its factor, as the kind of law that it then is."""
        amounts = {name for name in self.typical if is_amount(name)}
        in_time = set(self.typical) - amounts
        formula, factor = _split(law.formula, frozenset(in_time), frozenset({*SIZES, *amounts}))
        feedback_left = (names_in(formula) & in_time) - {"t"}
        if feedback_left and is_kernel and not self.is_exact:
            raise InputError(
                f"That cannot be posed: the rate of {law.owner} may use {min(feedback_left)} only in a factor that has "
                "no size in it. A run with exact_sizes = true takes any formula."
            )
        if factor is None:
            factor = law.factor
        else:
            formula, factor = _scaled(formula, factor, self._magnitude(factor), law.factor)
        return _law(law.owner, formula, factor, tuple(self.typical.items()))

    def _magnitude(self, factor: Node) -> float:
        """Returns the factor's mean over time, rounded to a power of two so that dividing by it changes no bits."""
        of_time = substituted(factor, {name: node for name, node in self.typical.items() if name != "t"})
        values = evaluate(of_time, {**self.params, "t": np.linspace(0, self.end, _AVERAGED_TIMES)})
        mean = float(np.nan_to_num(values, posinf=0).mean())
        if mean == 0:
            return 1.0
        _, exponent = math.frexp(mean)
        return math.copysign(2.0**exponent, mean)


_split = functools.lru_cache(maxsize=_CACHED_LAWS)(split_in_time)


@functools.lru_cache(maxsize=_CACHED_LAWS)
def _typical_number(name: str, value: float) -> Node:
    """Each name has a node of its own, so that a run's code does not depend on whether two values are equal."""
    return number(value)


@functools.lru_cache(maxsize=_CACHED_LAWS)
def _scaled(formula: Node, factor: Node, magnitude: float, typed_factor: Node | None) -> tuple[Node, Node]:
    """Keeps the factor's magnitude in the formula, so that estimates which leave out the factor are still near."""
    scale = number(magnitude)
    factor = apply("div", factor, scale)
    if typed_factor is not None:
        factor = apply("mul", typed_factor, factor)
    return apply("mul", formula, scale), factor


@functools.lru_cache(maxsize=_CACHED_LAWS)
def _law(owner: str, formula: Node, factor: Node | None, typical: tuple[tuple[str, Node], ...]) -> RateLaw:
    return rate_law(owner, formula, factor, dict(typical))
