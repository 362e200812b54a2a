import os
import subprocess
import sys

import pytest

from tests.support.checks import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="preloads g++'s sanitizer runtime")]


def sanitized(*arguments):
    runtimes = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    env = os.environ | {
        "CXX": "g++ -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all",
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
    }
    command = [sys.executable, "-m", "tests.support.sanitized", *arguments]
    return subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("backend", "case"),
    [
        ("thread", "double"),
        ("thread", "processes-tangent"),
        ("warp", "tangent"),
        ("warp", "processes-double"),
        ("cpu", "independent"),
    ],
)
def test_no_memory_error_or_undefined_behaviour(backend, case):
    done = sanitized(backend, case)
    assert done.stdout.strip() == "clean", done.stderr[-3000:]


def test_an_overrun_is_caught():
    assert "AddressSanitizer" in sanitized("thread", "double", "--too-small").stderr
