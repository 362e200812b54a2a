import os
import shlex
import sys

import pytest
from hypothesis import settings

from gpucoag import BackendUnavailableError
from gpucoag.backends.cuda import CudaBackend
from gpucoag.cli.main import main
from tests.support import fake_cupy
from tests.support.checks import strict_json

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
def cupy_double(monkeypatch):
    double = fake_cupy.FakeCupy()
    monkeypatch.setitem(sys.modules, "cupy", double)
    return double


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """The command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        returned, printed = main(shlex.split(line)), capsys.readouterr()
        assert returned == status, printed.err
        return strict_json(printed.out) if "--json" in line and not status else printed

    return call


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        try:
            CudaBackend()
        except BackendUnavailableError as error:
            pytest.skip(str(error))
