"""Writes formulas.cuh: the functions of a problem with exact sizes, which kernels/exact/ calls."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.amounts import parts_of_one_particle
from gpucoag.formula.lanes import ConstantTable, LaneFunction
from gpucoag.formula.node import ZERO, Node, apply, fold, names_in, number, substituted, symbol, total
from gpucoag.formula.slopes import directional_slope, symbolic_slope
from gpucoag.formula.syntax import power
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.observing import Measures
from gpucoag.planning.exact.slots import ExactSlots

_TOLERANCE = "@tolerance"  # the first of a side's constants
_AT_MOMENT = "R time, const R* feedback"


@functools.lru_cache(maxsize=8)
def exact_formulas(dynamics: Dynamics) -> "ExactFormulas":
    return ExactFormulas(dynamics)


class ExactFormulas:
    """Every function takes its numbers from one row of constants, so one build serves all values of the parameters.

    Attributes:
        source: The C++.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._model = dynamics.model
        self._table = ConstantTable()
        self._table.place(symbol(_TOLERANCE))
        fields = dynamics.fields
        self._of_record = {name: f"record[{field}]" for field, name in enumerate(fields.names)}
        self._size = total([symbol(name) for name in fields.names[: fields.amounts]])
        self._of_moment = {name: f"feedback[{place}]" for place, name in enumerate(self._model.feedback.names)}
        if "t" not in self._model.params:
            self._of_moment["t"] = "time"
        parts = (self._properties, self._kernel, self._processes, self._drifts, self._feedback, self._quantities)
        self.source = "".join(write() for write in parts)

    def constants(self, slots: ExactSlots) -> Floats:
        """Returns the constants by side."""
        by_side = []
        for side, schedule in zip(slots.scheme.sides, slots.schedules, strict=True):
            by_side.append(self._table.values({**side.params, _TOLERANCE: schedule.tolerance}))
        return np.array(by_side)

    def _in_fields(self, node: Node) -> Node:
        """Returns a formula of one particle with its size as the sum of its amounts."""
        return substituted(node, {"x": self._size})

    def _body(self, outputs: Mapping[str, Node], may_regroup: bool = True) -> str:
        """Writes formulas of a record and a moment."""
        inputs = self._of_record | self._of_moment
        if self._dynamics.fields.snaps_sizes:
            amounts = list(self._of_record.values())[: self._dynamics.fields.amounts]
            inputs["x"] = f"whole_if_near({' + '.join(amounts)})"
        else:
            outputs = {target: self._in_fields(node) for target, node in outputs.items()}
        return LaneFunction(self._table, inputs, may_regroup=may_regroup).body(outputs)

    def _properties(self) -> str:
        rates = list(self._dynamics.property_rates.values())
        names = [self._dynamics.fields.names[field] for field in self._dynamics.property_rates]
        slopes = [_slope(rate, name) for rate, name in zip(rates, names, strict=True)]
        starts = ""
        for mode, nodes in enumerate(self._dynamics.property_starts):
            if nodes:
                starts += f"if (mode == {mode}) {{\n{self._body(_into('starts', nodes), may_regroup=False)}}}\n"
        return _function(
            f"property_rates(const R* record, {_AT_MOMENT}, R* rates, R* slopes",
            self._body(_into("rates", rates) | _into("slopes", slopes)),
        ) + _function(f"property_starts(int mode, const R* record, {_AT_MOMENT}, R* starts", starts)

    def _kernel(self) -> str:
        """All that looks at one particle is evaluated apart, for both particles of both systems at once."""
        of_pair, parts = parts_of_one_particle(self._dynamics.jump_laws[0].law.formula)
        inputs = dict(self._of_moment)
        for place in range(len(parts)):
            inputs |= {f"@x{place}": f"of_x[{place}]", f"@y{place}": f"of_y[{place}]"}
        weighting = self._model.space.weighting
        lightness = power(apply("div", symbol("x"), number(weighting.reference)), number(weighting.exponent))
        if weighting.exponent == 0:
            lightness = number(1)
        return (
            f"constexpr int KERNEL_PARTS = {len(parts)};\n"
            + _function(f"kernel_parts(const R* record, {_AT_MOMENT}, R* parts", self._body(_into("parts", parts)))
            + _function(
                f"kernel_of_parts(const R* of_x, const R* of_y, {_AT_MOMENT}, R& rate",
                LaneFunction(self._table, inputs).body({"rate": of_pair}),
            )
            + _function(
                "lightness_formula(R size, R& lightness",
                LaneFunction(self._table, {"x": "size"}).body({"lightness": lightness}),
            )
        )

    def _processes(self) -> str:
        movers = ""
        for place, jump_law in enumerate(self._dynamics.jump_laws[1:]):
            process = self._model.processes[place]
            if not process.is_source:
                step = process.step if isinstance(process, GrowthProcess) else ZERO
                body = self._body({"rate": jump_law.law.formula}) + "} {\n" + self._body({"step": step}, False)
                movers += f"if (process == {place}) {{ {{\n{body}}} }}\n"
        held = {f"factors[{law}]": each.held for law, each in enumerate(self._dynamics.jump_laws) if each.held}
        return _function(
            f"mover_rate(int process, const R* record, {_AT_MOMENT}, R& rate, R& step", movers
        ) + _function(f"held_factors({_AT_MOMENT}, R* factors", self._body(held))

    def _drifts(self) -> str:
        """What is the same for all records is evaluated once for each round of a pass, as its terms."""
        variables = list(self._model.feedback.variables)
        inputs = dict(self._of_record)
        outputs = {}
        for place, drift in enumerate(self._dynamics.drifts):
            rate = self._in_fields(drift.rate)
            driver = f"@driver{place}"
            inputs[driver] = f"drivers[{place}]"
            if drift.driver is not None:
                rate = substituted(rate, {variables[drift.driver]: symbol(driver)})
            outputs[f"rates[{place}]"] = rate
            outputs[f"by_amount[{place}]"] = _slope(rate, self._dynamics.fields.names[drift.amount])
            outputs[f"in_proportion[{place}]"] = self._slope_in_proportion(rate)
            outputs[f"by_driver[{place}]"] = _slope(rate, driver)
        sums = [self._in_fields(node) for node in self._model.feedback.sums.values()]

        terms: list[Node] = []
        constant = self._terms_into(terms)
        rates_body = LaneFunction(self._table, inputs, constant, is_rough=True).body(outputs)
        sums_body = LaneFunction(self._table, inputs, constant).body(_into("summands", sums))
        return (
            f"constexpr int PASS_TERMS = {len(terms)};\n"
            + _function(f"pass_terms({_AT_MOMENT}, R* terms", self._body(_into("terms", terms)))
            + _function(
                "drift_rates(const R* record, const R* drivers, const double* terms, R* rates, R* by_amount, "
                "R* in_proportion, R* by_driver",
                rates_body,
            )
            + _function("summands_of(const R* record, const double* terms, R* summands", sums_body)
        )

    def _slope_in_proportion(self, rate: Node) -> Node:
        """Returns the slope by a factor on all the amounts that drift. It is not needed if only one does."""
        names = {self._dynamics.fields.names[drift.amount] for drift in self._dynamics.drifts}
        if len(names) == 1:
            return ZERO
        return _with_plain_products(directional_slope(rate, {name: symbol(name) for name in names}))

    def _terms_into(self, terms: list[Node]) -> Callable[[Node], str]:
        """Returns what spells a constant of a pass. It adds those that change from pass to pass to the list."""

        def constant(node: Node) -> str:
            if names_in(node).isdisjoint(self._of_moment):
                return self._table.spelling(node)
            if node not in terms:
                terms.append(node)
            return f"filled<R>(terms[{terms.index(node)}])"

        return constant

    def _feedback(self) -> str:
        variables = self._model.feedback.variables
        outputs = _into("rates", self._dynamics.variable_rates)
        for row, rate in enumerate(self._dynamics.variable_rates):
            for column, name in enumerate(variables):
                if name in names_in(rate):
                    outputs[f"slopes[{row * len(variables) + column}]"] = symbolic_slope(rate, name)
        starts = [variable.start for variable in variables.values()]
        masses = [drift.mass_per_size or ZERO for drift in self._dynamics.drifts]
        return (
            _function(f"variable_rates({_AT_MOMENT}, R* rates, R* slopes", self._body(outputs))
            + _function("variable_starts(R* starts", self._body(_into("starts", starts)))
            + _function("masses_per_size(R* masses", self._body(_into("masses", masses)))
        )

    def _quantities(self) -> str:
        """The observables' summands, and the measures of size by which bins, channels and percentiles' cells go."""
        observables = self._model.observables
        outputs = _into("summands", [*observables.formulas.values(), *observables.mixing.quantities])
        outputs |= _into("measures", Measures.of(observables))
        return _function("observed_of(const R* record, R* summands, R* measures", self._body(outputs, False))


def _slope(root: Node, name: str) -> Node:
    return _with_plain_products(symbolic_slope(root, name))


def _with_plain_products(slope: Node) -> Node:
    """Drops a derivative's care for zero times infinity. It only steers a step, and counts as 0 where not finite."""

    def visit(node: Node, args: list[Node]) -> Node:
        if not args:
            return node
        return replace(node, op="mul" if node.op == "absorb" else node.op, args=tuple(args))

    return fold(slope, visit)


def _into(array: str, nodes: Sequence[Node]) -> dict[str, Node]:
    return {f"{array}[{place}]": node for place, node in enumerate(nodes)}


def _function(head: str, body: str) -> str:
    """`head` has the name and all arguments but the last, which is always the constants."""
    return f"template <class R> INLINE void {head}, Constants<R> constants) {{\n{body}}}\n"
