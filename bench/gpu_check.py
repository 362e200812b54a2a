"""All the checks of a card, in one report: the `gpu` tests, the doctor's report, the benchmark and two whole jobs.

make gpu-check

It needs no network. Each step is a process of its own with a time limit, and the report is rewritten after each, so a
card that crashes or hangs loses only that step.
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parent.parent
MOST_PROCESSES = 16  # each opens a context on the card
Step = dict[str, Any]


class Steps:
    def __init__(self, scratch: Path, limit_seconds: float) -> None:
        self._scratch = scratch
        self._limit_seconds = limit_seconds

    def _python(self, *words: object) -> "subprocess.CompletedProcess[str]":
        command = [sys.executable, "-m", *map(str, words)]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=self._limit_seconds)

    def tests(self) -> Step:
        """They come first, since they compile side by side what the later steps then find in CuPy's cache."""
        listing = self._scratch / "tests.xml"
        flags = ["-m", "gpu", "-q", "--tb=short", "-p", "no:cacheprovider", f"--junitxml={listing}"]
        if importlib.util.find_spec("xdist"):
            flags += ["-n", "logical", f"--maxprocesses={MOST_PROCESSES}", "--dist=load", "--maxschedchunk=1"]
        else:
            print("Without pytest-xdist the tests run one after another.", file=sys.stderr)
        done = self._python("pytest", "tests/backends/test_on_gpu.py", *flags)
        if not listing.exists():
            return _failure(done)
        return summary_of_tests(listing.read_text(encoding="utf-8"))

    def doctor(self) -> Step:
        path = self._scratch / "doctor.json"
        done = self._python("gpucoag", "doctor", "--report", path)
        if not path.exists():
            return _failure(done)
        report = json.loads(path.read_text())
        is_all_there = not any("unavailable" in backend for backend in report["backends"].values())
        return {"passed": done.returncode == 0 and is_all_there, "report": report}

    def jobs(self) -> Step:
        return _printed_json(self._python("bench.card_rates", "--json"))

    def benchmark(self) -> Step:
        return _printed_json(self._python("gpucoag", "bench", "--backend", "cuda,cpu", "--method", "double", "--json"))


def summary_of_tests(junit_xml: str) -> Step:
    """A skipped test has shown nothing, so it does not pass."""
    cases = list(ElementTree.fromstring(junit_xml).iter("testcase"))
    failed = {}
    reasons_for_skipping = []
    for case in cases:
        for outcome in case:
            if outcome.tag in ("failure", "error"):
                failed[case.get("name")] = outcome.get("message", "")[:500]
            elif outcome.tag == "skipped":
                reasons_for_skipping.append(outcome.get("message", ""))
    return {
        "passed": bool(cases) and not failed and not reasons_for_skipping,
        "tests": len(cases),
        "failed": failed,
        "skipped": {reason: reasons_for_skipping.count(reason) for reason in set(reasons_for_skipping)},
    }


def _failure(done: "subprocess.CompletedProcess[str]") -> Step:
    return {"passed": False, "error": f"Exit status {done.returncode}: {(done.stderr or done.stdout).strip()[-1000:]}"}


def _printed_json(done: "subprocess.CompletedProcess[str]") -> Step:
    try:
        return {"passed": done.returncode == 0, **json.loads(done.stdout)}
    except json.JSONDecodeError:
        return _failure(done)


def write_report(steps: dict[str, Callable[[], Step]], path: Path) -> dict[str, Step]:
    report = {}
    for name, step in steps.items():
        print(f"{name} ...", end=" ", flush=True)
        began = time.perf_counter()
        try:
            report[name] = step()
        except subprocess.TimeoutExpired as error:
            report[name] = {"passed": False, "error": f"It took more than {error.timeout:g} s."}
        report[name]["seconds"] = round(time.perf_counter() - began)
        path.write_text(json.dumps(report, indent=1) + "\n")
        print("passed" if report[name]["passed"] else "FAILED", f"in {report[name]['seconds']} s", flush=True)
    return report


def _use_wheels(folder: str, target: Path) -> None:
    """For a machine that lacks some libraries. They serve this check only, and its own Python is left as it is."""
    wheels = sorted(map(str, Path(folder).glob("*.whl")))
    if not wheels:
        sys.exit(f"There are no wheels in {folder}.")
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--target", str(target)]
    subprocess.run([*install, *wheels], check=True)
    sys.path.insert(0, str(target))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(target), os.environ.get("PYTHONPATH")]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--out", type=Path, default=Path("gpu-report.json"), help="(default gpu-report.json)")
    parser.add_argument("--wheels", metavar="FOLDER", help="wheels of the libraries that this Python lacks")
    parser.add_argument("--limit", type=float, default=1800, metavar="SECONDS", help="of each step (default 1800)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gpucoag-") as folder:
        scratch = Path(folder)
        if arguments.wheels:
            _use_wheels(arguments.wheels, scratch / "libraries")
        os.environ.setdefault("GPUCOAG_CACHE", str(scratch / "builds"))  # so that the tests' builds serve the rest
        steps = Steps(scratch, arguments.limit)
        in_order = {"tests": steps.tests, "jobs": steps.jobs, "doctor": steps.doctor, "benchmark": steps.benchmark}
        report = write_report(in_order, arguments.out)
    for row in report["jobs"].get("rows", []):
        outcome = row["error"] if "error" in row else f"{row['replicas_per_second']:,.0f} replicas a second"
        print(f"Double on {row['job']}, {row['backend']}: {outcome}")
    print(f"Wrote {arguments.out}.")
    return 0 if all(step["passed"] for step in report.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
