"""`--help` fits one screen, and its examples run as they are printed."""

import re
import subprocess
import sys

import numpy as np
import pytest

import gpucoag
from gpucoag.cli.commands import COMMANDS
from gpucoag.cli.main import main

STICKING = 0.7  # of the made-up scans
VESSEL = 'kernel = "fuchs"\ntimes = ["1h"]\nwrt = ["sticking"]\n'


@pytest.fixture
def help_of(capsys):
    def printed(*words):
        with pytest.raises(SystemExit) as stop:
            main(words)
        assert stop.value.code == 0
        return capsys.readouterr().out

    return printed


def examples_in(text):
    return re.findall(r"^ +gpucoag (.*)", text.replace("\\\n", " "), re.MULTILINE)


def flags_listed_in(text):
    return set(re.findall(r"^  (?:-\w(?: \S+)?, )?(--[\w-]+)", text, re.MULTILINE))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_has_two_examples_and_a_dozen_flags_on_one_screen(name, help_of):
    text = help_of(name, "--help")
    lines = text.splitlines()
    assert len(lines) <= 50
    assert max(map(len, lines)) < 80
    assert text.isascii()
    assert [example.split()[0] for example in examples_in(text)] == [name, name]
    assert 1 <= len(flags_listed_in(text)) <= 12
    assert flags_listed_in(text) < flags_listed_in(help_of(name, "--help-all"))
    assert f"gpucoag {name} --help-all" in text
    assert help_of(name, "-h") == text


def test_the_overview_lists_every_command_and_the_three_main_ones_first(help_of):
    text = help_of("--help")
    listed = re.findall(r"^  (\w+)  +[A-Z]", text, re.MULTILINE)
    assert sorted(listed) == sorted(COMMANDS)
    assert listed[:3] == ["solve", "run", "fit"]
    assert len(text.splitlines()) <= 50
    assert max(map(len, text.splitlines())) < 80
    assert help_of() == text


@pytest.mark.parametrize("typed", ["--he", "--hel"])
def test_a_part_of_the_flag_leads_to_the_short_help(typed, command):
    assert "Did you mean '--help'?" in command(f"run {typed}", status=2).err


def test_help_loads_no_heavy_library():
    line = [sys.executable, "-X", "importtime", "-m", "gpucoag", "run", "--help"]
    imports = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert "gpucoag.cli.short_help" in imports
    assert not re.search(r"\| +(numpy|scipy|rich|pint|matplotlib)$", imports, re.MULTILINE)


def write_scans(path):
    start = "lognormal:median=80nm,gsd=1.5,number=1e6/cm^3"
    problem = gpucoag.Problem("fuchs", [0, 1800, 3600, 5400], initial=start, params={"sticking": STICKING})
    spectrum = gpucoag.solve(problem).spectrum
    noisy = spectrum.number.clip(min=0) * np.random.default_rng(1).normal(1, 0.01, spectrum.number.shape)
    rows = ["time (s),diameter (m),dN/dlogDp (1/m3)"]
    for time, scan in zip(problem.times, noisy, strict=True):
        rows += [f"{time},{diameter},{value}" for diameter, value in zip(spectrum.diameters, scan, strict=True)]
    path.write_text("\n".join(rows))


def test_the_doctors_examples_are_those_that_its_own_tests_run(help_of):
    assert examples_in(help_of("doctor", "--help")) == ["doctor", "doctor --json"]  # each takes 6 s


@pytest.mark.slow
@pytest.mark.parametrize("name", [None, *(name for name in COMMANDS if name != "doctor")])
def test_the_examples_run_without_a_warning(name, help_of, command, tmp_path):
    examples = examples_in(help_of(name, "--help") if name else help_of("--help"))
    words = " ".join(examples).split()
    if "scans.csv" in words:
        write_scans(tmp_path / "scans.csv")
        (tmp_path / "vessel.toml").write_text(VESSEL)
    if "result.nc" in words:
        command("solve --kernel constant --times 1,2,3 --out result.nc")
    if "job0.nc" in words:
        for job in range(2):
            command(f"run --kernel soot --times 1 -N 2000 --seed 1 --first-replica {100 * job} --out job{job}.nc")

    assert examples
    for example in examples:
        printed = command(example)
        if "--json" not in example:
            assert "warning" not in printed.err.lower(), example
    if name == "fit":
        fitted = gpucoag.Problem.from_file(tmp_path / "fitted.toml")
        assert abs(fitted.params["sticking"] - STICKING) < 4 * fitted.param_errors["sticking"]
