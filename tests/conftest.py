import os
import sys

import pytest

from gpucoag import BackendUnavailableError
from gpucoag.backends.cuda import CudaBackend
from tests.support import fake_cupy


@pytest.fixture(scope="session", autouse=True)
def build_cache(tmp_path_factory):
    """One cache for all workers of this test run, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPUCOAG_CACHE", str(shared / "builds"))
        yield


@pytest.fixture
def cupy_double(monkeypatch):
    double = fake_cupy.FakeCupy()
    monkeypatch.setitem(sys.modules, "cupy", double)
    return double


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        try:
            CudaBackend()
        except BackendUnavailableError as error:
            pytest.skip(str(error))
