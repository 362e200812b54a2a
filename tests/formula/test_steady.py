"""Conditions come out the same on every backend."""

import ctypes

import numpy as np
import pytest

from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.operations import OPERATIONS, STEADY_NAMES
from gpucoag.formula.parse import parse
from gpucoag.native.compiler import find_compiler, load_library
from gpucoag.native.sources import FOLDER


@pytest.fixture(scope="module")
def compiled():
    source = "".join((FOLDER / name).read_text() for name in ("portable.cuh", "steady.cuh"))
    source = source.replace('#include "portable.cuh"', "").replace("#pragma once", "")
    for name in STEADY_NAMES:
        call = "steady_pow(a, b)" if name == "pow" else f"steady_{name}(a)"
        source += f'extern "C" double call_{name}(double a, double b) {{ return {call}; }}\n'
    return load_library(find_compiler(), source, lambda: source)


@pytest.mark.parametrize("name", STEADY_NAMES)
def test_compiled_and_numpy_have_the_same_bits_and_are_accurate(name, compiled):
    rng = np.random.default_rng(1)
    a = np.concatenate([rng.normal(0, 30, 3000), 10 ** rng.uniform(-30, 12, 3000), [0, 1, -1, np.inf, np.nan]])
    b = np.where(rng.random(len(a)) < 0.5, rng.uniform(-3, 3, len(a)), rng.integers(-3, 4, len(a)))
    is_wave = name in ("sin", "cos")
    if is_wave:
        a = np.where(np.abs(a) < 1e6, a, 1)
    arguments = (a, b) if name == "pow" else (a,)
    function = getattr(compiled, f"call_{name}")
    function.argtypes = [ctypes.c_double] * 2
    function.restype = ctypes.c_double
    with np.errstate(all="ignore"):
        steady = OPERATIONS[name].steady(*arguments)
        library = OPERATIONS[name].value(*arguments)
    ordinary = ~((name == "exp") & (np.abs(a) >= 690))
    np.testing.assert_array_equal(steady[ordinary], np.array(list(map(function, a, b)))[ordinary])
    np.testing.assert_allclose(steady, library, rtol=1e-12, atol=1e-15 if is_wave else 0)


@pytest.mark.parametrize("test", ["cbrt(x*x*x) == x", "(x*x*x)**(1/3) == x", "x**a == x*x*x", "(x*x*x)**(2/a) == x*x"])
def test_exact_roots_and_powers_are_exact_in_a_condition(test):
    assert evaluate(parse(test), {"x": np.arange(1, 10_001), "a": 3}).all()


def test_the_size_next_to_a_cube_is_no_cube():
    assert evaluate(parse("cbrt(x**3 - 1) < x < cbrt(x**3 + 1)"), {"x": np.arange(2, 10_001)}).all()
