import os
import subprocess
from pathlib import Path

import pytest

from gpucoag import GpucoagWarning
from gpucoag.native import compiler as builds
from gpucoag.native.compiler import Compiler, find_compiler, load_library
from tests.support.checks import COMMAND, in_process, strict_json

SMALL_RUN = [
    "run",
    "--kernel",
    "constant",
    "--method",
    "plain",
    "-N",
    "50",
    "--times",
    "1",
    "--seed",
    "1",
    "--backend",
    "cpu",
    "--json",
]


@pytest.mark.slow
def test_concurrent_first_runs_then_a_damaged_library(tmp_path):
    env = {"GPUCOAG_CACHE": str(tmp_path)}
    runs = [
        subprocess.Popen([*COMMAND, *SMALL_RUN], env=os.environ | env, stdout=subprocess.PIPE, text=True)
        for _ in range(3)
    ]
    densities = [strict_json(run.communicate()[0])["density"] for run in runs]
    assert densities[0] == densities[1] == densities[2]
    engine, solver = tmp_path.iterdir()  # the errors come from the solver
    for library in (engine, solver):
        library.write_bytes(library.read_bytes()[:5000])
    assert strict_json(in_process(*SMALL_RUN, env=env).stdout)["density"] == densities[0]


@pytest.mark.slow
def test_an_unwritable_home_folder(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder below a file
    env = {"GPUCOAG_CACHE": "", "XDG_CACHE_HOME": "", "HOME": str(tmp_path / "file" / "home")}
    assert strict_json(in_process(*SMALL_RUN, env=env).stdout)["backend"] == "cpu"


def test_processors_that_share_a_cache_get_their_own_builds(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUCOAG_CACHE", str(tmp_path))
    here = find_compiler()
    for number, compiler in enumerate([here, Compiler(here.command, here.macros + "#define __AVX512F__ 1\n")]):
        library = load_library(compiler, "same source", lambda n=number: f'extern "C" int number() {{ return {n}; }}')
        assert library.number() == number
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("open_to_others", ["file", "folder"])
def test_a_library_that_others_could_have_written_is_not_loaded(open_to_others, tmp_path, monkeypatch, recwarn):
    monkeypatch.setenv("GPUCOAG_CACHE", str(tmp_path / "cache"))

    def load(fingerprint, number):
        monkeypatch.setattr(builds, "_loaded", {})
        return load_library(find_compiler(), fingerprint, lambda: f'extern "C" int number() {{ return {number}; }}')

    load("theirs", 1)
    (planted,) = (tmp_path / "cache").iterdir()
    planted = planted.rename(tmp_path / "planted")
    monkeypatch.setattr(builds.ctypes, "CDLL", lambda path: Path(path).read_bytes())
    assert load("theirs", 2) != planted.read_bytes()
    (ours,) = (tmp_path / "cache").iterdir()
    ours.write_bytes(planted.read_bytes())
    assert load("theirs", 2) == planted.read_bytes(), "a private file with a right checksum is used"
    (ours if open_to_others == "file" else ours.parent).chmod(0o777)
    assert load("theirs", 2) != planted.read_bytes()
    assert any(warning.category is GpucoagWarning for warning in recwarn) == (open_to_others == "folder")
