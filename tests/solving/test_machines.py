"""The compiled machine against the plain one, and each one's transpose against its derivatives."""

from dataclasses import replace

import numpy as np
import pytest

import gpucoag
from gpucoag import Loss, Problem
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import apply, symbol
from gpucoag.formula.operations import OPERATIONS
from gpucoag.solving.grid_equation import GridEquation, SteadyParts, kernel_table
from gpucoag.tape import compiled
from gpucoag.tape.formulas import Formulas
from gpucoag.tape.plain import PlainMachine
from gpucoag.tape.program import Program
from gpucoag.tape.tape import Tape
from tests.support.solver_terms import TERMS, system_of


def both_machines(tape):
    return PlainMachine(tape), compiled.CompiledMachine(tape, compiled.find_library())


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-11 * np.abs(expected).max())


def check_sweeps(system, slot_count):
    classes = replace(system.reach.classes(np.inf), slots=slot_count)
    equation = GridEquation(SteadyParts(system, concentration=1.0, noise=0.01), classes)
    table = equation.coagulation.table
    random = np.random.default_rng(1)
    row_count = system.row_count + 3  # so that some rows go in lanes, and some alone
    state = random.random((row_count, equation.layout.row_length))
    weights = random.normal(size=equation.layout.row_length)

    results = []
    for machine in both_machines(equation.recording.tape):
        forward = machine.sweep(equation.program, row_count)
        forward.inputs[:] = state
        forward.forward(0.4)
        reverse = machine.reverse_sweep(equation.program, row_count)
        reverse.weights[:] = weights
        reverse.backward()
        by_state, by_row = np.split(reverse.slopes, [len(weights)])
        assert_close(state[1:] @ by_state + by_row, forward.outputs[1:] @ weights)

        by_pair = np.zeros(equation.coagulation.panels.table_length)
        equation.coagulation.add_slopes_by_pair(reverse, by_pair)
        results.append([*forward.outputs, reverse.slopes, by_pair * (machine.read(table) if table else 0)])
    for plain, in_compiled_code in zip(*results, strict=True):
        assert_close(in_compiled_code, plain)


@pytest.mark.parametrize("name", TERMS)
def test_the_machines_agree_on_every_term(name):
    check_sweeps(system_of(**TERMS[name]), slot_count=40)


@pytest.mark.parametrize("grid", [1, 3, 8, 12, 32])
def test_the_machines_agree_on_any_grid(grid):
    check_sweeps(system_of(**TERMS["the kernel"], initial="monodisperse:size=1", grid=grid), slot_count=7 * grid + 2)


FINE_KERNELS = {
    "a sum": {"kernel": "(x + y)**b*a/30"},
    "no short sum": {"kernel": "a*(2 + sin(b*(x*y)))"},
    "no rates with far partners": {"kernel": "a*(x + y)**b*(min(x, y) > max(x, y)/4)"},
    "varying": {"kernel": TERMS["a kernel that varies"]["kernel"]},
    "components": TERMS["components"] | TERMS["the kernel"],
}


@pytest.mark.parametrize("name", FINE_KERNELS)
def test_products_for_far_partners_give_what_the_table_of_every_pair_gives(name):
    system = system_of(**FINE_KERNELS[name], grid=24)
    classes = replace(system.reach.classes(np.inf), slots=24 * 11 + 5)
    changes = []
    for lists_every_pair in (True, False):
        parts = SteadyParts(system, 1.0, 0.01, kernel_table(system, 1.0, lists_every_pair))
        GridEquation(parts, replace(classes, slots=24 * 8 - 3))  # so that the tables must grow
        equation = GridEquation(parts, classes)
        assert equation.coagulation.panels.lists_far_partners == lists_every_pair
        state = np.random.default_rng(1).random(system.row_count * equation.layout.row_length)
        changes.append(equation.change(0.4, state))
    np.testing.assert_allclose(changes[1], changes[0], rtol=1e-7)


def test_the_machines_agree_on_products_with_components():
    check_sweeps(system_of(**FINE_KERNELS["components"], grid=24), slot_count=24 * 8)


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_has_the_value_that_numpy_gives(name):
    arity = sum(f"{{{place}}}" in OPERATIONS[name].cpp for place in range(3))
    node = apply(name, *map(symbol, "abc"[:arity]))
    samples = np.array([-2.5, 0, 0.7, 3, np.inf, np.nan])
    tape = Tape(state_length=3)
    formulas = Formulas(tape, params={}, rows={})
    formulas.inputs |= {argument: tape.state[place].frozen for place, argument in enumerate("abc")}
    program = Program.of(tape.differentiable(formulas.scalar(node)))
    sweep = both_machines(tape)[1].sweep(program, row_count=1)
    plain_node = apply(name.removeprefix("steady_"), *node.args)
    for a in samples:
        for b in samples:
            sweep.inputs[0] = a, b, 5
            sweep.forward(0.0)
            np.testing.assert_allclose(
                sweep.outputs[0, 0], evaluate(plain_node, {"a": a, "b": b, "c": 5.0}), rtol=1e-14
            )


def test_the_solver_works_without_a_compiler_and_says_so_once(monkeypatch, caplog):
    monkeypatch.setenv("CXX", "no-compiler-for-the-solver")
    problem = Problem("a", [1], params={"a": 2}, grid=2, processes=[Loss("1")])
    with caplog.at_level("INFO", "gpucoag"):
        solutions = [gpucoag.solve(problem) for _ in range(2)]
    number = 1 / (2 * np.e - 1)
    assert solutions[0].observables["moment0"] == pytest.approx([number], rel=1e-6)
    assert solutions[1].observable_derivatives["a"]["moment0"] == pytest.approx(
        [-(number**2) * (np.e - 1) / 2], rel=1e-6
    )
    assert caplog.text.count("The solver runs in NumPy") == 1
