import os
import subprocess

import pytest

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
