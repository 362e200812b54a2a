"""JAX and PyTorch are optional. The tests that import them run in child processes."""

import sys
from pathlib import Path

import pytest

from gpucoag import BackendUnavailableError
from tests.bridges import closed_form
from tests.support.children import run_python


@pytest.mark.slow
@pytest.mark.parametrize("package", ["jax", "torch"])
def test_with_the_real_library(package):
    run_python(
        "-m", "pytest", "-q", "-p", "no:cacheprovider", Path(__file__).with_name(f"in_{package}.py"), needs=[package]
    )


@pytest.mark.parametrize("package", ["jax", "torch"])
def test_a_missing_library_is_named(package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(BackendUnavailableError, match=f"pip install {package}"):
        getattr(closed_form.function(), f"to_{package}")()


def test_neither_is_imported_unasked():
    code = "import sys, gpucoag; gpucoag.Function, gpucoag.fit; assert not {'jax', 'torch'} & set(sys.modules)"
    run_python("-c", code, needs=[])
