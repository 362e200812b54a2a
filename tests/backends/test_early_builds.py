"""Builds that go on beside other work. A stand-in for the compiler shows when each starts and ends."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from gpucoag.native.compiler import built_meanwhile, find_compiler, load_library
from tests.support.checks import COMMAND

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a shell, and /proc")


def source_of(number):
    return lambda: f'extern "C" int number() {{ return {number}; }}'


def wait_until(condition):
    end = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def is_running(process_id):
    try:
        return Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()[0] not in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return False


class StandIn:
    """A compiler whose builds each start a child, and wait until that has seen `release`."""

    def __init__(self, folder):
        self._log = folder / "children"
        self._log.touch()
        self._gate = folder / "gate"
        self.script = folder / "compiler"
        real = find_compiler()
        self.script.write_text(
            "#!/bin/sh\n"
            'case "$*" in *-shared*)\n'
            f"  (for _ in $(seq 3000); do [ -e {self._gate} ] && break; sleep 0.02; done) &\n"
            f"  echo $! >> {self._log}; wait;;\n"
            "esac\n"
            f'exec {" ".join(real.command)} "$@"\n'
        )
        self.script.chmod(0o700)
        self.compiler = replace(real, command=(str(self.script),), macros=str(folder))

    def children(self):
        return self._log.read_text().split()

    def release(self):
        self._gate.touch()


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUCOAG_CACHE", str(tmp_path / "cache"))
    compiler = StandIn(tmp_path)
    yield compiler
    compiler.release()


def test_an_early_build_is_the_one_that_is_loaded(stand_in):
    with built_meanwhile(stand_in.compiler, "early", source_of(1)):
        wait_until(stand_in.children)
        stand_in.release()
        assert load_library(stand_in.compiler, "early", source_of(2)).number() == 1
    assert len(stand_in.children()) == 1


def test_threads_build_different_libraries_side_by_side_and_each_once(stand_in):
    with ThreadPoolExecutor(4) as threads:
        loads = [threads.submit(load_library, stand_in.compiler, str(n), source_of(n)) for n in (1, 2, 1, 2)]
        wait_until(lambda: len(stand_in.children()) == 2)
        stand_in.release()
        assert [load.result().number() for load in loads] == [1, 2, 1, 2]
    assert len(stand_in.children()) == 2


def test_a_build_that_is_not_needed_after_all_is_ended(stand_in):
    with built_meanwhile(stand_in.compiler, "unused", source_of(1)):
        wait_until(stand_in.children)
    (child,) = stand_in.children()
    wait_until(lambda: not is_running(child))
    stand_in.release()
    assert load_library(stand_in.compiler, "unused", source_of(2)).number() == 2


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_command_and_both_its_compilers(number, stand_in, tmp_path, usual_sigint):
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    words = ["run", "--kernel", "constant", "-N", "50", "--times", "1", "--method", "plain", "--backend", "cpu"]
    environment = os.environ | {"CXX": str(stand_in.script), "TMPDIR": str(temporary)}
    with subprocess.Popen([*COMMAND, *words], env=environment, stderr=subprocess.PIPE, text=True) as command:
        wait_until(lambda: len(stand_in.children()) == 2)  # the solver's and the engine's
        command.send_signal(number)
        _, printed = command.communicate(timeout=30)
    assert command.returncode == 128 + number, printed
    assert not any(map(is_running, stand_in.children()))
    assert not list(temporary.iterdir())
