"""Signals and full disks, with real processes."""

import resource
import shlex
import signal
import subprocess
import time

import pytest

import gpucoag
from gpucoag import Problem
from tests.support.checks import COMMAND, assert_same_counts, in_process, strict_json

PROBLEM, REPLICAS = Problem("soot", [0.5, 2], 3000, observe="log(x)"), 16_000
FLAGS = shlex.split("run --kernel soot -N 3000 --times 0.5,2 --observe log(x) --seed 1 --threads 1 --batch-size 50")


@pytest.fixture(scope="module")
def uninterrupted():
    return gpucoag.run(PROBLEM, replicas=REPLICAS, seed=1)


def start(*more, **options):
    # A shell that runs the tests in the background would have SIGINT ignored.
    options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    command = [*COMMAND, *FLAGS, *map(str, more)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.001)


@pytest.mark.slow
def test_sigkill_at_several_moments_then_resume(uninterrupted, tmp_path):
    path, counts = tmp_path / "run.nc", [0]

    def version():
        return path.exists() and path.stat().st_mtime_ns

    for moment in ("after a save", "during a save", "between saves", "during a save"):
        before = version()
        process = start("-L", REPLICAS, "--out", path, "--resume", "--checkpoint-seconds", 0.05)
        wait_until(lambda before=before: version() != before, process)
        if moment == "during a save":
            known = set(tmp_path.glob(".*partial*"))
            wait_until(lambda known=known: set(tmp_path.glob(".*partial*")) - known, process)
        time.sleep(0.03 * (moment == "between saves"))
        process.kill()
        process.communicate()
        counts.append(gpucoag.load(path).replicas)
    assert counts == sorted(set(counts))
    assert counts[-1] < REPLICAS
    assert strict_json(in_process("run", "--resume", path, "--json").stdout)["replicas"] == REPLICAS
    assert_same_counts(gpucoag.load(path), uninterrupted)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_finished_replicas_and_says_how_to_go_on(number, tmp_path):
    path = tmp_path / "run.nc"
    process = start("-L", "1e9", "--out", path, "--checkpoint-seconds", 0.3)
    wait_until(path.exists, process)
    process.send_signal(number)
    _, errors = process.communicate(timeout=60)
    saved = gpucoag.load(path)
    assert (process.returncode, saved.ended_by) == (128 + number, "interrupt")
    assert f"after {saved.replicas:,} replicas" in errors
    assert f"gpucoag run --out {path} --resume" in errors
    assert_same_counts(saved, gpucoag.run(PROBLEM, replicas=saved.replicas, seed=1))


@pytest.mark.slow
def test_a_failed_write_leaves_the_last_good_file(tmp_path):
    path = tmp_path / "run.nc"
    start("-L", 20, "--out", path).communicate(timeout=120)  # also leaves the build, which could not be written later
    good = path.read_bytes()

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(good) // 2,) * 2)

    flags = ["-L", 2000, "--out", path, "--resume", "--checkpoint-seconds", 0.05, "--json", "--backend", "cpu"]
    process = start(*flags, preexec_fn=limit_file_size)
    printed, errors = process.communicate(timeout=120)
    assert (process.returncode, strict_json(printed)["replicas"]) == (1, 2000)
    assert "will try again" in errors
    assert "Traceback" not in errors
    assert path.read_bytes() == good
    assert list(tmp_path.iterdir()) == [path]
