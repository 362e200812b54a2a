import json
import os
import subprocess

import pytest

from bench import gpu_check
from tests.support.checks import ROOT


@pytest.mark.parametrize(
    ("banner", "cards", "extra"),
    [
        ("Driver Version: 550.54   CUDA Version: 12.4", "8.6", "[cuda12]"),
        ("Driver Version: 580.65   CUDA Version: 13.0", "12.0", "[cuda13]"),
        ("KMD Version: 610.43   CUDA UMD Version: 13.3", "7.5", "[cuda13]"),
        ("Driver Version: 580.65   CUDA Version: 13.0", "8.0\\n7.0", "[cuda12]"),
        ("No devices were found", "", ""),
    ],
)
def test_make_picks_the_extra_for_the_driver_and_the_cards(banner, cards, extra, tmp_path):
    tool = tmp_path / "nvidia-smi"
    tool.write_text(f"#!/bin/sh\nif [ $# = 0 ]; then echo '| {banner} |'; else printf '{cards}\\n'; fi\n")
    tool.chmod(0o755)
    env = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    steps = subprocess.check_output(["make", "-n", "run", f"VENV={tmp_path}/venv"], cwd=ROOT, env=env, text=True)
    assert f'--editable ".{extra}"' in steps


def test_the_check_of_a_card_installs_nothing(tmp_path):
    steps = subprocess.check_output(["make", "-sn", "gpu-check", f"VENV={tmp_path}/venv"], cwd=ROOT, text=True)
    assert steps.split() == ["python3", "-m", "bench.gpu_check"]


def test_a_step_that_hangs_leaves_the_others_in_the_report(tmp_path):
    def hang():
        raise subprocess.TimeoutExpired("python", 30)

    gpu_check.write_report({"first": hang, "second": lambda: {"passed": True}}, tmp_path / "report.json")
    assert json.loads((tmp_path / "report.json").read_text()) == {
        "first": {"passed": False, "error": "It took more than 30 s.", "seconds": 0},
        "second": {"passed": True, "seconds": 0},
    }


@pytest.mark.parametrize(
    ("inside", "failed", "skipped"),
    [
        ("", {}, {}),
        ('<failure message="counts differ"/>', {"b": "counts differ"}, {}),
        ('<skipped message="No card"/>', {}, {"No card": 1}),
    ],
)
def test_only_tests_that_ran_and_passed_confirm_a_card(inside, failed, skipped):
    listing = f'<testsuite><testcase name="a"/><testcase name="b">{inside}</testcase></testsuite>'
    expected = {"passed": not inside, "tests": 2, "failed": failed, "skipped": skipped}
    assert gpu_check.summary_of_tests(listing) == expected
