"""Runs a problem in an earlier commit, taken from git into a temporary folder."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

FIRST_RELEASE = "9fb909c"
ROOT = Path(__file__).resolve().parent.parent
_SERVER = """
import json, sys, warnings, gpucoag
warnings.simplefilter("ignore")
for line in sys.stdin:
    problem, method, replicas = json.loads(line)
    compute = gpucoag.Compute("cpu", threads=1)
    result = gpucoag.run(gpucoag.Problem(**problem), method, replicas=replicas, seed=1, compute=compute)
    (sensitivity,) = result.sensitivities.values()
    bins = [each.derivative.variance[-1] for name, each in sensitivity.observables.items() if "<=" in name]
    attempts = sum(int(counts[-1]) for counts in result.events.values())
    found = {"seconds": result.seconds / replicas, "attempt": result.seconds / attempts, "variance": float(sum(bins))}
    print(json.dumps(found), flush=True)
"""
Runner = Callable[[dict[str, Any], str, int], dict[str, float]]


@contextlib.contextmanager
def runner(commit: str | None = None) -> Iterator[Runner]:
    """Gives seconds for a replica and for an attempt, and the variance summed over bins. None is this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.check_output(["git", "archive", commit, "gpucoag", "kernels"], cwd=ROOT)
            subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        env = os.environ | {"PYTHONPATH": folder if commit else str(ROOT)}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", _SERVER], cwd=folder, env=env, **pipes) as server:

            def run(problem: dict[str, Any], method: str, replicas: int) -> dict[str, float]:
                print(json.dumps([problem, method, replicas]), file=server.stdin, flush=True)
                return dict(json.loads(server.stdout.readline()))

            yield run
