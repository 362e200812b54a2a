"""A message raised in Python names Python's arguments as well as flags."""

import re

import pytest

import gpucoag
from gpucoag import InputError, Problem
from gpucoag.spellings import IN_PYTHON
from tests.support.checks import ROOT


def test_python_gets_its_own_spelling_and_the_command_line_does_not(command):
    with pytest.raises(InputError, match=r"\(--param a=VALUE\).* In Python, --param is Problem\(params=\.\.\.\)\.$"):
        Problem("a*x*y", [1])
    assert "Python" not in command("run --kernel a*x*y --times 1", status=2).err
    with pytest.warns(gpucoag.GpucoagWarning, match=r"--concentration is Problem\(concentration="):
        Problem("fuchs", [1], initial="monodisperse:10nm")


def test_every_flag_that_the_library_names_has_a_spelling():
    library = [path for path in (ROOT / "gpucoag").rglob("*.py") if path.parent.name != "cli"]
    named = {flag for path in library for flag in re.findall(r"--[a-z][a-z-]+", path.read_text())}
    of_compilers, in_comments = {"--std", "--fmad"}, {"--help", "--rows"}
    assert named - set(IN_PYTHON) == of_compilers | in_comments
