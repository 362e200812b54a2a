"""Runs code that needs an optional library, in a process of its own.

JAX starts threads, after which a fork may deadlock, and other tests of the same process fork.
"""

import importlib.util
import os
import subprocess
import sys

import pytest

from tests.support.checks import ROOT

_MOST_SECONDS = 600


def run_python(*arguments, needs, cwd=ROOT):
    """Skip if a package is missing, but never in CI. Fail with the child's output unless it succeeds."""
    missing = [package for package in needs if importlib.util.find_spec(package) is None]
    if missing and not os.environ.get("CI"):
        pytest.skip(f"needs {', '.join(missing)}, which `make test-slow` installs")
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    child = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": path, "JAX_PLATFORMS": "cpu"},
        timeout=_MOST_SECONDS,
    )
    assert child.returncode == 0, child.stdout + child.stderr
