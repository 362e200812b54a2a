"""All the formulas of a problem as the user gave them, for following dimensions from one into another."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpucoag.formula.amounts import amount_name, is_amount
from gpucoag.formula.balances import UNKNOWN, Analysis, Balance, Place, Term, analyse
from gpucoag.formula.lookup import lookups_in
from gpucoag.formula.node import SIZES, Node, names_in
from gpucoag.model.properties import Property
from gpucoag.model.variables import Variable
from gpucoag.units.dimension import CONCENTRATION, PURE, TIME, VOLUME, Dimension
from gpucoag.units.quantity import Quantity


class TypedFormula(NamedTuple):
    """One formula of a problem.

    Attributes:
        title: What messages call it, such as "The kernel".
        inputs: The names that it may use beside the parameters.
        wanted: The dimension that it must have; None if any will do.
    """

    title: str
    node: Node
    inputs: tuple[str, ...]
    wanted: Dimension | None


@dataclass(frozen=True, eq=False, kw_only=True)
class TypedFormulas:
    """The formulas, and what the names in them stand for.

    Attributes:
        sums: What one particle adds to each observable that is a sum.
        derived: The formula of each derived observable. Each may use those before it.
        stated: The dimensions of the observables that have no formula, such as a percentile.
    """

    formulas: tuple[TypedFormula, ...]
    variables: Mapping[str, Variable]
    sums: Mapping[str, Node]
    derived: Mapping[str, Node]
    stated: Mapping[str, Dimension]
    is_physical: bool
    properties: Sequence[Property] = ()

    @property
    def identity(self) -> Hashable:
        """All that its balances depend on. It mostly stays the same when a problem is posed with other values."""
        by_name = (self.variables, self.sums, self.derived, self.stated)
        items = tuple(tuple(mapping.items()) for mapping in by_name)
        return self.formulas, items, self.is_physical, tuple(self.properties)

    def balances(self, params: Mapping[str, Quantity]) -> list[tuple[str, Balance]]:
        """Returns every balance in the problem at these parameters, each with the title of its formula."""
        of_params = _parameter_terms(params)
        of_inputs = self._input_terms(of_params)
        balances = []
        for formula in self.formulas:
            of_names = of_params | {name: of_inputs.get(name, UNKNOWN) for name in formula.inputs}
            wanted = UNKNOWN if formula.wanted is None else Term(formula.wanted)
            balances += self._balances_of(formula.title, formula.node, of_names, wanted)
        for name, variable in self.variables.items():
            wanted = UNKNOWN if of_inputs[name] == UNKNOWN else of_inputs[name] / Term(TIME)
            balances += self._balances_of(f"The rate of {name}", variable.rate, of_inputs | of_params, wanted)
        return balances

    def starts(self, params: Mapping[str, Quantity]) -> list[Term]:
        """Returns the term of each variable's start."""
        of_params = _parameter_terms(params)
        return [analyse(variable.start, of_params).term for variable in self.variables.values()]

    def _balances_of(
        self, title: str, node: Node, of_names: Mapping[str, Term], wanted: Term
    ) -> list[tuple[str, Balance]]:
        term, within = self._analyse(node, of_names)
        balances = [(title, balance) for balance in within]
        for lookup, args in lookups_in(node):
            for arg, column in zip(args, lookup.dimensions, strict=False):
                if column is not None:
                    balance = Balance(Place.RESULT, arg, self._analyse(arg, of_names).term, Term(column))
                    balances.append((f"{title} looks up {lookup.name}, whose argument", balance))
        balances.append((title, Balance(Place.RESULT, node, term, wanted)))
        return balances

    def _analyse(self, node: Node, of_names: Mapping[str, Term]) -> Analysis:
        size_dimension = VOLUME if self.is_physical else PURE
        sizes = {name: Term.stated(name, size_dimension) for name in names_in(node) if name in SIZES or is_amount(name)}
        for carried in self.properties:
            for name in (amount_name(carried.name, size) for size in SIZES):
                sizes[name] = UNKNOWN if carried.dimension is None else Term.stated(name, carried.dimension)
        return analyse(node, {"t": Term.stated("t", TIME), **of_names, **sizes})

    def _input_terms(self, of_params: Mapping[str, Term]) -> dict[str, Term]:
        """Returns the terms of the time, the variables and the observables."""
        terms = {name: Term.stated(name, dimension) for name, dimension in {"t": TIME, **self.stated}.items()}
        if self.is_physical:
            for name, node in self.sums.items():
                summand = Term() if name == "moment0" else _named(self._analyse(node, of_params).term)
                terms[name] = summand * Term.stated(name, CONCENTRATION)
        for name, variable in self.variables.items():
            terms[name] = _named(self._analyse(variable.start, of_params).term)
        for name, variable in self.variables.items():
            if terms[name].is_open and not terms[name].factors:  # a bare start, such as 0, leaves it to the rate
                terms[name] = _integrated(self._analyse(variable.rate, {**terms, **of_params}).term)
        for name, node in self.derived.items():
            if name not in terms:
                terms[name] = _named(self._analyse(node, {**of_params, **terms}).term)
        return terms


def _parameter_terms(params: Mapping[str, Quantity]) -> dict[str, Term]:
    terms = {}
    for name, quantity in params.items():
        if quantity.dimension is None:
            terms[name] = Term.coefficient(quantity.value)
        else:
            terms[name] = Term.stated(name, quantity.dimension)
    return terms


def _named(term: Term) -> Term:
    """Returns the term of a name that a formula defines. If that is a bare number, its dimension is unknown."""
    return UNKNOWN if term.is_number else term


def _integrated(rate: Term) -> Term:
    """Returns the term of a variable that changes at this rate. It is unknown if a bare number could alter it."""
    if rate.is_open or rate.numbers or not rate.factors:
        return UNKNOWN
    # The rate may leave out a rate constant of 1, as in supply - vapour.
    return replace(rate, dimension=rate.dimension * TIME, numbers=frozenset({1}))
