import importlib.util
import os
import shlex
import signal
import sys
import threading

import pytest

from gpucoag import BackendUnavailableError, Compute
from gpucoag.backends.cpu import CpuEngine
from gpucoag.backends.cuda import CudaBackend
from gpucoag.backends.cuda_engine import CudaEngine
from gpucoag.backends.engine import Speed
from gpucoag.cli.main import main
from gpucoag.recent import Recent
from gpucoag.running import choice, kept_setups
from gpucoag.running.choice import Race
from tests.support import fake_cupy
from tests.support.checks import strict_json

# The tests on a card also run where little is installed.
if importlib.util.find_spec("hypothesis"):
    from hypothesis import settings

    settings.register_profile("gpucoag", derandomize="CI" in os.environ, database=None, deadline=None)
    settings.load_profile("gpucoag")


@pytest.fixture(scope="session", autouse=True)
def build_cache(tmp_path_factory):
    """One cache for all workers of this test run, unless one is named."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPUCOAG_CACHE", os.environ.get("GPUCOAG_CACHE") or str(shared / "builds"))
        yield


@pytest.fixture
def monkeypatch(monkeypatch):
    """A test that patches the code neither takes nor leaves a setup, since the patch is in no setup's key."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kept_setups, "recent_setups", Recent(0))
        yield monkeypatch


@pytest.fixture
def cupy_double(monkeypatch):
    double = fake_cupy.FakeCupy()
    monkeypatch.setitem(sys.modules, "cupy", double)
    monkeypatch.setattr(choice, "earlier_races", {})
    return double


@pytest.fixture
def paces(monkeypatch, cupy_double):
    """Attempts a second by backend or layout, in place of timings."""
    given = {"cpu": 1, "warp": 100, "thread": 10}
    monkeypatch.setattr(CpuEngine, "probe", lambda *_: Speed(given["cpu"], 10))
    monkeypatch.setattr(CudaEngine, "probe", lambda engine, *_: Speed(given[engine.team], 1e-3))
    return given


@pytest.fixture
def slow_cpu(monkeypatch):
    """The CPU's first batch ends only once the GPU is ready or has failed, and that waits for the batch to begin."""
    has_begun, is_ready = threading.Event(), threading.Event()
    simulate, start, winner = CpuEngine._simulate, Race._start_gpu, Race.winner_on_gpu

    def late_start(race):
        assert has_begun.wait(60)
        return start(race)

    def decided(race):
        is_ready.set()
        return winner(race)

    def waiting(*arguments):
        has_begun.set()
        assert is_ready.wait(120)
        return simulate(*arguments)

    monkeypatch.setattr(Race, "_start_gpu", late_start)
    monkeypatch.setattr(Race, "winner_on_gpu", decided)
    monkeypatch.setattr(CpuEngine, "_simulate", waiting)
    return Compute(threads=1, batch_size=2)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """The command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        returned, printed = main(shlex.split(line)), capsys.readouterr()
        assert returned == status, printed.err
        return strict_json(printed.out) if "--json" in line and not status else printed

    return call


@pytest.fixture
def usual_sigint():
    """A shell that runs the tests in the background has SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def signal_at(monkeypatch, usual_sigint):
    """Send a signal just before a function's nth call, and return the list of its calls."""

    def arrange(owner, name, call, number=signal.SIGINT):
        if isinstance(owner, str):
            owner = importlib.import_module(f"gpucoag.{owner}")
        function = getattr(owner, name)
        calls = []

        def counted(*arguments, **options):
            calls.append(arguments)
            if len(calls) == call:
                signal.raise_signal(number)
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)
        return calls

    return arrange


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        try:
            CudaBackend()
        except BackendUnavailableError as error:
            pytest.skip(str(error))
