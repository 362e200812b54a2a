"""JAX and PyTorch are optional. The tests that import them run in child processes."""

import sys
from pathlib import Path

import pytest

from gpucoag import BackendUnavailableError
from tests.bridges import closed_form
from tests.support.children import run_python

NEEDS = {
    "in_jax.py": ["jax"],
    "in_torch.py": ["torch"],
    "in_recipes.py": ["emcee", "jax", "numpyro", "SALib", "torch"],
}


@pytest.mark.slow
@pytest.mark.parametrize("file", NEEDS)
def test_with_the_real_libraries(file):
    run_python("-m", "pytest", "-q", "-p", "no:cacheprovider", Path(__file__).with_name(file), needs=NEEDS[file])


@pytest.mark.parametrize("package", ["jax", "torch"])
def test_a_missing_library_is_named(package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(BackendUnavailableError, match=f"pip install {package}"):
        getattr(closed_form.function(), f"to_{package}")()


@pytest.mark.slow
def test_neither_is_imported_unasked():
    code = "import sys, gpucoag; gpucoag.Function, gpucoag.fit; assert not {'jax', 'torch'} & set(sys.modules)"
    run_python("-c", code, needs=[])
